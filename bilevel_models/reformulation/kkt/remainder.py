"""Cancels the leader's products with identities, and leaves what is easiest to solve. Everything is scaled."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.common.errors import ModelError
from bilevel_models.core.convexity import as_squares
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import stack_matrices
from bilevel_models.reformulation.kkt.convexification import convexified
from bilevel_models.reformulation.kkt.proven_bounds import ProvenBounds
from bilevel_models.reformulation.kkt.system import Kkt
from bilevel_models.solvers.controls import Status
from bilevel_models.solvers.lp import Extremes, solve_lp

DEPTHS = (0, 1, 2)
_MOST_TERMS = 100_000

# For the two factors of some products: what a positive and a negative unit of each costs if it is left over.
Penalty = Callable[[Ints, Ints], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Remainder:
    """`linear @ z`, the sum of the squares of `roots @ z`, and products with a binary factor and without."""

    linear: Floats
    roots: sparse.csr_array
    switched: sparse.coo_array
    nonconvex: sparse.coo_array


@dataclass(frozen=True)
class Wanted:
    """Products that the leader wants small; or, in an equality, exact. `place` is where they stand, in words."""

    products: sparse.csr_array
    place: str
    is_equality: bool = False


class Factors:
    """What is proved of the columns that may stand in a product."""

    def __init__(self, kkt: Kkt, box: ProvenBounds, region: Milp) -> None:
        self.region, width = region, kkt.milp.width
        self.low, self.high = np.maximum(box.low, region.lower[:width]), np.minimum(box.high, region.upper[:width])
        self.is_fixed, self.fixed_value = kkt.milp.lower == kkt.milp.upper, kkt.milp.lower
        self.is_binary = kkt.milp.integer & (kkt.milp.lower > -1) & (kkt.milp.upper < 2)
        self._is_reply = np.isin(np.arange(width), kkt.follower_columns)
        self._extremes: Extremes | None = None
        self._tried = np.zeros(width, dtype=bool)
        self._is_empty = box.empty

    def reach(self, columns: Ints) -> Floats:
        return np.maximum(np.abs(self.low[columns]), np.abs(self.high[columns]))

    def narrow(self, columns: Ints) -> None:
        """Solve LPs for those that have no usable range yet."""
        for column in np.unique(columns[(self.reach(columns) > tolerances.LARGEST_M) & ~self._tried[columns]]):
            self._extremes = extremes = self._extremes or Extremes(self.region)
            axis, self._tried[column] = 1.0 * (np.arange(self.region.width) == column), True
            low, high = (extremes.maximum(sign * axis) for sign in (-1, 1))
            if extremes.is_empty and not self._is_empty:
                # A false verdict would pin the factor to 0, so it must be repeated from scratch.
                self._is_empty = solve_lp(self.region).status is Status.INFEASIBLE
                if not self._is_empty:
                    continue
            if self._is_empty:  # the solver will find that too, whatever the range
                self.low[column] = self.high[column] = 0
                continue
            self.low[column] = max(self.low[column], -low - tolerances.LP_BOUND_MARGIN * (abs(low) + 1))
            self.high[column] = min(self.high[column], high + tolerances.LP_BOUND_MARGIN * (abs(high) + 1))

    def penalty(self, first: Ints, second: Ints, stated: sparse.csr_array, of_replies: float) -> tuple[Floats, Floats]:
        reach = np.maximum(self.reach(first), self.reach(second))
        is_stated = np.asarray(stated[first, second]).ravel() != 0
        cost = np.where(reach <= tolerances.LARGEST_M, 1e2, 1e4) * np.where(is_stated, 1, 2)
        cost = np.where((self.is_binary[first] | self.is_binary[second]) & (cost < 1e4), cost / 1e3, cost)
        cost = np.where(self._is_reply[first] & self._is_reply[second], cost * of_replies, cost)
        cost = np.where(self.is_fixed[first] | self.is_fixed[second], 0, cost)
        return np.where(first == second, np.minimum(cost, 0.01), cost), cost


def least_remainder(kkt: Kkt, factors: Factors, wanted: Wanted) -> Remainder:
    """The first form without a nonconvex product; or else, of those with bounded factors, the one with the fewest."""
    found: list[Remainder] = []
    for linear, products in _forms(kkt, factors, wanted.products):
        remainder = sorted_products(linear, products, factors, wanted.is_equality)
        if not remainder.nonconvex.nnz:
            return remainder
        found.insert(0, remainder)
    for remainder in sorted(found, key=lambda remainder: remainder.nonconvex.nnz):
        columns = np.append(*remainder.nonconvex.coords)
        factors.narrow(columns)
        if (factors.reach(columns) <= tolerances.LARGEST_M).all():
            return remainder
    first, second = found[0].nonconvex.coords
    k = int(np.argmax(np.maximum(factors.reach(first), factors.reach(second))))
    pair = np.array([first[k], second[k]])
    loose = int(pair[np.argmax(factors.reach(pair))])
    raise lacks_bounds(kkt, first[k], second[k], wanted.place, loose)


def lacks_bounds(kkt: Kkt, first: int, second: int, place: str, loose: int) -> ModelError:
    return ModelError(
        f"the product {kkt.product_label(first, second)} in {place} is not convex and does not cancel, so it takes a "
        f"global solve, for which {kkt.column_label(loose)} needs bounds of a usable size"
    )


def _forms(kkt: Kkt, factors: Factors, products: sparse.csr_array) -> Iterator[tuple[Floats, sparse.csr_array]]:
    """Equal ways to write the products. The last is the user's own."""
    penalty = partial(factors.penalty, stated=products)
    bent = sparse.diags_array(1.0 * as_squares((products + products.T) / 2)[1])
    awkward = (bent @ products).tocsr()
    for depth in DEPTHS:
        identities = Identities(kkt, factors.region, depth, products)
        yield identities.applied(products, partial(penalty, of_replies=1))
        if awkward.nnz < products.nnz:
            linear, left = identities.applied(awkward, partial(penalty, of_replies=1))
            yield linear, left + (products - awkward)
        if kkt.costs.by_own.nnz:
            yield identities.applied(products, partial(penalty, of_replies=1e-6))
    if convex := convexified(kkt, products):
        yield convex
    yield np.zeros(kkt.milp.width), products


