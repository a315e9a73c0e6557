"""General models with answers worked out by hand."""

import numpy as np
import pytest
import xarray as xr
from helpers.examples import SOLVERS, along, large_dual, tolls

import bilevel_models as bm
from bilevel_models.formulations import EPMP
from bilevel_models.formulations.epmp.data import delay_cost, window


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("highest_toll", [20, 1e9, np.inf])
def test_tolls_with_or_without_a_bound_on_the_duals(solver, highest_toll):
    result = tolls(highest_toll).solve(solver)
    assert (result.status, result.certified, result.sense) == ("optimal", True, "max")
    assert (result.objective, result.bound) == pytest.approx((24, 24))
    assert result.solution.flow.values == pytest.approx([3, 3, 0])
    assert float(result.duals.trips) == pytest.approx(9)
    assert result.duals["flow.upper"].values == pytest.approx([0, 5, np.nan], nan_ok=True)
    assert result.follower_objectives == pytest.approx({"drivers": 3 * 9 + 3 * 4})


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("cost", [1e-6, 1, 1e6])
def test_no_dual_is_too_large(solver, cost):
    result = large_dual(cost).solve(solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1002))
    assert float(result.duals.link) == pytest.approx(1000 * cost)


def test_a_hand_written_epmp_gets_every_big_m_from_the_engine():
    formulation = EPMP.generate(3, customers=2, appliances=2, slots=8, peak_weight=300)
    data = formulation.data
    allowed, delay = window(data), delay_cost(data)
    with bm.Model() as m:
        price = m.leader.add_variables(lower=0, upper=data.price_cap, name="price")
        peak = m.leader.add_variables(lower=0, name="peak")
        homes = m.add_follower("homes")
        use = homes.add_variables(lower=0, upper=data.max_power, coords=allowed.coords, mask=allowed, name="use")
        homes.add_constraints(use.sum("slot") >= data.energy, name="demand")
        homes.minimize(((price + delay) * use).sum())
        m.leader.add_constraints(use.sum("job") <= peak, name="peak")
        m.leader.maximize((price * use).sum() - data.peak_weight * peak)
    result = m.solve("highs", method="milp")
    assert (result.status, result.objective) == ("optimal", pytest.approx(formulation.solve("highs").objective))
    assert result.solution.use.dims == ("job", "slot")
    xr.testing.assert_equal(result.solution.use.notnull(), allowed)


def test_several_followers_of_opposite_senses():
    """Prices of 4, 6 and 9 sell 6, 3 and 1 units at a cost of 1 each: profits of 18, 15 and 8."""
    m = bm.Model()
    price = m.leader.add_variables(lower=0, upper=9, name="price")
    first, second = m.add_follower("first"), m.add_follower("second")
    a = first.add_variables(lower=0, upper=along("part", [2, 3]), name="a")
    first.maximize(((along("part", [6, 4]) - price) * a).sum())
    b = second.add_variables(lower=1, name="b")
    second.minimize(price * b + 100)
    m.leader.maximize((price - 1) * (a.sum() + b))
    result = m.solve("highs")
    assert (result.status, result.objective, float(result.solution.price)) == ("optimal", pytest.approx(18), 4)
    assert result.follower_objectives == pytest.approx({"first": 4, "second": 104})


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_integer_leader(solver):
    """Tolls come in steps of 5: 5 keeps three travellers, and 10 none."""
    m = tolls(20)
    m.leader.add_constraints(m.variables["toll"] == 5 * m.leader.add_variables(integer=True, name="steps"))
    assert m.solve(solver).objective == pytest.approx(15)


def one_on_one(y_upper=5, x_upper=1):
    m = bm.Model()
    follower = m.add_follower("follower")
    x, y = m.leader.add_variables(0, x_upper, name="x"), follower.add_variables(0, y_upper, name="y")
    return m, follower, x, y


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_leaders_row_does_not_bind_the_follower(solver):
    m, follower, x, y = one_on_one()
    follower.maximize(y)
    m.leader.add_constraints(y <= 3)
    m.leader.maximize(x)
    result = m.solve(solver)
    assert (result.status, result.objective, result.bound, result.certified) == ("infeasible", None, None, False)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_follower_without_a_best_reply_is_infeasible(solver):
    m, follower, x, y = one_on_one(y_upper=np.inf)
    follower.maximize(y)
    m.leader.maximize(x)
    assert m.solve(solver).status == "infeasible"


@pytest.mark.parametrize("solver", SOLVERS)
def test_unbounded(solver):
    m, follower, x, y = one_on_one(y_upper=np.inf, x_upper=np.inf)
    follower.add_constraints(y >= x)
    follower.minimize(y)
    m.leader.maximize(y)
    result = m.solve(solver)
    assert (result.status, result.objective, result.bound) == ("unbounded", None, None)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_optimum_of_zero_closes_the_gap(solver):
    m, follower, x, y = one_on_one()
    follower.add_constraints(y >= x)
    follower.minimize(y)
    m.leader.maximize(y - x)
    result = m.solve(solver)
    assert (result.status, result.objective, result.gap) == ("optimal", 0, 0)


@pytest.mark.parametrize(("sign", "reply"), [(1, 5), (-1, 0)])
def test_ties_go_the_leaders_way(sign, reply):
    m, follower, _, y = one_on_one()
    follower.minimize(0)
    m.leader.maximize(sign * y)
    assert float(m.solve("highs").solution.y) == reply


