"""numpy in place of linopy where nothing is masked and no labels need aligning. None leaves a case to linopy.

linopy takes milliseconds for an operation however small its arrays, which adds up in a loop over followers.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import FACTOR_DIM, TERM_DIM

_SIGNS = {"__le__": "<=", "__ge__": ">=", "__eq__": "="}
_BINARY = {"__add__", "__radd__", "__sub__", "__rsub__", "__mul__", "__rmul__", *_SIGNS}
_RESERVED = {"labels", "lower", "upper", "scaling", "coeffs", "vars", "const", "sign", "rhs"}


class _Terms(NamedTuple):
    """Each array begins with `axes`. `coeffs` ends with the term, `labels` with factor and term. Data has no terms."""

    axes: dict[Any, xr.Variable]
    const: np.ndarray
    coeffs: np.ndarray
    labels: np.ndarray

    @property
    def degree(self) -> int:
        return self.labels.shape[-2]

    def over(self, axes: dict[Any, xr.Variable]) -> _Terms:
        own = [*self.axes, *(dim for dim in axes if dim not in self.axes)]
        order, shape = [own.index(dim) for dim in axes], tuple(axis.size for axis in axes.values())

        def spread(array: np.ndarray) -> np.ndarray:
            array = np.expand_dims(array, tuple(range(len(self.axes), len(own))))
            array = array.transpose(*order, *range(len(own), array.ndim))
            return np.broadcast_to(array, shape + array.shape[len(own) :]).copy()

        return self if list(self.axes) == list(axes) else _Terms(axes, *map(spread, self[1:]))

    def times(self, factor: Any) -> _Terms:
        return self._replace(const=self.const * factor, coeffs=self.coeffs * np.asarray(factor)[..., None])


@np.errstate(over="ignore")
def operate(name: str, target: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
    """What linopy's method of that name gives."""
    if name == "__mul__" and isinstance(target, linopy.Variable) and isinstance(args[0], linopy.LinearExpression):
        target, args = args[0], [target]  # linopy multiplies these two the other way round
    if name in _SIGNS and any(isinstance(a, xr.DataArray) and a.ndim > len(target.coord_dims) for a in args):
        return None  # linopy warns of this
    if name == "sum" and len(args) + len(kwargs) <= 1 and set(kwargs) <= {"dim"}:
        terms = (terms := _read(target)) and _total(terms, *args, **kwargs)
    elif name == "__neg__":
        terms = (terms := _read(target)) and terms.times(-1)
    elif name in _BINARY and len(args) == 1 and not kwargs and (pair := _aligned(_read(target), _read(args[0]))):
        terms = _combined(name, *pair)
    else:
        return None
    return terms and _wrap(terms, target.model, _SIGNS.get(name))


def bounds(lower: Any, upper: Any, coords: Any) -> xr.Dataset | None:
    """The bounds of a new variable, over all its dimensions."""
    pair = _aligned(_read(lower), _read(upper))
    if pair and coords is not None:
        if not (isinstance(coords, list | tuple) and all(isinstance(i, pd.Index) and i.nlevels == 1 for i in coords)):
            return None
        axes: dict[Any, xr.Variable] = {index.name: xr.IndexVariable([index.name], index) for index in coords}
        if len(axes) < len(coords) or not _are_plain(axes) or not _within(pair[0].axes, axes):
            return None
        pair = pair[0].over(axes), pair[1].over(axes)
    if not pair or pair[0].degree or pair[1].degree:
        return None
    low, high = pair
    return xr.Dataset({"lower": (tuple(low.axes), low.const), "upper": (tuple(low.axes), high.const)}, low.axes)


def variable(store: linopy.Model, name: str, like: xr.DataArray, lower: Any, upper: Any) -> linopy.Variable | None:
    """Add an unmasked variable to linopy's model. The bounds have the shape of `like`."""
    if (terms := _read(like)) is None:
        return None
    span = store._xCounter, store._xCounter + like.size
    labels, store._xCounter = store._allocate_labels(*span).reshape(like.shape), span[1]
    arrays = {"lower": lower, "upper": upper, "scaling": np.ones(like.shape), "labels": labels}
    attrs = {"label_range": span, "name": name, "binary": False, "integer": False, "semi_continuous": False}
    data = xr.Dataset({key: (like.dims, array) for key, array in arrays.items()}, terms.axes, attrs)
    store.variables.add(linopy.Variable(data, store, name, skip_broadcast=True))
    return store.variables[name]


