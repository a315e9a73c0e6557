"""What EPMP knows beyond the engine. One optimum meets all of it at once, so any tightening can be switched off alone.

In that optimum no job buys more than it needs, and the dual v of its demand is the k-th smallest of price + C.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.api.reformulation import Reformulation
from bilevel_models.common import tolerances
from bilevel_models.formulations.epmp.data import delay_cost, slots_needed, window


def kth_smallest(cost: xr.DataArray, data: xr.Dataset) -> xr.DataArray:
    """For each job, the cost of the last slot that it needs when it takes the cheapest first."""
    ordered = np.sort(np.where(window(data), cost.transpose("job", "slot"), np.inf), axis=1)
    needed = slots_needed(data)
    return needed.copy(data=ordered[np.arange(needed.size), needed.values - 1])


def _used(r: Reformulation) -> Any:
    """1 where price + C is at most v, so that the job may buy in the slot."""
    return 1 - r.active("use.lower")


def dual_bounds(r: Reformulation, data: xr.Dataset) -> None:
    delay, cap = delay_cost(data), data.price_cap
    least, most = kth_smallest(delay, data), kth_smallest(delay + cap, data)
    r.bound_dual("demand", least, most, reason="k-th smallest of cap + C", valid=True)
    r.bound_dual("power", upper=(most - delay).clip(min=0), reason="largest demand dual - C", valid=True)
    dearer = (delay + cap - least).clip(min=0)
    r.bound_dual("use.lower", upper=dearer, reason="cap + C - least demand dual", valid=True)
    if data.competitor:
        dearer = np.maximum(dearer, cap)
        r.bound_dual("rival.lower", upper=dearer, reason="cap + C - least demand dual, or the cap", valid=True)


def exact_demand(r: Reformulation, data: xr.Dataset) -> None:
    r.bound_slack("demand", upper=0, reason="no job buys more than it needs", valid=True)


def counting_cuts(r: Reformulation, data: xr.Dataset) -> None:
    used, full, needed = _used(r), r.active("power"), slots_needed(data)
    r.add_constraints(used.sum("slot") >= needed, name="enough_slots", valid=True)
    r.add_constraints(full.sum("slot") <= needed - 1, name="few_full_slots", valid=True)
    r.add_constraints(full <= used, mask=window(data), name="full_is_used", valid=True)


def threshold_cuts(r: Reformulation, data: xr.Dataset) -> None:
    at_cap = delay_cost(data) + data.price_cap
    threshold = at_cap - kth_smallest(at_cap, data)
    # A threshold that should be zero comes out of the subtraction as a speck.
    threshold = threshold.where(abs(threshold) > tolerances.CANCELLED * at_cap, 0.0)
    discount = data.price_cap - r.variable("price")
    needed = threshold.clip(min=0) * _used(r) + threshold.clip(max=0) * r.active("power")
    r.add_constraints(discount - r.dual("power") >= needed, mask=window(data), name="threshold", valid=True)


def shared_rival(r: Reformulation, data: xr.Dataset) -> None:
    """The rival sells only in slots priced at the cap, so one binary a slot does the work of one a job and slot."""
    if not data.competitor:
        return
    use, rival, allowed = r.variable("use"), r.variable("rival"), window(data)
    at_cap = r.add_variables(coords=[data.get_index("slot")], binary=True, name="at_cap")
    r.add_constraints(r.variable("price") >= data.price_cap * at_cap, name="price_at_cap", valid=True)
    r.add_constraints(rival <= data.max_power * at_cap, mask=allowed, name="rival_at_cap", valid=True)
    r.add_constraints(use + rival <= data.max_power * _used(r), mask=allowed, name="rival_if_used", valid=True)
    r.mark_implied("rival.lower")


TIGHTENINGS: dict[str, Callable[[Reformulation, xr.Dataset], None]] = {
    tighten.__name__: tighten for tighten in (dual_bounds, exact_demand, counting_cuts, threshold_cuts, shared_rival)
}
