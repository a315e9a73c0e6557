"""One LP in HiGHS that is changed and solved again and again, each time from the last basis."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core.milp import Milp
from bilevel_models.solvers import highs
from bilevel_models.solvers.base import LARGE_NONZEROS
from bilevel_models.solvers.controls import Controls, Outcome, Status

PRIMAL_SIMPLEX, DUAL_SIMPLEX, ANY_SIMPLEX = 4, 1, 0
# An LP that is cut off has no point of any use.
_STATUSES = {getattr(highspy.HighsModelStatus, name): status for name, status in highs.STATUSES.items()}
_STATUSES[highspy.HighsModelStatus.kObjectiveBound] = Status.INFEASIBLE
# The codes of a basis.
AT_LOWER, BASIC, AT_UPPER = 0, 1, 2
_BASIS_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(5)], dtype=object)


class WarmLp:
    """The relaxation of a MILP. `options` are those of HiGHS, and UNBOUNDED may also mean infeasible."""

    def __init__(
        self, milp: Milp, controls: Controls | None = None, tolerance: float = tolerances.LP, **options: Any
    ) -> None:
        """Of `controls` it heeds the deadline and, if it is large, Ctrl-C."""
        limits = controls or Controls()
        self._controls = Controls(limits.deadline, tolerance=tolerance, presolve=False, stop=limits.stop)
        self._highs = highs.load(milp.relaxed(), highs.parameters(self._controls) | options)
        if milp.matrix.nnz >= LARGE_NONZEROS:
            highs.heed_stop(self._highs, self._controls)
        # Callers look an LP up by the identity of its matrix, which must therefore stay alive.
        self._matrix = milp.matrix
        self._columns = np.arange(milp.width, dtype=np.int32)
        self._cutoff = np.inf
        self.status = Status.FAILED

    def replace_by(self, lp: Milp) -> None:
        """Hold another LP. The basis is lost."""
        highs.pass_model(self._highs, lp)
        self._columns = np.arange(lp.width, dtype=np.int32)

    def set_options(self, **options: Any) -> None:
        highs.set_options(self._highs, options)

    def set_cost(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), self._columns, cost)

    def set_bounds(self, lower: Floats, upper: Floats, columns: Ints | None = None) -> None:
        self._highs.changeColsBounds(len(lower), self._columns if columns is None else columns, lower, upper)

    def set_rows(self, lower: Floats, upper: Floats, first: int = 0) -> None:
        self._highs.changeRowsBounds(len(lower), np.arange(first, first + len(lower), dtype=np.int32), lower, upper)

    def add_row(self, columns: Ints, factors: Floats, lower: float = -np.inf, upper: float = np.inf) -> None:
        self._highs.addRow(lower, upper, len(columns), columns, factors)

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        self._highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    def delete_rows(self, rows: list[int]) -> None:
        self._highs.deleteRows(len(rows), np.array(rows, dtype=np.int32))

    def run(self, cutoff: float = np.inf) -> Status:
        """One run of the simplex method. An LP whose value is proved to lie above `cutoff` counts as infeasible."""
        if cutoff != self._cutoff:
            self._cutoff = cutoff
            self._highs.setOptionValue("objective_bound", float(cutoff))
        overtime.check()
        if self._controls.deadline < np.inf:  # HiGHS counts only the time of its own runs, all together
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + self._controls.seconds_left)
        self._highs.run()
        self.status = _STATUSES.get(self._highs.getModelStatus(), Status.FAILED)
        if self.status is Status.INTERRUPTED and not self._controls.stop.is_set():
            raise overtime.Overtime
        return self.status

    def solve(self, cutoff: float = np.inf) -> Outcome:
        """The optimum, sought afresh if the old basis fails."""
        if self.run(cutoff) is Status.FAILED:
            self.forget_basis()
            self.run(cutoff)
        if self.status is Status.OPTIMAL:
            return Outcome(self.status, self.point, self.value)
        return Outcome(self.status, bound=cutoff if self.status is Status.INFEASIBLE else -np.inf)

    def within(self, lower: Floats, upper: Floats) -> Outcome:
        """Solve within these bounds on the columns, which the point then keeps exactly."""
        self.set_bounds(lower, upper)
        outcome = self.solve()
        if outcome.point is not None:
            np.minimum(np.maximum(outcome.point, lower), upper, out=outcome.point)
        return outcome

    def optimum_of(self, milp: Milp) -> Outcome:
        """Solve an LP with the same matrix. Any other verdict is FAILED: an old basis is not trusted with it."""
        self.set_cost(milp.cost)
        self.set_bounds(milp.lower, milp.upper)
        self.set_rows(milp.row_lower, milp.row_upper)
        if self.run() is not Status.OPTIMAL:
            self.forget_basis()
            return Outcome(Status.FAILED)
        point = self.point
        return Outcome(Status.OPTIMAL, point, milp.value(point))

    @property
    def value(self) -> float:
        return float(self._highs.getObjectiveValue())

    @property
    def point(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    @property
    def duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    @property
    def reduced_costs(self) -> Floats:
        return np.array(self._highs.getSolution().col_dual)

    @property
    def basis_codes(self) -> Ints:
        """The basis as a small number for each column and then each row, which can be stored and sent."""
        basis = self._highs.getBasis()
        return np.array([status.value for status in basis.col_status + basis.row_status], dtype=np.int8)

    @basis_codes.setter
    def basis_codes(self, codes: Ints) -> None:
        basis, statuses, width = highspy.HighsBasis(), _BASIS_STATUSES[codes].tolist(), len(self._columns)
        basis.col_status, basis.row_status, basis.alien = statuses[:width], statuses[width:], False
        self._highs.setBasis(basis)

    def forget_basis(self) -> None:
        self._highs.clearSolver()

    def basic(self) -> list[Bools]:
        """Which columns, and which rows, are basic."""
        return np.split(self.basis_codes == BASIC, [len(self._columns)])

    def basis_sets(self) -> tuple[set[int], set[int]]:
        """What is basic, and what rests at its upper bound. Rows are numbered after the columns."""
        codes = self.basis_codes
        basic, at_upper = (set(np.flatnonzero(codes == one).tolist()) for one in (BASIC, AT_UPPER))
        return basic, at_upper

    def basic_columns(self) -> Ints:
        """The column at each place of the basis; negative where a row's slack stands there."""
        return np.asarray(self._highs.getBasicVariables()[1])

    def edge(self, entering: int) -> Floats:
        """How each place of the basis moves as a column enters. Rows are numbered after the columns."""
        row = entering - len(self._columns)
        return np.asarray(
            (self._highs.getReducedColumn(entering) if row < 0 else self._highs.getBasisInverseCol(row))[1]
        )
