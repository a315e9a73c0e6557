"""The engine's devices for large models, made to run on small ones whose optimum is known by other means."""

from itertools import product

import numpy as np
import pytest
import xarray as xr
from helpers import fuzz_oracle
from helpers.fuzz_generator import generate
from helpers.fuzz_judge import trial
from helpers.paper_size_models import PLAIN, QUIET, fleet, labelled, shared_bids, shiftable_homes, subsidies, two_zones
from helpers.tiers import exhaustive, seeds
from scipy import sparse

import bilevel_models as bm
from bilevel_models.core.milp import Milp
from bilevel_models.core.scaling import fit_units
from bilevel_models.core.symmetry import with_ordered_binaries
from bilevel_models.methods.heuristics.neighbourhood import best_in_neighbourhood
from bilevel_models.methods.heuristics.pieces import Pieces
from bilevel_models.methods.preparation import prepare
from bilevel_models.methods.relaxators.value_pieces import value_pieces
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.run import Run
from bilevel_models.solvers.controls import Controls


def before_the_search(model, **options):
    """The value and the bound that the relaxators and heuristics leave."""
    task = model.reformulate(options=options)._task()
    bounds = Bounds.of(task.problem, fit_units(task.problem), Run())
    prepare(task, bounds)
    return bounds.value * bounds.to_user, bounds.dual * bounds.to_user


@pytest.mark.parametrize(("first_seed", "count"), [(2000, 30), *exhaustive((2100, 400))])
def test_no_device_changes_a_random_models_answer(first_seed, count, all_are_large):
    for seed in range(first_seed, first_seed + count):
        game = generate(seed)
        found = trial(game, fuzz_oracle.solve(game), ("highs", "scip")[seed % 2], time_limit=20)
        assert found.verdict in ("proved", "unproved"), (seed, found.reason)


@pytest.mark.parametrize("seed", seeds(30, [0, 1, 2]))
@pytest.mark.parametrize("highest_bid", [60, 12])
def test_condensing_bounds_the_optimum_and_meets_it_where_bids_are_free(seed, highest_bid, all_are_large):
    model = two_zones(seed, is_coupled=highest_bid == 60, highest_bid=highest_bid)
    optimum = model.solve("scip", options=PLAIN, **QUIET).objective
    bound = before_the_search(model, heuristics=False)[1]
    assert bound == pytest.approx(optimum, rel=2e-6) if highest_bid == 60 else np.inf > bound >= optimum - 1e-6
    result = model.solve("highs", **QUIET)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert np.allclose(result.duals.balance, result.solution.price)


def test_condensing_is_the_method_where_it_closes_a_large_models_gap():
    demand = xr.DataArray([70 + 4 * hour for hour in range(12)], {"hour": range(12)})
    offer = xr.DataArray([12, 20, 31, 45, 90], {"rival": list("abcde")})
    m = bm.Model()
    bid = m.leader.add_variables(0, 100, coords=demand.coords, name="bid")
    market = m.add_follower("market")
    own = market.add_variables(0, 40, coords=demand.coords, name="own")
    rivals = market.add_variables(0, 25, coords=[offer.rival, demand.hour], name="rivals")
    market.add_constraints(own + rivals.sum("rival") == demand, name="balance")
    market.minimize((bid * own).sum() + (offer * rivals).sum())
    m.leader.add_constraints(own.sum() <= 300, name="reservoir")
    m.leader.maximize((market.dual("balance", name="price") * own).sum())
    result = m.solve("open")
    assert (result.status, result.settings["method"]) == ("optimal", "condensing")


def test_condensing_stands_down_where_the_leader_reads_a_price_in_a_row(all_are_large):
    model = two_zones(0)
    assert "2 blocks" in model.reformulate().explain()["structure"]["condensing"]
    model.leader.add_constraints(model.variables["price"] <= 55, name="fair")
    assert model.reformulate().explain()["structure"] == {}


