"""How a solve is run, and how a decision is scored."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import isfinite
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from bilevel_models.common import tolerances
from bilevel_models.common.arguments import check_mappings
from bilevel_models.common.errors import InputError
from bilevel_models.parallel.pool import check_cluster

if TYPE_CHECKING:
    from bilevel_models.parallel.checkpoint import Checkpoint

DEFAULT_WORST_CASE_SECONDS = 5.0


@dataclass(frozen=True)
class Settings:
    solver: str = "auto"
    time_limit: float | None = None
    gap: float = tolerances.DEFAULT_GAP
    threads: int | None = None
    method: str = "auto"
    pessimistic: bool = False
    margin: float | None = None
    worst_case_time_limit: float | None = DEFAULT_WORST_CASE_SECONDS
    workers: int | None = None
    scheduler: str | None = None
    client: Any = field(default=None, repr=False, compare=False)
    # A path is removed when the solve ends. A `Checkpoint` is left to the caller, who has a result to write first.
    checkpoint: str | os.PathLike[str] | Checkpoint | None = None
    # Whether a result is proved again. None leaves that to the spread of the model's numbers.
    verify: bool | None = None
    # For the solver of the search itself. The engine's own LPs, and scoring, go without.
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    log: bool | str | os.PathLike[str] | None = False

    @property
    def is_optimistic(self) -> bool:
        return not self.pessimistic and self.margin is None

    def __post_init__(self) -> None:
        _check_seconds("time limit", self.time_limit)
        check_cluster(self.workers, self.scheduler, self.client)
        _check_seconds("worst-case time limit", self.worst_case_time_limit)
        if not (isinstance(self.gap, Real) and 0 <= self.gap < 1):
            raise InputError(f"the gap is a share from 0 to below 1, such as 0.05 for 5%, not {self.gap!r}")
        if self.threads is not None and not (isinstance(self.threads, Integral) and 1 <= self.threads <= 1024):
            raise InputError(f"the number of threads must be a whole number from 1 to 1024, not {self.threads!r}")
        if self.verify not in (None, True, False):
            raise InputError(f"`verify` is True, False, or None for automatic, not {self.verify!r}")
        check_mappings(solver_options=self.solver_options)
        for name, value in self.solver_options.items():
            if not (
                isinstance(name, str) and (isinstance(value, str) or (isinstance(value, Real) and isfinite(value)))
            ):
                raise InputError(
                    f"the solver option {name!r} takes text, true or false, or a finite number, not {value!r}"
                )
        if self.margin is not None and not (isinstance(self.margin, Real) and 0 < self.margin < float("inf")):
            raise InputError(f"the margin must be a number above 0, not {self.margin!r}; for none, use `pessimistic`")


@dataclass(frozen=True)
class Scoring:
    """How a decision is scored. `time_limit` holds for the search for the best reply, and again for the worst."""

    solver: str = "auto"
    tolerance: float = tolerances.DEFAULT_LEADER_SLACK
    tie_tolerance: float = tolerances.DEFAULT_TIE
    time_limit: float | None = DEFAULT_WORST_CASE_SECONDS
    pessimistic: bool = True

    def __post_init__(self) -> None:
        _check_seconds("time limit", self.time_limit)
        for name, share in (("tolerance", self.tolerance), ("tie tolerance", self.tie_tolerance)):
            if not (isinstance(share, Real) and 0 <= share <= 1):
                raise InputError(f"the {name} is a share from 0 to 1, such as 1e-5, not {share!r}")


def _check_seconds(name: str, seconds: object) -> None:
    if seconds is not None and not (isinstance(seconds, Real) and float(seconds) >= 0):
        raise InputError(f"the {name} must be a number of seconds, 0 or more, not {seconds!r}")
