"""What all nodes of one search share: the relaxation, the followers, the solvers and the best point."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core.milp import Milp, common_step
from bilevel_models.methods.base import Task
from bilevel_models.methods.branch_and_cut.block import integer_blocks
from bilevel_models.methods.branch_and_cut.forms import Forms, Limit
from bilevel_models.methods.branch_and_cut.region import Disjunction, Region, RegionLp
from bilevel_models.methods.branch_and_cut.separation import Follower, Separation, broken_pair
from bilevel_models.reformulation.kkt.model import SingleLevelModel
from bilevel_models.reformulation.single_level import ModelBuilder
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.heuristics import PrimalHeuristic
from bilevel_models.solvers.controls import Outcome, Status
from bilevel_models.solvers.lp import Extremes

# Over integers without end a solver may search for ever, so with no time limit it gets this long for one MILP.
_SECONDS_WITHOUT_BOUNDS = 5.0


class Search:
    def __init__(self, task: Task, builder: ModelBuilder, model: SingleLevelModel, bounds: Bounds) -> None:
        self._task = task
        problem, relaxed, run = builder.original, builder.relaxation, bounds.run
        assert relaxed is not None
        self._builder, self.model, self.bounds, self.run, self.milp = builder, model, bounds, run, model.milp
        self.forms = Forms(model.milp)
        self.objective = self.forms.direction(-model.milp.cost)
        units, whole, paid = relaxed.units, Region.whole(self.forms), model.milp.cost != 0
        # The objective moves in multiples of this, if it is not 0.
        self.step = common_step(model.milp.cost[paid]) if model.milp.integer[paid].all() else 0.0
        self.blocks = integer_blocks(problem, relaxed.reply_costs, replace(model.kkt.units, block=units.block), whole)
        for block in self.blocks:
            whole.lower[block.columns], whole.upper[block.columns] = block.lower, block.upper
        self.root = self.with_integer_ranges(whole)
        self.endless = self.endless_in(self.root)
        self.followers = [Follower(b, self.root, self.endless, self.solve_milp, run.controls) for b in self.blocks]
        self.lp = RegionLp(model.milp, run.controls)
        self.stalled_milps = 0
        # The columns that the integer followers react to.
        self.deciding = np.unique(np.concatenate([(*block.linking, *block.prices) for block in self.blocks])).astype(
            int
        )
        self._is_given = model.milp.integer.copy()
        self._is_given[np.concatenate([self.deciding, *(block.columns for block in self.blocks)])] = True
        self._completion = RegionLp(model.milp, run.controls)
        self._digits = relaxed.digits
        self._tried: set[bytes] = set()

    @property
    def cutoff(self) -> float:
        """No point with a higher value is of any use."""
        best = min(self.bounds.value, self.bounds.limit)
        return best - self.step + max(tolerances.same_value(best), tolerances.SHARE_OF_STEP * self.step)

    def rounded(self, bound: float) -> float:
        """Raise a bound to the next value that the objective can take."""
        if not self.step or not np.isfinite(bound):
            return bound
        offset, slack = self.milp.offset, tolerances.SHARE_OF_STEP + tolerances.LP * abs(bound) / self.step
        return max(bound, float(offset + self.step * np.ceil((bound - offset) / self.step - slack)))

    def whole(self, point: Floats) -> Floats:
        """The point with its integers rounded."""
        return np.where(self.milp.integer, np.round(point), point) + 0.0

    def offer(self, point: Floats) -> bool:
        """Offer a point of the relaxation, with its integers rounded. False if it fails the certificate."""
        point = self.whole(point)
        return self.bounds.offer(self._builder.original_point(point), self.milp.value(point), point)

    def complete(self, partial: Floats) -> None:
        """Try a decision that has these values, which are in the user's units and NaN where they are open."""
        given = np.flatnonzero(~np.isnan(partial))
        milp = self.milp.with_fixed(given, partial[given] / self.model.column_unit[given])
        outcome = self.solve_milp(replace(milp, cost=0 * milp.cost), PrimalHeuristic.share)
        self._task.judge_start(partial, outcome, self.run)
        if outcome.point is not None:
            self.try_replies(outcome.point)

    def solve_milp(self, milp: Milp, share: float = 1.0, is_node: bool = False) -> Outcome:
        """To the end, on the chosen solver, and within this share of the time left. Only a node gets options."""
        controls = replace(
            self.run.controls.for_share(share),
            gap=0.0,
            tolerance=tolerances.MILP_TIGHT,
            report=lambda *_: self.bounds.report(),
        )
        if controls.deadline == np.inf and np.isinf(milp.upper - milp.lower)[milp.integer].any() and len(self.endless):
            controls = replace(controls, deadline=time.perf_counter() + _SECONDS_WITHOUT_BOUNDS)
        outcome = self.run.solve(milp, controls, is_aside=not is_node)
        self.stalled_milps += outcome.status is Status.TIME_LIMIT
        return outcome

    def at_most(self, value: float) -> list[Limit]:
        """The limit on the objective, if it has any variable."""
        if self.objective is None or value == np.inf:
            return []
        return [self.forms.at_level(self.objective, self.milp.offset - value)]

    def columns_to_split(self, point: Floats) -> Ints:
        """The fractional columns; if the followers react to some of them, those alone."""
        is_fractional = self._is_fractional(point)
        undecided = self.deciding[is_fractional[self.deciding]]
        return undecided if len(undecided) else np.flatnonzero(is_fractional)

    def separation(
        self, point: Floats, region: Region, applied: frozenset[Disjunction], offers: bool
    ) -> Separation | None:
        """A split that rests on a follower's optimality. With `offers`, the point's decision is tried as a solution."""
        is_fractional = self._is_fractional(point)
        point = np.where(self.milp.integer & ~is_fractional, np.rint(point) + 0.0, point)
        for follower in self.followers:
            if disjunction := follower.directions.best(point, region, most_children=1):
                return Separation(region.split_by(disjunction))
        if is_fractional[self.deciding].any():
            return None
        if offers:
            self.try_replies(point)
        for follower in self.followers:
            if separation := follower.separation(point, region, applied):
                return separation
        split = None if is_fractional.any() else broken_pair(self.model, point, region)
        return None if split is None else Separation(split)

    def _is_fractional(self, point: Floats) -> Bools:
        return self.milp.integer & (np.abs(point - np.rint(point)) > tolerances.LP)

    def try_replies(self, point: Floats) -> None:
        """Offer the point's decision with the replies to it, and other continuous columns at their best."""
        if (key := point[self.deciding].tobytes()) in self._tried:
            return
        self._tried.add(key)
        point = self.whole(point)
        for follower in self.followers:
            best = follower.oracle.best_reply(point)
            if best.status is not Status.OPTIMAL or best.point is None:
                return
            point[follower.block.columns] = best.point
        self._digits.fill(point)
        if self._is_given.all() and self.milp.value(point) >= self.bounds.value:
            return
        given = np.flatnonzero(self._is_given).tolist()
        region = self.root.within(Limit(j, side, side * point[j]) for j in given for side in (1, -1))
        completed = self._completion.solve_over(region)
        best_point = completed.point if completed.status is Status.OPTIMAL else None
        if best_point is not None and broken_pair(self.model, best_point, region) is None:
            self.offer(best_point)

    def with_integer_ranges(self, region: Region) -> Region:
        """Bound by LPs the integer columns that lack a bound."""
        columns, limits = self.endless_in(region), []
        extremes = Extremes(region.as_milp()) if len(columns) and (region.lower <= region.upper).all() else None
        for column in columns.tolist():
            for side in (1, -1):
                if extremes and region.least(column, side) == -np.inf and not self.run.controls.halt:
                    most = extremes.maximum(-side * (np.arange(self.milp.width) == column).astype(float))
                    limits.append(
                        Limit(column, side, -float(np.floor(most + tolerances.LP_BOUND_MARGIN * (1 + abs(most)))))
                    )
        return region.within(limits)

    def endless_in(self, region: Region) -> Ints:
        return np.flatnonzero(self.milp.integer & np.isinf(region.upper - region.lower)[: self.milp.width])
