"""What every reader returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_models.common.arrays import Bools, Floats
from bilevel_models.common.errors import ModelError
from bilevel_models.core.family import Family
from bilevel_models.core.problem import Objective, Products, Rows

# A row, a column and a factor; and the same with two columns.
Term = tuple[int, int, float]
Product = tuple[int, int, int, float]


@dataclass(frozen=True)
class Statement:
    """A model of one level. Each column and each row is in one family, at any position."""

    lower: Floats
    upper: Floats
    integer: Bools
    rows: Rows
    objective: Objective
    variables: list[Family]
    constraints: list[Family]


def refusal(what: str) -> ModelError:
    return ModelError(f"{what} cannot be carried over; a follower takes linear, quadratic and second-order cone terms")


def rows_of(
    terms: Sequence[Term], products: Sequence[Product], sense: Sequence[int], rhs: Sequence[float], width: int
) -> Rows:
    """Terms that repeat are added up."""
    row, column, factor = np.array(terms, dtype=float).reshape(-1, 3).T
    matrix = sparse.csr_array((factor, (row.astype(int), column.astype(int))), shape=(len(rhs), width))
    table = np.array(products, dtype=float).reshape(-1, 4).T
    row, first, second = table[:3].astype(int)
    return Rows(matrix, np.array(sense, dtype=int), np.array(rhs, dtype=float), Products(row, first, second, table[3]))


def objective_of(sense: str, constant: float, linear: Floats, terms: Products) -> Objective:
    pairs = np.sort([terms.price, terms.quantity], axis=0)
    products = sparse.csr_array((terms.factor, tuple(pairs)), shape=(len(linear), len(linear)))
    products.eliminate_zeros()
    return Objective(sense, float(constant), linear, products)
