"""Makes the leader's products convex by adding a multiple of the followers' duality gap, which is 0. All is scaled."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.core.convexity import as_squares
from bilevel_models.core.problem import LEADER, NO_BLOCK, Problem
from bilevel_models.reformulation.kkt.system import Kkt

# Of the multiple that doubles the products which the leader and the followers share.
_MULTIPLES = (1, 2, 1 / 2, 4, 1 / 4)


def convexified(kkt: Kkt, products: sparse.csr_array) -> tuple[Floats, sparse.csr_array] | None:
    """A linear cost and convex products with the same sum, if that is found.

    It is for a leader who competes with Cournot firms, whose profit is concave in the price and their outputs.
    """
    problem, blocks, width = kkt.problem, kkt.problem.blocks, kkt.milp.width
    if not kkt.costs.by_own.nnz:
        return None
    is_moved = abs(problem.rows.matrix) @ (problem.column_owner == LEADER) > 0
    shares = 1.0 * ~np.isin(np.arange(blocks.count), blocks.of_row[is_moved & (blocks.of_row != NO_BLOCK)])
    paid = (sparse.diags_array(np.append(shares * kkt.units.block, 0)[blocks.of_column]) @ kkt.costs.slopes).tocoo()
    same = _without_copies(problem, kkt.milp.matrix, width)
    wanted, gap = (
        same.T @ (form + form.T) @ same / 2
        for form in (products, sparse.csr_array((paid.data, paid.coords), products.shape))
    )
    if not (shared := abs(wanted).multiply(gap != 0).sum()):
        return None
    for multiple in shared / abs(gap).multiply(wanted != 0).sum() * np.array(_MULTIPLES):
        form = wanted + multiple * gap
        form = form.multiply(abs(form) > tolerances.CANCELLED * abs(wanted)).tocsr()
        if not as_squares(form)[1].any():
            linear = np.concatenate([*kkt.bills(-multiple * shares), np.zeros(len(kkt.binaries))])
            return linear, (sparse.triu(form) + sparse.triu(form, 1)).tocsr()
    return None


def _without_copies(problem: Problem, matrix: sparse.csr_array, width: int) -> sparse.csr_array:
    """Gives each column from the others, where a row makes one of the leader's a multiple of a follower's."""
    rows, height = problem.rows, len(problem.row_owner)
    is_pair = (np.diff(matrix.indptr)[:height] == 2) & (rows.sense == 0) & (rows.rhs == 0)
    is_pair[rows.products.row] = False
    source, factor = np.arange(width), np.ones(width)
    for start in matrix.indptr[:height][is_pair]:
        columns, values = matrix.indices[start : start + 2], matrix.data[start : start + 2]
        if (is_leader := problem.column_owner[columns] == LEADER).sum() == 1:
            copy = np.argmax(is_leader)
            source[columns[copy]], factor[columns[copy]] = columns[1 - copy], -values[1 - copy] / values[copy]
    return sparse.csr_array((factor, (np.arange(width), source)), (width, width))
