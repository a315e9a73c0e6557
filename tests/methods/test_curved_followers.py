"""Convex quadratic rows and second-order cones in a follower."""

import cvxpy as cp
import numpy as np
import pytest
from helpers.curved_models import curved, feeder
from helpers.paper_size_models import QUIET, labelled
from helpers.tiers import seeds
from scipy.optimize import brentq

import bilevel_models as bm


def inverter(lowest=3, highest=4, rating=lambda active, reactive: active**2 + reactive**2 <= 25, integer=False):
    """The active power is the root of 25 less the duty's square."""
    m = bm.Model()
    duty, f = m.leader.add_variables(lowest, highest, name="duty"), m.add_follower("inverter")
    active, reactive = f.add_variables(-9, 10, name="active", integer=integer), f.add_variables(0, 10, name="reactive")
    f.add_constraints(reactive >= duty, name="support")
    f.add_constraints(rating(active, reactive), name="rating")
    f.maximize(active)
    m.leader.minimize(duty - active)
    return m


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", seeds(72, range(6)))
def test_random_models_agree_with_a_conic_solver_over_a_grid(seed):
    model, scored = curved(seed)
    result = model.solve("scip", **QUIET)
    assert result.status == "optimal"
    assert result.follower_objectives["f"] == pytest.approx(scored(float(result.solution.x))[0], abs=1e-5)
    assert result.objective >= max(scored(x)[1] for x in np.linspace(0.001, 3, 16)) - 1e-4


def test_a_disc_gives_the_reply_and_duals_of_the_hand_calculation():
    result = inverter().solve("open")
    assert (result.status, result.objective, result.pessimistic) == ("optimal", pytest.approx(-1), pytest.approx(-1))
    assert (float(result.duals.rating), float(result.duals.support)) == pytest.approx((1 / 8, 3 / 4))
    assert inverter().evaluate({"duty": 4}).optimistic == pytest.approx(1)


def test_the_certificate_sees_a_small_error_along_the_rim():
    model, reactive = inverter(), 3 + 1e-4
    assert model.certify({"duty": 3, "active": 4, "reactive": 3})
    assert (
        "not optimal"
        in model.certify({"duty": 3, "active": np.sqrt(25 - reactive**2), "reactive": reactive}).failures[0]
    )
    assert "rating" in model.evaluate({"duty": 3, "active": 4.1, "reactive": 3}).bilevel_infeasible_reason


def test_an_optimum_without_multipliers_is_bounded_and_not_called_optimal():
    """At a duty of 5 the disc leaves one point, where no KKT condition holds; and there the leader does best."""
    model = inverter(3, 5)
    model.leader.maximize(model.leader.objective)
    result = model.solve("scip", **QUIET)
    assert (result.status, result.objective) == ("feasible", pytest.approx(5, abs=0.01))
    assert result.bound >= 5 - 1e-6
    assert "constraint qualification" in result.notices[0]


def test_a_decision_without_multipliers_does_no_harm_away_from_the_optimum():
    model = inverter(3, 5)
    model.leader.maximize(model.variables["duty"] + model.variables["active"])
    result = model.solve("scip", **QUIET)
    assert (result.status, result.objective) == ("optimal", pytest.approx(np.sqrt(50)))


@pytest.mark.parametrize(("fee", "value"), [(1, 0), (6, -4)])
def test_the_apex_of_a_cone_is_a_reply_just_where_it_is_best(fee, value):
    """A unit of size earns 5 at best. The leader would rather see none, and can charge at most the fee for it."""
    m = bm.Model()
    charge, f = m.leader.add_variables(0, fee, name="charge"), m.add_follower("f")
    a, b, size = f.add_variables(-9, 9, name="a"), f.add_variables(-9, 9, name="b"), f.add_variables(0, 2, name="size")
    f.add_constraints(size * size >= a * a + b * b, name="cone")
    f.maximize(3 * a + 4 * b - charge * size)
    m.leader.minimize(2 * size - 4)
    result = m.solve("scip", **QUIET)
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, abs=1e-6))
    assert bool(m.certify({"charge": fee, "a": 0, "b": 0, "size": 0})) == (fee > 5)
    # Stationarity in `a` reads 3 = dual * 2 * a, at a = 1.2.
    assert float(result.duals.cone) == pytest.approx(np.nan if fee > 5 else 1.25, nan_ok=True, rel=1e-4)


