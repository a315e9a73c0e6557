"""Imported linopy models, against linopy's and PyPSA's own solves."""

import subprocess
import sys

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.imported import dense, replied
from linopy.testing import assert_model_equal

import bilevel_models as bm
from bilevel_models.algebra.strict import sound_arithmetic

# The sources are written as their users would, in linopy's default arithmetic.
pytestmark = pytest.mark.filterwarnings("ignore::linopy.config.LinopySemanticsWarning", "ignore::FutureWarning")
UNIT, HOUR = pd.Index(["wind", "coal", "gas"], name="unit"), pd.Index([3, 1], name="hour")
RUNS = xr.DataArray([[True, False], [True, True], [True, True]], coords=[UNIT, HOUR])


def dispatch(seed=0, sense="min", curved=False, integer=False, **options):
    rng, source = np.random.default_rng(seed), linopy.Model(**options)
    output = source.add_variables(0, 6, coords=[UNIT, HOUR], name="output", mask=RUNS, integer=integer)
    demand = xr.DataArray(rng.uniform(7, 10, 2), coords=[HOUR])
    source.add_constraints(output.sum("unit") >= demand, name="balance", scaling=10)
    source.add_constraints(output.sum("hour") <= 9, name="fuel", mask=xr.DataArray([False, True, True], coords=[UNIT]))
    cost = (xr.DataArray(rng.uniform(1, 9, 3), coords=[UNIT]) * output).sum()
    if curved:
        gas, coal = (output.sel(unit=unit, drop=True) for unit in ("gas", "coal"))
        cost = (gas * gas).sum() + (coal * coal).sum() + (gas * coal).sum() + cost
    source.add_objective(cost if sense == "min" else -cost, sense=sense)
    return source


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("kind", [{}, {"curved": True}, {"integer": True}, {"freeze_constraints": True}], ids=str)
def test_the_reply_is_linopys_own_solution(sense, kind):
    source, m = dispatch(1, sense, **kind), bm.Model()
    follower = m.import_follower("market", source)
    getattr(follower, f"{sense}imize")(follower.objective + 2)
    if "integer" not in kind:
        follower.dual("balance", name="price")
    result, value = replied(m)
    source.solve("highs", output_flag=False)
    assert follower.sense == sense and value == pytest.approx(source.objective.value + 2)
    xr.testing.assert_allclose(result.solution.output, source.solution.output.reindex_like(RUNS), atol=1e-4)
    assert m.constraints["fuel"].mask.values.tolist() == [False, True, True]
    if "integer" not in kind:
        assert np.allclose(result.solution.price, abs(source.constraints["balance"].dual), atol=1e-4)


def test_a_sparse_source_states_the_same():
    with sound_arithmetic():
        sources = dispatch(), dispatch(sparse=True)
    first, second = bm.Model(), bm.Model()
    first.import_follower("market", sources[0])
    second.import_follower("market", sources[1])
    assert dense(first)[0].same_as(dense(second)[0])


def test_the_source_is_not_changed():
    source, m = dispatch(curved=True), bm.Model()
    follower = m.import_follower("market", source)
    follower.add_constraints(m["output"].sum() <= 20 + m.leader.add_variables(0, 1, name="extra"))
    follower.minimize(follower.objective + m["output"].sum())
    replied(m)
    assert_model_equal(source, dispatch(curved=True))


def test_prices_and_rows_of_the_leader_join_the_source():
    source, m = linopy.Model(), bm.Model()
    use = source.add_variables(0, 10, name="use")
    source.add_objective(-1 * use * use + 8 * use, sense="max")
    price, limit = m.leader.add_variables(0, 8, name="price"), m.leader.add_variables(0, 1.5, name="limit")
    home = m.import_follower("home", source)
    home.maximize(home.objective - price * m["use"])
    home.add_constraints(m["use"] <= limit)
    m.leader.maximize(price * m["use"])
    # The home wants (8 - price) / 2.
    assert m.solve("scip").objective == pytest.approx(5 * 1.5, rel=1e-5)


def test_minimising_what_was_a_maximum_is_remarked_on(caplog):
    for sign, is_remarked in ((-1, False), (1, True)):
        follower = bm.Model().import_follower("market", dispatch(sense="max"))
        follower.minimize(sign * follower.objective)
        assert ("call maximize()" in caplog.text) == is_remarked


def test_fixed_relaxed_and_absent_parts_mean_what_they_do_in_linopy():
    source, m = dispatch(), bm.Model()
    source.add_variables(binary=True, name="on").fix(1)
    source.add_variables(binary=True, name="share").relax()
    source.add_constraints(source["output"] >= 1, name="least")
    source.add_constraints(source["output"].sum("unit") <= xr.DataArray([np.inf, 30], coords=[HOUR]), name="most")
    m.import_follower("market", source)
    problem = dense(m)[0]
    assert [*problem.lower[-2:], *problem.upper[-2:], *problem.integer[-2:]] == [1, 0, 1, 1, True, False]
    assert m.constraints["least"].mask.equals(RUNS) and m.constraints["most"].mask.values.tolist() == [False, True]


