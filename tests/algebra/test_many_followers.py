"""Followers stated one by one make the same model as one follower with a dimension."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bilevel_models as bm
from bilevel_models.api.model import matrices_of

HOMES, SLOTS = pd.RangeIndex(3, name="home"), pd.RangeIndex(2, name="slot")
WORTH = xr.DataArray([[2, 3], [5, 4], [7, 10]], [HOMES, SLOTS])


def shop(worths):
    m = bm.Model()
    price, bills = m.leader.add_variables(0, 10, coords=[SLOTS], name="price"), []
    for k, worth in enumerate(worths):
        home = m.add_follower(f"home{k}")
        use = home.add_variables(0, xr.ones_like(worth), name=f"use{k}")
        home.add_constraints(use.sum("slot") <= 2, name=f"fuse{k}")
        bills.append((price * use).sum())
        home.minimize((-worth * use).sum() + bills[-1])
    m.leader.maximize(sum(bills))
    return m


def test_both_statements_have_the_same_optimum():
    apart, together = shop(WORTH).solve("highs"), shop([WORTH]).solve("highs")
    assert apart.objective == pytest.approx(together.objective) == 2 * 5 + 10
    assert apart.follower_objectives == pytest.approx({"home0": 0, "home1": 0, "home2": -2})
    np.testing.assert_allclose([apart.solution[f"use{k}"] for k in HOMES], together.solution.use0, atol=1e-6)


def test_a_followers_objective_does_not_grow_with_the_model():
    small, large = (matrices_of(shop(worths)).followers["home0"] for worths in ([WORTH[0]], WORTH))
    assert len(large.linear) > len(small.linear)
    assert len(pickle.dumps(large)) == len(pickle.dumps(small))


def test_a_part_keeps_only_its_own_followers():
    problem = matrices_of(shop(WORTH))
    columns = np.append(problem.variables["price"].positions, problem.variables["use2"].positions)
    part = problem.part(columns, problem.constraints["fuse2"].positions)
    assert list(part.followers) == ["home2"]
    assert part.costs.fixed.tolist() == [0, 0, -7, -10]
