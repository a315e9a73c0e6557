"""The engine on users' own models with integer followers, against a brute force and hand calculations."""

import numpy as np
import pytest
from helpers.examples import SOLVERS, along
from helpers.exported_files import optimum_on_highs
from helpers.integer_markets import FEATURES, Market
from helpers.tiers import seeds

import bilevel_models as bm

UNLISTED = {"options": {"list_choices": False}}
OUTER_LOOP = {"options": {"list_choices": False, "lazy": False}}
ROUTES = [("highs", {}), ("scip", UNLISTED), ("gurobi", UNLISTED), ("highs", OUTER_LOOP), ("highs", {"method": "hull"})]


def assert_solves(market, routes, **units):
    model, optimum = market.model(**units), market.optimum()
    status = {np.inf: "infeasible", -np.inf: "unbounded"}.get(optimum, "optimal")
    for solver, choices in routes:
        if choices.get("method") != "hull" or "mixed" not in market.has:
            result = model.solve(solver, threads=1, worst_case_time_limit=0, **choices)
            assert (result.status, result.notices) == (status, []), (solver, choices)
            if status == "optimal":
                loss = result.objective / market.senses[0] / units.get("money", 1)
                assert loss == pytest.approx(optimum, rel=2e-6, abs=1e-6), (solver, choices)
    return status


def shop(prices=(0, 10), counts=(0, 3)):
    """The buyer takes all it may up to a price of 4, and nothing above: 4 * 3 = 12."""
    m = bm.Model()
    price, buyer = m.leader.add_variables(*prices, name="price"), m.add_follower("buyer")
    count = buyer.add_variables(*counts, integer=True, name="count")
    buyer.minimize((price - 4) * count)
    m.leader.maximize(price * count)
    return m, price, buyer, count


def knapsack(items):
    rng, m = np.random.default_rng(1), bm.Model()
    weight = along("item", rng.integers(10, 60, items))
    price = m.leader.add_variables(0, 80, coords=[weight["item"]], name="price")
    buyer = m.add_follower("buyer")
    take = buyer.add_variables(binary=True, coords=[weight["item"]], name="take")
    buyer.add_constraints((weight * take).sum() <= int(weight.sum()) // 2, name="room")
    buyer.maximize(((weight + along("item", rng.integers(0, 20, items)) - price) * take).sum())
    m.leader.add_constraints(price.sum() <= 15 * items, name="average")
    m.leader.maximize((price * take).sum())
    return m


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(FEATURES, 20)))
def test_each_feature_matches_brute_force(seed, feature):
    assert assert_solves(Market(seed, [feature]), ROUTES) == ("unbounded" if feature == "ray" else "optimal")


@pytest.mark.parametrize("seed", range(5))
def test_features_together_match_brute_force_on_every_adapter(seed):
    solver = SOLVERS[seed % len(SOLVERS)]
    assert_solves(Market(seed), [(solver, UNLISTED), (solver, {"method": "hull"} if seed % 2 else {})])


@pytest.mark.parametrize("seed", seeds(4, quick=(1, 2)))
def test_the_answer_does_not_depend_on_units(seed):
    sizes = 10.0 ** np.random.default_rng(seed).integers(-5, 7, 4)
    units = dict(zip(("price_unit", "money", "follower_money", "quantity"), sizes, strict=True))
    assert_solves(Market(seed, ["products", "convex", "lp_follower"]), ROUTES[seed % 2 :: 2], **units)


@pytest.mark.parametrize(("solver", "choices"), ROUTES)
def test_infeasible_models(solver, choices):
    no_whole_number = shop(counts=(0.2, 0.8))[0]
    odd, _, buyer, count = shop()
    buyer.add_constraints(2 * count + 2 * buyer.add_variables(0, 3, integer=True) == 3)
    # Two is feasible for the buyer, but a best reply only at a price of 4.
    never_chosen, price, _, count = shop()
    never_chosen.leader.add_constraints(count == 2)
    never_chosen.leader.add_constraints(price <= 3)
    assert {m.solve(solver, **choices).status for m in (no_whole_number, odd, never_chosen)} == {"infeasible"}


def test_the_reply_is_whole_where_the_relaxation_is_not():
    m, _, buyer, count = shop(counts=(-2, np.inf))
    buyer.add_constraints(2 * count <= 7)
    result = m.solve("highs")
    assert (result.objective, result.solution["count"]) == (pytest.approx(12), 3)
    assert not m.certify({"price": 3, "count": 2})


def test_a_followers_separate_continuous_part_keeps_its_duals():
    m, price, buyer, count = shop()
    extra = buyer.add_variables(0, name="extra")
    buyer.add_constraints(extra <= 2, name="limit")
    buyer.minimize((price - 4) * count + (price - 5) * extra)
    m.leader.maximize(price * count + price * extra)
    result = m.solve("highs", method="hull")
    assert (result.objective, float(result.duals["limit"])) == pytest.approx((20, 1))
    assert set(result.duals) == {"limit", "extra.lower"}


@pytest.mark.parametrize(("solver", "choices"), ROUTES)
def test_huge_bounds_on_a_factor_prove_nothing_unless_rows_narrow_them(solver, choices):
    prices = (0, 1e8) if solver == "gurobi" else (-1e9, 1e9)
    m, price, _, _ = shop(prices, (0, 1))
    result = m.solve(solver, verify=False, **choices)
    assert (result.status, result.bound) == ("feasible", None)
    assert "give it tighter bounds" in result.notices[0]

    m, price, buyer, count = shop(prices, (0, 1e9))
    m.leader.add_constraints(price <= 10)
    m.leader.add_constraints(price >= 0)
    buyer.add_constraints(count <= 3.5)
    result = m.solve(solver, **choices)
    assert (result.status, result.objective) == ("optimal", pytest.approx(12))


