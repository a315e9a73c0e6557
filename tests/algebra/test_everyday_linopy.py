"""What a user of linopy types first, against numpy and xarray at a random point."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import bilevel_models as bm
from bilevel_models.api.model import matrices_of

T, J = pd.Index([7, 5, 6], name="t"), pd.Index(["a", "b"], name="j")
RNG = np.random.default_rng(3)
X, Y = RNG.normal(size=3), RNG.normal(size=2)
USE = xr.DataArray(RNG.normal(size=(2, 3)), coords=[J, T]).where(np.array([[1, 0, 1], [1, 0, 0]], dtype=bool))
POINT = np.concatenate([X, Y, USE.values[USE.notnull()]])
WIDE, SQUARE = np.array([[1.0, 0, 2], [0, 0, -3]]), np.array([[1.0, 2, 0], [0, 0, 0], [4, 5, 6]])


@pytest.fixture
def m():
    m = bm.Model()
    m.leader.add_variables(coords=[T], name="x")
    m.leader.add_variables(coords=[J], name="y")
    m.leader.add_variables(mask=USE.notnull(), name="use")
    m.leader.minimize(0)
    return m


def values(m, expression, mask=None):
    name = m.leader.add_constraints(expression == 0, mask=mask).name
    problem = matrices_of(m)
    return problem.constraints[name].spread(problem.rows.at(POINT) @ POINT - problem.rows.rhs)


MASK = xr.DataArray([True, False, True], coords=[T])


@pytest.mark.parametrize(
    "add",
    [
        lambda add, x: add(2 * x <= 4, "cap", MASK),
        lambda add, x: add(2 * x <= 4, "cap", mask=MASK),
        lambda add, x: add(constraint=2 * x <= 4, name="cap", mask=MASK),
        lambda add, x: add(lhs=2 * x <= 4, name="cap", mask=MASK),
        lambda add, x: add(2 * x <= 4, None, None, "cap", None, MASK),
        lambda add, x: add(2 * x, "<=", 4, "cap", None, MASK),
        lambda add, x: add(2 * x, "<=", 4, name="cap", mask=MASK),
        lambda add, x: add(x, "<=", rhs=4 - x, name="cap", mask=MASK),
        lambda add, x: add(lhs=2 * x, sign="<=", rhs=4, name="cap", mask=MASK),
        lambda add, x: add([(3, x), (-1, x)], "<=", 4, "cap", mask=MASK),
        lambda add, x: add(2 * x, xr.DataArray(["<=", "=", "<="], coords=[T]), 4, "cap", mask=MASK),
    ],
)
@pytest.mark.parametrize("on_level", [True, False])
def test_every_form_of_add_constraints_states_the_same_rows(add, on_level):
    m = bm.Model()
    x, follower = m.leader.add_variables(0, 5, coords=[T], name="x"), m.add_follower("f")
    follower.minimize(follower.add_variables(0, 1, name="y"))
    m.leader.maximize(x.sum())
    target = m if on_level else m.reformulate()
    add((m.leader if on_level else target).add_constraints, x)
    assert target.solve("highs").solution.x.values == pytest.approx([2, 5, 2])
    with pytest.raises(bm.ModelError, match="already is a constraint named 'cap'"):
        add((m.leader if on_level else target).add_constraints, x)


@pytest.mark.parametrize(("sign", "sense"), [(">=", 1), ("<=", -1), ("=", 0), ("==", 0)])
def test_signs(m, sign, sense):
    m.leader.add_constraints(m["y"], sign, 0)
    assert matrices_of(m).rows.sense.tolist() == [sense] * 2


@pytest.mark.parametrize(
    ("add", "error", "cause"),
    [
        (lambda add, x: add(x, "<", 1), bm.ModelError, "not '<'"),
        (lambda add, x: add(x, "<="), bm.ModelError, "all of `lhs`, `sign` and `rhs`"),
        (lambda add, x: add(x), bm.ModelError, "must be one comparison"),
        (lambda add, x: add(1, "<=", 2), bm.ModelError, "`lhs` must be an expression"),
        (lambda add, x: add(x <= 1, sign="<=", rhs=2), bm.ModelError, "has its sign"),
        (lambda add, x: add(x <= 1, "<=", 2), bm.ModelError, "mask"),
        (lambda add, x: add(x <= 1, "a", name="b"), TypeError, "two values for 'name'"),
        (lambda add, x: add(x <= 1, lhs=x), TypeError, "not both"),
    ],
)
def test_a_muddled_call_adds_nothing(m, add, error, cause):
    with pytest.raises(error, match=cause):
        add(m.leader.add_constraints, m["x"])
    assert not m.constraints


@pytest.mark.parametrize("dim", [None, "t", "j", ["j", "t"]])
def test_a_mean_counts_only_what_is_not_masked(m, dim):
    x = xr.DataArray(X, coords=[T])
    for stated, data in ((m["use"], USE), (2 * m["use"] + 1, 2 * USE + 1), (m["use"] * m["x"], USE * x)):
        expected = data.mean(dim)
        xr.testing.assert_allclose(values(m, stated.mean(dim), expected.notnull()), expected)


def test_a_mean_of_nothing_is_masked_and_one_of_lost_terms_refused(m):
    assert m["use"].mean(dim="j").isnull().values.tolist() == [False, True, False]
    with pytest.raises(bm.ModelError, match="vanish"):
        (m["use"] + m["x"]).mean()


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
@pytest.mark.parametrize(
    "formula",
    [
        lambda x, y, wide, square: wide @ x,
        lambda x, y, wide, square: y @ wide,
        lambda x, y, wide, square: wide @ (2 * x + 1) - np.array([1, 2]),
        lambda x, y, wide, square: wide @ x + y,
        lambda x, y, wide, square: x - square @ x,
        lambda x, y, wide, square: square @ x + wide.T @ y,
        lambda x, y, wide, square: wide @ (square @ x),
        lambda x, y, wide, square: x @ square @ x,
        lambda x, y, wide, square: y @ (wide @ x),
        lambda x, y, wide, square: y * (wide @ x),
        lambda x, y, wide, square: wide @ (x * x + x),
        lambda x, y, wide, square: np.array([1, 2, 3]) @ x + x @ np.array([0, 1, 1]),
    ],
)
def test_matrix_products_are_numpys(m, kind, formula):
    found = values(m, formula(m["x"], m["y"], kind(WIDE), kind(SQUARE)))
    expected = formula(X, Y, WIDE, SQUARE)
    assert found.shape == np.shape(expected) and np.allclose(found, expected)


def test_a_matrix_skips_masked_entries_and_its_rows_take_the_labels_that_they_meet(m):
    use, data = m["use"].sel(j="a"), USE.sel(j="a").fillna(0).values
    for limit in (xr.DataArray([1, 2], coords=[J]), pd.Series([1, 2], J)):
        found = values(m, np.ones((2, 3)) @ (use + 1) - limit)
        xr.testing.assert_allclose(found, xr.DataArray(data.sum() + 2 - np.array([1, 2]), coords=[J]))


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        (lambda m: WIDE @ m["y"], "does not fit the 2 entries along 'j'"),
        (lambda m: WIDE @ m["x"] + m["x"], "match by position"),
        (lambda m: WIDE @ m["x"] + SQUARE @ m["x"], "matrix_row"),
        (lambda m: WIDE.T @ m["use"], "one dimension"),
        (lambda m: (WIDE * np.nan) @ m["x"], "not finite"),
    ],
)
def test_a_matrix_that_does_not_fit_is_refused(m, formula, cause):
    with pytest.raises(bm.ModelError, match=cause):
        formula(m)


def test_constraints_can_be_read_back(m):
    m.leader.add_constraints(2 * m["x"] + 1 >= m["x"] * m["y"].sum(), "floor", MASK)
    floor = m.constraints["floor"]
    assert (list(m.constraints), floor.dims, floor.shape) == (["floor"], ("t",), (3,))
    assert floor.sign.values.tolist() == [">=", "", ">="] and floor.mask.equals(MASK)
    assert np.allclose(floor.rhs, [-1, np.nan, -1], equal_nan=True)
    assert np.allclose(values(m, floor.lhs, MASK)[MASK], (2 * X - X * Y.sum())[MASK])
    assert "Constraint 'floor' [t: 3]" in repr(floor) and ">= -1\n[5]: None\n" in repr(floor)


def test_a_model_in_linopys_own_words():
    m = bm.Model()
    market = m.add_follower("market")
    supply = market.add_variables(0, 4, coords=[range(2)], dims=["unit"], name="supply")
    balance = market.add_constraints(supply.sum(), "=", 5)
    market.add_objective(supply * np.array([3, 7]))
    m.leader.add_objective(market.dual(balance), sense="max")
    assert (supply.dims, market.sense, m.solve("highs").objective) == (("unit",), "min", pytest.approx(7))
    with pytest.raises(bm.ModelError, match="overwrite=True"):
        market.add_objective(supply)
    with pytest.raises(bm.ModelError, match="did you mean 'supply'"):
        m["suply"]
