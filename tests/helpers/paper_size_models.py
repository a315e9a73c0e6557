"""Seeded models of the kinds that the engine finds structure in."""

from itertools import product

import numpy as np
import xarray as xr

import bilevel_models as bm
from bilevel_models.methods.base import DEVICES

PLAIN = dict.fromkeys(DEVICES, False)
QUIET = {"worst_case_time_limit": 0, "verify": False}


def labelled(values, *dims):
    return xr.DataArray(values, {dim: range(size) for dim, size in zip(dims, np.shape(values), strict=True)})


def two_zones(seed, hours=2, is_coupled=True, highest_bid=60, rivals=3):
    """A producer in two linked zones. Its output is limited over the day, or else each hour stands alone."""
    rng = np.random.default_rng(seed)
    offer, size = (labelled(rng.integers(*span, (2, rivals)), "zone", "rival") for span in ((5, 50), (5, 20)))
    demand = labelled(rng.integers(20, 45, (2, hours)), "zone", "hour")
    m = bm.Model()
    bid = m.leader.add_variables(0, highest_bid, coords=demand.coords, name="bid")
    market = m.add_follower("market")
    own = market.add_variables(0, int(rng.integers(5, 15)), coords=demand.coords, name="own")
    other = market.add_variables(0, size + 0 * demand, name="other")
    lost = market.add_variables(lower=0, coords=demand.coords, name="lost")
    flow = market.add_variables(-6, 6, coords=[demand.hour], name="flow")
    supply = own + other.sum("rival") + lost + labelled([-1, 1], "zone") * flow
    is_written_as_cap = seed % 2
    market.add_constraints(-supply <= -demand if is_written_as_cap else supply == demand, name="balance")
    market.minimize((bid * own).sum() + (offer * other).sum() + 60 * lost.sum())
    if is_coupled:
        m.leader.add_constraints(own.sum() <= 9 * hours, name="fuel")
    price = market.dual("balance", name="price")
    m.leader.maximize(((price - int(rng.integers(0, 12))) * own).sum())
    return m


def subsidies(seed, homes=3):
    """A city picks among five programmes, of which three are alike. They widen a limit, or cut a price."""
    rng = np.random.default_rng(seed)
    worth, harm = (labelled(rng.integers(*span, (homes, 3)), "home", "good") for span in ((-3, 9), (-6, 5)))
    widens, cuts = labelled([2, 2, 2, 0, 3], "programme"), labelled([0, 0, 0, 4, 1], "programme")
    m = bm.Model()
    runs = m.leader.add_variables(binary=True, coords=widens.coords, name="runs")
    people = m.add_follower("people")
    use = people.add_variables(0, 4, coords=worth.coords, name="use")
    people.add_constraints(use.sum("good") <= 2 + (widens * runs).sum(), name="room")
    people.maximize((worth * use).sum() + ((cuts * runs).sum() * use.sel(good=0)).sum())
    m.leader.minimize((harm * use).sum() + int(rng.integers(1, 5)) * runs.sum())
    return m


def shiftable_homes(seed, homes=12, slots=8, is_quadratic=False):
    """A tariff with a mean, for homes that must each buy their energy in some slots."""
    rng = np.random.default_rng(seed)
    bother, spot = (
        labelled(rng.uniform(0, 3, (homes, slots)), "home", "slot"),
        labelled(rng.uniform(1, 4, slots), "slot"),
    )
    m = bm.Model()
    price = m.leader.add_variables(0, 10, coords=spot.coords, name="price")
    m.leader.add_constraints(price.sum() <= 5 * slots, name="mean")
    people = m.add_follower("people")
    use = people.add_variables(0, 2, coords=bother.coords, name="use")
    people.add_constraints(use.sum("slot") == labelled(rng.uniform(3, 8, homes), "home"), name="need")
    people.minimize(((price + bother) * use).sum() + ((use * use).sum() if is_quadratic else 0))
    m.leader.maximize(((price - spot) * use).sum())
    return m


def shared_bids(seed, hours=2, scenarios=3, rivals=3, has_reservoir=True):
    """One bid and one quantity an hour serve all scenarios, each of which has its own limit on the day's output."""
    rng = np.random.default_rng(seed)
    offer, size = (
        labelled(rng.integers(*span, (scenarios, rivals)), "scenario", "rival") for span in ((5, 50), (5, 20))
    )
    demand = labelled(rng.integers(7 * rivals, 15 * rivals, (scenarios, hours)), "scenario", "hour")
    m = bm.Model()
    bid = m.leader.add_variables(0, 60, coords=[demand.hour], name="bid")
    offered = m.leader.add_variables(4 * rivals * (seed % 3 > 0), 6 * rivals, coords=[demand.hour], name="offered")
    market = m.add_follower("market")
    own = market.add_variables(lower=0, coords=demand.coords, name="own")
    other = market.add_variables(0, size + 0 * demand, name="other")
    lost = market.add_variables(lower=0, coords=demand.coords, name="lost")
    supply = own + other.sum("rival") + lost
    market.add_constraints(-supply <= -demand if seed % 2 else supply == demand, name="balance")
    market.add_constraints(own <= offered, name="offer")
    market.minimize((bid * own).sum() + (offer * other).sum() + 60 * lost.sum())
    if has_reservoir:
        m.leader.add_constraints(own.sum("hour") <= 3 * rivals * hours, name="reservoir")
    m.leader.maximize(((market.dual("balance", name="price") - int(rng.integers(0, 12))) * own).sum() / scenarios)
    return m


