"""The ranges that rows imply for an integer follower's variables, and its one-hot groups (SOS1 sets of binaries)."""

from __future__ import annotations

import numpy as np

from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.core import intervals
from bilevel_models.core.problem import Problem

_PROPAGATION_ROUNDS = 5
# Bounds this many times wider than the rows allow stand for "none". Others stay, since they are free of rounding.
_LOOSE = 100
_RANGE_DIGITS = 8


def reply_ranges(problem: Problem) -> tuple[Floats, Floats]:
    """Ranges that hold for every reply that an integer follower could give."""
    return implied_ranges(problem, np.flatnonzero(np.isin(problem.blocks.of_row, problem.integer_blocks)))


def implied_ranges(problem: Problem, rows: Ints) -> tuple[Floats, Floats]:
    """The variables' own bounds, with those that are missing or far too wide taken from the linear ones of `rows`."""
    rows = rows[~np.isin(rows, problem.rows.products.row)]
    lower, upper, integer, matrix = problem.lower, problem.upper, problem.integer, problem.rows.matrix[rows].tocoo()
    low, high = lower, upper
    for _ in range(_PROPAGATION_ROUNDS):
        overtime.check()
        floor, ceiling = intervals.implied_ranges(matrix, problem.rows.lower[rows], problem.rows.upper[rows], low, high)
        if (floor <= low).all() and (ceiling >= high).all():
            break
        low, high = np.maximum(low, floor), np.minimum(high, ceiling)
    # These ranges become coefficients, so the padding of interval arithmetic must not leave a tiny one.
    size = np.maximum(np.abs(low), np.abs(high))
    size = np.where(size > tolerances.ROUNDING * np.nan_to_num(upper - lower, posinf=0), size, np.inf)
    step = np.exp2(np.frexp(size)[1] - _RANGE_DIGITS)
    low = np.where(integer, low, np.floor(low / step) * step)
    high = np.where(integer, high, np.ceil(high / step) * step)
    far = _LOOSE * np.where(integer, np.maximum.reduce([np.abs(low), np.abs(high), integer]), size)
    low = np.where(np.isinf(lower) | (lower < -far), low, lower)
    high = np.where(np.isinf(upper) | (upper > far), high, upper)
    return (
        np.where(integer, np.ceil(low - tolerances.ABSOLUTE), low),
        np.where(integer, np.floor(high + tolerances.ABSOLUTE), high),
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
