"""The outcome of `compare`."""

from __future__ import annotations

import json
import os
import statistics
import textwrap
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from bilevel_models.common.errors import InputError
from bilevel_models.common.files import check_writable, plain, replacing, suffix_of
from bilevel_models.common.workbooks import csv_text
from bilevel_models.display.markup import table
from bilevel_models.display.notebook import MOST_ROWS, card
from bilevel_models.display.wording import number, text_table
from bilevel_models.experiments.heuristics.judging import RunRecord
from bilevel_models.experiments.heuristics.reference import Reference
from bilevel_models.experiments.studies import formats
from bilevel_models.experiments.studies.table import Row, Table, percent
from bilevel_models.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_IN_FULL = (".json", ".csv")
_COLUMNS = [f.name for f in fields(RunRecord) if f.name not in ("value_bracket", "decision", "answer", "trace")]


@dataclass(frozen=True)
class Summary:
    """One heuristic's runs. docs/heuristics.md describes each field."""

    best: float | None
    mean: float | None
    median: float | None
    worst: float | None
    spread: float | None
    claimed_best: float | None
    claimed_mean: float | None
    best_gap: float | None
    mean_gap: float | None
    worst_gap: float | None
    best_gap_to_known: float | None
    mean_gap_to_known: float | None
    worst_gap_to_known: float | None
    feasible_share: float | None
    runs: int
    scored_runs: int
    seconds: float | None
    calls: float | None
    settings: dict[str, Any]
    records: list[RunRecord] = field(repr=False)

    @classmethod
    def of(cls, records: list[RunRecord], reference: Reference, settings: dict[str, Any]) -> Summary:
        def best_first(key: str) -> list[float]:
            found = [value for record in records if (value := getattr(record, key)) is not None]
            return sorted(found, reverse=reference.sign < 0)

        values, claims = best_first("value"), best_first("claimed")
        best, mean, worst = (values[0], _mean(values), values[-1]) if values else (None, None, None)
        return cls(
            best=best,
            mean=mean,
            median=statistics.median(values) if values else None,
            worst=worst,
            spread=statistics.stdev(values) if len(values) > 1 else 0.0 if values else None,
            claimed_best=claims[0] if claims else None,
            claimed_mean=_mean(claims),
            best_gap=reference.gap(best),
            mean_gap=reference.gap(mean),
            worst_gap=reference.gap(worst),
            best_gap_to_known=reference.gap_to_known(best),
            mean_gap_to_known=reference.gap_to_known(mean),
            worst_gap_to_known=reference.gap_to_known(worst),
            feasible_share=_mean([record.bilevel_feasible for record in records]),
            runs=len(records),
            scored_runs=len(values),
            seconds=_mean(best_first("seconds")),
            calls=_mean(best_first("calls")),
            settings=settings,
            records=records,
        )

    def to_dict(self) -> dict[str, Any]:
        figures = {f.name: plain(getattr(self, f.name)) for f in fields(self) if f.name != "records"}
        return figures | {"records": [record.to_dict() for record in self.records]}


