"""The leader's side of scoring: whether a decision is admissible, and what is left to choose once it is fixed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core.convex_costs import ConvexCosts
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import LEADER, NO_BLOCK, Problem, widened
from bilevel_models.core.scaling import Units, scaled_matrix, scaled_rows
from bilevel_models.evaluation.programs import Programs, broken_row, solve_leniently
from bilevel_models.evaluation.scorer import Inadmissible
from bilevel_models.solvers.controls import Controls, Outcome, Status


@dataclass(frozen=True)
class Stage:
    """Some rows of the leader, in scaled units and over all the model's columns. Only the free columns have a cost."""

    milp: Milp
    rows: Ints
    slack: Floats


class Leader:
    """Points are in the user's units."""

    def __init__(self, problem: Problem, units: Units) -> None:
        self.problem, self.units = problem, units
        self.roles = roles = roles_of(problem)
        self._rows = scaled_rows(problem.rows, units.row, units.column)
        self._matrices = {rows.tobytes(): self._rows.matrix[rows] for rows in (roles.recourse_rows, roles.apart_rows)}
        self.curves = _scaled_curves(problem.leader.curves, units)
        self._gradient = (problem.leader.products + problem.leader.products.T).tocsr()
        self._columns = np.flatnonzero(roles.decision)
        self._decision_matrix = problem.rows.matrix[roles.decision_rows][:, self._columns]
        self._arrays = [
            at
            for family in problem.variables.values()
            if len(at := np.flatnonzero(np.isin(self._columns, family.positions)))
        ]
        self._decision_products = problem.rows[roles.decision_rows].products
        terms = problem.rows.products[problem.blocks.of_row[problem.rows.products.row] == NO_BLOCK]
        first, second = np.hstack([problem.leader.products.nonzero(), [terms.price, terms.quantity]])
        # The factors of the products that stay products once the decision is fixed.
        stays = ~roles.decision[first] & ~roles.decision[second]
        self.in_products = np.isin(np.arange(problem.width), [first[stays], second[stays]])

    def admits(self, decisions: Floats, tolerance: float) -> Bools:
        """For the decision's columns, one decision a row: whether it keeps its bounds and the rows of it alone."""
        return np.asarray(~np.hstack(self._faults(decisions, tolerance)).any(axis=1))

    def check(self, point: Floats, tolerance: float) -> None:
        problem = self.problem
        outside, fractional, broken = (part[0] for part in self._faults(point[None, self._columns], tolerance))
        if len(wrong := self._columns[outside | fractional]):
            bounds = f"is outside its bounds, {problem.lower[wrong[0]]:.10g} to {problem.upper[wrong[0]]:.10g}"
            cause = bounds if wrong[0] in self._columns[outside] else "is not an integer"
            raise Inadmissible(f"{problem.column_label(wrong[0])} = {point[wrong[0]]:.10g} {cause}")
        if len(wrong := self.roles.decision_rows[broken]):
            excess = abs((problem.rows.at(point) @ point - problem.rows.rhs)[wrong[0]])
            raise Inadmissible(f"the decision breaks the constraint {problem.row_label(wrong[0])} by {excess:.3g}")

    def with_apart(self, point: Floats, tolerance: float, programs: Programs) -> Floats | None:
        """Choose the variables that no row links to the reply. None if they make the leader's value unbounded."""
        free = self.roles.apart
        if not free.any():
            return point
        stage, controls = self.stage(point, free, self.roles.apart_rows, tolerance), Controls()
        outcome = solve_leniently(programs, stage.milp, stage.slack, controls)
        if outcome.point is None:
            raise Inadmissible(f"the decision breaks {self.blame(stage, programs, controls)}")
        return None if outcome.status is Status.UNBOUNDED else self.merged(point, outcome, free)

    def stage(self, point: Floats, free: Bools, rows: Ints, tolerance: float) -> Stage:
        """Choosing the `free` columns, with all others as in `point`. A row that multiplies two of them is left out."""
        problem, unit = self.problem, self.units.column
        terms = self._rows.products.swapped(free[self._rows.products.price])
        matrix = None if len(terms) else self._matrices.get(rows.tobytes())
        matrix = replace(self._rows, products=terms).at(point / unit)[rows] if matrix is None else matrix
        is_left_out = np.isin(rows, terms.row[free[terms.price]]) if len(terms) else False
        gradient = problem.leader.linear + self._gradient @ (point * self.roles.decision)
        milp = Milp(
            cost=problem.leader.sign * gradient * unit / self.units.objective * free,
            lower=np.where(free, problem.lower, point) / unit,
            upper=np.where(free, problem.upper, point) / unit,
            integer=problem.integer & free,
            matrix=matrix,
            row_lower=np.where(is_left_out, -np.inf, self._rows.lower[rows]),
            row_upper=np.where(is_left_out, np.inf, self._rows.upper[rows]),
        )
        magnitudes = np.abs(point)
        magnitudes[self._columns] = self._magnitudes(point[None, self._columns])[0]
        size = np.abs(self._rows.rhs[rows]) + abs(matrix) @ (magnitudes / unit)
        return Stage(milp, rows, tolerance * size + tolerances.ABSOLUTE)

    def merged(self, point: Floats, outcome: Outcome, free: Bools) -> Floats:
        assert outcome.point is not None
        problem = self.problem
        chosen = np.clip(outcome.point[: problem.width] * self.units.column, problem.lower, problem.upper)
        return np.where(free, chosen, point) + 0.0

    def blame(self, stage: Stage, programs: Programs, controls: Controls) -> str:
        """Name a row of a stage that has no point. Rows numbered -1 are not the leader's."""
        row = broken_row(programs, stage.milp, stage.slack, replace(controls, gap=0.5))
        if row is None or stage.rows[row] < 0:
            return "a constraint of the leader"
        return f"the constraint {self.problem.row_label(stage.rows[row])}"

    def _magnitudes(self, decisions: Floats) -> Floats:
        """A price near 0 was rounded like the others of its array, so it counts as large as they, up to its unit."""
        sizes = np.abs(decisions)
        for at in self._arrays:
            largest = sizes[:, at].max(axis=1, keepdims=True)
            sizes[:, at] = np.maximum(sizes[:, at], np.minimum(largest, self.units.column[self._columns[at]]))
        return sizes

    def _faults(self, decisions: Floats, tolerance: float) -> tuple[Bools, Bools, Bools]:
        problem, columns, rows = self.problem, self._columns, self.roles.decision_rows
        sizes = self._magnitudes(decisions)
        excess = np.maximum(problem.lower[columns] - decisions, decisions - problem.upper[columns])
        outside = excess > tolerance * sizes + tolerances.ABSOLUTE * self.units.column[columns]
        fractional = problem.integer[columns] & (decisions != np.round(decisions))
        activity = (self._decision_matrix @ decisions.T).T
        size = np.abs(problem.rows.rhs[rows]) + (abs(self._decision_matrix) @ sizes.T).T
        if len(terms := self._decision_products):
            values = terms.factor * decisions[:, np.searchsorted(columns, [terms.price, terms.quantity])].prod(axis=1)
            np.add.at(activity.T, terms.row, values.T)
            np.add.at(size.T, terms.row, np.abs(values.T))
        excess = np.maximum(problem.rows.lower[rows] - activity, activity - problem.rows.upper[rows])
        return outside, fractional, excess > tolerance * size + tolerances.ABSOLUTE * self.units.row[rows]


