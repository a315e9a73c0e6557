"""Maps a function over many tasks on a pool, and resumes from a checkpoint."""

from __future__ import annotations

import hashlib
import threading
import time
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bilevel_models.common import interrupts
from bilevel_models.parallel.checkpoint import Checkpoint
from bilevel_models.parallel.pool import Key, Pool
from bilevel_models.solvers.controls import Controls

_LARGEST_BATCH = 40
_FEWEST_BATCHES = 8


def resumable_map(
    pool: Pool,
    function: Callable[..., Any],
    tasks: Mapping[Key, Sequence[Any]],
    stop: threading.Event,
    checkpoint: Checkpoint | None = None,
    *,
    stored_as: Callable[[Key], str] = str,
    skip: Container[Key] = (),
    unit: str | None = None,
) -> Iterator[tuple[Key, Any, bool]]:
    """Yield each key with `function(*arguments)` or its exception, and whether that came from the checkpoint.

    Work that was cut short by `stop`, or returned None, is left out. Neither it nor an exception is stored, so a
    resumed run tries them again. A `unit` turns on a progress bar, on which the keys in `skip` count as done.
    """
    from tqdm import tqdm  # slow to import

    waiting = {key: (function, *arguments) for key, arguments in tasks.items() if key not in skip}
    for key in list(waiting):
        if checkpoint and (stored := checkpoint.get(stored_as(key))) is not None:
            del waiting[key]
            yield key, stored, True
    bar = partial(tqdm, total=len(tasks), initial=len(tasks) - len(waiting), unit=unit, leave=False) if unit else iter
    for key, outcome in bar(pool.run(_unless_interrupted, waiting, stop)):
        has_failed = isinstance(outcome, BaseException)
        if outcome is None or (has_failed and stop.is_set()):
            continue
        if checkpoint and not has_failed:
            checkpoint.put(stored_as(key), outcome)
        yield key, outcome, False


def _unless_interrupted(function: Callable[..., Any], *arguments: Any) -> Any:
    with interrupts.caught() as stop:
        outcome = function(*arguments)
        return None if stop.is_set() else outcome


class Halted(Exception):
    """The deadline has passed, or Ctrl-C was pressed. `results` holds what was done by then, by the item's position."""

    def __init__(self, results: dict[int, Any] | None = None) -> None:
        super().__init__()
        self.results = results or {}


class _Halt(threading.Event):
    def __init__(self, controls: Controls) -> None:
        super().__init__()
        self._controls = controls

    def is_set(self) -> bool:
        return self._controls.halt is not None


class BatchRunner:
    """Runs a function on many items in fixed batches, so that no result depends on who ran it or when.

    A batch is stored under a digest of its arguments. So even if rounding sends a resumed run another way, no bound
    is ever paired with other prices than its own.
    """

    def __init__(self, pool: Pool, checkpoint: Checkpoint, controls: Controls, on_batch: Callable[[], None]) -> None:
        self.controls = controls
        self.on_batch = on_batch
        self.resumed = 0
        self._pool, self._checkpoint = pool, checkpoint

    def map(
        self,
        function: Callable[..., Any],
        items: Sequence[tuple[Any, ...]],
        *common: Any,
        batch: int | None = None,
        keep: bool = True,
    ) -> list[Any]:
        """`function(*item, *common, controls)` for each item. Raises `Halted` unless all were done."""
        size = batch or max(1, min(_LARGEST_BATCH, len(items) // _FEWEST_BATCHES))
        batches = {at: items[at : at + size] for at in range(0, len(items), size)}
        keys = {at: _digest([function.__name__, at, part, common]) for at, part in batches.items() if keep}
        ends = self.controls.wall_clock_deadline
        tasks = {at: (function, part, common, ends) for at, part in batches.items()}
        stop, store, done = _Halt(self.controls), self._checkpoint if keep else None, {}
        for at, outcome, is_resumed in resumable_map(
            self._pool, _run_batch, tasks, stop, store, stored_as=keys.__getitem__
        ):
            if isinstance(outcome, Halted):
                continue
            if isinstance(outcome, BaseException):
                raise outcome
            done[at] = outcome
            if is_resumed:
                self.resumed += 1
            else:
                self.on_batch()
        if len(done) < len(batches):
            raise Halted({position: result for at in done for position, result in enumerate(done[at], at)})
        return [result for at in batches for result in done[at]]


def _digest(value: Any) -> str:
    if isinstance(value, dict | list | tuple):
        content = ",".join(map(_digest, value.items() if isinstance(value, dict) else value)).encode()
    else:
        content = value.tobytes() if isinstance(value, np.ndarray) else str(value).encode()
    return hashlib.sha256(content).hexdigest()


def _run_batch(function: Callable[..., Any], items: Sequence[Any], common: tuple[Any, ...], ends: float) -> list[Any]:
    with interrupts.caught() as stop:
        controls = Controls(time.perf_counter() + ends - time.time(), stop=stop)
        results = []
        for item in items:
            results.append(function(*item, *common, controls))
            if controls.halt:  # a result that was cut short would differ from run to run
                raise Halted
        return results
