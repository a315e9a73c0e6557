"""Integer followers whose rows hold the leader's variables, against exact enumeration and hand calculations."""

import itertools
import os
import signal
from math import inf

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.brute_force_linked import solve, value_at
from helpers.examples import SOLVERS
from helpers.linked_models import KINDS, build, random_tiny, rotated
from helpers.tiers import exhaustive

import bilevel_models as bm
from bilevel_models.core.milp import common_step
from bilevel_models.methods.branch_and_cut import method as tree
from bilevel_models.solvers.highs import Highs

UNATTAINED = [
    ("continuous", 17),
    ("continuous", 23),
    ("continuous mixed", 2),
    ("continuous mixed", 11),
    ("continuous priced", 12),
    ("continuous priced", 27),
    ("continuous several", 22),
    ("continuous several", 26),
]


def assert_answer(result, status, value=None, factor=1.0):
    assert (result.status, result.certified) == (status, value is not None), result.notices
    if value is not None:
        assert result.objective / factor == pytest.approx(value, rel=1e-6, abs=1e-6)
        assert result.bound / factor == pytest.approx(value, rel=1e-6, abs=1e-6)


def pair(x_upper=10, y_upper=10, x_integer=True):
    m = bm.Model()
    follower = m.add_follower("follower")
    x = m.leader.add_variables(0, x_upper, name="x", integer=x_integer)
    return m, follower, x, follower.add_variables(0, y_upper, name="y", integer=True)


def staircase(x_integer=True):
    """The follower rounds x / 3 up. The leader gains 4 for each step, and pays 1 for each unit of x."""
    m, follower, x, y = pair(x_integer=x_integer)
    follower.add_constraints(3 * y >= x, name="cover")
    follower.minimize(y)
    m.leader.maximize(4 * y - x)
    return m


def knapsack_interdiction(count, seed):
    rng, items = np.random.default_rng(seed), pd.RangeIndex(count, name="item")
    profit, weight, cost = (xr.DataArray(rng.integers(1, 100, count), coords=[items]) for _ in range(3))
    m = bm.Model()
    thief = m.add_follower("thief")
    guard = m.leader.add_variables(coords=[items], name="guard", binary=True)
    take = thief.add_variables(coords=[items], name="take", binary=True)
    thief.add_constraints((weight * take).sum() <= 20 * count)
    thief.add_constraints(take + guard <= 1)
    thief.maximize((profit * take).sum())
    m.leader.add_constraints((cost * guard).sum() <= 12 * count)
    m.leader.minimize((profit * take).sum())
    return m, profit.values, weight.values, cost.values


@pytest.mark.parametrize(
    ("kind", "seed"), [*itertools.product(KINDS, [4]), *UNATTAINED, *exhaustive(*itertools.product(KINDS, [6]))]
)
def test_random_models_in_any_units_match_enumeration(kind, seed):
    tiny = random_tiny(kind, seed)
    status, value = solve(tiny)
    assert status == "unattained" or (kind, seed) not in UNATTAINED
    model, factor = build(tiny if "priced" in kind else rotated(tiny), disguise=seed)
    for method in ("cuts", "branch"):
        assert_answer(model.solve("highs", method=method), status, value, factor)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("method", ["auto", "branch"])
def test_every_solver_tells_an_attained_value_from_a_limit(solver, method):
    assert_answer(staircase().solve(solver, method=method), "optimal", 6)
    assert_answer(staircase(x_integer=False).solve(solver, method=method), "unattained", 7)


@pytest.mark.parametrize("gap", [1e-6, 1e-3])
def test_an_unattained_value_comes_with_a_point_that_is_really_inside(gap):
    m, follower, x, y = pair(inf, inf, x_integer=False)
    for row in (x + y >= 3, y <= 2 * x, 2 * x + y <= 12, 3 * x - 2 * y <= 4):
        follower.add_constraints(row)
    follower.minimize(y)
    m.leader.minimize(x - 4 * y)
    result = m.solve("highs", gap=gap)
    assert (result.status, result.bound) == ("unattained", pytest.approx(-38 / 3, rel=1e-12))
    assert 0 < result.gap <= gap
    assert result.solution.x > 10 / 3
    assert m.certify(result.solution)
    assert m.evaluate(result).optimistic == pytest.approx(result.objective, rel=1e-9)


