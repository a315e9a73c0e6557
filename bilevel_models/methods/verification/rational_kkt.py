"""The KKT conditions and the leader's linearised objective, in fractions and in the user's units."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import NamedTuple, TypeAlias

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.core.milp import Milp
from bilevel_models.core.rationals import (
    ONE,
    ZERO,
    Rational,
    SparseRow,
    add_multiple,
    rational,
    rational_rows,
    rationals,
    short_form,
)
from bilevel_models.core.scaling import scaled_matrix
from bilevel_models.reformulation.additions import Additions
from bilevel_models.reformulation.kkt.remainder import DEPTHS, Identities
from bilevel_models.reformulation.kkt.system import Kkt
from bilevel_models.solvers.rational import RationalLp

# The two columns of a product, in rising order.
Monomial: TypeAlias = tuple[int, int]


class Pair(NamedTuple):
    """Complementarity: `side * (z[primal] - limit)` or `z[dual]` is 0. Added rows may hold the pair's `binary`."""

    primal: int
    side: int
    limit: Rational
    dual: int
    binary: int


class RationalKkt:
    """The variables are the columns of `lp`, and then the activities of its rows. `lp` is the same LP in scaled floats.

    It holds no big-M and no bound that was derived in floating point. Additions are declared valid, so they are
    taken on trust, with a margin for their rounding.
    """

    def __init__(self, kkt: Kkt, additions: Additions) -> None:
        self.kkt, own, conditions = kkt, kkt.milp, kkt.conditions
        joined, column_unit = additions.joined_to(kkt)
        joined = additions.with_declared_bounds(kkt, joined)
        upper = joined.upper.copy()
        upper[kkt.binaries] = 1
        self.lp = lp = replace(joined, upper=upper).relaxed()
        row_unit = np.append(kkt.row_unit, np.ones(lp.height - own.height))
        self.unit = np.append(column_unit, row_unit)

        matrix = scaled_matrix(lp.matrix, row_unit, 1 / column_unit)
        self.rows = rational_rows(matrix)
        low, high = self._bounds_of(replace(own, upper=upper[: own.width]))
        self._stated = stated = rationals(low), rationals(high)
        self.lower = list(map(max, stated[0], self._outward(np.append(lp.lower, lp.row_lower), -1)))
        self.upper = list(map(min, stated[1], self._outward(np.append(lp.upper, lp.row_upper), 1)))

        numbers = np.unique(np.concatenate([matrix[: own.height].data, low, high]))
        self.has_rounded_data = any(short_form(v) is None for v in numbers[np.isfinite(numbers)].tolist())
        primal = np.append(lp.width + conditions.rows, conditions.columns)
        self._conditions = [
            Pair(j, side, stated[side < 0][j], dual, binary)
            for j, side, dual, binary in np.transpose([primal, conditions.side, kkt.duals, kkt.binaries]).tolist()
        ]
        is_open = ~conditions.is_equality & (own.upper[kkt.duals] > 0)
        self.pairs = [self._conditions[k] for k in np.flatnonzero(is_open)]
        self.integers: list[int] = np.flatnonzero(kkt.problem.integer).tolist()

    def linear_cost(self, must_stop: Callable[[], bool]) -> SparseRow | None:
        """What equals the leader's cost, less its constant, wherever complementarity holds. None if products remain."""
        kkt, leader = self.kkt, self.kkt.problem.leader
        cost = {j: value for j, value in enumerate(rationals(leader.sign * leader.linear)) if value}
        entries, wanted = kkt.stated_products().tocoo(), dict[Monomial, Rational]()
        for first, second, factor in zip(entries.row.tolist(), entries.col.tolist(), entries.data, strict=True):
            self._add_term(wanted, cost, first, second, rational(leader.sign * float(factor)))
        if not wanted:
            return cost
        for depth in DEPTHS:
            if (
                moved := self._cancelled(wanted, Identities(kkt, kkt.milp, depth, kkt.products), must_stop)
            ) is not None:
                add_multiple(cost, ONE, moved)
                return cost
        return None

    def _cancelled(
        self, wanted: dict[Monomial, Rational], identities: Identities, must_stop: Callable[[], bool]
    ) -> SparseRow | None:
        """The linear terms that equal these products, with the identities' weights found by Gaussian elimination."""
        equations: dict[Monomial, SparseRow] = defaultdict(dict, {monomial: {} for monomial in wanted})
        linear_parts = []
        for weight, (row, factor) in enumerate(zip(identities.row.tolist(), identities.factor.tolist(), strict=True)):
            terms, constant = self._equation(row)
            products, linear = dict[Monomial, Rational](), {factor: -constant}
            for column, entry in terms.items():
                self._add_term(products, linear, column, factor, entry)
            for monomial, entry in products.items():
                equations[monomial][weight] = entry
            linear_parts.append(linear)
        count, targets = len(linear_parts), [wanted.get(monomial, ZERO) for monomial in equations]
        system = RationalLp(list(equations.values()), count, {}, must_stop)
        system.make_basic(range(count))
        solved = system.completed([ZERO] * count + targets)
        for row, target, reached in zip(equations.values(), targets, solved[count:], strict=True):
            # Coefficients that the user's own arithmetic has rounded agree no better than this.
            size = abs(target) + sum(abs(entry * solved[weight]) for weight, entry in row.items())
            if abs(reached - target) > tolerances.ROUNDING * float(size):
                return None
        moved: SparseRow = {}
        for weight, linear in zip(solved, linear_parts, strict=False):
            add_multiple(moved, -weight, linear)
        return moved

    def _equation(self, row: int) -> tuple[SparseRow, Rational]:
        """The terms and right-hand side of one of the KKT rows or, numbered after those, of a condition."""
        width, height = self.lp.width, self.kkt.milp.height
        if row < height:
            return self.rows[row], self._stated[0][width + row]
        pair = self._conditions[row - height]
        return (self.rows[pair.primal - width] if pair.primal >= width else {pair.primal: ONE}), pair.limit

    def _add_term(
        self, products: dict[Monomial, Rational], linear: SparseRow, first: int, second: int, factor: Rational
    ) -> None:
        """A product with a fixed factor is linear."""
        lower, upper = self._stated
        for fixed, other in ((first, second), (second, first)):
            if lower[fixed] == upper[fixed]:
                return add_multiple(linear, factor, {other: lower[fixed]})
        products[min(first, second), max(first, second)] = factor

    def _bounds_of(self, own: Milp) -> tuple[Floats, Floats]:
        """In the user's units, and infinite for the columns and rows that were added."""
        columns, rows = self.lp.width - own.width, self.lp.height - own.height
        low = np.concatenate([own.lower, np.full(columns, -inf), own.row_lower, np.full(rows, -inf)])
        high = np.concatenate([own.upper, np.full(columns, inf), own.row_upper, np.full(rows, inf)])
        return low * self.unit, high * self.unit

    def _outward(self, scaled: Floats, sign: int) -> list[Rational]:
        return rationals(
            (scaled + sign * tolerances.LP * (1 + np.abs(np.nan_to_num(scaled, posinf=0, neginf=0)))) * self.unit
        )
