"""The figures of a DSM tariff and schedule, beside those of the unscheduled case."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.formulations import appliances
from bilevel_models.formulations.dsm.data import block_of_slot, usual_start
from bilevel_models.formulations.dsm.flat_tariff import flat_price
from bilevel_models.formulations.starts import start_of


def user_load(data: xr.Dataset, start: np.ndarray) -> xr.DataArray:
    added = xr.dot(appliances.belongs_to(data, "user"), appliances.draw_at(data, start), dim="appliance")
    load: xr.DataArray = data.user_base_load + added
    return load


def figures_at(data: xr.Dataset, price: np.ndarray, start: np.ndarray) -> dict[str, Any]:
    by_user = user_load(data, start).values
    load, bills = by_user.sum(axis=0), by_user @ price
    revenue = float(bills.sum())
    cost = (
        float(((data.cost_a * load**2 + data.cost_b * load + data.cost_c) * load).sum()) if "cost_a" in data else None
    )
    return {
        "spread": float(((load - load.mean()) ** 2).sum()),
        "peak": float(load.max()),
        "peak_to_average": float(load.max() / load.mean()) if load.any() else None,
        "average_bill": float(bills.mean()),
        "revenue": revenue,
        "cost": cost,
        "profit": None if cost is None else revenue - cost,
        "bills": dict(zip(map(str, data.get_index("user")), bills.tolist(), strict=True)),
    }


def against_unscheduled(data: xr.Dataset, solution: xr.Dataset) -> dict[str, Any]:
    ours = figures_at(data, solution.price.values[block_of_slot(data).values], start_of(data, solution).values)
    flat = float(data.get("usual_price", flat_price(data)))
    unscheduled = {"price": flat} | figures_at(data, np.full(data.sizes["slot"], flat), usual_start(data))
    return ours | {f"unscheduled_{name}": value for name, value in unscheduled.items()}
