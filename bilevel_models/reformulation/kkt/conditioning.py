"""Spots numbers that no scaling brings within what floating-point solvers can be trusted with."""

from __future__ import annotations

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats, first_true
from bilevel_models.core.convexity import least_curvature
from bilevel_models.core.problem import Products
from bilevel_models.reformulation.kkt.leader_products import OBJECTIVE, place_label
from bilevel_models.reformulation.kkt.proven_bounds import ProvenBounds
from bilevel_models.reformulation.kkt.system import Kkt


def unreliable_numbers(kkt: Kkt, box: ProvenBounds) -> list[str]:
    return [*_in_rows(kkt, box), *_in_follower_costs(kkt, box), *_in_curvature(kkt)][:1]


def faint_costs(cost: Floats, box: ProvenBounds) -> Floats:
    """How far each term of the MILP's objective that is too small for a solver to see can move that objective."""
    size = np.abs(cost)
    return size * np.where((size > 0) & (size < tolerances.SMALLEST_COEFFICIENT), _reach(box), 0.0)


def unreliable_costs(kkt: Kkt, cost: Floats, faint: Floats, value: float) -> list[str]:
    """Faint costs matter only if together they can move the objective by a noticeable share."""
    if faint.sum() <= tolerances.RELATIVE * abs(value):
        return []
    column = int(np.argmax(faint))
    return [_unreliable(f"{kkt.column_label(column)} in the leader's objective", cost[column])]


def unreliable_products(kkt: Kkt, terms: Products, first_reach: Floats, second_reach: Floats) -> list[str]:
    """Two wide factors make up for a weight that is too small for a solver to see."""
    size, reach = (
        np.abs(terms.factor),
        np.minimum(first_reach, tolerances.INFINITY) * np.minimum(second_reach, tolerances.INFINITY),
    )
    is_faint = (size < tolerances.SMALLEST_COEFFICIENT) & (size * reach > tolerances.POSITIVE)
    return [
        _unreliable(
            f"{kkt.product_label(terms.price[k], terms.quantity[k])} in {place_label(kkt, terms.row[k])}", size[k]
        )
        for k in np.flatnonzero(is_faint | ((size > tolerances.LARGEST_COEFFICIENT) & (terms.row != OBJECTIVE)))[:1]
    ]


def _in_rows(kkt: Kkt, box: ProvenBounds) -> list[str]:
    """A tiny coefficient does no harm where the proven range of its column keeps the whole term within tolerance."""
    entries, problem = kkt.milp.matrix.tocoo(), kkt.problem
    size = np.abs(entries.data)
    tiny = (size < tolerances.SMALLEST_COEFFICIENT) & (size * _reach(box)[entries.col] > tolerances.LP)
    if (k := first_true(tiny | (size > tolerances.LARGEST_COEFFICIENT))) is not None:
        row, column, height = entries.row[k], entries.col[k], len(problem.row_owner)
        if row < height:
            return [_unreliable(f"{problem.column_label(column)} in {problem.row_label(row)}", size[k])]
        own = kkt.follower_columns[row - height]
        if column < problem.width:
            return [_unreliable(f"{problem.product_label(column, own)} in a follower's objective", size[k])]
        return [
            _unreliable(f"{problem.column_label(own)} in {kkt.conditions.labels()[column - problem.width]}", size[k])
        ]
    return []


def _in_follower_costs(kkt: Kkt, box: ProvenBounds) -> list[str]:
    """However small, a follower's cost can decide a tie, unless it is rounding noise or its variable cannot move."""
    size, width = np.abs(kkt.costs.fixed), kkt.problem.width
    blocks = kkt.problem.blocks
    largest = np.append(kkt.costs.largest_by_block(blocks), 0.0)[blocks.of_column]
    tiny = (size < tolerances.SMALLEST_COEFFICIENT) & (size > tolerances.NOISE * largest)
    movable = box.high[:width] - box.low[:width] > tolerances.ZERO
    return [
        _unreliable(f"{kkt.problem.column_label(column)} in a follower's objective", size[column])
        for column in np.flatnonzero((tiny | (size > tolerances.LARGEST_COEFFICIENT)) & movable)[:1]
    ]


def _in_curvature(kkt: Kkt) -> list[str]:
    problem = kkt.problem
    form = (problem.leader.products + problem.leader.products.T).tocsr()
    levels = (
        ("a follower's", least_curvature(problem.costs.by_own), tolerances.FLATTEST_FOLLOWER),
        ("the leader's", least_curvature(form), tolerances.FLATTEST_LEADER),
    )
    return [
        f"the part of {owner} objective that holds {problem.column_label(column)} curves only {shares[column]:.0e} "
        "times as much in one direction as in others, beyond what solvers treat reliably"
        for owner, shares, least in levels
        for column in np.flatnonzero(shares < least)[:1]
    ]


def _reach(box: ProvenBounds) -> Floats:
    return np.maximum(np.abs(box.low), np.abs(box.high))


def _unreliable(place: str, size: float) -> str:
    return f"the coefficient of {place} is {abs(size):.0e} even after scaling, beyond what solvers treat reliably"
