"""Ways to see what an imported follower states."""

import numpy as np
import pytest

from bilevel_models.api.model import matrices_of


def replied(m, solver="highs"):
    """The result under a leader that wants nothing, and the value of the last follower's objective there."""
    m.leader.minimize(0)
    result = m.solve(solver)
    assert result.status == "optimal"
    return result, m.certify(result.solution).follower_objectives[list(m.followers)[-1]]


def dense(m):
    """The model's matrices, and for each row a symmetric form Q that adds `z @ Q @ z` to it."""
    m.leader.minimize(0)
    problem = matrices_of(m)
    terms, forms = problem.rows.products, np.zeros((len(problem.rows.rhs), problem.width, problem.width))
    np.add.at(forms, (terms.row, terms.price, terms.quantity), terms.factor)
    return problem, (forms + forms.transpose(0, 2, 1)) / 2


def optimum_by_scip(m):
    """The only follower's optimum, from its matrices alone."""
    scip = pytest.importorskip("pyscipopt")
    (problem, forms), model = dense(m), scip.Model()
    (objective,), rows = problem.followers.values(), problem.rows
    domains = zip(problem.lower.clip(-1e3), problem.upper.clip(max=1e3), problem.integer, strict=True)
    z = [model.addVar(lb=low, ub=high, vtype="I" if whole else "C") for low, high, whole in domains]

    def total(linear, form):
        squares = (form[i, j] * z[i] * z[j] for i, j in np.argwhere(form))
        return scip.quicksum(linear[i] * z[i] for i in np.flatnonzero(linear)) + scip.quicksum(squares)

    for linear, form, sense, rhs in zip(rows.matrix.toarray(), forms, rows.sense, rows.rhs, strict=True):
        row = total(linear, form)
        model.addCons(row == rhs if sense == 0 else sense * row >= sense * rhs)
    cost = model.addVar(lb=None, obj=1)
    model.addCons(objective.sign * total(objective.linear, objective.products.toarray()) <= cost)
    model.hideOutput()
    model.setParam("limits/absgap", 1e-5)
    model.optimize()
    return objective.sign * model.getObjVal() + objective.constant
