"""The followers' optimality conditions, derived once, without the complementarity that encodings add."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core.family import Family, restricted, to_dataset
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import LEADER, NO_BLOCK, DualLinks, Problem, stack_matrices
from bilevel_models.core.scaling import Units, fit_units, scaled_costs, scaled_matrix, scaled_rows
from bilevel_models.solvers.lp import solve_lp


class Kkt:
    """Primal feasibility, dual feasibility and the leader's linearised objective, in scaled units.

    Columns: the problem's own, a dual for each condition, and a binary for each condition. A binary stays fixed at 0
    until something uses it. Rows: the problem's own, stationarity for each follower column, and a link for each
    dual that the leader reads. `products` holds the objective's products, unless strong duality alone removes them.
    The leader's rows that hold products are free in `milp`, which is then a relaxation; `product_rows` has them.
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
        has_products = np.isin(np.arange(len(rows.rhs)), rows.products.row)
        self.rows_with_products = np.flatnonzero(has_products)
        self.product_rows = rows[self.rows_with_products]
        stationarity = sparse.hstack([-self.costs.slopes, conditions.matrix.T], format="csr")[self.follower_columns]
        fixed_cost = self.costs.fixed[self.follower_columns]
        # A follower's row without a variable of its own limits only the leader, and has no price.
        priced = conditions.block != NO_BLOCK
        dual_lower = np.where(conditions.is_equality & priced, -np.inf, 0.0)
        links, axes = problem.dual_links, sparse.eye_array(len(self.column_unit), format="csr")
        self._linked = self.duals[_conditions_of(links, conditions)]
        # Scaling gives both columns of a link one unit.
        is_linked, zeros = axes[links.column] - axes[self._linked], np.zeros(len(links))
        own = self.follower_columns
        cost_unit = self.units.block[problem.blocks.of_column[own]] / self.units.column[own]
        self.row_unit = np.concatenate([self.units.row, cost_unit, self.units.column[links.column]])
        shares = follower_shares(problem)
        self.products = self._scaled_products() if shares is None else sparse.csr_array(axes.shape)
        leader_cost = self._leader_cost(np.zeros(problem.blocks.count) if shares is None else shares)
        self.milp = Milp(
            cost=np.concatenate([*leader_cost, np.zeros(count)]),
            offset=problem.leader.sign * problem.leader.constant / self.units.objective,
            lower=np.concatenate([problem.lower / self.units.column, dual_lower, np.zeros(count)]),
            upper=np.concatenate([problem.upper / self.units.column, np.where(priced, np.inf, 0.0), np.zeros(count)]),
            integer=np.concatenate([problem.integer, np.zeros(count, dtype=bool), np.ones(count, dtype=bool)]),
            matrix=stack_matrices([rows.matrix, stationarity, is_linked], len(self.column_unit)),
            row_lower=np.concatenate([np.where(has_products, -np.inf, rows.lower), fixed_cost, zeros]),
            row_upper=np.concatenate([np.where(has_products, np.inf, rows.upper), fixed_cost, zeros]),
        )

    def column_label(self, column: int) -> str:
        """A dual goes by the user's name for it, if it has one."""
        problem = self.problem
        column = next(iter(problem.dual_links.column[self._linked == column]), column)
        if column < problem.width:
            return problem.column_label(column)
        return f"dual({self.conditions.labels()[column - problem.width]})"

    def product_label(self, first: int, second: int) -> str:
        return f"{self.column_label(first)} * {self.column_label(second)}"

    def stated_products(self) -> sparse.csr_array:
        """The leader's products in the user's units: upper triangular, and in terms of the conditions' own duals."""
        entries, width = self.problem.leader.products.tocoo(), len(self.column_unit)
        return sparse.csr_array((entries.data, self.factors(entries.row, entries.col)), (width, width))

    def factors(self, first: Ints, second: Ints) -> tuple[Ints, Ints]:
        """The columns of some products, the lower first, with a condition's own dual for one that the leader reads."""
        place = np.arange(len(self.column_unit))
        place[self.problem.dual_links.column] = self._linked
        return np.minimum(place[first], place[second]), np.maximum(place[first], place[second])

    def _scaled_products(self) -> sparse.csr_array:
        return scaled_matrix(self.stated_products(), self.column_unit / self.user_objective(1.0), self.column_unit)

    def _leader_cost(self, shares: Floats) -> tuple[Floats, Floats]:
        problem, units = self.problem, self.units
        factor = problem.leader.sign / units.objective
        own, (passed_on, on_duals) = factor * problem.leader.linear * units.column, self.bills(factor * shares)
        # Where the two cancel, what is left is rounding noise.
        return np.where(np.abs(own + passed_on) > tolerances.ROUNDING * np.abs(own), own + passed_on, 0.0), on_duals

    def bills(self, shares: Floats) -> tuple[Floats, Floats]:
        """These multiples of what the blocks pay, as factors of the problem's columns and of the duals.

        By strong duality, price @ quantity = rhs @ dual - fixed cost @ quantity.
        """
        share = np.append(shares * self.units.block, 0.0)
        return -share[self.problem.blocks.of_column] * self.costs.fixed, share[
            self.conditions.block
        ] * self.conditions.rhs

    def user_objective(self, value: float) -> float:
        return float(value * self.problem.leader.sign * self.units.objective) + 0.0

    def labelled_duals(self, scaled: Floats) -> xr.Dataset:
        """The duals in a point of the MILP, by pair and in the user's units."""
        return to_dataset(self.conditions.families, scaled[self.duals] * self.conditions.dual_unit + 0.0)

    def duals_at(self, point: Floats) -> xr.Dataset:
        """Optimal duals for a certified point in the user's units, from the followers' dual LP."""
        scaled, own = point / self.units.column, self.follower_columns
        lp = self.milp.part(len(self.problem.row_owner) + np.arange(len(own)), self.duals)
        lp.row_lower[:] = lp.row_upper[:] = self.costs.at(scaled)[own]
        lp.cost[:] = np.maximum(self.conditions.slack(scaled), 0)
        # Without the duals of the slack conditions the LP is small, and only a near tie needs them.
        loose = np.flatnonzero(lp.cost > tolerances.CLEAR_MARGIN)
        duals = solve_lp(lp.with_fixed(loose, np.zeros(len(loose)))).point
        duals = solve_lp(lp).point if duals is None else duals
        return xr.Dataset() if duals is None else self.labelled_duals(np.append(scaled, duals))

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


