"""Progress while a solve runs."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """The solver's best value and bound so far. The value is certified only when the solve ends."""

    seconds: float
    objective: float | None
    bound: float | None
    gap: float | None

    def __str__(self) -> str:
        best, bound = ("-" if value is None else f"{value:.8g}" for value in (self.objective, self.bound))
        gap = "-" if self.gap is None else f"{self.gap:.3%}"
        return f"{self.seconds:6.1f} s   best {best}   bound {bound}   gap {gap}"


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    if objective is None or bound is None:
        return None
    if objective == 0:
        return 0.0 if bound == 0 else None
    return abs(bound - objective) / abs(objective)


@contextmanager
def listener(progress: bool | Callable[[Progress], None]) -> Iterator[Callable[[Progress], None]]:
    """The user's callback, or for True one line on standard error that is rewritten in place and wiped at the end."""
    if callable(progress):
        yield progress
        return
    longest = 0

    def show(state: Progress) -> None:
        nonlocal longest
        if progress:
            longest = max(longest, len(str(state)))
            print(f"\r{state!s:{longest}}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if longest:
            print(f"\r{'':{longest + 2}}\r", end="", file=sys.stderr, flush=True)
