"""Runs a solve from end to end: choose a solver and a method, search, and fall back where that fails."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from bilevel_models import interrupts
from bilevel_models.errors import SolverError
from bilevel_models.methods.branching import solve_by_branching
from bilevel_models.methods.progress import Progress, listener
from bilevel_models.methods.route import choose_route
from bilevel_models.methods.search import Search
from bilevel_models.methods.single import solve_single
from bilevel_models.methods.verdict import conclude
from bilevel_models.reformulation.encodings import BigM
from bilevel_models.result import Result
from bilevel_models.settings import Settings
from bilevel_models.solvers import choice
from bilevel_models.solvers.base import Controls, Status

if TYPE_CHECKING:
    from bilevel_models.reformulation.bench import Reformulation

_log = logging.getLogger("bilevel_models")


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
            notices.append(
                f"{adapter.name} cannot be interrupted: its search was abandoned, with any point it had found"
            )
        search.report(now=True)
        return conclude(r, search, ending, settings, method, notices, started)


def _try_start(r: Reformulation, search: Search) -> None:
    kkt, milp = search.plan.kkt, search.plan.milp
    for name, values in r._start.items():
        columns = kkt.problem.variables[name].positions
        milp = milp.with_fixed(columns, values / kkt.units.column[columns])
    search.offer(search.run(milp).point)
    search.report(now=True)
