"""The readable reports."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from bilevel_models.result import Result

_LONGEST_VECTOR = 96
_WHY = {
    "time_limit": "stopped at the time limit",
    "interrupted": "stopped by Ctrl-C",
    "numerical_trouble": "the solver could not close the gap",
}


def solved(result: Result) -> str:
    settings = result.settings
    why = f" ({_WHY[result.stop_reason]})" if result.stop_reason in _WHY else ""
    ran = f"{result.solver}; formulation {settings['formulation']}, encoding {settings['encoding']}"
    head = [("status", result.status + why)]
    if result.certified:
        head += [
            ("objective", f"{_number(result.objective, 10)} ({result.sense})"),
            ("bound", _number(result.bound, 10)),
            ("gap", "-" if result.gap is None else f"{round(100 * result.gap, 7):.3g}%"),
            ("certified", "yes"),
        ]
    head += [("solver", f"{ran}, method {settings['method']}"), ("seconds", f"{result.seconds:.2f}")]
    vectors = [
        textwrap.fill(" ".join(map(_number, array.values)), 100, initial_indent=f"{name}  ", subsequent_indent="  ")
        for name, array in result.solution.items()
        if array.ndim == 1 and array.size <= _LONGEST_VECTOR
    ]
    metrics = _table((name, _number(value)) for name, value in result.metrics.items())
    return "\n\n".join(part for part in (_table(head), metrics, "\n".join(vectors)) if part)


def exported(record: dict[str, Any]) -> str:
    lines = [f"Wrote {record['file']}: {_size(record)}."]
    if record["sos1"] or record["indicators"]:
        lines.append("It holds SOS1 or indicator constraints, which SCIP and Gurobi read and HiGHS does not.")
    if not record["exact"]:
        lines.append("Its optimum is not proved to be that of the bilevel model.")
    return "\n".join(lines)


def explained(record: dict[str, Any], every_pair: bool) -> str:
    sizes = record["sizes"]
    head = [
        ("leader", f"{sizes['leader_variables']} variables, {sizes['leader_rows']} rows"),
        (
            "followers",
            f"{sizes['follower_variables']} variables, {sizes['follower_rows']} rows, "
            f"{sizes['follower_blocks']} independent blocks, {sizes['pairs']} pairs",
        ),
        ("MILP", f"{_size(sizes)}; formulation {record['formulation']}, encoding {record['encoding']}"),
        *(("root bound", f"{_number(bound, 10)} ({preset})") for preset, bound in record["root_bounds"].items()),
    ]
    groups = defaultdict(list)
    for pair in record["pairs"]:
        name = pair["pair" if every_pair else "family"]
        groups[name, pair["treatment"], pair["slack_reason"], pair["dual_reason"]].append(pair)

    def span(pairs: list[dict[str, Any]], key: str) -> str:
        values = [pair[key] for pair in pairs]
        return " to ".join(dict.fromkeys(_number(end, 5) for end in (min(values), max(values))))

    rows = [
        (name, str(len(pairs)), treatment, span(pairs, "slack_max"), slack_why, span(pairs, "dual_max"), dual_why)
        for (name, treatment, slack_why, dual_why), pairs in groups.items()
    ]
    titles = ("pair", "count", "treatment", "slack M", "reason", "dual M", "reason")
    return f"{_table(head)}\n\n{_table([titles, *rows])}"


def solvers(entries: list[dict[str, Any]]) -> str:
    abilities = list(entries[0]["capabilities"])
    rows = [
        (
            entry["name"],
            entry["version"] or "-",
            *("yes" if entry["capabilities"][ability] else "no" for ability in abilities),
            entry["problem"] or entry["licence"],
        )
        for entry in entries
    ]
    return _table([("solver", "version", *abilities, "licence"), *rows])


def _size(sizes: dict[str, Any]) -> str:
    special = "".join(f", {sizes[kind]} {kind}" for kind in ("sos1", "indicators") if sizes[kind])
    return f"{sizes['columns']} columns ({sizes['integers']} integer), {sizes['rows']} rows{special}"


def _number(value: Any, digits: int = 7) -> str:
    if value is None or value != value:
        return "-"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def _table(rows: Iterable[Sequence[str]]) -> str:
    cells = list(rows)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
