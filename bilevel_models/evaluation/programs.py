"""Solves the many small LPs and MILPs of scoring."""

from __future__ import annotations

from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

from bilevel_models import tolerances
from bilevel_models.errors import SolverError
from bilevel_models.milp import Milp
from bilevel_models.solvers import highs
from bilevel_models.solvers.base import Adapter, Controls, Outcome, Status
from bilevel_models.solvers.choice import choose
from bilevel_models.solvers.lp import solve_lp

_KEPT_MATRICES = 8


class WarmLp:
    """LPs with one matrix, each solved from the basis of the last."""

    def __init__(self, milp: Milp) -> None:
        options = highs.parameters(Controls(tolerance=tolerances.LP, presolve=False))
        self.matrix = milp.matrix
        self.highs = highs.load(milp.relaxed(), options | {"dual_feasibility_tolerance": tolerances.ZERO})
        self._columns, self._rows = np.arange(milp.width, dtype=np.int32), np.arange(milp.height, dtype=np.int32)

    def solve(self, milp: Milp) -> Outcome:
        """Gives FAILED for anything but an optimum: a run from an old basis is not trusted with other verdicts."""
        self.highs.changeColsCost(milp.width, self._columns, milp.cost)
        self.highs.changeColsBounds(milp.width, self._columns, milp.lower, milp.upper)
        self.highs.changeRowsBounds(milp.height, self._rows, milp.row_lower, milp.row_upper)
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self.highs.clearSolver()
            return Outcome(Status.FAILED)
        point = np.array(self.highs.getSolution().col_value)
        return Outcome(Status.OPTIMAL, point, milp.value(point))


class Programs:
    """LPs go to a warm HiGHS and are never cut short. MILPs go to the chosen solver."""

    def __init__(self, adapters: list[Adapter]) -> None:
        self._adapters = adapters
        self._warm: dict[int, WarmLp] = {}

    def solve(self, milp: Milp, controls: Controls) -> Outcome:
        if not milp.integer.any():
            return self._solve_lp(milp)
        adapter = choose(self._adapters, lambda adapter: milp, lambda notice: None)
        outcome = adapter.solve(milp, replace(controls, tolerance=tolerances.MILP_TIGHT))
        if outcome.status is Status.INFEASIBLE:
            outcome = adapter.solve(milp, replace(controls, tolerance=tolerances.MILP_TIGHT, presolve=False))
        if outcome.status is Status.FAILED:
            raise adapter.failure(outcome.message)
        if outcome.point is None:
            return outcome
        return replace(outcome, point=np.where(milp.integer, np.round(outcome.point), outcome.point))

    def warm(self, milp: Milp) -> WarmLp:
        """The LP that holds this very matrix object."""
        lp = self._warm.pop(id(milp.matrix), None) or WarmLp(milp)
        self._warm[id(milp.matrix)] = lp
        if len(self._warm) > _KEPT_MATRICES:
            del self._warm[next(iter(self._warm))]
        return lp

    def _solve_lp(self, milp: Milp) -> Outcome:
        outcome = self.warm(milp).solve(milp)
        if outcome.status is Status.FAILED:
            outcome = solve_lp(milp)
        if outcome.status is Status.FAILED:
            raise SolverError(f"highs failed on an LP while scoring: {outcome.message}")
        return outcome


def with_columns(milp: Milp, matrix: sparse.sparray, cost: object, lower: object, upper: object) -> Milp:
    """Further continuous columns, with these entries in the rows."""
    count = matrix.shape[1]
    return replace(
        milp,
        cost=np.append(milp.cost, np.full(count, cost)),
        lower=np.append(milp.lower, np.full(count, lower)),
        upper=np.append(milp.upper, np.full(count, upper)),
        integer=np.append(milp.integer, np.zeros(count, dtype=bool)),
        matrix=sparse.hstack([milp.matrix, matrix], format="csr"),
    )


def with_rows(milp: Milp, matrix: sparse.sparray, lower: object, upper: object) -> Milp:
    count = matrix.shape[0]
    return replace(
        milp,
        matrix=sparse.vstack([milp.matrix, matrix], format="csr"),
        row_lower=np.append(milp.row_lower, np.full(count, lower)),
        row_upper=np.append(milp.row_upper, np.full(count, upper)),
    )
