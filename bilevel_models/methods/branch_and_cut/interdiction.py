"""Interdiction cuts, where each linking row is a *gate*: it has one binary of the leader that shuts variables out.

See Fischetti, Ljubić, Monaci and Sinnl (2019) for the monotone case.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.methods.branch_and_cut.block import Block
from bilevel_models.methods.branch_and_cut.forms import Limit
from bilevel_models.methods.branch_and_cut.region import Region
from bilevel_models.solvers.lp import Extremes


@dataclass(frozen=True)
class Gates:
    """Row `rows[k]` of the block is shut where `z[switch[k]]` is `shut_at[k]`, and open at the other value."""

    rows: Ints
    switch: Ints
    shut_at: Floats
    open_needs: Floats
    shut_needs: Floats


def find_gates(block: Block, whole: Region) -> Gates | None:
    counts = np.diff(block.link.indptr)
    rows, switch = np.flatnonzero(counts), block.linking[block.link.indices]
    gated = block.own[rows]
    if (
        len(block.prices)
        or counts.max(initial=0) != 1
        or not (whole.forms.milp.integer[switch] & (whole.lower[switch] >= 0) & (whole.upper[switch] <= 1)).all()
        or (gated.data > 0).any()
        or (block.lower[gated.indices] != 0).any()
    ):
        return None
    open_needs = block.level.copy()
    open_needs[rows] -= np.maximum(block.link.data, 0)
    return Gates(rows, switch, 1.0 * (block.link.data < 0), open_needs, open_needs[rows] + np.abs(block.link.data))


class InterdictionCuts:
    """A pool of cuts `reply's cost <= a known reply's cost + penalties @ shut`, which hold for every decision."""

    def __init__(self, block: Block, gates: Gates, whole: Region) -> None:
        self._block, self._gates, self._forms = block, gates, whole.forms
        self._own = block.own.toarray()
        self._gated = self._own[gates.rows] != 0
        # Setting such a variable to 0 breaks no row.
        self._droppable = (self._own <= 0).all(axis=0) & (block.lower == 0)
        dearest = Extremes(whole.as_milp()).maximum(block.reply_cost)
        self._dearest = dearest + tolerances.RELATIVE * (1 + abs(dearest))
        self._limits: list[Limit] = []
        self._costs, self._penalties = np.zeros(0), np.zeros((0, len(gates.rows)))
        self._known: set[bytes] = set()

    def learn(self, reply: Floats) -> None:
        """Add the cut of a reply that is feasible when all gates are open."""
        block, gates = self._block, self._gates
        if reply.tobytes() in self._known or not block.allows(reply, gates.open_needs):
            return
        self._known.add(reply.tobytes())
        cost = float(block.fixed_cost @ reply)
        losses = np.where(self._droppable, np.maximum(-block.fixed_cost * reply, 0), np.where(reply > 0, np.inf, 0.0))
        penalties = np.minimum(np.where(self._gated, losses, 0.0).sum(axis=1), max(self._dearest - cost, 0.0))
        penalties[self._own[gates.rows] @ reply >= gates.shut_needs] = 0
        penalties = np.where(penalties > 0, np.maximum(penalties, tolerances.SMALLEST_M), 0.0)
        if penalties.max() > tolerances.LARGEST_COEFFICIENT:
            return
        normal = -block.reply_cost
        np.add.at(normal, gates.switch, np.where(gates.shut_at == 1, penalties, -penalties))
        if direction := self._forms.tidy_direction(normal):
            level = -cost - penalties @ (1 - gates.shut_at)
            self._limits.append(self._forms.at_level(direction, level - tolerances.NOISE * abs(level)))
            self._costs, self._penalties = np.append(self._costs, cost), np.vstack([self._penalties, penalties])

    def broken(self, point: Floats) -> Limit | None:
        """The pool's most broken cut, or else that of a greedy reply to the point's partly shut gates."""
        shut = 1 - np.abs(point[self._gates.switch] - self._gates.shut_at)
        if (cut := self._most_broken(point, shut)) is None and self._droppable.all():
            self.learn(self.filled(np.zeros(len(self._droppable)), 1 - np.minimum(shut @ self._gated, 1)))
            return self._most_broken(point, shut)
        return cut

    def filled(self, reply: Floats, worth: Floats | float = 1.0) -> Floats:
        """Add what still fits with all gates open, by gain for the room used. That can only strengthen the cut."""
        block, reply = self._block, reply.copy()
        slack = self._own @ reply - self._gates.open_needs
        shared = np.count_nonzero(self._own, axis=1) > 1
        used = -(1 / np.maximum(slack[shared], tolerances.POSITIVE)) @ self._own[shared]
        gaining = np.flatnonzero(self._droppable & (block.fixed_cost < 0))
        rank = (block.fixed_cost * (worth + tolerances.POSITIVE))[gaining] / (used[gaining] + tolerances.ZERO)
        for column in gaining[np.argsort(rank)].tolist():
            rows = self._own[:, column].nonzero()[0]
            uses = self._own[rows, column]
            amount = min([block.upper[column] - reply[column], *(slack[rows] / -uses).tolist()])
            amount = np.floor(amount + tolerances.ZERO) if block.integer[column] else amount
            if 0 < amount < np.inf:
                reply[column] += amount
                slack[rows] += amount * uses
        return reply

    def _most_broken(self, point: Floats, shut: Floats) -> Limit | None:
        if not self._limits:
            return None
        caps = self._costs + self._penalties @ shut
        best = int(caps.argmin())
        excess = self._block.reply_cost @ point - caps[best]
        return self._limits[best] if excess > tolerances.LEAST_CUT_GAIN * (1 + abs(self._costs[best])) else None
