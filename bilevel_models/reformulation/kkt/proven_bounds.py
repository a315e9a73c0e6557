"""Proven ranges of the columns, duals and slacks, each with the reason for its upper end."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.reformulation.kkt.system import Kkt

# Over rows that have no solution, propagation can push a range outward until solvers take it for infinite.
_FARTHEST = 1e9


@dataclass(frozen=True)
class DeclaredBound:
    """Limits, in scaled units, that a formulation or a user puts on the duals or slacks of some conditions."""

    quantity: str
    conditions: Ints
    low: Floats
    high: Floats
    reason: str
    from_formulation: bool


class ProvenBounds:
    """One vector of intervals: the problem's columns, then the duals, then the slacks. It only ever shrinks."""

    def __init__(self, kkt: Kkt) -> None:
        self.duals, self.slacks = kkt.duals, kkt.binaries
        self.low, self.high = kkt.milp.lower.copy(), kkt.milp.upper.copy()
        self.high[self.slacks] = np.where(kkt.conditions.is_equality, 0.0, np.inf)
        self.reason = np.where(np.isfinite(self.high), "statement", "none found").astype(object)
        blocks, conditions = kkt.problem.blocks, kkt.conditions
        self._largest_dual_m = _largest_m(*kkt.costs.sizes(blocks), blocks.count)[conditions.block]
        self._largest_slack_m = _largest_m(np.abs(conditions.rhs), conditions.block, blocks.count)[conditions.block]
        entries, self._leverage = conditions.matrix.tocoo(), np.ones(len(conditions))
        np.maximum.at(self._leverage, entries.row, np.abs(entries.data))
        # Once ranges cross there is no solution, and nothing more is worth deriving; the solver will report it.
        self.empty = False
        self.changes = 0

    def declare(self, bound: DeclaredBound) -> None:
        at = (self.duals if bound.quantity == "dual" else self.slacks)[bound.conditions]
        self.tighten(at, bound.low, bound.high, bound.reason, least_gain=0)

    def tighten(
        self,
        at: Ints,
        low: Floats | float,
        high: Floats | float,
        reason: str,
        least_gain: float = tolerances.LEAST_PROPAGATION_GAIN,
    ) -> None:
        """Intersect the ranges at the distinct positions `at` with new ones."""
        old_low, old_high = self.low[at], self.high[at]
        low, high = np.maximum(low, old_low), np.minimum(high, old_high)
        crossed = (low == np.inf) | (high == -np.inf) | (low > high + tolerances.ZERO * (1 + np.abs(high)))
        self.empty |= bool(crossed.any())
        if self.empty:
            return
        low, high = np.minimum(low, np.maximum(old_low, _FARTHEST)), np.maximum(high, np.minimum(old_high, -_FARTHEST))
        low, high = np.minimum(low, np.maximum(high, old_low)), np.maximum(high, np.minimum(low, old_high))
        raised, lowered = _gains(-low, -old_low, least_gain), _gains(high, old_high, least_gain)
        self.low[at[raised]] = low[raised]
        self.high[at[lowered]] = high[lowered]
        self.reason[at[lowered]] = reason
        self.changes += int(raised.sum() + lowered.sum())

    @property
    def slack_max(self) -> Floats:
        return _usable(self.high[self.slacks], self._largest_slack_m)

    @property
    def dual_max(self) -> Floats:
        return _usable(self._visible(self.high[self.duals]), self._largest_dual_m)

    @property
    def dual_min(self) -> Floats:
        return np.minimum(-_usable(self._visible(-self.low[self.duals]), self._largest_dual_m), tolerances.LARGEST_M)

    def _visible(self, high: Floats) -> Floats:
        """A tiny dual of a row with a huge coefficient still pays for something, so its bound must not pass for 0."""
        is_lost = (high <= tolerances.MILP) & (high * self._leverage > tolerances.MILP)
        return np.where(is_lost, tolerances.SMALLEST_M, high)

    @property
    def never_tight(self) -> Bools:
        return self.low[self.slacks] > tolerances.POSITIVE

    @property
    def always_priced(self) -> Bools:
        return self.low[self.duals] > tolerances.POSITIVE


def _gains(new: Floats, old: Floats, least_gain: float) -> Bools:
    finite = np.where(np.isfinite(new), new, 0.0)
    return (new < old) & (finite + least_gain * (np.abs(finite) + tolerances.ZERO) < old)


def _largest_m(data: Floats, block: Ints, count: int) -> Floats:
    """For each block, and last for no block: an M that dwarfs the block's smallest number would let solvers lose it."""
    smallest = np.full(count + 1, np.inf)
    np.minimum.at(smallest, block[data > tolerances.ZERO], data[data > tolerances.ZERO])
    return np.minimum(tolerances.LARGEST_M, tolerances.LARGEST_M_TO_DATA * smallest)


def _usable(high: Floats, largest: Floats) -> Floats:
    """An upper bound as the MILP takes it: exactly 0 when it is rounding noise, and absent when it is too large."""
    return np.where(np.abs(high) <= tolerances.ZERO, 0.0, np.where(high > largest, np.inf, high))
