"""Products in the leader's rows, and the leader's variables as coefficients in a follower's."""

import runpy
from itertools import product

import highspy
import numpy as np
import pytest
from helpers.paper_size_models import QUIET, fleet, labelled
from helpers.reference_data import SHARED
from helpers.tiers import seeds
from scipy.optimize import linprog

import bilevel_models as bm


def recovery(revenue=21):
    """Demand is 10 less the tariff."""
    m = bm.Model()
    tariff, homes = m.leader.add_variables(0, 10, name="tariff"), m.add_follower("homes")
    demand = homes.add_variables(0, 10, name="demand")
    homes.maximize((10 - tariff) * demand - demand**2 / 2)
    m.leader.add_constraints(tariff * demand >= revenue, name="recovery")
    m.leader.minimize(tariff)
    return m


def capped_bills():
    """Each home buys 2 units in its cheaper slot. The bill cap holds the lower price to 3."""
    m, bother = bm.Model(), labelled([[0, 1], [2, 0]], "home", "slot")
    price, homes = m.leader.add_variables(0, 9, coords=[bother.slot], name="price"), m.add_follower("homes")
    use = homes.add_variables(0, 2, coords=bother.coords, name="use")
    homes.add_constraints(use.sum("slot") == 2, name="need")
    homes.minimize(((price + bother) * use).sum())
    m.leader.add_constraints((price * use).sum("slot") <= labelled([6, 7], "home"), name="cap")
    m.leader.maximize((price * use).sum())
    return m


@pytest.mark.parametrize("path", sorted((SHARED / "cases" / "models").glob("scope_*.py")), ids=lambda path: path.stem)
def test_the_reference_cases_are_proved_on_open_solvers(path):
    case = runpy.run_path(str(path))
    result = case["model"]().solve("open")
    assert (result.status, result.objective) == (case["STATUS"], pytest.approx(case["OBJECTIVE"]))


def exported_optimum(model, path):
    assert model.reformulate().export(path)["exact"]
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    return highs.getObjectiveValue()


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_cost_recovery_takes_the_least_tariff_that_earns_enough(solver):
    result = recovery().solve(solver, pessimistic=True)
    assert (result.status, result.objective, result.pessimistic) == ("optimal", pytest.approx(3), pytest.approx(3))
    assert recovery(26).solve(solver).infeasibility["constraints"] == ["recovery"]


def test_scoring_holds_a_decision_to_a_row_with_products():
    scores = recovery().evaluate_many([0, 2, 4], pessimistic=False)
    assert scores.optimistic.values.tolist() == pytest.approx([np.nan, np.nan, 4], nan_ok=True)
    assert capped_bills().evaluate({"price": [3, 3.5]}).pessimistic == pytest.approx(13)
    assert "cap[1]" in capped_bills().evaluate({"price": [3, 4]}).reason


def test_bills_in_rows_cancel_and_leave_a_milp(tmp_path):
    model = capped_bills()
    assert model.reformulate().explain()["products"] == {}
    assert model.solve("highs").objective == pytest.approx(13) == exported_optimum(model, tmp_path / "caps.mps")
    with pytest.raises(bm.ModelError, match=r"cap\[0\] holds a product"):
        model.solve("highs", pessimistic=True)


@pytest.mark.parametrize("seed", seeds(10, [0, 1]))
def test_a_profit_stated_through_a_row_is_the_same_profit(seed, all_are_large):
    model = fleet(seed, vans=3, slots=4)
    direct, profit = model.solve("highs", **QUIET), model.leader.add_variables(name="profit")
    model.leader.add_constraints(profit == model.leader.objective if seed % 2 else profit <= model.leader.objective)
    model.leader.maximize(profit)
    result = model.solve("highs", **QUIET)
    assert (result.status, result.objective) == ("optimal", pytest.approx(direct.objective, rel=1e-5))


def test_a_followers_objective_can_be_limited():
    model = capped_bills()
    model.remove_constraints("cap")
    model.leader.add_constraints(model.followers["homes"].objective <= 10, name="fair")
    assert model.solve("highs").objective == pytest.approx(10)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_convex_row_of_the_leader_needs_neither_bounds_nor_a_global_solver(solver):
    m = bm.Model()
    x, follower = m.leader.add_variables(coords=[labelled([0, 0], "axis").axis], name="x"), m.add_follower("f")
    y = follower.add_variables(12, 20, name="y")
    follower.minimize(y)
    m.leader.add_constraints((x * x).sum() + y * y <= 169, name="ball")
    m.leader.maximize((labelled([3, 4], "axis") * x).sum())
    result = m.solve(solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(25))
    with pytest.raises(bm.InputError, match=r"constraint ball keeps x\[0\] \* x\[0\]"):
        m.reformulate().export("never.mps")


