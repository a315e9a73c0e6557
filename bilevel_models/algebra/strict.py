"""linopy's variables and expressions with their silent failures turned into errors.

linopy picks its arithmetic from a global option, and the default one misreads masks, NaN and unequal labels.
The subclasses here switch to the sound one (`v1`) for the length of each call and hand back subclasses again.
They therefore work anywhere, in any notebook cell, and leave all other linopy code as it was.
"""

from __future__ import annotations

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, NoReturn

import linopy
import numpy as np
import xarray as xr
from linopy.constraints import Constraint, ConstraintBase
from linopy.expressions import BaseExpression, LinearExpressionGroupby, LinearExpressionRolling

from bilevel_models.algebra.arguments import (
    COMPARISONS,
    DOTS,
    NO_DIVISION,
    NO_EXPONENT,
    NO_TRUTH_VALUE,
    PRODUCTS,
    QUOTIENTS,
    SUMS,
    call,
    mean,
)
from bilevel_models.algebra.printing import expression_text, print_expression
from bilevel_models.common.errors import ModelError

# After these, an absent entry can no longer be told from an empty one.
_FOLDS = {"sum", "mean", "cumsum", "groupby", "rolling", "fillna", *DOTS}
_SELECTIONS = {"sel", "isel", "drop_sel", "drop_isel", "__getitem__", "rename", "assign_coords"}
_VIEWS = {"__repr__", "print", "to_polars"}
# Only these are known to be sound; several of linopy's other methods give wrong coefficients.
_EXPRESSION_METHODS = {
    *(SUMS | PRODUCTS | QUOTIENTS | COMPARISONS | _FOLDS | _SELECTIONS | _VIEWS),
    *("__neg__", "__pow__", "pow", "where", "shift", "roll", "diff", "reindex", "reindex_like", "broadcast_like"),
    *("expand_dims", "swap_dims", "drop_vars", "isnull", "equals", "to_linexpr"),
}
_MUTATORS = {"update", "fix", "unfix", "relax", "unrelax", "soften"}
_ALGEBRA = (linopy.Variable, BaseExpression, ConstraintBase)

_lock = threading.RLock()


@contextmanager
def sound_arithmetic() -> Iterator[None]:
    with _lock, linopy.options:
        linopy.options["semantics"] = "v1"
        yield


def adopt(value: Any, lost_terms: bool = False) -> Any:
    """The strict twin of a linopy object made under `sound_arithmetic`; anything else is returned as it is."""
    twin = _recast(value, strict=True)
    if twin is not value:
        vars(twin).update(_sound=True, _lost_terms=lost_terms, _expression=[])
    return twin


class Variable(linopy.Variable):
    """What linopy works on in place of a strict variable. Most operators begin with `to_linexpr()`, which is slow."""

    def to_linexpr(self, coefficient: Any = 1, **options: Any) -> Any:
        if not (isinstance(coefficient, int) and coefficient == 1):
            return super().to_linexpr(coefficient, **options)
        known = vars(self).setdefault("_expression", [])
        if not known or known[0] is not self.data:
            known[:] = self.data, super().to_linexpr(**options)
        return _recast(known[1], strict=False)


def _recast(value: Any, strict: bool) -> Any:
    """The same data as an object of the strict class, or of linopy's own, which its methods test for by identity."""
    base = next((base for base in _TWINS if isinstance(value, base)), None)
    if base is None:
        return value
    copy: Any = object.__new__(_TWINS[base] if strict else Variable if base is linopy.Variable else base)
    getattr(copy, "__dict__", {}).update(getattr(value, "__dict__", {}))
    for kind in base.__mro__:
        for slot in vars(kind).get("__slots__", ()):
            setattr(copy, slot, getattr(value, slot))
    return copy


def require_own(value: Any, store: linopy.Model) -> None:
    """Refuse a linopy object of another model, or one that was made behind the strict arithmetic's back."""
    if value.model is not store:
        raise ModelError("variables of different models cannot be combined")
    if not getattr(value, "__dict__", {}).get("_sound"):
        raise ModelError(
            "this expression was made by a linopy function such as linopy.merge, which may misread masks and labels; "
            "build it with the operators and methods of the model's variables"
        )


def require_all_terms(value: Any) -> None:
    if _has_lost_terms(value):
        raise ModelError(
            "a masked or shifted-out term was added to others, which vanish with it wherever it is absent; write "
            "`x.fillna(0) + y` to keep them, or `(x + y).where(mask)` to drop them on purpose"
        )


def _has_lost_terms(value: Any) -> bool:
    return isinstance(value, _ALGEBRA) and getattr(value, "__dict__", {}).get("_lost_terms", False)


def _absent(value: Any) -> xr.DataArray:
    return value.labels == -1 if isinstance(value, linopy.Variable) else value.const.isnull()