def sorted_products(linear: Floats, products: sparse.csr_array, factors: Factors, is_equality: bool) -> Remainder:
    """By how each can be treated. Tangents hold a square only from below, which is no use in an equality."""
    entries = products.tocoo()
    first, second, values = entries.row, entries.col, entries.data

    def part(chosen: Bools) -> sparse.coo_array:
        return sparse.coo_array((values[chosen], (first[chosen], second[chosen])), shape=products.shape)

    def squares(chosen: Bools) -> tuple[sparse.csr_array, Bools]:
        roots, bent = as_squares(((part(chosen) + part(chosen).T) / 2).tocsr())
        return (roots[:0], chosen) if is_equality else (roots, chosen & bent[first])

    is_linear = factors.is_fixed[first] | factors.is_fixed[second]
    held = np.where(factors.is_fixed[first], first, second)[is_linear]
    moving = (first + second)[is_linear] - held
    linear = linear + np.bincount(moving, values[is_linear] * factors.fixed_value[held], len(linear))

    switched = squares(~is_linear)[1] & (factors.is_binary[first] | factors.is_binary[second])
    factors.narrow(np.append(first[switched], second[switched]))
    switched &= np.maximum(factors.reach(first), factors.reach(second)) <= tolerances.LARGEST_M
    roots, nonconvex = squares(~is_linear & ~switched)
    return Remainder(linear, roots, part(switched), part(nonconvex))


