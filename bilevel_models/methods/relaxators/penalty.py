"""The two concave functions of the prices whose difference bounds a tariff's value. Everything is scaled.

Let `paid(p, x)` be a weighted sum of the blocks' costs, and `least(p)` its least value: their *value function*. At a
best reply the two are equal, and the leader's cost is `rest(x) - share * least(p)`. So for any penalty it is at least
`penalised(p) - (share + penalty) * least(p)`, where `penalised(p)` is the least `rest(x) + penalty * paid(p, x)` over
the high-point relaxation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bilevel_models.common.arrays import Floats
from bilevel_models.core.problem import LEADER, NO_BLOCK, Problem
from bilevel_models.evaluation.leader import columns_in
from bilevel_models.reformulation.kkt.system import Kkt, follower_shares
from bilevel_models.solvers.controls import Controls
from bilevel_models.solvers.warm import ANY_SIMPLEX, WarmLp


class NoOptimum(Exception):
    """An LP had none, or ran out of time."""


class Tangent(NamedTuple):
    value: float
    slopes: Floats


def block_weights(problem: Problem) -> Floats | None:
    """What the leader gains by each unit of a block's cost. None unless it only sets prices, and loses by no block."""
    is_moved = columns_in(problem.rows.matrix[problem.blocks.of_row != NO_BLOCK])[problem.column_owner == LEADER].any()
    is_linear = problem.has_plain_replies and not len(problem.rows.products)
    shares = follower_shares(problem) if is_linear and not is_moved else None
    return None if shares is None or (problem.leader.sign * shares > 0).any() else np.abs(shares)


class ExactPenalty:
    def __init__(self, kkt: Kkt, controls: Controls) -> None:
        problem, units, weights = kkt.problem, kkt.units, block_weights(kkt.problem)
        assert weights is not None
        self.prices = np.flatnonzero(columns_in(problem.costs.by_leader))
        self.share = float(weights.any())
        weights = weights * units.block / units.objective if self.share else np.ones(len(weights))
        weights = np.append(weights, 0)[problem.blocks.of_column]
        self._fixed = weights * kkt.costs.fixed
        self._quantities = (sparse.diags_array(weights) @ kkt.costs.by_leader[:, self.prices]).tocsr()

        columns = np.arange(problem.width)
        high_point = kkt.milp.part(np.arange(len(problem.row_owner)), columns)
        self.price_cost = high_point.cost[self.prices]
        self._rest = np.where(np.isin(columns, self.prices), 0, high_point.cost)
        followers = high_point.part(np.flatnonzero(problem.blocks.of_row != NO_BLOCK), columns)
        self._followers, self._high_point = (
            WarmLp(lp, controls, presolve="on", simplex_strategy=ANY_SIMPLEX) for lp in (followers, high_point)
        )
        self._known: dict[tuple[bytes, float | None], Tangent] = {}

    def least(self, prices: Floats) -> Tangent:
        if (key := (prices.round(12).tobytes(), None)) not in self._known:
            cost = self._fixed + self._quantities @ prices
            reply = _optimum(self._followers, cost)
            self._known[key] = Tangent(cost @ reply, reply @ self._quantities)
        return self._known[key]

    def penalised(self, prices: Floats, penalty: float) -> Tangent:
        if (key := (prices.round(12).tobytes(), penalty)) not in self._known:
            reply = _optimum(self._high_point, self._rest + penalty * (self._fixed + self._quantities @ prices))
            self._known[key] = Tangent(self._high_point.value, penalty * (reply @ self._quantities))
        return self._known[key]


def _optimum(lp: WarmLp, cost: Floats) -> Floats:
    lp.set_cost(cost)
    if (point := lp.solve().point) is None:
        raise NoOptimum
    return point
