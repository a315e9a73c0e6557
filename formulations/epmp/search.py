"""EPMP's own branch and bound: as a method, and cut short as a primal heuristic for the MILP."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bilevel_models.common.arrays import Floats
from bilevel_models.formulations.epmp.local_search import LocalSearch
from bilevel_models.formulations.epmp.market import Market
from bilevel_models.formulations.epmp.space import Discounts, Node
from bilevel_models.methods.base import Method, Task
from bilevel_models.methods.kkt.method import bounds_of, with_duals
from bilevel_models.reformulation.forms import KktForm
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.heuristics import Heuristics, PrimalHeuristic
from bilevel_models.search.lookahead import Lookahead
from bilevel_models.search.run import Finding, Run
from bilevel_models.solvers.controls import Controls
from bilevel_models.solvers.highs import Highs

OPTIONS = {
    "tree": True,
    "propagation": True,
    "strong_branching": True,
    "local_search": True,
    "bound_tightening": True,
    "level_cuts": True,
    "reference_cuts": False,
}
_NODES_BETWEEN_DIVES = 100
_LPS_FOR_A_START = 60
# With a wider gap, LPs that bound each discount cost more than they save.
_GAP_TO_NARROW = 0.04


class PriceDifferenceTree(Method):
    """LP-based branch and bound with reliability branching, on differences of prices. Its LPs run on HiGHS."""

    name = "tree"
    form = KktForm

    def refusal(self, task: Task, run: Run) -> str | None:
        if task.is_as_stated and task.encoding.name == "bigm" and Market(task.owner.data).is_ordinary:
            return None
        return "the method 'tree' is a formulation's own search, and this model has none, or has been added to"

    def suits(self, task: Task, run: Run) -> bool:
        """It beats the MILP on each solver. One that is named, or given options, still gets the MILP."""
        has_highs = any(adapter.name == Highs.name for adapter in run.adapters)
        return bool(task.options["tree"] and has_highs and not run.settings.solver_options)

    def solve(self, task: Task, run: Run) -> Finding | None:
        if all(adapter.name != Highs.name for adapter in run.adapters):
            run.notify("the method 'tree' needs only LPs, and those run on highs")
        builder = task.form(KktForm).builder
        bounds = bounds_of(builder, run)
        others = [heuristic for heuristic in task.heuristics(bounds).members if not isinstance(heuristic, TreeStart)]
        with Lookahead[Node](run.controls.threads or 1) as lookahead:
            nodes = _search(task, bounds, others, np.inf, lookahead)
        if bounds.incumbent is None or bounds.has_failed:
            run.notify("the formulation's own search did not settle the problem, so the MILP was solved")
            return None
        run.nodes += nodes
        return with_duals(bounds.finding(self.name), bounds, builder)


@dataclass
class TreeStart(PrimalHeuristic):
    """The tree's first LPs, as a start for the MILP where the formulation gives no other."""

    task: Task
    bounds: Bounds

    def is_due(self, rounds: int) -> bool:
        task = self.task
        is_wanted = task.options["start"] and (task.start is None or task.is_users_start)
        return rounds == 0 and is_wanted and not self.bounds.run.halt

    def propose(self, controls: Controls) -> list[Floats]:
        task = self.task
        # The tree knows nothing of added rows, so it keeps bounds of its own.
        own = bounds_of(task.form(KktForm).builder, replace(self.bounds.run, controls=controls))
        _search(task, own, [], _LPS_FOR_A_START, Lookahead(1))
        if own.incumbent is None:
            return []
        if task.is_as_stated:  # in case the solver is stopped before it has taken the start over
            self.bounds.offer(own.incumbent.point, own.value)
        is_price = np.isin(np.arange(task.problem.width), task.problem.variables["price"].positions)
        return [np.where(is_price, own.incumbent.point, np.nan)]


def _search(
    task: Task, bounds: Bounds, others: list[PrimalHeuristic], most_lps: float, lookahead: Lookahead[Node]
) -> int:
    """Returns the nodes. Work is shared out by counting LPs, so that a search without a time limit is repeatable."""
    market, options, run = Market(task.owner.data), task.options, bounds.run

    def must_stop() -> bool:
        """It is asked between LPs, so progress shows during a long step too."""
        bounds.report()
        return run.must_stop() or space.solved >= most_lps

    space = Discounts(market, task, bounds, must_stop, lookahead)
    root = space.root(0 * market.cap, market.cap)
    tree = space.tree(root, options["strong_branching"])
    local = [LocalSearch(market, space, root, lambda: tree.bound)] if options["local_search"] else []
    heuristics = Heuristics([*others, *local], run.controls)
    next_dive = earlier_nodes = 0
    may_narrow = options["bound_tightening"]
    while True:
        bounds.raise_dual(space.in_units_of_bounds(tree.bound))
        if tree.is_exhausted or must_stop():
            run.log(f"the tree took {earlier_nodes + tree.nodes:,} nodes and {space.solved:,} LPs")
            return earlier_nodes + tree.nodes
        if heuristics.run_due(space.complete):
            continue
        if may_narrow and tree.nodes:
            may_narrow = False
            if space.value - root.bound < _GAP_TO_NARROW * abs(space.value):
                earlier_nodes, tree = tree.nodes, space.tree(space.narrowed(root), options["strong_branching"])
        elif tree.nodes >= next_dive:
            space.step(tree, dive=True)
            next_dive = tree.nodes + _NODES_BETWEEN_DIVES
        else:
            space.step(tree, dive=False)