def freight(seed, rows=3, columns=3, shipments=3, rail=0.4, fares=None, cap=np.inf, style="plain"):
    """A railway prices its links in a grid of roads, and pays for their upkeep. With `fares`, links share so many.

    `style` is "plain"; "binary", for whole routes; "tonnes", with flows in tonnes, rows of either sign and one left
    out; or "budget", with a limit on the sum of the fares.
    """
    rng, nodes = np.random.default_rng(seed), list(product(range(rows), range(columns)))
    roads = [(i, j) for i, a in enumerate(nodes) for j, b in enumerate(nodes) if np.abs(np.subtract(a, b)).sum() == 1]
    links = [roads[k] for k in rng.choice(len(roads), int(rail * len(roads)), replace=False)]
    ends, at = np.array(roads + links), np.eye(len(nodes))
    incidence = labelled(at[ends[:, 0]] - at[ends[:, 1]], "arc", "node")
    is_rail = np.arange(len(ends)) >= len(roads)
    cost = labelled(np.where(is_rail, rng.integers(0, 8, len(ends)), rng.integers(4, 20, len(ends))), "arc")
    upkeep = labelled(is_rail * rng.integers(0, 3, len(ends)), "arc")
    fare_of = np.where(is_rail, np.arange(len(ends)) % (fares or len(links)), -1)
    charged = labelled(1.0 * (fare_of[:, None] == np.arange(fares or len(links))), "arc", "zone")
    trips = np.array([rng.choice(len(nodes), 2, replace=False) for _ in range(shipments)])
    supply = labelled(at[trips[:, 0]] - at[trips[:, 1]], "shipment", "node")
    tonnes = labelled(rng.integers(1, 9, shipments), "shipment")

    m = bm.Model()
    fare = m.leader.add_variables(seed % 2, cap, coords=[charged.zone], name="fare")
    shippers = m.add_follower("shippers")
    kind = {"binary": True} if style == "binary" else {"lower": 0}
    flow = shippers.add_variables(coords=[tonnes.shipment, cost.arc], name="flow", **kind)
    sent, weight = (incidence * flow).sum("arc"), tonnes
    if style == "tonnes":
        factor = labelled(rng.choice([-2.0, -1, 1, 3], len(nodes)), "node")
        shippers.add_constraints(factor * sent == factor * tonnes * supply, mask=factor.node > 0, name="conservation")
        weight = 1
    else:
        shippers.add_constraints(sent == supply, name="conservation")
    if style == "budget":
        m.leader.add_constraints(fare.sum() <= 4 * charged.sizes["zone"], name="budget")
    price = (charged * fare).sum("zone")
    shippers.minimize((cost * flow).sum() + (price * flow).sum())
    m.leader.maximize((price * (weight * flow)).sum() - (upkeep * weight * flow).sum())
    return m


def fleet(seed, vans=4, slots=6, periods=2, copies=1, aim="profit"):
    """A depot prices charging by period, and pays for its peak. Vans may go without some energy, at a loss.

    Each van is there `copies` times. With the `aim` "peak", the depot only wants energy sold at a low peak.
    """
    rng = np.random.default_rng(seed)

    def drawn(low, high, *shape):
        return labelled(
            np.tile(rng.uniform(low, high, (vans, *shape)).T, copies).T.round(2), "van", *["slot"] * len(shape)
        )

    bother, need, loss, power = drawn(0, 2, slots), drawn(0.3 * slots, slots), drawn(6, 12), drawn(1.5, 3)
    spot = labelled(rng.uniform(1, 4, slots).round(2), "slot")
    within = labelled(np.eye(periods)[np.arange(slots) * periods // slots], "slot", "period")
    m = bm.Model()
    level = m.leader.add_variables(0, 12, coords=[within.period], name="level")
    price = m.leader.add_variables(coords=spot.coords, name="price")
    m.leader.add_constraints(price == (within * level).sum("period"), name="time_of_use")
    m.leader.add_constraints(price.sum() <= 7 * slots, name="mean")
    drivers = m.add_follower("drivers")
    charge = drivers.add_variables(0, power, coords=bother.coords, name="charge")
    short = drivers.add_variables(0, need / 2, name="short")
    drivers.add_constraints(charge.sum("slot") + short == need, name="need")
    drivers.minimize(((price + bother) * charge).sum() + (loss * short).sum())
    peak = m.leader.add_variables(lower=0, name="peak")
    m.leader.add_constraints(charge.sum("van") <= peak, name="connection")
    earned = (price * charge).sum() if aim == "profit" else 6 * charge.sum()
    m.leader.maximize(earned - (spot * charge).sum() - 3 * peak + 1)
    return m
