"""Collects what is left of the products in the leader's objective and rows. Everything is scaled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Bools, first_true
from bilevel_models.core.problem import Products, stack_matrices
from bilevel_models.core.scaling import scaled_matrix
from bilevel_models.reformulation.kkt.remainder import (
    Factors,
    Remainder,
    Wanted,
    lacks_bounds,
    least_remainder,
    sorted_products,
)
from bilevel_models.reformulation.kkt.system import Kkt, follower_shares

OBJECTIVE = 0


@dataclass(frozen=True)
class LeaderProducts:
    """By place: first the objective, and then `kkt.product_rows`. `squares` weighs the square of each of `roots`."""

    linear: sparse.csr_array
    roots: sparse.csr_array
    squares: sparse.csr_array
    switched: Products
    nonconvex: Products


def place_label(kkt: Kkt, place: int) -> str:
    if place == OBJECTIVE:
        return "the leader's objective"
    if _is_definition(kkt)[place - 1]:
        return "the followers' optimality conditions"
    return f"constraint {kkt.problem.row_label(kkt.rows_with_products[place - 1])}"


def _is_definition(kkt: Kkt) -> Bools:
    constraints = kkt.problem.constraints
    defined = [constraints[name].positions for name in kkt.problem.definitions if name in constraints]
    return np.isin(kkt.rows_with_products, np.concatenate([[], *defined]))


def leader_products(kkt: Kkt, factors: Factors) -> LeaderProducts:
    rows, width, is_definition = kkt.product_rows, kkt.milp.width, _is_definition(kkt)
    switched, nonconvex = (
        [terms] for terms in _as_defined(kkt, factors, rows.products[is_definition[rows.products.row]])
    )
    linear, roots, places, weights = [Products()], list[sparse.csr_array](), list[int](), list[float]()

    def take(place: int, left: Remainder, weight: float) -> None:
        held = np.flatnonzero(left.linear)
        linear.append(Products(np.full(len(held), place), held, held, weight * left.linear[held]))
        roots.append(left.roots)
        places.extend([place] * left.roots.shape[0])
        weights.extend([weight] * left.roots.shape[0])
        for found, part in ((switched, left.switched), (nonconvex, left.nonconvex)):
            found.append(Products(np.full(part.nnz, place), part.row, part.col, weight * part.data))

    if kkt.products.nnz:
        take(OBJECTIVE, least_remainder(kkt, factors, Wanted(kkt.products, place_label(kkt, OBJECTIVE))), 1.0)
    # Rows such as those of a CVaR hold the same products many times.
    known: dict[bytes, Remainder] = {}
    for row in np.flatnonzero(~is_definition).tolist():
        overtime.check()
        terms, is_equality = rows.products[rows.products.row == row], rows.sense[row] == 0
        weight = np.exp2(np.round(np.log2(np.abs(terms.factor).max()))) * (-1 if rows.sense[row] > 0 else 1)
        pairs, values = kkt.factors(terms.price, terms.quantity), terms.factor / weight
        if (key := np.concatenate([*pairs, values, [is_equality]]).tobytes()) not in known:
            products = sparse.csr_array((values, pairs), (width, width))
            known[key] = _of_row(kkt, factors, Wanted(products, place_label(kkt, row + 1), is_equality))
        take(row + 1, known[key], weight)

    def joined(parts: list[Products]) -> Products:
        return Products.stack(parts, np.zeros(len(parts), dtype=int))

    height, entries = len(rows.rhs) + 1, joined(linear)
    return LeaderProducts(
        sparse.csr_array((entries.factor, (entries.row, entries.price)), (height, width)),
        stack_matrices(roots, width),
        sparse.csr_array((weights, (places, range(len(places)))), (height, len(places)), dtype=float),
        joined(switched),
        joined(nonconvex),
    )


def _of_row(kkt: Kkt, factors: Factors, wanted: Wanted) -> Remainder:
    """Rows can be many, so the two commonest kinds take no LP: sums of bills, and those that are easy as they stand."""
    problem, products, linear = kkt.problem, wanted.products, np.zeros(kkt.milp.width)
    own = products[: problem.width, : problem.width]
    if own.nnz == products.nnz:
        shares = follower_shares(problem, scaled_matrix(own, 1 / kkt.units.column, 1 / kkt.units.column))
        if shares is not None:
            linear[: kkt.milp.width - len(kkt.binaries)] = np.concatenate(kkt.bills(shares))
            products = sparse.csr_array(products.shape)
    stated = sorted_products(linear, products, factors, wanted.is_equality)
    return least_remainder(kkt, factors, wanted) if stated.nonconvex.nnz else stated


def _as_defined(kkt: Kkt, factors: Factors, terms: Products) -> tuple[Products, Products]:
    """Those with a binary factor, and the others. One bounded factor must do, since users cannot bound a dual."""
    terms = Products(terms.row + 1, *kkt.factors(terms.price, terms.quantity), terms.factor)
    both = terms.partials
    factors.narrow(both.price)
    is_loose = factors.reach(both.price) > tolerances.LARGEST_M
    is_hopeless = is_loose & (factors.reach(both.quantity) > tolerances.LARGEST_M)
    if (k := first_true(is_hopeless & (both.price < kkt.problem.width))) is not None:
        raise lacks_bounds(kkt, both.price[k], both.quantity[k], place_label(kkt, both.row[k]), both.price[k])
    has_binary = factors.is_binary[terms.price] | factors.is_binary[terms.quantity]
    is_switched = has_binary & ~is_loose[: len(terms)] & ~is_loose[len(terms) :]
    return terms[is_switched], terms[~is_switched]
