"""The readable reports."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.evaluation.record import Evaluation
from bilevel_models.result import Result

_LONGEST_VECTOR = 96
# A decision that wins a tie by a hair would be back on the tie at the usual seven digits.
_DIGITS_NEAR_A_TIE = 12
_MOST_CELLS = 40
_MOST_ERRORS = 5
_WHY = {
    "time_limit": "stopped at the time limit",
    "interrupted": "stopped by Ctrl-C",
    "search_ended": "the search found nothing better, but cannot prove it best",
    "stalled": "the bound has stopped rising",
    "numerical_trouble": "the solver could not close the gap",
}


def solved(result: Result) -> str:
    settings = result.settings
    why = f" ({_WHY[result.stop_reason]})" if result.stop_reason in _WHY else ""
    if result.status == "unattained":
        why = " (the bound is approached, but no decision reaches it)"
    ran = f"{result.solver}; formulation {settings['formulation']}, encoding {settings['encoding']}"
    head = [("status", result.status + why)]
    if result.infeasibility:
        head.append(("cause", "{cause}: {message}".format_map(result.infeasibility)))
    if result.certified:
        head += [
            ("objective", f"{_number(result.objective, 10)} ({result.sense})"),
            ("bound", _number(result.bound, 10)),
            ("gap", "-" if result.gap is None else f"{round(100 * result.gap, 7):.3g}%"),
            ("certified", "yes"),
            ("pessimistic", _extreme(result.pessimistic, result.pessimistic_bracket, result.pessimistic_reason)),
        ]
    head += [("solver", f"{ran}, method {settings['method']}"), ("seconds", f"{result.seconds:.2f}")]
    is_near_a_tie = result.status == "unattained" or settings.get("pessimistic")
    vectors = _vectors(result.solution, _DIGITS_NEAR_A_TIE if is_near_a_tie else 7)
    return "\n\n".join(part for part in (_table(head), _table(_figures(result.metrics)), vectors) if part)


def _figures(metrics: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in metrics.items():
        if isinstance(value, dict):
            yield from _figures(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", _number(value)


def swept(record: dict[str, Any]) -> str:
    cells, titles = record["cells"], (*record["axes"], "status", "objective", "bound", "seconds")
    rows = [
        [textwrap.shorten(_number(cell[key], 3 if key == "seconds" else 7).replace(",", ", "), 32) for key in titles]
        for cell in cells[:_MOST_CELLS]
    ]
    lines = [_table([titles, *rows]) + f"\nand {len(cells) - len(rows)} more" * (len(cells) > len(rows)), ""]
    errors = list(dict.fromkeys(cell["error"] for cell in cells if cell["error"]))
    lines += [f"failed: {error}" for error in errors[:_MOST_ERRORS]]
    counts = ", ".join(f"{count} {status}" for status, count in record["counts"].items())
    lines.append(f"Wrote {record['file']}: {counts}.")
    if record["interrupted"]:
        lines.append("Stopped by Ctrl-C. Run the same command again to go on.")
    return "\n".join(lines)


def evaluated(e: Evaluation) -> str:
    head = [("followers' objective", _number(e.follower_objective, 10))]
    if len(e.follower_objectives) > 1:
        head += [(f"  {name}", _number(value, 10)) for name, value in e.follower_objectives.items()]
    head.append(("optimistic", _extreme(e.optimistic, e.optimistic_bracket, e.reason)))
    if e.reason is None:
        head.append(("pessimistic", _extreme(e.pessimistic, e.pessimistic_bracket, e.pessimistic_reason)))
    if e.bilevel_feasible is not None:
        head += [
            ("at the given reply", _number(e.objective, 10)),
            ("followers' regret", _number(e.follower_regret)),
            ("bilevel feasible", "yes" if e.bilevel_feasible else f"no: {e.bilevel_infeasible_reason}"),
        ]
    head.append(("seconds", f"{e.seconds:.2f}, and {e.worst_case_seconds:.2f} for the worst case"))
    differing = e.worst[[name for name in e.worst if name not in e.best or _differ(e.worst[name], e.best[name])]]
    replies = [
        f"{title}\n{lines}"
        for title, dataset in (("With the best reply", e.best), ("With the worst reply", differing))
        if (lines := _vectors(dataset))
    ]
    return "\n\n".join([_table(head), *replies])


def _differ(one: xr.DataArray, other: xr.DataArray) -> bool:
    return not np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True)


def _extreme(value: float | None, bracket: list[float | None] | None, reason: str | None) -> str:
    if bracket is None:
        return f"none: {reason}" if value is None else _number(value, 10)
    low, high = (None if end is None else _number(end, 10) for end in bracket)
    span = f"between {low} and {high}" if low and high else f"at most {high}" if high else f"at least {low}"
    return f"{span if low or high else 'unknown'} (the search did not finish)"


def _vectors(dataset: xr.Dataset, digits: int = 7) -> str:
    return "\n".join(
        textwrap.fill(_entries(array, digits), 100, initial_indent=f"{name}  ", subsequent_indent="  ")
        for name, array in dataset.items()
        if array.ndim == 1 and array.size <= _LONGEST_VECTOR
    )


def _entries(array: xr.DataArray, digits: int) -> str:
    """Entries that have names, such as the columns of an MPS file, are shown with them."""
    entries = zip(array.get_index(array.dims[0]), (_number(value, digits) for value in array.values), strict=True)
    return " ".join(f"{label}={value}" if isinstance(label, str) else value for label, value in entries)


def exported(record: dict[str, Any]) -> str:
    lines = [f"Wrote {record['file']}: {_size(record)}."]
    if record["sos1"] or record["indicators"]:
        lines.append("It holds SOS1 or indicator constraints, which SCIP and Gurobi read and HiGHS does not.")
    if not record["exact"]:
        lines.append("Its optimum is not proved to be that of the bilevel model.")
    return "\n".join(lines)


def exported_bilevel(record: dict[str, Any]) -> str:
    text = (
        "Wrote {file} and {aux_file}: {columns} columns and {rows} rows, "
        "of which {follower_columns} and {follower_rows} are the follower's."
    ).format_map(record)
    return text + "\nMibS only minimises, so the leader's objective is negated." * record["negated"]


def explained(record: dict[str, Any], every_pair: bool) -> str:
    sizes = record["sizes"]
    head = [
        ("leader", _counts(variable=sizes["leader_variables"], row=sizes["leader_rows"])),
        (
            "followers",
            _counts(
                variable=sizes["follower_variables"],
                row=sizes["follower_rows"],
                block=sizes["follower_blocks"],
                pair=sizes["pairs"],
            ),
        ),
        ("MILP", f"{_size(sizes)}; formulation {record['formulation']}, encoding {record['encoding']}"),
        *(("root bound", f"{_number(bound, 10)} ({preset})") for preset, bound in record["root_bounds"].items()),
    ]
    for kind, products in record["products"].items():
        head.append(("products", f"{kind}: {len(products)}, such as {products[0]}"))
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
    return f"{_table(head)}\n\n{_table([titles, *rows])}" if rows else _table(head)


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


def _counts(**counts: int) -> str:
    return ", ".join(f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items())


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
