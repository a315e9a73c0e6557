"""Runs the search, and turns its end into a finding that claims exactly what was proved."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bilevel_models import tolerances
from bilevel_models.errors import SolverError
from bilevel_models.family import to_dataset
from bilevel_models.linked.block import Block
from bilevel_models.linked.record import tie
from bilevel_models.linked.search import LinkedSearch
from bilevel_models.linked.tree import Tree
from bilevel_models.methods.run import Finding, Run
from bilevel_models.methods.verdict import status_of, user_bound
from bilevel_models.problem import Problem
from bilevel_models.reformulation.encodings import BigM
from bilevel_models.solvers import choice
from bilevel_models.solvers.base import Status

if TYPE_CHECKING:
    from bilevel_models.linked.bench import LinkedReformulation, Relaxation


def solve_linked(r: LinkedReformulation, relaxation: Relaxation, run: Run) -> Finding:
    plan = relaxation._plan(False, lambda: run.controls.halt is not None, BigM())
    adapter = choice.choose(run.adapters, lambda adapter: plan.milp, run.notify)
    run.introduce(adapter)
    search = LinkedSearch(r._problem, relaxation.relaxed, plan, adapter, run)
    if r.options["start"] and r._start:
        _try_start(r, search)
    doubts = [doubt for block in search.blocks for doubt in _doubts_about_costs(r._problem, block)][:1]
    doubts += relaxation.relaxed.doubts
    tree = Tree(search, run.settings.method, is_proof=not (doubts or plan.doubts or adapter.caveat))
    ending = tree.solve()
    if tree.is_contradicted:
        doubts.append("a certified point beat a bound of the search")
    return _finding(r._problem, search, tree, ending, doubts + plan.doubts_at(search.record.value))


def _try_start(r: LinkedReformulation, search: LinkedSearch) -> None:
    milp = search.milp
    for name, values in r._start.items():
        columns = r._problem.variables[name].positions
        milp = milp.with_fixed(columns, values / search.plan.column_unit[columns])
    if (point := search.solve_milp(replace(milp, cost=0 * milp.cost)).point) is not None:
        search.try_replies(point)


def _finding(problem: Problem, search: LinkedSearch, tree: Tree, ending: Status, doubts: list[str]) -> Finding:
    run, kkt, best = search.run, search.plan.kkt, search.record.best
    run.notices += [f"nothing is proved, because {doubt}" for doubt in doubts]
    proves = not doubts and not search.adapter.caveat
    status, stop_reason = status_of(ending, best is not None, proves)
    if ending is Status.FAILED:
        if tree.gave_up:
            stop_reason = "no_bounds"
            run.notify(
                f"the search may never end, because {kkt.problem.column_label(search.endless[0])} has no finite "
                "range; give it bounds, or set a time limit to search longer"
            )
        elif best is None:
            raise SolverError(f"no point can be certified: {search.record.trouble or 'a node could not be solved'}")
        elif best.is_attained:
            run.notify(f"a part of the search stayed open: {search.record.trouble or 'a node could not be solved'}")
        else:
            run.notify("the best value found is only approached, and no point closer to it can be certified")
    finding = Finding(status, stop_reason, tree.method, search.adapter, search.nodes)
    if best is not None and status != "unbounded":
        point = best.point * search.plan.column_unit
        duals = to_dataset(kkt.conditions.families, point[kkt.duals])
        finding = replace(finding, point=point[: problem.width], certificate=best.certificate, duals=duals)
        if (
            status == "optimal"
            and not best.is_attained
            and tree.is_exhausted
            and tree.bound >= best.limit - tie(best.limit)
        ):
            return replace(finding, status="unattained", bound=kkt.user_objective(tree.bound))
    if proves and status != "unbounded":
        finding = replace(finding, bound=user_bound(tree.bound, kkt.user_objective(1.0), finding.certificate))
    return finding


def _doubts_about_costs(problem: Problem, block: Block) -> list[str]:
    """However small, a cost can decide a tie, unless it is rounding noise or its variable cannot move."""
    sizes = np.abs(np.column_stack([block.fixed_cost, block.by_price])) * (block.lower < block.upper)[:, None]
    is_tiny = (sizes < tolerances.SMALLEST_COEFFICIENT) & (sizes > tolerances.NOISE * sizes.max())
    return [
        f"a cost of {problem.column_label(block.columns[own])} in a follower's objective is {sizes[own, k]:.0e} even "
        "after scaling, beyond what solvers treat reliably"
        for own, k in np.argwhere(is_tiny | (sizes > tolerances.LARGEST_COEFFICIENT))[:1]
    ]
