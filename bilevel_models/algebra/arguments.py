"""Arguments that linopy would misread without a word: each is either put right or refused."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import TERM_DIM
from linopy.expressions import BaseExpression
from scipy import sparse

from bilevel_models.algebra import matrices, plain
from bilevel_models.algebra.printing import expression_text
from bilevel_models.common.arrays import Ints
from bilevel_models.common.errors import ModelError

SUMS = {"__add__", "__radd__", "__sub__", "__rsub__", "add", "sub"}
PRODUCTS = {"__mul__", "__rmul__", "mul"}
COMPARISONS = {"__le__", "__ge__", "__eq__", "le", "ge", "eq"}
QUOTIENTS = {"__truediv__", "div"}
NO_TRUTH_VALUE = (
    "a constraint is neither true nor false: `a <= x <= b` and `and` would keep one side only, so add two constraints"
)
NO_DIVISION = "a variable cannot stand in a divisor"
NO_EXPONENT = "a variable cannot stand in an exponent"
_PART = "_part"
_POWERS = {"__pow__", "pow"}
DOTS = {"__matmul__", "__rmatmul__", "dot"}
_LINEAR = (linopy.Variable, linopy.LinearExpression)
_MOVES = {"shift", "reindex", "reindex_like"}
_PAIRED = {*SUMS, *PRODUCTS, *COMPARISONS, *QUOTIENTS, *DOTS, "where"}
_SENSES = {"ge": 1, "le": -1, "eq": 0}


@dataclass(frozen=True)
class ProductConstraint:
    """A comparison that linopy's operators cannot make: `difference` against 0, with the sense of `Rows`."""

    difference: linopy.QuadraticExpression
    sense: int | Ints

    def __bool__(self) -> bool:
        raise ModelError(NO_TRUTH_VALUE)

    def __repr__(self) -> str:
        return f"Constraint: each entry is {('==', '>=', '<=')[self.sense]} 0 in\n{expression_text(self.difference)}"


def require_named_axes(value: Any) -> None:
    if isinstance(value, pd.Series | pd.DataFrame) and any(None in axis.names for axis in value.axes):
        raise ModelError(
            "a pandas object with an unnamed index would be matched by position, whatever its labels; "
            "name the dimension with .rename_axis(...)"
        )


