"""Finds the first cause that explains an infeasible verdict, and words it. docs/results.md lists the causes."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_models.common.arrays import Bools, Floats
from bilevel_models.common.overtime import Overtime
from bilevel_models.core.problem import LEADER, Problem
from bilevel_models.methods.base import Task
from bilevel_models.methods.diagnosis.deletion_filter import Requirements, Trials, labels_of, without_optimality
from bilevel_models.search.run import Run
from bilevel_models.solvers.controls import Status

# The verdict is in, so even without a time limit the user must not wait long for it.
_LEAST_SECONDS = 20.0
_TIMES_THE_SOLVE = 3
_MOST_NAMED = 8


def diagnose(task: Task, run: Run) -> dict[str, Any]:
    """The field `infeasibility` of a result."""
    diagnosis = _Diagnosis(task, run)
    try:
        return diagnosis.find()
    except Overtime:
        return diagnosis.unknown()


class _Diagnosis:
    def __init__(self, task: Task, run: Run) -> None:
        now = time.perf_counter()
        allowed = max(_LEAST_SECONDS, _TIMES_THE_SOLVE * (now - run.started))
        self._controls = controls = replace(run.controls, deadline=min(run.controls.deadline, now + allowed))
        self._problem = problem = task.problem
        self._requirements = Requirements(problem, controls)
        self._trials = Trials(run, controls)
        self._settings = run.settings
        self._verdict_is_on_statement = run.settings.is_optimistic and not task.additions.records

        self._is_linear = ~np.isin(np.arange(len(problem.row_owner)), problem.rows.products.row)
        holds_reply = (
            abs(problem.rows.matrix) @ (1.0 * ((problem.column_owner != LEADER) | problem.is_dual)) > 0
        ) | ~self._is_linear
        self._of_follower = problem.row_owner != LEADER
        self._on_decision, self._on_reply = ~self._of_follower & ~holds_reply, ~self._of_follower & holds_reply

    def find(self) -> dict[str, Any]:
        stages = (
            ("leader", self._on_decision),
            ("follower", self._on_decision | (self._of_follower & self._is_linear)),
            ("leader", self._is_linear),
        )
        for cause, rows in stages:
            outcome = self._requirements.solve(rows)
            if outcome.status is Status.INFEASIBLE:
                return self._conflict_of_rows(cause, rows)
            if outcome.point is None:
                return self.unknown()
        assert outcome.point is not None
        return self._conflict_of_products() or self._no_best_reply(outcome.point) or self._conflict_with_optimality()

    def _conflict_of_rows(self, cause: str, rows: Bools) -> dict[str, Any]:
        kept, labels, is_irreducible = self._requirements.conflict(rows)
        if cause == "follower":
            claim = "the follower has no feasible reply to any decision that the leader may take"
        elif (kept & self._of_follower).any():
            claim = "the leader's constraints conflict with the follower's, even for replies that are not optimal"
        else:
            claim = "the leader's constraints cannot be met, whatever the follower wants"
        return _record(cause, f"{claim}; these cannot all hold: {_listed(labels)}", labels, is_irreducible)

    def _conflict_of_products(self) -> dict[str, Any] | None:
        if self._is_linear.all():
            return None
        indifferent = without_optimality(self._problem)
        if not self._is_linear[self._of_follower].all() and self._trials.is_infeasible(indifferent, self._on_decision):
            return self._conflict_of_follower_products(indifferent)
        verdict = self._trials.is_infeasible(indifferent, ~self._of_follower)
        if not verdict:
            return self.unknown() if verdict is None else None
        labels, is_irreducible = self._labelled(
            *self._trials.conflict(indifferent, [self._on_decision, self._on_reply])
        )
        return _record("leader", f"no feasible reply, optimal or not, meets {_listed(labels)}", labels, is_irreducible)

    def _conflict_of_follower_products(self, indifferent: Problem) -> dict[str, Any]:
        """Rows can be left out only as the leader's, so all is passed to the leader."""
        rows, columns = np.full(len(self._is_linear), LEADER), np.full(indifferent.width, LEADER)
        alone = replace(indifferent, row_owner=rows, column_owner=columns, duals={})
        labels, is_irreducible = self._labelled(*self._trials.conflict(alone, [self._on_decision, self._of_follower]))
        claim = "the follower has no feasible reply to any decision that the leader may take"
        return _record("follower", f"{claim}; these cannot all hold: {_listed(labels)}", labels, is_irreducible)

    def _no_best_reply(self, point: Floats) -> dict[str, Any] | None:
        if not self._problem.is_standard:
            return None
        problem, columns = self._problem, self._requirements.runaway_columns(point)
        if not len(columns):
            return self.unknown() if self._controls.halt else None
        # Where the leader moves the followers' costs, another decision may leave them a best reply.
        verdict = self._trials.is_infeasible(problem, self._on_decision) if problem.costs.by_leader.nnz else True
        if not verdict:
            return self.unknown() if verdict is None else None
        labels: list[str] = []
        is_irreducible = True
        if problem.costs.by_leader.nnz:
            labels, is_irreducible = self._labelled(*self._trials.conflict(problem, [self._on_decision]))
        runaway = labels_of(problem.variables, np.isin(np.arange(problem.width), columns))
        decisions = f"any decision that meets {_listed(labels)}" if labels else "any decision"
        message = f"the follower has no best reply to {decisions}: it gains without limit, as along {_listed(runaway)}"
        return _record("follower", message, labels, is_irreducible)

    def _conflict_with_optimality(self) -> dict[str, Any]:
        verdict = self._verdict_is_on_statement or self._trials.is_infeasible(self._problem, ~self._of_follower)
        if verdict is None:
            return self.unknown()
        if not verdict:
            return self.unknown(f"the model as stated has a certified solution, but {self._obstacle()}")
        kept, is_irreducible = self._trials.conflict(self._problem, [self._on_decision, self._on_reply])
        if not kept.any() and not self._problem.is_standard:
            lack = "no equilibrium at" if self._problem.has_rivals else "no best reply to"
            return _record(
                "follower", f"all constraints can be met, but the followers have {lack} any decision", [], True
            )
        if not kept.any():
            return self.unknown("all constraints can be met, yet the solver finds no optimal reply to any decision")
        labels = labels_of(self._problem.constraints, kept)
        message = f"all constraints can be met, but no decision with an optimal reply meets {_listed(labels)}"
        return _record("optimality", message, labels, is_irreducible)

    def _obstacle(self) -> str:
        if self._settings.margin is not None:
            return f"none whose replies win by the margin {self._settings.margin:g} and all meet the leader's rows"
        if self._settings.pessimistic:
            return "none whose tied replies all meet the leader's rows and cost it a limited amount"
        return "an addition that was declared valid rules it out"

    def _labelled(self, rows: Bools, is_irreducible: bool) -> tuple[list[str], bool]:
        return labels_of(self._problem.constraints, rows), is_irreducible

    def unknown(self, message: str | None = None) -> dict[str, Any]:
        ending = {Status.TIME_LIMIT: "ran out of time", Status.INTERRUPTED: "was interrupted"}
        message = message or f"the search for the cause {ending[halt] if (halt := self._controls.halt) else 'failed'}"
        return {"cause": "unknown", "constraints": [], "irreducible": False, "message": message}


def _record(cause: str, message: str, labels: list[str], is_irreducible: bool) -> dict[str, Any]:
    message += "" if is_irreducible else " (some of these may play no part)"
    return {"cause": cause, "constraints": labels, "irreducible": is_irreducible, "message": message}


def _listed(labels: list[str]) -> str:
    if len(labels) > _MOST_NAMED:
        labels = [*labels[: _MOST_NAMED - 1], f"{len(labels) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(labels[:-1]), *labels[-1:]]))
