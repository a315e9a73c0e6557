"""Branch and bound: the queue, pruning, dives and stopping. Values are minimised."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from itertools import count
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from bilevel_models.common.arrays import Floats


class Bounded(Protocol):
    @property
    def bound(self) -> float: ...


Node = TypeVar("Node", bound=Bounded)


class Leaf(NamedTuple):
    """A node that is not split. Its bound stands to the end, so a node that could not be solved leaves a gap."""

    bound: float


class Box(NamedTuple):
    """The plainest node: ranges of the columns that are branched on."""

    bound: float
    lower: Floats
    upper: Floats


class Dive(Enum):
    """How far a step goes on from the node with the least bound."""

    NONE = "it expands that node alone"
    PLUNGE = "down the first children, while there are any"
    BACKTRACK = "down to a leaf, by way of a sibling where a child is empty or pruned"
    DEPTH_FIRST = "through the whole subtree"


def newest_first(node: Any, turn: int) -> int:
    return -turn


def deepest_first(node: Any, turn: int) -> tuple[int, int]:
    """For nodes with a `depth`. Of two siblings it takes the more promising."""
    return -node.depth, -turn


class BranchAndBound(Generic[Node]):
    """Best-first search with dives.

    `expand` gives a node's children, the most promising first; none if it is empty; or a `Leaf`. `prunes` says whether
    a bound is too high to be of use, and `tie_break` orders nodes of equal bound, given their turn in the queue.
    A search that goes on from another has several roots, and `closed` bounds what lies outside them.
    """

    def __init__(
        self,
        root: Node | list[Node],
        expand: Callable[[Node], list[Node] | Leaf],
        prunes: Callable[[float], bool],
        must_stop: Callable[[], bool],
        tie_break: Callable[[Node, int], Any] = newest_first,
        closed: float = np.inf,
    ) -> None:
        self._expand, self._prunes, self._must_stop, self._tie_break = expand, prunes, must_stop, tie_break
        self._queue: list[tuple[float, Any, int, Node]] = []
        self._turns = count()
        # The least bound of the leaves and of the pruned nodes.
        self._closed = closed
        self.nodes = 0
        self._shelve(root if isinstance(root, list) else [root])

    @property
    def least_open(self) -> float:
        """The least bound in the queue."""
        return self._queue[0][0] if self._queue else np.inf

    @property
    def bound(self) -> float:
        """The dual bound. In the middle of a step it leaves out the nodes at hand."""
        return min(self._closed, self.least_open)

    def next_nodes(self, count: int) -> list[Node]:
        """Those that would be expanded next, if no others came first."""
        return [entry[-1] for entry in heapq.nsmallest(count, self._queue[: 2**count - 1])]

    @property
    def is_exhausted(self) -> bool:
        while self._queue and self._is_pruned(self._queue[0][-1]):
            heapq.heappop(self._queue)
        return not self._queue

    def steps(
        self, dive: Dive = Dive.NONE, keeps_diving: Callable[[Node, int], bool] | None = None
    ) -> Iterator[BranchAndBound[Node]]:
        """Search until no node is left or it must stop, and yield after each step."""
        while not self.is_exhausted and not self._must_stop():
            self.step(dive, keeps_diving)
            yield self

    def step(self, dive: Dive = Dive.NONE, keeps_diving: Callable[[Node, int], bool] | None = None) -> None:
        """Expand the node with the least bound, and dive. `keeps_diving` is asked with each next node and its depth."""
        stack, depth = [heapq.heappop(self._queue)[-1]], 0
        while True:
            node = stack.pop()
            children: list[Node] | Leaf = []
            if not self._is_pruned(node):
                self.nodes += 1
                children = self._expand(node)
            if isinstance(children, Leaf):
                self._closed = min(self._closed, children.bound)
                goes_on = dive is Dive.DEPTH_FIRST
            elif children := [child for child in children if not self._is_pruned(child)]:
                if dive is not Dive.DEPTH_FIRST:
                    self._shelve(stack)
                    stack = []
                stack += reversed(children)
                depth += 1
                goes_on = dive is not Dive.NONE and (keeps_diving is None or keeps_diving(stack[-1], depth))
            else:
                goes_on = dive in (Dive.BACKTRACK, Dive.DEPTH_FIRST)
            if not (goes_on and stack) or self._must_stop():
                return self._shelve(stack)

    def _is_pruned(self, node: Node) -> bool:
        if is_pruned := self._prunes(node.bound):
            self._closed = min(self._closed, node.bound)
        return is_pruned

    def _shelve(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            turn = next(self._turns)
            heapq.heappush(self._queue, (node.bound, self._tie_break(node, turn), turn, node))
