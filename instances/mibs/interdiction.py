"""Recognises an interdiction problem. MibS uses its cuts for one only where the AUX file declares it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.instances.mibs.program import Follower, Program


@dataclass(frozen=True)
class Interdiction:
    """What the files hold. `program` is the follower alone, but `follower` counts the whole model, as MibS does."""

    program: Program
    follower: Follower
    # For each of the program's columns: the name of the binary that blocks it, and what that takes from the budget.
    blockers: list[str]
    blocking_cost: Floats
    budget: float


def as_interdiction(program: Program, follower: Follower) -> Interdiction | None:
    """None unless the files would hold the same problem. The leader minimises, and each row has one finite side."""
    replies = follower.columns
    choices = np.setdiff1d(np.arange(program.width), replies)
    leader_rows = np.setdiff1d(np.arange(program.height), follower.rows)
    if len(choices) != len(replies) or len(leader_rows) != 1 or program.cost[choices].any():
        return None
    is_binary = program.integer & (np.ceil(program.lower) == 0) & (np.floor(program.upper) == 1)
    # MibS's cut takes a reply with some columns set to 0 for feasible, which is false of negative values.
    if not is_binary[choices].all() or (program.lower[replies] < 0).any():
        return None
    has_floor = np.isfinite(program.row_lower)
    matrix = sparse.csr_array(sparse.diags_array(np.where(has_floor, -1.0, 1.0)) @ program.matrix)
    matrix.eliminate_zeros()
    limit = np.where(has_floor, -program.row_lower, program.row_upper)
    on_choices, on_replies = matrix[:, choices], matrix[:, replies]
    blocking = _blocking(on_choices[follower.rows], on_replies[follower.rows], limit[follower.rows])
    if blocking is None or on_replies[leader_rows].nnz:
        return None
    blocker, cap, is_blocking = blocking
    cap = np.where(program.integer[replies], np.floor(cap + tolerances.SAME_VALUE), cap)
    upper, rows = np.minimum(program.upper[replies], cap), follower.rows[~is_blocking]
    if (upper < program.lower[replies]).any() or (upper >= tolerances.INFINITY).any():
        return None
    alone = replace(
        program,
        columns=[program.columns[column] for column in replies],
        lower=program.lower[replies],
        upper=upper,
        integer=program.integer[replies],
        rows=[program.rows[row] for row in rows],
        matrix=on_replies[rows],
        row_lower=np.full(len(rows), -np.inf),
        row_upper=limit[rows],
        cost=-program.cost[replies],
    )
    width = len(replies)
    return Interdiction(
        alone,
        replace(follower, columns=np.arange(width, 2 * width), rows=1 + np.arange(len(rows) + width)),
        [program.columns[column] for column in choices[blocker]],
        on_choices[leader_rows].toarray()[0, blocker],
        float(limit[leader_rows[0]]),
    )


def _blocking(
    on_choices: sparse.csr_array, on_replies: sparse.csr_array, limit: Floats
) -> tuple[Ints, Floats, Bools] | None:
    """Pair the columns by the rows `a * reply + b * choice <= b`, which must be all that hold a choice.

    Returns each reply's choice and its cap `b / a`, and which rows those are.
    """
    width = on_replies.shape[1]
    blocker, cap = np.full(width, -1), np.full(width, np.inf)
    is_blocking = np.diff(on_choices.indptr) > 0
    is_single = np.diff(on_replies.indptr) == 1
    for row in np.flatnonzero(is_blocking):
        (at, end), entry = on_choices.indptr[row : row + 2], on_replies.indptr[row]
        if end - at != 1 or not is_single[row]:
            return None
        reply, factor = on_replies.indices[entry], on_replies.data[entry]
        if factor < 0 or not 0 < limit[row] == on_choices.data[at] or blocker[reply] >= 0:
            return None
        blocker[reply], cap[reply] = on_choices.indices[at], limit[row] / factor
    spare = list(np.setdiff1d(np.arange(width), blocker))
    if len(spare) != np.count_nonzero(blocker < 0):  # a choice blocks two replies
        return None
    # Where b is 0 the row has lost its choice. Any spare one does as well, since there is nothing to block.
    for row in np.flatnonzero(is_single & ~is_blocking & (limit == 0)):
        entry = on_replies.indptr[row]
        if blocker[reply := on_replies.indices[entry]] < 0 and on_replies.data[entry] > 0:
            blocker[reply], cap[reply], is_blocking[row] = spare.pop(0), 0.0, True
    return None if spare else (blocker, cap, is_blocking)