def test_the_pieces_of_a_merit_order_are_its_steps():
    one, plants = np.ones(1), np.ones(3)
    lp = Milp(
        np.array([10.0, 20, 35]), 0 * plants, 4 * plants, plants == 0, sparse.csr_array([plants]), 11 * one, 11 * one
    )
    pieces = value_pieces(lp, np.array([0]), 0 * one, 9 * one, lambda: False)
    cells = {duals[0]: sorted(pieces.vertices[own, 0]) for duals, own in zip(pieces.duals, pieces.touches, strict=True)}
    assert cells == {35: pytest.approx([0, 3]), 20: pytest.approx([3, 7]), 10: pytest.approx([7, 9])}
    assert value_pieces(lp, np.array([0]), 0 * one, 12 * one, lambda: False) is None


@pytest.mark.parametrize("seed", seeds(25, [0, 1, 2]))
def test_strong_duality_agrees_with_scoring_every_decision(seed, all_are_large):
    model = subsidies(seed)
    best = float(model.evaluate_many(np.array(list(product((0, 1), repeat=5)))).optimistic.min())
    result = model.solve("open", gap=1e-4, options={"heuristics": False}, **QUIET)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
    assert result.settings["method"] == "strong_duality" or best == 0


def test_only_binaries_that_are_truly_alike_are_ordered():
    """Each binary limits a column. The third has another size, and the fourth's column a lower cost."""
    matrix = sparse.hstack([sparse.diags_array([-2.0, -2, -3, -2]), sparse.eye_array(4)], format="csr")
    cost, is_binary = np.array([1.0, 1, 1, 1, -1, -1, -1, -2]), np.arange(8) < 4
    milp = Milp(cost, np.zeros(8), np.where(is_binary, 1.0, 9), is_binary, matrix, np.full(4, -np.inf), np.zeros(4))
    assert with_ordered_binaries(milp, np.arange(4)).matrix[4:].toarray().tolist() == [[1, -1, 0, 0, 0, 0, 0, 0]]


@pytest.mark.parametrize("seed", seeds(10, [0, 1]))
def test_independent_hours_solved_apart_sum_to_the_whole(seed):
    model = two_zones(seed, hours=3, is_coupled=False, highest_bid=12)
    whole, apart = model.solve("scip", options=PLAIN, **QUIET), model.solve("highs", method="parts", **QUIET)
    assert (apart.status, apart.settings["method"]) == ("optimal", "parts")
    assert apart.objective == pytest.approx(whole.objective)
    assert set(apart.duals) == set(whole.duals)
    assert model.certify(apart.solution, apart.objective)


def test_auto_finds_the_parts_and_workers_give_the_same_answer():
    pytest.importorskip("distributed")
    model, options = two_zones(3, hours=6, is_coupled=False), {"condensing": False}
    assert model.reformulate().explain()["structure"]["parts"].startswith("3 parts")
    alone, shared = (model.solve("highs", options=options, workers=workers, **QUIET) for workers in (None, 2))
    assert (shared.status, shared.settings["method"], shared.notices) == ("optimal", "parts", [])
    assert alone.objective == pytest.approx(shared.objective) == model.solve("highs", **QUIET).objective


def test_one_infeasible_part_makes_the_whole_infeasible():
    model = two_zones(0, hours=3, is_coupled=False)
    model.leader.add_constraints(model.variables["lost"].sel(zone=0, hour=1) >= 50, name="impossible")
    assert model.solve("highs", method="parts").status == "infeasible"


@pytest.mark.parametrize("seed", seeds(6, [0]))
@pytest.mark.parametrize("is_quadratic", [False, True])
def test_the_local_search_comes_near_the_optimum(seed, is_quadratic, all_are_large):
    model = shiftable_homes(seed, homes=3, slots=4, is_quadratic=is_quadratic)
    optimum = model.solve("scip", options=PLAIN, **QUIET).objective
    assert 0.95 * optimum <= before_the_search(model)[0] <= optimum * (1 + 1e-6)


def test_a_large_model_has_a_point_before_its_milp_is_built():
    model = shiftable_homes(0)
    value = before_the_search(model)[0]
    assert value == before_the_search(model)[0] > model.evaluate({"price": 5}).optimistic
    assert before_the_search(model, heuristics=False)[0] == -np.inf
    assert value <= before_the_search(model)[1] < np.inf


