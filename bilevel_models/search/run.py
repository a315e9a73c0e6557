"""What every method is given, and what it hands back."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from bilevel_models.certificate import Certificate
from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.common.log import Log
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import Problem
from bilevel_models.parallel.checkpoint import Checkpoint
from bilevel_models.parallel.pool import Pool, open_pool
from bilevel_models.search.progress import History, Progress, relative_gap
from bilevel_models.search.settings import Settings
from bilevel_models.solvers import choice
from bilevel_models.solvers.base import Adapter
from bilevel_models.solvers.controls import Controls, Outcome, Status

# The kinds of proof.
EXACT, TWO_SOLVERS, FLOATING_POINT = "exact", "two_solvers", "floating_point"

_SECONDS_BETWEEN_REPORTS = 0.2
_SECONDS_BETWEEN_LOG_LINES = 2.0
# About what it takes to polish and certify a point.
_SECONDS_PER_NONZERO = 3e-5
_MOST_RESERVED = 0.25
_log = logging.getLogger("bilevel_models")

# Solves a whole bilevel problem. The methods hand it to the layers that they themselves build on.
Engine: TypeAlias = Callable[[Problem, "Run"], "Finding"]


@dataclass
class Run:
    """One solve: its settings, its deadline, the solvers that it may use, and its line to the user."""

    settings: Settings = field(default_factory=Settings)
    controls: Controls = field(default_factory=Controls)
    engine: Engine | None = None
    # Best first; by default those that the settings name. `adapter` is the one in use, once a MILP has needed one.
    adapters: list[Adapter] = field(default_factory=list)
    adapter: Adapter | None = None
    nodes: int = 0
    started: float = field(default_factory=time.perf_counter)
    on_progress: Callable[[Progress], None] = lambda progress: None
    at_terminal: bool = False
    history: History = field(default_factory=History)
    # False while a relaxation is solved, whose bound holds but whose values are not the user's.
    reports_values: bool = True
    # None for a subproblem, whose notices would not be about the user's model.
    notices: list[str] | None = None
    checkpoint: Checkpoint = field(default_factory=lambda: Checkpoint(None))
    log: Log = field(default_factory=Log)
    # Why no bound of this solve's solver is a proof.
    doubts: list[str] = field(default_factory=list)
    _last_report: float = -np.inf
    _next_log_line: float = _SECONDS_BETWEEN_LOG_LINES
    _used: set[str] = field(default_factory=set)
    _limit_met: Status | None = field(default=None, init=False)
    # Writes what the latest search knows, for the case that the solve's hard end overtakes it. Takes the method's name.
    conclude: Callable[[str], Finding] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.adapters = self.adapters or choice.candidates(self.settings.solver)

    @property
    def halt(self) -> Status | None:
        """Why work must stop now, if it must. A solver's clock may run out a moment before ours."""
        return self.controls.halt or self._limit_met

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def is_subproblem(self) -> bool:
        return self.notices is None

    def reserve_for(self, problem: Problem) -> None:
        """End the search sooner, where its last point will take longer to certify than a solve may run over."""
        seconds = _SECONDS_PER_NONZERO * problem.rows.matrix.nnz
        seconds = min(seconds - overtime.GRACE_SECONDS / 2, _MOST_RESERVED * self.controls.seconds_left)
        self.controls = replace(self.controls, deadline=self.controls.deadline - max(seconds, 0))

    def must_stop(self) -> bool:
        return self.halt is not None

    def can_prove(self, milp: Milp) -> bool:
        return any(adapter.takes(milp) for adapter in self.adapters)

    def choose(self, milp_for: Callable[[Adapter], Milp], order: list[Adapter] | None = None) -> Adapter:
        """Settle on the first solver that can take its form of the model. Later MILPs try that one first."""
        adapter = self._use(choice.choose(order or self.adapters, milp_for, self.notify))
        self.adapters = sorted(self.adapters, key=lambda other: other is not adapter)
        return adapter

    def solve(self, milp: Milp, controls: Controls | None = None, *, is_aside: bool = False, **changes: Any) -> Outcome:
        """Solve a MILP on the first solver that admits it, under the run's own controls unless others are given.

        One that `is_aside`, such as the completion of a start, gets none of the user's options and is not logged.
        """
        controls = replace(controls or self.controls, **changes)
        adapter = self._use(choice.choose(self.adapters, lambda adapter: milp, self.notify))
        outcome = adapter.solve(milp, controls) if is_aside else self._as_asked(adapter, milp, controls)
        self.nodes += outcome.nodes
        # Presolve now and then calls a feasible problem infeasible, and no certificate would catch that.
        if outcome.status is Status.INFEASIBLE and controls.presolve:
            return self.solve(milp, controls, is_aside=is_aside, presolve=False)
        if outcome.status is Status.INTERRUPTED:
            controls.stop.set()  # Gurobi catches Ctrl-C itself, and later calls must stop too
        if outcome.status is Status.TIME_LIMIT and controls.deadline >= self.controls.deadline:
            self._limit_met = outcome.status
        if outcome.status is Status.SOLVER_LIMIT:
            self._limit_met = outcome.status
            self.notify(f"{adapter.name} met a limit of its own ({outcome.message})")
        return outcome

    def _as_asked(self, adapter: Adapter, milp: Milp, controls: Controls) -> Outcome:
        """With the user's options and log. A search that those options cut short has met a limit."""
        options, report = self.settings.solver_options, controls.report
        if not (options or self.log):
            return adapter.solve(milp, controls)
        sizes = ", ".join(f"{count:,} {name}" for name, count in milp.compact()[0].sizes.items() if count)
        with self.log.of_solver(f"{adapter.name} gets {sizes}") as (log_file, pass_on):

            def heard(value: float, bound: float) -> None:
                pass_on()
                report(value, bound)

            outcome = adapter.solve(milp, replace(controls, options=options, log_file=log_file, report=heard))
        if not options:
            return outcome
        self._used.add("solver_options")
        for name in adapter.option_rules.doubtful(options, tolerances.MILP) if adapter.option_rules else ():
            if (doubt := f"the solver option {name!r} may change the solver's bound") not in self.doubts:
                self.doubts.append(doubt)
        value = np.inf if outcome.point is None else milp.value(outcome.point)
        gap = 2 * tolerances.allowed_gap(max(controls.gap, tolerances.MILP), value)
        if outcome.status is Status.OPTIMAL and not adapter.caveat and value - outcome.bound > gap:
            return replace(outcome, status=Status.SOLVER_LIMIT, message="its gap")
        if outcome.status is Status.TIME_LIMIT and controls.seconds_left > overtime.GRACE_SECONDS / 4:
            return replace(outcome, status=Status.SOLVER_LIMIT, message="its time, or its iterations")
        return outcome

    def subsolve(self, problem: Problem, controls: Controls | None = None, *, shows_progress: bool = False) -> Finding:
        """The optimistic optimum of another bilevel problem, by the default method and with no notices."""
        assert self.engine is not None
        settings = Settings(self.settings.solver, verify=None if self.settings.verify else self.settings.verify)
        inner = Run(settings, controls or self.controls, self.engine, self.adapters)
        if shows_progress:  # it is the search itself
            inner = replace(inner, started=self.started, on_progress=self.on_progress, history=self.history)
            inner.settings = replace(settings, solver_options=self.settings.solver_options)
            inner.log, inner.doubts, inner._used = self.log, self.doubts, self._used
        return self.engine(problem, inner)

    def optimistic(self, **changes: Any) -> Run:
        """A run with the same line to the user, in which ties go the leader's way."""
        return replace(self, settings=replace(self.settings, pessimistic=False, margin=None), **changes)

    def open_pool(self) -> AbstractContextManager[Pool]:
        """The workers that the user asked for, or else this process."""
        self._used.add("workers")
        return open_pool(self.settings.workers, self.settings.scheduler, self.settings.client)

    def open_checkpoint(self, inputs: Any) -> Checkpoint:
        """What an earlier run on these inputs finished. Call it once; it is closed and removed for the method."""
        self._used.add("checkpoint")
        self.checkpoint.open(inputs)
        return self.checkpoint

    def note_use(self, what: str) -> None:
        self._used.add(what)

    def has_used(self, what: str) -> bool:
        return what in self._used

    def mention_unused(self, method: str) -> None:
        settings = self.settings
        if "workers" not in self._used and (settings.workers or settings.scheduler or settings.client is not None):
            self.notify(f"the method {method!r} runs in one process, so no workers were used")
        if "solver_options" not in self._used and settings.solver_options:
            self.notify(f"the method {method!r} gave the solver no MILP, so the solver options had no effect")
        if "checkpoint" not in self._used and self.checkpoint.path and not self.checkpoint.is_default:
            self.notify(f"the method {method!r} cannot resume, so no checkpoint was kept")

    def notify(self, notice: str, *, log: bool = True) -> None:
        """Add a notice to the result, once. `log` also tells the user now."""
        if self.notices is not None and notice not in self.notices:
            self.notices.append(notice)
            self.log(f"notice: {notice}")
            if log:
                _log.warning(notice)

    def withdraw(self, beginning: str) -> None:
        """Take back the notices that begin so, which a later step has outdated."""
        if self.notices is not None:
            self.notices[:] = [notice for notice in self.notices if not notice.startswith(beginning)]

    def report(self, value: float, bound: float, to_user: float, *, now: bool = False) -> None:
        """Show a value and a lower bound of the minimised objective; `to_user` turns them into the user's."""
        moment = time.perf_counter()
        best = _for_user(value, to_user) if self.reports_values else None
        proven = _for_user(min(bound, value), to_user)
        self.history.add(moment - self.started, best, proven)
        if self.log and self.seconds >= self._next_log_line:
            self._next_log_line = self.seconds + _SECONDS_BETWEEN_LOG_LINES
            state = Progress(self.seconds, best, proven, relative_gap(best, proven))
            self.log(f"{state.figures}   nodes {self.nodes:,}")
        if now or moment - self._last_report >= _SECONDS_BETWEEN_REPORTS:
            self._last_report = moment
            self.on_progress(Progress(moment - self.started, best, proven, relative_gap(best, proven)))

    def _use(self, adapter: Adapter) -> Adapter:
        """Say once what this solver cannot do."""
        if adapter.caveat:
            self.notify(adapter.caveat)
        if self.at_terminal and not adapter.capabilities.interrupt and adapter.name not in self._used:
            self._used.add(adapter.name)
            _log.warning(
                f"{adapter.name} shows no progress and cannot be interrupted; Ctrl-C gives up what it has found"
            )
        self.adapter = adapter
        return adapter


