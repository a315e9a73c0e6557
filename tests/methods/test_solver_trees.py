"""Branch and cut in the trees of SCIP and Gurobi, against enumeration."""

import itertools

import numpy as np
import pytest
import xarray as xr
from helpers.brute_force_linked import solve
from helpers.linked_models import KINDS, build, random_tiny
from helpers.tiers import exhaustive, seeds

import bilevel_models as bm
from bilevel_models.methods.branch_and_cut import callbacks
from bilevel_models.methods.branch_and_cut import method as tree
from bilevel_models.solvers.lp import solve_lp


def dense(seed, most, decisions=4, replies=4, rows=4, signs=(0, 9)):
    """Integers up to `most` at both levels. Returns the model, and its optimum by listing all points."""
    random = np.random.default_rng(seed)
    link, own = random.integers(*signs, (rows, decisions)), random.integers(*signs, (rows, replies))
    limit = (np.abs(link).sum(axis=1) + np.abs(own).sum(axis=1)) * most * 0.3 + 0.5
    gain, by_x, by_y = (
        random.integers(low, 20, count) for low, count in ((-5, replies), (-20, decisions), (-20, replies))
    )
    by_y -= gain

    def labelled(values, *dims):
        return xr.DataArray(values, {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=True)})

    m = bm.Model()
    x = m.leader.add_variables(lower=0, upper=labelled(np.full(decisions, most), "i"), integer=True, name="x")
    follower = m.add_follower("follower")
    y = follower.add_variables(lower=0, upper=labelled(np.full(replies, most), "j"), integer=True, name="y")
    used = (labelled(link, "row", "i") * x).sum("i") + (labelled(own, "row", "j") * y).sum("j")
    follower.add_constraints(used <= labelled(limit, "row"))
    follower.maximize((labelled(gain, "j") * y).sum())
    m.leader.maximize((labelled(by_x, "i") * x).sum() + (labelled(by_y, "j") * y).sum())

    xs, ys = (np.array(list(itertools.product(range(most + 1), repeat=count))) for count in (decisions, replies))
    fits = np.array([(ys @ own.T <= limit - link @ one).all(axis=1) for one in xs])
    gains = np.where(fits, ys @ gain, -np.inf)
    is_reply = fits & (gains == gains.max(axis=1, keepdims=True))
    return m, np.where(is_reply, (xs @ by_x)[:, None] + ys @ by_y, -np.inf).max()


def assert_optimum(result, value):
    assert (result.status, result.certified) == ("optimal", True)
    assert (result.objective, result.bound) == pytest.approx((value, value), rel=2e-6, abs=1e-6)


@pytest.mark.parametrize("seed", seeds(12, quick=(0, 1, 2)))
def test_scip_branches_and_cuts_on_general_integers(seed):
    model, best = dense(seed, most=4, signs=(-3 * (seed % 2), 9))
    assert_optimum(model.solve("scip", method="branch", verify=False, worst_case_time_limit=0), best)


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
@pytest.mark.parametrize("seed", seeds(8, quick=(0, 1)))
def test_binary_decisions_are_cut_off_by_rows(solver, seed):
    model, best = dense(seed, most=1, decisions=8, replies=8, signs=(-4 * (seed % 2), 9))
    assert_optimum(model.solve(solver, method="branch", verify=False, worst_case_time_limit=0), best)


def test_an_intersection_cut_keeps_each_point_that_meets_a_side(monkeypatch):
    found, separate = [], callbacks.intersection_cut

    def recorded(lp, region, sides, point):
        if cut := separate(lp, region, sides, point):
            found.append((region, sides, cut, point))
        return cut

    monkeypatch.setattr(callbacks, "intersection_cut", recorded)
    dense(1, most=4, signs=(-3, 9))[0].solve("scip", method="branch", verify=False, worst_case_time_limit=0)
    assert found
    for region, sides, cut, point in found[:5]:
        assert region.forms.excess(cut, point) < 0
        beyond = region.forms.opposite(cut._replace(level=cut.level - 1e-7))
        assert all(solve_lp(region.within([side, beyond]).as_milp()).point is None for side in sides)


@pytest.mark.parametrize(
    ("kind", "seed"), [*itertools.product(KINDS, [4]), *exhaustive(*itertools.product(KINDS, [6]))]
)
def test_what_scip_leaves_open_is_finished(kind, seed):
    status, value = solve(tiny := random_tiny(kind, seed))
    model, factor = build(tiny)
    result = model.solve("scip", method="branch", verify=False, worst_case_time_limit=0)
    assert result.status == status
    if value is not None:
        assert result.bound == pytest.approx(float(value) * factor, rel=1e-5, abs=1e-5)


def test_a_model_that_presolve_settles_keeps_its_one_point():
    m = bm.Model()
    x = m.leader.add_variables(0, 5, integer=True, name="x")
    follower = m.add_follower("follower")
    y = follower.add_variables(0, 5, integer=True, name="y")
    follower.add_constraints(y == x)
    follower.minimize(y)
    m.leader.add_constraints(2 * x == 4)
    m.leader.maximize(x + y)
    assert_optimum(m.solve("scip", method="branch", verify=False, worst_case_time_limit=0), 4)


def test_auto_hands_over_where_integers_are_the_trouble(monkeypatch):
    monkeypatch.setattr(tree, "_FOR_A_SOLVERS_TREE", (0, 0))
    model, best = dense(0, most=4)
    assert_optimum(result := model.solve("open", verify=False, worst_case_time_limit=0), best)
    assert (result.settings["method"], result.solver) == ("branch", "scip")


@pytest.mark.parametrize(("solver", "limit"), [("scip", {"limits/nodes": 2}), ("gurobi", {"NodeLimit": 0})])
def test_a_tree_that_is_cut_short_keeps_a_valid_bound(solver, limit):
    model, best = dense(3, most=1, decisions=10, replies=10, rows=6)
    result = model.solve(solver, method="branch", solver_options=limit, verify=False, worst_case_time_limit=0)
    assert result.objective is None or result.objective <= best + 1e-6
    assert result.bound >= best - 1e-6


def test_a_linear_follower_of_a_few_integers_goes_to_branch_and_cut():
    random = np.random.default_rng(0)
    goods = {"good": np.arange(45)}
    gain, weight, harm = (xr.DataArray(random.uniform(1, 9, 45), goods) for _ in range(3))
    m = bm.Model()
    taken = m.leader.add_variables(0, 20, integer=True, name="taken")
    follower = m.add_follower("follower")
    amount = follower.add_variables(0, 0 * gain + 1, name="amount")
    follower.add_constraints((weight * amount).sum() + 10 * taken <= 205, name="room")
    follower.maximize((gain * amount).sum())
    m.leader.minimize((harm * amount).sum() + 9 * taken)

    order = np.argsort((weight / gain).values)
    sizes, before = weight.values[order], np.cumsum(weight.values[order]) - weight.values[order]
    by_hand = min(np.clip((205 - 10 * x - before) / sizes, 0, 1) @ harm.values[order] + 9 * x for x in range(21))
    result = m.solve("open")
    assert_optimum(result, by_hand)
    assert (
        result.settings["method"] == "cuts" and "room" in result.duals and set(result.solution) == {"taken", "amount"}
    )
    assert m.solve("open", options={"integer_linking": False}).settings["method"] == "milp"