def test_a_nonconvex_row_of_the_decision_alone():
    m = bm.Model()
    a, b = (m.leader.add_variables(0, 9, name=name) for name in "ab")
    follower = m.add_follower("f")
    y = follower.add_variables(name="y")
    follower.add_constraints(y >= a + 4 * b)
    follower.minimize(y)
    m.leader.add_constraints(a * b >= 4, name="area")
    m.leader.minimize(y)
    assert m.solve("scip").objective == pytest.approx(8)
    assert m.evaluate({"a": 2, "b": 2}).optimistic == pytest.approx(10)
    assert m.evaluate({"a": 1, "b": 2}).reason == "the decision breaks the constraint area by 2"
    with pytest.raises(bm.ModelError, match=r"a \* b in constraint area is not convex.*use scip or gurobi"):
        m.solve("highs")
    m.leader.maximize(m.leader.add_variables(name="free") - y)
    with pytest.raises(bm.ModelError, match=r"no limit.*bound free"):
        m.solve("scip")


def expansion(seed):
    """The leader builds up to two circuits on each side of a triangle, and pays for them and for emissions."""
    rng, incidence = np.random.default_rng(seed), np.array([[1, -1, 0], [0, 1, -1], [1, 0, -1]])
    offer, harm, demand, fee = (rng.integers(*span, 3) for span in ((1, 4), (0, 9), (1, 9), (1, 9)))
    m, meets = bm.Model(), labelled(incidence, "line", "bus")
    circuits = m.leader.add_variables(0, 1 + seed % 2, coords=[meets.line], integer=True, name="circuits")
    grid = m.add_follower("grid")
    angle = grid.add_variables(-1, 1, coords=[meets.bus], name="angle")
    output = grid.add_variables(0, 12, coords=[meets.bus], name="output")
    flow = grid.add_variables(-4, 4, coords=[meets.line], name="flow")
    grid.add_constraints(flow == circuits * (2 * (meets * angle).sum("bus")), name="ohm")
    grid.add_constraints(output - (meets * flow).sum("line") == labelled(demand, "bus"), name="balance")
    grid.minimize((labelled(offer, "bus") * output).sum())
    m.leader.minimize((labelled(harm, "bus") * output).sum() + (labelled(fee, "line") * circuits).sum() / 4)

    def value(built, sign):
        flows = 2 * np.array(built)[:, None] * incidence
        limits, cost = np.hstack([np.vstack([flows, -flows]), np.zeros((6, 3))]), np.append(np.zeros(3), offer)
        rest = np.hstack([-incidence.T @ flows, np.eye(3)]), demand, 3 * [(-1, 1)] + 3 * [(0, 12)]
        least = linprog(cost, limits, np.full(6, 4), *rest).fun
        tied = linprog(sign * np.append(np.zeros(3), harm), np.vstack([limits, cost]), [*[4] * 6, least + 1e-9], *rest)
        return sign * tied.fun + fee @ built / 4

    return m, {sign: min(value(built, sign) for built in product(range(2 + seed % 2), repeat=3)) for sign in (1, -1)}


@pytest.mark.parametrize("seed", seeds(20, [0, 1]))
def test_switched_lines_agree_with_trying_every_network(seed):
    model, best = expansion(seed)
    result = model.solve("open")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best[1], abs=1e-5))
    assert set(result.solution) == {"circuits", "angle", "output", "flow"}
    assert model.evaluate(result.solution).bilevel_feasible
    assert model.evaluate({"circuits": result.solution.circuits}).optimistic == pytest.approx(best[1], abs=1e-5)


def interdiction():
    """One of two links is cut, and the shipper is indifferent to a third, which the leader would rather see unused."""
    m, width = bm.Model(), labelled([9, 5], "link")
    cut, shipper = m.leader.add_variables(binary=True, coords=width.coords, name="cut"), m.add_follower("shipper")
    flow = shipper.add_variables(0, width, name="flow")
    idle = shipper.add_variables(0, 7, name="idle")
    shipper.add_constraints(cut * flow <= 0, name="open")
    shipper.add_constraints((1 - cut.sel(link=1)) * idle <= 7 * cut.sel(link=0), name="side")
    shipper.maximize(flow.sum())
    m.leader.add_constraints(cut.sum() <= 1, name="budget")
    m.leader.minimize(flow.sum() + idle * (1 - cut.sel(link=1)))
    return m


