"""The LP that bounds a node by minimising the supplier's loss. docs/algorithms/epmp.md proves its rows."""

from __future__ import annotations

import threading
from dataclasses import dataclass

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.formulations.epmp.differences import ABOVE, AT_MOST, BELOW, Differences
from bilevel_models.formulations.epmp.market import TIE, Market
from bilevel_models.solvers.controls import Controls
from bilevel_models.solvers.node_lp import NodeLp, RowFamily, Solved, Term


@dataclass(frozen=True)
class _Ranges:
    """A node's bounds on the columns, and the pairs that it knows to be below and above their job's level."""

    low: Floats
    high: Floats
    is_below: Bools
    is_above: Bools
    is_open: Bools


class Relaxation:
    """`used` and `full` are the shares of a job's mixed schedules that use a slot and that fill it."""

    def __init__(self, market: Market, level_cuts: bool, reference_cuts: bool, controls: Controls) -> None:
        self._market, self._controls = market, controls
        self._has_level_cuts, self._has_reference_cuts = level_cuts, reference_cuts
        m, rivals = market, market.slots * market.has_rival
        sizes = np.cumsum([m.slots + 1, m.jobs, m.pairs, m.pairs, m.pairs, rivals, rivals, 1])
        columns = np.split(np.arange(sizes[-1]), sizes[:-1])
        self.discount, self.level, self.used, self._fill, self._surplus, self.rival, self._at_cap, self._peak = columns
        # A job whose energy is a multiple of its power fills each slot that it uses, and needs no columns for that.
        self._has_rest = m.rest < m.power
        self.full = np.where(self._has_rest[m.job], self._fill, self.used)
        self._by_used, self._by_fill = m.rest[m.job], (m.power - m.rest)[m.job]
        self._cost, per_unit = np.zeros(sizes[-1]), m.cost - m.cap[m.slot]
        self._cost[self.level], self._cost[self._surplus] = m.demand, m.power[m.job]
        self._cost[self.used], self._cost[self._fill] = self._by_used * per_unit, self._by_fill * per_unit
        self._cost[self.rival], self._cost[self._peak] = m.cap[:rivals], m.peak_weight
        self._of_thread = threading.local()

    def solve(self, known: Differences, decided: np.ndarray, no_rival: Bools, parent: Solved, cutoff: float) -> Solved:
        m, job, slot = self._market, self._market.job, self._market.slot
        # The range of `discount - cost - level`.
        least, most = known.level_under[job, slot] - m.cost, -known.level_over[job, slot] - m.cost
        is_below, is_above = (decided & BELOW > 0) | (most < -TIE), (decided & ABOVE > 0) | (least > TIE)
        if (is_below & (least > -TIE)).any() or (is_above & (most < TIE)).any():
            return Solved(np.inf)
        low, high = np.zeros(len(self._cost)), np.full(len(self._cost), np.inf)
        node, has_rest = _Ranges(low, high, is_below, is_above, ~(is_below | is_above)), self._has_rest[job]
        low[self.discount], high[self.discount] = known.between[:, -1], -known.between[-1]
        low[self.level], high[self.level] = known.level_over[:, -1], -known.level_under[:, -1]
        low[self.used], high[self.used] = is_above, ~is_below
        low[self._fill], high[self._fill] = is_above & has_rest, ~is_below & has_rest
        high[self._surplus] = np.where(decided & AT_MOST, 0, np.maximum(most, 0))

        dual: list[Term] = [(None, slot, 1), (None, self._surplus, -1), (None, self.level[job], -1)]
        load: list[Term] = [(slot, self.used, self._by_used), (slot, self._fill, self._by_fill)]
        filled = (m.needed - 1) * self._has_rest
        rows = [
            RowFamily(m.pairs, dual, np.where(least > -TIE, m.cost, -np.inf), m.cost, ~is_below | (decided > 0)),
            RowFamily(m.pairs, [(None, self._fill, 1), (None, self.used, -1)], upper=0, wanted=node.is_open & has_rest),
            RowFamily(m.jobs, [(job, self.used, 1)], m.needed, m.needed),
            RowFamily(m.jobs, [(job, self._fill, 1)], filled, filled, wanted=self._has_rest),
            RowFamily(m.slots, [*load, (None, self._peak, -1)] + [(None, self.rival, -1)] * m.has_rival, upper=0),
            self._threshold_rows(node, known, np.full(m.pairs, m.slots)),
        ]
        if self._has_reference_cuts:
            rows.append(self._threshold_rows(node, known, self._references(known, parent.point)))
        if self._has_level_cuts:
            rows += [self._level_rows(node, self.used, m.needed), self._level_rows(node, self.full, filled)]
        if m.has_rival:
            rows += self._rivals_rows(node, no_rival)
        if not hasattr(self._of_thread, "lp"):
            self._of_thread.lp = NodeLp(rows, self._controls, tolerances.MILP)
        lp: NodeLp = self._of_thread.lp
        return lp.solve(self._cost, low, np.maximum(low, high), rows, parent.basis, cutoff)

    def largest_discounts(self, cutoff: float) -> Floats:
        """Within the LP that this thread solved last, and with a loss below the cutoff."""
        lp: NodeLp = self._of_thread.lp
        return lp.largest(self.discount[:-1], cutoff)

    def _threshold_rows(self, node: _Ranges, known: Differences, reference: Ints) -> RowFamily:
        """A slot in use needs a discount, measured from that of the reference."""
        m = self._market
        floor = known.between[m.slot, reference]
        step = known.level_over[m.job, reference] + m.cost - floor
        terms: list[Term] = [(None, m.slot, 1), (None, self._surplus, -1), (None, reference, -1)]
        switch = np.where(step > 0, self.used, self.full)
        return RowFamily(m.pairs, [*terms, (None, switch, -step)], lower=floor, wanted=node.is_open)

    def _level_rows(self, node: _Ranges, share: Ints, count: Ints) -> RowFamily:
        """A job's level must be paid in each of the `count` slots that it takes, beyond their thresholds."""
        m, job = self._market, self._market.job
        floor, least_level, is_open = node.low[m.slot], node.low[self.level], 1.0 * node.is_open
        step = least_level[job] + m.cost - floor
        left = np.maximum(count - np.bincount(job, node.is_above, m.jobs), 0)
        terms: list[Term] = [
            (job, m.slot, is_open),
            (job, self._surplus, -is_open),
            (job, np.where(step > 0, self.used, share), -step * is_open),
            (None, self.level, -left),
        ]
        return RowFamily(m.jobs, terms, np.bincount(job, floor * is_open, m.jobs) - left * least_level, wanted=left > 0)

    def _rivals_rows(self, node: _Ranges, no_rival: Bools) -> list[RowFamily]:
        """It sells only where there is no discount. This also bounds its columns."""
        m, slot = self._market, self._market.slot
        needs_discount = node.low[self.level[m.job]] + m.cost > TIE
        at_most = np.bincount(slot, m.power[m.job] * ~(node.is_below | needs_discount), m.slots)
        may_sell, widest = ~no_rival & (node.low[: m.slots] <= TIE), node.high[: m.slots]
        node.high[self._at_cap], node.high[self.rival] = may_sell, at_most * may_sell
        excluded: list[Term] = [(None, self.used, 1), (None, self._at_cap[slot], needs_discount)]
        undiscounted: list[Term] = [(None, self.discount[:-1], 1), (None, self._at_cap, widest)]
        return [
            RowFamily(m.slots, [(None, self.rival, 1), (None, self._at_cap, -at_most)], upper=0, wanted=may_sell),
            RowFamily(m.pairs, excluded, upper=1, wanted=needs_discount & may_sell[slot] & ~node.is_below),
            RowFamily(m.slots, undiscounted, upper=widest, wanted=may_sell),
        ]

    def _references(self, known: Differences, near: Floats | None) -> Ints:
        """For each pair, the slot against which the parent's point breaks its threshold row most."""
        m = self._market
        if near is None:
            return np.full(m.pairs, m.slots)
        floor = known.between[m.slot]
        step = known.level_over[m.job] + m.cost[:, None] - floor
        asked = near[self.discount] + floor + step * np.where(step > 0, near[self.used, None], near[self.full, None])
        asked[np.arange(m.pairs), m.slot] = -np.inf
        return np.asarray(asked.argmax(axis=1))
