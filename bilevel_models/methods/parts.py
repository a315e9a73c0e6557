"""Solves the independent parts of a problem apart."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.common.errors import NumericalError
from bilevel_models.core.problem import LEADER, Problem
from bilevel_models.evaluation.leader import components
from bilevel_models.methods.base import Method, Task
from bilevel_models.methods.kkt.method import bounds_of, with_duals
from bilevel_models.methods.preparation import prepare
from bilevel_models.parallel.shares import map_in_equal_shares
from bilevel_models.reformulation.forms import KktForm
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.run import Engine, Finding, Run
from bilevel_models.search.settings import Settings
from bilevel_models.solvers.controls import Controls

# Each solve has a fixed cost, so `auto` bundles parts until they have this many of the followers' columns.
_LEAST_COLUMNS = 15
_MOST_BUNDLES = 100
_MOST_ROUNDS = 4


@dataclass
class Part:
    """Its bound and values are of the minimised objective, in the user's units."""

    columns: Ints
    problem: Problem
    point: Floats | None = None
    bound: float = -np.inf

    @property
    def value(self) -> float:
        return np.inf if self.point is None else self.problem.leader.sign * self.problem.leader.value(self.point)


class IndependentParts(Method):
    """Decomposition into connected components: a tree for each part is far smaller than one tree for all.

    Where a part is unbounded or is not settled, the whole is left to the next method.
    """

    name = "parts"
    form = KktForm

    def refusal(self, task: Task, run: Run) -> str | None:
        return "the method 'parts' cannot hold to added rows or bounds" if task.additions.completed().records else None

    def suits(self, task: Task, run: Run) -> bool:
        """The solvers of parts may run elsewhere, with no log and no word of their limits."""
        return bool(self.finds(task)) and not run.settings.solver_options

    def finds(self, task: Task) -> str:
        count = len(parts_of(task.problem, _LEAST_COLUMNS)) if task.may_use(self.name) else 1
        return f"{count} parts share no variable, row or product" if count > 1 else ""

    def solve(self, task: Task, run: Run) -> Finding | None:
        builder, problem = task.form(KktForm).builder, task.problem
        bounds = bounds_of(builder, run)
        if ended_by := prepare(task, bounds, before_parts=True).ended_by:
            return with_duals(bounds.finding(ended_by), bounds, builder)
        groups = parts_of(problem, _LEAST_COLUMNS if run.settings.method == "auto" else 0)
        parts = [Part(columns, problem.part(columns, rows)) for columns, rows in groups]
        is_done = _solve_in_rounds(task, parts, bounds)
        return with_duals(bounds.finding(self.name), bounds, builder) if is_done else None


def parts_of(problem: Problem, least_columns: int) -> list[tuple[Ints, Ints]]:
    """The columns and rows of each. A row, a product, or a dual with its constraint ties columns together."""
    held, links, axes = problem.rows.pattern, problem.dual_links, sparse.eye_array(problem.width, format="csr")
    first, second = (abs(problem.leader.products) + abs(problem.costs.slopes)).nonzero()
    sources = sparse.vstack([held, axes], format="csr")
    sources = sources[links.of_source(np.arange(held.shape[0]), held.shape[0] + np.arange(problem.width))]
    ties = sparse.vstack([held, axes[first] + axes[second], sources + axes[links.column]], format="csr")
    of_row, of_column = components(ties, np.ones(problem.width, dtype=bool))
    sizes = np.bincount(of_column, problem.column_owner != LEADER, max(of_row.max(initial=0), of_column.max()) + 1)
    least, bundle, filled = max(least_columns, sizes.sum() / _MOST_BUNDLES, 1), np.zeros(len(sizes), dtype=int), 0
    # Parts without a follower join the first bundle.
    for part in np.flatnonzero(sizes):
        bundle[part] = bundle.max() + (filled >= least)
        filled = sizes[part] + filled * (filled < least)
    of_row, of_column = bundle[of_row[: held.shape[0]]], bundle[of_column]
    return [(np.flatnonzero(of_column == k), np.flatnonzero(of_row == k)) for k in range(bundle.max() + 1)]


def _solve_in_rounds(task: Task, parts: list[Part], bounds: Bounds) -> bool:
    """False if that leaves a gap with time to spare. Later rounds go to the parts whose gaps are still too wide."""
    run, leader = bounds.run, task.problem.leader
    constant, workers, gap = leader.sign * leader.constant, run.settings.workers or 1, run.controls.solver_gap
    for part in parts:
        part.point = None if bounds.incumbent is None else bounds.incumbent.point[part.columns]
    with run.open_pool() as pool:
        for _ in range(_MOST_ROUNDS):
            values = np.array([part.value for part in parts])
            if np.isfinite(values).all() and values.any():  # values of both signs leave each part less room
                gap = run.controls.solver_gap * min(1, abs(values.sum() + constant) / np.abs(values).sum())
            wide = [
                k
                for k, part in enumerate(parts)
                if part.point is None or part.value - part.bound > gap * abs(part.value)
            ]
            if bounds.is_settled or run.halt or not wide:
                break
            settings = Settings(run.settings.solver, None, gap, run.settings.threads, verify=False)
            settings = replace(settings, solver_options=run.settings.solver_options)
            run.note_use("solver_options")
            jobs = {k: (_task_for(parts[k], task), settings, run.engine) for k in wide}
            for k, found in map_in_equal_shares(pool, workers, _solve_part, jobs, replace(run.controls, gap=gap)):
                if isinstance(found, NumericalError) or (isinstance(found, Finding) and found.status == "unbounded"):
                    return False
                if isinstance(found, BaseException):
                    raise found
                _take(parts[k], found, run)
                bounds.raise_dual(
                    (sum(part.bound for part in parts) + constant) / abs(bounds.to_user)
                    if found.status != "infeasible"
                    else np.inf
                )
                if bounds.is_settled:
                    return True
            _offer(task.problem, parts, bounds)
    return not bounds.has_failed


def _task_for(part: Part, whole: Task) -> Task:
    task = Task.of(part.problem, whole.engine_plugins, {**whole.options, "parts": False}, whole.encoding)
    return replace(task, start=part.point, is_lifted=whole.is_lifted)


def _solve_part(task: Task, settings: Settings, engine: Engine, controls: Controls) -> Finding:
    return task.solve(Run(settings, controls, engine))


def _take(part: Part, found: Finding, run: Run) -> None:
    sign = part.problem.leader.sign
    run.nodes, run.adapter = run.nodes + found.nodes, found.adapter
    run.log(f"the part that holds {part.problem.column_label(0)} is {found.verdict}, after {found.nodes:,} nodes")
    if found.objective is not None and sign * found.objective < part.value:
        part.point = found.point
    if found.bound is not None:
        part.bound = max(part.bound, sign * found.bound)


def _offer(problem: Problem, parts: list[Part], bounds: Bounds) -> None:
    point = np.full(problem.width, np.nan)
    for part in parts:
        point[part.columns] = np.nan if part.point is None else part.point
    if not np.isnan(point).any():
        bounds.offer(point, problem.leader.value(point) / bounds.to_user)
    bounds.report(now=True)
