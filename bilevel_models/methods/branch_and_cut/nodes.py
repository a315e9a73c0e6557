"""Examines one node: bounds it, and either closes it or says how to split it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.methods.branch_and_cut.forms import Limit
from bilevel_models.methods.branch_and_cut.rays import look_far_out
from bilevel_models.methods.branch_and_cut.region import (
    Disjunction,
    Region,
    at_or_beside,
    either_side,
    inset,
    is_hollow,
    margin_at,
    widest_margin,
)
from bilevel_models.methods.branch_and_cut.search import Search
from bilevel_models.methods.branch_and_cut.separation import Separation
from bilevel_models.search.branching import Pseudocosts
from bilevel_models.solvers.controls import Outcome, Status
from bilevel_models.solvers.lp import solve_lp

_CUT_ROUNDS = 3
_CUT_ROUNDS_AT_ROOT = 60


@dataclass(frozen=True)
class Node:
    """The region `parent.within(limits)`. `applied` holds the replies' disjunctions that were split on above it."""

    bound: float
    parent: Region
    limits: tuple[Limit, ...] = ()
    applied: frozenset[Disjunction] = frozenset()
    cuts: tuple[Limit, ...] = ()
    by_milp: bool = False
    # For a split on a column: that column, its value and the LP's value.
    origin: tuple[int, float, float] | None = None


class Visit:
    """The work on one node. It ends with a `separation` into children, or else as a leaf whose `bound` stands."""

    def __init__(self, search: Search, pseudocosts: Pseudocosts, node: Node) -> None:
        self._search, self._bounds, self._pseudocosts, self._node = search, search.bounds, pseudocosts, node
        self._region, self._cuts, self._by_milp = node.parent.within(node.limits), node.cuts, node.by_milp
        self._origin: tuple[int, float, float] | None = None
        self.bound = node.bound
        self.separation = self._examine()

    @property
    def is_column_split(self) -> bool:
        return self._origin is not None

    def children(self) -> list[Node]:
        if self.separation is None:
            return []
        applied, disjunction = self._node.applied, self.separation.disjunction
        applied = applied if disjunction is None else applied | {disjunction}
        return [
            Node(self.bound, self._region, limits, applied, self._cuts, self._by_milp, self._origin)
            for limits in self.separation.split
        ]

    def _examine(self) -> Separation | None:
        outcome = self._relaxation()
        if outcome.status is Status.UNBOUNDED:
            return look_far_out(self._search, self._region.within(self._cuts), self._node.applied)
        if outcome.point is None or is_of_no_use(self._search, self._region, self.bound):
            return None
        outcome = self._by_solver(outcome) if self._by_milp else outcome
        if outcome.point is None or self._bounds.prunes(self.bound):
            return None
        search, point, region, applied = self._search, outcome.point, self._region, self._node.applied
        separation = search.separation(point, region, applied, offers=True)
        if self._bounds.prunes(self.bound) or search.run.controls.halt:
            return None
        if separation is None and len(columns := search.columns_to_split(point)):
            column = self._pseudocosts.choose(columns, point)
            self._origin = column, float(point[column]), outcome.bound
            return Separation(either_side(column, point[column]))
        return separation or settle(search, region, applied, point)

    def _relaxation(self) -> Outcome:
        search, rounds = self._search, _CUT_ROUNDS if self._node.limits else _CUT_ROUNDS_AT_ROOT
        for round_ in range(rounds + 1):
            outcome = search.lp.solve_over(self._region.within(self._cuts) if self._cuts else self._region)
            if not round_ and self._node.origin and outcome.status is Status.OPTIMAL:
                (column, value, before), limit = self._node.origin, self._node.limits[0]
                if abs(moved := limit.side * limit.level - value) > tolerances.POSITIVE:
                    self._pseudocosts.record(column, int(moved > 0), max(outcome.bound - before, 0.0) / abs(moved))
            self.bound = max(self.bound, search.rounded(outcome.bound))
            if outcome.status is not Status.OPTIMAL or outcome.point is None or self._bounds.prunes(self.bound):
                return outcome
            point = outcome.point
            pools = [follower.cuts for follower in search.followers if follower.cuts and round_ < rounds]
            if not (new := [cut for pool in pools if (cut := pool.broken(point))]):
                break
            self._cuts = (*self._cuts, *new)
        self._cuts = tuple(cut for cut in self._cuts if search.forms.excess(cut, point) < tolerances.POSITIVE)
        self._tighten_by_reduced_costs(point, outcome.bound)
        return outcome

    def _tighten_by_reduced_costs(self, point: Floats, value: float) -> None:
        room = self._search.cutoff - value
        if not 0 <= room < np.inf:
            return
        reduced = self._search.lp.reduced_costs
        columns = np.flatnonzero(self._search.milp.integer & (np.abs(reduced) > tolerances.POSITIVE))
        reach = np.floor(room / (np.abs(reduced[columns]) - 10 * tolerances.LP) + tolerances.SHARE_OF_STEP)
        at, rises = np.round(point[columns]), reduced[columns] > 0
        lower, upper = self._region.lower, self._region.upper  # this visit's own copies
        upper[columns] = np.minimum(upper[columns], np.where(rises, at + reach, np.inf))
        lower[columns] = np.maximum(lower[columns], np.where(rises, -np.inf, at - reach))

    def _by_solver(self, relaxation: Outcome) -> Outcome:
        """The MILP's optimum, made exact by an LP. Where that fails, this subtree goes on with LPs."""
        search, cutoff = self._search, self._search.cutoff
        region = self._region.within(self._cuts)
        found = search.solve_milp(region.within(search.at_most(cutoff)).as_milp(), is_node=True)
        self.bound = max(self.bound, search.rounded(found.bound))
        if found.status is Status.OPTIMAL and found.point is not None:
            exact = search.lp.solve_over(region.with_integers_of(found.point))
            allowed = 0.2 * tolerances.allowed_gap(search.run.controls.gap, exact.bound)
            if exact.status is Status.OPTIMAL and exact.bound - found.bound <= allowed:
                return exact
        self._by_milp = False
        return relaxation


