"""Turns a solver's point, which is right only within tolerances, into one that meets complementarity exactly."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bilevel_models.arrays import Bools, Floats
from bilevel_models.methods.curved_polish import polish_curved
from bilevel_models.reformulation.plan import Plan
from bilevel_models.solvers.base import Outcome, Status
from bilevel_models.solvers.lp import solve_lp


def polish(plan: Plan, point: Floats) -> Outcome:
    """Decide every pair and integer as the point does, and solve the LP that remains, which holds no big-M."""
    by_size = plan.kkt.conditions.slack(point) < point[plan.kkt.duals]
    by_binary = np.where(plan.has_binary, point[plan.kkt.binaries] > 0.5, by_size)
    outcome = _solve_with(plan, point, by_binary)
    if outcome.status is Status.INFEASIBLE and (by_size != by_binary).any():
        return _solve_with(plan, point, by_size)
    return outcome


def _solve_with(plan: Plan, point: Floats, tight: Bools) -> Outcome:
    lp = plan.settled(plan.base, plan.live_pairs & tight, plan.live_pairs & ~tight)
    integers = np.setdiff1d(np.flatnonzero(lp.integer), plan.kkt.binaries)
    lp = lp.with_fixed(integers, np.round(point[integers]))
    outcome = polish_curved(lp, plan.nonlinear, point) if plan.nonlinear else solve_lp(lp)
    if outcome.point is None:
        return outcome
    return replace(outcome, point=np.clip(outcome.point, plan.base.lower, plan.base.upper) + 0.0)