def call(name: str, method: Callable[..., Any], target: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
    """Call a method of linopy on `target`, which is a copy that may be changed."""
    for value in (*args, *kwargs.values()):
        require_named_axes(value)
    if "other" in kwargs and not args and name in PRODUCTS | QUOTIENTS | _POWERS | DOTS:
        args = [kwargs.pop("other")]
    if args:
        _require_quadratic(name, target, args[0])
    if name in DOTS and args:
        is_linopys = name != "__rmatmul__" and len(target.coord_dims) > 1 and not sparse.issparse(args[0])
        if matrices.is_matrix(args[0]) and not is_linopys:
            return matrices.product(args[0], _as_expression(target), on_left=name == "__rmatmul__")
        args[0] = args[0].toarray() if sparse.issparse(args[0]) else args[0]
    if args and name in _PAIRED:
        target, args[0] = matrices.paired(target, args[0])
    elif name in _PAIRED and (key := next((key for key in ("other", "rhs", "cond") if key in kwargs), None)):
        target, kwargs[key] = matrices.paired(target, kwargs[key])
    if name in SUMS | PRODUCTS | COMPARISONS | QUOTIENTS:
        target, *args = map(without_scalar_coords, (target, *args))
    if name in COMPARISONS and any(isinstance(side, linopy.QuadraticExpression) for side in (target, *args[:1])):
        difference = plain.operate("__sub__", target, args[:1], {})
        return ProductConstraint(target - args[0] if difference is None else difference, _SENSES[name.strip("_")])
    if name in QUOTIENTS and args:
        if np.any(np.asarray(args[0]) == 0):
            raise ModelError("the divisor holds a zero")
    elif name in _MOVES:
        return _moved(name, target, args, kwargs)
    elif name == "where":
        return _where(target, *args, **kwargs)
    elif name == "fillna":
        (value,) = (*args, *kwargs.values())
        return _as_expression(target).fillna(_constant(value, "fillna"))
    elif name == "rolling" and (len(args) > 1 or kwargs.get("min_periods") not in (None, 1)):
        raise ModelError(
            "rolling sums keep their partial windows; drop those rows with `mask=` in place of min_periods"
        )
    elif name == "diff" and (args[1] if len(args) > 1 else kwargs.get("n", 1)) != 1:
        raise ModelError("diff takes n=1 only; write `x - x.shift(t=n)` for a lag, or call it twice")
    elif name in _POWERS and len(args) == 1:
        base = _as_expression(target)
        return base if args[0] == 1 else call("__mul__", linopy.LinearExpression.__mul__, base, [base], {})
    elif name in DOTS and args and all(isinstance(side, _LINEAR) for side in (target, *args)):
        product = call("__mul__", linopy.LinearExpression.__mul__, _as_expression(target), args, {})
        shared = [dim for dim in _as_expression(target).const.dims if dim in _as_expression(args[0]).const.dims]
        return product.sum(shared) if shared else product
    elif (result := plain.operate(name, target, args, kwargs)) is not None:
        return result
    result = method(target, *args, **kwargs)
    if result is NotImplemented and name == "__mul__" and isinstance(args[0], linopy.LinearExpression):
        # linopy multiplies by a sum only when that sum stands on the left.
        result = args[0].__mul__(target)
        if result is NotImplemented:
            return _multiplied_out(target, args[0])
    return result


def mean(target: Any, dim: Any = None) -> Any:
    """Over the entries that are not masked, as in xarray. Where all are, the mean is masked too."""
    expression = _as_expression(target)
    count = expression.const.notnull().sum(dim)
    average = expression.sum(dim) / count.clip(min=1)
    return average if count.all() else average.where(count > 0)


def _require_quadratic(name: str, target: Any, other: Any) -> None:
    if name in QUOTIENTS and _degree(other):
        raise ModelError(NO_DIVISION)
    if name in _POWERS:
        if _degree(other):
            raise ModelError(NO_EXPONENT)
        power = np.asarray(other)
        if power.ndim or power.dtype.kind not in "iuf" or not (power >= 1 and float(power).is_integer()):
            raise ModelError(f"the exponent must be the number 1 or 2, not {power.tolist()!r}")
        degree = _degree(target) * int(power)
    else:
        degree = _degree(target) + _degree(other) if name in PRODUCTS | DOTS else 0
    if degree > 2:
        names = ", ".join(map(repr, sorted(_names(target) | _names(other))))
        raise ModelError(
            f"a term in {names} would have degree {degree}, and a term can multiply at most two variables; a leader's "
            "convex polynomial in followers' integer variables can go into `add_convex_cost`"
        )


def _degree(value: Any) -> int:
    return 2 if isinstance(value, linopy.QuadraticExpression) else int(isinstance(value, _LINEAR))


def _names(value: Any) -> set[str]:
    return set(_as_expression(value).variable_names) if _degree(value) else set()


def _multiplied_out(first: Any, second: Any) -> Any:
    """The product of two sums: the terms of the second go along a dimension of their own, which is then summed."""
    terms = second.data[["vars", "coeffs"]].rename({TERM_DIM: _PART}).expand_dims(TERM_DIM, axis=-1)
    parts = linopy.LinearExpression(terms.assign(const=xr.zeros_like(terms.coeffs.isel({TERM_DIM: 0}))), second.model)
    whole = first.fillna(0)
    product = (whole * parts).sum(_PART) + whole * second.const.fillna(0)
    return product.where(first.const.notnull() & second.const.notnull())


def _moved(name: str, target: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
    """linopy takes a `fill_value` for the number of a variable; here it is a constant for the new entries."""
    if len(args) > 1:
        raise ModelError(f"pass the options of {name} by keyword")
    fill = kwargs.pop("fill_value", None)
    if fill is None:
        return getattr(target, name)(*args, **kwargs)
    expression = _as_expression(target)
    args = [_as_expression(arg).const if isinstance(arg, linopy.Variable | BaseExpression) else arg for arg in args]
    is_new = getattr(xr.zeros_like(expression.const), name)(*args, **kwargs).isnull()
    return getattr(expression, name)(*args, **kwargs).where(~is_new, _constant(fill, "fill_value"))


def _where(target: Any, cond: Any, other: Any = None, **kwargs: Any) -> Any:
    if not (isinstance(cond, xr.DataArray) and cond.dtype == bool):
        raise ModelError("the condition of where must be a DataArray of True and False")
    if other is None:
        return target.where(cond, **kwargs)
    return _as_expression(target).where(cond, _constant(other, "where"), **kwargs)


def _constant(value: Any, what: str) -> float | xr.DataArray:
    if not isinstance(value, Real | xr.DataArray):
        raise ModelError(
            f"{what} takes a number or a DataArray; to choose between two expressions, write "
            "`a.where(condition, 0) + b.where(~condition, 0)`"
        )
    return value if isinstance(value, xr.DataArray) else float(value)


def _as_expression(value: Any) -> Any:
    return value.to_linexpr() if isinstance(value, linopy.Variable) else value


def without_scalar_coords(operand: Any) -> Any:
    """`x.sel(t=0) + x.sel(t=1)` is sound, though the leftover labels disagree."""
    if isinstance(operand, xr.DataArray | linopy.Variable | BaseExpression):
        leftovers = [name for name, coord in operand.coords.variables.items() if coord.ndim == 0]
        if leftovers and isinstance(operand, xr.DataArray):
            return operand.drop_vars(leftovers)
        if leftovers:
            operand._data = operand.data.drop_vars(leftovers)
    return operand
