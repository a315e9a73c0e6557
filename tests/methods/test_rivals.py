"""Followers that compete."""

from itertools import product

import numpy as np
import pytest
from helpers.paper_size_models import QUIET
from helpers.tiers import seeds

import bilevel_models as bm


def cournot(firms=2):
    """The leader taxes each unit, and each firm sells (18 - tax) / (firms + 1)."""
    m = bm.Model()
    tax, sellers = m.leader.add_variables(0, 18, name="tax"), [m.add_follower(f"firm{k}") for k in range(firms)]
    sold = [firm.add_variables(0, 20, name=f"sold{k}") for k, firm in enumerate(sellers)]
    for firm, own in zip(sellers, sold, strict=True):
        firm.maximize((18 - tax - sum(sold)) * own)
    m.leader.maximize(tax * sum(sold))
    return m


def shared_line():
    """Any split that fills the line is an equilibrium, and only the north pays the leader."""
    m = bm.Model()
    size, north, south = m.leader.add_variables(0, 10, name="size"), m.add_follower("north"), m.add_follower("south")
    a, b = north.add_variables(0, 4, name="a"), south.add_variables(0, 3, name="b")
    for name, follower, own in (("north", north, a), ("south", south, b)):
        follower.add_constraints(a + b <= size, name=f"line_{name}")
        follower.maximize(own)
    m.leader.maximize(3 * a - size)
    return m


@pytest.mark.parametrize("firms", [2, 3])
def test_a_tax_on_cournot_firms_has_its_closed_form(firms):
    result = cournot(firms).solve("highs", pessimistic=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(81 * firms / (firms + 1)))
    assert set(result.solution) == {"tax", *(f"sold{k}" for k in range(firms))}
    assert cournot(firms).evaluate({"tax": 6}).pessimistic == pytest.approx(72 * firms / (firms + 1))


@pytest.mark.parametrize(("top", "cost", "profit"), [(18, 0, 27), (18, 7, 40.5), (24, 3, 60.75)])
def test_a_stackelberg_leader_among_cournot_firms_needs_no_global_solver(top, cost, profit):
    """With both firms in, the price is (top + cost - lead) / 3. Once the dearer is out, it is (top - lead) / 2."""
    m = bm.Model()
    lead, cheap, dear = m.leader.add_variables(0, 20, name="lead"), m.add_follower("cheap"), m.add_follower("dear")
    a, b = cheap.add_variables(0, 20, name="a"), dear.add_variables(0, 20, name="b")
    price = top - lead - a - b
    cheap.maximize(price * a)
    dear.maximize((price - cost) * b)
    m.leader.maximize(price * lead)
    result = m.solve("highs", **QUIET)
    assert (result.status, result.objective) == ("optimal", pytest.approx(profit))


def test_the_certificate_holds_each_follower_to_the_others_replies():
    model = cournot()
    assert model.certify({"tax": 6, "sold0": 4, "sold1": 4})
    cartel = {"tax": 6, "sold0": 3, "sold1": 3}
    assert "'firm0' is not optimal" in model.certify(cartel).failures[0]
    assert not model.evaluate(cartel).bilevel_feasible
    assert model.certify({"tax": 6, "sold0": 5, "sold1": 2}).follower_regrets["firm0"] == pytest.approx(0)


def test_the_leader_gets_the_equilibrium_that_suits_it_and_is_told_the_worst(tmp_path):
    result = shared_line().solve("highs")
    assert (result.status, result.objective, result.pessimistic) == ("optimal", 8, pytest.approx(-1))
    assert shared_line().reformulate().export(tmp_path / "line.lp")["exact"]
    with pytest.raises(bm.ModelError, match="strictly monotone"):
        shared_line().solve("highs", pessimistic=True)
    with pytest.raises(bm.ModelError, match="line_north holds b, which belongs to another"):
        shared_line().write_mibs(tmp_path / "line.mps")


def test_a_heuristic_is_compared_on_a_game():
    comparison = bm.compare(cournot(), [lambda problem, rng, budget: {"tax": 6}], runs=1)
    assert [summary.best_gap for summary in comparison.heuristics.values()] == [pytest.approx(1 / 9)]


@pytest.mark.parametrize("seed", seeds(30, [0, 1, 2]))
def test_pure_equilibria_of_integer_followers_agree_with_brute_force(seed):
    rng, m = np.random.default_rng(seed), bm.Model()
    own, cross, moved, wish = rng.integers(-4, 5, (4, 2))
    x, players = m.leader.add_variables(0, 2, integer=True, name="x"), [m.add_follower(name) for name in "ab"]
    y = [player.add_variables(0, 2, integer=True, name=f"y{k}") for k, player in enumerate(players)]

    def cost(k, x, y):
        return (own[k] + cross[k] * y[1 - k] + moved[k] * x) * y[k]

    for k, player in enumerate(players):
        player.minimize(cost(k, x, y))
    m.leader.minimize(wish[0] * y[0] + wish[1] * y[1] + x)
    values = [
        wish @ (a, b) + x
        for x, a, b in product(range(3), repeat=3)
        if all(cost(0, x, (a, b)) <= cost(0, x, (c, b)) and cost(1, x, (a, b)) <= cost(1, x, (a, c)) for c in range(3))
    ]
    result = m.solve("highs", **QUIET)
    assert (result.status, result.objective) == (
        ("optimal", pytest.approx(min(values))) if values else ("infeasible", None)
    )
