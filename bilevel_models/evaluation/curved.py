"""Minimises a stage's cost together with the leader's convex costs, by adding tangents."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.arrays import Floats
from bilevel_models.curves import Curves
from bilevel_models.evaluation.leader import Stage
from bilevel_models.evaluation.leniency import solve_leniently
from bilevel_models.evaluation.programs import Programs, with_columns
from bilevel_models.solvers.base import Controls, Outcome, Status


def minimise_with_curves(
    programs: Programs, stage: Stage, curves: Curves, start: Floats, controls: Controls
) -> Outcome:
    if not len(curves):
        return solve_leniently(programs, stage.milp, stage.slack, controls)
    width, count = stage.milp.width, len(curves)
    milp = with_columns(stage.milp, sparse.csr_array((stage.milp.height, count)), 1.0, -np.inf, np.inf)
    best, value, bound = None, np.inf, -np.inf
    loads, seen = curves.loads(start), set()
    while loads.tobytes() not in seen:
        seen.add(loads.tobytes())
        slopes = curves.slopes(loads)
        tangents = sparse.hstack([-sparse.diags_array(slopes) @ curves.matrix, sparse.eye_array(count)])
        milp = milp.with_rows(tangents, curves.costs(loads) - slopes * (loads - curves.base), np.inf)
        outcome = solve_leniently(programs, milp, np.pad(stage.slack, (0, milp.height - len(stage.slack))), controls)
        if outcome.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return outcome
        bound = max(bound, outcome.bound)
        if outcome.point is not None:
            point = outcome.point[:width]
            loads = curves.loads(point)
            if (found := stage.milp.value(point) + curves.total(point)) < value:
                best, value = point, found
        if outcome.status is not Status.OPTIMAL or value - bound <= controls.absolute_gap:
            break
    return replace(outcome, point=best, bound=bound)
