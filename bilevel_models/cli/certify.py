"""`bilevel certify`."""

from __future__ import annotations

import textwrap
from argparse import Namespace
from typing import TYPE_CHECKING, Any

from bilevel_models.cli.flags import Commands, command
from bilevel_models.cli.reply import Reply
from bilevel_models.display.wording import number, text_table

if TYPE_CHECKING:
    from bilevel_models.experiments.audit.audit import Audit

_WIDTH = 110
_STANDING = ("status", "objective", "bound", "tolerance")
_VERDICTS = {
    "better": "It beats the best known value, by {difference}.",
    "equal": "It equals the best known value, within 1e-6 of it.",
    "worse": "It does not beat the best known value, and falls short by {difference}.",
    "beyond_bound": "It beats the best known value by {difference}, and the library's bound too. So either that bound "
    "or this check is wrong; please report it.",
}


def declare(commands: Commands) -> None:
    sub = command(commands, "certify", "check a saved result, or your own solution of an instance")
    meaning = "a saved result, or a name from `bilevel library`; with a SOLUTION, any instance"
    sub.add_argument("source", metavar="RESULT", help=meaning)
    meaning = "a saved result, or JSON with variables by name; the leader's decision is enough"
    sub.add_argument("solution", metavar="SOLUTION", nargs="?", help=meaning)
    sub.set_defaults(run=run)


def run(args: Namespace) -> Reply:
    from bilevel_models.common.files import plain, suffix_of
    from bilevel_models.experiments.audit.audit import audit

    found = audit(args.source, args.solution)
    claim, entry = found.claim, found.entry
    record: dict[str, Any] = {
        "passed": found.passed,
        "failures": found.failures,
        "model": found.model.name,
        "objective": found.objective,
        "follower_regrets": found.follower_regrets,
        "completed": found.is_completed,
        "claimed": {key: getattr(claim, key) for key in _STANDING},
        "library": None,
        "shows": _shown(found) if found.passed else [],
        "does_not_show": _not_shown(found, suffix_of(args.solution or args.source)) if found.passed else [],
        "notices": found.notices,
    }
    if entry is not None:
        known = {key: getattr(entry, key) for key in ("name", "sense", *_STANDING)}
        record["library"] = known | {"verdict": found.verdict, "improvement": found.improvement}
    record = plain(record)
    return Reply(record, _report(record), succeeded=found.passed)


def _shown(found: Audit) -> list[str]:
    if found.model.why_single_level:
        feasible = [
            "The schedule keeps every device and home within its limits, and the incentives within the saving.",
            "No home is worse off than under its own plan, which was solved again.",
        ]
    else:
        reply = "The best reply to this decision was filled in, with ties broken the leader's way."
        feasible = [
            "The point meets every bound and row of both levels, to about 1e-7 of their size.",
            reply if found.is_completed else "No follower can gain by another reply: each was solved again.",
        ]
    return [*feasible, "So the objective can be attained, and the optimistic optimum is at least as good."]


def _not_shown(found: Audit, suffix: str) -> list[str]:
    claim, entry, limits = found.claim, found.entry, []
    if claim.bound is not None:
        limits.append(f"That the bound, or the status {claim.status!r}, is right. Only a new solve can show that.")
    elif entry is None:
        limits.append("That the solution is optimal. `bilevel solve` gives a bound.")
    else:
        limits.append(f"That the library's bound is right. `bilevel library {entry.name}` shows the runs behind it.")
    if not claim.is_optimistic:
        limits.append("That this reply is the worst of the tied ones, or wins by the margin.")
        limits += ["How it compares with the library's value, which is an optimistic one."] * (entry is not None)
    if not found.model.why_single_level:
        limits.append("What the decision earns if followers break ties otherwise. `bilevel evaluate` shows that.")
    if claim.added_by_user:
        limits.append(f"That the point meets what was added to the solve: {', '.join(claim.added_by_user)}.")
    if claim.instance is not None and entry is None:
        limits.append("That the stored instance is the data that its author describes.")
    if claim.settings:
        arrays = ", or the arrays and sheets that are stored beside its record" * (suffix != ".json")
        limits.append(f"Anything about the result's proof, metrics, duals or times{arrays}.")
    return limits


def _report(record: dict[str, Any]) -> str:
    claimed, known = record["claimed"], record["library"]
    rows = [("certificate", "passed" if record["passed"] else "FAILED"), ("model", record["model"])]
    rows.append(("objective", number(record["objective"], 10)))
    if claimed["status"]:
        rows.append(("claimed", _standing(claimed)))
    if known:
        rows.append(("library", f"{known['name']} ({known['sense']}): {_standing(known)}"))
    parts = [text_table(rows)]
    if known and known["verdict"]:
        verdict = _VERDICTS[known["verdict"]].format(difference=number(abs(known["improvement"]), 6))
        parts.append(textwrap.fill(verdict, _WIDTH))
    titles = {"failures": "It fails", "shows": "This shows", "does_not_show": "It does not show", "notices": "Note"}
    for key, title in titles.items():
        lines = [textwrap.fill(line, _WIDTH, initial_indent="- ", subsequent_indent="  ") for line in record[key]]
        parts += ["\n".join([f"{title}:", *lines])] if lines else []
    return "\n\n".join(parts)


def _standing(figures: dict[str, Any]) -> str:
    status, objective, bound, tolerance = (figures[key] for key in _STANDING)
    words = [status + (f" within a gap of {tolerance:g}" if tolerance and status == "optimal" else "")]
    words += [f"{name} {number(v, 10)}" for name, v in (("objective", objective), ("bound", bound)) if v is not None]
    return ", ".join(words)
