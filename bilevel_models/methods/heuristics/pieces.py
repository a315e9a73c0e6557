"""LPs over the KKT conditions, for a local search. Everything is scaled.

A *piece* is the polyhedron that is left once each pair has a side: its slack is 0, or its dual is. Every point of a
piece is bilevel feasible, and the pieces together are the whole feasible set.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats
from bilevel_models.core.milp import Milp
from bilevel_models.evaluation.face.followers import Followers
from bilevel_models.evaluation.leader import roles_of
from bilevel_models.evaluation.programs import Programs
from bilevel_models.evaluation.scorer import NoReply
from bilevel_models.reformulation.kkt.model import SingleLevelModel
from bilevel_models.solvers.controls import Controls, Status
from bilevel_models.solvers.warm import ANY_SIMPLEX, WarmLp

# A relaxation without end is searched within this distance of 0.
_FAR = 1e3
_PENALTY_GROWTH = 1.8
_PENALTY_ROUNDS = 12
# At a degenerate vertex, flips can gain nothing for a while.
_IDLE_FLIPS = 4


@dataclass(frozen=True)
class Vertex:
    """The best point of a piece."""

    value: float
    point: Floats


class Pieces:
    def __init__(self, model: SingleLevelModel, controls: Controls) -> None:
        self.model, self._kkt, self._controls = model, model.kkt, controls
        problem, self._base = model.kkt.problem, model.base.relaxed()
        self.decision = np.flatnonzero(roles_of(problem).decision)
        self.integers = np.flatnonzero(problem.integer)
        self._followers = None if problem.costs.by_own.nnz else Followers(problem, model.kkt.units, Programs("highs"))
        self.has_linear_followers = self._followers is not None
        self._is_live = model.live_pairs
        self._relaxed = WarmLp(self._base, controls, tolerances.MILP, presolve="on", simplex_strategy=ANY_SIMPLEX)
        self._piece = WarmLp(self._base, controls, presolve="on", simplex_strategy=ANY_SIMPLEX)
        self._region = self._base
        self.solved = 0
        # The relaxation's value, once it is known.
        self.bound = -np.inf

    def root(self) -> Floats | None:
        """The relaxation's optimum, within a box if it has none."""
        outcome = self._relaxed.solve()
        if outcome.status is Status.OPTIMAL:
            self.bound = outcome.bound - tolerances.LP_BOUND_MARGIN * (1 + abs(outcome.bound))
        if outcome.status is not Status.UNBOUNDED:
            return outcome.point
        base = self._base
        self._region = replace(
            base,
            lower=np.where(np.isinf(base.lower), np.minimum(base.upper, 0) - _FAR, base.lower),
            upper=np.where(np.isinf(base.upper), np.maximum(base.lower, 0) + _FAR, base.upper),
        )
        return self._penalised(self._region, base.cost)

    def rounded(self, point: Floats, up_from: Floats | float) -> Floats:
        """The integers, rounded up from these fractions on; and NaN for the problem's other columns."""
        held = np.full(self._kkt.problem.width, np.nan)
        held[self.integers] = np.floor(np.round(point[self.integers], 6) + 1 - np.maximum(up_from, tolerances.NEAR_TIE))
        return held

    def penalty_descent(self, point: Floats, penalty: float, weights: Floats | float, held: Floats) -> Vertex | None:
        """Add `penalty * weights @ (slack * dual)` to the cost, linearised at the last point and ever dearer.

        A descent follows. Until then each column keeps its value in `held`, unless that is NaN.
        """
        kkt, given = self._kkt, np.flatnonzero(~np.isnan(held))
        values = np.clip(held[given], self._region.lower[given], self._region.upper[given])
        region = self._region.with_fixed(given, values)
        for _ in range(_PENALTY_ROUNDS if self._followers else 3 * _PENALTY_ROUNDS):
            slack, dual = self.sides(point)
            cost = self._base.cost.copy()
            cost[: kkt.problem.width] += penalty * (weights * dual) @ kkt.conditions.matrix
            cost[kkt.duals] += penalty * weights * slack
            if (found := self._penalised(region, cost)) is None:
                return None
            point, penalty = found, penalty * _PENALTY_GROWTH
            if self._is_complementary(point):
                return self.descent_from(point)
        return self.descent_from_reply(point)

    def descent_from(self, point: Floats) -> Vertex | None:
        """From the piece of a point that is complementary."""
        return self._descent(point, np.less_equal(*self.sides(point)))

    def descent_from_reply(self, point: Floats) -> Vertex | None:
        """From the piece in which the followers' reply to this point's decision lies."""
        tight = self._piece_of_reply(point)
        return None if tight is None else self._descent(point, tight)

    def _descent(self, point: Floats, tight: Bools) -> Vertex | None:
        """Flip sides for as long as that gains. The integers stay as they are in the point."""
        free, best, idle = self._base.with_fixed(self.integers, np.round(point[self.integers])), None, 0
        self._piece.forget_basis()
        while idle < _IDLE_FLIPS:
            lp = self.model.settled(free, self._is_live & tight, self._is_live & ~tight)
            self._piece.set_bounds(lp.lower, np.maximum(lp.lower, lp.upper))
            self._piece.set_rows(lp.row_lower, np.maximum(lp.row_lower, lp.row_upper))
            outcome, self.solved = self._piece.solve(), self.solved + 1
            if outcome.point is None:
                break
            idle += 1
            if best is None or outcome.bound < best.value - tolerances.STALLED * abs(best.value) - tolerances.LP:
                best, idle = Vertex(outcome.bound, outcome.point), 0
            if not (flips := self._gainful_flips(outcome.point, tight)).any():
                break
            tight = tight ^ flips
        return best

    def _gainful_flips(self, point: Floats, tight: Bools) -> Bools:
        """The pairs with both sides at 0 whose closed side has a reduced cost in its favour."""
        conditions, reduced = self._kkt.conditions, self._piece.reduced_costs
        of_slack = conditions.side * np.append(self._piece.duals[conditions.rows], reduced[conditions.columns])
        is_corner = self._is_live & (np.maximum(*self.sides(point)) <= tolerances.MILP)
        return is_corner & (np.where(tight, of_slack, reduced[self._kkt.duals]) < -tolerances.MILP)

    def _piece_of_reply(self, point: Floats) -> Bools | None:
        """For quadratic followers it is only a guess."""
        if self._followers is None:
            return np.less_equal(*self.sides(point))
        problem, conditions = self._kkt.problem, self._kkt.conditions
        decision = np.zeros(problem.width)
        decision[self.decision] = point[self.decision]
        try:
            reply, face = self._followers.face(decision, tolerances.MILP, None)
        except NoReply:
            return None
        is_held = np.zeros(len(problem.row_owner), dtype=bool)
        is_held[problem.blocks.of_row >= 0] = face.row_lower == face.row_upper
        is_priced = np.append(is_held[conditions.rows], (face.lower == face.upper)[conditions.columns])
        return is_priced & (conditions.slack(reply) <= tolerances.MILP)

    def _penalised(self, region: Milp, cost: Floats) -> Floats | None:
        self.solved += 1
        self._relaxed.set_cost(cost)
        return self._relaxed.within(region.lower, region.upper).point

    def sides(self, point: Floats) -> tuple[Floats, Floats]:
        slack, dual = self._kkt.conditions.slack(point), point[self._kkt.duals]
        return np.maximum(slack, 0) * self._is_live, np.maximum(dual, 0) * self._is_live

    def _is_complementary(self, point: Floats) -> bool:
        return bool(np.minimum(*self.sides(point)).max(initial=0) <= tolerances.MILP)
