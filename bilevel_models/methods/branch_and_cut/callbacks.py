"""Branch and cut in a MILP solver's own tree, which calls back at each whole point.

The solver contributes its bound and nothing else. Points reach `Bounds` through the certificate, and whatever
stays open is left to the engine's tree.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.core.problem import Rows
from bilevel_models.methods.branch_and_cut.forms import Limit
from bilevel_models.methods.branch_and_cut.intersection import intersection_cut
from bilevel_models.methods.branch_and_cut.nodes import Node
from bilevel_models.methods.branch_and_cut.region import Disjunction, Region, Split, matrix_of
from bilevel_models.methods.branch_and_cut.search import Search
from bilevel_models.methods.branch_and_cut.separation import Follower, Separation, broken_pair
from bilevel_models.solvers.base import Adapter
from bilevel_models.solvers.controls import Guide, Status
from bilevel_models.solvers.lp import Extremes

# The limits that a node's branchings have set, and the replies' disjunctions among them.
_Path = tuple[tuple[Limit, ...], frozenset[Disjunction]]
_WIDE = 3
# Intersection cuts alone might never end, so a path takes only so many.
_MOST_CUTS = 20


def solver_for(search: Search) -> Adapter | None:
    """The first that can run the tree. One that cannot branch for us needs binary decisions, which rows can cut off."""
    milp, root = search.milp, search.root
    if len(search.endless) or milp.is_delicate or search.lp.solve_over(root).status is not Status.OPTIMAL:
        return None
    is_binary = (milp.integer & (root.upper - root.lower <= 1)[: milp.width])[search.deciding].all()
    able = (one for one in search.run.adapters if one.takes_guide or (one.capabilities.lazy and is_binary))
    return next((adapter for adapter in able if adapter.takes(milp)), None)


class SolverTree(Guide):
    def __init__(self, search: Search, adapter: Adapter) -> None:
        self._search, self._bounds, self._adapter = search, search.bounds, adapter
        self._left: list[Node] = []

    def solve(self) -> tuple[float, list[Node]]:
        """Nodes that are left open, and a bound on all that is outside them."""
        search, bounds, run, is_guided = self._search, self._bounds, self._search.run, self._adapter.takes_guide
        run.choose(lambda _: search.milp, [self._adapter])
        start = None if is_guided or bounds.incumbent is None else bounds.incumbent.state
        outcome = run.solve(
            search.root.as_milp(),
            gap=0.0 if is_guided else run.controls.solver_gap,
            start=start,
            separate=self._rows_broken_by,
            guide=self if is_guided else None,
            report=lambda _, bound: bounds.report(bound=self._with_left(bound)),
        )
        bound = search.rounded(min(outcome.bound, self.cutoff if is_guided else np.inf))
        # A model that presolve settles never reaches the guide, and its one point counts as refused.
        if bounds.contradicts(bound) or (is_guided and not outcome.nodes):
            bound = -np.inf
        is_done = outcome.status in (Status.OPTIMAL, Status.INFEASIBLE) and (is_guided or bounds.prunes(bound))
        if is_done and bound > -np.inf:
            return bound, self._left
        return np.inf, [Node(max(bounds.dual, self._with_left(bound)), search.root)]

    @property
    def cutoff(self) -> float:
        value = self._bounds.value
        if value == np.inf:
            return np.inf
        return value - max(self._search.step / 2, 0.9 * tolerances.allowed_gap(self._search.run.controls.gap, value))

    def branch(
        self, point: Floats | None, lower: Floats, upper: Floats, label: _Path | None
    ) -> list[tuple[Rows, _Path]]:
        search, (limits, applied) = self._search, label or ((), frozenset())
        # The solver's bounds on continuous columns hold only within its own tolerance.
        is_whole = search.milp.integer
        region = search.root.within_box(np.where(is_whole, lower, -np.inf), np.where(is_whole, upper, np.inf))
        region = region.within(limits)
        if point is None:
            self._left.append(Node(self._bounds.dual, region, applied=applied))
            return []
        value, point = search.milp.value(point), search.whole(point)
        if (separation := search.separation(point, region, applied, offers=True)) is None:
            self._offer(point, region)
        elif cut := self._in_place_of(separation.split, region, point):
            separation = Separation([(cut,)])
        # A point on the edge of a child would come back, within the solver's tolerance.
        if separation is None or not all(self._cuts_off(child, point) for child in separation.split):
            self._left.append(Node(search.rounded(value - tolerances.same_value(value)), region, applied=applied))
            return []
        applied = applied if separation.disjunction is None else applied | {separation.disjunction}
        return [(self._as_rows(child), (limits + child, applied)) for child in separation.split[::-1]]

    def _in_place_of(self, split: Split, region: Region, point: Floats) -> Limit | None:
        """One cut, where a wide split would cost an LP for each child."""
        lp = self._search.lp
        if len(split) < _WIDE or len(region.others) >= _MOST_CUTS or lp.solve_over(region).point is None:
            return None
        return intersection_cut(lp, region, [child[-1] for child in split], point)

    def _with_left(self, bound: float) -> float:
        """The solver's bound knows nothing of the nodes that it has left to us."""
        return min([bound, *(node.bound for node in self._left)])

    def _cuts_off(self, limits: tuple[Limit, ...], point: Floats) -> bool:
        forms = self._search.forms
        return any(forms.excess(one, point) / one.scale < -tolerances.POSITIVE * (1 + abs(one.level)) for one in limits)

    def _offer(self, point: Floats, region: Region) -> None:
        """The solver's point, made exact by an LP."""
        search = self._search
        exact = search.lp.solve_over(region.with_integers_of(point)).point
        if exact is None or not all(follower.is_content(exact) for follower in search.followers):
            return
        if broken_pair(search.model, exact, region) is None:
            search.offer(exact)

    def _rows_broken_by(self, point: Floats) -> Rows:
        """Cuts that hold in the whole tree."""
        search, point = self._search, self._search.whole(point)
        search.try_replies(point)
        cuts = [cut for follower in search.followers if (cut := self._cut(follower, point))]
        if not cuts and not self._adapter.takes_guide and search.milp.value(point) < self._bounds.value:
            self._offer(point, search.root)
        return self._as_rows(tuple(cuts))

    def _cut(self, follower: Follower, point: Floats) -> Limit | None:
        root, disjunctions = self._search.root, follower.disjunctions(point, self._search.root)
        cuts = [follower.cuts and follower.cuts.broken(point), *(root.cut_from(one, point) for one in disjunctions)]
        if disjunctions and not self._adapter.takes_guide:
            cuts.append(self._no_good(disjunctions[-1], point))
        return next((cut for cut in cuts if cut and self._cuts_off((cut,), point)), None)

    def _no_good(self, disjunction: Disjunction, point: Floats) -> Limit | None:
        """For binary decisions: the conclusion holds unless one of them flips in a way that can break a condition."""
        search, conclusion = self._search, disjunction.conclusion
        forms, root, width = search.forms, search.root, len(point)
        # How each decision moves when it flips.
        flip, deciding = np.zeros(width), search.deciding
        flip[deciding] = root.lower[deciding] + root.upper[deciding] - 2 * point[deciding]
        conditions = self._as_rows(tuple(one for one in disjunction.conditions if not root.implies(one))).matrix
        harmful = np.unique(conditions.indices[conditions.data * flip[conditions.indices] < 0])
        normal, level = np.zeros(width), 1.0
        if conclusion is not None:
            normal, level = self._as_rows((conclusion,)).matrix.toarray()[0], conclusion.level
        big_m = level + self._extremes.maximum(-normal) * (1 + tolerances.LP) if conclusion else 1.0
        big_m = max(big_m + tolerances.LP_BOUND_MARGIN * (1 + abs(level)), tolerances.SMALLEST_M)
        if not big_m < tolerances.LARGEST_FACTOR:
            return None
        normal[harmful] += big_m * flip[harmful]
        direction = forms.tidy_direction(normal)
        return direction and forms.at_level(direction, level + big_m * float(flip[harmful] @ point[harmful]))

    @cached_property
    def _extremes(self) -> Extremes:
        return Extremes(self._search.root.as_milp())

    def _as_rows(self, limits: tuple[Limit, ...]) -> Rows:
        matrix = matrix_of(self._search.forms, [limit.form for limit in limits])
        matrix.data *= np.repeat([limit.side for limit in limits], np.diff(matrix.indptr))
        return Rows(matrix, np.ones(len(limits), dtype=int), np.array([limit.level for limit in limits]))
