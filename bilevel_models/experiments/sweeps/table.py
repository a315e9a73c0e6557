"""The table of a sweep: a row for each instance, columns for each setting, and then solved counts and means."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bilevel_models.common.errors import InputError, unknown
from bilevel_models.common.files import check_distinct
from bilevel_models.display.canvas import check_figure_path, save_figure
from bilevel_models.experiments.studies.formats import as_text, check_table_path, save_table
from bilevel_models.experiments.studies.table import Row, Table, percent
from bilevel_models.experiments.sweeps.contest import Contest
from bilevel_models.experiments.sweeps.dataset import NOT_RUN, opened
from bilevel_models.experiments.sweeps.measures import shifted_geometric_mean
from bilevel_models.experiments.sweeps.profile import draw_profile
from bilevel_models.search.progress import relative_gap


class _Column(NamedTuple):
    """Only one with a shift has a mean."""

    head: str
    style: int | str
    shift: float | None = None


_COLUMNS = {
    "seconds": _Column("seconds", 2, 1),
    "nodes": _Column("nodes", 0, 100),
    "gap": _Column("gap (%)", 2),
    "root_gap": _Column("root gap (%)", 2, 1),
    "first_point_seconds": _Column("first point", 2, 1),
    "primal_integral": _Column("integral", 2, 1),
    "objective": _Column("objective", ".7g"),
    "bound": _Column("bound", ".7g"),
    "root_bound": _Column("root bound", ".7g"),
}
# More would not be legible on a page, for three settings.
_USUAL = ("seconds", "nodes", "gap", "root_gap")
_MEANINGS = {
    "root_gap": "The root gap is the LP bound's to the best value; its mean is over instances where all have one.",
    "nodes": "The mean of nodes is over the instances that all solved.",
    "first_point_seconds": "The first point and the primal integral are in seconds.",
    "primal_integral": "The first point and the primal integral are in seconds.",
}


def tabulate_sweep(
    sweep: xr.Dataset | str | os.PathLike[str],
    table: str | os.PathLike[str] | None = None,
    *,
    profile: str | os.PathLike[str] | None = None,
    columns: str | Sequence[str] | None = None,
) -> str:
    """The table of a sweep's dataset or file, as text. It is saved at `table`, and the profile at `profile`."""
    check_outputs(table, profile, columns)
    read = [sweep] if isinstance(sweep, str | os.PathLike) else []
    check_distinct({"table": table, "profile": profile}, {"sweep": read})
    contest = Contest(opened(sweep))
    made = table_of(contest, columns)
    if table is not None:
        save_table(made, table)
    if profile is not None:
        save_figure(draw_profile(contest), profile)
    return f"{as_text(made)}\n{textwrap.fill(made.note, 120)}"


def check_outputs(table: Any, profile: Any, columns: Any) -> None:
    if table is not None:
        check_table_path(table)
    if profile is not None:
        check_figure_path(profile)
    _chosen(columns)


def _chosen(columns: Any) -> list[str]:
    if columns is None:
        return list(_USUAL)
    names = list(columns) if isinstance(columns, list | tuple) else [columns]
    if others := [name for name in names or [""] if not isinstance(name, str) or name not in _COLUMNS]:
        raise InputError(unknown("column", others[0], _COLUMNS))
    return list(dict.fromkeys(names))


