"""The figures of a schedule, beside those of phase 1."""

from __future__ import annotations

from typing import Any

import xarray as xr

from bilevel_models.formulations.aggregator.certificate import supply_costs


def before_and_after(data: xr.Dataset, solution: xr.Dataset, objective: float) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for when, suffix in (("before", "_before"), ("after", "")):
        load = solution[f"total_load{suffix}"].values
        ramping, production = supply_costs(data, load)
        figures |= {
            f"energy_{when}": float(load.sum()),
            f"peak_{when}": float(load.max()),
            f"peak_to_average_{when}": float(load.max() / load.mean()) if load.any() else None,
            f"ramping_cost_{when}": ramping,
            f"production_cost_{when}": production,
            f"cost_{when}": ramping + production,
            f"homes_cost_{when}": float(solution[f"cost{suffix}"].sum()),
        }
    return figures | {"incentives": float(solution.incentive.sum()), "saving": figures["cost_before"] - objective}


def gap_share(objective: float, bound: float | None, saving: float) -> float | None:
    """Production costs nearly the same under every schedule, which flatters the relative gap."""
    return None if bound is None or saving <= 0 else (objective - bound) / saving
