"""The pieces of an LP's value as a function of a few right-hand sides, by outer approximation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core.milp import Milp
from bilevel_models.solvers.warm import WarmLp

_MOST_PIECES = 200


@dataclass(frozen=True)
class ValuePieces:
    """The rows' duals on each piece, and the vertices of the pieces' cells. `touches` has a row a piece."""

    duals: Floats
    vertices: Floats
    touches: Bools


def value_pieces(lp: Milp, rows: Ints, low: Floats, high: Floats, must_stop: Callable[[], bool]) -> ValuePieces | None:
    """For amounts between `low` and `high` that are added to these rows. None unless the LP has an optimum at each.

    The value is convex, so it equals the upper envelope of tangent planes once it does at that envelope's vertices.
    """
    solver, span, count = WarmLp(lp), high - low, len(rows)
    # Points are shares of the ranges, and a plane is its slopes and then its constant.
    planes, duals, seen = np.zeros((0, count + 1)), list[Floats](), set[bytes]()
    corners, scale = np.indices([2] * count).reshape(count, -1).T * 1.0, 0.0
    points = corners
    while not must_stop() and len(planes) <= _MOST_PIECES:
        known = len(planes)
        for point in points:
            if (key := (point.round(12) + 0.0).tobytes()) in seen:
                continue
            seen.add(key)
            added = np.bincount(rows, low + point * span, lp.height)
            solver.set_rows(lp.row_lower - added, lp.row_upper - added)
            if (outcome := solver.solve()).point is None:
                return None
            slopes = -solver.duals[rows] * span
            scale = max(scale, np.abs(slopes).sum())
            if outcome.bound > (planes @ np.append(point, 1)).max(initial=-np.inf) + tolerances.LP * scale:
                planes = np.vstack([planes, np.append(slopes, outcome.bound - slopes @ point)])
                duals.append(solver.duals[rows])
        shifted = (planes - np.append(np.zeros(count), planes[0, -1])) / (scale or 1)
        if len(planes) == known:
            heights = shifted @ np.column_stack([points, np.ones(len(points))]).T
            return ValuePieces(np.array(duals), low + points * span, heights >= heights.max(axis=0) - tolerances.MILP)
        if (vertices := _vertices(shifted, corners)) is None:
            return None
        points = vertices
    return None


def _vertices(planes: Floats, corners: Floats) -> Floats | None:
    """Where the planes' upper envelope over the unit box has its vertices."""
    from scipy.spatial import HalfspaceIntersection, QhullError  # slow to import

    count = corners.shape[1]
    lid = (planes[:, :-1] @ corners.T + planes[:, -1:]).max() + 2
    axes, zeros = np.eye(count, count + 1), np.zeros((count, 1))
    halfspaces = np.vstack(
        [
            np.insert(planes, count, -1, axis=1),
            np.hstack([-axes, zeros]),
            np.hstack([axes, zeros - 1]),
            np.append(np.zeros(count), [1, -lid]),
        ]
    )
    try:
        found = HalfspaceIntersection(halfspaces, np.append(np.full(count, 0.5), lid - 1)).intersections
    except QhullError:
        return None
    return np.unique(np.clip(found[found[:, -1] < lid - 1, :-1], 0, 1).round(13), axis=0)