def test_one_milp_is_refused_where_a_pair_has_no_big_m():
    with pytest.raises(bm.InputError, match=r"no one MILP is exact on highs.*flow\.lower"):
        tolls().solve("highs", method="milp")
    assert tolls().solve("highs").settings["method"] == "branch"
    assert tolls().solve("open").solver == "scip"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": "higs"}, "did you mean 'highs'"),
        ({"solver": "cvxpy:OSQP"}, "MILP solver"),
        ({"time_limit": -1}, "time limit"),
        ({"time_limit": float("nan")}, "time limit"),
        ({"gap": -0.1}, "gap"),
        ({"gap": 5}, "0.05 for 5%"),
        ({"threads": 0}, "threads"),
        ({"method": "guess"}, "unknown method"),
        ({"formulation": "paper"}, "unknown formulation"),
        ({"encoding": "sos"}, "did you mean 'sos1'"),
        ({"encoding": "sos1", "solver": "highs"}, "highs has no sos1"),
        ({"options": {"uniform": True}}, "did you mean 'uniform_m'"),
        ({"options": {"start": "no"}}, "true or false"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(bm.InputError, match=message):
        tolls(20).solve(**arguments)


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
def test_costs_many_orders_apart_within_one_block(solver):
    """The follower buys only the cheap good, and the leader makes it buy 1."""
    m, follower, x, cheap = one_on_one()
    dear = follower.add_variables(0, 5, name="dear")
    follower.add_constraints(0.3 * cheap + 0.7 * dear >= 0.3 * x)
    follower.minimize(np.pi * 1e5 * dear + np.e * 1e-5 * cheap)
    m.leader.maximize(cheap + 10 * dear)
    result = m.solve(solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1))


def test_coefficients_beyond_any_scaling_prove_nothing_unless_they_are_harmless():
    def solve(z_upper):
        m, follower, x, y = one_on_one()
        z = m.leader.add_variables(0, z_upper, name="z")
        follower.add_constraints(y >= x + 1e-11 * z, name="link")
        follower.minimize(y)
        for weight in (1, 2, 3):
            m.leader.add_constraints(z >= weight * (x + y) - 9)
        m.leader.maximize(y - z)
        return m.solve("highs", verify=False)

    harmless, doubtful = solve(5), solve(np.inf)
    assert (harmless.status, harmless.objective) == ("optimal", pytest.approx(1))
    assert (doubtful.status, doubtful.objective, doubtful.bound) == ("feasible", pytest.approx(1), None)
    assert "coefficient of z in link" in doubtful.notices[-1]


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
@pytest.mark.parametrize("penalty", [1e4, 1e8, 1e10, 1e13, 1e17])
def test_a_large_penalty_does_not_hide_the_rest_of_the_objective(solver, penalty):
    """The follower takes y = |x - 4|, and y is free of penalty up to 5, at x = 9."""
    m, follower, x, y = one_on_one(y_upper=10, x_upper=10)
    excess = m.leader.add_variables(0, along("limit", [10] * 5), name="excess")
    follower.add_constraints(y >= x - 4)
    follower.add_constraints(y >= 4 - x)
    follower.minimize(y)
    m.leader.add_constraints(y <= excess + along("limit", [5, 6, 7, 8, 9]))
    m.leader.minimize(penalty * excess.sum() - y - 0.1 * x)
    result = m.solve(solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-5.9))
    result = m.solve(solver, verify=False)
    if penalty <= 1e10:
        assert (result.status, result.objective) == ("optimal", pytest.approx(-5.9))
    else:
        assert (result.status, result.bound) == ("feasible", None)
        assert "in the leader's objective" in result.notices[-1]


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
@pytest.mark.parametrize(
    ("upper", "rows", "follower_cost", "leader_cost", "optimum"),
    [
        ([6, 3, 1, 6], [[0, 2, -3, 1, 2], [0, -2, 0, -2, -9], [1, 2, 3, 0, 6]], [-3, 1e-8, 3], [-5, -5, -4, 1], -45),
        ([5, 3, 7, 2], [[-3, 0, -3, -2, -17], [-2, -1, 2, -2, -3], [1, 3, 1, 1, 8]], [2, 1e7, -5], [0, 4, 5, -1], 10.2),
        ([6, 4, 3, 3], [[-1, 1, 2, -3, 1], [-2, 3, 2, 0, 5], [-1, -1, 3, -2, -7]], [1e-08, 5, 4], [5, 5, 1, 3], 25 / 3),
    ],
)
def test_a_followers_tie_breaker_or_penalty(solver, upper, rows, follower_cost, leader_cost, optimum):
    """The optima come from enumerating vertices in rational arithmetic."""
    m = bm.Model()
    follower = m.add_follower("follower")
    x, y = m.leader.add_variables(0, upper[0]), follower.add_variables(0, along("i", upper[1:]))
    for row in rows:
        follower.add_constraints(row[0] * x + y @ along("i", row[1:4]) >= row[4])
    follower.minimize(y @ along("i", follower_cost))
    m.leader.minimize(leader_cost[0] * x + y @ along("i", leader_cost[1:]))
    result = m.solve(solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
