"""The papers' heuristics and the general search, against hand calculations and plain loops."""

import itertools
import threading

import numpy as np
import pytest

import bilevel_models as bm
from bilevel_models.experiments.heuristics.problem import SearchProblem
from bilevel_models.experiments.heuristics.runner import compare
from bilevel_models.experiments.heuristics.space import Space
from bilevel_models.formulations import DSM, TLOU, Aggregator, Retailer, schedules
from bilevel_models.formulations.retailer.data import in_groups
from bilevel_models.formulations.retailer.market import Market, ReplyPool, Tariffs
from bilevel_models.instances import example


def appliance(name, cycle, *windows):
    return {"name": name, "cycle": cycle, "windows": list(windows)}


def group(name, consumers, *appliances):
    return {"name": name, "consumers": consumers, "base_load": 0.5, "contracted_power": 5, "appliances": [*appliances]}


# No window spans three periods and no runs clash, so a search for schedules meets no local optimum.
VILLAGE = {
    "slots": 8,
    "slot_hours": 3,
    "average_price": 2,
    "spot_price": [1, 0.5, 0.8, 1.5, 2, 1.2, 0.3, 0.9],
    "periods": [
        {"first": first, "last": last, "min_price": 1, "max_price": 3} for first, last in ((0, 3), (4, 5), (6, 7))
    ],
    "groups": [
        group("a", 2, appliance("oven", [2, 1], [0, 2], [4, 5]), appliance("car", [1, 2, 2], [0, 5])),
        group("b", 1),
        group("c", 3, appliance("pump", [1], [5, 6])),
    ],
}


@pytest.fixture(scope="module")
def village():
    model = Retailer(VILLAGE)
    return model, model.solve("highs")


def problem_of(model, budget=1000):
    space = Space(model._scoring_model())
    return SearchProblem(None, space, space.problem.leader.sense, budget, "highs", threading.Event())


def test_the_papers_repair_shifts_the_free_prices_alike(village):
    prices, is_met = Tariffs(village[0].data).repaired(np.array([[1, 1, 2.5], [4, 2, 1.6], [4, 4, 1]]))
    # The shares are 1/2, 1/4 and 1/4. A price that passes a bound stays there, so the last cannot reach the average.
    assert prices[:2] == pytest.approx(np.array([[5 / 3, 5 / 3, 3], [3, 1, 1]]))
    assert is_met.tolist() == [True, True, False]


@pytest.mark.parametrize("remembered", [0, 1000])
def test_the_check_of_the_contracted_power_agrees_with_a_plain_loop(village, monkeypatch, remembered):
    monkeypatch.setattr(schedules, "_MOST_REMEMBERED", remembered)
    homes = schedules.Homes(in_groups(village[0].data), "group", np.full((3, 8), 2.5))
    expected = []
    for oven, car in itertools.product([0, 1, 4], range(4)):
        load = np.zeros(8)
        load[oven : oven + 2] += [2, 1]
        load[car : car + 3] += [1, 2, 2]
        expected.append(load.max() <= 2.5)
    genes = np.array(list(itertools.product(range(3), range(4)))).T
    for _ in range(2):
        assert homes.fit(genes, np.zeros(12, dtype=int)).tolist() == expected


@pytest.mark.parametrize("name", ["blea:follower_generations=15", "blpso:follower_generations=15", "hblea", "de"])
def test_each_retailer_heuristic_comes_near_the_optimum_and_repeats(village, name):
    model, exact = village
    first, again = compare(model, {1: name, 2: name}, 1, exact=exact, options={"generations": 25}).heuristics.values()
    (record,) = first.records
    assert record.status == "feasible" and 0 <= record.gap < 0.03
    assert record.claimed == pytest.approx(model.evaluate(record.answer).objective or record.value)
    assert record.calls == 26 * first.settings["population"]
    assert (record.decision, record.trace) == (again.records[0].decision, again.records[0].trace)


def test_blea_with_a_weak_follower_claims_more_than_the_optimum_and_is_exposed():
    comparison = compare(example("retailer_base"), "blea:generations=30:follower_generations=1", 2, solver="highs")
    (summary,) = comparison.heuristics.values()
    assert summary.best <= comparison.objective + 1e-6 < summary.claimed_best
    boastful = max(summary.records, key=lambda record: record.claimed)
    assert summary.feasible_share < 1 and boastful.status == "wrong_reply" and boastful.follower_regret > 1


@pytest.mark.parametrize("name", ["blea", "blpso"])
def test_a_pool_of_best_replies_cures_a_weak_follower(name):
    wanted = {"paper": name, "pooled": f"{name}:reply_pool=true"}
    options = {"generations": 60, "follower_generations": 6}
    paper, pooled = compare(example("retailer_base"), wanted, 3, options=options, solver="highs").heuristics.values()
    assert paper.feasible_share < pooled.feasible_share == 1


