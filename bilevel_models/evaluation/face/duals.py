"""The best tied reply of linear followers whose duals the leader reads, from one LP.

At a fixed decision, any optimal reply goes with any optimal duals. So no pair needs a binary: one optimal dual marks
out all the replies, and one optimal reply all the duals.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import NO_BLOCK
from bilevel_models.core.scaling import scaled_matrix
from bilevel_models.evaluation.face.followers import Followers
from bilevel_models.evaluation.leader import Leader, Stage
from bilevel_models.evaluation.programs import Programs, elastic, solve_leniently
from bilevel_models.evaluation.scorer import Extreme
from bilevel_models.reformulation.kkt.system import Kkt
from bilevel_models.solvers.controls import Controls, Status


class DualFaces:
    """Points are in the user's units, and stages are over the columns of the KKT conditions."""

    def __init__(self, leader: Leader, kkt: Kkt, programs: Programs) -> None:
        problem, roles = leader.problem, leader.roles
        self._leader, self._kkt, self._programs = leader, kkt, programs
        self._followers = Followers(problem, leader.units, programs)
        self._lp = kkt.milp.part(np.arange(kkt.milp.height), np.arange(problem.width + len(kkt.conditions)))
        self._own_rows = np.flatnonzero(problem.blocks.of_row != NO_BLOCK)
        self._leader_rows = np.append(roles.recourse_rows, roles.apart_rows)
        self._gradient = (problem.leader.products + problem.leader.products.T).tocsr()
        self._elastic_matrix = elastic(self._lp, np.zeros(self._lp.height)).matrix

    @classmethod
    def of(cls, leader: Leader, programs: Programs) -> DualFaces | None:
        """None unless the leader's objective is linear over the tied replies to any decision."""
        problem = leader.problem
        if not problem.duals or problem.has_integer_follower or problem.costs.by_own.nnz or len(problem.leader.curves):
            return None
        if not problem.is_standard or len(problem.rows.products):
            return None
        kkt = Kkt(problem)
        return cls(leader, kkt, programs) if _products_cancel(kkt, leader.roles.decision) else None

    def tied(self, decision: Floats, tolerance: float, tie_tolerance: float) -> tuple[Floats, Stage]:
        """One best reply with its duals, and the leader's choice among all that tie with it."""
        leader, lp = self._leader, self._lp
        problem, unit, conditions = leader.problem, leader.units.column, self._kkt.conditions
        scaled, face = self._followers.face(decision / unit, tie_tolerance, None)
        reply = np.where(leader.roles.decision, decision, (scaled + self._duals(face)) * unit)

        lower, upper, row_lower, row_upper = (v.copy() for v in (lp.lower, lp.upper, lp.row_lower, lp.row_upper))
        held = np.flatnonzero(leader.roles.decision | (problem.blocks.of_column != NO_BLOCK))
        lower[held], upper[held] = face.lower[held], face.upper[held]
        row_lower[self._own_rows], row_upper[self._own_rows] = face.row_lower, face.row_upper
        # The caller checks these, with the slack that a rounded decision needs.
        row_lower[leader.roles.decision_rows], row_upper[leader.roles.decision_rows] = -np.inf, np.inf
        is_loose = ~conditions.is_equality & (conditions.slack(scaled) > tolerances.ABSOLUTE)
        upper[self._kkt.duals[is_loose]] = 0

        # The objective is linear over the ties, so its tangent at any one of them is exact.
        gradient = problem.leader.sign * (problem.leader.linear + self._gradient @ reply) / leader.units.objective
        cost = np.pad(gradient * unit, (0, len(conditions)))
        offset = problem.leader.sign * problem.leader.value(reply) / leader.units.objective - gradient @ reply
        integer = np.pad(problem.integer & ~leader.roles.decision, (0, len(conditions)))
        milp = replace(lp, cost=cost, offset=offset, integer=integer, lower=lower, upper=upper)
        rows, slack = np.full(lp.height, -1), np.zeros(lp.height)
        rows[self._leader_rows] = self._leader_rows
        slack[self._leader_rows] = leader.stage(reply, leader.roles.reply, self._leader_rows, tolerance).slack
        return reply, Stage(replace(milp, row_lower=row_lower, row_upper=row_upper), rows, slack)

    def best(self, reply: Floats, stage: Stage, controls: Controls) -> Extreme:
        outcome = solve_leniently(self._programs, stage.milp, stage.slack, controls)
        if outcome.status is Status.INFEASIBLE:
            blamed = self._leader.blame(stage, self._programs, controls)
            return Extreme(None, np.nan, f"no best reply of the followers meets {blamed}")
        if outcome.status is Status.UNBOUNDED:
            return Extreme(None, np.nan, "the leader's value is unbounded over the tied replies")
        objective = self._leader.problem.leader
        to_user = objective.sign * self._leader.units.objective
        if outcome.point is None:
            return Extreme(None, outcome.bound * to_user)
        point = self._leader.merged(reply, outcome, ~self._leader.roles.decision)
        # A tie within the tolerance bends the objective by as much, so the bound is counted from the point's value.
        return Extreme(point, objective.value(point) + (outcome.bound - stage.milp.value(outcome.point)) * to_user)

    def least_breach(self, stage: Stage) -> float:
        """Of the leader's rows, over the tied replies, in scaled units and with no integers."""
        least = elastic(stage.milp.relaxed(), np.where(stage.rows >= 0, np.inf, 0.0))
        # With the same matrix object, the LP stays warm.
        found = self._programs.solve(replace(least, matrix=self._elastic_matrix), Controls()).point
        return 0.0 if found is None else least.value(found)

    def _duals(self, face: Milp) -> Floats:
        """The duals that the leader reads, as the followers' LP has just found them; and 0 in other columns."""
        problem, warm = self._leader.problem, self._programs.warm(face)
        links, of_row, point = problem.dual_links, np.zeros(len(problem.row_owner)), np.zeros(problem.width)
        of_row[self._own_rows] = warm.duals
        found = links.side * links.of_source(of_row, warm.reduced_costs)
        # A reduced cost is the dual of only one of its column's bounds.
        point[links.column] = np.where(links.row >= 0, found, np.maximum(found, 0))
        return point


def _products_cancel(kkt: Kkt, decision: Bools) -> bool:
    """Whether the products that the decision leaves are `A[i, j] * (a[i] - b[j]) * dual[i] * reply[j]`.

    A is the conditions' matrix. Complementarity then makes the terms in `a` linear, and stationarity those in `b`.
    """
    is_free = np.pad(~decision, (0, 2 * len(kkt.conditions)), constant_values=True)
    products = scaled_matrix(kkt.stated_products(), kkt.column_unit * is_free, kkt.column_unit * is_free)
    if not products.count_nonzero():
        return True
    entries = kkt.conditions.matrix[:, kkt.follower_columns].tocoo()
    entries.eliminate_zeros()
    replies, duals = kkt.follower_columns[entries.col], kkt.duals[entries.row]
    ratios = np.asarray(products[replies, duals]).ravel() / entries.data
    if np.count_nonzero(ratios) < products.count_nonzero():
        return False
    # The ratios must be differences along the edges of a graph. One node of each component is held at 0.
    axes = sparse.eye_array(len(kkt.column_unit), format="csr")
    edges = axes[duals] - axes[replies]
    laplacian = edges.T @ edges
    roots = axes[np.unique(connected_components(laplacian, directed=False)[1], return_index=True)[1]]
    levels = spsolve((laplacian + roots.T @ roots).tocsc(), edges.T @ ratios)
    return bool(np.abs(edges @ levels - ratios).max() <= tolerances.LP * np.abs(ratios).max())
