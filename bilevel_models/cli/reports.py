"""The readable reports."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.common import tolerances
from bilevel_models.display import wording
from bilevel_models.display.wording import number, text_table
from bilevel_models.results.evaluation import Evaluation
from bilevel_models.results.result import Result

_LONGEST_VECTOR = 96
_MOST_CELLS = 40
_MOST_ERRORS = 5


def solved(result: Result) -> str:
    settings = result.settings
    ran = f"{result.solver}; formulation {settings['formulation']}, encoding {settings['encoding']}"
    head = [*wording.result_rows(result), ("solver", f"{ran}, method {settings['method']}")]
    head.append(("seconds", f"{result.seconds:.2f}"))
    vectors = _vectors(result.solution, wording.digits_for(result))
    return "\n\n".join(
        part for part in (text_table(head), text_table(wording.flattened(result.metrics)), vectors) if part
    )


def swept(record: dict[str, Any], written: list[str], table: str | None) -> str:
    """`table` takes the place of the list of cells."""
    cells, titles = record["cells"], (*record["axes"], "status", "objective", "bound", "proof", "seconds")
    rows = [
        [textwrap.shorten(number(cell[key], 3 if key == "seconds" else 7).replace(",", ", "), 32) for key in titles]
        for cell in cells[:_MOST_CELLS]
    ]
    lines = [
        table or text_table([titles, *rows]) + f"\nand {len(cells) - len(rows)} more" * (len(cells) > len(rows)),
        "",
    ]
    errors = list(dict.fromkeys(cell["error"] for cell in cells if cell["error"]))
    lines += [f"failed: {error}" for error in errors[:_MOST_ERRORS]]
    counts = ", ".join(f"{count} {status}" for status, count in record["counts"].items())
    lines.append(f"Wrote {', '.join(written) or 'nothing'}: {counts}.")
    if record["interrupted"]:
        lines.append("Stopped by Ctrl-C. Run the same command again to go on.")
    return "\n".join(lines)


def evaluated(e: Evaluation) -> str:
    differing = e.worst[[name for name in e.worst if name not in e.best or _differ(e.worst[name], e.best[name])]]
    replies = [
        f"{title}\n{lines}"
        for title, dataset in (("With the best reply", e.best), ("With the worst reply", differing))
        if (lines := _vectors(dataset))
    ]
    return "\n\n".join([text_table(wording.evaluation_rows(e)), *replies])


def _differ(one: xr.DataArray, other: xr.DataArray) -> bool:
    return not np.allclose(one, other, rtol=tolerances.SAME_VALUE, atol=0, equal_nan=True)


def _vectors(dataset: xr.Dataset, digits: int = 7) -> str:
    return "\n".join(
        textwrap.fill(_entries(array, digits), 100, initial_indent=f"{name}  ", subsequent_indent="  ")
        for name, array in dataset.items()
        if array.ndim == 1 and array.size <= _LONGEST_VECTOR
    )


def _entries(array: xr.DataArray, digits: int) -> str:
    """Entries that have names, such as the columns of an MPS file, are shown with them."""
    entries = zip(array.get_index(array.dims[0]), (number(value, digits) for value in array.values), strict=True)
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
    if record["form"] == "interdiction":
        text += "\nIt is an interdiction problem, so the MPS file holds the follower alone (see --general)."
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
        *((name.replace("_", " "), words) for name, words in record["structure"].items()),
        *(("root bound", f"{number(bound, 10)} ({preset})") for preset, bound in record["root_bounds"].items()),
    ]
    for kind, products in record["products"].items():
        head.append(("products", f"{kind}: {len(products)}, such as {products[0]}"))
    groups = defaultdict(list)
    for pair in record["pairs"]:
        name = pair["pair" if every_pair else "family"]
        groups[name, pair["treatment"], pair["slack_reason"], pair["dual_reason"]].append(pair)

    def span(pairs: list[dict[str, Any]], key: str) -> str:
        values = [pair[key] for pair in pairs]
        return " to ".join(dict.fromkeys(number(end, 5) for end in (min(values), max(values))))

    rows = [
        (name, str(len(pairs)), treatment, span(pairs, "slack_max"), slack_why, span(pairs, "dual_max"), dual_why)
        for (name, treatment, slack_why, dual_why), pairs in groups.items()
    ]
    titles = ("pair", "count", "treatment", "slack M", "reason", "dual M", "reason")
    return f"{text_table(head)}\n\n{text_table([titles, *rows])}" if rows else text_table(head)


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
    return text_table([("solver", "version", *abilities, "licence"), *rows])


def _counts(**counts: int) -> str:
    return ", ".join(f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items())


def _size(sizes: dict[str, Any]) -> str:
    special = "".join(f", {sizes[kind]} {kind}" for kind in ("sos1", "indicators") if sizes[kind])
    return f"{sizes['columns']} columns ({sizes['integers']} integer), {sizes['rows']} rows{special}"
