"""A constraint of a model, to look at."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.algebra.columns import Columns
from bilevel_models.algebra.printing import expression_text
from bilevel_models.core.family import Family
from bilevel_models.core.problem import Rows


class StatedConstraint:
    """Has the variables on the left and the constant on the right, under the names that linopy gives them."""

    def __init__(self, columns: Columns, family: Family, rows: Rows) -> None:
        self.name = family.name
        self._columns, self._family, self._rows = columns, family, rows

    @property
    def lhs(self) -> Any:
        rows = self._rows
        return self._columns.combine(self._family, rows.matrix, np.zeros(len(rows.rhs)), rows.products)

    @property
    def sign(self) -> xr.DataArray:
        """Empty where the row is masked."""
        signs = np.append(np.array(["=", ">=", "<="])[self._rows.sense], "")
        return self._family.index.copy(data=signs[self._family.index.values])

    @property
    def rhs(self) -> xr.DataArray:
        return self._family.spread(self._rows.rhs)

    @property
    def mask(self) -> xr.DataArray:
        return self._family.index >= 0

    @property
    def coords(self) -> xr.Coordinates:
        return self._family.index.coords

    @property
    def dims(self) -> tuple[Any, ...]:
        return self._family.index.dims

    @property
    def shape(self) -> tuple[int, ...]:
        return self._family.index.shape

    def __repr__(self) -> str:
        signs, rhs = self.sign.values, self.rhs.values
        return expression_text(self.lhs, f"Constraint {self.name!r}", lambda at: f" {signs[at]} {rhs[at] + 0:g}")
