"""The plain method: one MILP, solved again more strictly if its answer does not hold up."""

from __future__ import annotations

from bilevel_models import tolerances
from bilevel_models.methods.search import Search
from bilevel_models.solvers.base import Status

_ATTEMPTS = ({"tolerance": tolerances.MILP}, {"tolerance": tolerances.MILP_TIGHT})


def solve_single(search: Search) -> Status:
    """Returns FAILED if no attempt settles the problem."""
    for attempt in _ATTEMPTS:
        outcome = search.run_doubting_infeasibility(search.plan.milp, whole=True, **attempt)
        search.offer(outcome.point)
        if search.unbounded:
            return Status.UNBOUNDED
        if outcome.status is Status.INFEASIBLE and search.incumbent is None:
            return Status.INFEASIBLE
        search.raise_bound(outcome.bound)
        if search.closes(search.bound):
            return Status.OPTIMAL
        if outcome.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            return outcome.status
        if outcome.status is Status.OPTIMAL and search.incumbent and search.adapter.caveat:
            return Status.OPTIMAL
    return Status.FAILED
