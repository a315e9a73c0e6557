"""The best value and the bound of a solve against time."""

from __future__ import annotations

from bilevel_models import tolerances
from bilevel_models.result import Result

# Points lie at least this far apart, so a minute leaves at most 170 and a year 440.
_SPACING_SHARE, _SPACING_SECONDS = 0.05, 0.001


class History:
    """Values are in the user's units."""

    def __init__(self) -> None:
        self._points: list[tuple[float, float | None, float | None]] = []
        self._value: float | None = None
        self._bound: float | None = None
        self._next_point = 0.0

    def add(self, seconds: float, value: float | None, bound: float | None) -> None:
        value, bound = self._value if value is None else value, self._bound if bound is None else bound
        if (value, bound) == (self._value, self._bound):
            return
        self._value, self._bound = value, bound
        if seconds < self._next_point:
            self._points.pop()
        else:
            self._next_point = seconds * (1 + _SPACING_SHARE) + _SPACING_SECONDS
        self._points.append((seconds, value, bound))

    def ending_at(self, result: Result) -> dict[str, list[float | None]]:
        """A solver's running figures are not certified, so those that the result does not bear out are left out."""
        sign = 1 if result.sense == "min" else -1
        values = _towards(result.objective, [point[1] for point in self._points], sign)
        bounds = _towards(result.bound, [point[2] for point in self._points], -sign)
        figures = [(None, None), *zip(values, bounds, strict=True)]
        changes = [at for at in range(len(self._points)) if figures[at + 1] != figures[at]]
        return {
            "seconds": [*(self._points[at][0] for at in changes), result.seconds],
            "objective": [*(values[at] for at in changes), result.objective],
            "bound": [*(bounds[at] for at in changes), result.bound],
        }


def _towards(final: float | None, figures: list[float | None], sign: int) -> list[float | None]:
    """The best so far, where `sign * figure` falls to its final value and never passes it."""
    best, path = None, []
    for figure in figures:
        if final is not None and figure is not None:
            if 0 < sign * (final - figure) <= tolerances.DEFAULT_GAP * abs(final):  # polishing moves it a little
                figure = final
            if sign * figure >= sign * final and (best is None or sign * figure < sign * best):
                best = figure
        path.append(best)
    return path
