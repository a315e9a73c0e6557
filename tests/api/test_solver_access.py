"""Solver options, the log and a start, on every adapter."""

import json
from functools import cache

import pytest
from helpers.paper_size_models import QUIET

import bilevel_models as bm
from bilevel_models.cli import main
from bilevel_models.formulations import EPMP, Aggregator

FAMILY = {"highs": "highs", "scip": "scip", "gurobi": "gurobi", "scipy": "highs", "cvxpy": "highs"}
FAMILY |= {"cvxpy:SCIP": "scip", "cvxpy:GUROBI": "gurobi", "cvxpy:SCIPY": "highs"}
OPTIONS = {
    "seed": {"highs": {"random_seed": 3}, "scip": {"randomization/randomseedshift": 3}, "gurobi": {"seed": 3}},
    "gap": {"highs": {"mip_rel_gap": 0.9}, "scip": {"limits/gap": 9}, "gurobi": {"MIPGap": 9}},
    "nodes": {"highs": {"mip_max_nodes": 1}, "scip": {"limits/nodes": 1}, "gurobi": {"NodeLimit": 1}},
    "time": {"highs": {"time_limit": 0.01}, "scip": {"limits/time": 0.01}, "gurobi": {"TimeLimit": 0.01}},
    "loose": {
        "highs": {"dual_feasibility_tolerance": 0.01},
        "scip": {"numerics/dualfeastol": 0.001},
        "gurobi": {"OptimalityTol": 0.01},
    },
}
BANNER = {"highs": "HiGHS", "scip": "SCIP Status", "gurobi": "Gurobi Optimizer"}
MILP = QUIET | {"formulation": "paper", "method": "milp"}


@cache
def market(jobs=3):
    return EPMP.generate(1, jobs=jobs, slots=8, peak_weight=300)


@cache
def optimum(jobs=3):
    return market(jobs).solve("highs", **QUIET)


@pytest.mark.parametrize("solver", FAMILY)
def test_a_harmless_option_is_recorded_and_the_log_has_the_solver_and_the_engine(solver, tmp_path, capfd):
    result = market().solve(solver, solver_options=OPTIONS["seed"][FAMILY[solver]], log=tmp_path / "log", **MILP)
    assert (result.status, result.objective, result.notices) == ("optimal", pytest.approx(optimum().objective), [])
    assert list(result.settings["solver_options"].values()) == [3]
    log = (tmp_path / "log").read_text()
    assert all(words in log for words in (BANNER[FAMILY[solver]], "method milp", "certified a point", "gap_closed"))
    assert capfd.readouterr() == ("", "")
    with pytest.raises(bm.InputError, match="no_such_option"):
        market().solve(solver, solver_options={"no_such_option": 1})


@pytest.mark.parametrize("kind", ["gap", "nodes", "time"])
@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi", "scipy", "cvxpy"])
def test_a_limit_ends_the_solve_with_a_true_bound(solver, kind):
    result = market(8).solve(solver, solver_options=OPTIONS[kind][FAMILY[solver]], **MILP)
    best = optimum(8).objective
    assert result.stop_reason == "solver_limit" or result.objective == pytest.approx(best)
    assert result.bound is None or result.bound >= best - 1e-6 * abs(best)
    assert result.status != "optimal" or kind != "time"


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
def test_a_loose_tolerance_proves_nothing(solver):
    result = market().solve(solver, solver_options=OPTIONS["loose"][solver], **MILP)
    assert (result.status, result.bound) == ("feasible", None)
    assert "may change the solver's bound" in result.notices[-1]


def test_a_cutoff_does_not_make_a_model_infeasible():
    assert market().solve("gurobi", solver_options={"Cutoff": -1e9}, **MILP).status in ("no_solution", "feasible")


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("auto", {"Seed": 1}, "name it in place of 'auto'"),
        ("gurobi", {"MIPFocus": 17}, "'MIPFocus' of gurobi does not take the value 17"),
        ("scip", {"limits/nodes": "many"}, "does not take the value 'many'"),
        ("highs", {"presolve": "maybe"}, "does not take the value 'maybe'"),
        ("highs", {"log_file": "x"}, "use `log`"),
        ("highs", {"time_limit": float("inf")}, "a finite number"),
        ("highs", ["random_seed"], "solver_options"),
    ],
)
def test_a_bad_option_is_named(solver, options, message):
    with pytest.raises(bm.InputError, match=message):
        market().solve(solver, solver_options=options)


def test_options_that_no_milp_took_get_a_notice():
    result = market().solve("highs", method="tree", solver_options={"random_seed": 1}, **QUIET)
    assert "had no effect" in result.notices[0]


def test_the_log_tells_of_the_engines_own_tree(capfd):
    market().solve("highs", log=True, **QUIET)
    assert "the tree took" in capfd.readouterr().err


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi", "scipy", "cvxpy"])
def test_a_start_is_the_first_point(solver, tmp_path):
    best = optimum()
    best.save(tmp_path / "best.nc")
    for start in (best, tmp_path / "best.nc", {"price": best.solution.price}):
        market().solve(solver, start=start, log=tmp_path / "log", **MILP)
        first = next(line for line in (tmp_path / "log").read_text().splitlines() if "certified a point" in line)
        assert float(first.split()[-1]) == pytest.approx(best.objective)


def test_a_bad_start_is_named():
    with pytest.raises(bm.InputError, match="prize"):
        market().solve(start={"prize": 1})
    with pytest.raises(bm.InputError, match="no value of the leader's decision"):
        market().solve(start={"peak": 1})
    with pytest.raises(bm.InputError, match="takes no start"):
        Aggregator.generate(0, homes=1).solve(start={"price": 1})
    assert "were moved" in market().solve("highs", start={"price": 1e3}, **QUIET).notices[0]


def test_the_flags(tmp_path, capfd):
    instance, start, log = (str(tmp_path / name) for name in ("market.json", "start.json", "solve.log"))
    market().save(instance)
    optimum().save(start)
    flags = ["--solver", "scip", "--solver-option", "limits/nodes=5000", "--start", start, "--json"]
    assert main(["solve", instance, *flags, "--log", log]) == 0
    assert json.loads(capfd.readouterr().out)["settings"]["solver_options"] == {"limits/nodes": 5000}
    assert "SCIP Status" in (tmp_path / "solve.log").read_text()
    assert main(["solve", instance, *flags, "--log", instance]) == 2
    assert bm.load(instance).data.equals(market().data)
