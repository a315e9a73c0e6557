"""Reads a `gurobipy.Model`."""

from __future__ import annotations

from typing import Any

import gurobipy
import numpy as np

from bilevel_models.common.errors import ModelError
from bilevel_models.solvers.readers.names import grouped
from bilevel_models.solvers.readers.statement import Product, Statement, Term, objective_of, refusal, rows_of

_SENSES = {">": 1, "<": -1, "=": 0}
_COUNTS = {
    "NumSOS": "SOS constraints",
    "NumPWLObjVars": "a piecewise linear objective",
    "IsMultiObj": "several objectives",
    "NumScenarios": "several scenarios",
    "NumNLConstrs": "nonlinear constraints",
}


def read(model: Any) -> Statement:
    try:
        # Until then Gurobi hides what was added last, even from a copy. It does the same before any solve.
        model.update()
        _refuse_the_rest(model)
        return _statement(model)
    except gurobipy.GurobiError as error:
        raise ModelError(f"Gurobi cannot read the model: {error}") from error


def _refuse_the_rest(model: Any) -> None:
    for constraint in model.getGenConstrs():
        kind = "indicator" if constraint.GenConstrType == gurobipy.GRB.GENCONSTR_INDICATOR else "general"
        raise refusal(f"the {kind} constraint {constraint.GenConstrName!r}")
    for attribute, what in _COUNTS.items():
        # Older releases lack the last one, and what it counts.
        if hasattr(gurobipy.GRB.Attr, attribute) and model.getAttr(attribute):
            raise refusal(what)
    if not isinstance(model.getObjective(), gurobipy.LinExpr | gurobipy.QuadExpr):
        raise refusal("a nonlinear objective")
    for variable in model.getVars():
        if variable.VType in "SN":
            raise refusal(f"the semi-continuous or semi-integer variable {variable.VarName!r}")


def _statement(model: Any) -> Statement:
    variables, linear, quadratic = model.getVars(), model.getConstrs(), model.getQConstrs()
    lower, upper, kinds = (np.array(model.getAttr(key, variables)) for key in ("LB", "UB", "VType"))
    binary = np.array([kind == "B" for kind in kinds], dtype=bool)
    expressions = [*map(model.getRow, linear), *map(model.getQCRow, quadratic)]
    senses = [_SENSES[sense] for sense in [row.Sense for row in linear] + [row.QCSense for row in quadratic]]
    rhs = [row.RHS for row in linear] + [row.QCRHS for row in quadratic]
    names = [row.ConstrName for row in linear] + [row.QCName for row in quadratic]
    cost = rows_of(*_terms([model.getObjective()]), [0], [0], len(variables))
    sense = "min" if model.ModelSense == gurobipy.GRB.MINIMIZE else "max"
    return Statement(
        np.where(binary, np.maximum(lower, 0), lower),
        np.where(binary, np.minimum(upper, 1), upper),
        np.array([kind != "C" for kind in kinds], dtype=bool),
        rows_of(*_terms(expressions), senses, rhs, len(variables)),
        objective_of(sense, model.ObjCon, cost.matrix.toarray()[0], cost.products),
        grouped((variable.VarName, variable.index) for variable in variables),
        grouped((name or "unnamed", row) for row, name in enumerate(names)),
    )


def _terms(expressions: list[Any]) -> tuple[list[Term], list[Product]]:
    terms: list[Term] = []
    products: list[Product] = []
    for row, part in enumerate(expressions):
        if isinstance(part, gurobipy.QuadExpr):
            products += [
                (row, part.getVar1(k).index, part.getVar2(k).index, part.getCoeff(k)) for k in range(part.size())
            ]
            part = part.getLinExpr()
        terms += [(row, part.getVar(k).index, part.getCoeff(k)) for k in range(part.size())]
    return terms, products
