"""The branch-and-cut tree: the order of its nodes, when it stops, and what its end proves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.errors import NumericalError
from bilevel_models.core.problem import Problem
from bilevel_models.methods.base import Method, Task
from bilevel_models.methods.branch_and_cut.block import Block
from bilevel_models.methods.branch_and_cut.callbacks import SolverTree, solver_for
from bilevel_models.methods.branch_and_cut.nodes import Node, Visit
from bilevel_models.methods.branch_and_cut.search import Search
from bilevel_models.methods.kkt.method import bounds_of, with_duals
from bilevel_models.reformulation.forms import HighPointForm
from bilevel_models.reformulation.kkt.encodings import BigM
from bilevel_models.search.bounds import NUMERICAL_TROUBLE
from bilevel_models.search.branching import Pseudocosts
from bilevel_models.search.heuristics import Heuristics
from bilevel_models.search.run import Finding, Run
from bilevel_models.search.tree import BranchAndBound, Dive, Leaf

# With no time limit, a search over integers without end stops after this many nodes.
_PATIENCE = 20_000
_NODES_PER_UNBOUNDED_NODE = 50
_NODES_PER_STALLED_MILP = 5_000
# A dive goes on while its bound is within this share of the gap from the best bound.
_DIVE_SHARE = 0.3
_LONGEST_DIVE = 200
# A solver's tree is the quicker where integers are the main trouble. `auto` hands over to it after so many splits on
# columns, if there were this many for each other split. A MILP at each node needs far stronger evidence.
_FOR_A_SOLVERS_TREE, _FOR_MILPS = (25, 8), (3_000, 100)


@dataclass
class BranchAndCut(Method):
    """Branch and cut on the high-point relaxation, for integer followers whose rows hold the leader's variables.

    It branches on value-function disjunctions and on improving directions, and adds interdiction cuts. `cuts` solves
    an LP at each node, and `branch` leaves the integers to a MILP solver.
    See Tahernejad, Ralphs and DeNegre (2020), and Battista and Ralphs (2025).
    """

    name: str
    form = HighPointForm
    second_opinion = "branch"

    def solve(self, task: Task, run: Run) -> Finding:
        builder = task.form(HighPointForm).builder()
        model, bounds = builder.build(False, run.must_stop, BigM()), bounds_of(builder, run)
        run.choose(lambda adapter: model.milp)
        search = Search(task, builder, model, bounds)
        bounds.unproven += [reason for block in search.blocks for reason in _unreliable_costs(task.problem, block)][:1]
        bounds.unproven += model.unproven
        bounds.unproven_at = model.unproven_at
        tree = _Tree(search, task.heuristics(bounds), self.name, may_switch=run.settings.method == "auto")
        tree.solve()

        if bounds.is_refuted:
            bounds.unproven.append("a certified point beat a bound of the search")
        finding = bounds.finding(tree.method, "no_bounds" if tree.gave_up else NUMERICAL_TROUBLE)
        if bounds.has_failed:
            trouble = bounds.trouble or "a node could not be solved"
            if tree.gave_up:
                run.notify(
                    f"the search may never end, because {model.kkt.problem.column_label(search.endless[0])} has no "
                    "finite range; give it bounds, or set a time limit to search longer"
                )
            elif bounds.incumbent is None:
                raise NumericalError(f"no point can be certified: {trouble}")
            elif bounds.is_only_approached:
                run.notify("the best value found is only approached, and no point closer to it can be certified")
            else:
                run.notify(f"a part of the search stayed open: {trouble}")
        return with_duals(finding, bounds, builder)


class _Tree:
    def __init__(self, search: Search, heuristics: Heuristics, method: str, may_switch: bool) -> None:
        self._search, self._bounds, self._heuristics = search, search.bounds, heuristics
        self._may_switch = may_switch and not len(search.endless) and not any(f.cuts for f in search.followers)
        self._adapter = solver_for(search) if self._may_switch or method == "branch" else None
        self.method, self.gave_up = method, False
        self._pseudocosts = Pseudocosts(search.milp.width)
        self._effort = self._column_splits = self._other_splits = 0
        self._is_finite = not len(search.endless) or search.run.controls.deadline < np.inf

    def solve(self) -> None:
        search, bounds = self._search, self._bounds
        self._heuristics.run_due(search.complete)
        closed, nodes = np.inf, [Node(bounds.dual, search.root, by_milp=self.method == "branch")]
        if self.method == "branch" and self._adapter:
            closed, nodes = SolverTree(search, self._adapter).solve()
        self._tree = BranchAndBound(nodes, self._expand, bounds.prunes, self._must_stop, _newest_or_in_turn, closed)
        for tree in self._tree.steps(Dive.PLUNGE, self._keeps_diving):
            bounds.follow(tree, bounds.value)
            self._heuristics.run_due(search.complete)
            if self._should_switch() and not tree.is_exhausted:
                self._may_switch, self.method = False, "branch"
                return self.solve()
        bounds.follow(self._tree, bounds.value)

    def _should_switch(self) -> bool:
        least, per_other = _FOR_A_SOLVERS_TREE if self._adapter else _FOR_MILPS
        return self._may_switch and self._column_splits > max(least, per_other * self._other_splits)

    def _must_stop(self) -> bool:
        return self.gave_up or self._bounds.is_unbounded or self._search.run.must_stop()

    def _keeps_diving(self, node: Node, depth: int) -> bool:
        lowest = min(self._tree.least_open, node.bound)
        if self._should_switch() or node.by_milp or lowest == -np.inf or depth >= _LONGEST_DIVE:
            return False
        return node.bound - lowest <= _DIVE_SHARE * (self._bounds.value - lowest)

    def _expand(self, node: Node) -> list[Node] | Leaf:
        search, visit = self._search, Visit(self._search, self._pseudocosts, node)
        search.run.nodes += 1
        if visit.is_column_split:
            self._column_splits += 1
        elif visit.separation is not None and len(visit.separation.split) > 1:
            self._other_splits += 1
        self._effort += _NODES_PER_UNBOUNDED_NODE if visit.bound == -np.inf else 1
        if not self._is_finite and self._effort + _NODES_PER_STALLED_MILP * search.stalled_milps > _PATIENCE:
            improving = search.with_integer_ranges(search.root.within(search.at_most(search.cutoff)))
            self._is_finite = not len(search.endless_in(improving))
            self.gave_up = not self._is_finite
        if visit.separation is None:  # a value that is only approached stands in `Bounds.limit`
            return Leaf(np.inf if self._bounds.may_attain_limit(visit.bound) else visit.bound)
        # Of a disjunction, the side with the conclusion is the likeliest to hold a feasible point.
        return visit.children() if visit.is_column_split else visit.children()[::-1]


def _newest_or_in_turn(node: Node, turn: int) -> int:
    """Nodes without a bound take turns, as one path among them may have no end."""
    return turn if node.bound == -np.inf else -turn


def _unreliable_costs(problem: Problem, block: Block) -> list[str]:
    """However small, a cost can decide a tie, unless it is rounding noise or its variable cannot move."""
    sizes = np.abs(np.column_stack([block.fixed_cost, block.by_price])) * (block.lower < block.upper)[:, None]
    is_tiny = (sizes < tolerances.SMALLEST_COEFFICIENT) & (sizes > tolerances.NOISE * sizes.max())
    return [
        f"a cost of {problem.column_label(block.columns[own])} in a follower's objective is {sizes[own, k]:.0e} even "
        "after scaling, beyond what solvers treat reliably"
        for own, k in np.argwhere(is_tiny | (sizes > tolerances.LARGEST_COEFFICIENT))[:1]
    ]
