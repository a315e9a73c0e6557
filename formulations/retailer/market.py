"""The retailer's data as plain arrays, and the paper's operators on tariffs. Arrays have a tariff a row."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.formulations.retailer.data import in_groups, may_overload, period_of_slot, period_share
from bilevel_models.formulations.schedules import Homes

# The largest mutation, as a share of a variable's range.
MUTATION_REACH = 0.2
_MOST_TRIES = 50


class Tariffs:
    def __init__(self, data: xr.Dataset) -> None:
        self.low, self.high = data.min_price.values, data.max_price.values
        self._share, self._average = period_share(data).values, float(data.average_price)
        self._rounding = tolerances.CANCELLED * (self._share @ np.maximum(np.abs(self.low), np.abs(self.high)))

    def repaired(self, prices: Floats) -> tuple[Floats, Bools]:
        """Shift all prices alike to the average. One that passes a bound stays at it, so the repair can fail."""
        free = np.ones(prices.shape, dtype=bool)
        for _ in range(len(self.low) + 2):
            free &= (self.low <= prices) & (prices <= self.high)
            prices = np.clip(prices, self.low, self.high)
            missing, weight = self._average - (prices * self._share).sum(axis=1), (free * self._share).sum(axis=1)
            is_met = np.abs(missing) <= self._rounding
            if (is_met | (weight == 0)).all():
                break
            prices = prices + free * (~is_met * missing / np.where(weight > 0, weight, np.inf))[:, None]
        return prices, is_met

    def random(self, count: int, rng: np.random.Generator) -> Floats:
        return self.repaired(rng.uniform(self.low, self.high, (count, len(self.low))))[0]

    def drawn(self, draw: Callable[[Ints], Floats], fallback: Floats) -> Floats:
        """Call `draw` with positions until each has a tariff that can be repaired."""
        prices, missing = fallback.copy(), np.arange(len(fallback))
        for _ in range(_MOST_TRIES):
            tried, is_met = self.repaired(draw(missing))
            prices[missing[is_met]] = tried[is_met]
            if not len(missing := missing[~is_met]):
                break
        return prices

    def children(self, prices: Floats, profits: Floats, mutation_rate: float, rng: np.random.Generator) -> Floats:
        """One parent wins a binary tournament and the other is random; then one-point crossover and mutation."""
        count, periods = prices.shape

        def draw(at: Ints) -> Floats:
            first, second = rng.integers(count, size=(2, len(at)))
            winner = np.where(profits[first] >= profits[second], first, second)
            other = (winner + rng.integers(1, count, len(at))) % count
            is_head = np.arange(periods) < rng.integers(1, max(periods, 2), (len(at), 1))
            crossed = np.where(is_head == (rng.random((len(at), 1)) < 0.5), prices[winner], prices[other])
            steps = rng.uniform(-1, 1, crossed.shape) * MUTATION_REACH * (self.high - self.low)
            return np.asarray(crossed + steps * (rng.random(crossed.shape) < mutation_rate))

        return self.drawn(draw, prices)


class Market:
    def __init__(self, data: xr.Dataset) -> None:
        data = in_groups(data)
        room = (data.group_contracted_power - data.group_base_load).transpose("group", "slot").values
        self.homes = homes = Homes(data, "group", room if may_overload(data).any() else None)
        in_period = period_of_slot(data).values[:, None] == np.arange(data.sizes["period"])
        weight = float(data.slot_hours) * data.group_consumers.values
        base, spot = weight @ data.group_base_load.transpose("group", "slot").values, data.spot_price.values
        self._base_energy, self._base_purchase = base @ in_period, base @ spot
        self._energy = homes.draw @ (in_period * 1.0) * weight[homes.home_of_option, None]
        self._purchase = homes.draw @ spot * weight[homes.home_of_option]

    def costs(self, prices: Floats) -> Floats:
        """What each option adds to the bill. Not a matrix product, whose rounding would break ties by position."""
        return np.asarray((prices[:, None] * self._energy).sum(axis=2))

    def profits(self, prices: Floats, options: Ints) -> Floats:
        energy = self._base_energy + self._energy[options].sum(axis=1)
        return np.asarray((prices * energy).sum(axis=1) - self._base_purchase - self._purchase[options].sum(axis=1))

    def answer(self, prices: Floats, options: Ints) -> dict[str, Any]:
        return {"price": prices.tolist(), "start": self.homes.starts(options)}

    def best(self, prices: Floats, options: Ints) -> tuple[dict[str, Any], float]:
        """The answer with the most profit, and that profit."""
        profits = self.profits(prices, options)
        at = profits.argmax()
        return self.answer(prices[at], options[at]), profits[at]


class ReplyPool:
    """Every schedule that a search has found best under some tariff. The paper has no such memory."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._known = np.zeros((0, market.homes.first.size), dtype=int)

    def cheapest(self, prices: Floats, options: Ints) -> Ints:
        """Remember these replies, and give each home the cheapest that is known for each tariff. Its own wins a tie."""
        self._known = np.unique(np.vstack([self._known, options]), axis=0)
        costs, genes, homes = self._market.costs(prices), len(self._market.homes.first), self._market.homes.size
        known, own = self._known.reshape(-1, genes, homes), options.reshape(-1, genes, homes)
        bills = costs[:, known].sum(axis=2)
        own_bills = np.take_along_axis(costs, options, axis=1).reshape(own.shape).sum(axis=1)
        best = known[bills.argmin(axis=1), :, np.arange(homes)].transpose(0, 2, 1)
        return np.where((bills.min(axis=1) < own_bills)[:, None], best, own).reshape(options.shape)
