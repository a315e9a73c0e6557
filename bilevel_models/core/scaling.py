"""Finds the natural unit of every column, row and objective, so that no answer depends on the user's units.

The units minimise the spread of the logarithms of all coefficients, right-hand sides and bounds (Curtis and Reid's
scaling), reweighted so that stray values do not drag the rest. They are powers of two, so scaling rounds nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core.convex_costs import ConvexCosts
from bilevel_models.core.convexity import least_curvature
from bilevel_models.core.problem import NO_BLOCK, Costs, Problem, Rows

_NONE = -1
_REWEIGHTINGS = 5
_SETTLED_DIGITS = 0.01
# How many binary digits a value may lie from 1 before it starts to count as stray.
_ORDINARY_DIGITS = 6.0
# A right-hand side or bound must not sink into the solvers' tolerances, so only rounding noise is ignored when small.
_NOISE_DIGITS = 40.0
# Where the rows' coefficients span twice this many binary digits, the rows are fitted first, provided that this saves
# them as many. Costs then count this little.
_DIGITS_FOR_COSTS = 6.0
_WEIGHT_AFTER_ROWS = 0.02
_LEADER_COSTS = (1e-2, 5e5)
_FOLLOWER_COSTS = (1e-4, 1e3)


@dataclass(frozen=True)
class Units:
    """A value in the user's terms is its unit times the scaled value."""

    column: Floats
    row: Floats
    block: Floats
    objective: float


class _Fit:
    """Least squares over log-units. Each observation is `|value| * unit[times] * unit[and_times] / unit[per]`."""

    def __init__(self) -> None:
        self._parts: list[tuple[Floats, Ints, Ints, Ints, Bools, Floats, Bools]] = []

    def observe(
        self,
        values: Floats,
        per: Ints | int,
        times: Ints | int = _NONE,
        and_times: Ints | int = _NONE,
        *,
        is_limit: bool = False,
        trust: Floats | float = 1.0,
        is_cost: bool = False,
    ) -> None:
        overtime.check()
        keep = np.isfinite(values) & (values != 0)
        values, per, times, and_times, limit, trust, cost = (
            np.broadcast_to(part, keep.shape)[keep]
            for part in (values, per, times, and_times, is_limit, trust, is_cost)
        )
        self._parts.append((np.log2(np.abs(values)), per, times, and_times, limit, trust, cost))

    def observe_rows(self, rows: Rows, first_row: int) -> None:
        entries = rows.matrix.tocoo()
        self.observe(entries.data, first_row + entries.row, entries.col)
        terms = rows.products
        self.observe(terms.factor, first_row + terms.row, terms.price, terms.quantity)
        is_bound = np.diff(rows.pattern.indptr) == 1
        self.observe(rows.rhs, first_row + np.arange(len(rows.rhs)), is_limit=True, trust=np.where(is_bound, 0.01, 1))

    def observe_bounds(self, lower: Floats, upper: Floats) -> None:
        # Bounds start with little weight, because people write 1e9 for "none".
        for bound in (lower, upper):
            self.observe(bound, np.arange(len(bound)), is_limit=True, trust=0.01)

    def solve(self, count: int, fixed: Ints, cost_weight: float = 1.0) -> Floats:
        logs, per, times, and_times, is_limit, weight, is_cost = (
            np.concatenate(part) for part in zip(*self._parts, strict=True)
        )
        overtime.check()
        nodes = np.concatenate([per, times, and_times])
        keep = (nodes != _NONE) & ~np.isin(nodes, fixed)
        signs = np.repeat([-1.0, 1.0, 1.0], len(logs))
        observations = np.tile(np.arange(len(logs)), 3)
        design = sparse.csr_array((signs[keep], (observations[keep], nodes[keep])), shape=(len(logs), count))
        log_unit = np.zeros(count)
        for turn in range(_REWEIGHTINGS if design.nnz else 0):
            weight = weight * np.where(is_cost, cost_weight, 1.0)
            overtime.check()
            entries = design.data * np.repeat(weight, np.diff(design.indptr))
            norm = np.sqrt(np.bincount(design.indices, entries**2, count))
            norm[norm == 0] = 1
            residual = logs + design @ log_unit
            step = lsqr(
                _watched(
                    sparse.csr_array((entries / norm[design.indices], design.indices, design.indptr), design.shape)
                ),
                -weight * residual,
                atol=tolerances.SCALING_FIT,
                btol=tolerances.SCALING_FIT,
                conlim=0,
            )[0]
            log_unit += step / norm
            if turn and np.abs(step / norm).max() < _SETTLED_DIGITS:
                break
            residual = logs + design @ log_unit
            ordinary = np.where(is_limit & (residual < 0), _NOISE_DIGITS, _ORDINARY_DIGITS)
            weight = np.maximum(1 / (1 + (residual / ordinary) ** 4), 1e-3)
        return np.exp2(np.round(log_unit))


def _watched(matrix: sparse.csr_array) -> LinearOperator:
    """The same matrix, for an iteration that has no callback by which to stop it."""

    def times(vector: Floats) -> Floats:
        overtime.check()
        return matrix @ vector

    return LinearOperator(matrix.shape, times, matrix.T.dot, dtype=float)


def fit_units(problem: Problem) -> Units:
    """Fitted once, and kept with the problem."""
    if "units" not in vars(problem):
        vars(problem)["units"] = _fitted(problem)
    return vars(problem)["units"]


