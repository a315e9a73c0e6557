"""The best value and the bound of a solve: shown while it runs, and kept against time."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

# Points lie at least this far apart, so a minute leaves at most 170 and a year 440.
_SPACING_SHARE, _SPACING_SECONDS = 0.05, 0.001


@dataclass(frozen=True)
class Progress:
    """The solver's best value and bound so far. The value is certified only when the solve ends."""

    seconds: float
    objective: float | None
    bound: float | None
    gap: float | None

    def __str__(self) -> str:
        return f"{self.seconds:6.1f} s   {self.figures}"

    @property
    def figures(self) -> str:
        best, bound = ("-" if value is None else f"{value:.8g}" for value in (self.objective, self.bound))
        gap = "-" if self.gap is None else f"{self.gap:.3%}"
        return f"best {best}   bound {bound}   gap {gap}"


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


class History:
    """Values are in the user's units."""

    def __init__(self) -> None:
        self.points: list[tuple[float, float | None, float | None]] = []
        self._value: float | None = None
        self._bound: float | None = None
        self._next_point = 0.0

    def add(self, seconds: float, value: float | None, bound: float | None) -> None:
        value, bound = self._value if value is None else value, self._bound if bound is None else bound
        if (value, bound) == (self._value, self._bound):
            return
        self._value, self._bound = value, bound
        if seconds < self._next_point:
            self.points.pop()
        else:
            self._next_point = seconds * (1 + _SPACING_SHARE) + _SPACING_SECONDS
        self.points.append((seconds, value, bound))
