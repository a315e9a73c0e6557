"""What runs before the search of a model with continuous followers: the relaxators, and the heuristics' first turn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.methods.base import Task
from bilevel_models.reformulation.forms import KktForm
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.heuristics import Heuristics


@dataclass(frozen=True)
class Prepared:
    heuristics: Heuristics
    # Points for the method to complete.
    starts: list[Floats]
    # The relaxator that has closed the gap; or, where time ran out, the one whose bound stands. Otherwise empty.
    ended_by: str


def structure_of(task: Task) -> dict[str, str]:
    """What the reductions, methods and relaxators that `auto` would use have found, in words."""
    task = task.in_standard_form()
    found = {reduction.name: reduction.finds(task) for reduction in task.plugins.reductions}
    found |= {method.name: method.finds(task) for method in task.methods}
    return {name: words for name, words in found.items() if words} | _for_relaxators(task)


def _for_relaxators(task: Task) -> dict[str, str]:
    """None runs on numbers that need a second opinion."""
    if not isinstance(task.stated, KktForm) or not task.is_large or task.additions.go_beyond_the_model:
        return {}
    found: dict[str, str] = {}
    for relaxator in task.plugins.relaxators:
        if task.options[relaxator.name] and (words := relaxator.finds(task)):
            found[relaxator.name] = words
    return found if found and task.spread < tolerances.WIDE_SPREAD else {}


def prepare(task: Task, bounds: Bounds, before_parts: bool = False) -> Prepared:
    run, heuristics, bounded_by = bounds.run, task.heuristics(bounds), ""
    names = _for_relaxators(task) if run.settings.method == "auto" else {}
    for relaxator in task.plugins.relaxators:
        is_wanted = relaxator.name in names and (relaxator.separates_parts or not before_parts)
        if is_wanted and not (bounds.is_settled or run.halt):
            before = bounds.dual
            run.log(f"{relaxator.name}: {names[relaxator.name]}")
            relaxator.relax(task, bounds, heuristics)
            run.log(f"{relaxator.name} leaves the bound at {bounds.dual * bounds.to_user:.10g}")
            bounded_by = relaxator.name if bounds.dual > before else bounded_by
    heuristics.run_first()
    if not before_parts:
        heuristics.run_due(heuristics.starts.append)
    starts = heuristics.starts
    # Of the engine's whole points, only the best is worth completing.
    if task.wants_heuristics and bounds.incumbent is not None:
        starts = [*(start for start in starts if start is task.start or np.isnan(start).any()), bounds.incumbent.point]
    return Prepared(heuristics, starts, bounded_by if bounds.is_settled or run.halt else "")
