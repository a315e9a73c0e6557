"""The measures by which solves are compared: the primal integral, shifted geometric means and performance ratios."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats

# The statuses of a solve that has proved its answer.
SOLVED = ("optimal", "unattained", "infeasible", "unbounded")
# Below this, a ratio of times is noise.
_LEAST_SECONDS = 1e-3


def first_point_seconds(history: Mapping[str, Sequence[Any]]) -> float | None:
    points = zip(history["seconds"], history["objective"], strict=True)
    return next((seconds for seconds, value in points if value is not None), None)


def primal_gap(value: float | None, best: float) -> float:
    """From 0 to 1. It is 1 without a point, and where the signs differ."""
    if value is not None and abs(value - best) <= tolerances.SAME_VALUE:
        return 0.0
    return 1.0 if value is None or value * best < 0 else abs(value - best) / max(abs(value), abs(best))


def primal_integral(history: Mapping[str, Sequence[Any]], best: float, end: float) -> float:
    """Berthold's measure: the primal gap of the best point so far, integrated from 0 to `end` seconds."""
    moments = np.minimum([0.0, *history["seconds"], end], end)
    return float(np.diff(moments) @ [primal_gap(value, best) for value in (None, *history["objective"])])


def shifted_geometric_mean(values: Floats, shift: float) -> float | None:
    return math.exp(np.log(values + shift).mean()) - shift if len(values) else None


def performance_ratios(seconds: Floats) -> Floats:
    """Dolan and Moré's: each time over the least of its row. A run that is not solved has infinity, in and out."""
    seconds = np.maximum(seconds, _LEAST_SECONDS)
    least = seconds.min(axis=1, keepdims=True)
    return np.asarray(seconds / np.where(np.isfinite(least), least, 1.0))
