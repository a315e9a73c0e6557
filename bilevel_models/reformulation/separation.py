"""Calls a user's separators on points of the MILP, and keeps the rows that those points break."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.core.problem import Rows
from bilevel_models.core.scaling import scaled_rows
from bilevel_models.reformulation.kkt.model import SingleLevelModel
from bilevel_models.solvers.controls import Status
from bilevel_models.solvers.lp import solve_lp

_MOST_ROUNDS = 50
# The rounds end after this many in a row that leave the bound where it is.
_IDLE_ROUNDS = 5


def broken_rows(separators: Sequence[Callable[[Floats], Rows]], unit: Floats, scaled: Floats, tolerance: float) -> Rows:
    """Scaled, with a largest coefficient of about 1. `unit` is that of the first columns of the point."""
    scaled = scaled[: len(unit)]
    rows = Rows.stack([separate(scaled * unit) for separate in separators], len(unit))
    largest = abs(rows.matrix).multiply(unit).max(axis=1).toarray() if rows.matrix.nnz else np.zeros(len(rows.rhs))
    rows = scaled_rows(rows, np.exp2(np.round(np.log2(np.where(largest > 0, largest, 1)))), unit)
    activity = rows.matrix @ scaled
    return rows[
        np.flatnonzero(np.maximum(rows.lower - activity, activity - rows.upper) > max(tolerance, tolerances.MILP))
    ]


def with_root_cuts(
    model: SingleLevelModel,
    separators: Sequence[Callable[[Floats], Rows]],
    pool: list[Rows],
    must_stop: Callable[[], bool],
) -> SingleLevelModel:
    """Rounds of cuts on the LP relaxation. `pool` has those of earlier builds, and gains the new ones."""
    unit, height, bounds = model.column_unit[: model.base.width], model.milp.height, [-np.inf] * _IDLE_ROUNDS
    model = model.with_cuts(Rows.stack(pool, len(unit)))
    while len(pool) < _MOST_ROUNDS and not must_stop():
        outcome = solve_lp(model.nonlinear.tamed(model.milp))
        if outcome.status is not Status.OPTIMAL or outcome.point is None:
            break
        if outcome.bound <= bounds[-_IDLE_ROUNDS] + tolerances.same_value(outcome.bound):
            break
        if not len((cuts := broken_rows(separators, unit, outcome.point, tolerances.POSITIVE)).rhs):
            break
        bounds.append(outcome.bound)
        pool.append(cuts)
        model = model.with_cuts(cuts)
    return replace(model, root_cuts=model.milp.height - height)
