"""Decides whether strong duality removes the products from the leader's objective."""

from __future__ import annotations

import numpy as np

from bilevel_models.arrays import Floats
from bilevel_models.errors import ModelError
from bilevel_models.problem import LEADER, NO_BLOCK, Problem

_ROUNDING = 1e-12


def follower_shares(problem: Problem) -> Floats:
    """For each block, the multiple of its price-times-quantity cost that stands in the leader's objective."""
    products, prices, blocks = problem.leader.products, problem.costs.by_leader, problem.blocks
    is_leader = problem.column_owner == LEADER

    def refuse(first: int, second: int, cause: str) -> ModelError:
        label = problem.product_label(first, second)
        return ModelError(f"the product {label} in the leader's objective cannot be made linear: {cause}")

    entries = products.tocoo()
    for k in np.flatnonzero(is_leader[entries.row] == is_leader[entries.col])[:1]:
        raise refuse(entries.row[k], entries.col[k], "it is not a leader's variable times a follower's")

    # The leader's coefficient as the real part and the follower's as the imaginary, on one sparsity pattern.
    both = ((products + products.T).multiply(~is_leader[:, None]).tocsr() + 1j * prices).tocoo()
    both.eliminate_zeros()
    wanted, paid, block = both.data.real, both.data.imag, blocks.of_column[both.row]
    for k in np.flatnonzero(paid == 0)[:1]:
        raise refuse(both.col[k], both.row[k], "the follower's objective does not hold it")
    share = np.zeros(blocks.count)
    share[block[wanted != 0]] = (wanted / paid)[wanted != 0]
    for k in np.flatnonzero(np.abs(wanted - share[block] * paid) > _ROUNDING * np.abs(share[block] * paid))[:1]:
        model = np.flatnonzero((block == block[k]) & (wanted != 0))[-1]
        other = problem.product_label(both.col[k], both.row[k])
        raise refuse(both.col[model], both.row[model], f"the follower pays it and {other} in another proportion")

    rows = problem.rows.matrix.tocoo()
    row_block = blocks.of_row[rows.row]
    for k in np.flatnonzero(is_leader[rows.col] & (row_block != NO_BLOCK) & (np.append(share, 0)[row_block] != 0))[:1]:
        entry = np.flatnonzero((block == row_block[k]) & (wanted != 0))[0]
        cause = f"the follower's constraint {problem.row_label(rows.row[k])} holds {problem.column_label(rows.col[k])}"
        raise refuse(both.col[entry], both.row[entry], cause)
    return share
