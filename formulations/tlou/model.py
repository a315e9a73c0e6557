"""The TLOU formulation. docs/tlou.md has its equations, and docs/algorithms/tlou.md the proofs behind `tighten`."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np
import xarray as xr

from bilevel_models.api.formulation import Formulation
from bilevel_models.api.model import Model
from bilevel_models.api.reformulation import Reformulation
from bilevel_models.formulations.tlou import metrics, tariff, tightening
from bilevel_models.formulations.tlou.data import TlouInstance, after_first_slot, loads


class TLOU(Formulation):
    """A supplier sets a low and a high price a slot; aggregators then shift load, or buy from a rival."""

    name = "tlou"
    schema = TlouInstance
    hooks = {
        "generate": "bilevel_models.instances.tlou:generate",
        "study": "bilevel_models.formulations.tlou.study:study",
        "panels": "bilevel_models.formulations.tlou.plots:panels",
    }
    # Its MILP finds good tariffs sooner than the general local search does.
    options = dict.fromkeys(tightening.TIGHTENINGS, True) | {"heuristics": False}
    presets = {
        "tight": {},
        "paper": dict.fromkeys(tightening.TIGHTENINGS, False) | {"bounds": True, "uniform_m": True, "start": False},
    }
    # The statement's price ceiling is twice the larger of this and the rival's price.
    dearest_price = 0.0

    def statement(self, m: Model) -> None:
        data, load = self.data, loads(self.data)
        ceiling = 2 * max(float(data.competitor_price), self.dearest_price)
        price_low, price_high = tariff.add_prices(m, data, ceiling)

        homes = m.add_follower("homes")
        use_low = homes.add_variables(lower=0, upper=load.capacity, name="use_low")
        use_high = homes.add_variables(lower=0, coords=load.demand.coords, name="use_high")
        rival = homes.add_variables(lower=0, coords=load.demand.coords, name="rival")
        up = homes.add_variables(lower=0, upper=load.shift_limit, name="up")
        down = homes.add_variables(lower=0, coords=load.demand.coords, name="down")
        sold, income = use_low + use_high, (price_low * use_low + price_high * use_high).sum()
        if "tier_width" in load:
            price_tier = tariff.add_capacity_choice(m, data, ceiling)
            use_tier = homes.add_variables(lower=0, upper=load.tier_width, name="use_tier")
            sold, income = sold + use_tier.sum("tier"), income + (price_tier * use_tier).sum()
        homes.add_constraints(sold + rival - up + down == load.demand, name="demand")
        homes.add_constraints((sold + rival).sum("slot") == load.demand.sum("slot"), name="daily_demand")
        homes.minimize(income + (load.shift_cost * up + float(data.competitor_price) * rival).sum())

        most = data.generator_capacity.fillna(np.inf).broadcast_like(data.slot).transpose("generator", "slot")
        generation = m.leader.add_variables(lower=0, upper=most, name="generation")
        third_party = m.leader.add_variables(lower=0, coords=[data.slot], name="third_party")
        output, later = generation.sum("generator"), after_first_slot(data)
        total = sold.sum("aggregator") if "aggregator" in load.dims else sold
        m.leader.add_constraints(total == output + third_party, name="balance")
        m.leader.add_constraints(output - output.shift(slot=1) <= data.ramp_limit, mask=later, name="ramp_up")
        m.leader.add_constraints(output.shift(slot=1) - output <= data.ramp_limit, mask=later, name="ramp_down")
        m.leader.maximize(income - (data.generator_cost * generation).sum() - (data.ramp_cost * third_party).sum())

    def tighten(self, r: Reformulation) -> None:
        r.start_from(tariff.flat_at_rival_price(self.data))
        for name, tighten in tightening.TIGHTENINGS.items():
            if r.options[name]:
                tighten(r, self.data)

    def metrics(self, solution: xr.Dataset, objective: float) -> dict[str, Any]:
        return metrics.against_the_rival(self.data, solution, objective)

    def present(self, solution: xr.Dataset) -> xr.Dataset:
        capacity = tariff.chosen_capacity(self.data, solution)
        return solution if capacity is None else solution.assign(capacity=capacity)

    def interpret(self, candidate: dict[str, Any]) -> dict[str, Any]:
        return tariff.with_capacity_as_variables(self.data, candidate)

    def for_scoring(self, candidate: dict[str, Any]) -> Self:
        dearest = tariff.dearest_price(candidate)
        if dearest <= 2 * float(self.data.competitor_price):
            return self
        widened = copy.copy(self)
        # A power of two, so that similar tariffs share one model.
        widened.dearest_price = 2.0 ** np.floor(np.log2(dearest))
        return widened
