"""Reduces an unbounded face to smaller ones, or shows that the cost has no limit on it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models import tolerances
from bilevel_models.arrays import Floats
from bilevel_models.errors import SolverError
from bilevel_models.evaluation.programs import Programs
from bilevel_models.evaluation.worst.recourse import Peak, Recourse
from bilevel_models.milp import Milp
from bilevel_models.solvers.base import Controls, Status

_DISTANCES = 4.0 ** np.arange(16)


def without_ray(
    face: Milp, recourse: Recourse, slack: Floats, start: Floats, direction: Floats, programs: Programs
) -> Peak | list[Milp]:
    """The face has no end in this direction.

    A convex cost that stays finite and does not rise far out along a ray rises nowhere along it. It is then greatest
    where a walk against the ray leaves the face.
    """
    cone = _recession(face)
    box = replace(cone, cost=-direction, lower=np.maximum(cone.lower, -1), upper=np.minimum(cone.upper, 1))
    ray = programs.solve(box, Controls()).point
    if ray is None or direction @ ray <= tolerances.LP:
        raise SolverError("highs found the followers' tied replies unbounded, but no ray among them")
    low, high = np.append(face.lower, face.row_lower), np.append(face.upper, face.row_upper)
    change = np.append(ray, face.matrix @ ray)
    behind = np.where(change > 0, low, high)
    walls = np.flatnonzero((np.abs(change) > tolerances.LP) & np.isfinite(behind))

    far_out = replace(recourse, lp=_recession(recourse.lp))
    for way in [ray] if len(walls) else [ray, -ray]:
        slope = programs.solve(far_out.at(way), Controls())
        if slope.status is Status.INFEASIBLE:
            return _breaking(recourse.bent(slack), start, way, programs)
        if slope.bound > tolerances.ABSOLUTE:
            return Peak(start, -np.inf, np.inf, is_unbounded=True)
    if not len(walls):
        return [face.with_rows(sparse.csr_array(ray[None]), ray @ start, ray @ start)]
    parts, width = [], face.width
    for wall in walls:
        lower, upper = low.copy(), high.copy()
        lower[wall] = upper[wall] = behind[wall]
        parts.append(
            replace(face, lower=lower[:width], upper=upper[:width], row_lower=lower[width:], row_upper=upper[width:])
        )
    return parts


def _recession(milp: Milp) -> Milp:
    lower, upper, row_lower, row_upper = (
        np.where(np.isfinite(ends), 0.0, ends) for ends in (milp.lower, milp.upper, milp.row_lower, milp.row_upper)
    )
    return replace(milp, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper, offset=0.0)


def _breaking(recourse: Recourse, start: Floats, ray: Floats, programs: Programs) -> Peak:
    for distance in _DISTANCES:
        if programs.solve(recourse.at(start + distance * ray), Controls()).status is Status.INFEASIBLE:
            return Peak(start + distance * ray, np.inf, np.inf)
    return Peak(start, -np.inf, np.inf)
