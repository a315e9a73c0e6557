"""The optimality conditions, narrowed to the decisions under which no tie matters.

It only proposes decisions and proves no bound, so a big-M may be guessed here.
docs/algorithms/pessimistic.md has the argument.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import NO_BLOCK
from bilevel_models.reformulation.kkt.encodings import BigM, Draft, Pairs, Terms
from bilevel_models.reformulation.kkt.propagation import Propagator
from bilevel_models.reformulation.kkt.proven_bounds import ProvenBounds
from bilevel_models.reformulation.kkt.system import Kkt

# Where no M is proved, it is this multiple of the numbers in the block.
_GUESS = 4.0
_LARGEST_WEIGHT = 100.0


class StrictReply:
    """A pair's binary says that it is *priced*: its slack is 0, and its dual is at least a margin.

    Every tied reply keeps the priced pairs and the equalities tight. If a weighted sum of those gives the probe, a
    random mix of all that matters about a reply, then all tied replies agree in all that matters.
    """

    def __init__(self, kkt: Kkt, near: Floats, leave_no_ties: bool = False) -> None:
        """`near` holds scaled values of the problem's columns, and only tells how large its numbers are."""
        self._kkt, conditions, blocks = kkt, kkt.conditions, kkt.problem.blocks
        self._is_pair = ~conditions.is_equality & (conditions.block != NO_BLOCK)
        self._box = ProvenBounds(kkt)
        Propagator(kkt).run(self._box)

        sizes = np.maximum(np.abs(near), 1.0)
        largest_cost = np.full(blocks.count + 1, tolerances.SMALLEST_M)
        np.maximum.at(largest_cost, blocks.of_column, np.abs(kkt.costs.fixed) + abs(kkt.costs.by_leader) @ sizes)
        # For each condition, the largest cost of its block.
        self.cost_size = largest_cost[conditions.block]
        extent = np.ones(blocks.count + 1)
        np.maximum.at(extent, conditions.block, np.abs(conditions.rhs) + abs(conditions.matrix) @ sizes)
        self._slack_max = np.minimum(self._box.slack_max, _GUESS * extent[conditions.block])

        self._weights = kkt.milp.width + np.arange(len(conditions))
        probe, self.leaves_ties = _probe(kkt, leave_no_ties)
        probe, own = probe[kkt.follower_columns], conditions.matrix[:, kkt.follower_columns]
        weighted_sum = sparse.hstack([sparse.csr_array((len(probe), kkt.milp.width)), own.T], format="csr")
        self._region = kkt.milp.with_columns(len(conditions)).with_rows(weighted_sum, probe, probe)

    def milp(self, margins: Floats) -> Milp:
        kkt, members = self._kkt, np.flatnonzero(self._is_pair)
        upper = self._region.upper.copy()
        upper[kkt.binaries[members]] = 1.0
        draft = Draft(kkt, replace(self._region, upper=upper))
        dual_max = np.minimum(self._box.dual_max, _GUESS * (self.cost_size + margins))
        pairs = Pairs(draft, members, self._slack_max[members], dual_max[members], np.ones(len(members), dtype=bool))
        BigM().encode(pairs)
        pairs.add_rows("margin", pairs.dual - margins[members] * pairs.active, lower=0)
        for sign in (1.0, -1.0):
            weight = sign * Terms.of_columns(self._weights[members])
            pairs.add_rows("weight_off", weight - _LARGEST_WEIGHT * pairs.active, upper=0)
        return draft.milp

    def settled(self, point: Floats, margins: Floats) -> Milp:
        """The LP that is left once each pair and integer is as in this point of the MILP. It holds no big-M."""
        kkt = self._kkt
        priced: Bools = self._is_pair & (point[kkt.binaries] > 0.5)
        unpriced, integers = self._is_pair & ~priced, np.flatnonzero(kkt.problem.integer)
        lp = kkt.with_slacks_at_most(self._region, np.where(priced, 0.0, np.inf))
        lp = kkt.with_duals_between(lp, np.where(priced, margins, -np.inf), np.where(unpriced, 0.0, np.inf))
        lp = lp.with_fixed(self._weights[unpriced], np.zeros(np.count_nonzero(unpriced)))
        return lp.with_fixed(integers, np.round(point[integers])).relaxed()


def _probe(kkt: Kkt, leave_no_ties: bool) -> tuple[Floats, bool]:
    """For each block, a mix of what the leader sees of it; and whether ties that the leader sees may remain.

    They may where no price can tell apart all that the leader sees, and the mix is then one of what the block pays.
    """
    problem, milp, conditions = kkt.problem, kkt.milp, kkt.conditions
    width, draw = problem.width, np.random.default_rng(0)
    leader_rows = milp.matrix[np.flatnonzero(problem.blocks.of_row == NO_BLOCK)][:, :width]
    seen = sparse.vstack([leader_rows, sparse.csr_array(milp.cost[None, :width])]).T.tocsr()
    is_constant = milp.lower[:width] == milp.upper[:width]
    constant_cost = kkt.costs.at(np.where(is_constant, milp.lower[:width], 0.0))
    paid = sparse.hstack([kkt.costs.by_leader[:, ~is_constant], sparse.csr_array(constant_cost[:, None])], format="csr")
    same_in_all = sparse.vstack([conditions.matrix[conditions.is_equality], sparse.diags_array(is_constant * 1.0)])
    reachable = sparse.hstack([paid, same_in_all.T], format="csr")

    probe, leaves_ties = np.zeros(width), False
    for block in range(problem.blocks.count):
        columns = problem.blocks.columns[block]
        mix = _normalised(seen[columns]) @ draw.uniform(1, 2, seen.shape[1])
        miss = lsqr(
            _normalised(reachable[columns]),
            mix,
            atol=tolerances.ROUNDING,
            btol=tolerances.ROUNDING,
            iter_lim=20 * len(columns),
        )[3]
        if miss > tolerances.LP and not leave_no_ties:
            mix, leaves_ties = _normalised(paid[columns]) @ draw.uniform(1, 2, paid.shape[1]), True
        probe[columns] = mix
    return probe, leaves_ties


def _normalised(matrix: sparse.csr_array) -> sparse.csr_array:
    """Each column divided by its largest entry, so that none drowns another."""
    largest = abs(matrix).max(axis=0).toarray()
    return (matrix @ sparse.diags_array(1 / np.where(largest > 0, largest, 1.0))).tocsr()
