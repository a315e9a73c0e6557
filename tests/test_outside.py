"""Other people's instances, with their published answers."""

import csv

import pytest
from conftest import SHARED
from examples import SOLVERS

import bilevel_models as bm

INTEGER_CASES = ("integer_follower", "unbounded_relaxation")


def listed(folder):
    """Each instance's path, status and value; none where the reference data is absent."""
    table = SHARED / folder / "expected.csv"
    rows = csv.DictReader(table.read_text(encoding="utf-8").splitlines()) if table.exists() else []
    return [
        pytest.param(
            table.with_name(f"{row['name']}.mps"),
            row.get("status", "optimal"),
            float(row["leader_objective"]) if row["leader_objective"] else None,
            id=row["name"],
        )
        for row in rows
    ]


LP_FOLLOWERS = [case for case in listed("cases") + listed("outside/basblib") if case.id not in INTEGER_CASES]
INTEGER_FOLLOWERS = [case for case in listed("cases") if case.id in INTEGER_CASES] + listed("outside/mibs")


def assert_answer(result, status, value):
    assert (result.status, result.certified) == (status, value is not None)
    assert result.objective == (None if value is None else pytest.approx(value, rel=1e-6, abs=1e-7))


@pytest.mark.parametrize(("path", "status", "value"), LP_FOLLOWERS)
def test_lp_followers_on_every_solver(path, status, value):
    model = bm.load(path).build()
    for solver in ("open", *SOLVERS):
        assert_answer(model.solve(solver, worst_case_time_limit=0), status, value)


@pytest.mark.parametrize(("path", "status", "value"), INTEGER_FOLLOWERS)
def test_integer_followers_on_open_solvers(path, status, value):
    model = bm.load(path).build()
    for solver in ("open", "scip"):
        assert_answer(model.solve(solver), status, value)