def _fitted(problem: Problem) -> Units:
    width, height, blocks = problem.width, len(problem.row_owner), problem.blocks
    first_block = width + height
    leader = first_block + blocks.count

    fit = _Fit()
    fit.observe_rows(problem.rows, width)
    fit.observe_bounds(problem.lower, problem.upper)
    fit.observe(problem.costs.fixed, first_block + blocks.of_column, np.arange(width), is_cost=True)
    prices = problem.costs.slopes.tocoo()
    fit.observe(prices.data, first_block + blocks.of_column[prices.row], prices.row, prices.col, is_cost=True)
    links = problem.dual_links
    source = links.of_source(width + np.arange(height), np.arange(width))
    dual_block = links.of_source(blocks.of_row, blocks.of_column)
    fit.observe(1.0 * (dual_block != NO_BLOCK), first_block + dual_block, links.column, source)
    fit.observe(problem.leader.linear, leader, np.arange(width), is_cost=True)
    products = problem.leader.products.tocoo()
    fit.observe(products.data, leader, products.row, products.col, is_cost=True)
    fit.observe(_curve_steps(problem.leader.curves), leader, is_cost=True)
    unit = fit.solve(leader + 1, np.flatnonzero(problem.integer))
    # A penalty pulls its column's unit down, and with it that column's coefficients in the rows.
    if (digits := _digits_in_rows(problem.rows, unit)) > 2 * _DIGITS_FOR_COSTS:
        rows_first = fit.solve(leader + 1, np.flatnonzero(problem.integer), _WEIGHT_AFTER_ROWS)
        unit = rows_first if _digits_in_rows(problem.rows, rows_first) + _DIGITS_FOR_COSTS < digits else unit
    units = Units(unit[:width], unit[width:first_block], unit[first_block:leader], float(unit[leader]))

    # The fit follows the majority of an objective's terms, which may be penalties; the others must stay visible.
    block_shift = _shift_into(*scaled_costs(problem, units).sizes(blocks), blocks.count, *_FOLLOWER_COSTS, centre=True)
    column, block = units.column.copy(), units.block / block_shift
    column[links.column] = np.append(block, 1.0)[dual_block] / unit[source]
    form = problem.leader.products
    leader_sizes = np.concatenate(
        [
            problem.leader.linear * column,
            products.data * column[products.row] * column[products.col],
            form.diagonal() * column**2 * least_curvature((form + form.T).tocsr()),
        ]
    )
    leader_sizes = np.abs(leader_sizes[leader_sizes != 0]) / units.objective
    leader_shift = _shift_into(leader_sizes, np.zeros(len(leader_sizes), dtype=int), 1, *_LEADER_COSTS, centre=False)
    return Units(column, units.row, block, units.objective / float(leader_shift[0]))


def _digits_in_rows(rows: Rows, unit: Floats) -> float:
    """How many binary digits the scaled coefficients span. `unit` begins with the columns' units and the rows'."""
    entries = rows.matrix.tocoo()
    sizes = np.abs(entries.data) * unit[entries.col] / unit[entries.shape[1] + entries.row]
    return float(np.ptp(np.log2(sizes[sizes > 0]))) if sizes.any() else 0.0


def _curve_steps(curves: ConvexCosts) -> Floats:
    """How much each convex cost moves with its largest term."""
    step = abs(curves.matrix).max(axis=1).toarray() if curves.matrix.nnz else 0.0
    return curves.costs(curves.base + step) - curves.costs(curves.base)


def _shift_into(sizes: Floats, group: Ints, count: int, low: float, high: float, centre: bool) -> Floats:
    """For each group, the power of two nearest 1 that brings its sizes between `low` and `high`.

    Sizes that span more are centred on that range, or else kept below its top.
    """
    largest, smallest = np.full(count, np.finfo(float).tiny ** 0.5), np.full(count, np.inf)
    np.maximum.at(largest, group, sizes)
    real = sizes > tolerances.NOISE * largest[group]
    np.minimum.at(smallest, group[real], sizes[real])
    at_least, at_most = low / smallest, high / largest
    compromise = np.sqrt(at_least * at_most) if centre else at_most
    shift = np.where(at_least > at_most, compromise, np.clip(1.0, at_least, at_most))
    return np.exp2(np.round(np.log2(shift)))


def fit_added_units(rows: Rows, lower: Floats, upper: Floats, settled: Bools) -> tuple[Floats, Floats]:
    """Units for further rows and their columns. The `settled` columns are already scaled and keep the unit 1."""
    fit = _Fit()
    fit.observe_rows(rows, len(lower))
    fit.observe_bounds(lower, upper)
    unit = fit.solve(len(lower) + len(rows.rhs), fixed=np.flatnonzero(settled))
    return unit[: len(lower)], unit[len(lower) :]


def scaled_matrix(matrix: sparse.csr_array, row_factor: Floats, column_factor: Floats) -> sparse.csr_array:
    return (sparse.diags_array(row_factor) @ matrix @ sparse.diags_array(column_factor)).tocsr()


def scaled_rows(rows: Rows, row_unit: Floats, column_unit: Floats) -> Rows:
    terms = rows.products
    factor = terms.factor * column_unit[terms.price] * column_unit[terms.quantity] / row_unit[terms.row]
    matrix = scaled_matrix(rows.matrix, 1 / row_unit, column_unit)
    return Rows(matrix, rows.sense, rows.rhs / row_unit, replace(terms, factor=factor))


def scaled_costs(problem: Problem, units: Units) -> Costs:
    factor = units.column / np.append(units.block, 1.0)[problem.blocks.of_column]
    costs = problem.costs
    slopes = (scaled_matrix(part, factor, units.column) for part in (costs.by_leader, costs.by_own, costs.by_rival))
    return Costs(costs.fixed * factor, *slopes)
