"""Turns linopy's variables, constraints and objectives into numbered columns and sparse rows."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import count
from typing import Any

import linopy
import numpy as np
import xarray as xr
from linopy.constants import FACTOR_DIM, TERM_DIM
from linopy.constraints import Constraint
from scipy import sparse

from bilevel_models.algebra import plain
from bilevel_models.algebra.arguments import ProductConstraint, require_named_axes, without_scalar_coords
from bilevel_models.algebra.signatures import senses
from bilevel_models.algebra.strict import adopt, require_all_terms, require_own, sound_arithmetic
from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.common.errors import ModelError
from bilevel_models.core.convex_costs import ConvexCosts
from bilevel_models.core.family import Declared, Family, aligned, entry_labels
from bilevel_models.core.problem import Objective, Products, Rows


class Columns:
    """Knows the column behind each linopy variable. linopy's own model serves only to hand out labels."""

    def __init__(self, store: linopy.Model | None = None) -> None:
        self.store = linopy.Model() if store is None else store
        self.width = 0
        # The declared arrays, by name.
        self.variables: dict[str, linopy.Variable] = {}
        self._column_of_label: Ints = np.zeros(0, dtype=np.int64)

    def extended(self, width: int) -> Columns:
        """A copy with room for `width` columns; what is added to it stays unknown to the original."""
        copy = Columns(self.store)
        copy.width, copy._column_of_label = width, self._column_of_label
        return copy

    def first(self, width: int) -> Columns:
        """A copy that knows only the first `width` columns, as this did before it gained the others."""
        copy = self.extended(width)
        copy._column_of_label = np.where(self._column_of_label < width, self._column_of_label, -1)
        return copy

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """An error in the block takes back the variables that it declared."""
        width, labels, known = self.width, self._column_of_label, len(self.store.variables.data)
        try:
            yield
        except BaseException:
            self.width, self._column_of_label = width, labels
            for name in list(self.store.variables.data)[known:]:
                self.store.variables.remove(name)
                self.variables.pop(name, None)
            raise

    def declare(
        self, name: str, lower: Any, upper: Any, coords: Any, mask: Any, binary: bool, integer: bool, dims: Any = None
    ) -> Declared:
        if binary and integer:
            raise ModelError(f"variable {name!r} cannot be both binary and integer")
        like = self._shape(name, lower, upper, coords, mask, dims)
        family = Family.number(name, like.lower, _mask(mask, like.lower, name), self.width)
        low = finite_or_infinite(family.gather(like.lower, "the lower bound"))
        high = finite_or_infinite(family.gather(like.upper, "the upper bound"))
        if binary:
            low, high = np.maximum(low, 0), np.minimum(high, 1)
        if len(empty := np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))):
            entry = empty[0]
            raise ModelError(f"no value of {family.labels()[entry]} lies between {low[entry]:g} and {high[entry]:g}")
        self.append(family, like.lower, like.upper)
        return Declared(family, low, high, binary or integer)

    def append(self, family: Family, lower: Any, upper: Any) -> None:
        """Add a variable for a family that holds the next columns."""
        self.variables[family.name] = self.expose(family, lower, upper)
        self.width += len(family.positions)

    def expose(self, family: Family, lower: Any = -np.inf, upper: Any = np.inf) -> linopy.Variable:
        """A linopy variable that stands for the columns of `family`."""
        names = (family.name if n == 1 else f"{family.name}#{n}" for n in count(1))
        name, index = next(name for name in names if name not in self.store.variables.data), family.index
        low, high = (aligned(bound, index, "bound").astype(float) for bound in (lower, upper))
        mask = None if family.present.all() else index >= 0
        variable = plain.variable(self.store, name, index, low, high) if mask is None else None
        if variable is None:
            with sound_arithmetic():
                variable = self.store.add_variables(index.copy(data=low), index.copy(data=high), name=name, mask=mask)
        labels = variable.labels.transpose(*family.index.dims).values[family.present]
        column_of_label = np.full(max(labels.max(initial=-1) + 1, len(self._column_of_label)), -1, dtype=np.int64)
        column_of_label[: len(self._column_of_label)] = self._column_of_label
        column_of_label[labels] = family.positions
        self._column_of_label = column_of_label
        return adopt(variable)

    def combine(
        self, family: Family, matrix: sparse.csr_array, constant: Floats, products: Products | None = None
    ) -> Any:
        """The rows of `matrix @ z + constant + products` at the positions of `family`, as a labelled expression."""
        known = np.flatnonzero(self._column_of_label >= 0)
        label_of_column = np.full(self.width + 1, -1)
        label_of_column[self._column_of_label[known]] = known
        rows = matrix[family.positions].tocoo()
        row, values, factors = rows.row, rows.data, rows.col[None]
        if products:
            place = np.full(matrix.shape[0], -1)
            place[family.positions] = np.arange(rows.shape[0])
            products = products[place[products.row] >= 0]
            row, values = np.append(row, place[products.row]), np.append(values, products.factor)
            factors = np.hstack([[rows.col, np.full(rows.nnz, -1)], [products.price, products.quantity]])
            order = np.argsort(row, kind="stable")
            row, values, factors = row[order], values[order], factors[:, order]
        term = np.arange(len(row)) - np.searchsorted(row, row)
        shape = (*family.index.shape, term.max(initial=0) + 1)
        labels, coefficients = np.full((len(factors), *shape), -1), np.full(shape, np.nan)
        entry = np.flatnonzero(family.present)[row]
        labels.reshape(len(factors), -1, shape[-1])[:, entry, term] = label_of_column[factors]
        coefficients.reshape(-1, shape[-1])[entry, term] = values
        dims, is_linear = (*family.index.dims, TERM_DIM), len(factors) == 1
        variables = (dims, labels[0]) if is_linear else ((FACTOR_DIM, *dims), labels)
        data = xr.Dataset({"vars": variables, "coeffs": (dims, coefficients), "const": family.spread(constant)})
        with sound_arithmetic():
            return adopt((linopy.LinearExpression if is_linear else linopy.QuadraticExpression)(data, self.store))

    def expression(self, objective: Objective) -> Any:
        """The way back from `objective`."""
        terms, linear = objective.entries, sparse.csr_array(objective.linear[None])
        products = Products(np.zeros(terms.nnz, dtype=int), terms.row, terms.col, terms.data)
        return self.combine(Family("objective", xr.DataArray(0)), linear, np.array([objective.constant]), products)

    def rows(self, name: str, constraint: Any, mask: Any) -> tuple[Family, Rows]:
        """The rows of a constraint, numbered from 0. In a product, the lower column stands as the price."""
        if isinstance(constraint, ProductConstraint):
            data = constraint.difference.data
            if constraint.difference.model is not self.store:
                raise ModelError("variables of different models cannot be combined")
            return self._rows(name, data, -data.const, np.full(data.const.shape, constraint.sense), mask)
        if not isinstance(constraint, Constraint):
            raise ModelError(
                f"constraint {name!r} must be one comparison, such as `x <= 1`, not a {type(constraint).__name__}"
            )
        require_own(constraint, self.store)
        sense = senses(aligned(constraint.sign, constraint.rhs, "sign"))
        return self._rows(name, constraint.data, constraint.rhs, sense, mask)

    def _rows(self, name: str, data: xr.Dataset, like: xr.DataArray, sense: Ints, mask: Any) -> tuple[Family, Rows]:
        rhs = finite_or_infinite(like.values)
        factors, coefficients, used = terms_of(data, like.dims)
        is_broken = (used & ~np.isfinite(coefficients)).any(-1)
        present = _limiting(name, like, _mask(mask, like, name), sense, rhs, is_broken, used.any(-1))
        family = Family.number(name, like, present, 0)
        matrix, products = self._matrices(family, factors, coefficients, used, f"constraint {name!r}")
        return family, Rows(matrix, sense[present], rhs[present], products)

    def curves(self, name: str, expression: Any, coefficients: Any) -> ConvexCosts:
        """A polynomial for each entry of a linear expression."""
        what = f"the cost {name!r}"
        if not isinstance(expression, linopy.Variable | linopy.LinearExpression):
            raise ModelError(f"the argument of {what} must be a linear expression of the model's variables")
        if not isinstance(coefficients, list | tuple) or not coefficients:
            raise ModelError(
                f"the coefficients of {what} must be a list by rising power, such as [0, 0, 1] for a square"
            )
        require_own(expression, self.store)
        require_all_terms(expression)
        data = (1 * expression).data
        family = Family.number(name, data.const, np.asarray(data.const.notnull().values), 0)
        matrix, base = (
            self._matrices(family, *terms_of(data, data.const.dims), what)[0],
            data.const.values[family.present],
        )
        powers = np.array([family.gather(coefficient, "a coefficient") for coefficient in coefficients])
        if not all(np.isfinite(numbers).all() for numbers in (matrix.data, base, powers)):
            raise ModelError(f"{what} has an infinite part")
        return ConvexCosts(matrix, base, powers, tuple(family.labels()))

    def objective(self, sense: str, expression: Any, what: str) -> Objective:
        """A scalar expression or a plain number, as matrices over the columns declared so far."""
        square = (self.width, self.width)
        if isinstance(expression, int | float | np.number) and np.isfinite(expression):
            return Objective(sense, float(expression), np.zeros(self.width), sparse.csr_array(square))
        if not isinstance(expression, linopy.Variable | linopy.LinearExpression | linopy.QuadraticExpression):
            raise ModelError(f"{what} must be an expression of the model's variables, not {expression!r}")
        require_own(expression, self.store)
        require_all_terms(expression)
        data = (1 * expression if isinstance(expression, linopy.Variable) else expression).data
        if data.const.ndim:
            raise ModelError(f"{what} still has the dimensions {data.const.dims}; sum over them")
        factors, coefficients, used = terms_of(data, ())
        if not (np.isfinite(coefficients[used]).all() and np.isfinite(data.const)):
            raise ModelError(f"{what} has a masked or infinite part")
        linear, terms = self._matrices(Family(what, xr.DataArray(0)), factors, coefficients, used, what)
        products = sparse.csr_array((terms.factor, (terms.price, terms.quantity)), shape=square)
        return Objective(sense, float(data.const), linear.toarray()[0], products)

    def _matrices(
        self, family: Family, factors: Ints, coefficients: Floats, used: Bools, what: str
    ) -> tuple[sparse.csr_array, Products]:
        """The linear terms and the products of the family's entries."""
        used = used & family.present[..., None]
        row, values = np.broadcast_to(family.index.values[..., None], used.shape)[used], coefficients[used]
        height, first = np.count_nonzero(family.present), self._columns(factors[-1][used], what)
        product = (factors[0][used] != -1) & (len(factors) == 2)
        low, high = np.sort([first[product], self._columns(factors[0][used][product], what)], axis=0)
        pairs = _summed(values[product], row[product], low * self.width + high, (height, self.width**2))
        linear = _summed(values[~product], row[~product], first[~product], (height, self.width))
        return linear, _unpaired(pairs, self.width)

    def _columns(self, labels: Ints, what: str) -> Ints:
        if (labels >= len(self._column_of_label)).any() or (self._column_of_label[labels] < 0).any():
            raise ModelError(f"{what} holds a variable of another reformulation, or one added to the model after it")
        return self._column_of_label[labels]

    @cached_property
    def _scratch(self) -> linopy.Model:
        return linopy.Model()

    def _shape(self, name: str, lower: Any, upper: Any, coords: Any, mask: Any, dims: Any) -> xr.Dataset:
        """Let linopy work out the labels and broadcast the bounds, in a scratch model that an error can spoil."""
        for bound in (lower, upper):
            require_named_axes(bound)
            if bound is None or isinstance(bound, linopy.Variable | linopy.LinearExpression):
                raise ModelError(
                    f"the bounds of {name!r} must be data: use inf for none, and a constraint to bound by a variable"
                )
        if coords is None and isinstance(mask, xr.DataArray) and np.ndim(lower) == np.ndim(upper) == 0:
            coords = {dim: mask.get_index(dim) for dim in mask.dims}
        if isinstance(coords, list | tuple):
            coords = [axis.to_index() if isinstance(axis, xr.DataArray) else axis for axis in coords]
        like = plain.bounds(without_scalar_coords(lower), without_scalar_coords(upper), coords)
        if like is not None and dims is None:
            return like
        named = {} if dims is None else {"dims": dims}
        try:
            with sound_arithmetic():
                like = self._scratch.add_variables(lower, upper, coords, name=name, **named).data
                self._scratch.variables.remove(name)
        except (ValueError, TypeError) as error:
            raise ModelError(f"variable {name!r}: {error}") from error
        for dim, index in like.indexes.items():
            if not index.is_unique:
                raise ModelError(
                    f"variable {name!r} has the label {index[index.duplicated()][0]!r} twice along {dim!r}"
                )
        return like


