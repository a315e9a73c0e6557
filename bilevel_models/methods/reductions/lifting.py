"""Solves a model with rivals, or with products in followers' rows, in its standard form."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.errors import ModelError, NumericalError
from bilevel_models.common.overtime import Overtime
from bilevel_models.core.scaling import fit_units
from bilevel_models.methods.base import Reduced, Reduction, Task
from bilevel_models.reformulation.forms import LiftedForm
from bilevel_models.reformulation.lifting.lifted import Lifted
from bilevel_models.search.bounds import NUMERICAL_TROUBLE, Bounds
from bilevel_models.search.run import Finding, Run

# The rest is kept for the case that the relaxation's point is of no use.
_SHARE_FOR_RELAXATION = 0.85


class Lifting(Reduction):
    """Where the standard form is a relaxation and its point is no best reply, a restriction of it supplies one."""

    def apply(self, task: Task, run: Run) -> Reduced | None:
        is_taken_as_it_is = any(method.name == run.settings.method and method.form is None for method in task.methods)
        if not isinstance(task.stated, LiftedForm) or is_taken_as_it_is:
            return None
        lifted = task.stated.lifted
        if refusal := _refusal(lifted, run):
            raise ModelError(refusal)
        return Reduced(lifted.problem, lambda point: point[: task.problem.width])

    def solve(self, task: Task, later: Sequence[Reduction], run: Run) -> Finding | None:
        if (reduced := self.apply(task, run)) is None:
            return None
        bounds = Bounds.of(task.problem, fit_units(task.problem), run)
        try:
            if run.settings.is_optimistic:
                task.heuristics(bounds).run_first()
            if bounds.incumbent is not None and task.start is None:
                task = replace(task, start=bounds.incumbent.point)
            return _solve_standard_form(task, reduced, bounds)
        except (Overtime, NumericalError):
            if run.is_subproblem or bounds.incumbent is None:
                raise
            return bounds.finding(run.settings.method)


def _solve_standard_form(task: Task, reduced: Reduced, bounds: Bounds) -> Finding:
    run, form, inner = bounds.run, task.form(LiftedForm), task.in_standard_form()
    lifted = form.lifted

    def restored(finding: Finding) -> Finding:
        duals = finding.duals if finding.point is None else lifted.original_duals(finding.duals, finding.point)
        return replace(task.restored(finding, reduced), duals=duals)

    run.log(f"lifted the model from {task.problem.width:,} variables to {lifted.problem.width:,}")
    controls = run.controls.for_share(_SHARE_FOR_RELAXATION) if len(lifted.weights) else run.controls
    relaxed = inner.solve(replace(run, controls=controls))
    if relaxed.point is not None and (column := lifted.unqualified_column(relaxed.point)) is not None:
        found = replace(relaxed, point=None)
        with suppress(NumericalError):
            found = restored(replace(inner, stated=form.standard(lifted.qualified)).solve(run))
        return _best_of(bounds, found, relaxed, task.problem.column_label(column))
    found = restored(relaxed)
    value = np.inf if found.objective is None else found.objective / bounds.to_user
    is_beaten = bounds.value < np.inf and value - bounds.value > tolerances.allowed_gap(run.controls.gap, bounds.value)
    return _best_of(bounds, found, relaxed, None) if is_beaten and found.status != "unbounded" else found


def _best_of(bounds: Bounds, found: Finding, relaxed: Finding, unqualified: str | None) -> Finding:
    """The better of the heuristics' point and the one found, against the relaxation's bound."""
    run = bounds.run
    if found.point is not None and found.objective is not None:
        bounds.offer(found.point, found.objective / bounds.to_user, found.duals)
    bounds.raise_dual(-np.inf if relaxed.bound is None else relaxed.bound / bounds.to_user)
    if unqualified and not bounds.is_settled:
        run.notify(
            f"a constraint qualification may fail where the bound is reached: the rows that hold {unqualified} leave "
            "next to no room there",
            log=False,
        )
    run.adapter, run.nodes = relaxed.adapter, run.nodes + relaxed.nodes
    stop_reason = relaxed.stop_reason if relaxed.proof is None else NUMERICAL_TROUBLE
    finding = bounds.finding(relaxed.method, stop_reason, additions=relaxed.additions)
    duals = None if bounds.incumbent is None else bounds.incumbent.state
    return finding if duals is None else replace(finding, duals=duals)


def _refusal(lifted: Lifted, run: Run) -> str | None:
    settings, term = run.settings, lifted.nonlinear_term
    if settings.margin is not None:
        return "a margin needs followers that have linear constraints, and reply to the leader alone"
    if settings.pessimistic and lifted.original.has_rivals:
        return "where followers compete, a pessimistic solve needs a strictly monotone game with no shared constraint"
    if settings.pessimistic and term:
        return f"{term}, so a pessimistic solve needs every follower to be strictly convex"
    if term and not any(adapter.capabilities.bilinear for adapter in run.adapters):
        return (
            f"{term}; only a product with an integer factor, and finite bounds on both, can be made linear, so "
            f"{run.adapters[0].name} cannot solve it; use scip or gurobi"
        )
    return None
