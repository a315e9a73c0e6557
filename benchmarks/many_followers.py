"""Times the same homes stated one by one in a loop, and as one follower with a `home` dimension."""

import argparse
import math
import sys
import time

import numpy as np
import pandas as pd
import xarray as xr

import bilevel_models as bm
from bilevel_models.api.model import Level

SLOTS = pd.RangeIndex(24, name="slot")


def add_home(home: Level, price, need, discomfort: xr.DataArray):
    """State a home that buys or generates what it needs, or many such homes at once, and return the bill."""
    coords = [discomfort.get_index(dim) for dim in discomfort.dims]
    buy = home.add_variables(0, 2, coords=coords, name=f"buy_{home.name}")
    own = home.add_variables(0, 1, coords=coords, name=f"own_{home.name}")
    use = buy + own
    home.add_constraints(use.sum("slot") == need, name=f"need_{home.name}")
    home.add_constraints(use <= 2.5, name=f"fuse_{home.name}")
    bill = (price * buy).sum()
    home.minimize(bill + (discomfort * own).sum())
    return bill


def one_by_one(need: xr.DataArray, discomfort: xr.DataArray) -> bm.Model:
    m = bm.Model()
    price, revenue = m.leader.add_variables(0, 1, coords=[SLOTS], name="price"), 0
    for k in range(len(need)):
        revenue = revenue + add_home(m.add_follower(f"home{k}"), price, need.values[k], discomfort[k])
    m.leader.maximize(revenue)
    return m


def at_once(need: xr.DataArray, discomfort: xr.DataArray) -> bm.Model:
    m = bm.Model()
    price = m.leader.add_variables(0, 1, coords=[SLOTS], name="price")
    m.leader.maximize(add_home(m.add_follower("homes"), price, need, discomfort))
    return m


def homes(count: int) -> tuple[xr.DataArray, xr.DataArray]:
    random, labels = np.random.default_rng(0), pd.RangeIndex(count, name="home")
    return (
        xr.DataArray(random.uniform(5, 20, count), [labels]),
        xr.DataArray(random.uniform(1, 2, (count, len(SLOTS))), [labels, SLOTS]),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=1000)
    parser.add_argument("--solve", action="store_true", help="also solve both with HiGHS, and compare the optima")
    arguments = parser.parse_args()
    data, optima = homes(arguments.homes), []
    for statement in (one_by_one, at_once):
        statement(*homes(1))  # so that no import is timed
        started = time.process_time()
        m = statement(*data)
        stated = time.process_time()
        m._compile()
        compiled = time.process_time()
        line = f"{statement.__name__}: {stated - started:.2f} s to state, {compiled - stated:.2f} s to matrices"
        if arguments.solve:
            optima.append(m.solve("highs").objective)
            line += f", {time.process_time() - compiled:.1f} s to solve, optimum {optima[-1]:.6g}"
        print(line, flush=True)
    return int(arguments.solve and not math.isclose(*optima, rel_tol=1e-4))


if __name__ == "__main__":
    sys.exit(main())
