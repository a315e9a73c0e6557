"""Reads the text of an LP or MPS file with SCIP, whose readers also take quadratic rows."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt

from bilevel_models.common import tolerances
from bilevel_models.common.errors import InputError
from bilevel_models.solvers.muting import overheard
from bilevel_models.solvers.readers.names import grouped
from bilevel_models.solvers.readers.statement import Product, Statement, Term, objective_of, refusal, rows_of

# Smaller numbers are read as 0, and SCIP allows no lower limit.
SMALLEST = 1e-20
# SCIP moves a quadratic objective into a row, under a new variable of this name.
_EPIGRAPH = {".lp": "quadobjvar", ".mps": "qmatrixvar"}
_KINDS = {
    "SOS1": "SOS constraint",
    "SOS2": "SOS constraint",
    "indicator": "indicator constraint",
    "bounddisjunction": "semi-continuous bound",
}
_HARMLESS = re.compile("non-integral bounds|Error <-?[0-9]+> in function call")


def read(text: str, suffix: str, restored: Callable[[str], str] = str) -> Statement:
    """`restored` undoes what was done to the names in `text` to get them past the reader."""
    if _EPIGRAPH[suffix] in text.split():
        raise InputError(f"the reader keeps the name {_EPIGRAPH[suffix]!r} for itself; rename that variable")
    model = pyscipopt.Model()
    try:
        _load(model, text, suffix, restored)
        return _statement(model, _EPIGRAPH[suffix], restored)
    finally:
        model.freeProb()


def _load(model: Any, text: str, suffix: str, restored: Callable[[str], str]) -> None:
    model.setParam("display/verblevel", 0)
    model.setParam("numerics/epsilon", SMALLEST)
    failure = ""
    with tempfile.TemporaryDirectory() as folder, overheard() as lines:
        path = Path(folder, f"model{suffix}")
        path.write_text(text, encoding="utf-8")
        try:
            model.readProblem(str(path))
        except Exception as error:  # pyscipopt has no class of its own
            failure = str(error)
    # A warning means that the reader skipped or reinterpreted something.
    if complaint := next((line for line in lines if line.strip() and not _HARMLESS.search(line)), failure):
        cause = re.sub(r"^(\[.*?\] )?(ERROR|WARNING): ", "", restored(complaint)).strip()
        raise InputError(f"cannot be read as an {suffix[1:].upper()} file: {cause}")


def _statement(model: Any, epigraph: str, restored: Callable[[str], str]) -> Statement:
    for constraint in model.getConss():
        if (kind := constraint.getConshdlrName()) not in ("linear", "nonlinear"):
            raise refusal(f"the {_KINDS.get(kind, f'{kind} constraint')} {restored(constraint.name)!r}")
    variables = sorted((v for v in model.getVars() if v.name != epigraph), key=lambda v: v.getIndex())
    column = {variable.name: k for k, variable in enumerate(variables)}
    cost, width = np.array([variable.getObj() for variable in variables]), len(variables)
    terms: list[Term] = []
    products: list[Product] = []
    curved: list[Product] = []
    sides: list[tuple[str, int, float]] = []
    for constraint in model.getConss():
        linear, quadratic = _terms(model, constraint)
        pairs = [(column[first.name], column[second.name], factor) for first, second, factor in quadratic]
        if any(variable.name == epigraph for variable, _ in linear):
            curved += [(0, *pair) for pair in pairs]
            continue
        for side in sides_of(
            restored(constraint.name) or "unnamed", model.getLhs(constraint), model.getRhs(constraint)
        ):
            terms += [(len(sides), column[variable.name], factor) for variable, factor in linear]
            products += [(len(sides), *pair) for pair in pairs]
            sides.append(side)
    curvature = rows_of([], curved, [0], [0], width).products
    return Statement(
        np.array([variable.getLbOriginal() for variable in variables]),
        np.array([variable.getUbOriginal() for variable in variables]),
        np.array([variable.vtype() != "CONTINUOUS" for variable in variables], dtype=bool),
        rows_of(terms, products, [side[1] for side in sides], [side[2] for side in sides], width),
        objective_of(model.getObjectiveSense()[:3], model.getObjoffset(), cost, curvature),
        grouped((restored(name), k) for name, k in column.items()),
        grouped((side[0], row) for row, side in enumerate(sides)),
    )


def _terms(model: Any, constraint: Any) -> tuple[list[tuple[Any, float]], list[tuple[Any, Any, float]]]:
    if constraint.getConshdlrName() == "linear":
        return list(zip(model.getConsVars(constraint) or [], model.getConsVals(constraint) or [], strict=True)), []
    mixed, squares, linear = model.getTermsQuadratic(constraint)
    return (
        [*linear, *((variable, factor) for variable, _, factor in squares)],
        [*mixed, *((variable, variable, factor) for variable, factor, _ in squares)],
    )


def sides_of(name: str, low: float, high: float) -> list[tuple[str, int, float]]:
    """The name, sense and constant of each side of a row."""
    if low == high:
        return [(name, 0, low)]
    if low <= -tolerances.INFINITY:
        return [(name, -1, high)]
    if high >= tolerances.INFINITY:
        return [(name, 1, low)]
    return [(f"{name}.lower", 1, low), (f"{name}.upper", -1, high)]
