"""Moves a source's statement to the next free columns of a model, under the names that the user chose."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import sparse

from bilevel_models.algebra.columns import Columns, checked_rows, finite_or_infinite
from bilevel_models.common.errors import ModelError, unknown
from bilevel_models.core.family import Declared, Family
from bilevel_models.core.problem import Objective, Products, Rows
from bilevel_models.solvers.readers.statement import Statement, objective_of


@dataclass(frozen=True)
class Placed:
    variables: dict[str, Declared]
    constraints: dict[str, tuple[Family, Rows]]
    objective: Objective


def renamed(statement: Statement, prefix: str, dims: Mapping[str, str | Sequence[str]]) -> Statement:
    """`dims` goes by the source's own names."""
    names = [family.name for family in (*statement.variables, *statement.constraints)]
    if wrong := [name for name in dims if name not in names]:
        raise ModelError(f"`dims` has the {unknown('variable or constraint', wrong[0], names)}")

    def rename(family: Family) -> Family:
        index, given = family.index, dims.get(family.name, family.index.dims)
        new = list(given) if isinstance(given, list | tuple) else [given]
        if family.name in dims:
            if not all(isinstance(dim, str) for dim in new) or not len(set(new)) == len(new) == index.ndim:
                raise ModelError(f"`dims` must give {family.name!r} a distinct name for each of {index.dims}")
            index = xr.DataArray(
                index.values, dict(zip(new, (index[dim].values for dim in index.dims), strict=True)), new
            )
        return Family(f"{prefix}{family.name}", index)

    for kind, families in (("variables", statement.variables), ("constraints", statement.constraints)):
        if twice := [name for name, count in Counter(family.name for family in families).items() if count > 1]:
            raise ModelError(f"two {kind} of the source have the name {twice[0]!r}")
    return replace(
        statement,
        variables=list(map(rename, statement.variables)),
        constraints=list(map(rename, statement.constraints)),
    )


def placed(statement: Statement, columns: Columns) -> Placed:
    """Declares the variables in `columns`."""
    if not len(statement.lower):
        raise ModelError("the source has no variables")
    variables, column = {}, np.zeros(len(statement.lower), dtype=int)
    bounds = finite_or_infinite(statement.lower), finite_or_infinite(statement.upper)
    for family in statement.variables:
        lower, upper = map(family.spread, bounds)
        mask = None if family.present.all() else family.index >= 0
        lower, upper = (bound if mask is None else bound.where(mask, 0) for bound in (lower, upper))
        declared = columns.declare(family.name, lower, upper, None, mask, False, False)
        variables[family.name] = replace(declared, integer=statement.integer[family.positions])
        column[family.positions] = declared.family.positions

    rows, width, objective = statement.rows, columns.width, statement.objective
    entries, terms = rows.matrix.tocoo(), rows.products
    matrix = sparse.csr_array((entries.data, (entries.row, column[entries.col])), shape=(len(rows.rhs), width))
    low, high = np.sort([column[terms.price], column[terms.quantity]], axis=0)
    pairs = sparse.csr_array((terms.factor, (terms.row, low * width + high)), shape=(len(rows.rhs), width**2))
    matrix.eliminate_zeros()
    pairs.eliminate_zeros()
    constraints = {}
    for family in statement.constraints:
        at = family.positions
        constraints[family.name] = checked_rows(family, matrix[at], pairs[at], rows.sense[at], rows.rhs[at])

    linear, squares = np.zeros(width), objective.entries
    linear[column] = objective.linear
    if not all(np.isfinite(numbers).all() for numbers in (objective.constant, linear, squares.data)):
        raise ModelError("the objective has a number that is not finite")
    products = Products(np.zeros(squares.nnz, dtype=int), column[squares.row], column[squares.col], squares.data)
    return Placed(variables, constraints, objective_of(objective.sense, objective.constant, linear, products))
