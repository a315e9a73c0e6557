"""What TLOU knows beyond the engine. One optimum meets all of it at once, so any device can be switched off alone.

In that optimum no price exceeds the rival's, cheaper tiers fill first, and no slot shifts both up and down.
"""

from __future__ import annotations

from collections.abc import Callable

import xarray as xr

from bilevel_models.formulations.tlou.data import loads
from bilevel_models.reformulation.bench import Reformulation


def bounds(r: Reformulation, data: xr.Dataset) -> None:
    load, rival_price = loads(data), float(data.competitor_price)
    reason = "marginal prices lie between 0 and the rival's"
    r.bound_dual("daily_demand", 0, rival_price, reason=reason, valid=True)
    r.bound_dual("demand", -rival_price, 0, reason=reason, valid=True)
    for name in r.pairs:
        if "." in name:
            r.bound_dual(name, upper=load.shift_cost if name == "up.lower" else rival_price, reason=reason, valid=True)
    above = (load.demand + load.shift_limit - load.capacity).clip(min=0)
    r.bound_slack("use_high.lower", above, reason="cheaper tiers fill first", valid=True)
    r.bound_slack("down.lower", load.demand, reason="no slot shifts both ways", valid=True)
    r.bound_slack("rival.lower", load.demand, reason="no load shifts to the rival", valid=True)


def top_price(r: Reformulation, data: xr.Dataset) -> None:
    if data.sizes.get("aggregator", 1) == 1:
        r.bound_dual("daily_demand", lower=float(data.competitor_price), valid=True)


def clipped_prices(r: Reformulation, data: xr.Dataset) -> None:
    r.add_constraints(r.variable("price_high") <= data.competitor_price, name="clipped", valid=True)


DEVICES: dict[str, Callable[[Reformulation, xr.Dataset], None]] = {
    device.__name__: device for device in (bounds, top_price, clipped_prices)
}
