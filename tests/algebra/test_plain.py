"""The fast paths give what linopy gives: the same arrays, matrices and errors."""

import operator
import random

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bilevel_models as bm
from bilevel_models.algebra import plain

# Equal lengths, so that mixing up two dimensions raises no error by itself.
T, S, R = pd.date_range("2030", periods=2, name="t"), pd.Index(["b", "a"], name="s"), pd.RangeIndex(2, name="r")
SHAPES = [[], [T], [T], [S], [T, S], [S, T], [R, T, S], [S, R, T]]


def data(draw, shapes=SHAPES):
    axes = draw.choice(shapes)
    values = np.reshape([draw.randint(-8, 8) / 4 for _ in range(2 ** len(axes))], [2] * len(axes))
    array = xr.DataArray(values, axes)
    usual = [array, array, array.astype(int), array.T, draw.randint(-2, 2), values.flat[0]]
    odd = [array.where(array > 0), array[(slice(None, None, -1),) * len(axes)], array.astype("float32"), np.inf]
    return draw.choice(usual if draw.random() < 0.9 else odd)


def declared(draw, m):
    axes = draw.choice(SHAPES)
    mask = xr.DataArray([True, False], axes[:1]) if axes and draw.random() < 0.15 else None
    coords = None if mask is None and draw.random() < 0.2 else axes
    return m.leader.add_variables(-3, abs(data(draw, [axes, axes[::-1], axes[1:]])), coords, mask=mask)


def operated(draw, pool):
    x, y = draw.choice(pool), draw.choice(pool) if draw.random() < 0.6 else data(draw)
    dims = draw.sample(x.coord_dims, len(x.coord_dims))
    unary = [operator.neg, lambda e: e.sum(), lambda e: e.sum(dims[:2]), lambda e: e.sum(dim=[*dims, "t"][0])]
    if draw.random() < 0.25:
        return draw.choice(unary)(x)
    return draw.choice([operator.add, operator.sub, operator.mul])(*draw.sample([x, y], 2))


def arrays(value):
    axes = [(dim, index.tolist(), index.dtype) for dim, index in value.indexes.items()]
    # The order of the terms means nothing. The matrices show whether coefficients and variables still match.
    held = {key: np.sort(a.values) if "_term" in a.dims else a.values for key, a in value.data.data_vars.items()}
    return [axes, value.coord_dims, {key: (value.data[key].dims, a.dtype, a) for key, a in held.items()}]


def outcomes(seed):
    draw, m, pool = random.Random(seed), bm.Model(), []

    def keep(value):
        pool.append(value)
        return arrays(value)

    def constrain():
        other = draw.choice(pool) if draw.random() < 0.5 else data(draw)
        constraint = draw.choice([operator.le, operator.ge, operator.eq])(draw.choice(pool[3:] or pool), other)
        family, rows = m._columns.rows("c", constraint, None)
        return [family.index.dims, family.labels(), rows.matrix.toarray(), rows.sense, rows.rhs, vars(rows.products)]

    def minimize():
        objective = m._columns.objective("min", pool[-1].sum(), "the objective")
        return [objective.constant, objective.linear, objective.products.toarray()]

    pool.append(m.leader.add_variables(coords=[T]))
    steps = 2 * [lambda: keep(declared(draw, m))] + 7 * [lambda: keep(operated(draw, pool))]
    for step in (*steps, constrain, constrain, minimize):
        try:
            yield step()
        except (bm.ModelError, KeyError) as error:
            yield str(error)


@pytest.mark.parametrize("seed", [*range(12), *(pytest.param(k, marks=pytest.mark.exhaustive) for k in range(12, 300))])
def test_random_expressions_are_the_same_without_the_fast_paths(seed, monkeypatch):
    fast = list(outcomes(seed))
    for name in ("operate", "bounds", "variable"):
        monkeypatch.setattr(plain, name, lambda *args: None)
    np.testing.assert_equal(fast, list(outcomes(seed)))


def test_a_plain_follower_needs_no_aligning(monkeypatch):
    m, worth = bm.Model(), xr.DataArray([[1, 2], [3, 4]], [S, T])
    m.leader.add_variables(name="first")  # starts the model of linopy, which broadcasts once
    monkeypatch.delattr(xr, "broadcast")
    price, home = m.leader.add_variables(0, 1, [T]), m.add_follower("home")
    use, peak = home.add_variables(0, worth[0], [T]), home.add_variables(0)
    home.add_constraints(use - use.roll(t=1) <= 2 * peak)
    home.minimize(sum([(price * use).sum(), -(worth[1] * use).sum("t"), 1 - peak]))
