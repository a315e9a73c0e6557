"""Finds a block's best reply. No bound rests on its being the best: any feasible reply gives a valid disjunction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats
from bilevel_models.core.milp import Milp, common_step
from bilevel_models.methods.branch_and_cut.block import Block
from bilevel_models.methods.branch_and_cut.region import unlimited
from bilevel_models.search.tree import Box, BranchAndBound, Dive
from bilevel_models.solvers.controls import Controls, Outcome, Status
from bilevel_models.solvers.lp import solve_lp
from bilevel_models.solvers.warm import WarmLp

# A MILP solver takes about as long to start as this many warm LPs.
_OWN_NODES = 300
_REPLIES_KEPT = 200


class Oracle:
    def __init__(self, block: Block, solve_milp: Callable[[Milp], Outcome], controls: Controls) -> None:
        self._block = block
        self._solve_milp = solve_milp
        self._lp = WarmLp(unlimited(block.problem(block.fixed_cost, block.level)), controls)
        self._known: dict[bytes, Outcome] = {}
        # The latest replies, and their left sides.
        self._replies, self._supplied = np.zeros((0, len(block.columns))), np.zeros((0, len(block.rows)))
        paid = block.fixed_cost != 0
        is_whole = block.integer[paid].all() and not len(block.prices)
        self._least_gain = max(0.999 * common_step(block.fixed_cost[paid]) if is_whole else 0.0, tolerances.LP)

    def best_reply(self, point: Floats) -> Outcome:
        """UNBOUNDED comes with a ray along which the cost falls, whatever the right-hand sides."""
        cost, needs = self._block.cost_at(point), self._block.needs_at(point)
        key = cost.tobytes() + needs.tobytes()
        if key not in self._known:
            self._known[key] = outcome = self._solve(cost, needs)
            if outcome.status is Status.OPTIMAL and outcome.point is not None:
                self._replies = np.vstack([self._replies[1 - _REPLIES_KEPT :], outcome.point])
                self._supplied = np.vstack([self._supplied[1 - _REPLIES_KEPT :], self._block.own @ outcome.point])
        return self._known[key]

    def basis(self, point: Floats, reply: Floats) -> tuple[Floats, Bools, Bools] | None:
        """With the integers of `reply`: the best reply to `point`, its basic columns and its basic rows."""
        self._pose(self._block.cost_at(point), self._block.needs_at(point))
        if (best := self._completed(reply)) is None:
            return None
        columns, rows = self._lp.basic()
        return best, columns, rows

    def _pose(self, cost: Floats, needs: Floats) -> None:
        self._lp.set_cost(cost)
        self._lp.set_rows(needs, np.full(len(needs), np.inf))

    def _solve(self, cost: Floats, needs: Floats) -> Outcome:
        block = self._block
        self._pose(cost, needs)
        outcome = self._search(self._best_known(cost, needs))
        if outcome.status is Status.UNBOUNDED and (ray := self._ray(cost)) is not None:
            return replace(outcome, point=ray)
        if outcome.status in (Status.UNBOUNDED, Status.FAILED):
            outcome = self._solve_milp(block.problem(cost, needs))
        if outcome.status is not Status.OPTIMAL or outcome.point is None:
            return Outcome(outcome.status)
        reply = np.round(outcome.point) + 0.0 if block.integer.all() else self._completed(outcome.point)
        if reply is None or not block.allows(reply, needs):
            return Outcome(Status.FAILED)
        return Outcome(Status.OPTIMAL, reply)

    def _best_known(self, cost: Floats, needs: Floats) -> Outcome:
        feasible = self._replies[(self._supplied >= needs - tolerances.LP).all(axis=1)]
        if not len(feasible):
            return Outcome(Status.INFEASIBLE, bound=np.inf)
        reply = feasible[(feasible @ cost).argmin()]
        return Outcome(Status.OPTIMAL, reply, float(reply @ cost))

    def _search(self, best: Outcome) -> Outcome:
        """Depth-first branch and bound from this incumbent, which gives up early."""
        integer = self._block.integer
        trouble: Outcome | None = None

        def expand(node: Box) -> list[Box]:
            nonlocal best, trouble
            outcome = self._lp.within(node.lower, node.upper)
            if outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE):
                trouble = outcome
            if (point := outcome.point) is None or prunes(outcome.bound):
                return []
            fraction = np.abs(point - np.rint(point)) * integer
            column = int(fraction.argmax())
            if fraction[column] <= tolerances.ZERO:
                best = outcome
                return []
            raised, lowered = node.lower.copy(), node.upper.copy()
            raised[column], lowered[column] = np.ceil(point[column]), np.floor(point[column])
            children = [Box(outcome.bound, node.lower, lowered), Box(outcome.bound, raised, node.upper)]
            return children if point[column] % 1 < 0.5 else children[::-1]

        def prunes(bound: float) -> bool:
            return bound > best.bound - self._least_gain

        root = Box(-np.inf, self._block.lower, self._block.upper)
        tree: BranchAndBound[Box]
        tree = BranchAndBound(root, expand, prunes, lambda: trouble is not None or tree.nodes >= _OWN_NODES)
        tree.step(Dive.DEPTH_FIRST)
        return trouble or (best if tree.is_exhausted else Outcome(Status.FAILED))

    def _completed(self, reply: Floats) -> Floats | None:
        block, whole = self._block, np.round(reply) + 0.0
        return self._lp.within(*(np.where(block.integer, whole, end) for end in (block.lower, block.upper))).point

    def _ray(self, cost: Floats) -> Floats | None:
        block = self._block
        lower, upper = -1.0 * np.isinf(block.lower), 1.0 * np.isinf(block.upper)
        outcome = solve_lp(replace(block.problem(cost, 0 * block.level), lower=lower, upper=upper))
        return outcome.point if outcome.bound < -tolerances.REGRET else None
