"""`compare` on models of the user's own, also where the exact solve has proved no optimum."""

import json
import re
from dataclasses import replace

import pytest
import xarray as xr
from helpers.paper_size_models import shiftable_homes, subsidies, two_zones

import bilevel_models as bm


def toll_road(highest=10, detour=10, sense="max"):
    """Drivers pay the toll up to the cost of a detour. The leader's value is that toll, or minus it."""
    m = bm.Model()
    toll, drivers = m.leader.add_variables(0, highest, name="toll"), m.add_follower("drivers")
    share = drivers.add_variables(0, 1, name="share")
    drivers.minimize(toll * share - detour * share)
    m.leader.maximize(toll * share) if sense == "max" else m.leader.minimize(-toll * share)
    return m


def charging(**tolls):
    return {name: lambda problem, rng, budget, toll=toll: [toll] for name, toll in tolls.items()}


def cut_short(m, objective, bound):
    status = "no_solution" if objective is None else "feasible"
    return replace(m.solve("highs"), status=status, stop_reason="time_limit", objective=objective, bound=bound)


def gaps(comparison, name):
    summary = comparison.heuristics[name]
    (record,) = summary.records
    assert (record.gap_to_known, record.gap) == (summary.best_gap_to_known, summary.best_gap)
    assert summary.mean_gap_to_known == summary.worst_gap_to_known == summary.best_gap_to_known
    return record.gap_to_known, record.gap


@pytest.mark.parametrize(("sense", "sign"), [("max", 1), ("min", -1)])
def test_two_gaps_enclose_the_true_one(sense, sign):
    m = toll_road(sense=sense)
    comparison = bm.compare(m, charging(low=6), 1, exact=cut_short(m, sign * 8, sign * 12))
    assert (comparison.gap_to, comparison.best_known, comparison.best_known_by) == ("bound", sign * 8, None)
    assert gaps(comparison, "low") == pytest.approx((0.25, 0.5))
    shown = str(comparison)
    assert (
        re.search(r"25\.000 +25\.000 +50\.000 +50\.000", shown) and "the best value known / the proven bound" in shown
    )
    assert "proven optimum" not in shown and "best value known: low 25.000%" in repr(comparison)


def test_a_heuristic_that_beats_the_solve_gives_the_best_value_known(tmp_path):
    m = toll_road()
    comparison = bm.compare(m, charging(low=4.5, high=9), 1, exact=cut_short(m, 8, 12))
    assert gaps(comparison, "low") == pytest.approx((0.5, 0.625))
    assert gaps(comparison, "high") == pytest.approx((0, 0.25))
    record = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    assert (record["objective"], record["best_known"], record["best_known_by"]) == (8, pytest.approx(9), "high")
    comparison.plot(tmp_path / "runs.svg")
    assert "best value known, 9" in (tmp_path / "runs.svg").read_text()


def test_a_solve_without_a_value_or_a_bound_leaves_the_gaps_between_heuristics():
    m = toll_road()
    comparison = bm.compare(m, charging(low=4.5, high=9), 1, exact=cut_short(m, None, None))
    assert comparison.gap_to is None and gaps(comparison, "low") == (pytest.approx(0.5), None)
    assert "only to the best value known" in comparison.notices[0]


def test_gaps_on_both_sides_of_zero_are_not_said_to_enclose_the_true_one():
    m = toll_road(sense="min")
    comparison = bm.compare(m, charging(none=0), 1, exact=cut_short(m, 3, -12))
    assert "do not enclose" in comparison.notices[0]


def test_with_a_proven_optimum_the_two_gaps_are_one():
    comparison = bm.compare(toll_road(), charging(low=6), 1, solver="highs")
    assert gaps(comparison, "low") == pytest.approx((0.4, 0.4)) and " / " not in str(comparison)


def test_a_guessed_range_is_given_and_so_is_a_decision_beyond_it():
    m = toll_road(highest=float("inf"))
    comparison = bm.compare(m, "de", 1, budget=5, solver="highs")
    (notice,) = comparison.notices
    assert "nothing bounds toll, so" in notice and "0 to " in notice and "state bounds" in notice
    far = replace(comparison.exact, solution=comparison.exact.solution.assign(toll=xr.DataArray(1e4)))
    assert "toll = 10000, outside the guessed range" in bm.compare(m, "de", 1, budget=5, exact=far).notices[1]


@pytest.mark.parametrize("make", [two_zones, subsidies, lambda seed: shiftable_homes(seed, homes=2, slots=4)])
def test_duals_rows_on_replies_and_binaries_are_searched_and_judged_alike(make):
    comparison = bm.compare(make(0), "de:population=5", 1, budget=20, solver="highs")
    (record,) = comparison.heuristics["de:population=5"].records
    assert (record.status, record.calls) == ("feasible", 20)
    assert record.claimed == pytest.approx(record.value) and record.gap >= 0