def _read(value: Any) -> _Terms | None:
    if isinstance(value, linopy.Variable | linopy.LinearExpression | linopy.QuadraticExpression):
        arrays, axes = value.data.variables, dict(value.data.coords.variables)
        if isinstance(value, linopy.Variable):
            layout, labels = [arrays["labels"].dims], arrays["labels"].values[..., None, None]
            const, coeffs = np.zeros(labels.shape[:-2]), np.ones(labels.shape[:-1])
        else:
            const, coeffs, labels = (arrays[key].values for key in ("const", "coeffs", "vars"))
            layout = [arrays[key].dims[: const.ndim] for key in ("const", "coeffs", "vars")]
            labels = labels if FACTOR_DIM in arrays["vars"].dims else labels[..., None, :]
        if not labels.size or (labels[..., 0, :] < 0).any() or any(dims != tuple(axes) for dims in layout):
            return None
        is_plain = _are_plain(axes) and all(a.dtype == float and not np.isnan(a).any() for a in (const, coeffs))
        return _Terms(axes, const, coeffs, labels) if is_plain else None
    if not isinstance(value, int | float | np.number | xr.DataArray):
        return None
    axes, const = dict(value.coords.variables) if isinstance(value, xr.DataArray) else {}, np.asarray(value)
    if const.dtype not in (float, int) or np.isnan(const).any() or tuple(axes) != getattr(value, "dims", ()):
        return None
    none = np.zeros((*const.shape, 0))
    return _Terms(axes, const.astype(float), none, none[..., None]) if _are_plain(axes) else None


def _are_plain(axes: dict[Any, Any]) -> bool:
    named = all(isinstance(dim, str) and dim not in _RESERVED and not dim.startswith("_") for dim in axes)
    return named and all(a.dims == (dim,) and a.size and a.to_index().is_unique for dim, a in axes.items())


def _within(few: dict[Any, xr.Variable], many: dict[Any, xr.Variable]) -> bool:
    return all(dim in many and a.dtype == many[dim].dtype and a.equals(many[dim]) for dim, a in few.items())


def _aligned(first: _Terms | None, second: _Terms | None) -> tuple[_Terms, _Terms] | None:
    if not (first and second and (_within(first.axes, second.axes) or _within(second.axes, first.axes))):
        return None
    # The order of the dimensions numbers the rows, so it must be linopy's: the higher degree leads.
    lead, other = (second, first) if first.degree < second.degree else (first, second)
    axes = lead.axes | other.axes | lead.axes
    return first.over(axes), second.over(axes)


def _combined(name: str, first: _Terms, second: _Terms) -> _Terms | None:
    if not all(np.isfinite(array).all() for array in (first.const, first.coeffs, second.const, second.coeffs)):
        return None
    if name in ("__mul__", "__rmul__"):
        if not second.degree:
            return first.times(second.const)
        if any(side.labels.shape[-2:] != (1, 1) or side.const.any() for side in (first, second)):
            return None
        return first._replace(coeffs=first.coeffs * second.coeffs, labels=np.append(first.labels, second.labels, -2))
    if name == "__rsub__":
        first = first.times(-1)
    elif name == "__sub__" or name in _SIGNS:
        second = second.times(-1)
    if first.degree < second.degree:
        first, second = second, first
    if not second.degree:
        return first._replace(const=first.const + second.const)
    labels = second.labels
    if second.degree < first.degree:
        labels = np.append(labels, np.full_like(labels, -1), -2)
    coeffs, labels = np.append(first.coeffs, second.coeffs, -1), np.append(first.labels, labels, -1)
    return _Terms(first.axes, first.const + second.const, coeffs, labels)


def _total(terms: _Terms, dim: Any = None) -> _Terms | None:
    if not (dim is None or (isinstance(dim, str) and dim in terms.axes)):
        return None
    kept = {name: axis for name, axis in terms.axes.items() if dim not in (None, name)}
    at = tuple(k for k, name in enumerate(terms.axes) if name not in kept)
    const, last = terms.const.sum(at), range(-len(at), 0)
    if dim is None and terms.degree == 1:
        return _Terms(kept, const, terms.coeffs.ravel(), terms.labels.reshape(1, -1))
    coeffs, labels = np.moveaxis(terms.coeffs, at, last), np.moveaxis(terms.labels, at, last)
    return _Terms(kept, const, coeffs.reshape(*const.shape, -1), labels.reshape(*const.shape, terms.degree, -1))


def _wrap(terms: _Terms, store: linopy.Model, sign: str | None) -> Any:
    dims, shape, is_linear = tuple(terms.axes), terms.const.shape, terms.degree == 1
    factor, labels = ((), terms.labels[..., 0, :]) if is_linear else ((FACTOR_DIM,), terms.labels)
    arrays = {"coeffs": ((*dims, TERM_DIM), terms.coeffs), "vars": ((*dims, *factor, TERM_DIM), labels)}
    if sign:
        sides = {"sign": (dims, np.full(shape, sign)), "rhs": (dims, -terms.const), "scaling": (dims, np.ones(shape))}
        return linopy.Constraint(xr.Dataset(arrays | sides, terms.axes), store, skip_broadcast=True)
    # The constructors of expressions would align everything again.
    result: Any = object.__new__(linopy.LinearExpression if is_linear else linopy.QuadraticExpression)
    result._data, result._model = xr.Dataset({"const": (dims, terms.const)} | arrays, terms.axes, {"name": None}), store
    if is_linear:
        result._csr = None
    return result
