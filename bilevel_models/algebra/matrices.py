"""`A @ y` and `y @ A` for matrices without labels. Like the matrix, the product's rows then match by position."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import TERM_DIM
from linopy.expressions import BaseExpression
from scipy import sparse

from bilevel_models.common.errors import ModelError

ROW_DIM = "matrix_row"


def is_matrix(value: Any) -> bool:
    return (sparse.issparse(value) or isinstance(value, np.ndarray | list | tuple)) and np.ndim(value) == 2


def product(matrix: Any, expression: Any, on_left: bool) -> Any:
    """Masked entries of the expression count as 0, as in a sum."""
    if len(dims := expression.coord_dims) != 1:
        raise ModelError(
            f"a matrix without labels multiplies an expression of one dimension, not one of {tuple(dims)}; "
            "make the matrix a DataArray and write `(matrix * expression).sum(dim)`"
        )
    rows = sparse.csr_array(matrix if sparse.issparse(matrix) else np.asarray(matrix), dtype=float)
    shape, rows, data = rows.shape, rows if on_left else rows.T.tocsr(), expression.data
    if rows.shape[1] != data.const.size:
        raise ModelError(f"a matrix of shape {shape} does not fit the {data.const.size} entries along {dims[0]!r}")
    if not np.isfinite(rows.data).all():
        raise ModelError("the matrix holds a number that is not finite")
    counts = np.diff(rows.indptr)
    is_term = np.arange(counts.max(initial=1)) < counts[:, None]
    entry, weight = np.zeros(is_term.shape, dtype=int), np.full(is_term.shape, np.nan)
    entry[is_term], weight[is_term] = rows.indices, rows.data

    def gathered(name: str) -> np.ndarray:
        return data[name].transpose(..., dims[0], TERM_DIM).values[..., entry, :]

    coefficients = gathered("coeffs") * weight[..., None]
    labels = np.where(is_term[..., None], gathered("vars"), -1)
    factor = [dim for dim in data.vars.dims if dim not in (dims[0], TERM_DIM)]
    arrays = {
        "coeffs": ((ROW_DIM, TERM_DIM), coefficients.reshape(len(counts), -1)),
        "vars": ((*factor, ROW_DIM, TERM_DIM), labels.reshape(*labels.shape[:-2], -1)),
        "const": (ROW_DIM, rows @ data.const.fillna(0).values),
    }
    kind = linopy.QuadraticExpression if factor else linopy.LinearExpression
    return kind(xr.Dataset(arrays, {ROW_DIM: np.arange(len(counts))}), expression.model)


def paired(first: Any, second: Any) -> tuple[Any, Any]:
    """Two operands, with a product's rows laid along the other's dimension. Otherwise they would be broadcast."""
    if ROW_DIM in getattr(first, "dims", ()):
        return _along(first, second), second
    return first, _along(second, first) if ROW_DIM in getattr(second, "dims", ()) else second


def _along(rows: Any, other: Any) -> Any:
    other = xr.DataArray(other) if isinstance(other, pd.Series | pd.DataFrame) else other
    if not isinstance(other, xr.DataArray | linopy.Variable | BaseExpression) or ROW_DIM in other.dims:
        return rows
    like: Any = other.const if isinstance(other, BaseExpression) else getattr(other, "labels", other)
    if not (free := [dim for dim in like.dims if dim not in rows.dims]):
        return rows
    fitting = [dim for dim in free if like.sizes[dim] == rows.sizes[ROW_DIM]]
    if len(fitting) != 1:
        raise ModelError(
            f"the {rows.sizes[ROW_DIM]} rows of a matrix product match by position, and {len(fitting)} of the "
            f"dimensions {dict(like.sizes)} have that length; name theirs with `.rename({ROW_DIM}=...)`"
        )
    return rows.rename({ROW_DIM: fitting[0]}).assign_coords({fitting[0]: like.get_index(fitting[0])})
