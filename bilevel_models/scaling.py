"""Finds the natural unit of every column, row and objective, so that no answer depends on the user's units.

The units minimise the spread of the logarithms of all coefficients, right-hand sides and bounds (Curtis and Reid's
scaling), reweighted so that stray values do not drag the rest. They are powers of two, so scaling rounds nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from bilevel_models.arrays import Bools, Floats, Ints
from bilevel_models.problem import Costs, Problem, Rows

_NONE = -1
_REWEIGHTINGS = 5
# How many binary digits a value may lie from 1 before it starts to count as stray.
_ORDINARY_DIGITS = 6.0
# A right-hand side or bound must not sink into the solvers' tolerances, so only rounding noise is ignored when small.
_NOISE_DIGITS = 40.0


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
        self._parts: list[tuple[Floats, Ints, Ints, Ints, Bools, Floats]] = []

    def observe(
        self,
        values: Floats,
        per: Ints | int,
        times: Ints | int = _NONE,
        and_times: Ints | int = _NONE,
        *,
        is_limit: bool = False,
        trust: Floats | float = 1.0,
    ) -> None:
        keep = np.isfinite(values) & (values != 0)
        values, per, times, and_times, limit, trust = (
            np.broadcast_to(part, keep.shape)[keep] for part in (values, per, times, and_times, is_limit, trust)
        )
        self._parts.append((np.log2(np.abs(values)), per, times, and_times, limit, trust))

    def observe_rows(self, rows: Rows, first_row: int) -> None:
        entries = rows.matrix.tocoo()
        self.observe(entries.data, first_row + entries.row, entries.col)
        is_bound = np.diff(rows.matrix.indptr) == 1
        self.observe(rows.rhs, first_row + np.arange(len(rows.rhs)), is_limit=True, trust=np.where(is_bound, 0.01, 1))

    def observe_bounds(self, lower: Floats, upper: Floats) -> None:
        # Bounds start with little weight, because people write 1e9 for "none".
        for bound in (lower, upper):
            self.observe(bound, np.arange(len(bound)), is_limit=True, trust=0.01)

    def solve(self, count: int, fixed: Ints) -> Floats:
        logs, per, times, and_times, is_limit, weight = (
            np.concatenate(part) for part in zip(*self._parts, strict=True)
        )
        nodes = np.concatenate([per, times, and_times])
        keep = (nodes != _NONE) & ~np.isin(nodes, fixed)
        signs = np.repeat([-1.0, 1.0, 1.0], len(logs))
        observations = np.tile(np.arange(len(logs)), 3)
        design = sparse.csr_array((signs[keep], (observations[keep], nodes[keep])), shape=(len(logs), count))
        log_unit = np.zeros(count)
        for _ in range(_REWEIGHTINGS if design.nnz else 0):
            weighted = sparse.diags_array(weight) @ design
            norm = np.sqrt(weighted.multiply(weighted).sum(axis=0))
            norm[norm == 0] = 1
            residual = logs + design @ log_unit
            step = lsqr(weighted @ sparse.diags_array(1 / norm), -weight * residual, atol=1e-7, btol=1e-7, conlim=0)[0]
            log_unit += step / norm
            residual = logs + design @ log_unit
            ordinary = np.where(is_limit & (residual < 0), _NOISE_DIGITS, _ORDINARY_DIGITS)
            weight = np.maximum(1 / (1 + (residual / ordinary) ** 4), 1e-3)
        return np.exp2(np.round(log_unit))


def fit_units(problem: Problem) -> Units:
    width, height, blocks = problem.width, len(problem.row_owner), problem.blocks
    first_block = width + height
    leader = first_block + blocks.count

    fit = _Fit()
    fit.observe_rows(problem.rows, width)
    fit.observe_bounds(problem.lower, problem.upper)
    fit.observe(problem.costs.fixed, first_block + blocks.of_column, np.arange(width))
    prices = problem.costs.by_leader.tocoo()
    fit.observe(prices.data, first_block + blocks.of_column[prices.row], prices.row, prices.col)
    fit.observe(problem.leader.linear, leader, np.arange(width))
    products = problem.leader.products.tocoo()
    fit.observe(products.data, leader, products.row, products.col)
    unit = fit.solve(leader + 1, fixed=np.flatnonzero(problem.integer))
    return Units(unit[:width], unit[width:first_block], unit[first_block:leader], float(unit[leader]))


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
    return replace(rows, matrix=scaled_matrix(rows.matrix, 1 / row_unit, column_unit), rhs=rows.rhs / row_unit)


def scaled_costs(problem: Problem, units: Units) -> Costs:
    factor = units.column / np.append(units.block, 1.0)[problem.blocks.of_column]
    return Costs(problem.costs.fixed * factor, scaled_matrix(problem.costs.by_leader, factor, units.column))