def table_of(contest: Contest, columns: str | Sequence[str] | None = None) -> Table:
    figures = {name: _figures(contest, name) for name in _chosen(columns)}
    if columns is None:
        figures = {name: values for name, values in figures.items() if name == "seconds" or np.isfinite(values).any()}
    places = [(at, name) for at in range(len(contest.settings)) for name in figures]
    heads = [": ".join(filter(None, (contest.settings[at], _COLUMNS[name].head))) for at, name in places]
    shown = figures | ({"seconds": _seconds_or_why_not(contest)} if "seconds" in figures else {})
    rows = [
        Row(labels, [best, *(shown[name][row, at] for at, name in places)])
        for row, (labels, best) in enumerate(zip(contest.rows, _best(contest), strict=True))
    ]
    limit = contest.time_limit
    penalty = float(np.nanmax(contest.values("seconds"), initial=0)) if limit is None else limit
    counts, first = contest.is_solved[contest.is_complete].sum(axis=0), next(iter(figures))
    means = {name: _means(contest, name, values, penalty) for name, values in figures.items()}

    def closing(label: str, cells: list[Any], decimals: int | None = None) -> Row:
        return Row([label, *[""] * (len(contest.heads) - 1)], [None, *cells], decimals=decimals)

    summary = [
        closing(f"solved, of {contest.is_complete.sum()}", [counts[at] if n == first else None for at, n in places], 0)
    ]
    counted = "the longest time of any run" if limit is None else "the time limit"
    notes = []
    if any(_COLUMNS[name].shift for name in figures):
        summary.append(closing("shifted geom. mean", [means[name][at] for at, name in places]))
        summary.append(closing("shift", [_COLUMNS[name].shift for _, name in places], 0))
        notes.append(f"In the means, an unsolved run counts at {counted}, {penalty:.6g} s.")
    notes += dict.fromkeys(_MEANINGS[name] for name in figures if name in _MEANINGS)
    if "seconds" in shown and (shown["seconds"] == "unproven").any():
        notes.append("An unproven run ended early without a proof, as when a cut is not declared valid.")
    if not contest.is_complete.all():
        notes.append("The sweep was stopped, and instances that lack a run are not counted.")
    return Table(
        f"Results on {len(rows)} instance{'s' * (len(rows) != 1)}",
        contest.heads,
        {"best value": ".7g"} | {head: _COLUMNS[name].style for head, (_, name) in zip(heads, places, strict=True)},
        rows,
        " ".join(notes),
        groups={
            head: contest.settings[at] for head, (at, _) in zip(heads, places, strict=True) if contest.settings[at]
        },
        summary=summary,
    )


def _figures(contest: Contest, name: str) -> np.ndarray:
    if name != "root_gap":
        return contest.values(name) * (100 if name == "gap" else 1)
    pairs = zip(contest.values("best_known").ravel(), contest.values("root_bound").ravel(), strict=True)
    return np.array([percent(relative_gap(*pair)) for pair in pairs], dtype=float).reshape(contest.status.shape)


def _seconds_or_why_not(contest: Contest) -> np.ndarray:
    cells = np.where(contest.is_solved, contest.values("seconds").astype(object), "unproven")
    cells[~contest.is_solved & (contest.values("stop_reason") == "time_limit")] = "limit"
    cells[contest.status == "failed"] = "failed"
    cells[contest.status == NOT_RUN] = "not run"
    return cells


def _best(contest: Contest) -> list[Any]:
    """Each row's best value, or what was proved in its place."""
    # A sweep that an earlier version saved has only the objectives.
    known = contest.values("best_known" if "best_known" in contest.data else "objective")
    pick = {"min": min, "max": max}.get(contest.data.attrs.get("sense", ""), lambda found: found[0])
    proved = [next((word for word in row if word in ("infeasible", "unbounded")), None) for row in contest.status]
    found = [row[np.isfinite(row)] for row in known]
    return [pick(values) if len(values) else word for values, word in zip(found, proved, strict=True)]


def _means(contest: Contest, name: str, values: np.ndarray, penalty: float) -> list[float | None]:
    if (shift := _COLUMNS[name].shift) is None:
        return [None] * len(contest.settings)
    if name == "seconds":
        values = np.where(contest.is_solved, values, penalty)
    elif name == "nodes":
        values = np.where(contest.is_solved, values, np.nan)
    elif name != "root_gap":  # a run that found no point, where another did
        values = np.where(np.isnan(values) & np.isfinite(values).any(axis=1, keepdims=True), penalty, values)
    # A setting that never has the figure must not take the others' means with it.
    has_any = np.isfinite(values).any(axis=0)
    counted = values[contest.is_complete & np.isfinite(values[:, has_any]).all(axis=1)]
    return [
        shifted_geometric_mean(column, shift) if has else None for column, has in zip(counted.T, has_any, strict=True)
    ]
