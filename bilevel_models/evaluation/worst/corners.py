"""One MILP for the greatest cost over the shadow's enclosure: the leader's dual, and a corner that is best for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_models import tolerances
from bilevel_models.arrays import Floats, Ints
from bilevel_models.evaluation.worst.dual import Dual
from bilevel_models.evaluation.worst.shadow import Shadow
from bilevel_models.milp import Milp


@dataclass(frozen=True)
class Corners:
    """The columns are the dual's, then t, and last the binaries: t at 1, t at 0, and each cut without slack."""

    milp: Milp
    shadow: Shadow
    duals: slice
    t: slice

    @property
    def is_sound(self) -> bool:
        return bool(np.abs(self.milp.matrix.data).max() <= tolerances.LARGEST_COEFFICIENT)

    def binaries_at(self, t: Floats) -> tuple[Ints, Floats]:
        slack = np.concatenate([1 - t, t, self.shadow.limits - self.shadow.normals @ t])
        return np.flatnonzero(self.milp.integer), (slack <= tolerances.MILP) * 1.0


def corners_of(dual: Dual, shadow: Shadow) -> Corners:
    """With t best for the slopes q, `q = rise - fall + normals.T @ toll` and `q @ t = sum(rise) + limits @ toll`."""
    region, size, count = dual.region, shadow.size, len(shadow.limits)
    normals, limits, is_equation = sparse.csr_array(shadow.normals), shadow.limits, shadow.rooms == 0
    coupled = (shadow.normals != 0).any(axis=0)
    most_rise, most_fall, most_toll = _multiplier_limits(dual, shadow)
    most_slack = limits - np.minimum(shadow.normals, 0).sum(axis=1)
    one, diagonal, q = sparse.eye_array(size, format="csr"), sparse.diags_array, dual.by_prices
    kept, cuts = one[np.flatnonzero(coupled)], sparse.eye_array(count, format="csr")[np.flatnonzero(~is_equation)]
    columns = {  # count, cost, lower, upper
        "v": (region.width, region.cost, region.lower, region.upper),
        "t": (size, 0, 0, 1),
        "rise": (size, -1, 0, most_rise),
        "fall": (size, 0, 0, most_fall),
        "toll": (count, -limits, np.where(is_equation, -np.inf, 0), most_toll),
        "term": (kept.shape[0], 0, -np.inf, np.inf),
        "top": (size, 0, 0, 1),
        "bottom": (size, 0, 0, 1),
        "tight": (count, 0, is_equation, 1),
    }

    def total(weights: Any) -> sparse.csr_array:
        return sparse.csr_array(np.asarray(weights, dtype=float)[None])

    ones, terms = total(np.ones(size)), sparse.eye_array(kept.shape[0])
    rows: list[tuple[dict[str, Any], Any, Any]] = [
        ({"v": region.matrix}, region.row_lower, region.row_upper),
        ({"t": normals}, np.where(is_equation, limits, -np.inf), limits),
        ({"v": -q, "rise": one, "fall": -one, "toll": normals.T}, dual.direct, dual.direct),
        # A multiplier is positive only where its bound or cut has no slack.
        ({"rise": one, "top": -diagonal(most_rise)}, -np.inf, 0),
        ({"fall": one, "bottom": -diagonal(most_fall)}, -np.inf, 0),
        ({"toll": cuts, "tight": -cuts @ diagonal(np.where(is_equation, 0, most_toll))}, -np.inf, 0),
        ({"t": one, "top": -one}, 0, np.inf),
        ({"t": one, "bottom": one}, -np.inf, 1),
        ({"t": cuts @ normals, "tight": -cuts @ diagonal(most_slack)}, cuts @ (limits - most_slack), np.inf),
        # The rest only strengthens the relaxation: t is a vertex, and each q * t is below its envelope.
        ({"top": one, "bottom": one}, ~coupled, 1),
        ({"top": ones, "bottom": ones, "tight": total(np.ones(count))}, size, np.inf),
        ({"rise": total(coupled), "toll": total(limits), "term": -total(np.ones(kept.shape[0]))}, -np.inf, 0),
        ({"term": terms, "t": -kept @ diagonal(dual.high)}, -np.inf, 0),
        ({"term": terms, "v": -kept @ q, "t": -kept @ diagonal(dual.low)}, -np.inf, kept @ (dual.direct - dual.low)),
    ]
    heights = [next(iter(parts.values())).shape[0] for parts, *_ in rows]
    blocks = [
        [parts.get(name, sparse.csr_array((height, width))) for name, (width, *_) in columns.items()]
        for (parts, *_), height in zip(rows, heights, strict=True)
    ]
    matrix = sparse.block_array(blocks, format="csr")
    matrix.eliminate_zeros()
    cost, lower, upper = (np.concatenate([np.full(c[0], c[k], float) for c in columns.values()]) for k in (1, 2, 3))
    row_lower, row_upper = (
        np.concatenate([np.full(height, row[k], float) for row, height in zip(rows, heights, strict=True)])
        for k in (1, 2)
    )
    integer = np.arange(len(cost)) >= len(cost) - 2 * size - count
    milp = Milp(cost, lower, upper, integer, matrix, row_lower, row_upper, region.offset)
    return Corners(milp, shadow, slice(region.width), slice(region.width, region.width + size))


def _multiplier_limits(dual: Dual, shadow: Shadow) -> tuple[Floats, Floats, Floats]:
    """A multiplier times its slack at any other point is at most what that point loses, and so at most `spread`."""
    normals, is_equation = shadow.normals, shadow.rooms == 0
    coupled = (normals != 0).any(axis=0)
    spread = np.maximum(dual.high, -dual.low)[coupled].sum()
    toll = np.maximum(spread / np.where(is_equation, 1, shadow.rooms), tolerances.SMALLEST_M)
    in_equation = (normals[is_equation] != 0).any(axis=0)
    most = []
    for slope, pull in ((dual.high, -normals), (-dual.low, normals)):
        by_terms = np.where(in_equation, np.inf, slope + toll @ np.maximum(pull, 0))
        most.append(np.maximum(np.where(coupled, np.minimum(by_terms, spread), slope), tolerances.SMALLEST_M))
    return most[0], most[1], np.where(is_equation, np.inf, toll)