def test_a_limit_that_is_attained_elsewhere_is_optimal():
    m = staircase(x_integer=False)
    away = m.leader.add_variables(name="away", binary=True)
    x, y = m.variables["x"], m.variables["y"]
    m.leader.add_constraints(x + 10 * away <= 10)
    m.leader.maximize(4 * y - x + 7 * away)
    result = m.solve("highs")
    assert (result.status, result.objective, result.solution.away) == ("optimal", 7, 1)


def test_the_continuous_part_of_a_reply_follows_the_decision():
    m, follower, x, y = pair(y_upper=1, x_integer=False)
    bought = follower.add_variables(0, name="bought")
    follower.add_constraints(bought + 6 * y >= x)
    follower.minimize(bought + 4 * y)
    m.leader.maximize(bought - 0.25 * x)
    assert_answer(m.solve("highs"), "optimal", 3)


def test_the_leaders_rows_do_not_bind_the_follower_and_its_own_do():
    m, follower, x, y = pair()
    follower.add_constraints(2 * y <= x + 5)
    follower.maximize(y)
    m.leader.add_constraints(y <= 4, name="cap")
    m.leader.maximize(x + y)
    assert_answer(m.solve("highs"), "optimal", 8)
    m.leader.add_constraints(y <= 1, name="low_cap")
    result = m.solve("highs")
    assert_answer(result, "infeasible")
    assert (result.infeasibility["cause"], result.infeasibility["constraints"]) == ("optimality", ["low_cap"])


def test_an_unbounded_relaxation_hides_a_finite_optimum():
    m, follower, x, y = pair(x_upper=3, y_upper=2)
    lost = follower.add_variables(0, name="lost")
    follower.add_constraints(4 * y + lost >= 3 * x + 2)
    follower.minimize(2 * lost + y)
    m.leader.maximize(lost)
    assert m.reformulate().root_bound() == inf
    assert_answer(m.solve("highs"), "optimal", 3)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize(("factor", "value"), [(0.3, 4), (1 / 7, 8), (2**-0.5, 2), (0.99999, 2)])
def test_a_row_is_broken_by_any_amount_not_by_one(scale, factor, value):
    m, follower, x, y = pair()
    other = m.leader.add_variables(0, 1, name="other", integer=True)
    follower.add_constraints(scale * (y - factor * x + other) >= 0)
    follower.minimize(y)
    m.leader.add_constraints(y >= 2)
    m.leader.minimize(x)
    assert_answer(m.solve("highs"), "optimal", value)


@pytest.mark.parametrize(
    ("factors", "step"),
    [([4, -6], 2), ([0.3, 0.5], 0.1), ([1 / 3, 1 / 7], 1 / 21), ([1, 2**0.5], 0), ([1, 1 + 1e-9], 0)],
)
def test_a_step_is_claimed_only_where_there_is_one(factors, step):
    assert common_step(np.array(factors, dtype=float)) == pytest.approx(step)


@pytest.mark.parametrize(("gain", "status", "value"), [(2, "optimal", 1), (3, "optimal", 2), (4, "unbounded", None)])
def test_integers_without_bounds(gain, status, value):
    m, follower, x, y = pair(inf, inf)
    follower.add_constraints(3 * y >= x)
    follower.minimize(y)
    m.leader.maximize(gain * y - x)
    assert_answer(m.solve("highs"), status, value)


def test_a_follower_that_is_unbounded_rules_out_those_prices():
    m, follower, x, y = pair(y_upper=inf)
    follower.add_constraints(y >= x)
    follower.minimize(-y)
    m.leader.minimize(x + y)
    assert_answer(m.solve("highs"), "infeasible")
    extra = follower.add_variables(0, name="extra")
    follower.add_constraints(extra >= y)
    follower.minimize(x * extra - 2.5 * y)
    assert_answer(m.solve("highs"), "optimal", 6)


