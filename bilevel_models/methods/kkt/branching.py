"""Branching on complementarity: exact on any solver, with no big-M for the pairs that the MILP leaves open."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats
from bilevel_models.core.milp import Milp
from bilevel_models.methods.base import PairScorer
from bilevel_models.methods.kkt.search import Search
from bilevel_models.reformulation.kkt.model import SingleLevelModel
from bilevel_models.search.tree import BranchAndBound, Leaf, deepest_first
from bilevel_models.solvers.controls import Outcome, Status
from bilevel_models.solvers.lp import falling_ray

_FAR = 1e6


@dataclass(frozen=True)
class _Node:
    """The pairs whose slack is held at 0, and those whose dual is."""

    bound: float
    depth: int
    tight: Bools
    unpriced: Bools


def branch_on_pairs(search: Search, rules: Sequence[PairScorer] = ()) -> None:
    bounds, run = search.bounds, search.run

    def expand(node: _Node) -> list[_Node] | Leaf:
        outcome, pair = _examine(search, node, rules)
        bounds.is_unbounded |= outcome.status is Status.UNBOUNDED and pair is None
        bound = max(node.bound, outcome.bound)
        if pair is None:
            return Leaf(bound)
        child, chosen = replace(node, bound=bound, depth=node.depth + 1), np.arange(len(node.tight)) == pair
        return [replace(child, tight=node.tight | chosen), replace(child, unpriced=node.unpriced | chosen)]

    nothing = np.zeros(len(search.model.treatment), dtype=bool)
    root = _Node(bounds.dual, 0, nothing, nothing)
    tree = BranchAndBound(root, expand, bounds.prunes, lambda: bounds.is_unbounded or run.must_stop(), deepest_first)
    for _ in tree.steps():
        bounds.follow(tree)
        search.run_heuristics()
    bounds.follow(tree)


def _examine(search: Search, node: _Node, rules: Sequence[PairScorer]) -> tuple[Outcome, int | None]:
    """Solve a node, and name the pair to split it on, if there is one."""
    attempts = [tolerances.MILP, tolerances.MILP_TIGHT]
    while attempts:
        model = search.model
        milp = model.settled(model.milp, node.tight, node.unpriced)
        outcome = search.solve(milp, tolerance=attempts[0])
        search.run.nodes += outcome.nodes == 0
        if not search.bounds.closes(outcome.bound):
            search.offer(outcome.point)
        if outcome.status in (Status.INFEASIBLE, Status.TIME_LIMIT, Status.INTERRUPTED) or search.bounds.closes(
            outcome.bound
        ):
            return outcome, None
        if outcome.point is not None:
            point, violation = _violations(model, node, milp, outcome.point, outcome.status)
            candidates = np.flatnonzero(violation > tolerances.POSITIVE)
            if rules and len(candidates):
                return outcome, int(candidates[np.argmax(rules[0](model, point, violation, search.run)[candidates])])
            if violation.max(initial=-1) > (-1 if outcome.status is Status.UNBOUNDED else 0):
                return outcome, int(np.argmax(violation))
        if search.model is model:  # no cuts were added
            attempts.pop(0)
    return outcome, None


def _violations(
    model: SingleLevelModel, node: _Node, milp: Milp, point: Floats, status: Status
) -> tuple[Floats, Floats]:
    """The point to judge by, and each pair's violation there; -1 for one that is not to be split."""
    undecided = model.live_pairs & ~node.tight & ~node.unpriced
    if status is Status.UNBOUNDED:
        # Any undecided pair may be at fault, but splitting one that holds far along the ray would not cut the ray off.
        point = point + _FAR * falling_ray(milp)
        if (undecided & model.open_pairs).any():
            undecided &= model.open_pairs
    return point, np.where(undecided, model.violation(point), -1.0)