def checked_rows(
    family: Family, matrix: sparse.csr_array, pairs: sparse.csr_array, sense: Ints, rhs: Floats
) -> tuple[Family, Rows]:
    """As `Columns.rows`, for a row of each matrix to each entry. `pairs` has a column for each pair of columns."""

    def laid_out(values: np.ndarray) -> np.ndarray:
        array = np.zeros(family.index.shape, dtype=values.dtype)
        array[family.present] = values
        return array

    rhs, width = finite_or_infinite(rhs), matrix.shape[1]
    row = np.concatenate([np.repeat(np.arange(len(rhs)), np.diff(part.indptr)) for part in (matrix, pairs)])
    is_broken = np.isnan(rhs)
    is_broken[row[~np.isfinite(np.append(matrix.data, pairs.data))]] = True
    facts = sense, np.where(is_broken, 0, rhs), is_broken, np.bincount(row, minlength=len(rhs)) > 0
    present = _limiting(family.name, family.index, family.present, *map(laid_out, facts))
    kept = present[family.present]
    if not kept.all():
        matrix, pairs = matrix[kept], pairs[kept]
    rows = Rows(matrix, sense[kept], rhs[kept], _unpaired(pairs, width))
    return Family.number(family.name, family.index, present, 0), rows


def _limiting(
    name: str, like: xr.DataArray, present: Bools, sense: Ints, rhs: Floats, is_broken: Any, has_terms: Any
) -> Bools:
    """The present rows whose constant is a limit. A row that means nothing, or cannot hold, is refused."""

    def refuse(where: Any, cause: str) -> None:
        if labels := entry_labels(name, like, np.asarray(present & where)):
            raise ModelError(f"constraint {labels[0]} {cause}")

    refuse(
        np.isnan(rhs),
        "would vanish, because one of its terms is masked or shifted out; "
        "write `.fillna(0)` on that term to keep the row, or pass `mask=` to drop it on purpose",
    )
    present = present & ~(np.isinf(rhs) & (np.sign(rhs) == -sense))
    refuse(np.isinf(rhs), "can never hold: its constant is infinite")
    refuse(is_broken, "has a coefficient that is not finite")
    refuse(~has_terms & (rhs != 0) & (np.sign(rhs) != -sense), "can never hold: all its variables are masked")
    return np.asarray(present)


