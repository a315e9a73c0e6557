"""Every adapter on its real solver."""

import threading
import time

import numpy as np
import pytest
from helpers.examples import SOLVERS, tolls
from scipy import sparse

import bilevel_models as bm
from bilevel_models.core.milp import Milp
from bilevel_models.formulations import EPMP
from bilevel_models.solvers.choice import candidates
from bilevel_models.solvers.controls import Controls, Status
from bilevel_models.solvers.gurobi import Gurobi

EVERY_ROUTE = [*SOLVERS, "cvxpy:SCIP", "cvxpy:GUROBI", "cvxpy:SCIPY"]


def milp(cost, rows, row_lower, row_upper, upper=np.inf, integer=True, offset=0.0):
    width = len(cost)
    return Milp(
        np.array(cost, dtype=float),
        np.zeros(width),
        np.full(width, upper, dtype=float),
        np.full(width, integer),
        sparse.csr_array(np.array(rows, dtype=float).reshape(-1, width)),
        np.array(row_lower, dtype=float),
        np.array(row_upper, dtype=float),
        offset,
    )


def market_split():
    """Easy to find a point in, and far too hard to finish."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    target = weights.sum(axis=1) // 2
    return milp(-weights.sum(axis=0), weights, [-np.inf] * 6, target, upper=1, offset=float(target.sum()))


@pytest.fixture(params=EVERY_ROUTE)
def adapter(request):
    return candidates(request.param)[0]


@pytest.mark.parametrize(("integer", "point", "value"), [(True, [4, 0], 80), (False, [3, 1.5], 79)])
def test_optimal_with_a_constant_and_a_range(adapter, integer, point, value):
    problem = milp([-5, -4], [[6, 4], [1, 2]], [1, -np.inf], [24, 6], integer=integer, offset=100)
    outcome = adapter.solve(problem, Controls())
    assert outcome.status is Status.OPTIMAL
    assert (outcome.point, outcome.bound) == (pytest.approx(point, abs=1e-6), pytest.approx(value))


@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (milp([1, 1], [[2, 2]], [1], [1]), Status.INFEASIBLE),
        (milp([1, 1], [[1, 1]], [3], [np.inf], upper=1, integer=False), Status.INFEASIBLE),
        (milp([1, 1], [[0, 0]], [1], [2]), Status.INFEASIBLE),
        (milp([0, 0, -1], [[1, 1, 0], [1, 1, 0]], [2, -np.inf], [np.inf, 1]), Status.INFEASIBLE),
        (milp([-1, 0], [[1, -1]], [0], [1]), Status.UNBOUNDED),
        (milp([-1, 0], [[1, -1]], [0], [1], integer=False), Status.UNBOUNDED),
        (milp([-1, 1], [], [], [], upper=2), Status.OPTIMAL),
    ],
)
def test_same_status_everywhere(adapter, problem, status):
    outcome = adapter.solve(problem, Controls())
    assert outcome.status is status
    assert (outcome.point is None) == (status is Status.INFEASIBLE)


def test_time_limit_gives_a_point_and_a_bound(adapter):
    problem = market_split()
    outcome = adapter.solve(problem, Controls(deadline=time.perf_counter() + 1.5))
    assert outcome.status is Status.TIME_LIMIT
    assert -1e-6 <= outcome.bound < problem.value(outcome.point)


@pytest.mark.parametrize("solver", ["gurobi", "highs", "scip"])
def test_a_stop_request_keeps_the_incumbent(solver):
    stop = threading.Event()

    def stop_once_there_is_a_point(value, bound):
        if value < 1e6:
            stop.set()

    outcome = candidates(solver)[0].solve(market_split(), Controls(stop=stop, report=stop_once_there_is_a_point))
    assert outcome.status is Status.INTERRUPTED
    assert outcome.point is not None


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_number_of_threads_may_change_within_a_process(solver):
    model = tolls(20)
    assert [model.solve(solver, threads=threads).objective for threads in (1, 2, None, 1)] == pytest.approx([24] * 4)


@pytest.fixture
def restricted_licence():
    if not Gurobi().licence().startswith("restricted"):
        pytest.skip("Gurobi has a full licence here")


@pytest.mark.parametrize(
    ("columns", "rows", "sets"), [(2000, 2000, 0), (2001, 1, 0), (2, 2001, 0), (2, 1999, 1), (2, 2000, 1)]
)
def test_our_count_of_the_licence_limit_is_gurobis(restricted_licence, columns, rows, sets):
    problem = milp(-np.ones(columns), np.eye(1, columns).repeat(rows, axis=0), [-np.inf] * rows, [1] * rows, upper=1)
    problem = Milp(**vars(problem) | {"sos1": np.array([[0, 1]] * sets, dtype=int).reshape(-1, 2)})
    if Gurobi().refusal(problem):
        with pytest.raises(bm.SolverError, match="too large"):
            Gurobi().solve(problem, Controls())
    else:
        assert Gurobi().solve(problem, Controls()).status is Status.OPTIMAL


def test_auto_takes_gurobi_within_its_licence_and_says_when_it_cannot(restricted_licence, caplog):
    small = tolls(20).solve()
    assert (small.solver, small.notices) == ("gurobi", [])
    large = EPMP.generate(0, customers=30, peak_weight=0)
    result = large.solve(method="milp")
    assert (result.solver, result.status) == ("highs", "optimal")
    assert result.objective == pytest.approx(125 * float(large.data.energy.sum()))
    assert "2,000 variables" in result.notices[0]
    assert "using an open solver" in caplog.text
    for solver in ("gurobi", "cvxpy:GUROBI"):
        with pytest.raises(bm.SolverError, match=r"restricted licence admits 2,000 .* this model has"):
            large.solve(solver)
