"""The figures of a retailer's tariff and its consumers' schedule."""

from __future__ import annotations

from typing import Any

import xarray as xr

from bilevel_models.formulations import appliances
from bilevel_models.formulations.retailer.data import period_of_slot
from bilevel_models.formulations.starts import start_of


def group_load(data: xr.Dataset, solution: xr.Dataset) -> xr.DataArray:
    """The power of all of a group's consumers in each slot."""
    drawn = appliances.draw_at(data, start_of(data, solution).values)
    added = xr.dot(appliances.belongs_to(data, "group"), drawn, dim="appliance")
    load: xr.DataArray = data.group_consumers * (data.group_base_load + added)
    return load


def figures(data: xr.Dataset, solution: xr.Dataset, by_group: bool) -> dict[str, Any]:
    price = solution.price.values[period_of_slot(data).values]

    def of(load: xr.DataArray) -> dict[str, float]:
        energy = float(data.slot_hours) * load.values
        bill, cost = float(price @ energy), float(data.spot_price.values @ energy)
        return {
            "profit": bill - cost,
            "bill": bill,
            "purchase_cost": cost,
            "energy": float(energy.sum()),
            "peak": float(load.max()),
        }

    load = group_load(data, solution)
    groups = {str(group): of(load.sel(group=group)) for group in data.get_index("group")}
    return {**of(load.sum("group")), **({"groups": groups} if by_group else {})}
