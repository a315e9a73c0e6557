"""Puts numbers in place of some of the leader's variables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models import tolerances
from bilevel_models.arrays import Bools, Floats
from bilevel_models.problem import Objective, Problem, Rows


def holding(problem: Problem, held: Bools, point: Floats, tie_tolerance: float) -> Problem:
    """The held columns stay, empty and fixed at 0. Rows of those columns alone become true."""
    values, others = np.where(held, point, 0.0), sparse.diags_array(1.0 * ~held)
    rows = problem.rows
    matrix = rows.at(point)
    rhs = _net(rows.rhs - matrix @ values, np.abs(rows.rhs) + abs(matrix) @ np.abs(values), tolerances.SAME_PATTERN)
    matrix = (matrix @ others).tocsr()

    def reduced(objective: Objective, tolerance: float) -> Objective:
        both = objective.products + objective.products.T
        linear = _net(
            objective.linear + both @ values, np.abs(objective.linear) + abs(both) @ np.abs(values), tolerance
        )
        constant = objective.constant + objective.linear @ values + values @ (objective.products @ values)
        return replace(
            objective, constant=constant, linear=linear * ~held, products=(others @ objective.products @ others).tocsr()
        )

    return replace(
        problem,
        lower=np.where(held, 0.0, problem.lower),
        upper=np.where(held, 0.0, problem.upper),
        rows=Rows(matrix, rows.sense, np.where(np.diff(matrix.indptr) > 0, rhs, 0.0)),
        leader=reduced(problem.leader, tolerances.SAME_PATTERN),
        followers={
            name: reduced(own, max(tie_tolerance, tolerances.SAME_PATTERN)) for name, own in problem.followers.items()
        },
    )


def _net(total: Floats, gross: Floats, tolerance: float) -> Floats:
    return np.where(np.abs(total) > tolerance * gross, total, 0.0)
