"""Checks that a point is bilevel feasible, from the user's model alone.

Nothing here knows of optimality conditions, big-Ms or a formulation's shortcuts: the followers are solved afresh.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core.curved_rows import cones_of, curved_rows
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import LEADER, NO_BLOCK, Problem, Rows
from bilevel_models.core.scaling import Units, scaled_costs, scaled_matrix, scaled_rows
from bilevel_models.solvers.controls import Outcome, Status
from bilevel_models.solvers.lp import solve_lp, solve_small_milp

_MOST_CUTS = 60


@dataclass(frozen=True)
class Certificate:
    """The outcome of the check. It is true when nothing failed."""

    failures: tuple[str, ...]
    objective: float
    follower_objectives: dict[str, float]
    # What each follower loses against its best reply; NaN where it has none.
    follower_regrets: dict[str, float]

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed


def _allowed(size: Floats | float, unit: Floats | float) -> Floats:
    return np.asarray(tolerances.RELATIVE * size + tolerances.ABSOLUTE * unit)


def _near(lp: Milp, point: Floats, chosen: Bools) -> Milp:
    """Keep the chosen columns within their own size, or one unit, of the point."""
    centre, radius = np.clip(point, lp.lower, lp.upper), np.where(chosen, np.maximum(np.abs(point), 1), np.inf)
    return replace(lp, lower=np.maximum(lp.lower, centre - radius), upper=np.minimum(lp.upper, centre + radius))


class Certifier:
    def __init__(self, problem: Problem, units: Units) -> None:
        self._problem = problem
        self._units = units
        self._rows = scaled_rows(problem.rows, units.row, units.column)
        self._costs = scaled_costs(problem, units)
        of_column = problem.blocks.of_column
        curved = np.append(of_column[self._costs.by_own.indices], problem.blocks.of_row[curved_rows(problem)])
        self._is_curved, self._cones = np.isin(of_column, curved), cones_of(problem)

    def check(self, point: Floats, claimed_objective: float | None = None) -> Certificate:
        """`point` and `claimed_objective` are in the user's units."""
        problem = self._problem
        if not np.isfinite(point).all():
            missing = dict.fromkeys(problem.followers, np.nan)
            return Certificate(("the point holds a value that is not finite",), np.nan, missing, missing)
        regrets, reply_failures = self.check_replies(point)
        failures = (
            *self._check_columns(point),
            *self._check_rows(point),
            *reply_failures,
            *self.check_duals(point),
            *self._check_objective(point, claimed_objective),
        )
        values = {name: objective.value(point) for name, objective in problem.followers.items()}
        return Certificate(failures, problem.leader.value(point), values, regrets)

    def _check_columns(self, point: Floats) -> list[str]:
        problem = self._problem
        outside = np.maximum(problem.lower - point, point - problem.upper)
        fraction = np.abs(point - np.round(point)) * problem.integer
        return [
            f"{problem.column_label(column)} = {point[column]:.10g} {cause}"
            for cause, wrong in (
                ("is outside its bounds", outside > _allowed(np.abs(point), self._units.column)),
                ("is not an integer", fraction > tolerances.ABSOLUTE),
            )
            for column in np.flatnonzero(wrong)[:1]
        ]

    def _check_rows(self, point: Floats) -> list[str]:
        rows = self._problem.rows
        activity = rows.at(point) @ point
        violation = np.maximum(rows.lower - activity, activity - rows.upper)
        broken = violation > _allowed(rows.sizes(point), self._units.row)
        return [
            f"constraint {self._problem.row_label(row)} is broken by {violation[row]:.3g}"
            for row in np.flatnonzero(broken)[:1]
        ]

    def check_replies(self, point: Floats) -> tuple[dict[str, float], list[str]]:
        """Each follower's regret, with the leader and all other followers as in the point; and the failures."""
        problem, blocks = self._problem, self._problem.blocks
        scaled = point / self._units.column
        cost = self._costs.at(scaled)
        best = self.best_reply(scaled)
        if best.status is not Status.OPTIMAL or best.point is None:
            cause = f"the followers have no best reply to this decision: their problem is {best.status.value}"
            return dict.fromkeys(problem.followers, np.nan), [cause]
        regret = blocks.total(cost * (scaled - best.point))
        # Only what moves counts toward the size: a large part that both replies share is a constant in disguise.
        moved = np.abs(scaled - best.point) > tolerances.ZERO
        size = blocks.total(np.abs(cost) * np.maximum(np.abs(scaled), np.abs(best.point)) * moved)
        is_curved = np.isin(np.arange(blocks.count), blocks.of_column[self._is_curved])
        size = np.where(is_curved, blocks.total(self._gross(scaled) * np.abs(scaled - best.point)), size)
        regret_by_user = regret * self._units.block
        owner = np.zeros(blocks.count, dtype=int)
        inside = blocks.of_column != NO_BLOCK
        owner[blocks.of_column[inside]] = problem.column_owner[inside]
        names = list(problem.followers)
        failures = [
            f"the reply of follower {names[owner[block]]!r} is not optimal: it can gain "
            f"{'about ' * bool(is_curved[block])}{regret_by_user[block]:.6g} "
            f"in the part that holds {problem.column_label(blocks.columns[block][0])}"
            for block in np.flatnonzero(regret > _allowed(size, 1.0))[:1]
        ]
        totals = np.bincount(owner, regret_by_user, minlength=len(names))
        return {name: max(float(total), 0.0) for name, total in zip(names, totals, strict=True)}, failures

    def best_reply(self, scaled: Floats, integer_blocks: Ints | None = None) -> Outcome:
        """One LP for all followers, and then a MILP for each block with integer variables, or for those given.

        A quadratic block gets its gradient as costs, and stays near its reply. Being convex, it can gain in that LP
        exactly if it can gain at all. This sees an error in the reply itself, where values would see its square.
        """
        problem, blocks = self._problem, self._problem.blocks
        followers = _near(self._followers_at(scaled, self._costs.at(scaled)), scaled, self._is_curved)
        outcome = self._least(followers, scaled)
        if outcome.status is not Status.OPTIMAL or outcome.point is None:
            return outcome
        point, own_rows = outcome.point, np.flatnonzero(blocks.of_row != NO_BLOCK)
        by_leader = followers.matrix @ np.where(problem.column_owner == LEADER, scaled, 0.0)
        for block in problem.integer_blocks if integer_blocks is None else integer_blocks:
            columns = blocks.columns[block]
            integer = problem.integer[columns]
            if np.abs(point[columns] - np.round(point[columns]))[integer].max() > tolerances.ZERO:
                rows = np.searchsorted(own_rows, blocks.rows[block])
                part, taken = followers.part(rows, columns), by_leader[rows]
                found = solve_small_milp(
                    replace(part, integer=integer, row_lower=part.row_lower - taken, row_upper=part.row_upper - taken)
                )
                if found.status is not Status.OPTIMAL or found.point is None:
                    return found
                point[columns] = found.point
            point[columns[integer]] = np.round(point[columns[integer]])
        return replace(outcome, point=point)

    def check_duals(self, point: Floats) -> list[str]:
        """Each is paid only where its constraint binds, and the reply stays best with them in place of those."""
        problem, links, unit = self._problem, self._problem.dual_links, self._units.column
        if not len(links):
            return []
        scaled, is_row, height = point / unit, links.row >= 0, len(problem.row_owner)
        dual, block = scaled[links.column], links.of_source(problem.blocks.of_row, problem.blocks.of_column)
        rows = self._rows_at(scaled)
        sources = sparse.vstack([rows.matrix, sparse.eye_array(problem.width)], format="csr")
        sources = sources[links.of_source(np.arange(height), height + np.arange(problem.width))]
        floor, ceiling = (links.of_source(rows.rhs, bound / unit) for bound in (problem.lower, problem.upper))
        slack = np.abs(sources @ scaled - np.where(links.side > 0, floor, ceiling))
        is_equality = links.of_source(problem.rows.sense, np.ones(problem.width)) == 0
        is_loose = (slack > _allowed(abs(sources) @ np.abs(scaled), 1.0)) | (block == NO_BLOCK)

        is_own = problem.column_owner != LEADER
        lp = self._followers_at(scaled, (self._costs.at(scaled) - (links.side * dual) @ sources) * is_own)
        lp.lower[links.bounded[~is_row & (links.side > 0)]] = -np.inf
        lp.upper[links.bounded[~is_row & (links.side < 0)]] = np.inf
        kept = np.flatnonzero(~np.isin(np.flatnonzero(problem.blocks.of_row != NO_BLOCK), links.row))
        best = self._least(_near(lp.part(kept, np.arange(problem.width)), scaled, is_own), scaled).point
        if best is None:
            return ["the duals cannot be checked, since the reply is not feasible"]
        size = problem.blocks.total((self._gross(scaled) + np.abs(dual) @ abs(sources)) * np.abs(scaled - best))
        can_gain = np.append(problem.blocks.total(lp.cost * (scaled - best)) > _allowed(size, 1.0), False)
        return [
            f"the dual {problem.column_label(column)} = {point[column]:.10g} {cause}"
            for cause, wrong in (
                ("is negative", ~is_equality & (dual < -tolerances.ABSOLUTE)),
                ("is not 0, though its constraint does not bind", is_loose & (np.abs(dual) > tolerances.ABSOLUTE)),
                ("is not part of an optimal dual solution", can_gain[block]),
            )
            for column in links.column[wrong][:1]
        ][:1]

    def _gross(self, scaled: Floats) -> Floats:
        """The size of the terms in each gradient, which itself is often 0 at an optimum."""
        return np.abs(self._costs.fixed) + abs(self._costs.slopes) @ np.abs(scaled)

    def _rows_at(self, scaled: Floats) -> Rows:
        """Each follower's rows as it faces them: linear, by their tangents at the point. Cones are left empty.

        Tangents admit every feasible reply, so one that is best among them is best: that takes no qualification.
        """
        problem, rows = self._problem, self._rows
        if problem.is_standard:
            return rows
        is_kept = ~np.isin(np.arange(len(rows.rhs)), self._cones.rows)
        jacobian = sparse.diags_array(1.0 * is_kept) @ (
            rows.matrix + rows.products.partials.at(scaled, rows.matrix.shape)
        )
        return self._facing(
            jacobian, problem.row_owner, rows.sense, (rows.at(scaled) @ scaled - rows.rhs) * is_kept, scaled
        )

    def _facing(self, jacobian: sparse.csr_array, owner: Ints, sense: Ints, excess: Floats, scaled: Floats) -> Rows:
        """Rows over their owners' columns alone, with this excess at the point. A breach is judged elsewhere."""
        entries = jacobian.tocoo()
        is_own = self._problem.column_owner[entries.col] == owner[entries.row]
        matrix = sparse.csr_array((entries.data * is_own, entries.coords), entries.shape)
        matrix.eliminate_zeros()
        return Rows(matrix, sense, matrix @ scaled - excess * (sense * excess > 0))

    def _least(self, lp: Milp, scaled: Floats) -> Outcome:
        """With each cone's tangent at the point. An apex has no one tangent, so there Kelley's cuts follow."""
        cones, unit, at = self._cones, self._units.column, scaled
        if not len(cones.rows):
            return solve_lp(lp)
        radius, owner = np.sqrt(self._units.row[cones.rows]), self._problem.row_owner[cones.rows]
        is_apex, is_cut = cones.radii(scaled * unit)[1] <= tolerances.CLEAR_MARGIN * radius, radius > 0
        for _ in range(_MOST_CUTS):
            cuts = scaled_matrix(cones.tangents(at * unit), 1 / radius, np.append(unit, 1))[is_cut]
            rows = self._facing(
                cuts[:, :-1], owner[is_cut], np.ones(is_cut.sum(), int), cuts @ np.append(scaled, 1), scaled
            )
            lp = lp.with_rows(rows.matrix, rows.lower, rows.upper)
            if (outcome := solve_lp(lp)).point is None:
                break
            at = outcome.point
            if not (is_cut := is_apex & (np.subtract(*cones.radii(at * unit)) > 2 * tolerances.LP * radius)).any():
                break
        return outcome

    def _followers_at(self, scaled: Floats, cost: Floats) -> Milp:
        """All followers as one LP with the leader's decision fixed. Its blocks share no variable."""
        problem, unit, rows = self._problem, self._units.column, self._rows_at(scaled)
        fixed = problem.column_owner == LEADER
        own_rows = problem.blocks.of_row != NO_BLOCK
        return Milp(
            cost=cost,
            lower=np.where(fixed, scaled, problem.lower / unit),
            upper=np.where(fixed, scaled, problem.upper / unit),
            integer=np.zeros(problem.width, dtype=bool),
            matrix=sparse.csr_array(rows.matrix[own_rows]),
            row_lower=rows.lower[own_rows],
            row_upper=rows.upper[own_rows],
        )

    def _check_objective(self, point: Floats, claimed: float | None) -> list[str]:
        leader, magnitude = self._problem.leader, np.abs(point)
        value = leader.value(point)
        size = abs(value) + np.abs(leader.linear) @ magnitude + magnitude @ (abs(leader.products) @ magnitude)
        size += np.abs(leader.curves.costs(leader.curves.loads(point))).sum()
        if claimed is None or abs(claimed - value) <= _allowed(size, self._units.objective):
            return []
        return [f"the leader's objective is {value:.10g} at this point, not {claimed:.10g}"]