def _scaled_curves(curves: ConvexCosts, units: Units) -> ConvexCosts:
    """Each load is counted in its largest term."""
    matrix = widened(curves.matrix, len(units.column))
    step = np.ones(len(curves))
    if matrix.nnz:
        step = abs(matrix).max(axis=1).toarray()
        step[step == 0] = 1
    powers = step ** np.arange(len(curves.coefficients))[:, None]
    coefficients = curves.coefficients * powers / units.objective
    return ConvexCosts(scaled_matrix(matrix, 1 / step, units.column), curves.base / step, coefficients, curves.labels)


@dataclass(frozen=True)
class Roles:
    """The first four split the columns, and the last three the rows that do not limit a reply."""

    # The leader's variables that stand in the followers' objectives or rows.
    decision: Bools
    reply: Bools
    # The leader's other variables: those that rows link to the reply, and those that they do not.
    recourse: Bools
    apart: Bools
    decision_rows: Ints
    recourse_rows: Ints
    apart_rows: Ints


def roles_of(problem: Problem) -> Roles:
    held = problem.rows.pattern
    reply = (problem.column_owner != LEADER) | problem.is_dual
    seen = columns_in(held[problem.row_owner != LEADER])
    for objective in problem.followers.values():
        terms = objective.entries
        seen[objective.linear_entries[0]] = True
        seen[np.append(terms.row[terms.data != 0], terms.col[terms.data != 0])] = True
    decision = seen & ~reply

    rows = np.flatnonzero(problem.blocks.of_row == NO_BLOCK)
    # A product in the objective links its factors as a row does.
    first, second = problem.leader.products.nonzero()
    axes = sparse.eye_array(problem.width, format="csr")
    of_row, of_column = components(sparse.vstack([held[rows], axes[first] + axes[second]], format="csr"), ~decision)
    of_row = of_row[: len(rows)]
    linked = of_column[reply]
    is_fixed = held[rows] @ (~decision * 1.0) == 0
    is_linked = np.isin(of_row, linked)
    recourse = np.isin(of_column, linked) & ~reply
    apart = ~(decision | reply | recourse)
    return Roles(decision, reply, recourse, apart, rows[is_fixed], rows[is_linked], rows[~is_fixed & ~is_linked])


def columns_in(matrix: sparse.sparray) -> Bools:
    return np.asarray(abs(matrix).sum(axis=0) > 0)


def components(matrix: sparse.csr_array, linking: Bools) -> tuple[Ints, Ints]:
    """Number each row and each column by the group that it forms through the `linking` columns."""
    entries, (height, width) = matrix.tocoo(), matrix.shape
    keep = linking[entries.col] & (entries.data != 0)
    edges = (entries.row[keep], height + entries.col[keep])
    graph = sparse.coo_array((np.ones(len(edges[0])), edges), shape=(height + width, height + width))
    number = connected_components(graph, directed=False)[1]
    return number[:height], number[height:]
