"""Scores a model with quadratic terms or duals, by solving it with the decision fixed, or by LPs if they will do."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats
from bilevel_models.common.errors import ModelError, SolverError
from bilevel_models.core.builder import ProblemBuilder
from bilevel_models.core.problem import LEADER, Objective, Problem, Rows
from bilevel_models.evaluation.face.duals import DualFaces
from bilevel_models.evaluation.leader import Leader, Stage
from bilevel_models.evaluation.programs import Programs
from bilevel_models.evaluation.scorer import Extreme, NoReply, Scorer, Ties
from bilevel_models.search.run import Finding, Run
from bilevel_models.solvers.controls import Controls


class SolvingScorer(Scorer):
    def __init__(self, leader: Leader, run: Run, programs: Programs) -> None:
        self.leader, self.solve = leader, run.subsolve
        self.faces = DualFaces.of(leader, programs)
        self.is_unique = leader.problem.has_unique_replies

    def ties(self, decision: Floats, tolerance: float, tie_tolerance: float, given: Floats | None = None) -> Ties:
        return _SolvedTies(self, np.where(self.leader.roles.decision, decision, 0.0), tolerance, tie_tolerance)

    def optimistic(self, decision: Floats, tie_tolerance: float, controls: Controls) -> tuple[float, float] | None:
        if self.faces is None:
            return None
        try:
            reply, stage = self.faces.tied(decision, 0.0, tie_tolerance)
        except NoReply:
            return None
        if (breach := self.faces.least_breach(stage)) > tolerances.ABSOLUTE:
            return np.nan, breach
        point = self.faces.best(reply, stage, controls).point
        return (np.nan, breach) if point is None else (self.leader.problem.leader.value(point), 0.0)


class _SolvedTies(Ties):
    def __init__(self, scorer: SolvingScorer, decision: Floats, tolerance: float, tie_tolerance: float) -> None:
        self._scorer, self._leader, self._decision = scorer, scorer.leader, decision
        leader, roles = scorer.leader, scorer.leader.roles
        self._tie_tolerance = tie_tolerance
        self._stage: Stage | None = None
        if scorer.faces is None:
            self.reply = self._any_reply()
        else:
            self.reply, self._stage = scorer.faces.tied(decision, tolerance, tie_tolerance)
        self._rows = np.append(roles.recourse_rows, roles.apart_rows)
        self._slack = leader.stage(self.reply, roles.reply, self._rows, tolerance).slack * leader.units.row[self._rows]
        self._best: Extreme | None = None

    @cached_property
    def _fixed(self) -> Problem:
        return holding(self._leader.problem, self._leader.roles.decision, self._decision, self._tie_tolerance)

    @cached_property
    def _replies(self) -> Problem:
        return self._fixed.keeping_rows(self._fixed.row_owner != LEADER)

    def _any_reply(self) -> Floats:
        found = self._scorer.solve(self._seeking(self._fixed.rows[np.arange(0)], 1), Controls())
        if found.status == "infeasible":
            or_else = ", or they have no equilibrium" * self._fixed.has_rivals
            raise NoReply(
                f"the followers have no best reply to this decision: their problem is infeasible or unbounded{or_else}"
            )
        if found.point is None:
            raise SolverError("no certified reply of the followers was found while scoring")
        return self._whole(found.point, self._leader.roles.decision, self._decision)

    def best(self, controls: Controls) -> Extreme:
        if self._best is None and self._scorer.faces is not None and self._stage is not None:
            self._best = self._scorer.faces.best(self.reply, self._stage, controls)
        if self._best is None:
            found = self._scorer.solve(self._fixed, controls)
            if found.status == "infeasible" and len(self._rows):
                found = self._scorer.solve(self._with_slack(), controls)
            self._best = self._extreme(found, self._leader.roles.decision, self._decision, self._fixed.leader.sign)
        return self._best

    def worst(self, controls: Controls) -> Extreme:
        leader, roles, best = self._leader, self._leader.roles, self.best(controls)
        sign = self._fixed.leader.sign
        if best.reason is not None:
            return best
        if best.point is None:
            return Extreme(None, sign * np.inf)
        if self._scorer.is_unique:
            # The bound of the best reply lies on its other side.
            return Extreme(best.point, 2 * leader.problem.leader.value(best.point) - best.bound)
        if roles.recourse.any() or len(leader.curves):
            reason = (
                "with duals or quadratic terms, the worst reply is found only if the leader decides nothing after it"
            )
            return Extreme(None, np.nan, reason)
        settled = holding(self._replies, roles.apart, best.point, 0.0)
        reversed_sense = replace(settled.leader, sense="max" if sign > 0 else "min")
        try:
            if undecided := self._breach(controls):
                return undecided
            found = self._scorer.solve(replace(settled, leader=reversed_sense), controls)
        except ModelError as error:
            return Extreme(None, np.nan, f"the worst reply cannot be found: {error}")
        return self._extreme(found, ~roles.reply, best.point, -sign)

    def _breach(self, controls: Controls) -> Extreme | None:
        """Why no value can be given: some tied reply breaks a row, or that could not be ruled out."""
        rows, roles = self._fixed.rows, self._leader.roles
        for row, slack in zip(roles.recourse_rows, self._slack, strict=False):
            for side in (side for side in (1, -1) if rows.sense[row] != -side):
                found = self._scorer.solve(self._seeking(rows[np.array([row])], side), controls)
                limit = side * rows.rhs[row] - slack
                if found.status == "unbounded" or (
                    found.certificate is not None and found.certificate.objective < limit
                ):
                    return Extreme(None, np.nan, f"a tied reply breaks the constraint {self._fixed.row_label(row)}")
                if found.bound is None or found.bound < limit:
                    return Extreme(None, self._fixed.leader.sign * np.inf)
        return None

    def _seeking(self, rows: Rows, sign: int) -> Problem:
        """The reply with the least sum of these rows, times the sign."""
        terms, width = rows.products, len(self._decision)
        pairs = tuple(np.sort([terms.price, terms.quantity], axis=0))
        products = sparse.csr_array((sign * terms.factor, pairs), (width, width))
        return replace(self._replies, leader=Objective("min", 0.0, sign * rows.matrix.sum(axis=0), products))

    def _with_slack(self) -> Problem:
        builder, rows = ProblemBuilder(self._replies), self._fixed.rows
        for side in (1, -1):
            has_side = rows.sense[self._rows] != -side
            own = rows[self._rows[has_side]]
            builder.add_rows(
                "leader", None, own.matrix, side, own.rhs - side * self._slack[has_side], products=own.products
            )
        return builder.problem

    def _extreme(self, found: Finding, held: Bools, values: Floats, sign: int) -> Extreme:
        if found.status == "infeasible":
            return Extreme(None, np.nan, "no best reply of the followers meets the leader's constraints")
        if found.status == "unbounded":
            return Extreme(None, np.nan, "the leader's value is unbounded over the tied replies")
        point = None if found.point is None else self._whole(found.point, held, values)
        return Extreme(point, -sign * np.inf if found.bound is None else found.bound)

    @staticmethod
    def _whole(point: Floats, held: Bools, values: Floats) -> Floats:
        return np.where(held, values, point)


def holding(problem: Problem, held: Bools, point: Floats, tie_tolerance: float) -> Problem:
    """The held columns stay, empty and fixed at 0. Rows of those columns alone become true."""
    values, others = np.where(held, point, 0.0), sparse.diags_array(1.0 * ~held)
    rows = problem.rows
    terms = rows.products.swapped(~held[rows.products.price])
    matrix = replace(rows, products=terms).at(values)
    rhs = _net(rows.rhs - matrix @ values, np.abs(rows.rhs) + abs(matrix) @ np.abs(values), tolerances.SAME_PATTERN)
    matrix = (matrix @ others).tocsr()
    matrix.eliminate_zeros()

    def reduced(objective: Objective, tolerance: float) -> Objective:
        both = objective.products + objective.products.T
        linear = _net(
            objective.linear + both @ values, np.abs(objective.linear) + abs(both) @ np.abs(values), tolerance
        )
        constant = objective.constant + objective.linear @ values + values @ (objective.products @ values)
        return replace(
            objective, constant=constant, linear=linear * ~held, products=(others @ objective.products @ others).tocsr()
        )

    return replace(
        problem,
        lower=np.where(held, 0.0, problem.lower),
        upper=np.where(held, 0.0, problem.upper),
        rows=Rows(matrix, rows.sense, np.where(rows.pattern @ ~held > 0, rhs, 0.0), terms[~held[terms.price]]),
        leader=reduced(problem.leader, tolerances.SAME_PATTERN),
        followers={
            name: reduced(own, max(tie_tolerance, tolerances.SAME_PATTERN)) for name, own in problem.followers.items()
        },
    )


def _net(total: Floats, gross: Floats, tolerance: float) -> Floats:
    return np.where(np.abs(total) > tolerance * gross, total, 0.0)