def test_a_search_without_end_stops_and_says_why(monkeypatch):
    monkeypatch.setattr(tree, "_PATIENCE", 200)
    m, follower, x, y = pair(inf, inf)
    half = m.leader.add_variables(0, name="half", integer=True)
    follower.add_constraints(2 * y == x)
    follower.minimize(y)
    m.leader.add_constraints(x == 2 * half + 1)
    m.leader.minimize(x)
    result = m.solve("highs")
    assert (result.status, result.stop_reason) == ("no_solution", "no_bounds")
    assert "x has no finite range" in result.notices[0]


def test_a_linear_follower_keeps_its_duals_and_its_products():
    m = staircase()
    x, y = m.variables["x"], m.variables["y"]
    price, buyer = m.leader.add_variables(0, 9, name="price"), m.add_follower("buyer")
    ours, theirs = (buyer.add_variables(0, name=name) for name in ("ours", "theirs"))
    buyer.add_constraints(ours + theirs >= 2, name="need")
    buyer.minimize(price * ours + 5 * theirs)
    m.leader.maximize(4 * y - x + price * ours)
    result = m.solve("highs")
    assert_answer(result, "optimal", 16)
    assert result.duals.need == pytest.approx(5)


def test_interdiction_cuts_beat_enumeration():
    m, profit, weight, cost = knapsack_interdiction(10, seed=0)
    sets = np.array(list(itertools.product((0, 1), repeat=10)))
    loot, guards = sets[sets @ weight <= 200], sets[sets @ cost <= 120]
    assert_answer(m.solve("highs"), "optimal", ((guards @ loot.T == 0) * (loot @ profit)).max(axis=1).min())
    result = knapsack_interdiction(25, seed=0)[0].solve("highs")
    assert result.status == "optimal"
    assert result.nodes < 2000


@pytest.mark.parametrize("seed", range(3))
def test_assignment_interdiction_that_is_not_zero_sum(seed):
    rng, axes = np.random.default_rng(seed), [pd.RangeIndex(4, name=name) for name in ("worker", "job")]
    cost, harm = (xr.DataArray(rng.integers(1, 20, (4, 4)), coords=axes) for _ in range(2))
    m = bm.Model()
    firm = m.add_follower("firm")
    cut = m.leader.add_variables(coords=axes, name="cut", binary=True)
    does = firm.add_variables(coords=axes, name="does", binary=True)
    for row in (does.sum("job") == 1, does.sum("worker") == 1, does + cut <= 1):
        firm.add_constraints(row)
    firm.minimize((cost * does).sum())
    m.leader.add_constraints(cut.sum() <= 3)
    m.leader.maximize((harm * does).sum())
    plans = [np.eye(4)[list(order)].ravel() for order in itertools.permutations(range(4))]
    ranked = sorted(plans, key=lambda plan: (plan @ cost.values.ravel(), -plan @ harm.values.ravel()))
    removals = (list(edges) for size in range(4) for edges in itertools.combinations(range(16), size))
    replies = (next(plan for plan in ranked if not plan[edges].any()) for edges in removals)
    assert_answer(m.solve("highs"), "optimal", max(plan @ harm.values.ravel() for plan in replies))


def test_auto_hands_a_hard_relaxation_to_the_milp_solver(monkeypatch):
    monkeypatch.setattr(tree, "_FOR_MILPS", (0, 0))
    m = staircase()
    m.leader.add_constraints(2 * m.variables["x"] + 3 * m.variables["y"] <= 31)
    result = m.solve("highs")
    assert_answer(result, "optimal", 5)
    assert result.settings["method"] == "branch"


def test_ctrl_c_and_time_limits_keep_a_certified_point_and_a_valid_bound():
    m = knapsack_interdiction(30, seed=1)[0]
    best = m.solve("highs").objective
    r = m.reformulate()
    r.start_from({"guard": 0})
    result = r.solve("highs", progress=lambda state: os.kill(os.getpid(), signal.SIGINT))
    assert (result.status, result.stop_reason, result.certified) == ("feasible", "interrupted", True)
    assert result.bound <= best <= result.objective
    result = m.solve("highs", time_limit=0)
    assert (result.status, result.stop_reason, result.bound) == ("no_solution", "time_limit", None)