def _conditions_of(links: DualLinks, conditions: Conditions) -> Ints:
    if not len(links):
        return links.column
    first = len(conditions.rows)
    of_bound = {key: first + k for k, key in enumerate(zip(conditions.columns, conditions.side[first:], strict=True))}
    bounds = np.array([of_bound.get(key, -1) for key in zip(links.bounded, links.side, strict=True)])
    return np.where(links.row >= 0, np.searchsorted(conditions.rows, links.row), bounds)


def follower_shares(problem: Problem, products: sparse.csr_array | None = None) -> Floats | None:
    """The multiple of each block's bill, if the products are a sum of those. By default, those of the objective."""
    products = problem.leader.products if products is None else products
    blocks, is_leader = problem.blocks, problem.column_owner == LEADER
    entries = products.tocoo()
    if (is_leader[entries.row] == is_leader[entries.col]).any():
        return None
    # The leader's coefficient as the real part and the follower's as the imaginary, on one sparsity pattern.
    both = ((products + products.T).multiply(~is_leader[:, None]).tocsr() + 1j * problem.costs.slopes).tocoo()
    both.eliminate_zeros()
    wanted, paid, block = both.data.real, both.data.imag, blocks.of_column[both.row]
    if (paid == 0).any():
        return None
    share = np.zeros(blocks.count)
    share[block[wanted != 0]] = (wanted / paid)[wanted != 0]
    rows = problem.rows.matrix.tocoo()
    is_moved = is_leader[rows.col] & (np.append(share, 0)[blocks.of_row[rows.row]] != 0)
    is_uneven = np.abs(wanted - share[block] * paid) > tolerances.CANCELLED * np.abs(share[block] * paid)
    return None if is_uneven.any() or is_moved.any() else share


@dataclass(frozen=True)
class Conditions:
    """In scaled units, `slack = matrix @ z - rhs` is at least 0, or equal to 0 for an equality.

    The first `len(rows)` come from those rows of the problem, and the rest from bounds of `columns`.
    `side` is 1 where the source reads "at least" or "equal", and -1 where it reads "at most".
    """

    matrix: sparse.csr_array
    rhs: Floats
    is_equality: Bools
    side: Ints
    rows: Ints
    columns: Ints
    block: Ints
    slack_unit: Floats
    dual_unit: Floats
    families: dict[str, Family]

    def __len__(self) -> int:
        return len(self.rhs)

    def slack(self, point: Floats) -> Floats:
        return self.matrix @ point[: self.matrix.shape[1]] - self.rhs

    def labels(self) -> list[str]:
        labels = np.empty(len(self), dtype=object)
        for family in self.families.values():
            labels[family.positions] = family.labels()
        return list(labels)


def collect_conditions(problem: Problem, units: Units) -> Conditions:
    scaled = scaled_rows(problem.rows, units.row, units.column)
    rows = np.flatnonzero(problem.row_owner != LEADER)
    floors, ceilings = (
        np.flatnonzero((problem.column_owner != LEADER) & np.isfinite(bound))
        for bound in (problem.lower, problem.upper)
    )
    columns = np.concatenate([floors, ceilings])
    side = np.concatenate([np.where(scaled.sense[rows] < 0, -1, 1), np.ones_like(floors), -np.ones_like(ceilings)])
    bounds = np.concatenate([problem.lower[floors], problem.upper[ceilings]]) / units.column[columns]
    picks = sparse.eye_array(problem.width, format="csr")[columns]
    block = np.concatenate([problem.blocks.of_row[rows], problem.blocks.of_column[columns]])
    slack_unit = np.concatenate([units.row[rows], units.column[columns]])

    families: dict[str, Family] = {}
    first = 0
    for sources, members, count, suffix in (
        (problem.constraints, rows, len(problem.row_owner), ""),
        (problem.variables, floors, problem.width, ".lower"),
        (problem.variables, ceilings, problem.width, ".upper"),
    ):
        families |= restricted(sources, members, count, first, suffix)
        first += len(members)

    return Conditions(
        matrix=(sparse.diags_array(side * 1.0) @ sparse.vstack([scaled.matrix[rows], picks])).tocsr(),
        rhs=side * np.concatenate([scaled.rhs[rows], bounds]),
        is_equality=np.concatenate([scaled.sense[rows] == 0, np.zeros(len(columns), dtype=bool)]),
        side=side,
        rows=rows,
        columns=columns,
        block=block,
        slack_unit=slack_unit,
        dual_unit=np.append(units.block, 1.0)[block] / slack_unit,
        families=families,
    )
