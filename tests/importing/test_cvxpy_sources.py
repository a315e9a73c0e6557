"""Imported cvxpy problems, against cvxpy's own solves."""

import numpy as np
import pytest
from helpers.imported import dense, optimum_by_scip, replied

import bilevel_models as bm

cp = pytest.importorskip("cvxpy")
RNG = np.random.default_rng(5)
A, B, C = RNG.normal(size=(4, 3)), RNG.normal(size=4), RNG.normal(size=(2, 3))
P = A.T @ A


def imported(problem, **options):
    m = bm.Model()
    return m, m.import_follower("f", problem, **options)


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: cp.Minimize(C[0] @ x + 3),
        lambda x: cp.Minimize(4),
        lambda x: cp.Maximize(7 - cp.sum_squares(A @ x - B) / 2),
        lambda x: cp.Minimize(cp.quad_form(x - 1, P) + cp.sum(x)),
        lambda x: cp.Maximize(cp.quad_form(x, -P) + x[0]),
        lambda x: cp.Minimize(np.array([1, 2, 3]) @ cp.square(x - C[0]) + cp.quad_over_lin(x, 4)),
        lambda x: cp.Minimize(cp.norm1(A @ x - B) + cp.norm_inf(x)),
        lambda x: cp.Minimize(cp.sum(cp.pos(A @ x + B)) + cp.max(x) + cp.abs(x[0] - 1)),
        lambda x: cp.Maximize(cp.min(A @ x + B) - cp.sum_largest(cp.cumsum(x), 2)),
        lambda x: cp.Minimize(cp.sum_squares(cp.pos(A @ x + B + 2))),
        lambda x: cp.Minimize(cp.sum(cp.huber(A @ x - 5 * B, 0.5))),
        lambda x: cp.Minimize(cp.Parameter(value=2, nonneg=True) * cp.sum_squares(x) - cp.Parameter(value=0.3) * x[0]),
    ],
)
def test_linear_and_quadratic_programs_stay_so_and_have_cvxpys_optimum(objective):
    x = cp.Variable(3, name="x", bounds=[-2, np.array([1, 2, 3])])
    problem = cp.Problem(objective(x), [cp.sum(x) >= 0.5])
    m, follower = imported(problem)
    assert x.value is None and problem.status is None and len(problem.constraints) == 1
    getattr(follower, f"{follower.sense}imize")(follower.objective)
    result, value = replied(m)
    assert value == pytest.approx(problem.solve(cp.CLARABEL), abs=1e-5)
    x.value = result.solution.x.values.clip(-2, [1, 2, 3])
    assert problem.objective.value == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize(
    "row",
    [
        lambda x: cp.sum_squares(x - C) <= 2,
        lambda x: cp.square(x[0]) + cp.square(x[1] - 1) <= np.array([1, 2, 3]),
        lambda x: cp.sum_squares(x, axis=1) <= np.array([1, 2]),
        lambda x: cp.quad_form(x[0], P) <= 1 + x[1, 0],
        lambda x: cp.norm(x - C, "fro") <= 1,
        lambda x: cp.norm(x, axis=0) <= np.array([1, 2, 3]),
        lambda x: cp.SOC(np.array([1, 2]) + x[:, 0] / 2, x + 1, axis=1),
        lambda x: cp.SOC(x[0, 0] + 1, x[1]),
        lambda x: cp.square(cp.square(x) + 1) <= 3,
        lambda x: cp.maximum(cp.square(x), x + 1) <= 1.5,
        lambda x: cp.sqrt(2 - cp.square(x)) >= 0.5,
        lambda x: cp.norm1(cp.square(x)) + cp.norm(cp.square(x[0])) <= 2,
        lambda x: cp.quad_over_lin(x[0], x[1, 1] + 2) <= 1,
        lambda x: cp.power(x + 1, 3) <= 2,
    ],
)
def test_quadratic_rows_and_cones_have_cvxpys_optimum(row):
    x = cp.Variable((2, 3), name="x", bounds=[-3, 3])
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(C, x))), [row(x)])
    m = imported(problem)[0]
    assert optimum_by_scip(m) == pytest.approx(problem.solve(cp.CLARABEL), abs=2e-3)
    stated, forms = dense(m)
    for sense, form in zip(stated.rows.sense, forms, strict=True):
        # Each row is convex, but for the radius of a cone.
        rest = (np.diag(form) >= 0) | (stated.lower != 0)
        assert not form.any() or (sense and np.linalg.eigvalsh(-sense * form[rest][:, rest]).min() > -1e-9)


