"""Shortest-path blocks: their recognition, their paths, and the optimum beside that of the plain KKT MILP."""

from itertools import pairwise, permutations

import numpy as np
import pytest
from helpers.paper_size_models import PLAIN, QUIET, freight
from helpers.tiers import exhaustive, seeds

import bilevel_models as bm
from bilevel_models.core.networks import Network
from bilevel_models.methods.relaxators.paths import Commodity

pytestmark = pytest.mark.usefixtures("all_are_large")

VARIANTS = [
    {},
    {"style": "tonnes"},
    {"fares": 3, "cap": 6},
    {"style": "budget", "cap": 1000},
    {"style": "budget", "fares": 4},
    {"style": "tonnes", "cap": 3},
]


@pytest.mark.parametrize("seed", seeds(48, [0, 1, 2, 3]))
def test_the_optimum_is_that_of_the_kkt_milp(seed):
    model = freight(seed + seed // 6, rows=2 + seed % 2 * (seed > 6), **VARIANTS[seed % 6])
    optimum = model.solve("scip", options=PLAIN, **QUIET)
    result = model.solve(
        ("highs", "scip")[seed // 2 % 2], options={"heuristics": seed % 5 == 0, "parts": False}, **QUIET
    )
    assert (result.status, result.objective) == (optimum.status, pytest.approx(optimum.objective, abs=1e-6))
    assert result.settings["method"] == "network_pricing" or result.objective <= 0
    assert set(result.duals) == set(optimum.duals)


@pytest.mark.parametrize("seed", seeds(8, [0]))
def test_binary_flows_give_whole_routes_and_the_value_of_the_cuts(seed):
    model = freight(seed, rows=2, cap=15, style="binary")
    assert "need not be integer" in model.reformulate().explain()["structure"]["network_pricing"]
    result = model.solve("highs", **QUIET)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(model.solve(method="cuts", **QUIET).objective),
    )
    assert np.isin(result.solution.flow, (0, 1)).all()


@pytest.mark.parametrize("seed", [0, *exhaustive(1, 2, 3)])
def test_without_the_list_of_paths_the_optimum_is_the_same(seed, monkeypatch):
    model = freight(seed, rows=3, columns=4)
    listed = model.solve("highs", options={"heuristics": False}, **QUIET).objective
    monkeypatch.setattr("bilevel_models.methods.relaxators.paths._MOST_LABELS", 2)
    assert model.solve("highs", options={"heuristics": False}, **QUIET).objective == pytest.approx(listed)


@pytest.mark.parametrize("seed", range(6))
def test_the_listed_paths_are_the_non_dominated_ones_of_all_simple_paths(seed):
    rng, arcs = np.random.default_rng(seed), list(permutations(range(6), 2))
    tail, head = np.array(arcs).T
    is_tolled = rng.random(30) < 0.5
    length = rng.uniform(1, np.where(is_tolled, 2, 6)) * (head - tail) ** 2
    routes = [(0, *middle, 5) for count in range(5) for middle in permutations(range(1, 5), count)]
    paths = np.array([[arc in pairwise(route) for arc in arcs] for route in routes])
    beats = (paths @ length)[:, None] < paths @ length
    beats &= ((paths & is_tolled)[:, None] <= paths).all(axis=2)
    network = Network(np.arange(30), np.ones(30), tail, head, 6, 0, 5)
    listed = Commodity(network, length, np.where(is_tolled, np.inf, 0), np.zeros(30)).non_dominated_paths()
    assert sorted(map(bytes, listed)) == sorted(map(bytes, paths[~beats.any(axis=0)]))


def two_roads(capacity=np.inf, free_cost=10.0, leader_limit=None, has_free_road=True):
    """Four lorries take a tolled road that costs 3, or a free one."""
    m = bm.Model()
    toll = m.leader.add_variables(lower=0, name="toll")
    lorries = m.add_follower("lorries")
    tolled = lorries.add_variables(0, capacity, name="tolled")
    free = lorries.add_variables(0, np.inf if has_free_road else 0, name="free")
    lorries.add_constraints(tolled + free == 4, name="all")
    lorries.minimize((3 + toll) * tolled + free_cost * free)
    if leader_limit is not None:
        m.leader.add_constraints(tolled <= leader_limit, name="noise")
    m.leader.maximize(toll * tolled)
    return m


@pytest.mark.parametrize(
    ("changes", "is_network", "status", "value"),
    [
        ({}, True, "optimal", 28),
        ({"capacity": 4}, True, "optimal", 28),
        ({"capacity": 3}, False, "optimal", 21),
        ({"leader_limit": 1}, False, "optimal", 7),
        ({"free_cost": -1.0}, False, "optimal", 0),
        ({"has_free_road": False}, False, "unbounded", None),
    ],
)
def test_it_stands_down_where_a_reply_may_not_be_a_path(changes, is_network, status, value):
    model = two_roads(**changes)
    assert ("network_pricing" in model.reformulate().explain()["structure"]) == is_network
    result = model.solve("highs", **QUIET)
    assert (result.status, result.objective) == (status, pytest.approx(value))


def test_a_route_with_no_way_around_its_tolls_is_unbounded():
    m = bm.Model()
    first, second = (m.leader.add_variables(lower=0, name=name) for name in ("first", "second"))
    lorries = m.add_follower("lorries")
    left, right = (lorries.add_variables(lower=0, name=name) for name in ("left", "right"))
    lorries.add_constraints(left + right == 1, name="all")
    lorries.minimize((3 + first) * left + (4 + second) * right)
    m.leader.maximize(first * left + second * right)
    assert m.solve("highs", **QUIET).status == "unbounded"
