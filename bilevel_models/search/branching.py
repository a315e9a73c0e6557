"""Branching rules: pseudocost branching, and reliability branching, which starts pseudocosts by strong branching.

See Achterberg, Koch and Martin (2004).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.search.tree import Node

# A candidate is tried out until each side has been seen this often, and this many are tried at a node.
_RELIABLE = 2
_MOST_TRIED = 4
# Under pseudocost branching, the mean gain of all candidates counts as this many observations of each.
_PRIOR = 0.1


class Pseudocosts:
    """What each of the two sides of each branching candidate has added to the bound, for a unit of violation."""

    def __init__(self, candidates: int) -> None:
        self._gain, self._seen = np.zeros((2, candidates)), np.zeros((2, candidates))

    def record(self, candidate: int, side: int, gain: float) -> None:
        self._gain[side, candidate] += gain
        self._seen[side, candidate] += 1

    def choose(self, columns: Ints, point: Floats) -> int:
        """Pseudocost branching: the fractional column with the largest product of expected gains, down and up."""
        if len(columns) == 1:
            return int(columns[0])
        usual = (self._gain.sum() + 1) / (self._seen.sum() + 1)
        down, up = (self._gain[:, columns] + _PRIOR * usual) / (self._seen[:, columns] + _PRIOR)
        fraction = point[columns] % 1
        return int(columns[(down * fraction * up * (1 - fraction)).argmax()])

    def worth_trying(self, candidates: Ints, violations: Floats, strong: bool) -> list[int]:
        """The place of the candidate with the best expected gains. With `strong`, also runners-up seldom seen."""
        seen = self._seen[:, candidates]
        usual = self._gain.sum(axis=1) / np.maximum(self._seen.sum(axis=1), 1) + tolerances.LP
        expected = np.where(seen > 0, self._gain[:, candidates] / np.maximum(seen, 1), usual[:, None])
        first, *others = np.argsort(-expected.prod(axis=0) * violations**2)[: _MOST_TRIED if strong else 1].tolist()
        return [first, *(k for k in others if seen[:, k].min() < _RELIABLE)]

    def branch_reliably(
        self,
        bound: float,
        candidates: Ints,
        violations: Floats,
        child: Callable[[int, int], Node],
        cutoff: float,
        strong: bool,
    ) -> list[Node]:
        """Reliability branching: the two children of the best candidate, the one with the lower bound first.

        `child(candidate, side)` solves a child. With `strong`, candidates that were seldom seen are tried as well.
        """
        best: list[Node] = []
        best_score, room = -np.inf, cutoff - bound
        for k in self.worth_trying(candidates, violations, strong):
            children = [child(int(candidates[k]), side) for side in (0, 1)]
            gains = np.clip([own.bound - bound for own in children], tolerances.LEAST_BRANCHING_GAIN * room, room)
            for side, gain in enumerate(gains):
                self.record(candidates[k], side, gain / violations[k])
            if max(own.bound for own in children) >= cutoff:
                best = children
                break
            if gains.prod() > best_score:
                best, best_score = children, gains.prod()
        return sorted(best, key=lambda own: own.bound)
