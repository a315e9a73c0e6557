"""Checks that a point is bilevel feasible, from the user's model alone.

Nothing here knows of optimality conditions, big-Ms or a formulation's shortcuts: the followers are solved afresh.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel_models import tolerances
from bilevel_models.arrays import Floats, Ints
from bilevel_models.milp import Milp
from bilevel_models.problem import LEADER, NO_BLOCK, Problem
from bilevel_models.scaling import Units, scaled_costs, scaled_rows
from bilevel_models.solvers.base import Outcome, Status
from bilevel_models.solvers.lp import solve_lp, solve_small_milp


@dataclass(frozen=True)
class Certificate:
    """The outcome of the check. It is true when nothing failed."""

    failures: tuple[str, ...]
    objective: float
    follower_objectives: dict[str, float]
    # What each follower loses against its best reply; NaN where it has none.
    follower_regrets: dict[str, float]

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed


def _allowed(size: Floats | float, unit: Floats | float) -> Floats:
    return np.asarray(tolerances.RELATIVE * size + tolerances.ABSOLUTE * unit)


class Certifier:
    def __init__(self, problem: Problem, units: Units) -> None:
        self._problem = problem
        self._units = units
        self._rows = scaled_rows(problem.rows, units.row, units.column)
        self._costs = scaled_costs(problem, units)

    def check(self, point: Floats, claimed_objective: float | None = None) -> Certificate:
        """`point` and `claimed_objective` are in the user's units."""
        problem = self._problem
        if not np.isfinite(point).all():
            missing = dict.fromkeys(problem.followers, np.nan)
            return Certificate(("the point holds a value that is not finite",), np.nan, missing, missing)
        regrets, reply_failures = self._check_replies(point)
        failures = (
            *self._check_columns(point),
            *self._check_rows(point),
            *reply_failures,
            *self._check_objective(point, claimed_objective),
        )
        values = {name: objective.value(point) for name, objective in problem.followers.items()}
        return Certificate(failures, problem.leader.value(point), values, regrets)

    def _check_columns(self, point: Floats) -> list[str]:
        problem = self._problem
        outside = np.maximum(problem.lower - point, point - problem.upper)
        fraction = np.abs(point - np.round(point)) * problem.integer
        return [
            f"{problem.column_label(column)} = {point[column]:.10g} {cause}"
            for cause, wrong in (
                ("is outside its bounds", outside > _allowed(np.abs(point), self._units.column)),
                ("is not an integer", fraction > tolerances.ABSOLUTE),
            )
            for column in np.flatnonzero(wrong)[:1]
        ]

    def _check_rows(self, point: Floats) -> list[str]:
        rows = self._problem.rows
        activity = rows.at(point) @ point
        violation = np.maximum(rows.lower - activity, activity - rows.upper)
        broken = violation > _allowed(rows.sizes(point), self._units.row)
        return [
            f"constraint {self._problem.row_label(row)} is broken by {violation[row]:.3g}"
            for row in np.flatnonzero(broken)[:1]
        ]

    def _check_replies(self, point: Floats) -> tuple[dict[str, float], list[str]]:
        problem, blocks = self._problem, self._problem.blocks
        scaled = point / self._units.column
        cost = self._costs.at(scaled)
        best = self.best_reply(scaled)
        if best.status is not Status.OPTIMAL or best.point is None:
            cause = f"the followers have no best reply to this decision: their problem is {best.status.value}"
            return dict.fromkeys(problem.followers, np.nan), [cause]
        regret = blocks.total(cost * (scaled - best.point))
        # Only what moves counts toward the size: a large part that both replies share is a constant in disguise.
        moved = np.abs(scaled - best.point) > tolerances.ZERO
        size = blocks.total(np.abs(cost) * np.maximum(np.abs(scaled), np.abs(best.point)) * moved)
        regret_by_user = regret * self._units.block
        owner = np.zeros(blocks.count, dtype=int)
        inside = blocks.of_column != NO_BLOCK
        owner[blocks.of_column[inside]] = problem.column_owner[inside]
        names = list(problem.followers)
        failures = [
            f"the reply of follower {names[owner[block]]!r} is not optimal: it can gain {regret_by_user[block]:.6g} "
            f"in the part that holds {problem.column_label(int(np.argmax(blocks.of_column == block)))}"
            for block in np.flatnonzero(regret > _allowed(size, 1.0))[:1]
        ]
        return {name: max(float(regret_by_user[owner == i].sum()), 0.0) for i, name in enumerate(names)}, failures

    def best_reply(self, scaled: Floats, integer_blocks: Ints | None = None) -> Outcome:
        """One LP for all followers, and then a MILP for each block with integer variables, or for those given."""
        problem, blocks = self._problem, self._problem.blocks
        followers = self._followers_at(scaled, self._costs.at(scaled))
        outcome = solve_lp(followers)
        if outcome.status is not Status.OPTIMAL or outcome.point is None:
            return outcome
        point, row_block = outcome.point, blocks.of_row[blocks.of_row != NO_BLOCK]
        by_leader = followers.matrix @ np.where(problem.column_owner == LEADER, scaled, 0.0)
        for block in problem.integer_blocks if integer_blocks is None else integer_blocks:
            columns = np.flatnonzero(blocks.of_column == block)
            integer = problem.integer[columns]
            if np.abs(point[columns] - np.round(point[columns]))[integer].max() > tolerances.ZERO:
                rows = np.flatnonzero(row_block == block)
                part, taken = followers.part(rows, columns), by_leader[rows]
                found = solve_small_milp(
                    replace(part, integer=integer, row_lower=part.row_lower - taken, row_upper=part.row_upper - taken)
                )
                if found.status is not Status.OPTIMAL or found.point is None:
                    return found
                point[columns] = found.point
            point[columns[integer]] = np.round(point[columns[integer]])
        return replace(outcome, point=point)

    def _followers_at(self, scaled: Floats, cost: Floats) -> Milp:
        """All followers as one LP with the leader's decision fixed. Its blocks share no variable."""
        problem, unit = self._problem, self._units.column
        fixed = problem.column_owner == LEADER
        own_rows = problem.blocks.of_row != NO_BLOCK
        return Milp(
            cost=cost,
            lower=np.where(fixed, scaled, problem.lower / unit),
            upper=np.where(fixed, scaled, problem.upper / unit),
            integer=np.zeros(problem.width, dtype=bool),
            matrix=sparse.csr_array(self._rows.matrix[own_rows]),
            row_lower=self._rows.lower[own_rows],
            row_upper=self._rows.upper[own_rows],
        )

    def _check_objective(self, point: Floats, claimed: float | None) -> list[str]:
        leader, magnitude = self._problem.leader, np.abs(point)
        value = leader.value(point)
        size = abs(value) + np.abs(leader.linear) @ magnitude + magnitude @ (abs(leader.products) @ magnitude)
        size += np.abs(leader.curves.costs(leader.curves.loads(point))).sum()
        if claimed is None or abs(claimed - value) <= _allowed(size, self._units.objective):
            return []
        return [f"the leader's objective is {value:.10g} at this point, not {claimed:.10g}"]
