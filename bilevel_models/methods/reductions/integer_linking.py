"""Sends linear followers to branch and cut, where that beats their optimality conditions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.errors import NumericalError
from bilevel_models.core.builder import ProblemBuilder
from bilevel_models.core.problem import LEADER, NO_BLOCK, Problem, Products
from bilevel_models.evaluation.leader import columns_in
from bilevel_models.methods.base import Reduced, Reduction, Task
from bilevel_models.reformulation.forms import KktForm
from bilevel_models.search.run import Finding, Run

# With fewer, the KKT MILP is the quicker.
_LEAST_CONDITIONS = 80


class IntegerLinking(Reduction):
    """Among finitely many decisions, an LP's replies give disjunctions just as a MILP's do, with no duals or big-Ms."""

    name = "integer_linking"

    def finds(self, task: Task) -> str:
        problem = task.problem
        if not (isinstance(task.stated, KktForm) and task.options[self.name] and problem.has_plain_replies):
            return ""
        has_products = problem.costs.by_leader.nnz or problem.leader.products.nnz or len(problem.rows.products)
        if has_products or len(problem.leader.curves) or problem.blocks.count != 1:
            return ""
        is_seen = columns_in(problem.rows.matrix[problem.blocks.of_row != NO_BLOCK])
        linking = np.flatnonzero(is_seen & (problem.column_owner == LEADER))
        span = (problem.upper - problem.lower)[linking]
        is_finite = len(linking) and problem.integer[linking].all() and np.isfinite(span).all()
        is_served = (span <= 1).all() and task.may_use("strong_duality")
        if not is_finite or is_served or problem.condition_count < _LEAST_CONDITIONS:
            return ""
        is_wanted = task.spread < tolerances.WIDE_SPREAD and not task.additions.completed().records
        return f"a linear follower sees only {len(linking)} bounded integers" if is_wanted else ""

    def apply(self, task: Task, run: Run) -> Reduced | None:
        if not (task.may_be_rewritten(run) and self.finds(task)):
            return None
        width = task.problem.width
        return Reduced(_with_idle_integer(task.problem), lambda point: point[:width])

    def solve(self, task: Task, later: Sequence[Reduction], run: Run) -> Finding | None:
        """What branch and cut cannot settle still gets the KKT conditions."""
        try:
            finding = super().solve(task, later, run)
        except NumericalError:
            return None
        return finding if finding and (finding.proof or run.halt) else None


def _with_idle_integer(problem: Problem) -> Problem:
    """An integer that is fixed at 0, in one of its rows, makes the block an integer one and changes nothing."""
    builder, row = ProblemBuilder(problem), problem.blocks.rows[0][:1]
    column = builder.add_columns("idle", ["integer"], 0, 0, True, problem.row_owner[row[0]])
    builder.change_rows(sparse.coo_array(([1.0], (row, column))), Products())
    return builder.problem