def _contributes(operand: Any) -> Any:
    """Where an operand of a sum holds a variable or data. A plain number, as in `1 - x`, just follows the mask."""
    if isinstance(operand, linopy.Variable):
        return operand.labels != -1
    if isinstance(operand, BaseExpression):
        terms = (operand.vars != -1) & (operand.coeffs != 0)
        return terms.any(set(terms.dims) - set(operand.const.dims)) | (operand.const.fillna(0) != 0)
    if np.ndim(operand) == 0:
        return False
    return operand != 0 if isinstance(operand, xr.DataArray) else bool(np.any(np.asarray(operand) != 0))


def _loses_terms(method: str, operands: list[Any], result: Any) -> bool:
    """Whether `result` is absent somewhere only because one masked operand of a sum took the others with it."""
    inherited = [operand for operand in operands if _has_lost_terms(operand)]
    if not isinstance(result, BaseExpression) or not (inherited or method in SUMS):
        return False
    if not np.isnan(result.const.values).any():
        return False
    absent = _absent(result)
    if method in SUMS:
        return bool(inherited) or any((absent & _contributes(operand)).any() for operand in operands[:2])
    if method == "where" and isinstance(operands[1], xr.DataArray):
        return bool((absent & operands[1].astype(bool)).any())
    if method in PRODUCTS:
        intact = [o for o in operands if isinstance(o, _ALGEBRA) and not _has_lost_terms(o)]
        return not intact or bool((absent & ~_absent(intact[0])).any())
    return True


def _guarded(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        operands = [self, *args, *kwargs.values()]
        store = self.model
        for operand in (self, *(o for o in operands[1:] if isinstance(o, _ALGEBRA))):
            require_own(operand, store)
            if name in _FOLDS:
                require_all_terms(operand)
        target, *others = (_recast(operand, strict=False) for operand in (self, *args))
        with sound_arithmetic():
            try:
                result = call(name, method, target, others, {k: _recast(v, strict=False) for k, v in kwargs.items()})
            except (ValueError, NotImplementedError) as error:
                raise ModelError(str(error)) from error
            return adopt(result, _loses_terms(name, operands, result))

    return guarded


def _refusal(message: str) -> Callable[..., NoReturn]:
    def refuse(*args: Any, **kwargs: Any) -> NoReturn:
        raise ModelError(message)

    return refuse


def _twin(base: type, allowed: set[str], **extra: Any) -> type:
    frozen = _refusal("variables and expressions cannot be changed in place; add a constraint instead")
    members: dict[str, Any] = {"__hash__": base.__hash__, "__module__": __name__}
    for name in dir(base):
        member = inspect.getattr_static(base, name)
        if name in _MUTATORS:
            members[name] = frozen
        elif name in ("solution", "dual"):
            members[name] = property(_refusal("values are in the result of solve(): result.solution and result.duals"))
        elif isinstance(member, property) and member.fset:
            members[name] = property(member.fget, frozen)
        elif inspect.isfunction(member) and name in allowed:
            members[name] = _guarded(name, member)
        elif inspect.isfunction(member) and not name.startswith("_"):
            members[name] = _refusal(f"linopy's {name}() is not available on a bilevel model's {base.__name__}")
    return type(base)(base.__name__, (base,), members | extra)


_no_at = property(_refusal("use .sel(...) or .loc[...] in place of .at[...]"))
_OPERATORS = {
    "mean": _guarded("mean", mean),
    "__rmatmul__": _guarded("__rmatmul__", lambda target, other: target @ other),
    "__rtruediv__": _refusal(NO_DIVISION),
    "__rpow__": _refusal(NO_EXPONENT),
    **dict.fromkeys(("__lt__", "__gt__"), _refusal("a constraint cannot be strict; write <= or >=")),
    "prod": _refusal("a term can multiply at most two variables, so there is no prod(); write the product with `*`"),
}
_PRINTERS = {"__repr__": expression_text, "print": print_expression}
_TWINS: dict[type, type] = {
    linopy.Variable: _twin(linopy.Variable, _EXPRESSION_METHODS, at=_no_at, **_OPERATORS),
    linopy.LinearExpression: _twin(linopy.LinearExpression, _EXPRESSION_METHODS, **_OPERATORS, **_PRINTERS),
    linopy.QuadraticExpression: _twin(linopy.QuadraticExpression, _EXPRESSION_METHODS, **_OPERATORS, **_PRINTERS),
    LinearExpressionGroupby: _twin(LinearExpressionGroupby, {"sum"}),
    LinearExpressionRolling: _twin(LinearExpressionRolling, {"sum"}),
    Constraint: _twin(Constraint, _SELECTIONS | _VIEWS, __bool__=_refusal(NO_TRUTH_VALUE)),
}
