"""Spots coefficients that no scaling brings within what floating-point solvers can be trusted with."""

from __future__ import annotations

import numpy as np

from bilevel_models import tolerances
from bilevel_models.reformulation.box import Box
from bilevel_models.reformulation.kkt import Kkt


def numerical_doubt(kkt: Kkt, box: Box) -> str | None:
    """A tiny coefficient does no harm where the proven range of its column keeps the whole term within tolerance."""
    entries, problem = kkt.milp.matrix.tocoo(), kkt.problem
    size = np.abs(entries.data)
    reach = size * np.maximum(np.abs(box.low), np.abs(box.high))[entries.col]
    tiny = (size < tolerances.SMALLEST_COEFFICIENT) & (reach > tolerances.LP)
    for k in np.flatnonzero(tiny | (size > tolerances.LARGEST_COEFFICIENT))[:1]:
        row, column, height = entries.row[k], entries.col[k], len(problem.row_owner)
        if row < height:
            place = f"{problem.column_label(column)} in {problem.row_label(row)}"
        elif column < problem.width:
            place = f"{problem.product_label(column, kkt.follower_columns[row - height])} in a follower's objective"
        else:
            variable = problem.column_label(kkt.follower_columns[row - height])
            place = f"{variable} in {kkt.conditions.labels()[column - problem.width]}"
        return f"the coefficient of {place} is {size[k]:.0e} even after scaling, beyond what solvers treat reliably"
    return None
