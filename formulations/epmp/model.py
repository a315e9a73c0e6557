"""The EPMP formulation. docs/epmp.md has its equations, and docs/algorithms/epmp.md the proofs behind `tighten`."""

from __future__ import annotations

from functools import partial
from typing import Any

import xarray as xr

from bilevel_models.api.formulation import Formulation
from bilevel_models.api.model import Model
from bilevel_models.api.reformulation import Reformulation
from bilevel_models.formulations.epmp import metrics, search, tightening
from bilevel_models.formulations.epmp.data import EpmpInstance, delay_cost, window
from bilevel_models.formulations.epmp.market import Market
from bilevel_models.methods.base import Plugins


class EPMP(Formulation):
    """A supplier sets a price a slot and pays for its peak; each job then takes its cheapest slots."""

    name = "epmp"
    schema = EpmpInstance
    hooks = {
        "generate": "bilevel_models.instances.epmp:generate",
        "study": "bilevel_models.formulations.epmp.study:study",
        "panels": "bilevel_models.formulations.epmp.plots:panels",
    }
    options = dict.fromkeys(tightening.TIGHTENINGS, True) | search.OPTIONS | {"heuristics": False}
    plugins = Plugins(methods=[search.PriceDifferenceTree()], heuristics=[search.TreeStart])
    presets = {
        "tight": {},
        "paper": dict.fromkeys(options, False) | {"dual_bounds": True, "uniform_m": True, "start": False},
    }

    def statement(self, m: Model) -> None:
        data = self.data
        allowed, delay = window(data), delay_cost(data)

        price = m.leader.add_variables(lower=0, upper=data.price_cap, name="price")
        peak = m.leader.add_variables(lower=0, name="peak")

        homes = m.add_follower("homes")
        use = homes.add_variables(lower=0, mask=allowed, name="use")
        bought, cost = 1 * use, ((price + delay) * use).sum()
        if data.competitor:
            rival = homes.add_variables(lower=0, mask=allowed, name="rival")
            bought, cost = use + rival, cost + ((data.price_cap + delay) * rival).sum()
        homes.add_constraints(bought <= data.max_power, mask=allowed, name="power")
        homes.add_constraints(bought.sum("slot") >= data.energy, name="demand")
        homes.minimize(cost)

        m.leader.add_constraints(use.sum("job") <= peak, name="peak")
        m.leader.maximize((price * use).sum() - data.peak_weight * peak)

    def tighten(self, r: Reformulation) -> None:
        if not (r.options["local_search"] and Market(self.data).is_ordinary):  # else the tree finds the start
            r.start_from({"price": self.data.price_cap})
        for name, add in tightening.TIGHTENINGS.items():
            if r.options[name]:
                r.defer(partial(add, r, self.data))

    def base_case(self) -> xr.Dataset:
        """No rival, every price at its cap, and each job in its cheapest slots, the earliest among equals."""
        return metrics.base_case(self.data)

    def metrics(self, solution: xr.Dataset, objective: float) -> dict[str, Any]:
        return metrics.against_base_case(self.data, solution, objective)
