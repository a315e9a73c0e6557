"""The engine's own small problems (bounds, polish, certificate). They always run on HiGHS, at a tight tolerance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bilevel_models import tolerances
from bilevel_models.arrays import Floats
from bilevel_models.milp import Milp
from bilevel_models.solvers import highs
from bilevel_models.solvers.base import Controls, Outcome, Status

_PRIMAL_SIMPLEX = 4


def solve_lp(milp: Milp) -> Outcome:
    """Solve the LP relaxation."""
    return solve_small_milp(milp.relaxed())


def solve_small_milp(milp: Milp) -> Outcome:
    """Solve to the end. Any other verdict than "optimal" is checked without presolve."""
    controls = Controls(tolerance=tolerances.LP)
    outcome = highs.Highs().solve(milp, controls)
    if outcome.status is Status.OPTIMAL:
        return outcome
    return highs.Highs().solve(milp, replace(controls, presolve=False))


def has_unbounded_relaxation(milp: Milp) -> bool:
    runs_off = ((milp.cost > 0) & np.isinf(milp.lower)) | ((milp.cost < 0) & np.isinf(milp.upper))
    return bool(runs_off.any()) and solve_lp(milp).status is Status.UNBOUNDED


def falling_ray(milp: Milp) -> Floats:
    """The direction, within the unit box, in which the relaxation's cost falls fastest for ever; or zero."""
    cone = replace(
        milp,
        lower=-1.0 * np.isinf(milp.lower),
        upper=1.0 * np.isinf(milp.upper),
        row_lower=np.where(np.isinf(milp.row_lower), -np.inf, 0.0),
        row_upper=np.where(np.isinf(milp.row_upper), np.inf, 0.0),
        offset=0.0,
    )
    ray = solve_lp(cone).point
    return ray if ray is not None and cone.value(ray) < -tolerances.LP else np.zeros(milp.width)


class Extremes:
    """Maximises one linear function after another over the same polyhedron, each from the last basis."""

    def __init__(self, milp: Milp) -> None:
        options = highs.parameters(Controls(tolerance=tolerances.LP, presolve=False))
        region = replace(milp.relaxed(), cost=np.zeros(milp.width), offset=0.0)
        self._highs = highs.load(region, options | {"simplex_strategy": _PRIMAL_SIMPLEX})
        self._columns = np.arange(milp.width, dtype=np.int32)

    def maximum(self, direction: Floats) -> float:
        """Infinite unless the LP ends optimal."""
        self._highs.changeColsCost(len(self._columns), self._columns, -direction)
        self._highs.run()
        if highs.STATUSES.get(self._highs.getModelStatus().name) is not Status.OPTIMAL:
            return np.inf
        return float(-self._highs.getInfo().objective_function_value)

    @property
    def is_empty(self) -> bool:
        """Whether the last LP found the polyhedron empty."""
        return highs.STATUSES.get(self._highs.getModelStatus().name) is Status.INFEASIBLE

    @property
    def point(self) -> Floats:
        """Where the last maximum lies."""
        return np.array(self._highs.getSolution().col_value)
