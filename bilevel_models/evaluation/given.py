"""Fills in what a candidate leaves to the leader's rows, and judges the reply that it comes with."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bilevel_models.certificate import Certifier
from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats, first_true
from bilevel_models.common.errors import InputError
from bilevel_models.core.problem import NO_BLOCK
from bilevel_models.evaluation.leader import Leader, components
from bilevel_models.evaluation.programs import Programs, solve_leniently
from bilevel_models.evaluation.scorer import Inadmissible
from bilevel_models.search.settings import Scoring
from bilevel_models.solvers.controls import Controls, Status


@dataclass(frozen=True)
class Judgement:
    objective: float | None
    regret: float | None
    fault: str | None


def holds_reply(leader: Leader, point: Floats) -> bool:
    absent = np.isnan(point) & leader.roles.reply
    if absent.any() and (leader.roles.reply & ~absent).any():
        names = [name for name, family in leader.problem.variables.items() if absent[family.positions].any()]
        raise InputError(f"the followers' reply lacks {', '.join(map(repr, names))}; give all of it or none")
    return bool(leader.roles.reply.any() and not absent.any())


def judge(leader: Leader, point: Floats, best_reply: Floats, scoring: Scoring, programs: Programs) -> Judgement:
    """Both points hold the same decision."""
    point = np.where(leader.roles.decision | leader.roles.reply, point, 0.0)
    objective, leader_fault = _leader_value(leader, point, scoring.tolerance, programs)
    if fault := _infeasibility(leader, point):
        return Judgement(objective, None, fault)
    if leader.problem.is_standard:
        regret, fault = _regret(leader, point, best_reply, max(scoring.tie_tolerance, tolerances.RELATIVE))
    else:  # a follower's best reply to its rivals need not be part of any equilibrium
        regrets, faults = Certifier(leader.problem, leader.units).check_replies(point)
        regret, fault = sum(regrets.values()), next(iter(faults), None)
    if leader.problem.duals:
        fault = fault or next(iter(Certifier(leader.problem, leader.units).check_duals(point)), None)
    return Judgement(objective, regret, fault or leader_fault)


def _infeasibility(leader: Leader, point: Floats) -> str | None:
    problem, units = leader.problem, leader.units
    outside = np.maximum(problem.lower - point, point - problem.upper)
    for cause, wrong in (
        ("is outside its bounds", outside > tolerances.RELATIVE * np.abs(point) + tolerances.ABSOLUTE * units.column),
        ("is not an integer", problem.integer & (point != np.round(point))),
    ):
        if (column := first_true(wrong & leader.roles.reply)) is not None:
            return f"{problem.column_label(column)} = {point[column]:.10g} {cause}"
    rows = problem.rows
    activity = rows.at(point) @ point
    excess = np.maximum(rows.lower - activity, activity - rows.upper)
    allowed = tolerances.RELATIVE * rows.sizes(point) + tolerances.ABSOLUTE * units.row
    if (row := first_true((excess > allowed) & (problem.blocks.of_row != NO_BLOCK))) is not None:
        return f"the reply breaks the constraint {problem.row_label(row)} by {excess[row]:.3g}"
    return None


def _regret(leader: Leader, point: Floats, best: Floats, share: float) -> tuple[float, str | None]:
    problem, units, blocks = leader.problem, leader.units, leader.problem.blocks
    cost = problem.costs.at(point)
    regret = blocks.total((cost - problem.costs.by_own @ (point - best) / 2) * (point - best))
    moved = np.abs(point - best) > tolerances.ZERO * units.column
    size = blocks.total(np.abs(cost) * np.maximum(np.abs(point), np.abs(best)) * moved)
    total = float(np.maximum(regret, 0).sum())
    if (block := first_true(regret > share * size + tolerances.ABSOLUTE * units.block)) is not None:
        column = int(np.argmax((blocks.of_column == block) & moved))
        name = list(problem.followers)[problem.column_owner[column]]
        return total, (
            f"the reply of follower {name!r} is not optimal: it can gain {regret[block]:.6g} "
            f"in the part that holds {problem.column_label(column)}"
        )
    return total, None


def _leader_value(
    leader: Leader, point: Floats, tolerance: float, programs: Programs
) -> tuple[float | None, str | None]:
    roles, controls = leader.roles, Controls()
    free = roles.recourse | roles.apart
    stage = leader.stage(point, free, np.append(roles.recourse_rows, roles.apart_rows), tolerance)
    outcome = solve_leniently(programs, stage.milp, stage.slack, controls)
    if outcome.point is None:
        return None, f"the reply breaks {leader.blame(stage, programs, controls)}"
    if outcome.status is not Status.OPTIMAL or (free & leader.in_products).any():
        return None, None
    return leader.problem.leader.value(leader.merged(point, outcome, free)) + 0.0, None


def completed(leader: Leader, point: Floats, tolerance: float, programs: Programs) -> Floats:
    """`point` has NaN where nothing is given. The leader's other variables count here, if they are given."""
    problem, roles, controls = leader.problem, leader.roles, Controls()
    unknown = np.isnan(point)
    missing = unknown & roles.decision
    if not missing.any():
        return point
    held = problem.rows.pattern
    rows = np.flatnonzero(held @ (roles.reply * 1.0) == 0)
    of_row, of_column = components(held[rows], unknown)
    free = np.isin(of_column, of_column[missing])
    stage = leader.stage(np.nan_to_num(point), free, rows[np.isin(of_row, of_column[missing])], tolerance)

    def reach(cost: Floats) -> Floats | None:
        outcome = solve_leniently(programs, replace(stage.milp, cost=cost), stage.slack, controls)
        if outcome.point is None:
            raise Inadmissible(f"the decision breaks {leader.blame(stage, programs, controls)}")
        return outcome.point if outcome.status is Status.OPTIMAL else None

    found = reach(np.zeros(problem.width))
    assert found is not None
    for column in np.flatnonzero(missing):
        for sign in (1.0, -1.0):
            far = reach(sign * (np.arange(problem.width) == column))
            if far is None or abs(far[column] - found[column]) > tolerances.POSITIVE * max(1, abs(found[column])):
                name = next(name for name, family in problem.variables.items() if column in family.positions)
                raise InputError(
                    f"there are no values for {name!r}, and the leader's constraints do not determine "
                    f"{problem.column_label(int(column))}"
                )
    return np.where(missing, found * leader.units.column + 0.0, point)
