"""Draws a comparison."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.display import wording
from bilevel_models.display.canvas import COLOURS, GREY, drawing
from bilevel_models.experiments.heuristics.comparison import Comparison, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS_A_CURVE = 400


def draw(comparison: Comparison) -> Figure:
    has_traces = any(record.trace for summary in comparison.heuristics.values() for record in summary.records)
    height = max(3.8, 1.6 + 0.5 * len(comparison.heuristics))
    with drawing(1 + has_traces, 1 + has_traces, height) as (figure, panels):
        boxes(panels[0], comparison)
        if has_traces:
            convergence(panels[1], comparison)
        entries = {
            label: handle for panel in panels for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
        }
        if entries:
            figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=min(len(entries), 3))
    return figure


def boxes(panel: Axes, comparison: Comparison) -> None:
    """Each heuristic's true values, with the claims that differ from them."""
    from matplotlib.cbook import boxplot_stats

    names = []
    panel.use_sticky_edges = False
    for row, ((name, summary), colour) in enumerate(zip(comparison.heuristics.items(), cycle(COLOURS))):
        names.append(f"{wording.label(name)}\n{summary.scored_runs} of {summary.runs} with a value")
        if values := [record.value for record in summary.records if record.value is not None]:
            (box,) = boxplot_stats(values)
            panel.hlines(row, box["whislo"], box["whishi"], color=colour, linewidth=1)
            panel.barh(row, box["iqr"], 0.45, box["q1"], facecolor=(colour, 0.2), edgecolor=colour)
            panel.vlines(box["med"], row - 0.225, row + 0.225, color=colour, linewidth=2)
            panel.plot(values, row + 0.15 * np.sin(2.4 * np.arange(len(values))), ".", color=colour, markersize=5)
        claims = [
            record.claimed
            for record in summary.records
            if record.claimed is not None
            and (
                record.value is None
                or not np.isclose(record.claimed, record.value, rtol=tolerances.DEFAULT_GAP, atol=0)
            )
        ]
        if claims:
            panel.plot(claims, [row + 0.33] * len(claims), "x", color=colour, markersize=5)
            panel.plot([], [], "x", color=GREY, label="claimed, where it differs")
    for value, style, label in _proofs(comparison):
        panel.axvline(value, color="black", linestyle=style, linewidth=1, label=label)
    panel.set_yticks(range(len(names)), names)
    panel.set_ylim(len(names) - 0.4, -0.6)
    panel.locator_params(axis="x", nbins=5)
    panel.set(title="What each run really earns", xlabel=_value_label(comparison))


def convergence(panel: Axes, comparison: Comparison) -> None:
    """The median and the quartiles of the best value so far, by the heuristic's own account."""
    for (name, summary), colour in zip(comparison.heuristics.items(), cycle(COLOURS)):
        calls, curves = _curves(summary, np.inf if comparison.sense == "min" else -np.inf)
        if len(calls):
            quartiles = np.percentile(curves, [25, 50, 75], axis=0, method="nearest")
            low, middle, high = np.where(np.isfinite(quartiles), quartiles, np.nan)
            marker = "o" if len(calls) == 1 else None
            panel.step(calls, middle, where="post", color=colour, marker=marker, label=f" {wording.label(name)}")
            panel.fill_between(calls, low, high, step="post", color=colour, alpha=0.15, linewidth=0)
    for value, style, label in _proofs(comparison):
        panel.axhline(value, color="black", linestyle=style, linewidth=1, label=label)
    panel.set_xlim(left=0)
    title = "Best claim so far: median and quartiles"
    panel.set(title=title, xlabel="Decisions tried", ylabel=_value_label(comparison))


def _curves(summary: Summary, worst: float) -> tuple[Floats, Floats]:
    """Numbers of calls, and each run's best value by then, or `worst`. The first random decisions are left out."""
    traces = [np.array([(0, worst), *record.trace]) for record in summary.records if record.trace]
    if not traces:
        return np.zeros(0), np.zeros((0, 0))
    last = max(record.calls for record in summary.records)
    first = max(last / 100, min(trace[1, 0] for trace in traces))
    calls = np.unique(np.linspace(first, last, _POINTS_A_CURVE).round())
    return calls, np.array([trace[np.searchsorted(trace[:, 0], calls, side="right") - 1, 1] for trace in traces])


def _proofs(comparison: Comparison) -> list[tuple[float, str, str]]:
    lines = [(comparison.reference, "--", f"proven {comparison.gap_to}")]
    if comparison.gap_to != "optimum":
        lines.append((comparison.objective, ":", "best value of the exact solve"))
    if comparison.best_known_by is not None:
        lines.append((comparison.best_known, "-.", "best value known"))
    return [(value, style, f"{label}, {value:.7g}") for value, style, label in lines if value is not None]


def _value_label(comparison: Comparison) -> str:
    return f"Leader's objective ({'higher' if comparison.sense == 'max' else 'lower'} is better)"