def test_the_levels_of_a_multiindex_become_dimensions():
    steps, source, m = pd.MultiIndex.from_tuples([(1, "a"), (1, "b"), (2, "b")], names=["year", "day"]), *models()
    x = source.add_variables(xr.DataArray([4, 5, 6], xr.Coordinates.from_pandas_multiindex(steps, "step")), name="x")
    source.add_objective(x.sum())
    m.import_follower("f", source)
    assert replied(m)[0].solution.x.to_series().dropna().to_dict() == {(1, "a"): 4, (1, "b"): 5, (2, "b"): 6}


def models():
    return linopy.Model(), bm.Model()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda s: s.add_sos_constraints(s.add_variables(0, 1, [HOUR], "w"), 1, "hour"), "SOS constraint on 'w'"),
        (lambda s: s.add_variables(1, 2, name="w", semi_continuous=True), "semi-continuous variable 'w'"),
        (
            lambda s: s.add_indicator_constraints(s.add_variables(binary=True), 1, s["output"].sum() <= 1, name="if"),
            "indicator constraint 'if'",
        ),
        (lambda s: s.add_variables(2, 1, name="w"), "no value of w"),
        (lambda s: s.add_constraints(np.inf * s["output"].sum() <= 1, name="c"), "c has a coefficient that is not"),
        (lambda s: s.add_variables(name="price"), "already is a variable named 'price'.*prefix="),
        (lambda s: s.add_variables(name="slot"), "'slot' names a dimension.*prefix="),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_the_model_as_it_was(spoil, cause):
    source, m, untouched = dispatch(), bm.Model(), bm.Model()
    spoil(source)
    for model in (m, untouched):
        model.leader.add_variables(coords=[HOUR.rename("slot")], name="price")
    with pytest.raises(bm.ModelError, match=cause):
        m.import_follower("market", source)
    for model in (m, untouched):
        model.import_follower("market", dispatch())
    assert dense(m)[0].same_as(dense(untouched)[0]) and m["output"].name == "output"


def test_like_sources_stand_side_by_side_under_a_prefix():
    m, sources = bm.Model(), [dispatch(1), dispatch(2)]
    m.import_follower("north", sources[0])
    m.import_follower("south", sources[1], prefix="south_", dims={"output": ["plant", "hour"]})
    result, value = replied(m)
    sources[1].solve("highs", output_flag=False)
    assert value == pytest.approx(sources[1].objective.value)
    assert result.solution.south_output.dims == ("plant", "hour") and "south_fuel" in m.constraints


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"source": None}, "not None"),
        ({"source": linopy.Model()}, "no variables"),
        ({"prefix": 1}, "must be text"),
        ({"dims": ["a"]}, "takes a dictionary"),
        ({"dims": {"outpt": "a"}}, "did you mean 'output'"),
        ({"dims": {"output": "a"}}, "a distinct name for each"),
        ({"dims": {"output": ["a", "fuel"]}}, "'fuel' names a dimension"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.Model().import_follower("f", **{"source": dispatch()} | arguments)


def test_no_optional_package_is_imported_for_another_source(tmp_path):
    (path := tmp_path / "f.lp").write_text("min\n x\nend\n")
    code = f"import sys, bilevel_models as bm; bm.Model().import_follower('f', {str(path)!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "pyscipopt" in loaded and not {"cvxpy", "gurobipy", "pypsa"} & set(loaded)


def test_a_meshed_network_with_storage_and_investment_has_pypsas_prices(tmp_path):
    n, m = pytest.importorskip("pypsa").Network(), bm.Model()
    n.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    n.add("Bus", ["a", "b", "c"])
    n.add("Line", ["ab", "bc", "ca"], bus0=["a", "b", "c"], bus1=["b", "c", "a"], x=0.1, r=0.01, s_nom=[70, 70, 45])
    n.add("Generator", ["wind", "coal"], bus=["a", "b"], p_nom=[120, 90], marginal_cost=[3, 21])
    n.add("Generator", "gas", bus="c", p_nom=2, p_nom_extendable=True, capital_cost=11, marginal_cost=47)
    n.add("StorageUnit", "battery", bus="c", p_nom=4, efficiency_store=0.9, marginal_cost=1)
    n.add("Load", "town", bus="c", p_set=[31, 88, 131])
    with pytest.raises(bm.InputError, match="create_model"):
        m.import_follower("market", n)
    m.import_follower("market", n.optimize.create_model()).dual("Bus-nodal_balance", name="price")
    result, value = replied(m)
    n.optimize.solve_model(solver_name="highs", output_flag=False)
    assert value == pytest.approx(n.objective) and n.buses_t.marginal_price.round(6).stack().nunique() > 3
    for name in ("result.json", "result.nc", "result.xlsx"):
        result.save(tmp_path / name)
        prices = bm.load_result(tmp_path / name).solution.price.sel(name=["a", "b", "c"])
        assert np.allclose(prices, n.buses_t.marginal_price)
    assert np.allclose(result.solution["Generator-p"].sel(name=["wind", "coal", "gas"]), n.generators_t.p)
