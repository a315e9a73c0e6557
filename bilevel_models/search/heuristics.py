"""Primal heuristics, and when they run."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from bilevel_models.common.arrays import Floats
from bilevel_models.solvers.controls import Controls


class PrimalHeuristic(ABC):
    """Seeks good points for one search. It proves nothing, so it cannot make a claim false."""

    # The share of the time left that one call may take.
    share = 0.25

    def is_due(self, rounds: int) -> bool:
        """Asked before the search, with 0, and again after each of its rounds."""
        return rounds == 0

    @abstractmethod
    def propose(self, controls: Controls) -> Iterable[Floats]:
        """Points for the method to complete, in the user's units and with NaN where they leave a variable open.

        A point that needs no completing can go straight to `Bounds.offer`.
        """

    def search_near(self, guess: Floats) -> None:  # noqa: B027
        """Offer a good point near that of a relaxation, which is in the user's units and NaN where it says nothing."""


@dataclass
class Heuristics:
    members: list[PrimalHeuristic]
    controls: Controls
    rounds: int = 0
    # What the first turn has proposed, for a method that is not yet ready to complete it.
    starts: list[Floats] = field(default_factory=list)

    def run_first(self) -> None:
        if not self.rounds:
            self.run_due(self.starts.append)

    def run_due(self, complete: Callable[[Floats], object]) -> bool:
        """Give each heuristic that is due its turn, and say whether any was."""
        due = [member for member in self.members if member.is_due(self.rounds)]
        self.rounds += 1
        for member in due:
            for point in member.propose(self.controls.for_share(member.share)):
                complete(point)
        return bool(due)

    def search_near(self, guess: Floats) -> None:
        for member in self.members:
            member.search_near(guess)