def test_a_cone_is_squares_against_the_square_of_a_variable_that_is_not_negative():
    x = cp.Variable(2, name="x")
    problem, forms = dense(imported(cp.Problem(cp.Minimize(cp.norm(x - 1))))[0])
    (row,) = np.flatnonzero(forms.any(axis=(1, 2)))
    diagonal = np.diag(forms[row])
    assert np.array_equal(forms[row], np.diag(diagonal)) and sorted(diagonal[diagonal != 0]) == [-1, 1, 1]
    assert (problem.rows.sense[row], problem.rows.rhs[row], problem.rows.matrix[[row]].nnz) == (-1, 0, 0)
    assert problem.lower[diagonal < 0] == 0


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("demand_first", [True, False])
def test_duals_have_the_documented_sign_and_the_shape_of_their_constraint(sign, demand_first):
    output, demand = cp.Variable((2, 3), name="output", nonneg=True), cp.Parameter(3, value=[1, 5, 7])
    supply, cost = cp.sum(output, axis=0), cp.sum(np.array([10, 30]) @ output)
    rows = [(demand == supply if demand_first else supply == demand).set_label("balance")]
    rows.append(cp.abs(output) <= np.array([[4, 4, 8], [9, 9, 9]]))
    m, market = imported(cp.Problem(cp.Minimize(cost) if sign == 1 else cp.Maximize(-cost), rows))
    market.dual("balance", name="price")
    market.dual("f_constraint1", name="rent")
    solution = replied(m)[0].solution
    assert np.allclose(solution.price, [10, 30, 10]) and np.allclose(solution.rent, [[0, 20, 0], [0, 0, 0]])
    assert np.allclose(solution.output, [[1, 4, 7], [0, 1, 0]])


def test_attributes_carry_over():
    pick, count = cp.Variable((2, 2), name="pick", boolean=[(0, 1), (1, 0)]), cp.Variable(name="count", integer=True)
    debt, mirror = cp.Variable(name="debt", nonpos=True), cp.Variable((2, 2), name="mirror", symmetric=True)
    rows = [pick <= 1.5, 2 * count <= 7, mirror <= np.array([[1, 2], [5, 3]])]
    problem = cp.Problem(cp.Maximize(cp.sum(pick) + count + debt + cp.sum(mirror)), rows)
    m = imported(problem)[0]
    stated = dense(m)[0]
    assert stated.integer[stated.variables["pick"].index].tolist() == [[False, True], [True, False]]
    assert optimum_by_scip(m) == pytest.approx(5 + 3 + 0 + 8)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (lambda x: [cp.exp(x) <= 2], "atom exp, which takes an exponential cone"),
        (lambda x: [cp.lambda_max(cp.diag(x)) <= 2], "lambda_max, which takes a PSD cone"),
        (lambda x: [(cp.diag(x) >> 0).set_label("lmi")], "'lmi', which takes a PSD cone"),
        (lambda x: [cp.power(x, 1.5, approx=False) <= 2], "power cone"),
        (lambda x: [cp.power(x, np.pi) <= 2], "only approximate"),
        (lambda x: [cp.pnorm(x, np.pi) <= 2], "only approximate"),
        (lambda x: [cp.geo_mean(x, [1, np.pi]) >= 2], "only approximate"),
        (lambda x: [cp.FiniteSet(x, [1, 3])], "FiniteSet"),
        (lambda x: [x <= cp.Parameter(name="cap")], "'cap' has no value"),
        (lambda x: [cp.Variable(bounds=[0, cp.Parameter()]) >= x], "has no value"),
        (lambda x: [cp.square(x) >= 1], "DCP"),
        (lambda x: [cp.Variable((2, 2), PSD=True, name="y")[0] == x], "PSD of the variable 'y'"),
        (lambda x: [cp.abs(x + 1j) <= 2], "complex"),
        (lambda x: [cp.Variable(2, name="x") == x], "two variables of the source have the name 'x'"),
    ],
)
def test_refusals(rows, cause):
    x = cp.Variable(2, name="x")
    with pytest.raises(bm.ModelError, match=cause):
        imported(cp.Problem(cp.Minimize(cp.sum(x)), rows(x)))
