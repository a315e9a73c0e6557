"""Columns that stand for the squares and products left in the leader's objective and rows. Everything is scaled."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.common.errors import NumericalError
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import Products, stack_matrices, widened
from bilevel_models.reformulation.kkt.conditioning import unreliable_products
from bilevel_models.reformulation.kkt.leader_products import OBJECTIVE, LeaderProducts, leader_products, place_label
from bilevel_models.reformulation.kkt.proven_bounds import ProvenBounds
from bilevel_models.reformulation.kkt.remainder import Factors
from bilevel_models.reformulation.kkt.system import Kkt
from bilevel_models.solvers.controls import Status
from bilevel_models.solvers.lp import solve_lp

_FIRST_TANGENTS = (-16.0, -4.0, -1.0, 1.0, 4.0, 16.0)
_FARTHEST_TANGENT = 1e7
_ROOT_ROUNDS = 20


def _no_columns() -> Ints:
    return np.zeros(0, dtype=int)


@dataclass(frozen=True)
class Nonlinear:
    """Each of `squares` lies above tangents to the square of its root. The `products` need a global solver."""

    roots: Ints = field(default_factory=_no_columns)
    squares: Ints = field(default_factory=_no_columns)
    products: Ints = field(default_factory=lambda: np.zeros((0, 3), dtype=int))
    # The user's words for each product that is left, by how it is treated.
    treated: dict[str, list[str]] = field(default_factory=dict)
    column_labels: list[str] = field(default_factory=list)
    row_labels: list[str] = field(default_factory=list)
    unproven: list[str] = field(default_factory=list)
    column_unit: Floats = field(default_factory=lambda: np.zeros(0))
    # Whether any stands in a row, so that a point of the MILP need not be feasible.
    in_rows: bool = False
    # Where the first nonconvex product stands, or else the first square.
    place: str = ""

    def __bool__(self) -> bool:
        return bool(len(self.squares) or len(self.products))

    def lifted(self, point: Floats) -> Floats:
        """The same point, with the true value of each square and product."""
        point, (product, first, second) = point.copy(), self.products.T
        point[self.squares], point[product] = point[self.roots] ** 2, point[first] * point[second]
        return point

    def shortfall(self, point: Floats) -> Floats:
        return point[self.roots] ** 2 - point[self.squares]

    def with_tangents(self, milp: Milp, at: Floats | float, chosen: Bools | slice = slice(None)) -> Milp:
        roots, squares = self.roots[chosen], self.squares[chosen]
        at = np.broadcast_to(at, self.roots.shape)[chosen]
        at = np.where(np.abs(at) < tolerances.SMALLEST_COEFFICIENT, 0.0, at)
        places = (np.tile(np.arange(len(at)), 2), np.append(squares, roots))
        matrix = sparse.csr_array((np.append(np.ones(len(at)), -2 * at), places), shape=(len(at), milp.width))
        return milp.with_rows(matrix, -(at**2), np.inf)

    def tamed(self, milp: Milp) -> Milp:
        """With tangents so far out that the LP relaxation is unbounded only along a ray that moves no square."""
        reach = max(_FIRST_TANGENTS)
        while len(self.roots) and (outcome := solve_lp(milp)).status is Status.UNBOUNDED and outcome.point is not None:
            if solve_lp(milp.with_fixed(self.roots, outcome.point[self.roots])).status is Status.UNBOUNDED:
                break
            if (reach := 4 * reach) > _FARTHEST_TANGENT:
                raise NumericalError("the leader's quadratic terms are too small, next to its others, to bound them")
            milp = self.with_tangents(self.with_tangents(milp, reach), -reach)
        return milp

    def root_tangents(self, milp: Milp) -> list[tuple[Floats, Bools]]:
        """Where to add tangents, and to which squares, so that the LP relaxation comes close to the quadratic one."""
        found, milp = [], self.tamed(milp)
        for _ in range(_ROOT_ROUNDS * bool(len(self.roots))):
            outcome = solve_lp(milp)
            if outcome.status is not Status.OPTIMAL or outcome.point is None:
                break
            short = self.shortfall(outcome.point) > tolerances.POSITIVE * (1 + abs(outcome.bound)) / len(self.roots)
            if not short.any():
                break
            found.append((outcome.point[self.roots], short))
            milp = self.with_tangents(milp, *found[-1])
        return found


def with_leader_products(kkt: Kkt, box: ProvenBounds, base: Milp) -> tuple[Milp, Nonlinear]:
    """Cancel what can be cancelled of the leader's products, give the rest columns, and add the rows that hold any."""
    if not kkt.products.nnz and not len(kkt.rows_with_products):
        return base, Nonlinear()
    factors = Factors(kkt, box, base)
    left = leader_products(kkt, factors)
    terms = Products.stack([left.switched, left.nonconvex], np.zeros(2, dtype=int))
    kinds = np.column_stack([np.arange(len(terms)) >= len(left.switched), terms.price, terms.quantity])
    distinct, of_term = np.unique(kinds, axis=0, return_inverse=True)
    (is_global, first, second), count = distinct.T, left.roots.shape[0]
    roots, squares, columns = np.split(base.width + np.arange(2 * count + len(distinct)), [count, 2 * count])
    products = np.column_stack([columns, first, second])

    milp = base.with_columns(count).with_columns(count, lower=0.0).with_columns(len(distinct))
    axes, rows = sparse.eye_array(milp.width, format="csr"), kkt.product_rows
    own = stack_matrices([sparse.csr_array(base.cost[None]), rows.matrix], milp.width)
    whole = own + widened(left.linear, milp.width)
    # Where the two cancel, what is left is rounding noise.
    whole = whole.multiply(abs(whole) > tolerances.SAME_PATTERN * abs(own)) + left.squares @ axes[squares]
    whole = (whole + sparse.csr_array((terms.factor, (terms.row, columns[of_term])), whole.shape)).tocsr()
    for_solver = products[is_global > 0]
    if (left.nonconvex.row != OBJECTIVE).any():  # each round of tangents would repeat the global solve
        for_solver = np.vstack([for_solver, np.column_stack([squares, roots, roots])])
    milp = replace(milp, cost=whole[[OBJECTIVE]].toarray()[0], products=for_solver)
    milp = _with_envelopes(milp.with_rows(axes[roots] - widened(left.roots, milp.width), 0, 0), factors, products)
    nonlinear = Nonlinear(roots, squares, milp.products, _treated(kkt, left))
    for at in _FIRST_TANGENTS:
        milp = nonlinear.with_tangents(milp, at)
    labels = [f"{name}[{k}]" for name in ("root", "square") for k in range(count)]
    labels += [f"product.{kkt.product_label(*pair)}" for pair in zip(first, second, strict=True)]
    row_labels = [f"product_row[{k}]" for k in range(milp.height - base.height)]
    places = np.append(left.nonconvex.row, left.squares.nonzero()[0])
    return milp.with_rows(whole[1:], rows.lower, rows.upper), replace(
        nonlinear,
        column_labels=labels,
        row_labels=row_labels + [f"lifted.{kkt.problem.row_label(row)}" for row in kkt.rows_with_products.tolist()],
        unproven=unreliable_products(kkt, terms, factors.reach(terms.price), factors.reach(terms.quantity)),
        column_unit=np.append(np.ones(2 * count), kkt.column_unit[first] * kkt.column_unit[second]),
        in_rows=bool((places != OBJECTIVE).any()),
        place=place_label(kkt, places[0]) if len(places) else "",
    )


