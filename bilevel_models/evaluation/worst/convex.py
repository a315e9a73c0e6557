"""The greatest cost over a face, where the leader's remaining variables are continuous."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bilevel_models import tolerances
from bilevel_models.arrays import Floats
from bilevel_models.evaluation.programs import Programs
from bilevel_models.evaluation.worst.climb import Climb
from bilevel_models.evaluation.worst.pieces import has_few_pieces, highest_piece
from bilevel_models.evaluation.worst.rays import without_ray
from bilevel_models.evaluation.worst.recourse import Peak, Recourse, is_closed
from bilevel_models.evaluation.worst.shadow import Endless, OutOfTime, Shadow
from bilevel_models.milp import Milp
from bilevel_models.solvers.base import Controls


def highest(
    face: Milp, recourse: Recourse, slack: Floats, start: Floats, programs: Programs, controls: Controls
) -> Peak:
    """`start` is a point of the face that breaks no row. The reply that is found may have fractional integers."""
    if has_few_pieces(recourse):
        return highest_piece(face, recourse, slack, start, programs, controls)
    best, bound, parts = Peak(start, -np.inf, np.inf), -np.inf, [(face.relaxed(), start)]
    while parts:
        part, inside = parts.pop()
        try:
            shadow = Shadow(part, recourse, inside, programs, controls)
            peak = _over_shadow(shadow, slack, inside, programs, controls)
        except OutOfTime:
            return replace(best, bound=np.inf)
        except Endless as endless:
            smaller = without_ray(part, recourse, slack, inside, endless.direction, programs)
            if isinstance(smaller, Peak):
                return smaller
            parts += [(wall, y) for wall in smaller if (y := programs.solve(wall, controls).point) is not None]
            continue
        if peak.value == np.inf:
            return peak
        best, bound = max(best, peak, key=lambda found: found.value), max(bound, peak.bound)
    return replace(best, bound=bound if bound > -np.inf else np.inf)


def _over_shadow(shadow: Shadow, slack: Floats, start: Floats, programs: Programs, controls: Controls) -> Peak:
    """First show that no reply breaks a row, since the cost is finite only then."""

    def climb(recourse: Recourse, enough: float = np.inf) -> Peak:
        return Climb(recourse, shadow, programs, controls, enough).run(start)

    recourse = shadow.recourse
    breach = climb(recourse.breach(), enough=slack.sum())
    if not is_closed(0.0, breach.bound):
        beyond = Climb(recourse.bent(slack).breach(), shadow, programs, controls, tolerances.MILP).run(breach.reply)
        if not is_closed(0.0, beyond.bound):
            return Peak(beyond.reply, np.inf if beyond.value > tolerances.LP else -np.inf, np.inf)
    if breach.value > tolerances.ZERO or not is_closed(0.0, breach.bound):
        recourse = recourse.bent(np.minimum(slack, breach.bound))

    peak = climb(recourse)
    # Where the duals have no proven limits, ask instead whether any reply must break a budget of the best cost so far.
    while np.isfinite(peak.value) and not is_closed(peak.value, peak.bound) and not controls.halt:
        overrun = climb(recourse.within(peak.value).breach())
        if is_closed(0.0, overrun.bound):
            return replace(peak, bound=peak.value)
        better = Climb(recourse, shadow, programs, controls, enough=-np.inf).run(overrun.reply)
        if is_closed(peak.value, better.value):
            break
        peak = replace(better, bound=max(peak.bound, better.value))
    return peak
