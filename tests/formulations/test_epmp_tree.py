"""EPMP's own search, against the MILP that the engine derives with no help from the formulation."""

import csv

import numpy as np
import pytest
from helpers.tiers import seeds

import bilevel_models as bm
from bilevel_models.formulations import EPMP
from bilevel_models.formulations.epmp.search import OPTIONS
from bilevel_models.formulations.epmp.tightening import TIGHTENINGS

ENGINE_ALONE = dict.fromkeys([*OPTIONS, *TIGHTENINGS], False)
SWITCHES = [{}, *({name: not value} for name, value in OPTIONS.items() if name != "tree")]


def random_market(seed, jobs=4, slots=5):
    """Even seeds have round numbers, and so many ties. Caps may vary or be 0, and jobs may be empty or not mind."""
    random = np.random.default_rng(seed)

    def draw(low, high):
        return float(random.integers(low, high + 1) if seed % 2 == 0 else round(random.uniform(low, high), 2))

    def job(number):
        first = int(random.integers(0, slots - 1))
        last, power = int(random.integers(first + (number > 0), slots)), draw(1, 3)
        energy = min(draw(0, 2 * (last - first) + 2), power * (last - first + 1))
        wanted = {"energy": energy, "max_power": power, "first": first, "last": last, "inconvenience": draw(0, 3)}
        return {"customer": "c", "appliance": f"a{number}"} | wanted

    return {
        "slots": slots,
        "competitor": seed % 4 >= 2,
        "price_cap": [draw(0, 2) + 8 * (random.random() > 0.1) for _ in range(slots)] if seed % 3 else 10,
        "peak_weight": draw(0, 40),
        "jobs": [job(number) for number in range(jobs)],
    }


@pytest.mark.parametrize("seed", seeds(16, quick=(2, 3, 4, 9)))
def test_no_device_changes_the_optimum(seed):
    model = EPMP(random_market(seed)).build()
    wanted = model.solve("highs", options=ENGINE_ALONE, worst_case_time_limit=0)
    assert wanted.status == "optimal" and wanted.settings["method"] != "tree"
    for options in SWITCHES:
        result = model.solve("highs", options=options, worst_case_time_limit=0)
        assert (result.status, result.settings["method"], result.notices) == ("optimal", "tree", [])
        assert (result.objective, result.bound) == pytest.approx((wanted.objective,) * 2, rel=2e-6, abs=1e-5), options


@pytest.mark.parametrize("competitor", [False, True])
def test_its_duals_prove_the_reply(competitor):
    model = EPMP.generate(seed=3, jobs=6, slots=12, competitor=competitor)
    result, data = model.solve("highs"), model.data
    dual_value = (result.duals.demand * data.energy).sum() - (result.duals.power * data.max_power).sum()
    assert float(dual_value) == pytest.approx(result.follower_objectives["homes"])


def test_threads_do_not_change_the_course_of_the_search():
    model = EPMP.generate(seed=17, jobs=16, peak_weight=400).build()
    one, two = (model.solve("highs", threads=threads, worst_case_time_limit=0) for threads in (1, 2))
    assert one.status == "optimal" and one.nodes > 5
    assert (two.status, two.nodes, two.objective) == (one.status, one.nodes, one.objective)


def test_auto_takes_the_tree_and_a_named_solver_the_milp():
    model = EPMP(random_market(1)).build()
    by_auto, named = model.solve(), model.solve("gurobi")
    assert (by_auto.settings["method"], named.settings["method"], named.solver) == ("tree", "milp", "gurobi")
    assert by_auto.objective == pytest.approx(named.objective, rel=2e-6)


def test_a_search_cut_short_has_the_base_case_or_better():
    result = EPMP.generate(seed=1, jobs=60, width=1, peak_weight=1000).solve("highs", time_limit=0)
    assert (result.status, result.stop_reason, result.certified) == ("feasible", "time_limit", True)
    assert result.objective >= result.metrics["base_net_revenue"] - 1e-6


def test_an_added_row_sends_the_solve_to_the_milp():
    r = EPMP(random_market(1)).reformulate()
    r.variable("price")
    assert r.solve("highs").settings["method"] == "tree"
    r.add_constraints(r.variable("price") <= 1, valid=True)
    result = r.solve("highs")
    assert result.settings["method"] == "milp" and result.solution.price.max() <= 1
    with pytest.raises(bm.InputError, match="has been added to"):
        r.solve("highs", method="tree")


def test_the_suite_at_a_low_peak_weight(shared):
    with open(shared / "epmp_suite" / "known.csv") as file:
        cases = [case for case in csv.DictReader(file) if case["peak_weight"] == "200"]
    for case in cases:
        model = bm.load(
            shared / "epmp_suite" / f"{case['name']}.json",
            {"competitor": case["competitor"] == "true", "peak_weight": 200},
        )
        result = model.solve("open", worst_case_time_limit=0)
        assert (result.status, result.objective) == ("optimal", pytest.approx(float(case["best_known"]), rel=1e-6))
