"""What the pessimistic methods for continuous followers have in common."""

from __future__ import annotations

from bilevel_models.evaluation.leader import Leader
from bilevel_models.methods.base import Method, Task
from bilevel_models.reformulation.forms import KktForm
from bilevel_models.search.run import Run


class PessimisticMethod(Method):
    """It needs LP followers, and a leader's objective that is linear in the reply once the decision is fixed."""

    form = KktForm
    is_pessimistic = True
    can_be_named = False

    def refusal(self, task: Task, run: Run) -> str | None:
        builder = task.form(KktForm).builder
        if not task.problem.has_plain_replies:
            return (
                "a margin needs linear followers whose duals the leader does not read; so does a pessimistic solve, "
                "unless every follower is strictly convex"
            )
        if len(rows := builder.kkt.rows_with_products):
            return (
                f"a margin needs the leader's constraints to be linear, and {task.problem.row_label(rows[0])} holds a "
                "product; so does a pessimistic solve, unless every follower is strictly convex"
            )
        if not builder.kkt.products.nnz:
            return None
        nonlinear = builder.build().nonlinear
        if not nonlinear and not Leader(task.problem, builder.kkt.units).in_products.any():
            return None
        cause = "a pessimistic solve, or one with a margin, needs the products in the leader's objective to cancel"
        left = [names[0] for names in nonlinear.treated.values()]
        return f"{cause}, and {left[0]} does not" if left else cause
