"""Intersection cuts, which stand in for a wide split. See Fischetti, Ljubić, Monaci and Sinnl (2017)."""

from __future__ import annotations

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.methods.branch_and_cut.forms import Limit
from bilevel_models.methods.branch_and_cut.region import Region, RegionLp, matrix_of

# The basis is inverted as a dense matrix.
_MOST_TIGHT_ROWS = 300
_WIDEST_SPREAD = 1e5


def intersection_cut(lp: RegionLp, region: Region, sides: list[Limit], point: Floats) -> Limit | None:
    """A cut for a bounded region, in which each bilevel-feasible point meets one of the `sides`.

    Each side is written in the slacks of the limits that are tight in the LP's last basis, and scaled to ask for 1.
    The cut takes each slack's largest coefficient. So the basis decides how deep it is, but not that it is valid.
    """
    forms, width = region.forms, len(point)
    basic, tight = lp.basic_columns_and_tight_rows()
    low, high = region.lower[:width], region.upper[:width]
    if len(tight) != len(basic) or len(tight) > _MOST_TIGHT_ROWS or np.isinf(high - low).any():
        return None
    rows, ranges = matrix_of(forms, tight).toarray(), np.array([region.range_of(form) for form in tight]).reshape(-1, 2)
    asked = matrix_of(forms, [side.form for side in sides]).toarray() * np.array([[side.side] for side in sides])
    by_rows = np.linalg.solve(rows[:, basic].T, asked[:, basic].T).T
    # What rounding leaves on the basic columns is measured from a bound too, and so is accounted for.
    weights = np.hstack([asked - by_rows @ rows, by_rows])
    low, high, at = np.append(low, ranges[:, 0]), np.append(high, ranges[:, 1]), np.append(point, rows @ point)
    sign = np.where(at - low <= high - at, 1.0, -1.0)
    end = np.where(sign > 0, low, high)
    if np.isinf(end).any():
        return None
    short = np.array([side.level for side in sides]) - weights @ end
    if (short <= tolerances.SMALLEST_M * (1 + np.abs(weights) @ np.abs(end) * tolerances.SMALLEST_M)).any():
        return None
    factors = sign * (weights * sign / short[:, None]).max(axis=0) * (low < high)
    normal, level = factors[:width] + factors[width:] @ rows, 1 + float(factors @ end)
    # Faint terms are given their largest value, since an LP would drop them.
    largest = np.abs(normal).max()
    faint = np.where(np.abs(normal) * _WIDEST_SPREAD < largest, normal, 0.0)
    level -= float(np.maximum(faint * low[:width], faint * high[:width]).sum()) + tolerances.POSITIVE * (1 + abs(level))
    normal = normal - faint
    if normal @ point > level - 0.5 or not 0 < largest < tolerances.LARGEST_M:
        return None
    direction = forms.direction(normal)
    return direction and forms.at_level(direction, level)