@pytest.mark.parametrize("prices", [(-10, 10), (0, 10), (-np.inf, np.inf)])
@pytest.mark.parametrize("only_price", [0, 3])
def test_a_row_may_pin_a_price(prices, only_price):
    m, price, _, _ = shop(prices)
    m.leader.add_constraints(price == only_price)
    result = m.solve("highs")
    assert (result.status, result.objective) == ("optimal", pytest.approx(3 * only_price))


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_start_survives_a_time_limit(solver):
    r = knapsack(40).reformulate(**UNLISTED)
    r.start_from({"price": 15})
    result = r.solve(solver, time_limit=1, threads=1, worst_case_time_limit=0)
    assert (result.status, result.stop_reason, result.certified) == ("feasible", "time_limit", True)
    assert result.objective >= 15


def test_a_time_limit_gives_a_certified_point_and_a_bound():
    m = knapsack(40)
    result = m.solve("highs", time_limit=2, threads=1, worst_case_time_limit=0, **UNLISTED)
    assert (result.status, result.stop_reason) == ("feasible", "time_limit")
    assert m.certify(result.solution, result.objective)
    # A price of 15 for every item sells at least one, and the prices add up to at most 600.
    assert max(15, result.objective) <= result.bound <= 600 + 1e-6
    assert shop()[0].solve("highs", time_limit=0).status == "no_solution"


@pytest.mark.parametrize("method", ["cuts", "hull"])
def test_added_rows_count_and_prove_only_when_declared_valid(method):
    for valid, status in ((True, "optimal"), (False, "feasible")):
        r = shop()[0].reformulate(method=method)
        spare = r.add_variables(1, 2, name="spare")
        r.add_constraints(r.variable("count") + spare <= 3, valid=valid)
        result = r.solve("highs")
        assert (result.status, result.objective) == (status, pytest.approx(8))
        assert r.root_bound() >= 8 - 1e-9


def test_check_cut_tells_a_valid_cut_from_a_false_one():
    models = [shop()[0], shop(counts=(0, 2))[0]]
    assert bm.check_cut(lambda r: r.add_constraints(r.variable("price") <= 4), models)
    (failure,) = bm.check_cut(lambda r: r.add_constraints(r.variable("count") <= 2), models).failures
    assert (failure.instance, failure.optimum, failure.optimum_with_cut) == pytest.approx((0, 12, 8))
    with pytest.raises(bm.InputError, match="nothing was checked"):
        bm.check_cut(lambda r: r.fix({"price": 9}), models)


@pytest.mark.parametrize("method", ["cuts", "hull"])
def test_an_export_keeps_the_optimum(tmp_path, method):
    market = Market(3, ["products", "convex", "lp_follower", "second"])
    assert market.model().reformulate(method=method).export(tmp_path / "market.mps")["exact"]
    assert optimum_on_highs(tmp_path / "market.mps")[0] == pytest.approx(market.senses[0] * market.optimum())


def test_a_mixed_block_has_no_list_and_exports_only_as_a_relaxation(tmp_path):
    market = Market(21, ["mixed"])
    m = market.model()
    with pytest.raises(bm.ModelError, match=r"fill is continuous.*`cuts`"):
        m.solve("highs", method="hull")
    with pytest.raises(bm.InputError, match="no one MILP is exact"):
        m.reformulate().export(tmp_path / "market.mps")
    for method in ("cuts", "hull"):
        assert not m.reformulate(method=method).export(tmp_path / "market.mps", relaxation=True)["exact"]
        assert market.senses[0] * optimum_on_highs(tmp_path / "market.mps")[0] <= market.optimum() + 1e-9


def test_asking_for_kkt_conditions_says_why_there_are_none():
    m = shop()[0]
    r = m.reformulate()
    assert r.pairs == []
    for ask in (r.dual, r.slack, r.active, r.bound_dual, r.mark_implied):
        with pytest.raises(bm.ModelError, match="only its LP relaxation"):
            ask("count.upper")
    for method in ("milp", "branch"):
        with pytest.raises(bm.InputError, match="not valid for a follower with integer"):
            m.solve(method=method)


def priced_continuous_part(m, price, buyer, count):
    extra = buyer.add_variables(0, 2, name="extra")
    buyer.add_constraints(extra <= count)
    buyer.minimize(price * extra)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m, price, buyer, count: m.leader.add_constraints(price * price <= 5), r"price \* price; in a model"),
        (lambda m, price, buyer, count: buyer.minimize(m.leader.add_variables(0, name="q") * count), "q multiplies"),
        (lambda m, price, buyer, count: m.leader.add_convex_cost(count - 1, [0, 0, 0, 1]), "not convex"),
        (lambda m, price, buyer, count: m.leader.add_convex_cost(price, [0, 0, 1]), "only followers' integer"),
        (lambda m, price, buyer, count: buyer.add_convex_cost(count, [0, 0, 1]), "only the leader"),
        (priced_continuous_part, r"price \* extra"),
    ],
)
def test_what_cannot_be_solved_exactly_is_refused_by_name(change, cause):
    parts = shop()
    with pytest.raises(bm.ModelError, match=cause):
        change(*parts)
        parts[0].solve("highs")


def test_the_square_of_an_integer_reply_goes_through_its_digits():
    m, _, _, count = shop()
    m.leader.maximize(count * count)
    result = m.solve("highs")
    assert (result.status, result.objective) == ("optimal", pytest.approx(3**2))
