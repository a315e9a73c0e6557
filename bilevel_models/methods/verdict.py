"""Turns the end of a search into a result that claims exactly what was proved."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bilevel_models import tolerances
from bilevel_models.family import to_dataset
from bilevel_models.methods.progress import relative_gap
from bilevel_models.methods.search import Search
from bilevel_models.result import Result, versions
from bilevel_models.settings import Settings
from bilevel_models.solvers.base import Status

if TYPE_CHECKING:
    from bilevel_models.reformulation.bench import Reformulation

_STOP_REASONS = {Status.OPTIMAL: "gap_closed", Status.FAILED: "numerical_trouble"}


def conclude(
    r: Reformulation,
    search: Search,
    ending: Status,
    settings: Settings,
    method: str,
    notices: list[str],
    started: float,
) -> Result:
    kkt, owner = search.plan.kkt, r._owner
    doubts = search.plan.doubts_at(search.value)
    proves = not doubts and not search.adapter.caveat
    incumbent = None if ending is Status.UNBOUNDED and not doubts else search.incumbent
    if ending in (Status.UNBOUNDED, Status.INFEASIBLE) and not doubts:
        status = ending.value
    elif incumbent is None:
        status = "no_solution"
    else:
        status = "optimal" if ending is Status.OPTIMAL and proves else "feasible"

    objective = None if incumbent is None else incumbent.certificate.objective + 0.0
    bound = None
    if proves and np.isfinite(search.bound) and ending is not Status.UNBOUNDED:
        # Within rounding of an optimum of 0, or on the wrong side of any optimum, the bound is the objective.
        meets = search.value - search.bound <= (tolerances.ABSOLUTE_GAP if abs(search.value) < 1e-6 else 0)
        bound = objective if meets else kkt.user_objective(search.bound)
    solution, duals, metrics = xr.Dataset(), xr.Dataset(), {}
    if incumbent is not None:
        point = incumbent.point[: kkt.milp.width] * kkt.column_unit
        solution = to_dataset(kkt.problem.variables, point)
        duals = to_dataset(kkt.conditions.families, point[kkt.duals])
        metrics = {} if owner is None else owner.metrics(solution, incumbent.certificate.objective)
    return Result(
        status=status,
        objective=objective,
        bound=bound,
        gap=relative_gap(objective, bound),
        certified=incumbent is not None,
        sense=kkt.problem.leader.sense,
        stop_reason=_STOP_REASONS.get(ending, ending.value),
        solver=search.adapter.name,
        settings={
            "model_class": None if owner is None else type(owner).__qualname__,
            "solver": settings.solver,
            "formulation": r.formulation,
            "encoding": r.encoding.name,
            "method": method,
            "time_limit": settings.time_limit,
            "gap": settings.gap,
            "threads": settings.threads,
            "options": dict(r.options),
        },
        nodes=int(search.nodes),
        follower_objectives={} if incumbent is None else incumbent.certificate.follower_objectives,
        metrics=metrics,
        additions=[dict(record) for record in r._additions.records],
        notices=[*notices, *(f"nothing is proved, because {doubt}" for doubt in doubts)],
        solution=solution,
        duals=duals,
        instance=None if owner is None else owner.to_dict(),
        versions=versions(search.adapter.package),
        seconds=time.perf_counter() - started,
    )
