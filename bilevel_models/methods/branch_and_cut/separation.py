"""Finds out why a point of the relaxation is not bilevel feasible, and how to cut it off."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.core.milp import Milp
from bilevel_models.methods.branch_and_cut.block import Block
from bilevel_models.methods.branch_and_cut.disjunctions import ImprovingDirections, ValueFunctionDisjunctions
from bilevel_models.methods.branch_and_cut.forms import Limit
from bilevel_models.methods.branch_and_cut.interdiction import InterdictionCuts, find_gates
from bilevel_models.methods.branch_and_cut.oracle import Oracle
from bilevel_models.methods.branch_and_cut.region import Disjunction, Region, Split
from bilevel_models.reformulation.kkt.model import SingleLevelModel
from bilevel_models.solvers.controls import Controls, Outcome, Status

# A reply's disjunction says more than the step to that reply, and is taken unless it has this many times the children.
_WIDER = 4


@dataclass(frozen=True)
class Separation:
    """The children that cut a point off, and the value-function disjunction behind them if there is one."""

    split: Split
    disjunction: Disjunction | None = None


class Follower:
    """All that the search knows about one integer block."""

    def __init__(
        self, block: Block, whole: Region, endless: Ints, solve_milp: Callable[[Milp], Outcome], controls: Controls
    ) -> None:
        """`endless` are the integer columns without a finite range."""
        # One step can stand for infinitely many replies.
        self._prefers_directions = bool(np.isin(np.append(block.linking, block.columns), endless).any())
        self.block = block
        self.oracle = Oracle(block, solve_milp, controls)
        self.directions = ImprovingDirections(block, whole.forms)
        gates = find_gates(block, whole)
        self.cuts = None if gates is None else InterdictionCuts(block, gates, whole)
        self._replies = ValueFunctionDisjunctions(
            block, self.oracle, whole.forms, not np.isin(block.linking, endless).any()
        )

    def is_content(self, point: Floats) -> bool:
        best = self.oracle.best_reply(point)
        return best.status is Status.OPTIMAL and best.point is not None and not self.block.regret(point, best.point)

    def separation(self, point: Floats, region: Region, applied: frozenset[Disjunction]) -> Separation | None:
        """For a point whose linking integers are whole: how to cut it off, if this follower would reply otherwise.

        A disjunction in `applied` can only recur on the edge of a strict limit.
        """
        if not (disjunctions := self.disjunctions(point, region)):
            return None
        *steps, of_reply = disjunctions
        width = np.inf if of_reply in applied else len(region.sides_of(of_reply))
        step = self.directions.best(point, region, np.inf if self._prefers_directions else width)
        if step is None and steps and _WIDER * len(region.sides_of(steps[0])) < width < np.inf:
            step = steps[0]
        if step:
            return Separation(region.split_by(step))
        return None if of_reply in applied else Separation(region.split_by(of_reply), of_reply)

    def disjunctions(self, point: Floats, region: Region) -> list[Disjunction]:
        """Empty if the point holds a best reply. Else that of the step to one, if any, and then the reply's own."""
        best = self.oracle.best_reply(point)
        if best.point is None:
            return []
        if best.status is Status.UNBOUNDED:
            return [self._replies.of_ray(best.point)]
        if not self.block.regret(point, best.point):
            return []
        if self.cuts:
            self.cuts.learn(self.cuts.filled(best.point))
        if self._prefers_directions:
            self.directions.learn(point, best.point)
        step = self.directions.toward(point, best.point, region)
        return [*([step] if step else []), self._replies.of_reply(point, best.point)]


def broken_pair(model: SingleLevelModel, point: Floats, region: Region) -> Split | None:
    """Split on the complementarity of a linear follower."""
    kkt = model.kkt
    if not len(kkt.conditions):
        return None
    violation = np.minimum(kkt.conditions.slack(point), point[kkt.duals]) * ~kkt.conditions.is_equality
    for pair in np.argsort(-violation)[: np.count_nonzero(violation > tolerances.LP)].tolist():
        limits = _tight(model, pair), Limit(int(kkt.duals[pair]), -1, 0.0)
        if not any(map(region.implies, limits)):
            return [(limit,) for limit in limits]
    return None


def _tight(model: SingleLevelModel, pair: int) -> Limit:
    conditions = model.kkt.conditions
    form = np.append(model.milp.width + conditions.rows, conditions.columns)[pair]
    return Limit(int(form), -int(conditions.side[pair]), -float(conditions.rhs[pair]))
