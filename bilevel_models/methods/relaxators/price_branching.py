"""Branching on a few prices, so that the work grows only with the size of the followers' LP. Everything is scaled."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import LEADER, Problem
from bilevel_models.core.scaling import fit_units
from bilevel_models.evaluation.leader import columns_in
from bilevel_models.methods.base import Relaxator, Task
from bilevel_models.methods.relaxators.penalty import ExactPenalty, NoOptimum, block_weights
from bilevel_models.reformulation.forms import KktForm
from bilevel_models.reformulation.value_function.dominance import admissible_region
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.heuristics import Heuristics
from bilevel_models.search.tree import BranchAndBound, Leaf
from bilevel_models.solvers.controls import Status
from bilevel_models.solvers.warm import WarmLp

_MOST_PRICES = 8
_MOST_TIED_COLUMNS = 1000
# With fewer rows and bounds of followers than this, times 2 for each price, the KKT MILP is quicker.
_LEAST_CONDITIONS = 10
_PENALTIES = tuple(3.0**power for power in range(7))
# An error that is this small a share of a node's gap is not worth a cut, or a split.
_WORTH_A_CUT = 0.05
_WORTH_A_SPLIT = 0.3
# From this many nodes on, times 2 for each price, each doubling of them must close a tenth of the gap.
_PATIENCE = 128


class PriceBranching(Relaxator):
    """Simplicial branch and bound on an exact penalty, which is a difference of concave functions of the prices.

    See Horst and Thoai (1999) on such programs.
    """

    name = "price_branching"

    def finds(self, task: Task) -> str:
        problem = task.problem
        count = 0 if block_weights(problem) is None else len(free_prices(problem)[0])
        is_few = 0 < count <= _MOST_PRICES and problem.condition_count >= _LEAST_CONDITIONS * 2**count
        return f"the followers are linear, and see only {count} prices of the leader" if is_few else ""

    def relax(self, task: Task, bounds: Bounds, heuristics: Heuristics) -> None:
        heuristics.run_first()
        builder = task.form(KktForm).builder.bare()
        model = builder.build(False)
        if bounds.incumbent is not None and not (model.unproven or model.unproven_at(bounds.value)):
            with suppress(NoOptimum):
                _Search(task.problem, ExactPenalty(builder.kkt, bounds.run.controls), bounds, heuristics).run()


def free_prices(problem: Problem) -> tuple[Ints, Floats]:
    """The prices that settle all others through the leader's equations, and a row for each of how all move with it."""
    region, is_leader = admissible_region(problem, fit_units(problem)), problem.column_owner == LEADER
    is_price = columns_in(problem.costs.by_leader)[is_leader]
    fixed = sparse.eye_array(region.width, format="csr")[region.lower == region.upper]
    equations = sparse.vstack([region.matrix[region.row_lower == region.row_upper], fixed], format="csr")
    columns = np.flatnonzero(is_price | columns_in(equations))
    if not is_price.any() or max(len(columns), equations.shape[0]) > _MOST_TIED_COLUMNS:
        return np.zeros(0, dtype=int), np.zeros(0)
    moves = linalg.null_space(np.vstack([equations[:, columns].toarray(), np.zeros(len(columns))]))[is_price[columns]].T
    triangle, order = linalg.qr(moves, mode="r", pivoting=True)
    free = np.sort(order[: np.sum(np.abs(triangle.diagonal()) > tolerances.CANCELLED_LOOSELY)])
    return free, (linalg.pinv(moves[:, free]) @ moves).round(14)


@dataclass(frozen=True)
class _Simplex:
    """`vertices` has a row of prices for each. `level` is the place of its penalty."""

    bound: float
    vertices: Floats
    level: int = 0


