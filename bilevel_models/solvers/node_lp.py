"""LPs of one shape whose coefficients change from node to node of a tree."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_models.common import turns
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core.milp import Milp
from bilevel_models.solvers.controls import Controls, Status
from bilevel_models.solvers.warm import AT_LOWER, AT_UPPER, BASIC, DUAL_SIMPLEX, PRIMAL_SIMPLEX, WarmLp

# Its rows, or None for one entry in each; its columns; and its coefficients.
Term = tuple[Ints | None, Ints, Any]
# The LP changes at every node, so only the cheapest scaling and edge weights pay for themselves.
_OPTIONS: dict[str, Any] = {"simplex_scale_strategy": 4, "simplex_dual_edge_weight_strategy": 1}
_PERTURBATION = "dual_simplex_cost_perturbation_multiplier"
# HiGHS can cycle. After this many iterations for each row and column it starts afresh, at last with perturbed costs.
_ITERATIONS_A_ROW = 3


@dataclass(frozen=True)
class RowFamily:
    """`count` rows, whose terms keep their rows at every node. One that is not `wanted` must still be valid."""

    count: int
    terms: list[Term]
    lower: Any = -np.inf
    upper: Any = np.inf
    wanted: Any = True


@dataclass(frozen=True)
class Solved:
    """Without a point, the bound is past the cutoff, or is minus infinity if the LP gave no answer."""

    bound: float
    point: Floats | None = None
    # A code for each column, and then for each row.
    basis: Ints | None = None
    reduced_costs: Floats | None = None


class NodeLp:
    """HiGHS spends most of a short run on setting up, so it gets only the free columns and the wanted rows.

    A fixed column stays while it is basic, and an unwanted row while it binds. The parent's basis then still fits.
    """

    def __init__(self, families: list[RowFamily], controls: Controls, tolerance: float) -> None:
        self._controls, self._tolerance = controls, tolerance
        starts = np.cumsum([0, *(family.count for family in families)])
        rows = [
            start + (np.arange(family.count) if own is None else own)
            for start, family in zip(starts, families, strict=False)
            for own, _, _ in family.terms
        ]
        ends = np.cumsum([0, *map(len, rows)])
        self._row_spans, self._term_spans = list(map(slice, starts, starts[1:])), list(map(slice, ends, ends[1:]))
        self._order = np.argsort(np.concatenate(rows), kind="stable")
        self._row, self._height = np.concatenate(rows)[self._order], int(starts[-1])
        self._lp: WarmLp | None = None

    def solve(
        self, cost: Floats, lower: Floats, upper: Floats, families: list[RowFamily], basis: Ints | None, cutoff: float
    ) -> Solved:
        column, value, row_lower, row_upper, wanted = self._filled(families)
        is_kept = np.concatenate([lower < upper, wanted])
        if basis is not None:
            is_kept |= np.concatenate([basis[: len(cost)] == BASIC, basis[len(cost) :] != BASIC])
        kept = np.flatnonzero(is_kept)
        columns, rows = np.flatnonzero(is_kept[: len(cost)]), np.flatnonzero(is_kept[len(cost) :])
        point = np.where(is_kept[: len(cost)], 0, lower)
        moved = np.bincount(self._row, value * point[column], self._height)[rows]
        entries = np.flatnonzero(is_kept[column] & is_kept[len(cost) :][self._row] & (value != 0))
        starts = np.append(np.searchsorted(self._row[entries], rows), len(entries)).astype(np.int32)
        places = np.cumsum(is_kept[: len(cost)], dtype=np.int32) - 1
        matrix = sparse.csr_array((value[entries], places[column[entries]], starts), (len(rows), len(columns)))
        sides, no_integers = (row_lower[rows] - moved, row_upper[rows] - moved), np.zeros(len(columns), dtype=bool)
        lp = self._holding(
            Milp(cost[columns], lower[columns], upper[columns], no_integers, matrix, *sides, float(cost @ point))
        )
        if basis is not None:
            lp.basis_codes = basis[kept]
        lp.set_options(**{_PERTURBATION: 0.0})
        with turns.given_up():
            outcome = lp.solve(cutoff)
        if outcome.status is Status.FAILED:
            lp.set_options(**{_PERTURBATION: 1.0})
            outcome = lp.solve(cutoff)
        if outcome.point is None:
            return Solved(outcome.bound)
        point[columns], reduced_costs = outcome.point, np.zeros(len(cost))
        reduced_costs[columns] = lp.reduced_costs
        # HiGHS is slow to list a whole basis, and finds the side of a row by itself.
        basis, heads = np.full(len(is_kept), AT_LOWER, dtype=np.int8), lp.basic_columns()
        basis[: len(cost)][point == upper], basis[len(cost) :][~is_kept[len(cost) :]] = AT_UPPER, BASIC
        basis[kept[np.where(heads >= 0, heads, len(columns) - 1 - heads)]] = BASIC
        self._last = columns, cost, lower, upper
        return Solved(outcome.bound, point, basis, reduced_costs)

    def largest(self, asked: Ints, cutoff: float) -> Floats:
        """Optimisation-based bound tightening: these columns' maxima in the LP that was solved last, below a cutoff."""
        assert self._lp is not None
        lp, (columns, cost, lower, upper) = self._lp, self._last
        fixed_cost = float(cost @ lower - cost[columns] @ lower[columns])
        lp.add_row(np.arange(len(columns), dtype=np.int32), cost[columns], upper=cutoff - fixed_cost)
        lp.set_options(simplex_strategy=PRIMAL_SIMPLEX)
        largest = upper[asked]
        for k in np.flatnonzero(lower[asked] < largest):
            lp.set_cost(-1.0 * (columns == asked[k]))
            if not self._controls.halt and lp.run() is Status.OPTIMAL:
                largest[k] = fixed_cost - lp.value
        lp.set_options(simplex_strategy=DUAL_SIMPLEX)
        return largest

    def _filled(self, families: list[RowFamily]) -> tuple[Ints, Floats, Floats, Floats, Bools]:
        column, value = np.empty(len(self._row), dtype=np.intp), np.empty(len(self._row))
        terms = (term for family in families for term in family.terms)
        for span, (_, columns, values) in zip(self._term_spans, terms, strict=True):
            column[span], value[span] = columns, values
        (lower, upper), wanted = np.empty((2, self._height)), np.empty(self._height, dtype=bool)
        for span, family in zip(self._row_spans, families, strict=True):
            lower[span], upper[span], wanted[span] = family.lower, family.upper, family.wanted
        return column[self._order], value[self._order], lower, upper, wanted

    def _holding(self, lp: Milp) -> WarmLp:
        if self._lp is None:
            limit = _ITERATIONS_A_ROW * (self._height + lp.width)
            self._lp = WarmLp(lp, self._controls, self._tolerance, simplex_iteration_limit=limit, **_OPTIONS)
        else:
            self._lp.replace_by(lp)
        return self._lp
