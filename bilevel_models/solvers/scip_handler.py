"""The constraint handler through which SCIP asks for lazy rows, for cuts, and for a guide's branchings."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from pyscipopt import SCIP_RESULT, Conshdlr, ExprCons, quicksum
from scipy import sparse

from bilevel_models.common.arrays import Floats
from bilevel_models.core.problem import Rows
from bilevel_models.solvers.controls import Controls, Guide

_LAST = -9_000_000
# Symmetry and independent components are read from the rows that are there at the start.
_WITH_LAZY_ROWS = {
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
}
# A guide reads a node from its bounds, so every column must stay, and keep each value that can beat the cutoff.
_WITH_GUIDE = {
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
    "misc/allowstrongdualreds": False,
}


class Handler(Conshdlr):
    """`errors` has what the callbacks raised, since SCIP would print that and carry on."""

    def __init__(self, columns: list[Any], controls: Controls) -> None:
        self._columns, self._controls = columns, controls
        self.errors: list[BaseException] = []
        self._labels: dict[int, Any] = {}

    def attach(self, model: Any) -> None:
        timing = {"enfopriority": _LAST, "chckpriority": _LAST, "sepafreq": -1 if self._controls.cut is None else 1}
        model.includeConshdlr(self, "lazy", "rows added on demand", needscons=False, **timing)
        model.setParams(_WITH_LAZY_ROWS)
        if guide := self._controls.guide:
            model.setParams(_WITH_GUIDE)
            self._cut_off(guide)

    def conscheck(self, constraints: Any, solution: Any, *flags: Any) -> dict[str, Any]:
        def check() -> Any:
            separate = self._controls.separate
            is_accepted = not self._controls.guide and separate and not len(separate(self._point(solution)).rhs)
            return SCIP_RESULT.FEASIBLE if is_accepted else SCIP_RESULT.INFEASIBLE

        return self._caught(check, SCIP_RESULT.INFEASIBLE)

    def consenfolp(self, *state: Any) -> dict[str, Any]:
        def enforce() -> Any:
            point, guide = self._point(None), self._controls.guide
            if self._adds(self._controls.separate, point):
                return SCIP_RESULT.CONSADDED
            return self._branch(guide, point) if guide else SCIP_RESULT.FEASIBLE

        return self._caught(enforce, SCIP_RESULT.INFEASIBLE)

    def consenfops(self, *state: Any) -> dict[str, Any]:
        """SCIP has no LP solution, and its pseudo solution may break the rows."""
        guide = self._controls.guide
        return self._caught(lambda: self._branch(guide, None), SCIP_RESULT.INFEASIBLE) if guide else self.consenfolp()

    def conssepalp(self, *state: Any) -> dict[str, Any]:
        def cut() -> Any:
            return (
                SCIP_RESULT.CONSADDED if self._adds(self._controls.cut, self._point(None)) else SCIP_RESULT.DIDNOTFIND
            )

        return self._caught(cut, SCIP_RESULT.DIDNOTFIND)

    def conslock(self, constraint: Any, kind: Any, positive: int, negative: int) -> None:
        """Any column may stand in a later row, so presolve must not push it either way."""
        model, locks = self.model, positive + negative
        for column in self._columns:
            model.addVarLocksType(model.getTransformedVar(column), kind, locks, locks)

    def _caught(self, work: Callable[[], Any], otherwise: Any) -> dict[str, Any]:
        try:
            return {"result": work()}
        except BaseException as error:
            self.errors.append(error)
            self.model.interruptSolve()
            return {"result": otherwise}

    def _point(self, solution: Any) -> Floats:
        return np.array([self.model.getSolVal(solution, column) for column in self._columns])

    def _adds(self, find: Callable[[Floats], Rows] | None, point: Floats) -> bool:
        if find is None:
            return False
        rows = find(point)
        for i in range(len(rows.rhs)):
            self.model.addCons(self._row(rows, i))
        if guide := self._controls.guide:
            self._cut_off(guide)
        return bool(len(rows.rhs))

    def _row(self, rows: Rows, i: int) -> Any:
        return linear_row(self._columns, rows.matrix, i, rows.lower[i], rows.upper[i])

    def _branch(self, guide: Guide, point: Floats | None) -> Any:
        model = self.model
        node = ancestor = model.getCurrentNode()
        while ancestor is not None and ancestor.getNumber() not in self._labels:
            ancestor = ancestor.getParent()
        columns = [model.getTransformedVar(column) for column in self._columns]
        ends = np.array([[column.getLbLocal() for column in columns], [column.getUbLocal() for column in columns]])
        lower, upper = np.where(np.abs(ends) < model.infinity(), ends, np.copysign(np.inf, ends))
        children = guide.branch(point, lower, upper, None if ancestor is None else self._labels[ancestor.getNumber()])
        self._cut_off(guide)
        for rank, (rows, label) in enumerate(children):
            child = model.createChild(-rank, node.getEstimate())
            self._labels[child.getNumber()] = label
            for i in range(len(rows.rhs)):
                model.addConsNode(child, self._row(rows, i), check=False)
        return SCIP_RESULT.BRANCHED if children else SCIP_RESULT.CUTOFF

    def _cut_off(self, guide: Guide) -> None:
        if guide.cutoff < self.model.getObjlimit():
            self.model.setObjlimit(guide.cutoff)


def linear_row(columns: list[Any], matrix: sparse.csr_array, i: int, lower: float, upper: float) -> Any:
    """Row `i` of the matrix between these sides, as a constraint on SCIP's variables."""
    span = slice(*matrix.indptr[i : i + 2])
    entries = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
    return ExprCons(quicksum(factor * columns[j] for j, factor in entries), lhs=finite(lower), rhs=finite(upper))


def finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None