def test_a_binary_coefficient_gives_a_milp_with_the_true_duals(tmp_path):
    result = interdiction().solve("highs")
    assert (result.status, result.objective, result.pessimistic) == ("optimal", 5, pytest.approx(12))
    assert result.duals["flow.upper"].values.tolist() == pytest.approx([0, 1])
    assert interdiction().solve("open", pessimistic=True).objective == pytest.approx(9)
    assert interdiction().reformulate().export(tmp_path / "cut.lp")["exact"]


def test_rows_and_a_start_can_be_added_to_a_lifted_model():
    r = interdiction().reformulate()
    r.start_from({"cut": [0, 0]})
    r.add_constraints(r.variable("cut").sel(link=0) <= 0, name="spared")
    result = r.solve("highs")
    assert (result.status, result.objective, result.bound) == ("feasible", 9, None)
    assert result.additions[0]["name"] == "spared"
    assert "spared (not proven)" in repr(r)
    with pytest.raises(bm.ModelError, match="products in their constraints"):
        r.dual("open")


@pytest.mark.parametrize("seed", seeds(12, [0, 1]))
def test_whole_purchases_within_a_budget_agree_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    worth, budget = rng.integers(1, 9, 2), int(rng.integers(5, 12))
    m, goods = bm.Model(), labelled(worth, "good")
    price, buyer = (
        m.leader.add_variables(1, 5, coords=goods.coords, integer=True, name="price"),
        m.add_follower("buyer"),
    )
    bought = buyer.add_variables(0, 2, coords=goods.coords, integer=True, name="bought")
    buyer.add_constraints((price * bought).sum() <= budget, name="budget")
    buyer.maximize((goods * bought).sum())
    m.leader.maximize(((price - 1) * bought).sum())
    baskets = np.array(list(product(range(3), repeat=2)))
    best = max(
        max((worth @ basket, (prices - 1) @ basket) for basket in baskets if prices @ basket <= budget)[1]
        for prices in np.array(list(product(range(1, 6), repeat=2)))
    )
    result = m.solve("open", **QUIET)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


def test_a_continuous_coefficient_takes_a_global_solve():
    m = bm.Model()
    price, home = m.leader.add_variables(1, 8, name="price"), m.add_follower("home")
    bought = home.add_variables(lower=0, name="bought")
    home.add_constraints(price * bought <= 12, name="budget")
    home.maximize(bought)
    m.leader.minimize(price + 16 * home.dual("budget", name="worth"))
    result = m.solve("open")
    assert (result.status, result.objective) == ("optimal", pytest.approx(8))
    assert float(result.duals.budget) == pytest.approx(1 / float(result.solution.price))
    assert m.evaluate({"price": 2}).pessimistic == pytest.approx(10)
    assert not m.certify({"price": 4, "bought": 2.9, "worth": 0.25})
    assert not m.certify({"price": 4, "bought": 3, "worth": 0.3})
    for refused in (
        lambda: m.solve("highs"),
        lambda: m.reformulate().export("never.lp"),
        lambda: m.write_mibs("never.mps"),
    ):
        with pytest.raises(bm.InputError, match=r"budget holds price \* bought|reads the dual"):
            refused()


def test_a_large_model_with_budgets_has_a_point_at_once():
    rng, m = np.random.default_rng(0), bm.Model()
    worth = labelled(rng.uniform(3, 7, (20, 5)), "home", "good")
    price, homes = m.leader.add_variables(1, 6, coords=[worth.good], name="price"), m.add_follower("homes")
    bought = homes.add_variables(0, 3, coords=worth.coords, name="bought")
    homes.add_constraints((price * bought).sum("good") <= labelled(rng.uniform(4, 12, 20), "home"), name="budget")
    homes.maximize(((worth - price) * bought).sum())
    m.leader.maximize(((price - 1) * bought).sum())
    assert (
        m.solve("scip", time_limit=4, **QUIET).objective
        >= m.evaluate({"price": 3.5}, pessimistic=False).optimistic - 1e-6
    )