def test_the_pool_gives_each_group_its_own_cheapest_reply(village):
    market, rng = Market(village[0].data), np.random.default_rng(0)
    homes, prices = market.homes, Tariffs(village[0].data).random(6, rng)
    options = homes.options(homes.random(np.tile(np.arange(homes.size), 6), rng))
    for costs, chosen in zip(market.costs(prices), ReplyPool(market).cheapest(prices, options), strict=True):
        bills = [costs[reply].reshape(-1, homes.size).sum(axis=0) for reply in (chosen, *options)]
        assert bills[0] == pytest.approx(np.min(bills[1:], axis=0))
    assert homes.size > 1


def test_a_papers_heuristic_keeps_to_a_small_budget(village):
    model, exact = village
    summaries = compare(model, ["blea", "blpso", "hblea"], 1, exact=exact, budget=25).heuristics.values()
    runs = [summary.records[0] for summary in summaries]
    assert [(run.calls, run.overran) for run in runs] == [(24, False), (24, False), (0, False)]
    assert runs[2].cause == "a budget of 25 is less than one population of 30"


@pytest.mark.parametrize("objective", ["flatten", "profit"])
def test_the_genetic_algorithm_claims_what_its_own_schedule_gives(objective):
    model = DSM.generate(seed=1, users=2, slots=12, price_step=3, objective=objective)
    wanted = {"nested": "ga:follower_generations=10", "exact": "ga:exact_users=true", "de": "de"}
    comparison = compare(model, wanted, 1, options={"generations": 10}, solver="highs")
    sign = 1 if objective == "flatten" else -1
    for summary in comparison.heuristics.values():
        (record,) = summary.records
        assert record.status == "feasible" and sign * record.value >= sign * comparison.bound - 1e-9
        assert record.claimed == pytest.approx(model.evaluate(record.answer).objective or record.value)


def test_dh_runs_once_and_a_tampered_schedule_is_refused():
    # Each home alone flattens its load to (3, 1) and (1, 1). Together they reach (3, 3). Energy costs 6.
    task = {"name": "wash", "cycle": [1], "first": 0, "last": 1, "target": 0}
    loads = {"a": [3, 0], "b": [0, 1]}
    homes = [{"name": name, "base_load": load, "discomfort_limit": 1, "tasks": [task]} for name, load in loads.items()]
    model = Aggregator(
        {"slots": 2, "slot_hours": 1, "buy_price": 1, "production_cost": 1, "ramp_cost": 1, "homes": homes}
    )
    exact = model.solve("highs", gap=0)

    def unpaid(problem, rng, budget):
        return exact.solution.assign(incentive=exact.solution.incentive - 1)

    wanted = {"apart": "dh", "together": "dh:cluster_size=2:gap=0", "unpaid": unpaid}
    apart, together, tampered = compare(model, wanted, 2, exact=exact, solver="highs").heuristics.values()
    assert (apart.runs, apart.feasible_share) == (1, 1)
    assert (apart.best, apart.best_gap, together.best, together.best_gap) == pytest.approx((8, 1 / 3, 6, 0))
    assert (tampered.best, tampered.records[0].status) == (None, "infeasible")
    with pytest.raises(bm.InputError, match="choose from: dh"):
        compare(model, "de")


def test_the_general_search_takes_a_users_model_with_integers_and_no_stated_bounds():
    with bm.Model() as m:
        # The follower takes the least y with 2y >= 15 - 4x, and has none beyond x = 5. The leader needs y <= 2.
        x = m.leader.add_variables(integer=True, lower=0, name="x")
        follower = m.add_follower("follower")
        y = follower.add_variables(integer=True, lower=0, name="y")
        follower.add_constraints(4 * x + 2 * y >= 15)
        follower.add_constraints(x + y <= 5)
        follower.minimize(1 * y)
        m.leader.add_constraints(y <= 2)
        m.leader.minimize(x + 3 * y)
    problem = problem_of(m)
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([0], [5])
    assert problem.score([[2], [3], [4], [3.5]]).tolist() == [np.inf, 9, 4, np.inf]
    summary = compare(m, runs=1, budget=60, solver="highs").heuristics["de"]
    assert (summary.best, summary.best_gap) == (4, 0)


def test_repair_meets_rows_that_hold_further_binaries_and_keeps_a_feasible_decision():
    model = TLOU.generate(seed=0, slots=8)
    problem = problem_of(model)
    decisions = problem.sample(np.random.default_rng(0), 4)
    assert (problem.repair(decisions) == decisions).all()
    low, high = decisions.reshape(4, 2, 8).transpose(1, 0, 2)
    changes = (np.abs(np.diff(low)) + np.abs(np.diff(high)) > 1e-7).sum(axis=1)
    assert (low <= high + 1e-7).all() and (changes <= int(model.data.max_changes)).all() and changes.any()
    scores = model.evaluate_many({"price_low": low, "price_high": high}, pessimistic=False)
    assert problem.score(decisions) == pytest.approx(scores.optimistic.values)


def test_the_quick_score_of_listed_replies_agrees_with_evaluate():
    model = DSM.generate(seed=2, users=3, slots=12, price_step=3)
    prices = np.random.default_rng(0).choice([1, 2.9, 3, 3.1, 5], (40, 4))
    expected = model.evaluate_many(prices, pessimistic=False).optimistic.fillna(np.inf).values
    assert 0 < np.isfinite(expected).sum() < 40
    assert problem_of(model).score(prices) == pytest.approx(expected)
