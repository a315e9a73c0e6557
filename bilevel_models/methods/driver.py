"""Runs a solve from end to end: choose a solver and a method, search, and say exactly what was proved."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bilevel_models import interrupts, tolerances
from bilevel_models.errors import SolverError
from bilevel_models.family import to_dataset
from bilevel_models.methods.branching import solve_by_branching
from bilevel_models.methods.progress import Progress, listener, relative_gap
from bilevel_models.methods.route import choose_route
from bilevel_models.methods.search import Search
from bilevel_models.methods.single import solve_single
from bilevel_models.reformulation.encodings import BigM
from bilevel_models.result import Result, versions
from bilevel_models.settings import Settings
from bilevel_models.solvers import choice
from bilevel_models.solvers.base import Controls, Status

if TYPE_CHECKING:
    from bilevel_models.reformulation.bench import Reformulation

_log = logging.getLogger("bilevel_models")
_STOP_REASONS = {Status.OPTIMAL: "gap_closed", Status.FAILED: "numerical_trouble"}


def solve(
    reformulate: Callable[[], Reformulation], settings: Settings, progress: bool | Callable[[Progress], None]
) -> Result:
    """`reformulate` is called here so that building counts toward the time limit and survives Ctrl-C."""
    with interrupts.caught() as stop, listener(progress) as on_progress:
        adapters = choice.candidates(settings.solver)
        started = time.perf_counter()
        deadline = started + (np.inf if settings.time_limit is None else settings.time_limit)
        controls = Controls(deadline, settings.gap, settings.threads, stop=stop)
        r = reformulate()
        notices = list(r.notices)

        def notify(notice: str) -> None:
            notices.append(notice)
            _log.warning(notice)

        adapter, plan = choose_route(r, adapters, settings, controls, notify)
        if adapter.caveat:
            notify(adapter.caveat)
        if progress is True and not adapter.capabilities.interrupt:
            _log.warning(
                f"{adapter.name} shows no progress and cannot be interrupted; Ctrl-C gives up what it has found"
            )
        search = Search(plan, adapter, controls, started, on_progress)
        if r.options["start"] and r._start:
            _try_start(r, search)
        method = "branch" if settings.method == "branch" or plan.open_pairs.any() else "milp"
        ending = solve_by_branching(search) if method == "branch" else solve_single(search)
        if ending is Status.FAILED and method == "milp" and not adapter.caveat:
            notify(f"one MILP on {adapter.name} did not settle the problem, so it was continued by branching")
            if plan.milp.needs:
                search.plan = r._plan(use_sos1=False, encoding=BigM())
            method, ending = "branch", solve_by_branching(search)
        if ending is Status.FAILED and search.incumbent is None:
            raise SolverError(f"{adapter.name} gave no point that can be certified: {search.trouble}")
        if ending is Status.INTERRUPTED and not adapter.capabilities.interrupt:
            notify(f"{adapter.name} cannot be interrupted: its search was abandoned, with any point that it had found")
        notices += [f"nothing is proved, because {doubt}" for doubt in plan.doubts]
        search.report(now=True)
        return _result(r, search, ending, settings, method, notices, started)


def _try_start(r: Reformulation, search: Search) -> None:
    kkt, milp = search.plan.kkt, search.plan.milp
    for name, values in r._start.items():
        columns = kkt.problem.variables[name].positions
        milp = milp.with_fixed(columns, values / kkt.units.column[columns])
    search.offer(search.run(milp).point)
    search.report(now=True)


def _result(
    r: Reformulation,
    search: Search,
    ending: Status,
    settings: Settings,
    method: str,
    notices: list[str],
    started: float,
) -> Result:
    kkt, owner = search.plan.kkt, r._owner
    proves = not search.plan.doubts and not search.adapter.caveat
    incumbent = None if ending is Status.UNBOUNDED and not search.plan.doubts else search.incumbent
    if ending in (Status.UNBOUNDED, Status.INFEASIBLE) and not search.plan.doubts:
        status = ending.value
    elif incumbent is None:
        status = "no_solution"
    else:
        status = "optimal" if ending is Status.OPTIMAL and proves else "feasible"

    objective = None if incumbent is None else incumbent.certificate.objective + 0.0
    bound = None
    if proves and np.isfinite(search.bound) and ending is not Status.UNBOUNDED:
        # Within rounding of an optimum of 0, or on the wrong side of any optimum, the bound is the objective.
        meets = search.value - search.bound <= (tolerances.ABSOLUTE_GAP if abs(search.value) < 1e-6 else 0)
        bound = objective if meets else kkt.user_objective(search.bound)
    solution, duals, metrics = xr.Dataset(), xr.Dataset(), {}
    if incumbent is not None:
        point = incumbent.point[: kkt.milp.width] * kkt.column_unit
        solution = to_dataset(kkt.problem.variables, point)
        duals = to_dataset(kkt.conditions.families, point[kkt.duals])
        metrics = {} if owner is None else owner.metrics(solution, incumbent.certificate.objective)
    return Result(
        status=status,
        objective=objective,
        bound=bound,
        gap=relative_gap(objective, bound),
        certified=incumbent is not None,
        sense=kkt.problem.leader.sense,
        stop_reason=_STOP_REASONS.get(ending, ending.value),
        solver=search.adapter.name,
        settings={
            "model_class": None if owner is None else type(owner).__qualname__,
            "solver": settings.solver,
            "formulation": r.formulation,
            "encoding": r.encoding.name,
            "method": method,
            "time_limit": settings.time_limit,
            "gap": settings.gap,
            "threads": settings.threads,
            "options": dict(r.options),
        },
        nodes=int(search.nodes),
        follower_objectives={} if incumbent is None else incumbent.certificate.follower_objectives,
        metrics=metrics,
        additions=[dict(record) for record in r._additions.records],
        notices=notices,
        solution=solution,
        duals=duals,
        instance=None if owner is None else owner.to_dict(),
        versions=versions(search.adapter.package),
        seconds=time.perf_counter() - started,
    )