def _for_user(figure: float, to_user: float) -> float | None:
    return float(figure * to_user) + 0.0 if abs(figure) < tolerances.INFINITY else None


@dataclass(frozen=True)
class Finding:
    """The end of a search, as `Bounds` writes it. In the user's units; `point` has the model's own columns."""

    status: str
    stop_reason: str
    method: str
    adapter: Adapter
    nodes: int
    point: Floats | None
    certificate: Certificate | None
    bound: float | None
    duals: xr.Dataset = field(default_factory=xr.Dataset)
    # The point holds the followers' worst reply to its decision, so that its objective is the pessimistic value.
    is_worst_case: bool = False
    # The record of each addition that the search held to.
    additions: list[dict[str, Any]] = field(default_factory=list)
    # Fields of the result that the method fills in itself, as it must if it works without a `Problem`.
    fields: dict[str, Any] = field(default_factory=dict)
    # What its status rests on, if that claims more than a feasible point.
    proof: str | None = None

    @property
    def objective(self) -> float | None:
        return None if self.certificate is None else self.certificate.objective + 0.0

    @property
    def verdict(self) -> str:
        return self.status if self.objective is None else f"{self.status} at {self.objective:.10g}"

    def unproved(self, stop_reason: str) -> Finding:
        """Its point alone."""
        status = "no_solution" if self.point is None else "feasible"
        return replace(self, status=status, stop_reason=stop_reason, bound=None, proof=None)

    def is_refuted_by(self, sign: int, objective: float | None) -> bool:
        """Whether a feasible point with this objective shows its claim false. `sign` is -1 for a maximum."""
        if objective is None or self.bound is None:
            return objective is not None and self.status == "infeasible"
        return sign * (self.bound - objective) > tolerances.CONTRADICTION * abs(objective) + tolerances.SAME_VALUE
