"""What a model and a formulation class have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

from bilevel_models import tolerances
from bilevel_models.methods import driver
from bilevel_models.methods.progress import Progress
from bilevel_models.reformulation.bench import Reformulation
from bilevel_models.reformulation.encodings import Encoding
from bilevel_models.result import Result
from bilevel_models.settings import Settings


class Solvable(ABC):
    @abstractmethod
    def reformulate(
        self,
        formulation: str | None = None,
        encoding: str | Encoding | None = None,
        options: Mapping[str, Any] | None = None,
        method: str = "auto",
    ) -> Reformulation:
        """The single-level form of the model as it stands now, open to inspection and further rows."""

    def solve(
        self,
        solver: str = "auto",
        *,
        time_limit: float | None = None,
        gap: float = tolerances.DEFAULT_GAP,
        threads: int | None = None,
        method: str = "auto",
        pessimistic: bool = False,
        margin: float | None = None,
        formulation: str | None = None,
        encoding: str | Encoding | None = None,
        options: Mapping[str, Any] | None = None,
        progress: bool | Callable[[Progress], None] = False,
    ) -> Result:
        """Reformulate, solve, polish and certify."""
        settings = Settings(solver, time_limit, gap, threads, method, pessimistic, margin)
        return driver.solve(lambda: self.reformulate(formulation, encoding, options), settings, progress)