def _mean(values: list[Any]) -> float | None:
    return float(statistics.mean(values)) if values else None


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Heuristics measured against an exact solve. docs/heuristics.md describes each field."""

    status: str
    objective: float | None
    bound: float | None
    sense: str
    gap_to: str | None
    best_known: float | None
    best_known_by: str | None
    heuristics: dict[str, Summary]
    settings: dict[str, Any]
    interrupted: bool
    notices: list[str]
    exact: Result

    @property
    def reference(self) -> float | None:
        """The proven number that `gap`, `best_gap`, `mean_gap` and `worst_gap` are measured to."""
        return self.objective if self.gap_to == "optimum" else self.bound

    def to_dict(self) -> dict[str, Any]:
        """What `bilevel compare --json` prints."""
        record = {f.name: plain(getattr(self, f.name)) for f in fields(self) if f.name not in ("heuristics", "exact")}
        exact = {key: plain(getattr(self.exact, key)) for key in ("gap", "stop_reason", "solver", "seconds")}
        summaries = {name: summary.to_dict() for name, summary in self.heuristics.items()}
        return record | {"exact": exact, "versions": self.exact.versions, "heuristics": summaries}

    def save(self, path: str | os.PathLike[str]) -> None:
        """As `.json`, all of it; as `.csv`, a row for each run; as `.tex`, `.md` or `.xlsx`, the summary table."""
        check_output_path(path)
        if suffix_of(path) not in _IN_FULL:
            self.save_table(path)
            return
        with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            if draft.suffix == ".json":
                json.dump(self.to_dict(), file, allow_nan=False)
                return
            rows = [
                {"heuristic": name} | {key: getattr(record, key) for key in _COLUMNS} | plain(record.decision)
                for name, summary in self.heuristics.items()
                for record in summary.records
            ]
            titles = list(dict.fromkeys(["heuristic", *(key for row in rows for key in row)]))
            file.write(csv_text([titles, *(map(row.get, titles) for row in rows)]))

    def save_table(self, path: str | os.PathLike[str]) -> None:
        """The summary, with a row for each heuristic, as `.tex`, `.md`, `.csv` or `.xlsx`."""
        formats.save_table(_summary_table(self), path)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Box plots of the true values beside the claimed ones, and the convergence of each heuristic."""
        from bilevel_models.display.canvas import save_figure
        from bilevel_models.experiments.heuristics.plots import draw

        figure = draw(self)
        if path is not None:
            save_figure(figure, path)
        return figure

    def _repr_html_(self) -> str:
        head, (titles, runs) = _head(self), formats.as_cells(_summary_table(self))
        notices = [("notice", notice) for notice in self.notices]
        return card("Comparison", table([*head, *notices], MOST_ROWS), table(runs, MOST_ROWS, titles))

    def __str__(self) -> str:
        notices = "\n".join(textwrap.fill(notice, 120, subsequent_indent="  ") for notice in self.notices)
        return "\n\n".join(filter(None, (text_table(_head(self)), formats.as_text(_summary_table(self)), notices)))

    def __repr__(self) -> str:
        def gaps(key: str) -> str:
            shares = {name: getattr(summary, key) for name, summary in self.heuristics.items()}
            return ", ".join(f"{name} {'-' if gap is None else format(gap, '.3%')}" for name, gap in shares.items())

        known = f"; to the best value known: {gaps('mean_gap_to_known')}" if _shows_known(self) else ""
        return f"<Comparison, mean gap to the {self.gap_to or 'unknown optimum'}: {gaps('mean_gap')}{known}>"


def _shows_known(comparison: Comparison) -> bool:
    return comparison.gap_to != "optimum" and comparison.best_known is not None


def _head(comparison: Comparison) -> list[tuple[str, str]]:
    """What the heuristics are measured against."""
    exact, shows_known = comparison.exact, _shows_known(comparison)
    head = [
        ("exact solve", f"{exact.status}, by {exact.solver} in {exact.seconds:.2f} s"),
        ("objective", f"{number(exact.objective, 10)} ({exact.sense})"),
        ("bound", number(exact.bound, 10)),
    ]
    targets = ["the best value known"] * shows_known + [f"the proven {comparison.gap_to}"] * bool(comparison.gap_to)
    if shows_known:
        finder = comparison.best_known_by or "the exact solve"
        head.append(("best known", f"{number(comparison.best_known, 10)}, by {finder}"))
    return [*head, ("gaps are to", " / ".join(targets) or "-")]


def _summary_table(comparison: Comparison) -> Table:
    summaries = comparison.heuristics
    # By a summary's key: the head of the column's group, its own, and its format.
    columns: dict[str, tuple[str, str, int | str]] = {"runs": ("", "runs", 0)}
    if any(summary.scored_runs < summary.runs for summary in summaries.values()):
        columns["scored_runs"] = "", "with a value", 0
    columns["feasible_share"] = "", "bilevel feasible (%)", 0
    columns |= {key: ("value", key, ".7g") for key in ("best", "mean", "worst")}
    columns |= {"spread": ("value", "spread", ".4g"), "claimed_best": ("", "best claim", ".7g")}
    for ending, target in (("_to_known", _shows_known(comparison) and "best known"), ("", comparison.gap_to)):
        if target:
            columns |= {f"{key}_gap{ending}": (f"gap to {target} (%)", key, 3) for key in ("best", "mean")}
    columns["seconds"] = "", "seconds a run", 2

    def figure(summary: Summary, key: str) -> Any:
        return percent(getattr(summary, key)) if "gap" in key or "share" in key else getattr(summary, key)

    named = {f"{group}: {name}" if group else name: (group, style) for group, name, style in columns.values()}
    return Table(
        "Heuristics against the exact solve",
        ["heuristic"],
        {name: style for name, (_, style) in named.items()},
        [Row([name], [figure(summary, key) for key in columns]) for name, summary in summaries.items()],
        " ".join(f"{name.capitalize()}: {words}." for name, words in _head(comparison)[:-1]),
        groups={name: group for name, (group, _) in named.items() if group},
    )


def check_output_path(path: str | os.PathLike[str]) -> None:
    if suffix_of(path) not in (*_IN_FULL, *formats.TABLE_SUFFIXES):
        raise InputError(f"{path}: a comparison is saved as .json or .csv, and its summary as .tex, .md or .xlsx")
    check_writable(path)