def plane(width: int, products: Ints, at_first: Floats, at_second: Floats) -> tuple[sparse.csr_array, Floats]:
    """Rows that equal the constant where each product lies on its tangent plane at these factors."""
    count = len(products)
    values, rows = np.concatenate([np.ones(count), -at_second, -at_first]), np.tile(np.arange(count), 3)
    return sparse.csr_array((values, (rows, products.T.ravel())), shape=(count, width)), -at_first * at_second


def _with_envelopes(milp: Milp, factors: Factors, products: Ints) -> Milp:
    """McCormick's four planes, which are exact wherever a factor is at an end of its range."""
    low, high = np.where(factors.is_binary, 0.0, factors.low), np.where(factors.is_binary, 1.0, factors.high)
    # No end of a range may be a tiny coefficient: the padding of interval arithmetic goes, and the rest rounds outward.
    tiny = tolerances.SMALLEST_M
    low = np.where(np.abs(low) < tiny, np.where(low < -tolerances.ZERO, -tiny, 0.0), low)
    high = np.where(np.abs(high) < tiny, np.where(high > tolerances.ZERO, tiny, 0.0), high)
    low, high = np.where(low < -tolerances.LARGEST_M, -np.inf, low), np.where(high > tolerances.LARGEST_M, np.inf, high)
    lower, upper, used = milp.lower.copy(), milp.upper.copy(), products[:, 1:].ravel()
    lower[used], upper[used] = np.maximum(lower[used], low[used]), np.minimum(upper[used], high[used])
    milp = replace(milp, lower=lower, upper=upper)
    for sign, one, other in ((1, low, low), (1, high, high), (-1, low, high), (-1, high, low)):
        bounded = products[np.isfinite(one[products[:, 1]]) & np.isfinite(other[products[:, 2]])]
        matrix, constant = plane(milp.width, bounded, one[bounded[:, 1]], other[bounded[:, 2]])
        milp = milp.with_rows(sign * matrix, sign * constant, np.inf)
    return milp


def _treated(kkt: Kkt, left: LeaderProducts) -> dict[str, list[str]]:
    parts = {
        "binary factor": (left.switched.price, left.switched.quantity),
        "convex": sparse.triu(left.roots.T @ left.roots).tocoo().coords,
        "global": (left.nonconvex.price, left.nonconvex.quantity),
    }
    return {
        name: [kkt.product_label(*pair) for pair in dict.fromkeys(zip(*pairs, strict=True))]
        for name, pairs in parts.items()
        if len(pairs[0])
    }
