"""Finds the blocks whose duals the leader is paid, and states them by their pieces. Everything is scaled."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core import intervals
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import LEADER, NO_BLOCK, Problem, stack_matrices, submatrix, widened
from bilevel_models.core.scaling import fit_units, scaled_costs, scaled_matrix, scaled_rows
from bilevel_models.evaluation.leader import columns_in
from bilevel_models.methods.relaxators.value_pieces import ValuePieces
from bilevel_models.reformulation.high_point.ranges import implied_ranges
from bilevel_models.reformulation.kkt.system import Kkt

_MOST_DIMENSIONS = 3
# The ranges are widened by this share, since a price at the end of one may be that of a piece just beyond it.
_WIDENING = 1e-3


@dataclass(frozen=True)
class Interface:
    """A block's `rest` meets its other columns only in `rows`. The leader's cost is `weights @ (duals * amounts)`.

    The amounts are what those other columns add to the rows.
    """

    block: int
    rest: Ints
    rows: Ints
    amounts: sparse.csr_array
    weights: Floats


class Markets:
    def __init__(self, problem: Problem) -> None:
        self._problem, self.units = problem, fit_units(problem)
        self._rows = scaled_rows(problem.rows, self.units.row, self.units.column)
        self._costs = scaled_costs(problem, self.units).fixed
        self._to_cost = problem.leader.sign * self.units.column / self.units.objective
        self._box: list[Floats] = []

    def interfaces(self) -> list[Interface]:
        """One for each block whose prices the leader is paid; or none, unless all its products are of that kind."""
        problem, links, matrix = self._problem, self._problem.dual_links, self._rows.matrix
        is_leader, is_dual = problem.column_owner == LEADER, problem.is_dual
        paid = scaled_matrix(problem.leader.products + problem.leader.products.T, self._to_cost, self.units.column)
        first, second = paid.nonzero()
        reads_duals = (columns_in(matrix) | (problem.leader.linear != 0))[is_dual].any()
        is_curved = problem.costs.by_own.nnz or len(problem.rows.products)
        if is_curved or reads_duals or (is_dual[first] == is_dual[second]).any():
            return []
        is_seen = (abs(matrix) @ is_leader > 0) | (problem.row_owner == LEADER)
        is_exposed = columns_in(matrix[is_seen]) | columns_in(paid) | columns_in(problem.costs.by_leader.T)
        is_rest = ~(is_leader | is_exposed | (problem.leader.linear != 0))
        amounts = (matrix @ sparse.diags_array(1.0 * ~is_rest)).tocsr()
        amounts.eliminate_zeros()
        is_shared = (abs(matrix) @ is_rest > 0) & (np.diff(amounts.indptr) > 0)

        weights = np.zeros(len(is_shared))
        for k in np.flatnonzero(np.diff(paid.indptr)[links.column]):
            row, wanted = links.row[k], paid[[links.column[k]]]
            if row < 0 or not is_shared[row]:
                return []
            held = amounts[[row]]
            weight = (wanted @ held.T).sum() / (held @ held.T).sum()
            if abs(wanted - weight * held).max() > tolerances.CANCELLED * abs(wanted).max():
                return []
            weights[row] += links.side[k] * weight
        found = []
        for block in np.unique(problem.blocks.of_row[weights != 0]):
            columns, rows = problem.blocks.columns[block], problem.blocks.rows[block]
            rows = rows[is_shared[rows]]
            found.append(Interface(int(block), columns[is_rest[columns]], rows, amounts[rows], weights[rows]))
        return found if all(len(interface.rows) <= _MOST_DIMENSIONS for interface in found) else []

    def ranges(self, interface: Interface) -> tuple[Floats, Floats]:
        """Of the amounts."""
        if not self._box:
            every_row = np.arange(len(self._problem.row_owner))
            self._box = [end / self.units.column for end in implied_ranges(self._problem, every_row)]
        low, high = intervals.row_ranges(interface.amounts.tocoo(), *self._box)
        margin = _WIDENING * np.maximum(np.nan_to_num(high - low, posinf=0), 1)
        return low - margin, high + margin

    def rest_of(self, interface: Interface) -> tuple[Milp, Ints]:
        """The LP of the block's rest, and the interface's rows in it."""
        rows = self._problem.blocks.rows[interface.block]
        rows = rows[np.diff(submatrix(self._rows.matrix, rows, interface.rest).indptr) > 0]
        return self._whole(self._costs).part(rows, interface.rest), np.searchsorted(rows, interface.rows)

    def without_bids(self, interfaces: list[Interface], pieces: list[ValuePieces]) -> tuple[Milp, Bools]:
        """The high-point relaxation with a choice of one piece in place of each rest, and the columns that it keeps."""
        is_kept = ~self._problem.is_dual
        is_kept[np.concatenate([interface.rest for interface in interfaces])] = False
        milp = _keeping(self._whole(self._to_cost * self._problem.leader.linear), is_kept)
        for interface, own in zip(interfaces, pieces, strict=True):
            milp, on_piece, binaries = _with_shares(milp, interface, own)
            milp = milp.with_rows(on_piece - binaries, 0, 0)
        return milp, is_kept

    def with_bids(self, interfaces: list[Interface], pieces: list[ValuePieces], kkt: Kkt) -> tuple[Milp, Bools]:
        """The KKT conditions of all but the rests, as SOS1 constraints; and which of the rows are the leader's.

        The duals of an interface mix the slopes of the pieces that are on, each of which holds all the vertices in use.
        """
        problem, conditions, links = self._problem, kkt.conditions, self._problem.dual_links
        is_rest = np.isin(np.arange(problem.width), np.concatenate([interface.rest for interface in interfaces]))
        is_gone = abs(conditions.matrix) @ is_rest > 0
        is_pair = ~is_gone & ~conditions.is_equality & (conditions.block != NO_BLOCK)
        shared = [np.searchsorted(conditions.rows, interface.rows) for interface in interfaces]
        is_gone[np.concatenate(shared)] = False
        cost = np.pad(self._to_cost * problem.leader.linear, (0, 2 * len(conditions)))
        is_kept = np.concatenate([~is_rest, ~is_gone, np.zeros(len(conditions), dtype=bool)])
        is_kept[links.column] = False
        whole = replace(kkt.milp, cost=cost, integer=kkt.milp.integer & is_kept)
        # A rest's stationarity may hold none but its interface's duals.
        stays = np.ones(whole.height, dtype=bool)
        stays[len(problem.row_owner) + np.flatnonzero(is_rest[kkt.follower_columns])] = False
        stays &= abs(whole.matrix) @ ~is_kept == 0
        milp = _keeping(whole.part(np.flatnonzero(stays), np.arange(whole.width)), is_kept)
        for interface, own, members in zip(interfaces, pieces, shared, strict=True):
            first, (piece, vertex) = milp.width, np.nonzero(own.touches)
            milp, on_piece, binaries = _with_shares(milp, interface, own)
            axes = sparse.eye_array(milp.width, format="csr")
            shares = axes[first : first + len(piece)]
            mixed = sparse.csr_array((own.duals[piece] * conditions.side[members]).T) @ shares
            milp = milp.with_rows(axes[kkt.duals[members]] - mixed, 0, 0).with_rows(on_piece - binaries, -np.inf, 0)
            milp = milp.with_rows(sparse.csr_array(1.0 * ~own.touches[:, vertex]) @ shares + binaries, -np.inf, 1)
        count, slacks = is_pair.sum(), milp.width + np.arange(is_pair.sum())
        milp = milp.with_columns(count, lower=0.0)
        defined = widened(conditions.matrix[is_pair], milp.width) - sparse.eye_array(milp.width, format="csr")[slacks]
        milp = milp.with_rows(defined, conditions.rhs[is_pair], conditions.rhs[is_pair])
        is_leaders = np.isin(np.flatnonzero(stays), np.flatnonzero(problem.blocks.of_row == NO_BLOCK))
        milp = replace(milp, sos1=np.column_stack([slacks, kkt.duals[is_pair]]))
        return milp, np.pad(is_leaders, (0, milp.height - len(is_leaders)))

    def _whole(self, cost: Floats) -> Milp:
        problem, rows, unit = self._problem, self._rows, self.units.column
        offset = problem.leader.sign * problem.leader.constant / self.units.objective
        return Milp(
            cost,
            problem.lower / unit,
            problem.upper / unit,
            problem.integer,
            rows.matrix,
            rows.lower,
            rows.upper,
            offset,
        )


def _keeping(milp: Milp, is_kept: Bools) -> Milp:
    """The other columns are fixed at 0, and the rows that hold them dropped."""
    kept = milp.part(np.flatnonzero(abs(milp.matrix) @ ~is_kept == 0), np.arange(milp.width))
    kept.lower[~is_kept] = kept.upper[~is_kept] = 0
    return kept


def _with_shares(milp: Milp, interface: Interface, own: ValuePieces) -> tuple[Milp, sparse.csr_array, sparse.csr_array]:
    """A share for each vertex of each piece, which mix to the amounts, and a binary for each piece.

    Also gives, with a row a piece, the sum of its shares and its binary.
    """
    (piece, vertex), count, first = np.nonzero(own.touches), len(own.duals), milp.width
    cost = (own.duals[piece] * own.vertices[vertex]) @ interface.weights
    milp = milp.with_columns(len(piece), cost, 0, 1).with_columns(count, 0, 0, 1, integer=True)
    axes = sparse.eye_array(len(piece) + count, milp.width, k=first, format="csr")
    shares, binaries = axes[: len(piece)], axes[len(piece) :]
    mixed = sparse.csr_array(np.vstack([own.vertices[vertex].T, np.ones(len(piece))])) @ shares
    amounts = stack_matrices([interface.amounts, sparse.csr_array((1, first))], milp.width)
    total = np.append(np.zeros(len(interface.rows)), 1)
    on_piece = sparse.csr_array(1.0 * (piece == np.arange(count)[:, None])) @ shares
    return milp.with_rows(mixed - amounts, total, total), on_piece, binaries