class _Search:
    """A node's LP has the leader's columns, the value function, the leader's other cost, and a weight for each vertex.

    Tangents lie above the value function, and the vertices' weighted mean lies below the penalised cost.
    """

    def __init__(self, problem: Problem, penalty: ExactPenalty, bounds: Bounds, heuristics: Heuristics) -> None:
        self._problem, self._penalty, self._bounds, self._heuristics = problem, penalty, bounds, heuristics
        self._leaders = np.flatnonzero(problem.column_owner == LEADER)
        self._prices = np.searchsorted(self._leaders, penalty.prices)
        self._free, self._moves = free_prices(problem)
        region = admissible_region(problem, fit_units(problem))
        self._least, self._other = region.width, region.width + 1
        self._weights = region.width + 2 + np.arange(len(self._free) + 1)
        self._master: Milp = region.with_columns(1).with_columns(1, 1.0).with_columns(len(self._weights), 0, 0)
        self._master.cost[self._prices] = penalty.price_cost
        self._lp, self._height = WarmLp(self._master, bounds.run.controls), self._master.height
        self._settled = 0

    def run(self) -> None:
        bounds, cutoff = self._bounds, self._bounds.value
        tree = self._tree = BranchAndBound(self._root(cutoff), self._expand, bounds.prunes, bounds.run.must_stop)
        review, gap = _PATIENCE * 2 ** len(self._free) // 2, np.inf
        for _ in tree.steps():
            bounds.run.nodes += 1
            bounds.follow(tree, cutoff)
            if tree.nodes == review:
                if bounds.value - bounds.dual > 0.9 * gap:
                    return
                review, gap = 2 * review, bounds.value - bounds.dual
        bounds.follow(tree, cutoff)

    def _root(self, cutoff: float) -> _Simplex:
        """It holds all prices at which the relaxation without a penalty is below the cutoff."""
        assert self._bounds.incumbent is not None
        penalty, cost, axes = self._penalty, self._master.cost, np.eye(self._master.width)[self._prices[self._free]]
        known = (self._bounds.incumbent.point / fit_units(self._problem).column)[penalty.prices]
        self._cut(known)
        self._add_row([self._other, self._least], [1, penalty.share], penalty.penalised(known, 0).value, np.inf)
        self._add_row(self._weights, np.ones(len(self._weights)), 1, 1)
        self._add_row(
            np.flatnonzero(cost), cost[cost != 0], -np.inf, cutoff + tolerances.CLEAR_MARGIN * (1 + abs(cutoff))
        )
        bound = self._lowest(cost, cutoff)
        low, high = (np.array([sign * self._lowest(sign * axis, cutoff) for axis in axes]) for sign in (1, -1))
        span = high - low
        reach = -self._lowest(-(1 / span) @ axes, cutoff) - (low / span).sum()
        corners = np.vstack([low, low + reach * np.diag(span)])
        self._lp.set_cost(cost)
        return _Simplex(min(bound, cutoff), known + (corners - known[self._free]) @ self._moves)

    def _lowest(self, direction: Floats, cutoff: float) -> float:
        """A little less than the least value in this direction."""
        self._lp.set_cost(direction)
        while (outcome := self._lp.solve()).point is not None:
            allowed = _WORTH_A_CUT * max(cutoff - self._bounds.dual, 0)
            if not self._penalty.share or not self._cuts_off(outcome.point, min(allowed, 0.01 * abs(cutoff))):
                return outcome.bound - tolerances.LP_BOUND_MARGIN * (1 + abs(outcome.bound))
        raise NoOptimum

    def _expand(self, node: _Simplex) -> list[_Simplex] | Leaf:
        penalty = _PENALTIES[node.level]
        tangents = [self._penalty.penalised(vertex, penalty) for vertex in node.vertices]
        values, factor = np.array([tangent.value for tangent in tangents]), self._penalty.share + penalty
        if (point := self._solve(node.vertices, values, factor)) is None:
            return [] if self._lp.status is Status.INFEASIBLE else Leaf(node.bound)
        before, bound = node.bound, self._master.value(point) - tolerances.same_value(np.abs(values).max())
        node, gap = replace(node, bound=max(before, bound)), self._bounds.value - bound
        if self._bounds.prunes(node.bound) or node.bound > max(before, self._tree.least_open):
            return [node]
        if self._cuts_off(point, _WORTH_A_CUT * gap / factor):
            return [node]
        weights = point[self._weights]
        # How far each vertex's tangent lies above the value at each other.
        above = (
            np.array(
                [own.value + (node.vertices - at) @ own.slopes for own, at in zip(tangents, node.vertices, strict=True)]
            )
            - values
        )
        if (above @ weights).min() > _WORTH_A_SPLIT * gap:
            return [replace(node, vertices=half) for half in _halves(node.vertices, weights, above)]
        self._search_near(point)
        return [replace(node, level=node.level + 1)] if penalty < _PENALTIES[-1] else Leaf(node.bound)

    def _solve(self, vertices: Floats, values: Floats, factor: float) -> Floats | None:
        count = len(self._free)
        rows = np.zeros((count + 1, self._master.width))
        rows[np.arange(count), self._prices[self._free]] = 1
        rows[count, [self._other, self._least]] = 1, factor
        # Counted from the first vertex, so that a small simplex has small entries and not nearly equal ones.
        table = np.vstack([vertices.T[self._free], values])
        rows[:, self._weights] = table[:, :1] - table
        self._lp.add_rows(sparse.csr_array(rows), table[:, 0], np.append(table[:count, 0], np.inf))
        point = self._lp.solve().point
        self._lp.delete_rows(list(range(self._height, self._height + count + 1)))
        return point

    def _cuts_off(self, point: Floats, allowed: float) -> bool:
        """Add a tangent if the point has the value function too high by more than this."""
        least = self._penalty.least(point[self._prices]).value
        if is_too_high := bool(point[self._least] - least > max(allowed, 10 * tolerances.same_value(least))):
            self._cut(point[self._prices])
        return is_too_high

    def _cut(self, prices: Floats) -> None:
        value, slopes = self._penalty.least(prices)
        self._add_row(
            np.append(self._prices, self._least), np.append(-slopes, 1), -np.inf, float(value - slopes @ prices)
        )

    def _add_row(self, columns: Ints | list[int], factors: Floats | list[float], lower: float, upper: float) -> None:
        self._lp.add_row(np.asarray(columns), np.asarray(factors, dtype=float), lower, upper)
        self._height += 1

    def _search_near(self, point: Floats) -> None:
        """Ever more seldom, since it takes LPs over the whole KKT conditions."""
        self._settled += 1
        if self._settled % 2 ** (self._settled.bit_length() // 2 + 1) == 1:
            guess = np.full(self._problem.width, np.nan)
            guess[self._leaders] = point[: len(self._leaders)]
            guess[self._problem.integer] = np.round(guess[self._problem.integer])
            self._heuristics.search_near(guess * fit_units(self._problem).column)


def _halves(vertices: Floats, weights: Floats, above: Floats) -> list[Floats]:
    """Split the edge along which the function bends most near the LP's point, where the tangents of its ends meet."""
    both = np.maximum(above + above.T, tolerances.ZERO)
    score = above * above.T / both * (np.minimum.outer(weights, weights) + 0.02)
    if score.max() <= tolerances.ZERO:
        score = both
    first, second = sorted(np.unravel_index(score.argmax(), score.shape))
    share = np.clip(above[second, first] / both[first, second], 0.1, 0.9)
    halves = [vertices.copy(), vertices.copy()]
    halves[0][first] = halves[1][second] = vertices[first] + share * (vertices[second] - vertices[first])
    return halves
