"""The forms of linopy's `add_constraints`, beside this package's `add_constraints(constraint, name, mask)`."""

from __future__ import annotations

import operator
from functools import reduce
from typing import Any

import linopy
import numpy as np
from linopy.constraints import Constraint
from linopy.expressions import BaseExpression

from bilevel_models.algebra.arguments import ProductConstraint
from bilevel_models.common.arguments import described
from bilevel_models.common.errors import ModelError
from bilevel_models.core.family import aligned

SENSES = {">=": 1, "<=": -1, "=": 0, "==": 0}
_COMPARISONS = {1: operator.ge, -1: operator.le, 0: operator.eq}
_OURS, _LINOPYS = ("name", "mask"), ("sign", "rhs", "name", "coords", "mask")


def constraint_arguments(constraint: Any, more: tuple[Any, ...], **given: Any) -> tuple[Any, Any, Any]:
    """The comparison, its name and its mask. What comes first tells what the other positions mean."""
    if (lhs := given.pop("lhs")) is not None and constraint is not None:
        raise TypeError("add_constraints() takes `constraint` or `lhs`, not both")
    first = lhs if constraint is None else constraint
    is_whole = isinstance(first, Constraint | ProductConstraint)
    order = _OURS if is_whole and len(more) <= len(_OURS) else _LINOPYS
    if len(more) > len(order):
        raise TypeError(f"add_constraints() takes at most {len(order) + 1} arguments by position")
    for key, value in zip(order, more, strict=False):
        if given.get(key) is not None:
            raise TypeError(f"add_constraints() got two values for {key!r}")
        given[key] = value
    sign, rhs = given["sign"], given["rhs"]
    if given.get("coords") is not None:
        raise ModelError("a constraint takes its labels from its terms, so add_constraints() takes no `coords`")
    if is_whole and not (sign is None and rhs is None):
        raise ModelError("a comparison has its sign and right-hand side already; pass an expression with those")
    if not is_whole and not (sign is None and rhs is None):
        if sign is None or rhs is None:
            raise ModelError("a constraint must be one comparison, such as `x <= 1`, or all of `lhs`, `sign` and `rhs`")
        first = _compared(first, sign, rhs)
    return first, given["name"], given["mask"]


def _compared(lhs: Any, sign: Any, rhs: Any) -> Any:
    if isinstance(lhs, list | tuple) and lhs and all(isinstance(term, tuple) and len(term) == 2 for term in lhs):
        lhs = reduce(operator.add, (factor * variable for factor, variable in lhs))
    if not isinstance(lhs, linopy.Variable | BaseExpression):
        raise ModelError(f"`lhs` must be an expression of the model's variables, not {described(lhs)}")
    if wrong := [entry for entry in np.ravel(sign).tolist() if entry not in SENSES]:
        raise ModelError(f"the sign of a constraint is '<=', '>=' or '==', not {wrong[0]!r}")
    if isinstance(sign, str):
        return _COMPARISONS[SENSES[sign]](lhs, rhs)
    difference = lhs - rhs
    return ProductConstraint(difference, senses(aligned(sign, difference.const, "the sign")))


def senses(signs: np.ndarray) -> np.ndarray:
    """linopy's signs as the `sense` of `Rows`."""
    return np.vectorize(SENSES.get, otypes=[int])(signs)
