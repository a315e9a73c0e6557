"""The nodes of EPMP's tree. Each branching compares a slot's discount with a job's level, or with 0."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.common.errors import SolverError
from bilevel_models.formulations.epmp.differences import ABOVE, AT_LEAST, AT_MOST, BELOW, deduce, narrowed, within
from bilevel_models.formulations.epmp.market import Market
from bilevel_models.formulations.epmp.relaxation import Relaxation
from bilevel_models.formulations.epmp.tariffs import Tariff, tariff_near
from bilevel_models.methods.base import Task
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.branching import Pseudocosts
from bilevel_models.search.lookahead import Lookahead
from bilevel_models.search.tree import BranchAndBound, Dive, Leaf
from bilevel_models.solvers.node_lp import Solved

# For the two splits of a pair, what each side decides.
_SIDES = ((BELOW | AT_MOST, AT_LEAST), (AT_MOST, ABOVE | AT_LEAST))
_ROUNDS = 4


@dataclass(frozen=True)
class _State:
    between: Floats
    decided: np.ndarray
    no_rival: Bools
    # The LP's answer. Many nodes wait at once, so its whole point is kept only where cuts are separated from it.
    relaxed: Solved
    peak: float = 0.0


@dataclass(frozen=True, eq=False)
class Node:
    """`violations` weighs how far its LP's point breaks each of the branching `candidates`."""

    bound: float
    candidates: Ints
    violations: Floats
    state: Any = field(repr=False)


