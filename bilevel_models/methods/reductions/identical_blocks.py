"""Merges blocks that neither their own data nor the leader can tell apart."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Ints
from bilevel_models.core.problem import LEADER, NO_BLOCK, Problem, submatrix
from bilevel_models.methods.base import Reduced, Reduction, Task
from bilevel_models.reformulation.forms import KktForm
from bilevel_models.search.run import Run


class IdenticalBlocks(Reduction):
    """The mean of their replies is a best reply of each, and the same to the leader. So one block can reply for all."""

    name = "merging"

    def finds(self, task: Task) -> str:
        if not (isinstance(task.stated, KktForm) and task.may_use(self.name)) or len(task.problem.rows.products):
            return ""
        first = first_alike(task.problem)
        kinds = len(np.unique(first))
        is_wanted = kinds < len(first) and task.spread < tolerances.WIDE_SPREAD
        return f"{len(first)} blocks are copies of {kinds}" if is_wanted else ""

    def apply(self, task: Task, run: Run) -> Reduced | None:
        if not (task.may_be_rewritten(run) and self.finds(task)):
            return None
        problem, blocks, source = task.problem, task.problem.blocks, np.arange(task.problem.width)
        first = first_alike(problem)
        for block, original in enumerate(first):
            source[blocks.columns[block]] = blocks.columns[original]
        is_kept = np.append(first == np.arange(blocks.count), True)
        columns, rows = np.flatnonzero(is_kept[blocks.of_column]), np.flatnonzero(is_kept[blocks.of_row])
        copy, leader = sparse.eye_array(problem.width, format="csr")[source], problem.leader
        products = copy.T @ leader.products @ copy
        products = (sparse.triu(products) + sparse.tril(products, -1).T).tocsr()
        merged = replace(
            problem,
            rows=replace(problem.rows, matrix=problem.rows.matrix @ copy),
            leader=replace(leader, linear=leader.linear @ copy, products=products),
        ).part(columns, rows)
        merged = replace(merged, leader=replace(merged.leader, constant=leader.constant))
        return Reduced(merged, lambda point: point[np.searchsorted(columns, source)])


def first_alike(problem: Problem) -> Ints:
    """For each block the first with the same numbers in the same order. One whose duals are read stands alone."""
    blocks, costs, rows, leader = problem.blocks, problem.costs, problem.rows, problem.leader
    by_column = np.column_stack([problem.lower, problem.upper, costs.fixed, leader.linear]) + 0.0
    by_row = np.column_stack([rows.sense, rows.rhs]) + 0.0
    is_read = np.isin(np.arange(blocks.count), problem.dual_links.of_source(blocks.of_row, blocks.of_column))
    # Most blocks differ in these numbers already.
    groups = defaultdict(list)
    for block in np.flatnonzero(~is_read):
        groups[by_column[blocks.columns[block]].tobytes(), by_row[blocks.rows[block]].tobytes()].append(block)

    in_leaders_rows = rows.matrix[blocks.of_row == NO_BLOCK].T
    outward = sparse.hstack([costs.by_leader, leader.products + leader.products.T, in_leaders_rows], format="csr")
    moved = (rows.matrix @ sparse.diags_array(1.0 * (problem.column_owner == LEADER))).tocsr()
    first = np.arange(blocks.count)
    for group in (group for group in groups.values() if len(group) > 1):
        seen: dict[tuple[bytes, ...], int] = {}
        for block in group:
            own, held = blocks.columns[block], blocks.rows[block]
            parts = (submatrix(rows.matrix, held, own), submatrix(costs.by_own, own, own), outward[own], moved[held])
            first[block] = seen.setdefault(tuple(map(_entries, parts)), int(block))
    return first


def _entries(matrix: sparse.csr_array) -> bytes:
    entries = matrix.sorted_indices().tocoo()
    return np.column_stack([*entries.coords, entries.data])[entries.data != 0].tobytes()
