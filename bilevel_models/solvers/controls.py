"""What a solver is told, and what it answers."""

from __future__ import annotations

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.core.problem import Rows


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    # A limit on nodes, work or memory that the user set in the solver's own options or files.
    SOLVER_LIMIT = "solver_limit"
    FAILED = "failed"


@dataclass(frozen=True)
class Outcome:
    """`bound` is a proven lower bound. An unbounded outcome of `Adapter.solve` comes with a feasible point."""

    status: Status
    point: Floats | None = None
    bound: float = -np.inf
    nodes: int = 0
    message: str = ""


class Guide(ABC):
    """Decides each node whose LP has a whole optimum. The solver then keeps no point of its own."""

    @property
    @abstractmethod
    def cutoff(self) -> float:
        """Nodes with a bound from this on are dropped. It may only fall."""

    @abstractmethod
    def branch(self, point: Floats | None, lower: Floats, upper: Floats, label: Any) -> list[tuple[Rows, Any]]:
        """The children of the node with these bounds, as their rows and labels; none to close it.

        `label` is that of its nearest ancestor that has one. `point` is None where the LP failed.
        """


@dataclass(frozen=True)
class Controls:
    deadline: float = np.inf
    gap: float = 0.0
    threads: int | None = None
    tolerance: float = tolerances.MILP
    presolve: bool = True
    # Known beforehand: the LP relaxation is unbounded. Solvers may then search for ever, so only a point is sought.
    relaxation_unbounded: bool = False
    start: Floats | None = None
    # The start is thought to be optimal or nearly so, and the solver's effort should go into the bound.
    seeks_bound: bool = False
    # For the MILPs of heuristics, which run on HiGHS.
    most_nodes: int | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    # Called now and then with the solver's best value and bound.
    report: Callable[[float, float], None] = lambda value, bound: None
    # Called with each better point, for the case that the solver must be given up.
    keep: Callable[[Floats], None] | None = None
    # For solvers with lazy constraints: called on each integer point, it returns further rows that the point breaks.
    separate: Callable[[Floats], Rows] | None = None
    # The same for a node's fractional point, where the rows are optional.
    cut: Callable[[Floats], Rows] | None = None
    guide: Guide | None = None
    # The user's options for the solver, and where it is to write its log. Only `Run.solve` sets them.
    options: Mapping[str, Any] = field(default_factory=dict)
    log_file: str | None = None

    @property
    def seconds_left(self) -> float:
        return min(max(self.deadline - time.perf_counter(), 0.0), 1e9)

    @property
    def wall_clock_deadline(self) -> float:
        """Only the wall clock means the same in another process."""
        return time.time() + self.seconds_left

    @property
    def halt(self) -> Status | None:
        """Why work must stop now, if it must."""
        if self.stop.is_set():
            return Status.INTERRUPTED
        return Status.TIME_LIMIT if self.seconds_left == 0 else None

    @property
    def absolute_gap(self) -> float:
        return tolerances.ABSOLUTE_GAP / 10

    @property
    def solver_gap(self) -> float:
        """Polishing moves a solver's value a little, so the solver is asked for a little more than `gap`."""
        return 0.9 * self.gap / (1 + self.gap)

    def for_share(self, share: float) -> Controls:
        """The same, with only this share of the time that is left."""
        if self.deadline == np.inf:
            return self
        return replace(self, deadline=self.deadline - (1 - share) * self.seconds_left)

    @property
    def must_stop(self) -> bool:
        """For a solver's callbacks. It watches the deadline itself."""
        return self.stop.is_set() or overtime.current().is_over

    def within(self, seconds: float) -> Controls:
        """The same, for at most these seconds from now."""
        return replace(self, deadline=min(self.deadline, time.perf_counter() + seconds))
