"""The followers' optimality conditions, derived once, without the complementarity that encodings add."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.arrays import Floats
from bilevel_models.milp import Milp
from bilevel_models.problem import LEADER, NO_BLOCK, Problem, stack_matrices
from bilevel_models.reformulation.conditions import collect_conditions
from bilevel_models.reformulation.intervals import ROUNDING
from bilevel_models.reformulation.products import follower_shares
from bilevel_models.scaling import fit_units, scaled_costs, scaled_rows


class Kkt:
    """Primal feasibility, dual feasibility and the leader's linearised objective, in scaled units.

    Columns: the problem's own, a dual for each condition, and a binary for each condition. A binary stays fixed at 0
    until something uses it. Rows: the problem's own, then stationarity for each follower column.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.units = fit_units(problem)
        self.costs = scaled_costs(problem, self.units)
        self.conditions = conditions = collect_conditions(problem, self.units)
        count = len(conditions)
        self.duals = problem.width + np.arange(count)
        self.binaries = self.duals + count
        self.column_unit = np.concatenate([self.units.column, conditions.dual_unit, np.ones(count)])
        self.follower_columns = np.flatnonzero(problem.column_owner != LEADER)

        rows = scaled_rows(problem.rows, self.units.row, self.units.column)
        stationarity = sparse.hstack([-self.costs.by_leader, conditions.matrix.T], format="csr")[self.follower_columns]
        fixed_cost = self.costs.fixed[self.follower_columns]
        # A follower's row without a variable of its own limits only the leader, and has no price.
        priced = conditions.block != NO_BLOCK
        dual_lower = np.where(conditions.is_equality & priced, -np.inf, 0.0)
        self.milp = Milp(
            cost=np.concatenate([*self._leader_cost(), np.zeros(count)]),
            offset=problem.leader.sign * problem.leader.constant / self.units.objective,
            lower=np.concatenate([problem.lower / self.units.column, dual_lower, np.zeros(count)]),
            upper=np.concatenate([problem.upper / self.units.column, np.where(priced, np.inf, 0.0), np.zeros(count)]),
            integer=np.concatenate([problem.integer, np.zeros(count, dtype=bool), np.ones(count, dtype=bool)]),
            matrix=stack_matrices([rows.matrix, stationarity], len(self.column_unit)),
            row_lower=np.concatenate([rows.lower, fixed_cost]),
            row_upper=np.concatenate([rows.upper, fixed_cost]),
        )

    def _leader_cost(self) -> tuple[Floats, Floats]:
        """Strong duality, block by block: price @ quantity = rhs @ dual - fixed cost @ quantity."""
        problem, units = self.problem, self.units
        factor = problem.leader.sign / units.objective
        share = np.append(factor * follower_shares(problem) * units.block, 0.0)
        own, passed_on = (
            factor * problem.leader.linear * units.column,
            share[problem.blocks.of_column] * self.costs.fixed,
        )
        # Where the two cancel, what is left is rounding noise.
        on_columns = np.where(np.abs(own - passed_on) > ROUNDING * np.abs(own), own - passed_on, 0.0)
        return on_columns, share[self.conditions.block] * self.conditions.rhs

    def user_objective(self, value: float) -> float:
        return float(value * self.problem.leader.sign * self.units.objective) + 0.0

    def with_slacks_at_most(self, milp: Milp, limit: Floats) -> Milp:
        """Limit each condition's slack by closing the other side of its row or bound."""
        conditions = self.conditions
        far_side = conditions.side * (conditions.rhs + limit)
        split = len(conditions.rows)
        row_lower, row_upper, lower, upper = (
            v.copy() for v in (milp.row_lower, milp.row_upper, milp.lower, milp.upper)
        )
        for low, high, at, part in (
            (row_lower, row_upper, conditions.rows, slice(None, split)),
            (lower, upper, conditions.columns, slice(split, None)),
        ):
            up = conditions.side[part] > 0
            np.minimum.at(high, at[up], far_side[part][up])
            np.maximum.at(low, at[~up], far_side[part][~up])
        return replace(milp, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper)

    def with_duals_between(self, milp: Milp, low: Floats, high: Floats) -> Milp:
        lower, upper = milp.lower.copy(), milp.upper.copy()
        lower[self.duals] = np.maximum(lower[self.duals], low)
        upper[self.duals] = np.minimum(upper[self.duals], high)
        return replace(milp, lower=lower, upper=upper)
