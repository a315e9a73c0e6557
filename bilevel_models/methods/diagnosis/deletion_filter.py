"""The deletion filter: it shrinks a set of conflicting requirements by leaving parts of it out."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.common.errors import BilevelError
from bilevel_models.core.family import Family
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import LEADER, Objective, Problem
from bilevel_models.core.scaling import fit_units, scaled_costs, scaled_rows
from bilevel_models.search.run import Run
from bilevel_models.solvers.controls import Controls, Outcome, Status
from bilevel_models.solvers.lp import falling_ray, solve_small_milp
from bilevel_models.solvers.scip import Scip

_ON_COLUMNS = ("lower", "upper", "integer")
# Integers that lose their bounds can keep a solver busy for ever, so a trial gets about as long as the first proof.
_LEAST_TRIAL_SECONDS = 2.0
_TRIAL_TO_PROOF = 5


def shrink(
    groups: list[Ints], count: int, conflicts: Callable[[Bools], bool | None], must_stop: Callable[[], bool]
) -> tuple[Bools, bool]:
    """Which of the members of `groups` still conflict, and whether each of those is proved to be needed.

    The members, numbered below `count`, conflict to begin with. `conflicts` gives None where it cannot tell.
    Earlier groups are the first to go. Halving finds k members among n in about 2 k log(n / k) trials.
    """
    kept = np.isin(np.arange(count), np.concatenate(groups))
    untried, is_irreducible = [group for group in reversed(groups) if len(group)], True
    while untried:
        if must_stop():
            return kept, False
        part, rest = untried.pop(), kept.copy()
        rest[part] = False
        verdict = conflicts(rest)
        if verdict:
            kept = rest
        elif len(part) > 1:
            untried += np.array_split(part, 2)
        elif verdict is None:
            is_irreducible = False
    return kept, is_irreducible


class Trials:
    """Asks the ordinary solve whether a problem stays infeasible with fewer of the leader's rows."""

    def __init__(self, run: Run, controls: Controls) -> None:
        # Without a follower's optimality a product may cease to cancel, and take a global solver.
        self._run, self._controls = replace(run, adapters=[*run.adapters, Scip()]), controls

    def is_infeasible(self, problem: Problem, leader_rows: Bools) -> bool | None:
        """With these of the leader's rows and all of the followers'. None where nothing is proved."""
        if self._controls.halt:
            return None
        trial = replace(problem.keeping_rows(leader_rows | (problem.row_owner != LEADER)), leader=_nothing(problem))
        try:
            finding = self._run.subsolve(trial, self._controls)
        except BilevelError:  # such as a bound that the method needs, and that came from a row left out
            return None
        return False if finding.certificate is not None else finding.status == "infeasible" or None

    def conflict(self, problem: Problem, groups: list[Bools]) -> tuple[Bools, bool]:
        """Of leader's rows that are infeasible together: those that conflict, and whether none of them can go."""
        return shrink(
            [np.flatnonzero(group) for group in groups],
            len(problem.row_owner),
            lambda kept: self.is_infeasible(problem, kept),
            lambda: self._controls.halt is not None,
        )


def without_optimality(problem: Problem) -> Problem:
    """Followers who want nothing find every feasible reply optimal."""
    return replace(problem, followers=dict.fromkeys(problem.followers, _nothing(problem)))


def _nothing(problem: Problem) -> Objective:
    width, no_curves = problem.width, problem.leader.curves[np.arange(0)]
    return Objective("min", 0.0, np.zeros(width), sparse.csr_array((width, width)), no_curves)


class Requirements:
    """Numbered as the rows, then the lower bounds, the upper bounds and the integrality of the columns."""

    def __init__(self, problem: Problem, controls: Controls) -> None:
        self._problem, self._controls = problem, controls
        self._units = units = fit_units(problem)
        rows = scaled_rows(problem.rows, units.row, units.column)
        lower, upper = problem.lower / units.column, problem.upper / units.column
        self._milp = Milp(np.zeros(problem.width), lower, upper, problem.integer, rows.matrix, rows.lower, rows.upper)
        self._on_columns = np.concatenate([np.isfinite(lower), np.isfinite(upper), problem.integer])
        self._proof_seconds = 0.0

    def solve(self, rows: Bools) -> Outcome:
        """Seek a point that meets these rows, and all bounds and integrality."""
        started = time.perf_counter()
        outcome = self._solve(np.append(rows, self._on_columns), self._controls)
        self._proof_seconds = time.perf_counter() - started
        return outcome

    def conflict(self, rows: Bools) -> tuple[Bools, list[str], bool]:
        """For rows that `solve` just found infeasible: those that conflict, all labels, and whether none can go."""
        seconds = max(_LEAST_TRIAL_SECONDS, _TRIAL_TO_PROOF * self._proof_seconds)

        def conflicts(kept: Bools) -> bool | None:
            deadline = min(self._controls.deadline, time.perf_counter() + seconds)
            status = self._solve(kept, replace(self._controls, deadline=deadline)).status
            return {Status.INFEASIBLE: True, Status.OPTIMAL: False}.get(status)

        height, width = len(rows), self._problem.width
        on_columns = np.flatnonzero(self._on_columns)
        integrality, bounds = (height + on_columns[test] for test in (on_columns >= 2 * width, on_columns < 2 * width))
        kept, is_irreducible = shrink(
            [integrality, np.flatnonzero(rows), bounds],
            height + 3 * width,
            conflicts,
            lambda: self._controls.halt is not None,
        )
        labels = labels_of(self._problem.constraints, kept[:height])
        for kind, chosen in zip(_ON_COLUMNS, kept[height:].reshape(3, width), strict=True):
            labels += labels_of(self._problem.variables, chosen, f".{kind}")
        return kept[:height], labels, is_irreducible

    def runaway_columns(self, point: Floats) -> Ints:
        """The followers' variables along which their cost falls without end, at the decision in a point of `solve`."""
        problem = self._problem
        leading = np.flatnonzero(problem.column_owner == LEADER)
        own = self._milp.part(np.flatnonzero(problem.row_owner != LEADER), np.arange(problem.width))
        costs = scaled_costs(problem, self._units)
        cost, curved = costs.at(point), costs.by_own[np.diff(costs.by_own.indptr) > 0]
        own = own.with_rows(curved, curved @ point, curved @ point)
        ray = falling_ray(replace(own.with_fixed(leading, point[leading]), cost=cost))
        is_falling = np.append(problem.blocks.total(cost * ray) < 0, False)[problem.blocks.of_column]
        return np.flatnonzero(is_falling & (np.abs(ray) > tolerances.LP))

    def _solve(self, kept: Bools, controls: Controls) -> Outcome:
        milp = self._milp
        has_lower, has_upper, integer = kept[milp.height :].reshape(3, milp.width)
        milp = replace(
            milp.part(np.flatnonzero(kept[: milp.height]), np.arange(milp.width)),
            lower=np.where(has_lower, milp.lower, -np.inf),
            upper=np.where(has_upper, milp.upper, np.inf),
            integer=integer,
        )
        return solve_small_milp(milp, controls)


def labels_of(families: dict[str, Family], chosen: Bools, suffix: str = "") -> list[str]:
    only_chosen = np.where(chosen, np.arange(len(chosen)), -1)
    return [
        label for name, family in families.items() for label in family.renumbered(only_chosen, name + suffix).labels()
    ]
