"""What a model with integer followers, products in rows or convex costs must look like to be solved exactly."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bilevel_models import tolerances
from bilevel_models.arrays import Floats, Ints
from bilevel_models.errors import ModelError
from bilevel_models.problem import LEADER, Problem
from bilevel_models.reformulation import intervals

_PROPAGATION_ROUNDS = 5


def checked(problem: Problem) -> Problem:
    """The same problem, with the leader's variable as the price of each product in a row."""
    is_leader, terms, curves = problem.column_owner == LEADER, problem.rows.products, problem.leader.curves
    is_choice = problem.integer & ~is_leader
    swap = ~is_leader[terms.price]
    price, quantity = np.where(swap, terms.quantity, terms.price), np.where(swap, terms.price, terms.quantity)
    for k in np.flatnonzero(~is_leader[price] | ~is_choice[quantity] | (problem.row_owner[terms.row] != LEADER))[:1]:
        raise ModelError(
            f"constraint {problem.row_label(terms.row[k])} holds {problem.product_label(price[k], quantity[k])}; only "
            "the leader's constraints may hold products, each of a leader's variable and a follower's integer one"
        )
    entries = curves.matrix.tocoo()
    for k in np.flatnonzero(~is_choice[entries.col])[:1]:
        raise ModelError(
            f"the cost {curves.labels[entries.row[k]]} holds {problem.column_label(entries.col[k])}; "
            "a convex cost may hold only followers' integer variables"
        )
    if len(curves) and not is_choice.any():
        # Without a variable in them, the curves are a constant.
        constant = problem.leader.constant + problem.leader.sign * float(curves.costs(curves.base).sum())
        return replace(problem, leader=replace(problem.leader, constant=constant, curves=curves[np.arange(0)]))
    if not is_choice.any():
        return problem
    problem = replace(problem, rows=replace(problem.rows, products=replace(terms, price=price, quantity=quantity)))
    _check_blocks(problem)
    curves.require_convex(*(curves.base + end for end in intervals.row_ranges(entries, *reply_ranges(problem))))
    return problem


def _check_blocks(problem: Problem) -> None:
    blocks, entries = problem.blocks, problem.rows.matrix.tocoo()
    moved = np.isin(blocks.of_row[entries.row], problem.integer_blocks) & (problem.column_owner[entries.col] == LEADER)
    for k in np.flatnonzero(moved)[:1]:
        raise ModelError(
            f"constraint {problem.row_label(entries.row[k])} of an integer follower holds the leader's "
            f"{problem.column_label(entries.col[k])}; the leader may move only the objective of an integer follower"
        )
    low, high = reply_ranges(problem)
    for column in np.flatnonzero(np.isin(blocks.of_column, problem.integer_blocks) & np.isinf(high - low))[:1]:
        raise ModelError(f"{problem.column_label(column)} belongs to an integer follower, so it needs finite bounds")


def reply_ranges(problem: Problem) -> tuple[Floats, Floats]:
    """Ranges that hold for every reply that an integer follower could give."""
    return implied_ranges(problem, np.flatnonzero(np.isin(problem.blocks.of_row, problem.integer_blocks)))


def implied_ranges(problem: Problem, rows: Ints) -> tuple[Floats, Floats]:
    """The variables' own bounds, with those that are missing filled in from these linear rows."""
    low, high, matrix = problem.lower, problem.upper, problem.rows.matrix[rows].tocoo()
    for _ in range(_PROPAGATION_ROUNDS):
        if not np.isinf(high - low)[matrix.col].any():
            break
        floor, ceiling = intervals.implied_ranges(matrix, problem.rows.lower[rows], problem.rows.upper[rows], low, high)
        low, high = np.where(np.isinf(low), floor, low), np.where(np.isinf(high), ceiling, high)
    return (
        np.where(problem.integer, np.ceil(low - tolerances.ABSOLUTE), low),
        np.where(problem.integer, np.floor(high + tolerances.ABSOLUTE), high),
    )


def one_hot_groups(problem: Problem) -> list[Ints]:
    """Disjoint sets of an integer follower's binaries, of which one of its rows makes it pick exactly one."""
    rows, (low, high) = problem.rows, reply_ranges(problem)
    free = problem.integer & (low >= 0) & (high <= 1)
    groups = []
    for row in np.flatnonzero(np.isin(problem.blocks.of_row, problem.integer_blocks) & (rows.sense == 0)):
        span = slice(*rows.matrix.indptr[row : row + 2])
        columns = rows.matrix.indices[span]
        if free[columns].all() and (rows.matrix.data[span] == rows.rhs[row]).all():
            groups.append(np.sort(columns))
            free[columns] = False
    return groups
