"""Finds the tied reply that costs the leader most once its remaining variables are at their best."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bilevel_models.arrays import Floats
from bilevel_models.evaluation.leader import Stage
from bilevel_models.evaluation.leniency import solve_leniently
from bilevel_models.evaluation.programs import Programs
from bilevel_models.evaluation.roles import Roles
from bilevel_models.milp import Milp
from bilevel_models.solvers.base import Controls, Status


@dataclass
class Worst:
    point: Floats | None = None
    bound: float = np.inf
    broken: Stage | None = None
    is_unbounded: bool = False


def find_worst(face: Milp, stage: Stage, roles: Roles, reply: Floats, programs: Programs, controls: Controls) -> Worst:
    milp = stage.milp
    worst, value = Worst(), -np.inf
    dense = milp.matrix.toarray()
    recourse = np.flatnonzero(roles.recourse)
    single = len(recourse) <= 1 and not milp.integer[recourse].any()
    directions = [milp.cost]
    for row, low, high in zip(dense, milp.row_lower, milp.row_upper, strict=True):
        directions += [row] * int(np.isfinite(high)) + [-row] * int(np.isfinite(low))
        for column in recourse[:1]:
            if row[column]:
                directions.append(milp.cost - milp.cost[column] / row[column] * row)
    for direction in directions:
        if controls.halt:
            return worst
        far = programs.solve(replace(face, cost=-direction * roles.reply), controls)
        if far.status is not Status.OPTIMAL or far.point is None:
            return worst
        fixed = replace(
            milp,
            lower=np.where(roles.reply, far.point, milp.lower),
            upper=np.where(roles.reply, far.point, milp.upper),
            integer=milp.integer & ~roles.reply,
        )
        outcome = solve_leniently(programs, fixed, stage.slack, controls)
        if outcome.status is Status.INFEASIBLE:
            return Worst(broken=replace(stage, milp=fixed))
        if outcome.status is Status.OPTIMAL and outcome.bound > value:
            worst.point, value = outcome.point, outcome.bound
    has_side = np.isfinite(milp.row_lower) * 1 + np.isfinite(milp.row_upper)
    slopes = (dense[:, recourse].T * np.where(np.isfinite(milp.row_upper), 1, -1)).ravel()
    if single and (not len(recourse) or ((has_side == 1).all() and not (slopes.min() < 0 < slopes.max()))):
        worst.bound = value
    return worst
