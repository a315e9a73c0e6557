"""Solves that share the time left, in this process or on workers."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from bilevel_models.common import interrupts
from bilevel_models.parallel.batch import resumable_map
from bilevel_models.parallel.pool import Key, Pool
from bilevel_models.solvers.controls import Controls


def map_in_equal_shares(
    pool: Pool, workers: int, function: Callable[..., Any], jobs: Mapping[Key, Sequence[Any]], controls: Controls
) -> Iterator[tuple[Key, Any]]:
    """Yield each key with `function(*arguments, controls)` or its exception. Time that one leaves goes to the later."""
    ends, limits = controls.wall_clock_deadline, (controls.gap, controls.threads)
    tasks = {
        key: (function, arguments, ends, min(1, workers / (len(jobs) - turn)), *limits)
        for turn, (key, arguments) in enumerate(jobs.items())
    }
    with interrupts.raised_by(controls.stop):
        for key, outcome, _ in resumable_map(pool, _in_share, tasks, controls.stop):
            yield key, outcome


def _in_share(
    function: Callable[..., Any], arguments: Sequence[Any], ends: float, share: float, gap: float, threads: int | None
) -> Any:
    with interrupts.caught() as stop:
        return function(
            *arguments, Controls(time.perf_counter() + share * (ends - time.time()), gap, threads, stop=stop)
        )
