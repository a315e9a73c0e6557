"""Points that meet a region's strict limits by a margin."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models import tolerances
from bilevel_models.arrays import Floats
from bilevel_models.linked.region import Region, matrix_of
from bilevel_models.solvers.base import Outcome
from bilevel_models.solvers.lp import solve_lp

# Wide enough that no tolerance blurs what holds there.
CLEAR_MARGIN = 1e-4


def margin_at(region: Region, point: Floats) -> float:
    return min((region.forms.excess(limit, point) for limit in region.strict), default=np.inf)


def inset(region: Region, margin: float) -> Region:
    """The closed region that lies this far inside each strict limit."""
    limits = [limit._replace(level=limit.level + margin / limit.scale, strict=False) for limit in region.strict]
    return replace(region.within(limits), strict=())


def widest_margin(region: Region) -> Outcome:
    """The point of the LP relaxation that lies farthest inside, up to a limit. `bound` is minus its margin."""
    milp, strict = region.as_milp(), region.strict
    factors = np.array([limit.side * limit.scale for limit in strict])
    excess = sparse.diags_array(factors) @ matrix_of(region.forms, [limit.form for limit in strict])
    rows = sparse.hstack([excess, -np.ones((len(strict), 1))], format="csr")
    levels = np.array([limit.level * limit.scale for limit in strict])
    lp = milp.with_columns(1).with_rows(rows, levels, np.inf)
    cost, upper = np.append(np.zeros(milp.width), -1.0), np.append(milp.upper, 2 * CLEAR_MARGIN)
    outcome = solve_lp(replace(lp, cost=cost, upper=upper, offset=0.0))
    return outcome if outcome.point is None else replace(outcome, point=outcome.point[:-1])


def is_hollow(widest: Outcome) -> bool:
    """Whether no point meets the strict limits. An LP that failed shows nothing."""
    return -widest.bound <= tolerances.THIN
