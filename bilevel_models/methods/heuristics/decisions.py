"""Heuristics that score the leader's decisions, and so need no MILP of the whole and no optimality conditions."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.common.errors import ModelError, SolverError
from bilevel_models.core.curved_rows import curved_rows
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import LEADER, Problem
from bilevel_models.core.scaling import fit_units
from bilevel_models.evaluation.face.scorer import FaceScorer
from bilevel_models.evaluation.leader import Leader, roles_of
from bilevel_models.evaluation.programs import Programs
from bilevel_models.evaluation.scorer import Inadmissible, NoReply
from bilevel_models.evaluation.solving import holding
from bilevel_models.methods.base import Task
from bilevel_models.reformulation.forms import KktForm
from bilevel_models.reformulation.value_function.dominance import admissible_region
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.heuristics import PrimalHeuristic
from bilevel_models.solvers.controls import Controls
from bilevel_models.solvers.lp import solve_small_milp

# A first point is worth more than any other, so scoring a decision may take this share of the time left.
_SHARE_FOR_SCORING = 0.6
# Among the tied replies of integer followers, a fair one will do.
_GAP_AMONG_TIES = 0.05
_SECONDS_AMONG_TIES = 2.0
_MOST_NUDGED = 3
_IDLE_MOVES = 12


@dataclass
class ScoringHeuristic(PrimalHeuristic):
    task: Task
    bounds: Bounds

    def with_best_reply(self, decision: Floats, controls: Controls | None = None) -> Floats | None:
        """Offer a decision with its optimistic reply, and return that point if it is certified and the best so far.

        For linear followers this takes two LPs, where completing it in the MILP can be as hard as the problem.
        """
        problem, bounds = self.task.problem, self.bounds
        is_dear = problem.is_standard and not problem.has_plain_replies
        if bounds.run.halt or is_dear or np.isnan(decision[roles_of(problem).decision]).any():
            return None
        controls = controls or bounds.run.controls.for_share(_SHARE_FOR_SCORING if problem.is_standard else self.share)
        with suppress(Inadmissible, NoReply, SolverError, ModelError), overtime.given_up_at(controls.deadline):
            decision = np.nan_to_num(decision)
            point = (
                _by_face(self._scorer, decision, controls)
                if problem.is_standard
                else self._by_holding(decision, controls)
            )
            if point is not None and bounds.offer(point, problem.leader.value(point) / bounds.to_user):
                bounds.report(now=True)
                return point if bounds.incumbent is not None and bounds.incumbent.point is point else None
        return None

    def _by_holding(self, decision: Floats, controls: Controls) -> Floats | None:
        """With the decision as constants, linear followers are LPs again. Other replies take a solve."""
        is_decision = roles_of(self.task.problem).decision
        held = holding(self.task.problem, is_decision, decision, 0.0)
        reply = _by_face(self._scorer_of(held), 0 * decision, controls) if held.has_plain_replies else None
        if reply is None:
            reply = self.bounds.run.subsolve(held, replace(controls, gap=_GAP_AMONG_TIES)).point
        return None if reply is None else np.where(is_decision, decision, reply)

    @cached_property
    def _scorer(self) -> FaceScorer:
        return self._scorer_of(self.task.problem)

    def _scorer_of(self, problem: Problem) -> FaceScorer:
        return FaceScorer(Leader(problem, fit_units(problem)), Programs(self.bounds.run.settings.solver))

    @cached_property
    def _region(self) -> Milp:
        return admissible_region(self.task.problem, fit_units(self.task.problem))

    def _admissible_near(self, target: Floats, weights: Floats | float, controls: Controls) -> Floats | None:
        """`target` has the leader's columns, scaled. The answer is a whole point, in the user's units."""
        problem, region = self.task.problem, self._region
        count, axes = region.width, sparse.eye_array(region.width)
        distance = region.with_columns(count, weights, 0).with_columns(count, weights, 0)
        distance = distance.with_rows(sparse.hstack([axes, axes, -axes]), target, target)
        nearest = solve_small_milp(distance, replace(controls, gap=0.5, tolerance=tolerances.LP)).point
        if nearest is None:
            return None
        decision = np.zeros(problem.width)
        decision[problem.column_owner == LEADER] = np.where(region.integer, np.round(nearest[:count]), nearest[:count])
        return decision * fit_units(problem).column


def _by_face(scorer: FaceScorer, decision: Floats, controls: Controls) -> Floats | None:
    if scorer.leader.in_products.any():
        return None
    ties = scorer.ties(decision, 0.0, tolerances.ZERO)
    best = ties.best(replace(controls.for_share(0.3).within(_SECONDS_AMONG_TIES), gap=_GAP_AMONG_TIES))
    return ties.reply if best.point is None else best.point


class PlainDecisions(ScoringHeuristic):
    """Scores the admissible decisions nearest to the middle and the ends of the bounds, until one is feasible."""

    def is_due(self, rounds: int) -> bool:
        return rounds == 0 and self.task.wants_heuristics

    def propose(self, controls: Controls) -> list[Floats]:
        region = self._region
        low = np.where(np.isinf(region.lower), np.minimum(region.upper, 1) - 2, region.lower)
        high = np.where(np.isinf(region.upper), np.maximum(low, -1) + 2, region.upper)
        for share in (0.5, 0, 1):
            if self.bounds.incumbent is not None or controls.halt:
                break
            decision = self._admissible_near(low + share * (high - low), 1.0, controls)
            if decision is not None and (point := self.with_best_reply(decision)) is not None:
                return [point]
        return []


class DecisionSearch(ScoringHeuristic):
    """A direct search, where LPs over pieces will not do: nudge the best decision, and repeat a gainful step."""

    def is_due(self, rounds: int) -> bool:
        has_pieces = isinstance(self.task.stated, KktForm) and not len(self.task.problem.rows.products)
        # With curved rows, each decision would take a global solve.
        return rounds == 0 and not (has_pieces or len(curved_rows(self.task.problem))) and self.task.wants_heuristics

    def propose(self, controls: Controls) -> list[Floats]:
        problem, bounds, region, random = self.task.problem, self.bounds, self._region, np.random.default_rng(0)
        is_leader, unit = problem.column_owner == LEADER, fit_units(problem).column
        movable = np.flatnonzero(roles_of(problem).decision[is_leader] & (region.lower < region.upper))
        found, step, idle = list[Floats](), None, 0
        while bounds.incumbent is not None and len(movable) and idle < _IDLE_MOVES and not controls.halt:
            best = (bounds.incumbent.point / unit)[is_leader]
            step = nudged(best, movable, region, random) - best if step is None else step
            # The other variables give way to those that are nudged.
            decision = self._admissible_near(best + step, 1.0 + 9 * (step != 0), controls)
            point = None if decision is None else self.with_best_reply(decision, controls)
            found, step, idle = (found, None, idle + 1) if point is None else ([point], step, 0)
        return found


def nudged(point: Floats, movable: Ints, region: Milp, random: np.random.Generator) -> Floats:
    """A few columns move within their bounds: an integer by a step, and any other by a part of its range."""
    chosen = random.choice(movable, min(len(movable), int(random.integers(1, _MOST_NUDGED + 1))), replace=False)
    low, high, now, moved = region.lower[chosen], region.upper[chosen], point[chosen], point.copy()
    span = np.minimum(high - low, 10 * np.abs(point[movable]).mean() + tolerances.LEAST_CUT_GAIN)
    upward = np.where(now <= low, True, (now < high) & (random.random(len(chosen)) < 0.5))
    step = np.where(region.integer[chosen], 1, np.abs(random.normal(0, 0.3, len(chosen))) * span)
    moved[chosen] = np.clip(now + np.where(upward, step, -step), low, high)
    return moved
