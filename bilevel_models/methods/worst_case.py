"""The best worst case of LP followers, where no row of the leader holds a reply. Values are scaled and minimised.

It branches on whether each pair is priced, tight or loose. A node's bound is the optimistic one within its decisions.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from bilevel_models import tolerances
from bilevel_models.arrays import Bools, Floats, Ints
from bilevel_models.certificate import Certifier
from bilevel_models.evaluation.figures import figure_of, search_controls
from bilevel_models.evaluation.scorer import Inadmissible, NoReply
from bilevel_models.evaluation.subject import Subject
from bilevel_models.family import to_dataset
from bilevel_models.methods.ledger import Ledger, rounding
from bilevel_models.methods.route import choose_route
from bilevel_models.methods.run import Finding, Run
from bilevel_models.methods.search import Search
from bilevel_models.methods.verdict import status_of, user_bound
from bilevel_models.milp import Milp
from bilevel_models.reformulation.worst_reply import LOOSE, OPEN, PRICED, TIGHT, WorstReply
from bilevel_models.solvers.base import Status
from bilevel_models.solvers.lp import solve_lp

if TYPE_CHECKING:
    from bilevel_models.reformulation.bench import Reformulation

_METHOD = "worst_case"
# Once the gap is closed, more nodes can only tell `optimal` from `unattained`.
_NODES_FOR_THE_STATUS = 100
# Any dual that an LP can tell from 0 must count as a price, or its decision would lie in no branch.
_LEAST_PRICE = tolerances.LP


@dataclass(frozen=True, order=True)
class _Node:
    """Best bound first, and among equals the deepest."""

    bound: float
    height: int
    state: Ints = field(compare=False)
    # The range of each of the leader's integers.
    low: Floats = field(compare=False)
    high: Floats = field(compare=False)


def solve_worst_case(r: Reformulation, run: Run) -> Finding:
    """`r` must hold no addition, since those keep only an optimistic optimum."""
    adapter, plan = choose_route(r, run)
    run.introduce(adapter)
    tree = _Tree(Search(plan, adapter, run), run)
    return tree.finding(tree.search())


class _Tree:
    def __init__(self, search: Search, run: Run) -> None:
        self._search, self._run, self._kkt = search, run, search.plan.kkt
        kkt = self._kkt
        self._conditions, self._ledger = WorstReply(search.plan), Ledger(run.controls.gap)
        self._subject, self._certifier = Subject(kkt.problem, None, kkt.units), Certifier(kkt.problem, kkt.units)
        self._integers, self._to_user = np.flatnonzero(kkt.problem.integer), kkt.user_objective(1.0)
        self._best = Finding("", "", _METHOD, search.adapter, is_worst_case=True)
        self._is_unbounded = False
        state = np.full(len(kkt.conditions), OPEN)
        self._queue = [_Node(-np.inf, 0, state, kkt.milp.lower[self._integers], kkt.milp.upper[self._integers])]

    @property
    def _bound(self) -> float:
        return min(self._ledger.bound, self._queue[0].bound if self._queue else np.inf)

    def search(self) -> Status:
        ledger, spare = self._ledger, _NODES_FOR_THE_STATUS
        while self._queue and spare and not self._run.controls.halt and not self._is_unbounded:
            spare -= ledger.closes(self._bound)
            node = heapq.heappop(self._queue)
            for child in [] if ledger.discards(node.bound) else self._children(node):
                heapq.heappush(self._queue, child)
            self._run.report(ledger.value, self._bound, self._to_user)
        if self._is_unbounded:
            return Status.UNBOUNDED
        if ledger.closes(self._bound):
            return Status.OPTIMAL
        return Status.INFEASIBLE if self._bound == np.inf else self._run.controls.halt or Status.FAILED

    def finding(self, ending: Status) -> Finding:
        search, best = self._search, self._best
        doubts = search.plan.doubts_at(self._ledger.value)
        self._run.notices += [f"nothing is proved, because {doubt}" for doubt in doubts]
        proves = not doubts and not search.adapter.caveat
        if ending is Status.UNBOUNDED:
            return Finding(*status_of(ending, False, not doubts), _METHOD, search.adapter, search.nodes)
        status, reason = status_of(ending, best.point is not None, proves)
        if not self._queue and self._ledger.is_unattained and proves and best.point is not None:
            if status != "optimal":
                self._run.notices.append(
                    "the bound is approached but never reached, and any decision nearer to it counts as a tie"
                )
            status = "unattained" if status == "optimal" else status
        bound = user_bound(self._bound, self._to_user, best.certificate) if proves else None
        return replace(best, status=status, stop_reason=reason, bound=bound, nodes=search.nodes)

    def _children(self, node: _Node) -> list[_Node]:
        conditions, ledger, search = self._conditions, self._ledger, self._search
        if self._lead(self._within(conditions.exact, node), node.state == PRICED)[0] < _LEAST_PRICE:
            return []
        outcome = search.run_doubting_infeasibility(
            self._within(conditions.relaxation, node), tolerance=tolerances.MILP_TIGHT, gap=0.0
        )
        search.nodes += outcome.nodes == 0
        node = replace(node, bound=max(node.bound, outcome.bound), height=node.height - 1)
        if ledger.discards(node.bound):
            return []
        if self._run.controls.halt:
            return [node]
        if outcome.point is None:
            ledger.closed = min(ledger.closed, node.bound)
            return []
        point, undecided = outcome.point, conditions.is_pair & (node.state == OPEN)
        slack = np.maximum(self._kkt.conditions.slack(point), 0)
        is_tight = (slack <= tolerances.RELATIVE) | (slack < point[self._kkt.duals])
        guess = np.where(undecided, np.where(is_tight, PRICED, LOOSE), node.state)
        whole = np.round(point[self._integers])
        least, is_attained, unpriced = self._settle(replace(node, state=guess, low=whole, high=whole))
        if is_attained and least <= node.bound + rounding(least):
            ledger.closed = min(ledger.closed, node.bound)
            return []
        if ledger.discards(node.bound):
            return []
        if undecided.any():
            is_split = np.arange(len(guess)) == self._pair_at_fault(point, slack, undecided, unpriced)
            return [replace(node, state=np.where(is_split, own, node.state)) for own in (PRICED, TIGHT, LOOSE)]
        if (node.low < node.high).any():
            return self._split_integer(node, whole)
        if least > node.bound + tolerances.POSITIVE * (1 + abs(node.bound)):
            ledger.closed = min(ledger.closed, node.bound)  # the solver and the LP disagree, so the gap stays open
        return []

    def _pair_at_fault(self, point: Floats, slack: Floats, undecided: Bools, unpriced: Bools) -> int:
        """First for complementarity, and then for a reply that is not the worst."""
        dual, spite = np.maximum(point[self._kkt.duals], 0), self._conditions.spites(point)
        lenient = np.where(slack > tolerances.RELATIVE, np.abs(spite), np.maximum(-spite, 0)) * (
            dual <= tolerances.RELATIVE
        )
        for fault in (slack * dual, lenient * unpriced, lenient, unpriced * 1.0):
            if (fault * undecided).max() > tolerances.LP:
                return int(np.argmax(fault * undecided))
        return int(np.argmax(undecided))

    def _split_integer(self, node: _Node, whole: Floats) -> list[_Node]:
        is_split = np.arange(len(whole)) == np.argmax(node.low < node.high)
        parts = ((node.low, whole - 1), (whole, whole), (whole + 1, node.high))
        children = [
            replace(node, low=np.where(is_split, low, node.low), high=np.where(is_split, high, node.high))
            for low, high in parts
        ]
        return [child for child in children if (child.low <= child.high).all()]

    def _settle(self, leaf: _Node) -> tuple[float, bool, Bools]:
        """The best value with these slacks, whether it is reached, and the pairs that lost their price."""
        state = self._priced_where_possible(leaf)
        if state is None:
            return np.inf, False, np.zeros(len(leaf.state), dtype=bool)
        unpriced, leaf, ledger = state != leaf.state, replace(leaf, state=state), self._ledger
        outcome = solve_lp(self._within(self._conditions.exact, leaf))
        self._is_unbounded |= outcome.status is Status.UNBOUNDED
        if outcome.status is not Status.OPTIMAL:
            return np.inf, False, unpriced
        least = outcome.bound
        if least > ledger.value + rounding(least):
            ledger.closed = min(ledger.closed, least)
            return least, True, unpriced
        if self._offer_within(leaf, least):
            ledger.closed = min(ledger.closed, least)
            return least, True, unpriced
        for room in ledger.approach(least):
            self._offer_within(leaf, least + room)
        return least, False, unpriced

    def _priced_where_possible(self, leaf: _Node, most: float = np.inf) -> Ints | None:
        """A pair whose dual cannot be positive is tight, which in turn may leave less room for other duals."""
        state = leaf.state
        while True:
            lp, unknown = self._within(self._conditions.exact, replace(leaf, state=state), most), state == PRICED
            while True:
                point = solve_lp(self._conditions.with_leads(lp, unknown, shared=False)).point
                if point is None:
                    return None
                is_positive = point[lp.width :] >= _LEAST_PRICE
                unknown[unknown.copy()] = ~is_positive
                if not (is_positive.any() and unknown.any()):
                    break
            if not unknown.any():
                return state
            state = np.where(unknown, TIGHT, state)

    def _offer_within(self, leaf: _Node, most: float) -> bool:
        """Whether a decision was found whose worst reply, by an independent search, costs at most this."""
        if (state := self._priced_where_possible(leaf, most)) is None:
            return False
        scaled = self._lead(self._within(self._conditions.exact, replace(leaf, state=state), most), state == PRICED)[1]
        if scaled is None:
            return False
        kkt, run = self._kkt, self._run
        values = np.clip(scaled[: kkt.milp.width], kkt.milp.lower, kkt.milp.upper) * kkt.column_unit + 0.0
        point = values[: kkt.problem.width]
        try:
            ties = self._subject.scorer(run.settings.solver).ties(point, 0.0, tolerances.DEFAULT_TIE, point)
        except (Inadmissible, NoReply):
            return False
        worst = ties.worst(search_controls(None, run.controls.stop, run.controls.threads))
        value = figure_of(self._subject, worst, is_worst=True).value
        if value is None or worst.point is None or not (certificate := self._certifier.check(worst.point, value)):
            return False
        if value / self._to_user < self._ledger.value:
            duals = to_dataset(kkt.conditions.families, values[kkt.duals])
            self._best = replace(self._best, point=worst.point, certificate=certificate, duals=duals)
            self._ledger.value = value / self._to_user
        return value / self._to_user <= most + 10 * rounding(most)

    def _lead(self, lp: Milp, priced: Bools) -> tuple[float, Floats | None]:
        """The most that all these duals can be at once. Only a proof of infeasibility gives less than 0."""
        outcome = solve_lp(self._conditions.with_leads(lp, priced, shared=True))
        if outcome.point is None:
            return (-1.0 if outcome.status is Status.INFEASIBLE else np.inf), None
        return float(outcome.point[-1]), outcome.point[:-1]

    def _within(self, milp: Milp, node: _Node, most: float = np.inf) -> Milp:
        milp = self._conditions.decided(milp, node.state)
        milp.lower[self._integers], milp.upper[self._integers] = node.low, node.high
        return (
            milp.with_rows(sparse.csr_array(milp.cost[None]), -np.inf, most - milp.offset)
            if np.isfinite(most)
            else milp
        )
