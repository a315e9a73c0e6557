"""The flat price, which ties every start, and when it is an optimistic optimum. docs/dsm.md has the proof."""

from __future__ import annotations

import xarray as xr

from bilevel_models.formulations import appliances
from bilevel_models.formulations.dsm.data import mean_load, total_energy


def flat_price(data: xr.Dataset) -> float:
    """Within the bounds, the nearest to: the price that meets the revenue cap, the pivot, or the middle."""
    least, most = float(data.min_price), float(data.max_price)
    if data.objective == "profit":
        energy = total_energy(data)
        wanted = float(data.revenue_cap) / energy if energy else most
    else:
        wanted = float(data.get("rule_pivot", (least + most) / 2))
    return min(max(wanted, least), most)


def is_optimal(data: xr.Dataset) -> bool:
    """Whether the leader's rows provably hold at the flat price for every schedule."""
    if data.objective == "profit" and data.min_price * total_energy(data) > data.revenue_cap:
        return False
    if "rule_pivot" not in data:
        return True
    lowest = data.user_base_load.sum("user")
    highest = lowest + appliances.largest_draw(data).sum("appliance")
    above_pivot = flat_price(data) - data.rule_pivot
    return all((data.rule_slack + (load - mean_load(data)) * above_pivot >= 0).all() for load in (lowest, highest))
