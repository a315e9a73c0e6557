"""The base of the solver adapters, with the handling that they all share."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import metadata

import numpy as np

from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.common.errors import SolverError
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import Rows, widened
from bilevel_models.solvers.controls import Controls, Outcome, Status
from bilevel_models.solvers.muting import muted, output_to
from bilevel_models.solvers.options import OptionRules
from bilevel_models.solvers.watchdog import watched

# From this size on, one presolve or one LP can take so long that it needs watching.
LARGE_NONZEROS = 20_000


@dataclass(frozen=True)
class Capabilities:
    sos1: bool = False
    indicator: bool = False
    lazy: bool = False
    bilinear: bool = False
    start: bool = False
    progress: bool = False
    interrupt: bool = False


@cache
def installed_version(package: str) -> str | None:
    """Cached, since each look-up searches the disk."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


class Adapter(ABC):
    name: str
    package: str
    capabilities: Capabilities
    # Whether it heeds a stop within a moment in every phase, whatever the size of the model.
    is_prompt = False
    # Whether it lets a `Guide` branch.
    takes_guide = False
    # The lines that its library writes to standard error even when told to be silent.
    noise: re.Pattern[bytes] | None = None
    # Whether its library cannot be told where to write its log.
    logs_to_stdout = False
    # None where the solver's options cannot be checked.
    option_rules: OptionRules | None = None

    @property
    def family(self) -> str:
        """The solver that does the work. Two adapters of one family are no check on each other."""
        return self.name

    def version(self) -> str | None:
        """The installed version of the solver's package, if there is one."""
        return installed_version(self.package)

    def licence(self) -> str:
        return "open source"

    def unavailable(self) -> str | None:
        """Why it cannot be used at all, if so."""
        return None if self.version() else f"{self.name} is not installed; install it with `pip install {self.package}`"

    def refusal(self, milp: Milp) -> str | None:
        """Why its licence does not admit this model, if so."""
        return None

    @property
    def caveat(self) -> str | None:
        """Why it gives no bound, for a solver that cannot."""
        return None

    def lacks(self, needs: frozenset[str]) -> list[str]:
        return sorted(need for need in needs if not getattr(self.capabilities, need))

    def takes(self, milp: Milp) -> bool:
        """Whether it can prove a bound on this model."""
        return not (self.unavailable() or self.caveat or self.lacks(milp.needs) or self.refusal(milp))

    @abstractmethod
    def _run(self, milp: Milp, controls: Controls) -> Outcome:
        """Solve a problem with no empty row or crossed bound. "Infeasible or unbounded" is returned as UNBOUNDED."""

    def solve(self, milp: Milp, controls: Controls) -> Outcome:
        reduced, columns, _ = milp.compact(keep_first=milp.width if controls.guide else 1)
        compact = _with_sound_bounds(reduced, controls.tolerance)
        if compact is None:
            return Outcome(Status.INFEASIBLE, bound=np.inf)
        start, separate, can = controls.start, controls.separate, self.capabilities
        controls = replace(
            controls,
            start=start[columns] if start is not None and can.start else None,
            separate=_on_columns(separate, columns, milp.width) if separate is not None and can.lazy else None,
            cut=_on_columns(controls.cut, columns, milp.width) if controls.cut is not None and can.lazy else None,
        )
        outcome = (
            Outcome(Status.UNBOUNDED) if controls.relaxation_unbounded else self._run_until_stopped(compact, controls)
        )
        if outcome.status is Status.UNBOUNDED:
            # Solvers often cannot tell unbounded from infeasible; a feasible point settles it.
            quiet = replace(controls, report=lambda value, bound: None)
            found = self._run_until_stopped(replace(compact, cost=0 * compact.cost, offset=0.0), quiet)
            status = {Status.OPTIMAL: Status.UNBOUNDED, Status.UNBOUNDED: Status.INFEASIBLE}.get(found.status)
            outcome = replace(found, status=status or found.status, bound=-np.inf)
        if outcome.status is Status.INFEASIBLE:
            return replace(outcome, point=None, bound=np.inf)
        point = None
        if outcome.point is not None:
            point = np.zeros(milp.width)
            point[columns] = outcome.point[: len(columns)]
        known = outcome.status is not Status.FAILED and abs(outcome.bound) < tolerances.INFINITY
        return replace(outcome, point=point, bound=outcome.bound if known else -np.inf)

    def _run_until_stopped(self, milp: Milp, controls: Controls) -> Outcome:
        """Within the solve's hard end too, of which the caller's own controls may know nothing."""
        if halt := controls.halt:
            return Outcome(halt)
        overtime.check()
        watch, can_stop = overtime.current(), self.capabilities.interrupt
        diverted = output_to(controls.log_file) if controls.log_file and self.logs_to_stdout else nullcontext()
        with diverted, muted(self.noise, controls.report) as report:
            own = replace(controls.within(watch.seconds_left), threads=controls.threads or watch.threads, report=report)
            if can_stop and (self.is_prompt or milp.matrix.nnz < LARGE_NONZEROS):
                outcome = self._run(milp, own)
            else:
                outcome = watched(partial(self._run, milp), own, can_stop)
        met_end = outcome.status is Status.TIME_LIMIT and own.deadline < controls.deadline
        if not controls.halt and (met_end or (outcome.status is Status.INTERRUPTED and watch.is_over)):
            raise overtime.Overtime
        return outcome

    def failure(self, error: object) -> SolverError:
        return SolverError(f"{self.name} failed: {error}")


def _on_columns(separate: Callable[[Floats], Rows], columns: Ints, width: int) -> Callable[[Floats], Rows]:
    """The same separator for a problem that has only these columns, the others being zero."""

    def narrowed(values: Floats) -> Rows:
        point = np.zeros(width)
        point[columns] = values
        rows = separate(point)
        return replace(rows, matrix=widened(rows.matrix, width)[:, columns])

    return narrowed


def _with_sound_bounds(milp: Milp, tolerance: float) -> Milp | None:
    """Round integer bounds and settle what solvers reject as malformed: crossed bounds and empty rows."""
    lower = np.where(milp.integer, np.ceil(milp.lower - tolerances.ZERO), milp.lower)
    upper = np.where(milp.integer, np.floor(milp.upper + tolerances.ZERO), milp.upper)
    empty = np.diff(milp.matrix.indptr) == 0
    if (
        (lower > upper + tolerance).any()
        or (milp.row_lower > milp.row_upper + tolerance).any()
        or (empty & ((milp.row_lower > tolerance) | (milp.row_upper < -tolerance))).any()
    ):
        return None
    rows = ~empty & (np.isfinite(milp.row_lower) | np.isfinite(milp.row_upper))
    return replace(
        milp,
        lower=np.minimum(lower, upper),
        upper=upper,
        matrix=milp.matrix[rows],
        row_lower=np.minimum(milp.row_lower, milp.row_upper)[rows],
        row_upper=milp.row_upper[rows],
    )
