"""The pessimistic problem is the optimistic one where no replies tie."""

from __future__ import annotations

from bilevel_models.methods.base import Reduced, Reduction, Task
from bilevel_models.search.run import Run


class StrictConvexity(Reduction):
    """A strictly convex follower has one best reply to each decision."""

    def apply(self, task: Task, run: Run) -> Reduced | None:
        is_asked = run.settings.pessimistic and run.settings.margin is None
        if is_asked and not task.problem.has_integer_follower and task.problem.has_unique_replies:
            return Reduced(task.problem, has_unique_replies=True)
        return None
