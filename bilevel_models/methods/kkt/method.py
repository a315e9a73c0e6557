"""Solves a single-level model: choose the solver and the MILP that suits it, search, and fall back where that fails."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import xarray as xr

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import first_true
from bilevel_models.common.errors import InputError, ModelError, NumericalError
from bilevel_models.core.scaling import fit_units
from bilevel_models.evaluation.leader import columns_in
from bilevel_models.methods.base import Method, Task
from bilevel_models.methods.kkt.branching import branch_on_pairs
from bilevel_models.methods.kkt.search import Search
from bilevel_models.methods.preparation import prepare
from bilevel_models.reformulation.forms import KktForm
from bilevel_models.reformulation.kkt.encodings import BigM
from bilevel_models.reformulation.kkt.model import EQUALITY, SingleLevelModel
from bilevel_models.reformulation.single_level import ModelBuilder
from bilevel_models.search.bounds import NUMERICAL_TROUBLE, Bounds
from bilevel_models.search.run import Finding, Run
from bilevel_models.solvers.base import Adapter
from bilevel_models.solvers.controls import Status
from bilevel_models.solvers.lp import falling_ray, has_unbounded_relaxation

# The LPs that prove big-Ms may take this share of the time left. A pair that they do not reach is solved without one.
_SHARE_FOR_BOUNDS = 0.5


@dataclass
class KktMethod(Method):
    """The KKT reformulation, for continuous followers.

    `milp` is its big-M form (Fortuny-Amat and McCarl), with SOS1 constraints for the pairs that have no proven M.
    `branch` is branching on complementarity, with which `milp` also goes on where one MILP is not enough.
    """

    name: str
    form = KktForm

    def solve(self, task: Task, run: Run) -> Finding:
        return solve_single_level(task, lambda: task.form(KktForm).builder, run)


def solve_single_level(task: Task, make_builder: Callable[[], ModelBuilder], run: Run) -> Finding:
    """The finding's method is `milp` or `branch`, whichever ran last; or a relaxator, if no MILP was needed."""
    bounds = Bounds.of(task.problem, fit_units(task.problem), run)
    # Building the MILP may use up the time, so the heuristics go first.
    prepared = prepare(task, bounds)
    builder = make_builder()
    bounds.rescale(builder.kkt.user_objective(1.0))
    if prepared.ended_by:
        return with_duals(bounds.finding(prepared.ended_by), bounds, builder)
    adapter, model = choose_route(builder, run, prefers_scip=task.owner is None and task.is_large)
    treatments = Counter(model.treatment[model.treatment != EQUALITY])
    run.log(f"pairs by treatment: {', '.join(f'{name} {count:,}' for name, count in treatments.items()) or 'none'}")
    run.log(f"the solver minimises the objective divided by {bounds.to_user:g}")
    if model.root_cuts:
        run.log(f"the separators added {model.root_cuts:,} rows at the root")
    search = Search(task, builder, model, bounds, prepared.heuristics)
    for start in prepared.starts:
        search.complete(start)

    method = "branch" if run.settings.method == "branch" or model.open_pairs.any() else "milp"
    stop_reason = _solve_milp(search) if method == "milp" else NUMERICAL_TROUBLE
    if method == "milp" and bounds.has_failed and not adapter.caveat:
        run.notify(f"one MILP on {adapter.name} did not settle the problem, so it was continued by branching")
        if model.milp.needs:
            search.restart_from(builder.build(use_sos1=False, encoding=BigM()))
        method = "branch"
    if method == "branch":
        run.log("branching on complementarity")
        branch_on_pairs(search, task.plugins.branching_rules)
    if bounds.has_failed and bounds.incumbent is None:
        raise NumericalError(f"{adapter.name} gave no point that can be certified: {bounds.trouble}")
    if run.halt is Status.INTERRUPTED and not bounds.is_settled and not adapter.capabilities.interrupt:
        run.notify(
            f"{adapter.name} cannot be interrupted: its search was abandoned, with any point it had found", log=False
        )
    if run.halt is Status.TIME_LIMIT and not bounds.is_settled:
        _advise(model, run)
    return with_duals(bounds.finding(method, stop_reason), bounds, builder)


def _advise(model: SingleLevelModel, run: Run) -> None:
    """Name a price without bounds, if pairs had to do without a big-M."""
    problem, without = model.kkt.problem, int(np.sum(model.live_pairs & ~model.has_binary))
    is_open = np.isinf(problem.upper - problem.lower) & columns_in(problem.costs.by_leader)
    if without and not problem.definitions and (price := first_true(is_open)) is not None:
        run.notify(
            f"{without:,} pairs have no big-M, which slows the proof; finite bounds on prices such as "
            f"{problem.column_label(price)} may give them one",
            log=False,
        )


def bounds_of(builder: ModelBuilder, run: Run) -> Bounds:
    """In the units of the builder's MILP, with the certificate of the user's own problem."""
    return Bounds.of(builder.original, builder.original_units, run, builder.kkt.user_objective(1.0))


