"""The public plug-ins: what a user subclasses, and what the engine hands to it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from bilevel_models.common.arguments import described
from bilevel_models.common.entry_points import loaded
from bilevel_models.common.errors import InputError, unknown

if TYPE_CHECKING:
    import xarray as xr

_GROUP = "bilevel_models.plugins"


class Context(Protocol):
    """A plug-in's view of the solve. All values are in the user's units and sense."""

    @property
    def model(self) -> Any:
        """The `Model` that is being solved."""

    @property
    def data(self) -> xr.Dataset | None:
        """That of its formulation, if it has one."""

    @property
    def objective(self) -> float | None:
        """The best certified value so far."""

    @property
    def solution(self) -> xr.Dataset:
        """The point with that value; empty without one."""

    @property
    def seconds_left(self) -> float:
        """For this call. It is 0 after Ctrl-C, and once the gap is closed."""

    def offer(self, decision: Any) -> float | None:
        """Give a decision its best reply, and keep it if it is certified and the best. Returns its value, or None."""

    def prove(self, bound: float) -> None:
        """Claim that no decision does better than this. It counts only from a method that is declared `valid`."""

    def log(self, line: str) -> None:
        """Add a line to the solve's log."""


class Method(ABC):
    """Solves a model in place of the engine's methods."""

    name = "custom"
    # Declares that its bounds hold. Otherwise no result of it is optimal.
    valid = False

    @abstractmethod
    def solve(self, context: Context) -> None:
        """Offer decisions and prove bounds, until done or no seconds are left."""


class Heuristic(ABC):
    """Seeks good decisions for the engine's own search."""

    name = "custom"

    @abstractmethod
    def run(self, context: Context) -> None:
        """Offer decisions. It is called before the search, and now and then during the engine's own trees."""


class BranchingRule(ABC):
    """Chooses the complementarity pair to branch on."""

    name = "custom"

    @abstractmethod
    def score(self, point: xr.Dataset, violation: xr.Dataset) -> Mapping[Any, Any]:
        """Scores by pair, laid out like `violation`. Of the pairs that are broken, the highest is taken."""


Plugin: TypeAlias = Method | Heuristic | BranchingRule


def installed_names() -> list[str]:
    return sorted(entry_points(group=_GROUP).names)


def find_plugin(choice: object) -> Plugin:
    """An instance from itself, from its class, or from the name of an entry point."""
    found = choice
    if isinstance(choice, str):
        installed = entry_points(group=_GROUP)
        if choice not in installed.names:
            raise InputError(
                unknown("plug-in", choice, installed.names) if installed else f"no plug-in {choice!r} is installed"
            )
        found = loaded(installed[choice], "plug-in")
    if isinstance(found, type) and issubclass(found, Plugin):
        found = found()
    if not isinstance(found, Plugin):
        raise InputError(f"a plug-in is a Method, a Heuristic or a BranchingRule, not {described(found)}")
    if isinstance(choice, str):
        found.name = choice
    return found
