"""Recognises a block that is a shortest-path problem, whatever the signs and units in which its rows are written."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.core.problem import Problem, submatrix


@dataclass(frozen=True)
class Network:
    """One unit flows from `origin` to `destination`. A unit on an arc is `amount` of the problem's `column`."""

    column: Ints
    amount: Floats
    tail: Ints
    head: Ints
    nodes: int
    origin: int
    destination: int

    def __getitem__(self, arcs: np.ndarray) -> Network:
        parts = (self.column, self.amount, self.tail, self.head)
        column, amount, tail, head = (part[arcs] for part in parts)
        return Network(column, amount, tail, head, self.nodes, self.origin, self.destination)

    @property
    def incidence(self) -> sparse.csr_array:
        """A row for each node: what leaves it, less what enters."""
        count = len(self.column)
        places = np.append(self.tail, self.head), np.tile(np.arange(count), 2)
        return sparse.csr_array((np.repeat([1.0, -1.0], count), places), shape=(self.nodes, count))

    @property
    def supply(self) -> Floats:
        nodes = np.arange(self.nodes)
        return np.asarray(1.0 * (nodes == self.origin) - (nodes == self.destination))

    def distances(self, length: Floats, sources: Ints | int, backwards: bool = False) -> Floats:
        """From these nodes to all, or from all to these. No length is negative, and an infinite one closes its arc."""
        by_length = np.argsort(length)[: np.isfinite(length).sum()]
        # Of parallel arcs only the shortest counts.
        arcs = by_length[np.unique((self.tail * self.nodes + self.head)[by_length], return_index=True)[1]]
        ends = (self.head[arcs], self.tail[arcs]) if backwards else (self.tail[arcs], self.head[arcs])
        return np.asarray(dijkstra(sparse.csr_array((length[arcs], ends), (self.nodes,) * 2), indices=sources))


def network_of(problem: Problem, block: int) -> Network | None:
    """The block's rows must conserve flow, with one source and one sink, and no bound may hold a path's flow back."""
    columns, rows = problem.blocks.columns[block], problem.blocks.rows[block]
    matrix = submatrix(problem.rows.matrix, rows, columns).tocsc()
    matrix.eliminate_zeros()
    ends = np.diff(matrix.indptr)
    is_closed = matrix.nnz == problem.rows.matrix[rows].count_nonzero()
    if (
        not (is_closed and np.isin(ends, (1, 2)).all())
        or problem.rows.sense[rows].any()
        or problem.lower[columns].any()
    ):
        return None
    first, last = matrix.indptr[:-1], matrix.indptr[1:] - 1
    factor = _row_factors(matrix, first[ends == 2])
    entries, supply = matrix.data * factor[matrix.indices], problem.rows.rhs[rows] * factor
    if (np.abs(entries[first] + entries[last]) > tolerances.CANCELLED * np.abs(entries[first]))[ends == 2].any():
        return None
    # One more node stands for the row that users may leave out, since the others imply it.
    here, there = matrix.indices[first].astype(int), np.where(ends == 2, matrix.indices[last], len(rows))
    rest = -supply.sum()
    supply = np.append(supply, rest * (abs(rest) > tolerances.CANCELLED * np.abs(supply).max()))
    amount, leaves = supply.max() / np.abs(entries[first]), entries[first] > 0
    if np.count_nonzero(supply) != 2 or (problem.upper[columns] < amount * (1 - tolerances.CANCELLED)).any():
        return None
    tail, head = np.where(leaves, here, there), np.where(leaves, there, here)
    return Network(columns, amount, tail, head, len(supply), int(supply.argmax()), int(supply.argmin()))


def _row_factors(matrix: sparse.csc_array, starts: Ints) -> Floats:
    """Those with which the two entries of a column cancel, along a spanning tree of the columns that start here."""
    ratio = {}
    for start in starts.tolist():
        (i, j), (a, b) = matrix.indices[start : start + 2].tolist(), matrix.data[start : start + 2].tolist()
        ratio[i, j], ratio[j, i] = -a / b, -b / a
    count = matrix.shape[0]
    graph = sparse.csr_array(
        (np.ones(len(starts)), (matrix.indices[starts], matrix.indices[starts + 1])), (count, count)
    )
    order, parent = breadth_first_order(graph, 0, directed=False)
    factor = np.ones(count)
    for row in order[1:].tolist():
        factor[row] = factor[parent[row]] * ratio[parent[row], row]
    return factor
