"""A problem in standard form, with the way back to the model that it stands for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.common.errors import ModelError
from bilevel_models.core.builder import ProblemBuilder
from bilevel_models.core.curved_rows import cones_of, curved_rows
from bilevel_models.core.family import to_dataset
from bilevel_models.core.problem import Problem
from bilevel_models.core.scaling import fit_units
from bilevel_models.reformulation.kkt.system import collect_conditions
from bilevel_models.reformulation.lifting.multipliers import pass_to_leader, state_by_directions
from bilevel_models.reformulation.lifting.rivals import copy_rivals
from bilevel_models.reformulation.lifting.switches import linearise_switches
from bilevel_models.reformulation.scope import checked


class Lifted:
    """`problem` starts with the columns and rows of `original`. It is exact, or with `weights` a relaxation.

    `nonlinear_term` names a product that takes a global solver, if there is one.
    """

    def __init__(self, original: Problem) -> None:
        self.original, builder = original, ProblemBuilder(original)
        copy_rivals(builder)
        self._cones, curved = cones_of(builder.problem), curved_rows(builder.problem)
        state_by_directions(builder, self._cones)
        linearise_switches(builder)
        left = np.append(curved, builder.problem.follower_products.row)
        self.nonlinear_term = _product_in(original, left[0]) if len(left) else ""
        if self.nonlinear_term and original.has_integer_follower:
            raise ModelError(
                f"{self.nonlinear_term}; in a model with an integer follower, such a product needs an integer factor, "
                "and finite bounds on both"
            )
        self._row_weight, self._column_weight = pass_to_leader(builder, curved)
        self.weights = np.unique(self._column_weight[self._column_weight >= 0])
        self.problem = checked(builder.problem)

    @property
    def qualified(self) -> Problem:
        """The restriction to replies with duals of a usable size, each of which is optimal."""
        lower = self.problem.lower.copy()
        lower[self.weights] = 2 * tolerances.LEAST_COST_WEIGHT
        return replace(self.problem, lower=lower)

    def unqualified_column(self, point: Floats) -> int | None:
        """A column of a block whose costs count for next to nothing at this point, so that its reply may be any."""
        is_faint = (self._column_weight >= 0) & (point[self._column_weight] < tolerances.LEAST_COST_WEIGHT)
        return int(np.argmax(is_faint)) if is_faint.any() else None

    def original_duals(self, duals: xr.Dataset, point: Floats) -> xr.Dataset:
        """A cone's dual is that of its row as stated, which has none at the apex."""
        original, cones, weight = self.original, self._cones, np.append(point, 1)
        conditions, by_row = collect_conditions(original, fit_units(original)), weight[self._row_weight]
        by_row[cones.rows] *= 2 * cones.radii(point[: cones.axis.shape[1] - 1])[1]
        divisor = np.append(by_row[conditions.rows], weight[self._column_weight][conditions.columns])
        families = {name: family for name, family in conditions.families.items() if name in duals}
        return duals[list(families)] / to_dataset(families, np.where(divisor > tolerances.ZERO, divisor, np.nan))


def _product_in(problem: Problem, row: int) -> str:
    """One of continuous variables, if there is any."""
    terms = problem.rows.products[problem.rows.products.row == row]
    k = np.argmin(problem.integer[terms.price] | problem.integer[terms.quantity])
    return f"constraint {problem.row_label(row)} holds {problem.product_label(terms.price[k], terms.quantity[k])}"
