"""Phase 1: a home's schedule of least cost, and among those the one that buys earliest.

It always runs on HiGHS, so the baseline is the same whichever solver takes phase 2.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_models.arrays import Floats, Ints
from bilevel_models.decomposition.blocks import Block, Packed, pack
from bilevel_models.decomposition.crew import Halted
from bilevel_models.decomposition.pricing import by_adapter
from bilevel_models.decomposition.tree import Best, Tree
from bilevel_models.errors import SolverError
from bilevel_models.solvers.base import Controls

# Both searches end within this many scaled units for each slot, which is about that share of their objectives.
PRECISION = 1e-6
# Costs this close tie. The wider margins serve where the LP solver loses its way in the thinner one.
_TIES = (1e-8, 1e-6, 1e-5)
_NODE_LIMIT = 2000
_INCENTIVE, _OWN_COST = -2, -1


def tie_weights(slots: int) -> Floats:
    """They rise with time, and square roots of primes keep two different whole shifts from ever cancelling."""
    is_prime = np.ones(20 * slots + 2, dtype=bool)
    is_prime[:2] = False
    for factor in range(2, int(len(is_prime) ** 0.5) + 1):
        is_prime[factor * factor :: factor] = False
    roots = np.sqrt(np.flatnonzero(is_prime)[:slots])
    return np.asarray(roots / roots.mean())


def plan(packed: Packed, sold: Ints, controls: Controls) -> dict[str, Any] | None:
    """The home's `schedule` and a `bound` on its cost, with phase 2's `block`, `start` and `basis`; or None."""
    block = Block.unpacked(packed)
    milp, gap = block.milp, PRECISION * len(block.outputs)
    bill = milp.matrix[[-1]].toarray()[0]
    bill /= -bill[_OWN_COST]
    bill[[_INCENTIVE, _OWN_COST]] = 0
    upper = milp.upper.copy()
    upper[_INCENTIVE] = 0

    tree = Tree(replace(milp, cost=bill, upper=upper))
    cheapest = _solved(tree, gap, None, controls)
    if cheapest is None:
        raise SolverError("HiGHS could not prove a home's phase-1 cost least")
    if cheapest.point is None:
        return None
    schedule = _earliest(tree, block.outputs, cheapest, gap, controls)

    cost, start, upper = float(bill @ schedule), schedule.copy(), milp.upper.copy()
    upper[sold], upper[_OWN_COST] = 0, cost
    start[sold], start[_OWN_COST] = 0, cost
    start[_INCENTIVE] = max(bill @ start - cost, 0)
    later = Block(replace(milp, upper=upper), block.outputs)
    return {
        "schedule": pack(schedule),
        "bound": cheapest.bound,
        "block": later.packed(),
        "start": later.proposal(start),
        "basis": tree.basis,
    }


def _earliest(tree: Tree, bought: Ints, cheapest: Best, gap: float, controls: Controls) -> Floats:
    lateness, upper = np.zeros(tree.milp.width), tree.milp.upper.copy()
    lateness[bought] = tie_weights(len(bought))
    for margin in _TIES:
        upper[_OWN_COST] = cheapest.value + min(margin, gap / 2)
        tree.change(lateness, tree.milp.lower, upper)
        if (best := _solved(tree, gap, cheapest.point, controls)) is not None and best.point is not None:
            return best.point
    raise SolverError("HiGHS could not settle the ties among a home's phase-1 schedules")


def _solved(tree: Tree, gap: float, start: Floats | None, controls: Controls) -> Best | None:
    """None unless the search closes its gap."""
    best = tree.search(gap / 2, _NODE_LIMIT, np.inf if start is None else tree.milp.value(start))
    point = start if best.point is None else best.point
    if not _is_closed(best, gap):
        best = by_adapter(tree.milp, "highs", gap / 2, point, controls)
        point = point if best.point is None else best.point
    if controls.halt:
        raise Halted
    return replace(best, point=point) if _is_closed(best, gap) else None


def _is_closed(best: Best, gap: float) -> bool:
    return best.bound >= best.value - gap
