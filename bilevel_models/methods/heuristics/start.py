"""A MIP start from the user or the formulation."""

from __future__ import annotations

from bilevel_models.common.arrays import Floats
from bilevel_models.methods.heuristics.decisions import ScoringHeuristic
from bilevel_models.solvers.controls import Controls


class Start(ScoringHeuristic):
    """Hands the values of `start_from` to the method, with their best reply where that is quicker to find apart."""

    def propose(self, controls: Controls) -> list[Floats]:
        task = self.task
        if task.start is None:
            return []
        # Scoring knows nothing of added rows.
        is_scored = (task.is_large or not task.problem.has_integer_follower) and not task.additions.go_beyond_the_model
        point = self.with_best_reply(task.start) if is_scored else None
        return [task.start if point is None else point]
