"""Scoring by LPs where the leader reads duals, checked against solving the model with the decision fixed."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.paper_size_models import two_zones
from helpers.random_games import model_of, tied_game

import bilevel_models as bm
from bilevel_models.evaluation.face.duals import DualFaces


def takes_lps(m):
    return m._scoring_model().scorer("highs").faces is not None


def priced_game(seed, digits=1):
    """The leader reads every dual, is paid the first row's for what its first reply adds, and caps a dual."""
    game, rng = tied_game(seed), np.random.default_rng(seed)
    (height, width), first = game.rows.shape, len(game.top)
    linear = np.append(game.linear[:width], rng.integers(0, 3, height))
    products = np.zeros_like(game.products)
    products[first, width:] = game.rows[:, first] * rng.integers(-1, 2)
    products[first:width, width] += game.rows[0, first:] * rng.integers(-1, 2)
    cap = -np.eye(width + height)[[width]]
    game = replace(game, linear=linear, products=products, own_rows=cap, own_rhs=np.array([-2.0]))
    return model_of(game, seed, digits)[0]


def scores(m, name, decisions):
    return m.evaluate_many({name: decisions}, solver="highs", pessimistic=False).optimistic.values


@pytest.mark.parametrize("seed", range(4))
def test_lps_agree_with_a_solve_on_random_games(seed, monkeypatch):
    quick, slow = priced_game(seed), priced_game(seed)
    top = quick._compile().upper[quick._compile().variables["x"].positions]
    decisions = np.array([[0.25, 1], [0.5, 0]])[:, : len(top)] * top
    assert takes_lps(quick)
    monkeypatch.setattr(DualFaces, "of", lambda *_: None)
    assert scores(quick, "x", decisions) == pytest.approx(scores(slow, "x", decisions), rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("seed", range(2))
def test_the_optimal_bids_tie_with_rivals_and_earn_the_optimum(seed):
    m = two_zones(seed)
    result = m.solve("highs", worst_case_time_limit=0)
    score = m.evaluate({"bid": result.solution.bid}, solver="highs", pessimistic=False)
    assert takes_lps(m) and score.optimistic == pytest.approx(result.objective)
    assert m.evaluate(score.best, solver="highs", pessimistic=False).bilevel_feasible


def market(paid_for):
    """Two units of the leader's and a rival at 30 meet a demand of 10, which the units can just cover."""
    m = bm.Model()
    bid, operator = m.leader.add_variables(0, 50, name="bid"), m.add_follower("operator")
    first, second, rival = (operator.add_variables(0, 5, name=name) for name in ("first", "second", "rival"))
    operator.add_constraints(first + second + rival == 10, name="balance")
    operator.add_constraints(first - second <= 4, name="alike")
    operator.minimize(bid * first + bid * second + 30 * rival)
    m.leader.add_constraints(rival <= 4, name="share")
    m.leader.maximize(operator.dual("balance", name="price") * paid_for(first, second))
    return m


def test_the_best_of_many_optimal_duals_is_taken_and_a_broken_row_is_named():
    m = market(lambda first, second: first + second)
    assert takes_lps(m)
    assert m.evaluate({"bid": 10}, pessimistic=False).optimistic == pytest.approx(300)
    assert m.evaluate({"bid": 40}).reason == "no best reply of the followers meets the constraint share"


def test_products_that_do_not_cancel_are_left_to_a_solve():
    assert not takes_lps(market(lambda first, second: first + 2 * second))
