"""Runs a solve from end to end: set the clock, pass the task to its method, and write the result."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.api.choices import check_method
from bilevel_models.common import interrupts, overtime, tolerances
from bilevel_models.common.errors import InputError
from bilevel_models.common.files import plain
from bilevel_models.common.log import opened
from bilevel_models.core.family import to_dataset
from bilevel_models.evaluation.figures import worst_case_of
from bilevel_models.methods.base import Task
from bilevel_models.methods.diagnosis.causes import diagnose
from bilevel_models.methods.table import solve_problem
from bilevel_models.parallel.checkpoint import Checkpoint
from bilevel_models.results.result import Result, versions
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.progress import History, Progress, listener, relative_gap
from bilevel_models.search.run import Finding, Run
from bilevel_models.search.settings import Settings
from bilevel_models.solvers.choice import candidates, checked_options
from bilevel_models.solvers.controls import Controls
from bilevel_models.solvers.gurobi_licence import held
from bilevel_models.solvers.highs import own_thread_pool


def solve(
    state: Callable[[], Task],
    settings: Settings,
    progress: bool | Callable[[Progress], None],
    plugins: Sequence[str] = (),
) -> Result:
    """`state` is called here so that building counts toward the time limit and survives Ctrl-C."""
    if plugins and not settings.is_optimistic:
        raise InputError("plug-ins serve the optimistic problem, so they take neither `pessimistic` nor `margin`")
    settings = replace(settings, solver_options=checked_options(settings.solver, settings.solver_options))
    given = settings.checkpoint
    checkpoint = given if isinstance(given, Checkpoint) else Checkpoint(given)
    is_ours = checkpoint is not given
    with (
        interrupts.caught() as stop,
        listener(progress if callable(progress) else progress and settings.log is not True) as on_progress,
        opened(settings.log) as log,
        checkpoint if is_ours else nullcontext(),
    ):
        adapters, started = candidates(settings.solver), time.perf_counter()
        deadline = started + (np.inf if settings.time_limit is None else settings.time_limit)
        task = state()
        check_method(settings.method, task)
        notices = list(task.notices)
        if log and task.stated is not None:
            log(", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in task.problem.sizes.items()))
        run = Run(
            settings,
            Controls(deadline, settings.gap, settings.threads, stop=stop),
            solve_problem,
            adapters,
            started=started,
            on_progress=on_progress,
            at_terminal=progress is True,
            notices=notices,
            checkpoint=checkpoint,
            log=log,
        )
        with held(), own_thread_pool(settings.threads), overtime.watching(_watch_for(task, run)):
            finding = _finding(task, run)
            run.mention_unused(finding.method)
            if task.plugins.branching_rules and not run.has_used("branching_rule"):
                run.notify(
                    "the branching rule was never asked; it serves the method `branch`, under the encoding `none`"
                )
            log(f"{finding.verdict}, by {finding.method} after {finding.nodes:,} nodes: {finding.stop_reason}")
            result = _result(task, finding, run, notices)
            result.settings["plugins"] = list(plugins)
        if is_ours:
            checkpoint.close(remove=result.stop_reason != "interrupted")
        return replace(result, history=history_of(run.history, result))._made_by(task.owner)


def _watch_for(task: Task, run: Run) -> overtime.Watch:
    """A method that works from the data alone writes its own result, so no hard end may overtake it."""
    settings, controls = run.settings, run.controls
    if task.stated is None:
        return overtime.Watch(threads=settings.threads)
    grace = max(overtime.GRACE_SECONDS, overtime.GRACE_SHARE * (settings.time_limit or 0))
    end = max(controls.deadline + grace, time.perf_counter() + overtime.GRACE_SECONDS / 2)
    return overtime.Watch(end, controls.stop, settings.threads)


def _finding(task: Task, run: Run) -> Finding:
    try:
        return task.solve(run)
    except overtime.Overtime:  # before any search began
        return Bounds(run, 1.0, None).finding(run.settings.method)


def _result(task: Task, finding: Finding, run: Run, notices: list[str]) -> Result:
    settings, certificate = run.settings, finding.certificate
    objective = finding.objective
    fields: dict[str, Any] = {"solution": xr.Dataset(), "metrics": {}} | (
        finding.fields or _described(task, finding, run)
    )
    result = Result(
        status=finding.status,
        objective=objective,
        bound=finding.bound,
        gap=relative_gap(objective, finding.bound),
        certified=certificate is not None,
        stop_reason=finding.stop_reason,
        solver=finding.adapter.name,
        settings={
            "model_class": None if task.owner is None else type(task.owner).__qualname__,
            "solver": settings.solver,
            "formulation": task.preset,
            "encoding": task.encoding.name,
            "method": finding.method,
            "time_limit": settings.time_limit,
            "gap": settings.gap,
            "threads": settings.threads,
            "pessimistic": settings.pessimistic,
            "margin": settings.margin,
            "worst_case_time_limit": settings.worst_case_time_limit,
            "verify": settings.verify,
            "options": dict(task.options),
            "solver_options": plain(dict(settings.solver_options)),
        },
        nodes=int(finding.nodes),
        follower_objectives={} if certificate is None else certificate.follower_objectives,
        additions=[dict(record) for record in finding.additions],
        notices=notices,
        duals=finding.duals,
        versions=versions(finding.adapter.package),
        seconds=run.seconds,
        proof=finding.proof,
        **fields,
    )
    if finding.point is None or finding.fields:
        return result
    if finding.is_worst_case:
        return replace(result, pessimistic=objective)
    worst = worst_case_of(task.problem, finding.point, run)
    return replace(result, pessimistic=worst.value, pessimistic_bracket=worst.bracket, pessimistic_reason=worst.reason)


def _described(task: Task, finding: Finding, run: Run) -> dict[str, Any]:
    """The fields of the result that come from the problem and its formulation."""
    problem, owner = task.problem, task.owner
    fields: dict[str, Any] = {"sense": problem.leader.sense, "leader_variables": problem.leader_variables}
    fields["instance"] = None if owner is None else owner.to_dict()
    if finding.status == "infeasible":
        fields["infeasibility"] = diagnose(task, run)
    if finding.point is not None and finding.certificate is not None:
        solution = fields["solution"] = to_dataset(problem.variables, finding.point)
        if owner is not None:
            solution = fields["solution"] = owner.present(solution)
            fields["metrics"] = owner.metrics(solution, finding.certificate.objective + 0.0)
            for remark in owner.remarks(solution) if run.settings.is_optimistic else ():
                run.notify(remark, log=False)
    return fields


def history_of(history: History, result: Result) -> dict[str, list[float | None]]:
    """A solver's running figures are not certified, so those that the result does not bear out are left out."""
    sign, points = 1 if result.sense == "min" else -1, history.points
    values = _towards(result.objective, [point[1] for point in points], sign)
    bounds = _towards(result.bound, [point[2] for point in points], -sign)
    figures = [(None, None), *zip(values, bounds, strict=True)]
    changes = [at for at in range(len(points)) if figures[at + 1] != figures[at]]
    return {
        "seconds": [*(points[at][0] for at in changes), result.seconds],
        "objective": [*(values[at] for at in changes), result.objective],
        "bound": [*(bounds[at] for at in changes), result.bound],
    }


def _towards(final: float | None, figures: list[float | None], sign: int) -> list[float | None]:
    """The best so far, where `sign * figure` falls to its final value and never passes it."""
    best, path = None, []
    for figure in figures:
        if final is not None and figure is not None:
            if 0 < sign * (final - figure) <= tolerances.DEFAULT_GAP * abs(final):  # polishing moves it a little
                figure = final
            if sign * figure >= sign * final and (best is None or sign * figure < sign * best):
                best = figure
        path.append(best)
    return path
