"""How figures and statuses are put into words, for the terminal, the notebook, pictures and the report."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bilevel_models.results.evaluation import Evaluation
    from bilevel_models.results.result import Result

# A decision that wins a tie by a hair would be back on the tie at the usual seven digits.
_DIGITS_NEAR_A_TIE = 12
WHY = {
    "time_limit": "stopped at the time limit",
    "interrupted": "stopped by Ctrl-C",
    "search_ended": "the search found nothing better, but cannot prove it best",
    "stalled": "the bound has stopped rising",
    "numerical_trouble": "the solver could not close the gap",
    "method_ended": "the method ended without closing the gap",
    "no_bounds": "an integer variable has no finite range",
}
PROOFS = {
    "exact": "in exact arithmetic",
    "two_solvers": "in floating point, by two searches that agree",
    "floating_point": "in floating point",
}
# Control characters, marks that turn the text after them round, and what XML or UTF-8 cannot hold.
_NOT_TEXT = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def number(value: Any, digits: int = 7) -> str:
    if value is None or value != value:
        return "-"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def label(value: object, longest: int = 30) -> str:
    """One line of text. A long one loses its middle, since labels often differ only at their ends."""
    text = _NOT_TEXT.sub(" ", str(value))
    head = longest // 2
    return text if len(text) <= longest else f"{text[:head]}…{text[head + 1 - longest :]}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{round(100 * share, 7):.3g}%"


def text_table(rows: Iterable[Sequence[str]]) -> str:
    cells = list(rows)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def digits_for(result: Result) -> int:
    return _DIGITS_NEAR_A_TIE if result.status == "unattained" or result.settings.get("pessimistic") else 7


def extreme(value: float | None, bracket: list[float | None] | None, reason: str | None) -> str:
    if bracket is None:
        return f"none: {reason or 'it was not computed'}" if value is None else number(value, 10)
    low, high = (None if end is None else number(end, 10) for end in bracket)
    span = f"between {low} and {high}" if low and high else f"at most {high}" if high else f"at least {low}"
    return f"{span if low or high else 'unknown'} (the search did not finish)"


def status(result: Result) -> str:
    if result.status == "unattained":
        return "unattained (the bound is approached, but no decision reaches it)"
    return result.status + (f" ({WHY[result.stop_reason]})" if result.stop_reason in WHY else "")


def flattened(figures: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in figures.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", number(value)


def result_rows(result: Result) -> list[tuple[str, str]]:
    rows = [("status", status(result))]
    if result.proof in PROOFS:
        rows.append(("proof", PROOFS[result.proof]))
    if result.infeasibility:
        rows.append(("cause", "{cause}: {message}".format_map(result.infeasibility)))
    if result.certified:
        rows += [
            ("objective", f"{number(result.objective, 10)} ({result.sense})"),
            ("bound", number(result.bound, 10)),
            ("gap", percent(result.gap)),
            ("certified", "yes"),
            ("pessimistic", extreme(result.pessimistic, result.pessimistic_bracket, result.pessimistic_reason)),
        ]
    return rows


def evaluation_rows(e: Evaluation) -> list[tuple[str, str]]:
    rows = [("followers' objective", number(e.follower_objective, 10))]
    if len(e.follower_objectives) > 1:
        rows += [(f"  {name}", number(value, 10)) for name, value in e.follower_objectives.items()]
    rows.append(("optimistic", extreme(e.optimistic, e.optimistic_bracket, e.reason)))
    if e.reason is None:
        rows.append(("pessimistic", extreme(e.pessimistic, e.pessimistic_bracket, e.pessimistic_reason)))
    if e.bilevel_feasible is not None:
        rows += [
            ("at the given reply", number(e.objective, 10)),
            ("followers' regret", number(e.follower_regret)),
            ("bilevel feasible", "yes" if e.bilevel_feasible else f"no: {e.bilevel_infeasible_reason}"),
        ]
    return [*rows, ("seconds", f"{e.seconds:.2f}, and {e.worst_case_seconds:.2f} for the worst case")]