@pytest.mark.parametrize("style", ["on", "off", "units"])
def test_an_inverter_that_is_not_built_leaves_one_reply_and_is_still_proved(style):
    """Each site would give 3 and 4 for a gain of 7, which beats the first fee only."""
    m, fee = bm.Model(), labelled([6, 8], "site")
    choice = m.leader.add_variables(0, 1 + (style == "units"), coords=fee.coords, integer=True, name="choice")
    built, f = 1 - choice if style == "off" else choice, m.add_follower("f")
    p, q = (f.add_variables(-20, 20, coords=fee.coords, name=name) for name in "pq")
    f.add_constraints(p * p + q * q <= 25 * (built * built if style == "units" else built), name="rating")
    f.maximize((3 * p + 4 * q).sum())
    m.leader.maximize((p + q - fee * built).sum())
    result = m.solve("scip", **QUIET)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1 + (style == "units")))


def test_a_cone_may_have_constants_on_both_sides():
    result = inverter(rating=lambda active, reactive: (active - 1) ** 2 + 9 <= (11 - reactive) ** 2).solve(
        "scip", **QUIET
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 - np.sqrt(55)))


def test_a_bid_at_the_end_of_a_feeder_earns_the_losses_that_it_saves():
    model = feeder(buses=1, reads_prices=True)
    price = model.variables["price"]
    with pytest.raises(bm.ModelError, match="bound price"):
        model.solve("scip")
    model.leader.add_constraints(price <= 100, name="cap")
    model.leader.add_constraints(price >= 0, name="floor")
    load, result = round(np.random.default_rng(0).uniform(0.2, 0.5), 2), model.solve("scip", **QUIET)

    def profit(solar):
        flow = brentq(lambda flow: flow - 0.03 * flow**2 + solar - load, -3, 3)
        return (40 / (1 - 0.06 * flow) - 10) * solar

    assert (result.status, result.objective) == ("optimal", pytest.approx(max(map(profit, np.linspace(0, 0.6, 61)))))


def test_a_follower_without_a_reply_is_named():
    assert inverter(6, 7).solve("scip").infeasibility["constraints"] == ["support", "rating"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rating": lambda a, r: a * a + r * r >= 25}, r"rating holds active \* active, which makes it neither convex"),
        ({"rating": lambda a, r: a * a + r * r == 25}, "this equality nonconvex"),
        ({"rating": lambda a, r: a * r <= 25}, r"active \* reactive, which makes it neither convex"),
        ({"rating": lambda a, r: r * r <= a * a}, "double cone"),
        ({"integer": True}, "integer variables must be linear"),
    ],
)
def test_what_is_not_convex_is_refused_by_name(arguments, message):
    with pytest.raises(bm.ModelError, match=message):
        inverter(**arguments).solve("scip")


@pytest.mark.parametrize("rating", [lambda y: cp.norm(y) <= 5, lambda y: cp.sum_squares(y) <= 25])
def test_a_follower_from_cvxpy_keeps_its_cone(rating):
    power, m = cp.Variable(2, name="power", bounds=[0, 9]), bm.Model()
    duty = m.leader.add_variables(3, 4, name="duty")
    f = m.import_follower("inverter", cp.Problem(cp.Maximize(power[0]), [rating(power)]))
    active, reactive = (m.variables["power"].sel(power_0=k) for k in range(2))
    f.add_constraints(reactive >= duty, name="support")
    m.leader.minimize(duty - active)
    result = m.solve("scip", **QUIET)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-1))
