"""Bounds from interval reasoning. Each rule holds at every point that meets all the optimality conditions."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.core import intervals
from bilevel_models.core.problem import LEADER, stack_matrices
from bilevel_models.reformulation.kkt.proven_bounds import ProvenBounds
from bilevel_models.reformulation.kkt.system import Kkt

_MOST_ROUNDS = 20


class Propagator:
    """A follower's condition on one variable alone is a *limit* of that variable; all others are *coupling* ones."""

    def __init__(self, kkt: Kkt) -> None:
        self._kkt = kkt
        conditions, width = kkt.conditions, kkt.problem.width
        count = len(conditions)
        slacks = sparse.hstack([conditions.matrix, sparse.csr_array((count, count)), -sparse.eye_array(count)])
        self._rows = stack_matrices([kkt.milp.matrix, slacks.tocsr()], kkt.milp.width).tocoo()
        self._row_lower = np.concatenate([kkt.milp.row_lower, conditions.rhs])
        self._row_upper = np.concatenate([kkt.milp.row_upper, conditions.rhs])

        matrix = conditions.matrix
        single = np.flatnonzero((np.diff(matrix.indptr) == 1) & ~conditions.is_equality)
        self.limits = single[kkt.problem.column_owner[matrix.indices[matrix.indptr[single]]] != LEADER]
        self._limited = matrix.indices[matrix.indptr[self.limits]]
        self._slope = matrix.data[matrix.indptr[self.limits]]
        value, below = conditions.rhs[self.limits] / self._slope, self._slope > 0
        self._floor, self._ceiling = np.full(width, -np.inf), np.full(width, np.inf)
        np.maximum.at(self._floor, self._limited[below], value[below])
        np.minimum.at(self._ceiling, self._limited[~below], value[~below])

        # The reduced cost of a column: its cost less what the coupling duals pay for it.
        is_coupling = np.ones(count)
        is_coupling[self.limits] = 0
        paid = (sparse.diags_array(is_coupling) @ matrix).tocsr()
        paid.eliminate_zeros()
        self._reduced = sparse.hstack([kkt.costs.slopes, -paid.T]).tocoo()

    def run(self, box: ProvenBounds) -> None:
        for _ in range(_MOST_ROUNDS):
            before = box.changes
            for rule in (
                self._along_rows,
                self._along_products,
                self._complementarity,
                self._breakpoints,
                self._reduced_costs,
            ):
                overtime.check()
                if not box.empty:
                    rule(box)
            if box.changes == before:
                return

    def _along_rows(self, box: ProvenBounds) -> None:
        low, high = intervals.implied_ranges(self._rows, self._row_lower, self._row_upper, box.low, box.high)
        box.tighten(np.arange(len(low)), low, high, "propagation")

    def _along_products(self, box: ProvenBounds) -> None:
        """From the factors to their products, along the rows that hold those, and back to the factors."""
        rows, width = self._kkt.product_rows, self._kkt.problem.width
        if not (count := len(terms := rows.products)):
            return
        low, high, is_square = box.low[:width], box.high[:width], terms.price == terms.quantity
        least, most = intervals.product_ranges(
            low[terms.price], high[terms.price], low[terms.quantity], high[terms.quantity]
        )
        least = np.where(is_square, np.maximum(least, 0), least)
        on_terms = sparse.csr_array((terms.factor, (terms.row, np.arange(count))), (len(rows.rhs), count))
        matrix = sparse.hstack([rows.matrix, on_terms], format="coo")
        floor, ceiling = intervals.implied_ranges(
            matrix, rows.lower, rows.upper, np.append(low, least), np.append(high, most)
        )
        least, most = np.maximum(least, floor[width:]), np.minimum(most, ceiling[width:])
        root = np.where(is_square, np.sqrt(np.maximum(most, 0)) * (1 + tolerances.ROUNDING), np.inf)
        for own, other in ((terms.price, terms.quantity), (terms.quantity, terms.price)):
            below, above = intervals.factor_ranges(least, most, low[other], high[other])
            np.maximum.at(floor, own, np.maximum(below, -root))
            np.minimum.at(ceiling, own, np.minimum(above, root))
        box.tighten(np.arange(width), floor[:width], ceiling[:width], "propagation")

    def _complementarity(self, box: ProvenBounds) -> None:
        box.tighten(box.duals[box.never_tight], -np.inf, 0.0, "the slack is never zero")
        box.tighten(box.slacks[box.always_priced], -np.inf, 0.0, "the dual is never zero")

    def _reduced_costs(self, box: ProvenBounds) -> None:
        """A variable cannot sit at its floor and its ceiling at once, so only one side pays its reduced cost."""
        fixed = self._kkt.costs.fixed
        least, greatest = (end + fixed for end in intervals.row_ranges(self._reduced, box.low, box.high))
        most = intervals.term_ranges(1 / self._slope, least[self._limited], greatest[self._limited])[1]
        apart = (self._ceiling > self._floor + tolerances.POSITIVE)[self._limited]
        box.tighten(box.duals[self.limits[apart]], -np.inf, np.maximum(most[apart], 0), "range of the reduced cost")

    def _breakpoints(self, box: ProvenBounds) -> None:
        """As a coupling dual grows, it drives its variables to their limits, until the row is oversupplied."""
        conditions, width, fixed = self._kkt.conditions, self._kkt.problem.width, self._kkt.costs.fixed
        # For each variable of a row, the range of the row's dual in which that variable's reduced cost can be zero.
        zero_from, zero_to = intervals.entry_ranges(self._reduced, -fixed, -fixed, box.low, box.high)
        entries = np.flatnonzero(self._reduced.col >= width)
        entries = entries[np.argsort(self._reduced.col[entries], kind="stable")]
        rows, first, lengths = np.unique(self._reduced.col[entries] - width, return_index=True, return_counts=True)
        for length in np.unique(lengths):
            group = rows[lengths == length]
            entry = entries[first[lengths == length, None] + np.arange(length)]
            column, slope = self._reduced.row[entry], -self._reduced.data[entry]
            least, greatest = intervals.term_ranges(slope, box.low[column], box.high[column])
            drained, filled = intervals.term_ranges(slope, self._floor[column], self._ceiling[column])
            # The leader's variables in the row act as a right-hand side that is only known to lie in a range.
            leading = self._kkt.problem.column_owner[column] == LEADER
            zero_at_most = np.where(leading, np.inf, zero_to[entry])
            zero_at_least = np.where(leading, -np.inf, zero_from[entry])
            high = _first_oversupply(zero_at_most, filled, least, conditions.rhs[group])
            low = -_first_oversupply(-zero_at_least, -drained, -greatest, -conditions.rhs[group])
            high = np.where(conditions.is_equality[group], high, np.maximum(high, 0))
            box.tighten(box.duals[group], low, high, "breakpoints of the row")


def _first_oversupply(breakpoint: Floats, forced: Floats, otherwise: Floats, rhs: Floats) -> Floats:
    """For each row, the first breakpoint past which its terms must exceed `rhs`.

    A term is `forced` once the dual is past its breakpoint, and at least `otherwise` before.
    """
    order = np.argsort(breakpoint, axis=1)
    breakpoint, forced, otherwise = (
        np.take_along_axis(part, order, axis=1) for part in (breakpoint, forced, otherwise)
    )
    passed = np.cumsum(forced - tolerances.ROUNDING * np.abs(np.nan_to_num(forced)), axis=1)
    remaining = np.zeros_like(passed)
    remaining[:, :-1] = np.cumsum((otherwise - tolerances.ROUNDING * np.abs(otherwise))[:, :0:-1], axis=1)[:, ::-1]
    exceeds = (passed == np.inf) | (passed > rhs[:, None] + tolerances.POSITIVE - remaining)
    return np.where(exceeds, breakpoint, np.inf).min(axis=1)