@pytest.mark.parametrize(("valid", "status", "bound"), [(True, "optimal", 5), (False, "feasible", None)])
def test_added_rows_hold_and_prove_only_if_declared_valid(valid, status, bound):
    r = staircase().reformulate()
    spare = r.add_variables(0, name="spare")
    r.add_constraints(r.variable("x") + spare == 9, valid=valid)
    result = r.solve("highs")
    assert (result.status, result.objective, result.bound) == (status, 5, bound)


def test_numbers_beyond_trust_are_proved_only_in_exact_arithmetic():
    m, follower, x, y = pair()
    other = follower.add_variables(0, 5, name="other", integer=True)
    follower.add_constraints(y + other >= x)
    follower.minimize(1e14 * y + other)
    m.leader.maximize(other - x)
    result = m.solve("highs", verify=False)
    assert (result.status, result.bound) == ("feasible", None)
    assert "nothing is proved" in result.notices[0]
    result = m.solve("highs")
    assert (result.status, result.objective, result.proof, result.notices) == ("optimal", 0, "exact", [])


def test_a_solver_with_a_caveat_proves_nothing(monkeypatch):
    monkeypatch.setattr(Highs, "caveat", "it reports no bound")
    result = staircase().solve("highs")
    assert (result.status, result.objective, result.bound) == ("feasible", 6, None)


def test_explain_and_export_show_the_relaxation(tmp_path):
    r = staircase().reformulate()
    record = r.explain()
    assert (record["root_bound"], record["method"], record["sizes"]["follower_rows"]) == (40, "cuts", 1)
    with pytest.raises(bm.InputError, match="no one MILP is exact"):
        r.export(tmp_path / "model.lp")
    assert not r.export(tmp_path / "model.lp", relaxation=True)["exact"]
    assert "cover" in (tmp_path / "model.lp").read_text()


def continuous_price_on_continuous_part(m, follower, x, y):
    part = follower.add_variables(0, 1, name="part")
    follower.add_constraints(part <= y)
    follower.minimize(m.leader.add_variables(0, 1, name="price") * part)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (continuous_price_on_continuous_part, r"price \* part .* must be integer"),
        (lambda m, follower, x, y: follower.minimize(m.leader.add_variables(0, name="p") * y), r"p \* y .* finite"),
        (lambda m, follower, x, y: m.leader.add_convex_cost(y, [0, 0, 1]), "convex cost"),
        (lambda m, follower, x, y: m.solve(method="hull"), "use `cuts` or `branch`"),
        (lambda m, follower, x, y: m.solve(pessimistic=True), "`pessimistic` and `margin` cannot"),
        (lambda m, follower, x, y: m.reformulate().dual("cover"), "no dual"),
    ],
)
def test_what_cannot_be_solved_exactly_is_refused_by_name(change, cause):
    m = staircase()
    with pytest.raises(bm.InputError, match=cause):
        change(m, m.followers["follower"], m.variables["x"], m.variables["y"])
        m.solve("highs")


@pytest.mark.parametrize("kind", ["integer", "mixed", "several", "priced"])
def test_evaluate_agrees_with_enumeration(kind):
    tiny = random_tiny(kind, 4)
    model = build(tiny)[0]
    for decision in tiny.choices("leader")[:5]:
        value = value_at(tiny, decision)
        assert model.evaluate(decision).optimistic == (None if value == inf else pytest.approx(float(value)))


def test_a_quadratic_leader_is_scored():
    m, follower, x, y = pair()
    follower.add_constraints(y >= x)
    follower.minimize(y)
    m.leader.minimize((x - 3) ** 2 + (y - 1) ** 2)

    result, score = m.solve("highs"), m.evaluate({"x": 4})
    assert (result.objective, result.pessimistic) == pytest.approx((2, 2))
    assert (score.optimistic, score.pessimistic) == pytest.approx((10, 10))
