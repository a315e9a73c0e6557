"""Reads a `linopy.Model`."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import SOS_TYPE_ATTR
from scipy import sparse

from bilevel_models.algebra.columns import terms_of
from bilevel_models.algebra.signatures import senses
from bilevel_models.common.arrays import Ints
from bilevel_models.common.errors import ModelError
from bilevel_models.core.family import Family, aligned
from bilevel_models.core.problem import Products, Rows
from bilevel_models.solvers.readers.statement import Statement, objective_of, refusal


def read(model: linopy.Model) -> Statement:
    variables, labels, domains, width = [], [np.zeros(0, dtype=int)], [np.zeros((3, 0))], 0
    for name, variable in model.variables.items():
        like, attributes = variable.labels, variable.attrs
        if SOS_TYPE_ATTR in attributes:
            raise refusal(f"the SOS constraint on {name!r}")
        if attributes.get("semi_continuous"):
            raise refusal(f"the semi-continuous variable {name!r}")
        present = np.asarray(like.values != -1)
        low, high = (aligned(bound, like, "a bound")[present] for bound in (variable.lower, variable.upper))
        if attributes["binary"]:
            low, high = np.maximum(low, 0), np.minimum(high, 1)
        variables.append(_family(name, like, present, width))
        labels.append(like.values[present])
        domains.append(np.array([low, high, np.full(len(low), attributes["binary"] or attributes["integer"])]))
        width += len(low)
    columns = pd.Index(np.concatenate(labels))

    constraints, parts, height = [], [], 0
    for name, constraint in model.constraints.items():
        if constraint.is_indicator:
            raise refusal(f"the indicator constraint {name!r}")
        data = constraint.data
        like = data.labels
        # linopy counts a row whose variables are all masked as masked itself.
        present = np.asarray(like.values != -1) & (terms_of(data, like.dims)[0] != -1).any(axis=(0, -1))
        matrix = _matrices(data, like.dims, present, columns, f"constraint {name!r}")[0]
        sign, rhs = (aligned(data[key], like, key)[present] for key in ("sign", "rhs"))
        constraints.append(_family(name, like, present, height))
        parts.append(Rows(matrix, senses(sign), rhs.astype(float)))
        height += len(rhs)

    data = model.objective.expression.data
    linear, products = _matrices(data, (), np.array(True), columns, "the objective")
    objective = objective_of(model.objective.sense, data.const.fillna(0).item(), linear.toarray()[0], products)
    lower, upper, integer = np.hstack(domains)
    return Statement(lower, upper, integer.astype(bool), Rows.stack(parts, width), objective, variables, constraints)


def _family(name: str, like: xr.DataArray, present: np.ndarray, first: int) -> Family:
    """The levels of a MultiIndex become dimensions, since the strict arithmetic takes none."""
    if not (stacked := [dim for dim in like.dims if isinstance(like.indexes.get(dim), pd.MultiIndex)]):
        return Family.number(name, like, present, first)
    index = like.copy(data=np.where(present, first + np.cumsum(present).reshape(like.shape) - 1, -1))
    dims = [level for dim in like.dims for level in (like.indexes[dim].names if dim in stacked else [dim])]
    index = index.unstack(stacked, fill_value=-1).transpose(*dims)
    return Family(name, xr.DataArray(index.values, {dim: index.get_index(dim) for dim in dims}, dims))


def _matrices(
    data: xr.Dataset, dims: Any, present: np.ndarray, columns: pd.Index, what: str
) -> tuple[sparse.csr_array, Products]:
    def column_of(labels: Ints) -> Ints:
        if ((found := columns.get_indexer(labels)) < 0).any():
            raise ModelError(f"{what} holds a variable that is not in the model")
        return found

    factors, coefficients, used = terms_of(data, dims)
    factors, coefficients, used = factors[:, present], coefficients[present], used[present]
    row, values, last = np.nonzero(used)[0], coefficients[used].astype(float), column_of(factors[-1][used])
    is_product = (factors[0][used] != -1) & (len(factors) == 2)
    linear = sparse.csr_array((values[~is_product], (row[~is_product], last[~is_product])), (len(used), len(columns)))
    first = column_of(factors[0][used][is_product])
    return linear, Products(row[is_product], first, last[is_product], values[is_product])