def is_of_no_use(search: Search, region: Region, bound: float) -> bool:
    """Whether the bound is pruned, or the region can only approach a value that is known to be approached."""
    if search.bounds.prunes(bound):
        return True
    if not (region.strict and search.bounds.may_attain_limit(bound)):
        return False
    return solve_lp(inset(region, tolerances.CLEAR_MARGIN / 10).as_milp()).bound > search.cutoff


def settle(search: Search, region: Region, applied: frozenset[Disjunction], point: Floats) -> Separation | None:
    """Close a node whose optimum is whole and bilevel feasible, though it may lie on the edge of a strict limit."""
    value = search.milp.value(point)
    whole = search.whole(point)
    if margin_at(region, point) > tolerances.THIN or all(f.is_content(whole) for f in search.followers):
        search.offer(point)
        # Rounding can hurt where a column has large coefficients.
        return (
            None if search.bounds.prunes(value) else _split_between(search, region, whole, point, needs_difference=True)
        )

    pinned = region.with_integers_of(point)
    if is_hollow(widest := widest_margin(pinned)):
        if is_hollow(widest := widest_margin(region)):
            return Separation([])
    elif widest.point is not None:
        if separation := _approach(search, region, applied, point, -widest.bound / 2):
            return separation
        if is_of_no_use(search, region, value):
            return None
        widest = solve_lp(inset(region, tolerances.CLEAR_MARGIN / 10).as_milp())
    return _split_between(search, region, whole, whole if widest.point is None else widest.point)


def _approach(
    search: Search, region: Region, applied: frozenset[Disjunction], edge: Floats, margin: float
) -> Separation | None:
    """Offer a point inside that is within the gap of the edge's value. A point well inside is tested first."""
    limit, pinned = search.milp.value(edge), region.with_integers_of(edge)
    inside = []
    for _ in range(2):
        outcome = solve_lp(inset(pinned, margin).as_milp())
        if outcome.point is None:
            break
        if separation := search.separation(outcome.point, region, applied, offers=False):
            return separation
        loss, room = outcome.bound - limit, tolerances.allowed_gap(search.run.controls.gap, limit) / 2
        inside.append((outcome.point, loss <= tolerances.same_value(limit)))
        if loss <= room:
            break
        # The least value is convex in the margin.
        margin = max(margin * room / loss, tolerances.THIN / 2)
    for point, attains in reversed(inside):
        if search.offer(point):
            search.bounds.limit = search.bounds.limit if attains else min(search.bounds.limit, limit)
            break
    return None


def _split_between(
    search: Search, region: Region, whole: Floats, other: Floats, needs_difference: bool = False
) -> Separation | None:
    """Split on the free integer column in which the two points differ most."""
    is_free = search.milp.integer & (region.lower < region.upper)[: len(whole)]
    difference = np.where(is_free, np.abs(whole - other), -1.0)
    column = int(difference.argmax())
    if difference[column] < 0 or (needs_difference and difference[column] == 0):
        return None
    return Separation(at_or_beside(column, whole[column]))