class Identities:
    """Equations that hold wherever the optimality conditions do, each of which turns some products into a linear term.

    Each is a variable times a row that is zero: a stationarity row times its variable, a slack times its dual, or any
    equality times any variable. Its products then equal the row's constant times the variable.
    """

    def __init__(self, kkt: Kkt, region: Milp, depth: int, products: sparse.csr_array) -> None:
        """`depth` rounds multiply each equality that holds one factor of these products by its other factor.

        `region` starts with the rows of `kkt`, and has those that are proved tight as equalities.
        """
        conditions, self._width = kkt.conditions, kkt.milp.width
        milp = region.part(np.arange(kkt.milp.height), np.arange(self._width))
        rows = stack_matrices([milp.matrix, conditions.matrix], self._width)
        stationarity = len(kkt.problem.row_owner) + np.arange(len(kkt.follower_columns))
        row = np.append(stationarity, milp.height + np.arange(len(conditions)))
        factor = np.append(kkt.follower_columns, kkt.duals)

        equalities = np.flatnonzero(milp.row_lower == milp.row_upper)
        holds, lengths = abs(milp.matrix[equalities]), np.diff(milp.matrix.indptr)
        reached = abs(products) + abs(products).T
        further = sparse.coo_array(holds.shape)
        for _ in range(depth):
            wider = (holds @ reached).tocoo()
            if lengths[equalities[wider.row]].sum() > _MOST_TERMS:
                break
            further, new = wider, holds.T @ wider
            reached = reached + new + new.T
        # For each identity its row, with the conditions numbered after the rows of `kkt`, and its variable.
        self.row, self.factor = np.append(row, equalities[further.row]), np.append(factor, further.col)
        self._terms, self._constant = rows[self.row].tocoo(), np.append(milp.row_lower, conditions.rhs)[self.row]

    def applied(self, products: sparse.csr_array, penalty: Penalty) -> tuple[Floats, sparse.csr_array]:
        """A linear cost and other products that sum to the same, with the least penalty on those."""
        wanted, terms = products.tocoo(), self._terms
        if not wanted.nnz:
            return np.zeros(self._width), products
        first = np.append(wanted.row, terms.col).astype(np.int64)
        second = np.append(wanted.col, self.factor[terms.row])
        keys, place = np.unique(
            np.minimum(first, second) * self._width + np.maximum(first, second), return_inverse=True
        )
        target = np.bincount(place[: wanted.nnz], wanted.data, len(keys))
        matrix = sparse.csr_array((terms.data, (place[wanted.nnz :], terms.row)), shape=(len(keys), terms.shape[0]))
        pairs, scale = np.divmod(keys, self._width), np.abs(target).max()

        weights = _weights(matrix, target / scale, *penalty(*pairs)) * scale
        left = target - matrix @ weights
        left[np.abs(left) <= tolerances.CANCELLED_LOOSELY * (np.abs(target) + abs(matrix) @ np.abs(weights))] = 0
        remaining, moved = sparse.csr_array((left, pairs), shape=products.shape), weights * self._constant
        remaining.eliminate_zeros()
        linear, gross = (np.bincount(self.factor, part, self._width) for part in (moved, np.abs(moved)))
        return np.where(np.abs(linear) > tolerances.CANCELLED_LOOSELY * gross, linear, 0.0), remaining


def _weights(matrix: sparse.csr_array, target: Floats, above: Floats, below: Floats) -> Floats:
    """Any weights are valid, since what is left over is computed from them."""
    height, count = matrix.shape
    axes, width = sparse.eye_array(height), count + 2 * height
    lp = Milp(
        cost=np.concatenate([np.zeros(count), above, below]),
        lower=np.where(np.arange(width) < count, -np.inf, 0.0),
        upper=np.full(width, np.inf),
        integer=np.zeros(width, dtype=bool),
        matrix=sparse.hstack([matrix, axes, -axes], format="csr"),
        row_lower=target,
        row_upper=target,
    )
    point = solve_lp(lp).point
    weights = np.zeros(count) if point is None else point[:count]
    return np.where(np.abs(weights) > tolerances.NO_IDENTITY * np.abs(weights).max(initial=0), weights, 0.0)
