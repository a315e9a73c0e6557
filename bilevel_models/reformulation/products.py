"""The common case of products in the leader's objective: a multiple of what each block of the followers pays."""

from __future__ import annotations

import numpy as np

from bilevel_models.arrays import Floats
from bilevel_models.problem import LEADER, Problem

_ROUNDING = 1e-12


def follower_shares(problem: Problem) -> Floats | None:
    """That multiple for each block, if strong duality alone removes every product."""
    products, blocks, is_leader = problem.leader.products, problem.blocks, problem.column_owner == LEADER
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
    is_uneven = np.abs(wanted - share[block] * paid) > _ROUNDING * np.abs(share[block] * paid)
    return None if is_uneven.any() or is_moved.any() else share
