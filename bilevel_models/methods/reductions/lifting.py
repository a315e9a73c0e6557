"""Solves a model with rivals, or with products in followers' rows, in its standard form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bilevel_models.common.errors import ModelError, NumericalError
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
        if not isinstance(task.stated, LiftedForm):
            return None
        lifted = task.stated.lifted
        if refusal := _refusal(lifted, run):
            raise ModelError(refusal)
        return Reduced(lifted.problem, lambda point: point[: task.problem.width])

    def solve(self, task: Task, later: Sequence[Reduction], run: Run) -> Finding | None:
        if (reduced := self.apply(task, run)) is None:
            return None
        form, inner = task.form(LiftedForm), task.in_standard_form()
        lifted = form.lifted

        def restored(finding: Finding) -> Finding:
            duals = finding.duals if finding.point is None else lifted.original_duals(finding.duals, finding.point)
            return replace(task.restored(finding, reduced), duals=duals)

        if not len(lifted.weights):
            return restored(inner.solve(run))
        relaxed = inner.solve(replace(run, controls=run.controls.for_share(_SHARE_FOR_RELAXATION)))
        if relaxed.point is None or (column := lifted.unqualified_column(relaxed.point)) is None:
            return restored(relaxed)

        try:
            found = restored(replace(inner, stated=form.standard(lifted.qualified)).solve(run))
        except NumericalError:
            found = replace(relaxed, point=None)
        bounds = Bounds.of(task.problem, fit_units(task.problem), run)
        if found.point is not None and found.objective is not None:
            bounds.offer(found.point, found.objective / bounds.to_user)
        bounds.raise_dual(-np.inf if relaxed.bound is None else relaxed.bound / bounds.to_user)
        if not bounds.is_settled:
            run.notify(
                f"a constraint qualification may fail where the bound is reached: the rows that hold "
                f"{task.problem.column_label(column)} leave next to no room there",
                log=False,
            )
        run.adapter, run.nodes = relaxed.adapter, run.nodes + relaxed.nodes
        finding = bounds.finding(relaxed.method, NUMERICAL_TROUBLE, additions=relaxed.additions)
        return finding if finding.point is None else replace(finding, duals=found.duals)


def _refusal(lifted: Lifted, run: Run) -> str | None:
    settings, term = run.settings, lifted.nonlinear_term
    if settings.margin is not None:
        return "a margin needs followers that have linear constraints, and reply to the leader alone"
    if settings.pessimistic and lifted.original.has_rivals:
        return "a pessimistic solve of followers that compete needs one equilibrium: a strictly monotone game, with no shared row"
    if settings.pessimistic and term:
        return f"{term}, so a pessimistic solve needs every follower to be strictly convex"
    if term and not any(adapter.capabilities.bilinear for adapter in run.adapters):
        return (
            f"{term}, which has no bounded integer factor with a bounded other one, so {run.adapters[0].name} cannot solve "
            "it; use scip or gurobi"
        )
    return None
