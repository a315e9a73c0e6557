"""Strong duality in place of complementarity, where followers see only the leader's binaries. All is scaled."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools
from bilevel_models.core import intervals
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import LEADER, NO_BLOCK, Problem, widened
from bilevel_models.core.symmetry import with_ordered_binaries
from bilevel_models.evaluation.leader import columns_in
from bilevel_models.methods.base import Relaxator, Task
from bilevel_models.methods.kkt.polish import polish
from bilevel_models.reformulation.forms import KktForm
from bilevel_models.reformulation.kkt.proven_bounds import ProvenBounds
from bilevel_models.reformulation.kkt.system import Kkt
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.heuristics import Heuristics
from bilevel_models.solvers.lp import has_unbounded_relaxation

_SHARE_OF_TIME = 0.7
# Seeking symmetry takes a pass over the MILP for each binary.
_MOST_ORDERED = 200


class StrongDuality(Relaxator):
    """The primal-dual reformulation: each block's cost is at most its dual objective. It is exact."""

    name = "strong_duality"

    def finds(self, task: Task) -> str:
        problem = task.problem
        is_seen = columns_in(problem.rows.matrix[problem.blocks.of_row != NO_BLOCK]) | columns_in(problem.costs.slopes)
        is_seen &= problem.column_owner == LEADER
        if problem.costs.by_own.nnz or not is_seen.any() or not _is_binary(problem)[is_seen].all():
            return ""
        return f"the followers are linear, and see only {is_seen.sum()} binaries of the leader"

    def relax(self, task: Task, bounds: Bounds, heuristics: Heuristics) -> None:
        heuristics.run_first()
        run, is_binary = bounds.run, _is_binary(task.problem)
        builder = task.form(KktForm).builder.bare()
        model = builder.build(False)
        if model.nonlinear or model.unproven or model.faint_costs.any():
            return
        milp = with_strong_duality(model.base, builder.kkt, builder.proven_bounds())
        if not run.can_prove(milp) or has_unbounded_relaxation(milp):
            return
        if is_binary.sum() <= _MOST_ORDERED:
            milp = with_ordered_binaries(milp, np.flatnonzero(is_binary))
        outcome = run.solve(milp, run.controls.for_share(_SHARE_OF_TIME), gap=run.controls.solver_gap / 2)
        if outcome.point is not None and (point := polish(model, outcome.point).point) is not None:
            bounds.offer(builder.original_point(point), model.base.value(point), point)
        if outcome.bound < np.inf:  # the KKT search is left to say "infeasible"
            bounds.raise_dual(outcome.bound)
        return


def _is_binary(problem: Problem) -> Bools:
    return problem.integer & (problem.lower >= 0) & (problem.upper <= 1)


def with_strong_duality(base: Milp, kkt: Kkt, box: ProvenBounds) -> Milp:
    """A block's duality gap is linear, but for one product with each binary: that binary times a linear *factor*."""
    problem, conditions, width = kkt.problem, kkt.conditions, kkt.problem.width
    prices = kkt.costs.by_leader.tocoo()
    moved = (conditions.matrix @ sparse.diags_array(1.0 * (problem.column_owner == LEADER))).tocoo()
    block = np.append(problem.blocks.of_column[prices.row], conditions.block[moved.row])
    binary, column = np.append(prices.col, moved.col), np.append(prices.row, kkt.duals[moved.row])
    values = np.append(prices.data, moved.data)
    kept = (block != NO_BLOCK) & (values != 0)
    keys, product = np.unique((block.astype(np.int64) * width + binary)[kept], return_inverse=True)
    (of_block, switch), count = np.divmod(keys, width), len(keys)
    factors = sparse.csr_array((values[kept], (product, column[kept])), shape=(count, kkt.milp.width))
    low, high = intervals.row_ranges(factors.tocoo(), box.low, box.high)

    # A product is at least 0 where its binary is 0, and at least its factor where that is 1.
    # On the other side of the binary, a column makes up the shortfall.
    milp = base.with_columns(count).with_columns(2 * count, lower=0.0)
    products, short_of_zero, short_of_factor = np.split(base.width + np.arange(3 * count), 3)
    axes = sparse.eye_array(milp.width, format="csr")
    milp = milp.with_rows(axes[products] + axes[short_of_zero], 0, np.inf)
    milp = milp.with_rows(axes[products] + axes[short_of_factor] - widened(factors, milp.width), 0, np.inf)
    for short, most, allowed_at in ((short_of_zero, -low, 1), (short_of_factor, high, 0)):
        most = np.where(most <= tolerances.ZERO, 0.0, np.maximum(most, tolerances.SMALLEST_M))
        has_m = most <= tolerances.LARGEST_M
        slope = sparse.diags_array(most[has_m] * (2 * allowed_at - 1))
        milp = milp.with_rows(axes[short[has_m]] - slope @ axes[switch[has_m]], -np.inf, most[has_m] * (1 - allowed_at))
        indicators = np.column_stack([switch, np.full(count, 1 - allowed_at), short])[~has_m]
        milp = replace(milp, indicators=np.vstack([milp.indicators, indicators]))

    owner = np.concatenate([problem.blocks.of_column, conditions.block, of_block])
    columns = np.concatenate([np.arange(width), kkt.duals, products])
    terms = np.concatenate([kkt.costs.fixed, -conditions.rhs, np.ones(count)])
    inside = owner != NO_BLOCK
    gaps = sparse.csr_array((terms[inside], (owner[inside], columns[inside])), (problem.blocks.count, milp.width))
    # The rows have no interior, so they get the solver's tolerance as room.
    return milp.with_rows(gaps, -np.inf, tolerances.MILP)