class Discounts:
    """Bounds and splits the nodes, and keeps the best tariff. Values are losses, in the market's units."""

    def __init__(
        self, market: Market, task: Task, bounds: Bounds, must_stop: Callable[[], bool], lookahead: Lookahead[Node]
    ) -> None:
        self._lookahead = lookahead
        self._market, self._task, self._bounds, self.must_stop = market, task, bounds, must_stop
        self._rounds, self._narrows = _ROUNDS * bool(task.options["propagation"]), task.options["bound_tightening"]
        self._has_cuts = task.options["reference_cuts"]
        self.relaxation = Relaxation(market, task.options["level_cuts"], self._has_cuts, bounds.run.controls)
        self._pseudocosts = Pseudocosts(2 * market.pairs + market.slots)
        self._is_diving = False
        # The nodes that were asked for, which is the measure of work.
        self.solved = 0
        self._tried: set[bytes] = set()
        base_case = tariff_near(market, np.zeros(market.slots))
        if base_case is None:
            raise SolverError("highs failed on the jobs' reply to the price caps")
        self.best, self.value = base_case, base_case.loss
        self._is_certified(base_case)

    @property
    def cutoff(self) -> float:
        return self._cutoff_at(self.value)

    def _cutoff_at(self, best: float) -> float:
        return best - tolerances.allowed_gap(0.9 * self._bounds.run.controls.gap, best)

    def in_units_of_bounds(self, loss: float) -> float:
        """Nodes drop the tariffs that are worse than the best, so no bound counts for more than its loss."""
        return -min(loss, self.value) * self._market.money * self._market.energy / self._bounds.to_user

    def tree(self, root: Node, strong_branching: bool) -> BranchAndBound[Node]:
        def child(node: Node, candidate: int, side: int) -> Node:
            if self._lookahead.threads > 1 and not side:
                coming = [node, *([] if self._is_diving else tree.next_nodes(self._lookahead.threads))]
                self._lookahead.expect(self._questions(node, candidate, coming, strong_branching))
            self.solved += 1
            return self._lookahead.answer(*self._question(node, candidate, side))

        def expand(node: Node) -> list[Node] | Leaf:
            if node.state is not None and (self._is_diving or not len(node.candidates)):
                self.offer(node.state.relaxed.point[: self._market.slots])
            if not len(node.candidates) or node.bound >= self.cutoff:
                return Leaf(node.bound)
            return self._pseudocosts.branch_reliably(
                node.bound, node.candidates, node.violations, partial(child, node), self.cutoff, strong_branching
            )

        tree = BranchAndBound(root, expand, lambda bound: bound >= self.cutoff, self.must_stop)
        return tree

    def _question(self, node: Node, candidate: int, side: int) -> tuple[Hashable, Callable[[], Node]]:
        """A child depends on nothing but its parent, its split and the best value."""
        return (node, candidate, side, self.value), partial(self._child, node, candidate, side, self.value)

    def _questions(self, node: Node, candidate: int, coming: list[Node], strong: bool) -> dict[Hashable, Any]:
        """The children of this split, and then those that are likely to be asked for next."""
        splits = [(node, candidate)]
        for own in (own for own in coming if len(own.candidates)):
            tried = own.candidates[self._pseudocosts.worth_trying(own.candidates, own.violations, strong)].tolist()
            later = tried[tried.index(candidate) + 1 :] if own is node and candidate in tried else tried
            splits += [(own, one) for one in later]
        return dict(self._question(*split, side) for split in splits[: 1 + self._lookahead.threads] for side in (0, 1))

    def step(self, tree: BranchAndBound[Node], *, dive: bool) -> None:
        """A dive also rounds each LP's discounts to a tariff."""
        self._is_diving = dive
        tree.step(Dive.PLUNGE if dive else Dive.NONE)

    def root(self, low: Floats, high: Floats, start: Node | None = None) -> Node:
        """The tariffs with discounts in these ranges. The LP starts from the basis of another node."""
        market = self._market
        relaxed = Solved(-np.inf) if start is None else start.state.relaxed
        state = _State(
            within(low, high), np.zeros(market.pairs, dtype=np.uint8), np.zeros(market.slots, dtype=bool), relaxed
        )
        self.solved += 1
        return self._bounded(state, -np.inf, self.value)

    def narrowed(self, root: Node) -> Node:
        """The same root, less the discounts that cannot beat the best tariff."""
        low, high = root.state.between[:-1, -1], -root.state.between[-1, :-1]
        if self.root(low, high, root).bound >= self.cutoff:
            return replace(root, bound=max(root.bound, self.cutoff))
        largest = self.relaxation.largest_discounts(self.value)
        narrow = self.root(low, np.clip(largest + tolerances.NODE_BOUND_MARGIN, low, high), root)
        return narrow if narrow.bound >= root.bound else root

    def _child(self, node: Node, candidate: int, side: int, best: float) -> Node:
        market, state, (kind, number) = self._market, node.state, divmod(candidate, self._market.pairs)
        is_split = np.arange(market.slots) == candidate - len(_SIDES) * market.pairs
        if kind < len(_SIDES):
            decided = state.decided.copy()
            decided[number] |= _SIDES[kind][side]
            state = replace(state, decided=decided)
        elif side:
            state = replace(state, no_rival=state.no_rival | is_split)
        elif (between := narrowed(state.between, 0 * market.cap, market.cap * ~is_split)) is not None:
            state = replace(state, between=between)
        else:
            return _leaf(np.inf)
        return self._bounded(state, node.bound, best)

    def complete(self, partial: Floats) -> None:
        """Try the prices in a point of the model, with the cap where it leaves one open."""
        price = partial[self._task.problem.variables["price"].positions]
        self.offer(np.nan_to_num(self._market.cap - price / self._market.money))

    def offer(self, discount: Floats) -> None:
        if (key := discount.round(6).tobytes()) not in self._tried:
            self._tried.add(key)
            tariff = tariff_near(self._market, np.clip(discount, 0, self._market.cap))
            if tariff is not None and tariff.loss < self.value and self._is_certified(tariff):
                self.best, self.value = tariff, tariff.loss

    def _is_certified(self, tariff: Tariff) -> bool:
        """Offer it to the bounds, as a point of the model."""
        market, problem = self._market, self._task.problem
        bought = np.zeros((market.jobs, market.slots))
        bought[market.job, market.slot] = tariff.bought * market.energy
        load = np.bincount(market.slot, tariff.bought, market.slots)
        rival = bought * (tariff.rival / np.where(load > 0, load, 1))
        cap = problem.upper[problem.variables["price"].positions]
        values = {"price": np.maximum(cap - tariff.discount * market.money, 0), "use": bought - rival, "rival": rival}
        point = np.full(problem.width, tariff.peak * market.energy)
        for name in values.keys() & problem.variables.keys():
            index = problem.variables[name].index.transpose(..., "slot").values
            point[index[index >= 0]] = values[name][index >= 0]
        return self._bounds.offer(point, self.in_units_of_bounds(tariff.loss))

    def _bounded(self, state: _State, at_least: float, best: float) -> Node:
        market, columns, cutoff = self._market, self.relaxation, self._cutoff_at(best)
        known = deduce(market, state.between, state.decided, self._rounds)
        if known is None:
            return _leaf(np.inf)
        relaxed = columns.solve(known, state.decided, state.no_rival, state.relaxed, cutoff)
        bound, point = max(relaxed.bound, at_least), relaxed.point
        if point is None or bound >= cutoff:
            return _leaf(bound)
        worth = point[market.slot] - market.cost - point[columns.level[market.job]]
        rival = point[columns.rival] * point[: len(columns.rival)]
        violations = np.concatenate([-worth * point[columns.used], worth * (1 - point[columns.full]), rival])
        candidates = np.flatnonzero(violations > tolerances.POSITIVE)
        between = _by_reduced_costs(known.between, relaxed, best) if self._narrows else known.between
        kept = Solved(relaxed.bound, point if self._has_cuts else point[: market.slots].copy(), relaxed.basis)
        state = replace(state, between=between, relaxed=kept, peak=point[-1])
        return Node(bound, candidates, np.sqrt(violations[candidates]), state)


def _by_reduced_costs(between: Floats, relaxed: Solved, best: float) -> Floats:
    """A discount cannot leave its bound by more than would use up the gap to the best tariff."""
    assert relaxed.reduced_costs is not None
    low, high = between[:-1, -1], -between[-1, :-1]
    slopes = relaxed.reduced_costs[: len(low)]
    reach = (best - relaxed.bound) / np.maximum(np.abs(slopes), tolerances.LP) + tolerances.NODE_BOUND_MARGIN
    if (reach >= high - low).all():
        return between
    tighter = narrowed(between, np.where(slopes < 0, high - reach, low), np.where(slopes > 0, low + reach, high))
    return between if tighter is None else tighter


def _leaf(bound: float) -> Node:
    return Node(bound, np.zeros(0, dtype=int), np.zeros(0), None)
