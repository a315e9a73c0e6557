"""Branch and bound on one warm LP, for binary blocks whose relaxation is nearly integral.

A MILP solver spends longer on setting up such a block than this takes to finish it.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass, replace

import highspy
import numpy as np

from bilevel_models import tolerances
from bilevel_models.arrays import Floats, Ints
from bilevel_models.decomposition.splits import Splitter
from bilevel_models.milp import Milp
from bilevel_models.solvers import highs
from bilevel_models.solvers.base import Controls

_BASIS_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(5)], dtype=object)
_DANTZIG = 0


@dataclass(frozen=True)
class Best:
    """`bound` is proven, however early the search ended. `point` is None if nothing beat the given value."""

    point: Floats | None
    value: float
    bound: float
    nodes: int = 0


class Tree:
    def __init__(self, milp: Milp, basis: Ints | None = None) -> None:
        options = highs.parameters(Controls(tolerance=tolerances.LP, presolve=False))
        options |= {"simplex_dual_edge_weight_strategy": _DANTZIG, "simplex_scale_strategy": 0}
        self._highs = highs.load(milp.relaxed(), options)
        self.milp = milp
        self._binaries = np.flatnonzero(milp.integer).astype(np.int32)
        self._splitter = Splitter(milp)
        # That of the last root, as a start for the next tree on this block.
        self.basis = basis
        self._restore_basis()

    def change(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        self.milp = replace(self.milp, cost=cost, lower=lower, upper=upper)
        columns = np.arange(len(cost), dtype=np.int32)
        self._highs.changeColsCost(len(cost), columns, cost)
        self._highs.changeColsBounds(len(cost), columns, lower, upper)

    def search(self, gap: float, node_limit: int, value: float = np.inf) -> Best:
        """Seek a point below the `value` of a known one, until none can be better by more than the absolute `gap`."""
        best, closed, nodes = None, np.inf, 0
        waiting: list[tuple[float, int, Floats, Floats]] = []
        node: tuple[float, int, Floats, Floats] | None
        node = (-np.inf, 0, self.milp.lower[self._binaries], self.milp.upper[self._binaries])
        while node is not None and nodes < node_limit:
            inherited, _, lower, upper = node
            node, nodes = None, nodes + 1
            bound, point = self._relax(lower, upper, value if nodes > 1 else np.inf)
            if nodes == 1 and point is None and value < np.inf:
                return Best(None, value, -np.inf, nodes)  # a point is known, so the LP solver has erred
            bound = max(bound, inherited)
            if nodes == 1 and point is not None:
                self._keep_basis()
            if point is not None and bound < value - gap:
                if (whole := self._splitter.rounded(point)) is not None:
                    best, value = whole, self.milp.value(whole)
                elif children := self._splitter.children(point, lower, self._tightened(point, upper, value - bound)):
                    node = (bound, 0, *children[0])
                    heapq.heappush(waiting, (bound, -nodes, *children[1]))
                    continue
            closed = min(closed, bound)
            if waiting and waiting[0][0] < value - gap:
                node = heapq.heappop(waiting)
        unsearched = [entry[0] for entry in (node, *waiting[:1]) if entry is not None]
        return Best(best, value, min(value, closed, *unsearched), nodes)

    def _relax(self, lower: Floats, upper: Floats, cutoff: float) -> tuple[float, Floats | None]:
        """A bound on the node, and its LP's optimum unless that fails or lies above `cutoff`."""
        self._highs.changeColsBounds(len(lower), self._binaries, lower, upper)
        self._highs.setOptionValue("objective_bound", float(cutoff))
        for _ in range(2):
            self._highs.run()
            status = self._highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                self._solution = self._highs.getSolution()
                return self._highs.getObjectiveValue(), np.array(self._solution.col_value)
            if status in (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kObjectiveBound):
                return cutoff, None
            self._highs.clearSolver()
        return -np.inf, None

    def _tightened(self, point: Floats, upper: Floats, room: float) -> Floats:
        """A binary at 0 stays there if its reduced cost alone uses up the room below the best value."""
        is_dear = np.array(self._solution.col_dual)[self._binaries] > room
        return np.where(is_dear & (point[self._binaries] < tolerances.LP), 0.0, upper)

    def _keep_basis(self) -> None:
        basis = self._highs.getBasis()
        self.basis = np.array([status.value for status in basis.col_status + basis.row_status], dtype=np.int8)

    def _restore_basis(self) -> None:
        if self.basis is not None:
            basis, statuses = highspy.HighsBasis(), _BASIS_STATUSES[self.basis].tolist()
            basis.col_status, basis.row_status = statuses[: self.milp.width], statuses[self.milp.width :]
            basis.alien = False
            self._highs.setBasis(basis)
