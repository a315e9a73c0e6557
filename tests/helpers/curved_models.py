"""Seeded models whose followers have convex quadratic rows or cones, each with its follower in cvxpy."""

import cvxpy as cp
import numpy as np
import xarray as xr

import bilevel_models as bm

SHAPES = ("disc", "sized disc", "ellipse", "cone", "rotated cone", "paraboloid")


def curved(seed):
    """The model, with `x` from 0 to 3; and for a given x, the follower's least cost and the leader's value."""
    rng, shape = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
    cost, price, wish = (rng.uniform(-2, 2, 3).round(2) for _ in range(3))
    tilt, size, fee = rng.uniform(-1, 1, 3).round(2), round(rng.uniform(1, 2.5), 2), round(rng.uniform(-1, 1), 2)
    bend = rng.choice([0, 0, 0.5])

    def follower(x, y, square, within):
        """`within(parts, a, b)` says that the squares of the parts add up to at most a times b."""
        row = {
            "disc": lambda: within([y[0], y[1], y[2] - 1], size, size),
            "sized disc": lambda: within([y[0], y[1], y[2]], x, x),
            "ellipse": lambda: within([y[0] - 0.5 * x, y[0] + 2 * y[1], y[2] - 1], size, size),
            "cone": lambda: within([y[0], y[1]], y[2], y[2]),
            "rotated cone": lambda: within([y[0], y[1] - 0.2], y[2], x + 0.5),
            "paraboloid": lambda: within([y[0], y[1] + 0.3 * x], y[2] + 1, 1),
        }[shape]()
        paid = sum((cost[k] + price[k] * x) * y[k] for k in range(3)) + bend * square(y[0])
        return paid, [row, sum(tilt[k] * y[k] for k in range(3)) <= 1.5 + 0.2 * x]

    m = bm.Model()
    x, f = m.leader.add_variables(0, 3, name="x"), m.add_follower("f")
    y = [f.add_variables(low, 4, name=f"y{k}") for k, low in enumerate((-4, -4, 0))]
    paid, rows = follower(x, y, lambda e: e * e, lambda parts, a, b: sum(part * part for part in parts) <= a * b)
    for k, row in enumerate(rows):
        f.add_constraints(row, name=f"r{k}")
    f.minimize(paid)
    m.leader.maximize(sum(wish[k] * y[k] for k in range(3)) + fee * x)

    def value(at):
        z = cp.Variable(3, bounds=[np.array([-4, -4, 0]), 4])
        paid, rows = follower(
            at, z, cp.square, lambda parts, a, b: cp.SOC(a + b, cp.hstack([*(2 * p for p in parts), a - b]))
        )
        least = cp.Problem(cp.Minimize(paid), rows).solve(
            cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11
        )
        return least, -np.inf if z.value is None else wish @ z.value + fee * at

    return m, value


def feeder(buses=3, hours=1, seed=0, reads_prices=False):
    """A solar farm at the end of a line bids to an operator who clears a second-order cone flow (DistFlow)."""
    rng = np.random.default_rng(seed)
    load = xr.DataArray(rng.uniform(0.2, 0.5, (buses, hours)).round(2), {"bus": range(buses), "hour": range(hours)})
    resistance, at_end, at_head = 0.03, 1.0 * (load.bus == buses - 1), 1.0 * (load.bus == 0)
    m = bm.Model()
    bid = m.leader.add_variables(0, 60, coords=[load.hour], name="bid")
    grid = m.add_follower("grid")
    solar = grid.add_variables(0, 0.6, coords=[load.hour], name="solar")
    flow = grid.add_variables(-3, 3, coords=load.coords, name="flow")
    current = grid.add_variables(0, 9, coords=load.coords, name="current")
    voltage = grid.add_variables(0.7, 1.2, coords=load.coords, name="voltage")
    onward, before = flow.shift(bus=-1).fillna(0), voltage.shift(bus=1).fillna(0) + at_head
    grid.add_constraints(flow - resistance * current - onward + at_end * solar == load, name="balance")
    grid.add_constraints(voltage == before - 2 * resistance * flow + resistance**2 * current, name="drop")
    grid.add_constraints(flow * flow <= current * before, name="loss")
    grid.minimize(40 * flow.sel(bus=0).sum() + (bid * solar).sum())
    paid = grid.dual("balance", name="price").sel(bus=buses - 1) if reads_prices else bid
    m.leader.maximize(((paid - 10) * solar).sum())
    return m
