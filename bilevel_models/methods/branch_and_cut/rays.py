"""Nodes whose relaxation is unbounded: split them at a far point, or prove that the leader's value has no end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats
from bilevel_models.core.milp import Milp
from bilevel_models.methods.branch_and_cut.block import Block
from bilevel_models.methods.branch_and_cut.region import Disjunction, Region, inset
from bilevel_models.methods.branch_and_cut.search import Search
from bilevel_models.methods.branch_and_cut.separation import Separation
from bilevel_models.solvers.controls import Outcome, Status
from bilevel_models.solvers.lp import Extremes, solve_lp

# How low the objective is driven in search of a ray.
_FARTHEST = 1e8


def look_far_out(search: Search, region: Region, applied: frozenset[Disjunction]) -> Separation | None:
    """None leaves the node without a bound."""
    while (level := min(search.bounds.value - search.milp.offset, 0.0)) > -_FARTHEST:
        far = region.within(search.at_most(search.milp.offset + 10 * (level - 1)))
        found = _any_point(search, far)
        if found.status is Status.INFEASIBLE:
            # An unbounded relaxation that holds one whole point holds some at every level, if the solver can see them.
            return Separation([]) if _any_point(search, region).status is Status.INFEASIBLE else None
        if (point := found.point) is None:
            return None
        before = search.bounds.incumbent
        separation = search.separation(point, region, applied, offers=True)
        is_certified = separation is None and search.offer(point)
        if (best := search.bounds.incumbent) is not before and best is not None:
            search.bounds.is_unbounded = _runs_off(search, best.state)
        if search.bounds.is_unbounded or not is_certified:
            return separation
    return None


def _any_point(search: Search, region: Region) -> Outcome:
    for margin in (tolerances.CLEAR_MARGIN, tolerances.THIN) if region.strict else (0.0,):
        milp = replace(inset(region, margin).as_milp(), cost=0 * search.milp.cost)
        found = search.solve_milp(milp)
        if found.point is not None:
            whole = np.flatnonzero(milp.integer)
            return Outcome(Status.OPTIMAL, solve_lp(milp.with_fixed(whole, np.round(found.point[whole]))).point)
    return found


def _runs_off(search: Search, point: Floats) -> bool:
    """Whether some improving ray keeps every reply optimal.

    It does if each reply is optimal even without the rows and bounds that the ray loosens.
    """
    model, blocks = search.model, search.blocks
    # The linear followers stay optimal while each pair keeps the side that is zero.
    is_tight = model.kkt.conditions.slack(point) < point[model.kkt.duals]
    cone = model.settled(model.base, model.live_pairs & is_tight, model.live_pairs & ~is_tight).recession_cone(1.0)
    still = np.concatenate([np.append(block.prices, block.columns[block.lower == block.upper]) for block in blocks])
    cone = cone.with_fixed(still, np.zeros(len(still)))
    if not _improves(cone):
        return False
    for block in blocks:
        cone, kept = _keeping_tightest(cone, block, point)
        height, width = len(block.rows), len(block.columns)
        loosened = replace(
            block.problem(block.cost_at(point), np.where(kept[:height], block.needs_at(point), -np.inf)),
            lower=np.where(kept[height : height + width], block.lower, -np.inf),
            upper=np.where(kept[height + width :], block.upper, np.inf),
        )
        best = search.solve_milp(loosened)
        if best.status is not Status.OPTIMAL or best.point is None:
            return False
        if block.regret(point, np.where(block.integer, np.round(best.point), best.point)):
            return False
    return True


def _improves(cone: Milp) -> bool:
    return tolerances.POSITIVE < Extremes(cone).maximum(-cone.cost) < np.inf


def _keeping_tightest(cone: Milp, block: Block, point: Floats) -> tuple[Milp, Bools]:
    """Hold the slacks of the block's rows, floors and ceilings still, the least first, while a ray remains."""
    reply, picks = point[block.columns], sparse.eye_array(cone.width, format="csr")[block.columns]
    changes = sparse.vstack([cone.matrix[block.rows], picks, picks], format="csr")
    slacks = np.concatenate([block.own @ reply - block.needs_at(point), reply - block.lower, block.upper - reply])
    kept = np.zeros(len(slacks), dtype=bool)
    for k in np.argsort(slacks)[: np.isfinite(slacks).sum()]:
        if _improves(narrower := cone.with_rows(changes[[k]], 0.0, 0.0)):
            cone, kept[k] = narrower, True
    return cone, kept
