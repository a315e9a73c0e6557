"""A TLOU solution's figures, as in the paper's Table 2."""

from __future__ import annotations

from typing import Any

import xarray as xr

from bilevel_models.formulations.tlou.data import loads
from bilevel_models.formulations.tlou.tariff import PRICES, chosen_capacity


def against_the_rival(data: xr.Dataset, solution: xr.Dataset, objective: float) -> dict[str, Any]:
    if not {*PRICES, "use_low", "use_high", "rival"} <= set(solution):  # a subclass with a statement of its own
        return {}
    load = loads(data)
    sold = solution.use_low + solution.use_high
    income = float((solution.price_low * solution.use_low + solution.price_high * solution.use_high).sum())
    if "use_tier" in solution:
        sold = sold + solution.use_tier.sum("tier")
        income += float((solution.price_tier * solution.use_tier).sum())
    # Where shifting is free, `up` and `down` may both be positive in one slot.
    shifted = (sold + solution.rival - load.demand).clip(min=0)
    supplied = sold.sum("aggregator") if "aggregator" in sold.dims else sold
    shifting_cost = float((load.shift_cost * shifted).sum())
    competitor_bill = float(data.competitor_price * solution.rival.sum())
    money = {
        "shifting_cost": shifting_cost,
        "supplier_bill": income,
        "competitor_bill": competitor_bill,
        "total_cost": shifting_cost + income + competitor_bill,
        "income": income,
        "operating_cost": income - objective,
        "profit": objective,
    }
    base_cost, capacity = float(data.competitor_price * load.demand.sum()), chosen_capacity(data, solution)
    return (
        ({} if capacity is None else {"capacity": capacity})
        | {
            "shifted_load_share": _share(float(shifted.sum()), float(load.demand.sum())),
            "peak_to_average": _share(float(supplied.max()), float(supplied.mean())),
        }
        | money
        | {"base_total_cost": base_cost}
        | {f"{name}_share": _share(value, base_cost) for name, value in money.items()}
    )


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None
