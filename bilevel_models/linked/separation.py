"""Finds out why a point of the relaxation is not bilevel feasible, and how to cut it off."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bilevel_models import tolerances
from bilevel_models.arrays import Floats, Ints
from bilevel_models.linked.block import Block
from bilevel_models.linked.forms import Limit
from bilevel_models.linked.interdiction import InterdictionCuts, find_gates
from bilevel_models.linked.oracle import Oracle
from bilevel_models.linked.region import Region, Rule, Split
from bilevel_models.linked.replies import ReplyRules
from bilevel_models.linked.steps import StepRules
from bilevel_models.milp import Milp
from bilevel_models.reformulation.plan import Plan
from bilevel_models.solvers.base import Controls, Outcome, Status


@dataclass(frozen=True)
class Objection:
    """`rule` is the reply's rule behind the split, if there is one."""

    split: Split
    rule: Rule | None = None


class Follower:
    """All that the search knows about one integer block."""

    def __init__(
        self, block: Block, whole: Region, endless: Ints, solve_milp: Callable[[Milp], Outcome], controls: Controls
    ) -> None:
        """`endless` are the integer columns without a finite range."""
        # One step can stand for infinitely many replies.
        self._prefers_steps = bool(np.isin(np.append(block.linking, block.columns), endless).any())
        self.block = block
        self.oracle = Oracle(block, solve_milp, controls)
        self.steps = StepRules(block, whole.forms)
        gates = find_gates(block, whole)
        self.cuts = gates and InterdictionCuts(block, gates, whole)
        self._replies = ReplyRules(block, self.oracle, whole.forms, not np.isin(block.linking, endless).any())

    def is_content(self, point: Floats) -> bool:
        best = self.oracle.best_reply(point)
        return best.status is Status.OPTIMAL and best.point is not None and not self.block.regret(point, best.point)

    def objection(self, point: Floats, region: Region, applied: frozenset[Rule]) -> Objection | None:
        """The point's linking integers are whole. A rule in `applied` can only recur on the edge of a strict limit."""
        best = self.oracle.best_reply(point)
        if best.point is None:
            return None
        if best.status is Status.UNBOUNDED:
            rule = self._replies.of_ray(best.point)
        elif self.block.regret(point, best.point):
            if self.cuts:
                self.cuts.learn(self.cuts.filled(best.point))
            if self._prefers_steps:
                self.steps.learn(point, best.point)
            rule = self._replies.of_reply(point, best.point)
        else:
            return None
        split = None if rule in applied else region.split_by(rule)
        most_children = np.inf if split is None or self._prefers_steps else len(split)
        if step := self.steps.best(point, region, most_children):
            return Objection(region.split_by(step))
        return None if split is None else Objection(split, rule)


def broken_pair(plan: Plan, point: Floats, region: Region) -> Split | None:
    """Split on the complementarity of a linear follower."""
    kkt = plan.kkt
    if not len(kkt.conditions):
        return None
    violation = np.minimum(kkt.conditions.slack(point), point[kkt.duals]) * ~kkt.conditions.is_equality
    for pair in np.argsort(-violation)[: np.count_nonzero(violation > tolerances.LP)].tolist():
        limits = _tight(plan, pair), Limit(int(kkt.duals[pair]), -1, 0.0)
        if not any(map(region.implies, limits)):
            return [(limit,) for limit in limits]
    return None


def _tight(plan: Plan, pair: int) -> Limit:
    conditions = plan.kkt.conditions
    form = np.append(plan.milp.width + conditions.rows, conditions.columns)[pair]
    return Limit(int(form), -int(conditions.side[pair]), -float(conditions.rhs[pair]))