def _unpaired(pairs: sparse.csr_array, width: int) -> Products:
    terms = pairs.tocoo()
    return Products(terms.row, terms.col // width, terms.col % width, terms.data)


def terms_of(data: xr.Dataset, dims: tuple[Any, ...]) -> tuple[Ints, Floats, Bools]:
    """The labels of each term's one or two factors, its coefficient, and whether it is there at all."""
    labels = data.variables["vars"]
    labels = labels if FACTOR_DIM in labels.dims else labels.set_dims((FACTOR_DIM, *labels.dims))
    factors = np.sort(labels.transpose(FACTOR_DIM, *dims, TERM_DIM).values, axis=0)
    coefficients = data.variables["coeffs"].transpose(*dims, TERM_DIM).values
    # A product with a masked factor keeps its other factor, and is marked by a NaN coefficient.
    return factors, coefficients, (factors[-1] != -1) & ~(np.isnan(coefficients) & (factors[0] == -1))


def _mask(mask: Any, like: xr.DataArray, name: str) -> Bools:
    values = aligned(True if mask is None else mask, like, f"the mask of {name!r}")
    if not np.isin(values, (0, 1)).all():
        raise ModelError(f"the mask of {name!r} must hold only True and False")
    return values.astype(bool)


def finite_or_infinite(values: Floats) -> Floats:
    return np.where(np.abs(values) >= tolerances.INFINITY, np.copysign(np.inf, values), values)


def _summed(values: Floats, rows: Ints, columns: Ints, shape: tuple[Any, int]) -> sparse.csr_array:
    """Add up repeated entries. What is left of terms that cancel is rounding noise, and counts as zero."""
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape, dtype=float)
    size = sparse.csr_array((np.abs(values), (rows, columns)), shape=shape, dtype=float)
    matrix.data[np.abs(matrix.data) <= 4 * np.finfo(float).eps * size.data] = 0
    matrix.eliminate_zeros()
    return matrix
