"""An instance as plain arrays for the search, in units that make the largest cap 128 and the mean power 1.

A *pair* is a job and a slot that it could ever use. The job fills the slots where `discount - cost` is above its
*level*, and leaves out those where it is below. The level is the k-th largest of these values, and 0 without discounts.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.formulations.epmp.data import delay_cost, slots_needed, window
from bilevel_models.formulations.epmp.tightening import kth_smallest

# Two prices this close tie.
TIE = tolerances.MILP
_LARGEST_CAP = 128.0
_WIDEST_SPREAD = 1e4
_MOST_NUMBERS = 20_000_000


class Market:
    def __init__(self, data: xr.Dataset) -> None:
        at_cap = (delay_cost(data) + data.price_cap).transpose("job", "slot")
        self.money = float(data.price_cap.max()) / _LARGEST_CAP or 1.0
        self.energy = float(data.max_power.mean())
        self.has_rival = bool(data.competitor)
        self.cap: Floats = data.price_cap.values / self.money
        self.peak_weight = float(data.peak_weight) / self.money
        self.power, self.demand = (values.values / self.energy for values in (data.max_power, data.energy))
        self.needed = slots_needed(data).values
        # What the job takes in the last slot that it needs.
        self.rest = np.clip(self.demand - (self.needed - 1) * self.power, 0, self.power)

        cost = (at_cap.values - kth_smallest(at_cap, data).values[:, None]) / self.money
        self.job, self.slot = np.nonzero(window(data).transpose("job", "slot").values & (cost <= self.cap + TIE))
        self.cost: Floats = cost[self.job, self.slot]
        self.jobs, self.slots, self.pairs = len(self.power), len(self.cap), len(self.cost)
        # A row a job, with its pairs and then the number of pairs as padding.
        place = np.arange(self.pairs) - np.searchsorted(self.job, self.job)
        self.table = np.full((self.jobs, place.max() + 1), self.pairs)
        self.table[self.job, place] = np.arange(self.pairs)

    @property
    def is_ordinary(self) -> bool:
        """Whether the search's tolerances and dense tables suit it."""
        sizes = np.concatenate([self.cap, np.abs(self.cost), [self.peak_weight]]) / _LARGEST_CAP
        sizes = np.concatenate([sizes[sizes > tolerances.CANCELLED], self.power, self.demand[self.demand > 0]])
        fits = (self.table.size + (self.jobs + self.slots) * self.slots) * self.slots <= _MOST_NUMBERS
        return bool(fits and self.cap.any() and sizes.min() >= 1 / _WIDEST_SPREAD and sizes.max() <= _WIDEST_SPREAD)

    def by_job(self, values: np.ndarray, padding: float) -> np.ndarray:
        """From a value a pair to a row a job."""
        return np.asarray(np.append(values, padding)[self.table])

    def kth_largest(self, values: Floats) -> Floats:
        return np.sort(self.by_job(values, -np.inf), axis=1)[np.arange(self.jobs), -self.needed]