def test_added_rows_are_never_broken_by_a_heuristics_point(all_are_large):
    r = shiftable_homes(0, homes=3, slots=4).reformulate()
    r.add_constraints(r.variable("price") <= 2, name="cheap")
    assert r.solve("highs").solution.price.max() <= 2 + 1e-9
    with pytest.raises(bm.ModelError, match="cannot hold to added rows"):
        r.solve("highs", method="parts")


@pytest.mark.parametrize("seed", seeds(24, [0, 1, 2]))
def test_condensing_with_shared_bids_bounds_the_optimum_and_meets_it_where_hours_stand_alone(seed, all_are_large):
    has_reservoir = seed % 4 > 1
    model = shared_bids(seed, has_reservoir=has_reservoir)
    optimum = model.solve("scip", options=PLAIN, **QUIET).objective
    bound = before_the_search(model, heuristics=False)[1]
    assert np.inf > bound >= optimum - 1e-6 if has_reservoir else bound == pytest.approx(optimum, rel=2e-6)
    result = model.solve("open", **QUIET)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


@pytest.mark.parametrize("seed", seeds(40, [0, 1, 2]))
def test_branching_on_prices_brackets_the_optimum_closely(seed, all_are_large):
    model = fleet(seed, periods=1 + seed % 3, aim=("profit", "peak")[seed % 4 == 2])
    optimum = model.solve("highs", options=PLAIN, **QUIET).objective
    assert f"only {1 + seed % 3} prices" in model.reformulate().explain()["structure"]["price_branching"]
    value, bound = before_the_search(model)
    assert value <= optimum + 1e-6 <= bound + 2e-6
    assert bound - value <= 0.05 * abs(optimum)  # it leaves the rest to the search once its gap stalls


@pytest.mark.parametrize("seed", seeds(12, [0, 1]))
def test_merging_copies_keeps_the_optimum_and_gives_each_its_reply_and_duals(seed, all_are_large):
    model = fleet(seed, vans=2, slots=4, copies=3)
    assert model.reformulate().explain()["structure"]["merging"] == "6 blocks are copies of 2"
    whole, merged = (model.solve("highs", options=PLAIN | {"merging": on}, **QUIET) for on in (False, True))
    assert (merged.status, merged.objective) == ("optimal", pytest.approx(whole.objective))
    assert np.array_equal(merged.solution.charge[:2], merged.solution.charge[4:])
    assert merged.duals.need.shape == (6,)
    assert model.certify(merged.solution, merged.objective)


def test_copies_that_the_leader_tells_apart_are_not_merged(all_are_large):
    model = fleet(0, vans=1, slots=4, copies=3)
    model.leader.add_constraints(model.variables["charge"].sel(van=0, slot=0) <= 1, name="cable")
    assert model.reformulate().explain()["structure"]["merging"] == "3 blocks are copies of 2"
    model.followers["drivers"].dual("need", name="worth")
    assert "merging" not in model.reformulate().explain()["structure"]


def test_a_neighbourhood_search_climbs_from_a_poor_piece_to_the_optimum():
    model = fleet(0, vans=2, slots=4)
    builder = model.reformulate()._task().stated.builder
    pieces, random = Pieces(builder.bare().build(False), Controls()), np.random.default_rng(0)
    start = pieces.descent_from_reply(np.zeros(builder.original.width))
    found = best_in_neighbourhood(pieces, start.point, pieces.root(), random, Controls())
    values = [builder.kkt.user_objective(pieces.model.base.value(point)) for point in (start.point, found)]
    assert values[0] + 1 < values[1] == pytest.approx(model.solve("highs", **QUIET).objective, rel=1e-4)


def test_the_direct_search_improves_on_the_first_point_of_integer_followers(all_are_large):
    m, goods = bm.Model(), labelled([9, 3, 7], "good")
    price = m.leader.add_variables(0, 10, coords=goods.coords, name="price")
    buyer = m.add_follower("buyer")
    buys = buyer.add_variables(binary=True, coords=goods.coords, name="buys")
    buyer.maximize(((goods - price) * buys).sum())
    m.leader.maximize((price * buys).sum())
    assert m.evaluate({"price": 5}).optimistic == 10 < before_the_search(m)[0] <= 19
