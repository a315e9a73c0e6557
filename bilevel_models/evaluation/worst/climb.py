"""Maximises the value of an LP over a bounded face: uphill steps for a good reply, then MILPs for the proof."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bilevel_models.arrays import Floats
from bilevel_models.evaluation.programs import Programs
from bilevel_models.evaluation.worst.corners import corners_of
from bilevel_models.evaluation.worst.dual import Dual
from bilevel_models.evaluation.worst.recourse import Peak, Recourse, is_closed
from bilevel_models.evaluation.worst.shadow import Shadow
from bilevel_models.solvers.base import Controls, Status

# The share of the time left that may go into looking for a good reply.
_SHARE_FOR_STEPS = 0.25


class Climb:
    """`recourse` is a function of the shadow's t, and finite on the face. The search ends at a value above `enough`."""

    def __init__(
        self, recourse: Recourse, shadow: Shadow, programs: Programs, controls: Controls, enough: float = np.inf
    ) -> None:
        self._dual, self._shadow, self._programs, self._controls = Dual(recourse), shadow, programs, controls
        self._enough = enough
        self._slopes: Floats = np.zeros(shadow.size)
        self._reply: Floats = np.zeros(0)
        self._value, self._bound = -np.inf, np.inf

    def run(self, start: Floats) -> Peak:
        dual, controls, self._reply = self._dual, self._controls, start
        self._ascend(start)
        if not self._shadow.size:
            self._bound = self._value
        if self._is_open:
            dual.limit_slopes(controls)
            if (ceiling := dual.ceiling()) is not None:
                self._accept(-self._programs.solve(ceiling, controls).bound)
        self._turn_slopes(
            replace(controls, deadline=controls.deadline - (1 - _SHARE_FOR_STEPS) * controls.seconds_left)
        )
        if self._is_open and not dual.is_limited:
            dual.limit_slopes_above(self._value, controls)
        while self._is_open and dual.is_limited and self._solve_corners():
            pass
        return Peak(self._reply, self._value, max(self._bound, self._value))

    @property
    def _is_open(self) -> bool:
        is_wanted = np.isfinite(self._value) and self._value <= self._enough
        return bool(is_wanted and not is_closed(self._value, self._bound) and not self._controls.halt)

    def _ascend(self, reply: Floats) -> bool:
        """Step to the reply that is farthest along the cost's slopes, while that gains. True for a new best."""
        best, last = self._value, -np.inf
        while True:
            outcome = self._programs.solve(self._dual.at(self._shadow.position(reply)), self._controls)
            if outcome.status is not Status.OPTIMAL or outcome.point is None:
                self._reply, self._value = reply, np.inf
                return False
            value, slopes = -outcome.bound, self._dual.slopes(outcome.point)
            if value > self._value:
                self._reply, self._value, self._slopes = reply, value, slopes
            if is_closed(last, value) or self._controls.halt or not self._shadow.size:
                return not is_closed(best, self._value)
            reply, last = self._shadow.farthest(slopes), value

    def _turn_slopes(self, controls: Controls) -> None:
        """Ascend again after pushing one coordinate to its other end, until no such push gains."""
        size, tries, k = self._shadow.size, 0, 0
        while tries < size and self._is_open and not controls.halt:
            slopes = self._slopes.copy()
            slopes[k] = (1 + np.abs(slopes).sum()) * (1 if self._shadow.position(self._reply)[k] < 0.5 else -1)
            tries = 0 if self._ascend(self._shadow.farthest(slopes)) else tries + 1
            k = (k + 1) % size

    def _solve_corners(self) -> bool:
        """True if the enclosure has become smaller, so that another round can lower the bound."""
        shadow, programs, controls = self._shadow, self._programs, self._controls
        self._enclose(self._slopes)
        corners = corners_of(self._dual, shadow)
        if not corners.is_sound:
            return False
        known = corners.milp.relaxed().with_fixed(*corners.binaries_at(shadow.position(self._reply)))
        outcome = programs.solve(corners.milp, replace(controls, start=programs.solve(known, controls).point))
        if outcome.point is None:
            self._accept(-outcome.bound)
            return False
        slopes = self._dual.slopes(outcome.point[corners.duals])
        self._ascend(shadow.farthest(slopes))
        self._accept(-outcome.bound)
        if not (self._is_open and shadow.cut_off(outcome.point[corners.t])):
            return False
        self._enclose(slopes)
        return True

    def _enclose(self, slopes: Floats) -> None:
        """Add the cuts that matter for these slopes, which takes only LPs."""
        shadow = self._shadow
        while not self._controls.halt and (t := shadow.corner(slopes)) is not None and shadow.cut_off(t):
            pass

    def _accept(self, bound: float) -> None:
        """A bound below a value that was reached is a solver's error."""
        if is_closed(bound, self._value):
            self._bound = min(self._bound, bound)