def with_duals(finding: Finding, bounds: Bounds, builder: ModelBuilder) -> Finding:
    """An incumbent's state is its point in the MILP. One that a heuristic offered has none."""
    if finding.point is None or bounds.incumbent is None:
        return finding
    if bounds.incumbent.state is not None:
        return replace(finding, duals=builder.original_duals(bounds.incumbent.state))
    return replace(finding, duals=builder.kkt.duals_at(finding.point) if builder.relaxation is None else xr.Dataset())


def choose_route(builder: ModelBuilder, run: Run, prefers_scip: bool = False) -> tuple[Adapter, SingleLevelModel]:
    """The solver, and the model in the form that this solver takes."""
    asked, adapters = run.settings.method, run.adapters
    if prefers_scip and builder.relaxation is None:  # on the KKT MILPs of users' models it has the better bounds
        adapters = sorted(adapters, key=lambda adapter: adapter.family == "highs")
    for_bounds = run.controls.for_share(_SHARE_FOR_BOUNDS)

    def out_of_time() -> bool:
        return for_bounds.halt is not None

    plain = builder.build(False, out_of_time)
    if len(plain.milp.products) and not any(adapter.capabilities.bilinear for adapter in adapters):
        raise ModelError(
            f"the product {plain.nonlinear.treated['global'][0]} in {plain.nonlinear.place} is not convex, has no "
            f"binary factor and does not cancel, so {adapters[0].name} cannot solve it; use scip or gurobi"
        )
    if plain.nonlinear.in_rows:
        _require_bounded_relaxation(plain)
    is_special = bool(plain.milp.needs - {"bilinear"})
    # A solver's own SOS1 branching is much faster than ours, but over an unbounded relaxation it gives false optima.
    sos1_is_safe = not ((is_special or plain.open_pairs.any()) and has_unbounded_relaxation(plain.milp))
    if is_special and not sos1_is_safe:
        replaced = builder.encoding.name
        run.notify(f"the LP relaxation is unbounded, so big-Ms and branching replace the encoding {replaced!r}")
        plain = builder.build(False, out_of_time, BigM())
    wants_sos1 = sos1_is_safe and plain.open_pairs.any() and asked != "branch"
    with_sos1 = cache(lambda: builder.build(True, out_of_time))

    def model_for(adapter: Adapter) -> SingleLevelModel:
        return with_sos1() if wants_sos1 and adapter.capabilities.sos1 else plain

    if wants_sos1:
        adapters = sorted(adapters, key=lambda adapter: not adapter.capabilities.sos1)
    adapter = run.choose(lambda adapter: model_for(adapter).milp, adapters)
    model = model_for(adapter)
    open_pairs = np.flatnonzero(model.open_pairs)
    if len(open_pairs) and not run.halt and (asked == "milp" or adapter.caveat):
        raise InputError(
            f"no one MILP is exact on {adapter.name}: {len(open_pairs)} pairs have no encoding, such as "
            f"{model.kkt.conditions.labels()[open_pairs[0]]}; use the method `auto` and a solver that proves bounds"
        )
    return adapter, model


def _require_bounded_relaxation(model: SingleLevelModel) -> None:
    """A ray of the relaxation need not be one of the model, and over one, solvers give false optima."""
    milp, problem = model.nonlinear.tamed(model.milp), model.kkt.problem
    if not has_unbounded_relaxation(milp):
        return
    ray = falling_ray(milp)[: problem.width + len(model.kkt.duals)]
    column, moves = int(np.argmin(ray * milp.cost[: len(ray)])), np.abs(ray[: problem.width]) > tolerances.LP
    # A user can bound only a dual that the leader reads.
    if column >= problem.width and (read := first_true(moves & problem.is_dual)) is not None:
        column = read
    raise ModelError(
        f"with the products in {model.nonlinear.place} relaxed, the leader's objective has no limit, so nothing could "
        f"be proved; bound {model.kkt.column_label(column)}, as by a constraint of the leader"
    )


def _solve_milp(search: Search) -> str:
    """Solve it again while it gains cuts, and more strictly if its answer does not hold up. Gives the stop reason."""
    bounds, run, attempts = search.bounds, search.run, [tolerances.MILP, tolerances.MILP_TIGHT]
    while attempts:
        model = search.model
        outcome = search.solve(model.milp, whole=True, tolerance=attempts[0])
        try:
            search.offer(outcome.point)
        finally:  # the bound stands even if there is no time left to certify the point
            bounds.raise_dual(outcome.bound)
        if bounds.is_settled or run.halt:
            break
        search.run_heuristics()
        if search.model is model:  # no cuts were added
            if outcome.status is Status.OPTIMAL and bounds.incumbent and run.adapter and run.adapter.caveat:
                return "gap_closed"  # by the word of a solver that gives no bound
            attempts.pop(0)
    return NUMERICAL_TROUBLE
