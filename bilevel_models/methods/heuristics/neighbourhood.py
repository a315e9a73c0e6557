"""A neighbourhood search over the KKT conditions, after RINS (Danna, Rothberg and Le Pape, 2005). All is scaled."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.core.problem import widened
from bilevel_models.methods.heuristics.pieces import Pieces
from bilevel_models.solvers.controls import Controls
from bilevel_models.solvers.highs import Highs

_FREE_PAIRS = 40
_FREE_INTEGERS = 10
_MOST_NODES = 50
# No bound rests on the big-Ms here, so they are a guess: this many times the largest side that has been seen.
_REACH = 3


def best_in_neighbourhood(
    pieces: Pieces, best: Floats, root: Floats, random: np.random.Generator, controls: Controls
) -> Floats | None:
    """Solve the MILP in which all but a few pairs and integers stay as in `best`.

    Free are pairs that the relaxation's point `root` has the other way, or whose open side is small; those close to one
    of the leader's variables, drawn at random, first.
    """
    model, kkt = pieces.model, pieces.model.kkt
    (slack, dual), (relaxed_slack, relaxed_dual) = pieces.sides(best), pieces.sides(root)
    tight = slack <= dual
    differs = np.where(tight, relaxed_slack, relaxed_dual) > tolerances.MILP
    open_side = np.maximum(slack, dual)
    distance = _steps_from(random.choice(pieces.decision), model.base.matrix)[kkt.duals] if len(pieces.decision) else 0
    cost = distance + open_side / (open_side.mean() + tolerances.LP) + 2 * ~differs + random.gumbel(size=len(tight))
    live = np.flatnonzero(model.live_pairs)
    free = live[np.argsort(cost[live])[:_FREE_PAIRS]]
    is_held = model.live_pairs & ~np.isin(np.arange(len(tight)), free)
    held = random.permutation(pieces.integers)[_FREE_INTEGERS:]
    milp = model.settled(model.base, is_held & tight, is_held & ~tight).with_fixed(held, np.round(best[held]))
    milp = replace(milp, products=milp.products[:0]).with_columns(len(free), 0, 0, 1, integer=True)

    axes = sparse.eye_array(milp.width, format="csr")
    active, conditions = axes[model.base.width :], kkt.conditions
    slack_max, dual_max = (
        np.minimum(proven[free], _REACH * side.max(initial=1))
        for proven, side in ((model.slack_max, slack), (model.dual_max, dual))
    )
    slacks = widened(conditions.matrix[free], milp.width)
    milp = milp.with_rows(slacks + sparse.diags_array(slack_max) @ active, -np.inf, conditions.rhs[free] + slack_max)
    milp = milp.with_rows(axes[kkt.duals[free]] - sparse.diags_array(dual_max) @ active, -np.inf, 0)
    controls = replace(
        controls,
        gap=tolerances.LEAST_CUT_GAIN,
        start=np.append(best, tight[free]),
        most_nodes=_MOST_NODES,
        seeks_bound=True,
    )
    point = Highs().solve(milp, controls).point
    return None if point is None else point[: len(best)]


def _steps_from(column: int, matrix: sparse.csr_array) -> Floats:
    """How many rows lie between this column and each other, counted up to a few."""
    pattern, steps = abs(matrix), np.zeros(matrix.shape[1])
    reached = np.arange(matrix.shape[1]) == column
    for _ in range(4):
        reached |= (pattern @ reached) @ pattern > 0
        steps += ~reached
    return steps
