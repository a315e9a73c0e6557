"""Turns a solver's point, which is right only within tolerances, into one that meets complementarity exactly."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats
from bilevel_models.core.milp import Milp
from bilevel_models.reformulation.kkt.model import SingleLevelModel
from bilevel_models.reformulation.kkt.nonlinear import Nonlinear, plane
from bilevel_models.solvers import highs
from bilevel_models.solvers.controls import Outcome, Status
from bilevel_models.solvers.lp import solve_lp

_MOST_ROUNDS = 50
_MOST_NEWTON_STEPS = 12


def polish(model: SingleLevelModel, point: Floats) -> Outcome:
    """Decide every pair and integer as the point does, and solve the LP that remains, which holds no big-M."""
    by_size = model.kkt.conditions.slack(point) < point[model.kkt.duals]
    by_binary = np.where(model.has_binary, point[model.kkt.binaries] > 0.5, by_size)
    outcome = _solve_with(model, point, by_binary)
    if outcome.status is Status.INFEASIBLE and (by_size != by_binary).any():
        return _solve_with(model, point, by_size)
    return outcome


def _solve_with(model: SingleLevelModel, point: Floats, tight: Bools) -> Outcome:
    lp = model.settled(model.base, model.live_pairs & tight, model.live_pairs & ~tight)
    integers = np.setdiff1d(np.flatnonzero(lp.integer), model.kkt.binaries)
    lp = lp.with_fixed(integers, np.round(point[integers]))
    outcome = polish_curved(lp, model.nonlinear, point) if model.nonlinear else solve_lp(lp)
    if outcome.point is None:
        return outcome
    return replace(outcome, point=np.clip(outcome.point, model.base.lower, model.base.upper) + 0.0)


def polish_curved(lp: Milp, nonlinear: Nonlinear, near: Floats) -> Outcome:
    """The point of the outcome holds the true squares and products."""
    if nonlinear.in_rows:
        return _by_successive_lps(lp.relaxed(), nonlinear, near)
    if not len(nonlinear.products):
        return _least_with_squares(lp.relaxed(), nonlinear)
    return _flattened(lp, nonlinear, near, lambda flat: _least_with_squares(flat, nonlinear))


def _by_successive_lps(lp: Milp, nonlinear: Nonlinear, near: Floats) -> Outcome:
    """Newton's steps for the products and Kelley's cuts for the squares, until the rows hold with their true values."""
    lp, has_products = nonlinear.tamed(lp), len(nonlinear.products) > 0
    for _ in range(_MOST_NEWTON_STEPS if has_products else _MOST_ROUNDS):
        lp = nonlinear.with_tangents(lp, near[nonlinear.roots])
        outcome = _flattened(lp, nonlinear, near, solve_lp) if has_products else solve_lp(lp)
        if outcome.status is not Status.OPTIMAL or outcome.point is None:
            return outcome
        near = nonlinear.lifted(outcome.point)
        error = np.append(nonlinear.shortfall(outcome.point), np.abs(near - outcome.point)[nonlinear.products[:, 0]])
        if error.max() <= (tolerances.LP / 2 if has_products else 2 * tolerances.LP):
            break
    return replace(outcome, point=near)


def _flattened(lp: Milp, nonlinear: Nonlinear, near: Floats, solve: Callable[[Milp], Outcome]) -> Outcome:
    """Nonconvex products are flat enough close to the solver's point, which is all that needs mending."""
    _, first, second = nonlinear.products.T
    matrix, constant = plane(lp.width, nonlinear.products, near[first], near[second])
    flat, factors = lp.relaxed().with_rows(matrix, constant, constant), np.append(first, second)
    for radius in tolerances.POLISH_RADII:
        lower, upper, step = flat.lower.copy(), flat.upper.copy(), radius * (1 + np.abs(near[factors]))
        lower[factors] = np.maximum(lower[factors], near[factors] - step)
        upper[factors] = np.minimum(upper[factors], near[factors] + step)
        outcome = solve(replace(flat, lower=lower, upper=upper))
        if outcome.status is not Status.INFEASIBLE:
            break
    return outcome


def _least_with_squares(lp: Milp, nonlinear: Nonlinear) -> Outcome:
    """HiGHS's QP solver proposes the minimum. Tangents confirm it, or find it where that solver fails."""
    lp = nonlinear.tamed(lp)
    outcome = solve_lp(lp)
    if outcome.status is not Status.OPTIMAL or outcome.point is None:
        return outcome
    best = latest = nonlinear.lifted(outcome.point)
    if not len(nonlinear.roots):
        return replace(outcome, point=best)
    if (proposal := _by_qp_solver(lp, nonlinear)) is not None and lp.value(proposal) <= lp.value(best):
        best = latest = proposal
    for _ in range(_MOST_ROUNDS):
        lp = nonlinear.with_tangents(lp, latest[nonlinear.roots])
        below = solve_lp(lp)
        allowed = tolerances.LP * (len(nonlinear.roots) + abs(below.bound))
        if below.point is None or lp.value(best) - below.bound <= allowed:
            break
        latest = nonlinear.lifted(below.point)
        best = min(best, latest, key=lp.value)
    return replace(outcome, point=best)


def _by_qp_solver(lp: Milp, nonlinear: Nonlinear) -> Floats | None:
    rows = np.flatnonzero(abs(lp.matrix) @ np.isin(np.arange(lp.width), nonlinear.squares) == 0)
    qp = lp.part(rows, np.arange(lp.width)).with_fixed(nonlinear.squares, np.zeros(len(nonlinear.squares)))
    qp = replace(qp, lower=np.minimum(qp.lower, qp.upper), row_lower=np.minimum(qp.row_lower, qp.row_upper))
    if (point := highs.solve_qp(qp, nonlinear.roots)) is None:
        return None
    both = np.append(point, qp.matrix @ point)
    excess = np.maximum(np.append(qp.lower, qp.row_lower) - both, both - np.append(qp.upper, qp.row_upper))
    return nonlinear.lifted(point) if (excess <= tolerances.LP).all() else None
