"""EPMP's base case, and a solution's figures against it."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.formulations.epmp.data import delay_cost, window


def base_case(data: xr.Dataset) -> xr.Dataset:
    allowed = window(data)
    cost = (delay_cost(data) + data.price_cap).where(allowed, 0.0)
    # Rounded, so that slots that tie on paper also tie in floating point.
    comparable = (cost / cost.max("slot").clip(min=np.finfo(float).tiny)).round(12).where(allowed, np.inf)
    rank = comparable.copy(data=comparable.values.argsort(axis=1, kind="stable").argsort(axis=1))
    use = (data.energy - rank * data.max_power).clip(0, data.max_power).where(allowed)
    return xr.Dataset({"price": data.price_cap, "peak": use.sum("job").max(), "use": use})


def _figures(data: xr.Dataset, solution: xr.Dataset) -> dict[str, float]:
    use = solution.use.fillna(0)
    rival = solution.rival.fillna(0) if "rival" in solution else 0 * use
    revenue = float((solution.price * use).sum())
    bill = revenue + float((data.price_cap * rival).sum())
    inconvenience = float((delay_cost(data) * (use + rival)).sum())
    # With no weight on it, nothing holds the variable down to the load.
    peak = float(solution.peak if data.peak_weight > 0 else use.sum("job").max())
    return {
        "net_revenue": revenue - float(data.peak_weight) * peak,
        "revenue": revenue,
        "peak": peak,
        "bill": bill,
        "inconvenience": inconvenience,
        "total_cost": bill + inconvenience,
        "rival_energy": float(rival.sum()),
    }


def against_base_case(data: xr.Dataset, solution: xr.Dataset, objective: float) -> dict[str, Any]:
    if not {"price", "peak", "use"} <= set(solution):  # a subclass with a statement of its own
        return {}
    ours, base = _figures(data, solution) | {"net_revenue": objective}, _figures(data, base_case(data))

    def share(part: float, whole: float) -> float | None:
        return part / abs(whole) if whole else None

    return (
        ours
        | {f"base_{name}": base[name] for name in ("net_revenue", "peak", "bill", "inconvenience", "total_cost")}
        | {
            "net_revenue_gain": share(ours["net_revenue"] - base["net_revenue"], base["net_revenue"]),
            "peak_reduction": share(base["peak"] - ours["peak"], base["peak"]),
        }
        | {f"{name}_share": share(ours[name], base["total_cost"]) for name in ("bill", "inconvenience", "total_cost")}
    )
