"""What a model and a formulation class have in common."""

from __future__ import annotations

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, cast

import xarray as xr

from bilevel_models.api import driver
from bilevel_models.api.plugging import Extras
from bilevel_models.api.plugins import Method, Plugin
from bilevel_models.api.reformulation import Reformulation
from bilevel_models.api.scoring import batch, single
from bilevel_models.common import tolerances
from bilevel_models.core.problem import Problem
from bilevel_models.evaluation.scoring_model import ScoringModel
from bilevel_models.instances.mibs.writer import write_mibs
from bilevel_models.methods.base import Task
from bilevel_models.parallel.checkpoint import Checkpoint
from bilevel_models.reformulation.kkt.encodings import Encoding, NoEncoding
from bilevel_models.results.evaluation import Evaluation
from bilevel_models.results.result import Result
from bilevel_models.search.progress import Progress
from bilevel_models.search.settings import DEFAULT_WORST_CASE_SECONDS, Scoring, Settings

if TYPE_CHECKING:
    from bilevel_models.api.formulation import Formulation


class Solvable(ABC):
    default_gap: ClassVar[float] = tolerances.DEFAULT_GAP

    @abstractmethod
    def reformulate(
        self,
        formulation: str | None = None,
        encoding: str | Encoding | None = None,
        options: Mapping[str, Any] | None = None,
        method: str = "auto",
    ) -> Reformulation:
        """The single-level form of the model as it stands now, open to inspection and further rows."""

    @abstractmethod
    def _scoring_model(self, candidate: dict[str, Any] | None = None) -> ScoringModel:
        """The model as it stands now, ready to score this candidate."""

    @abstractmethod
    def _stated(self) -> Problem:
        """The model as it stands now, as matrices, whether or not a method can solve it."""

    def _interpreted(self, candidate: dict[str, Any]) -> dict[str, Any]:
        return candidate

    # The next three serve a formulation; `Model` has its own.
    def _author(self) -> Formulation | None:
        """The formulation that draws the pictures, with the data as it stands now."""
        author = cast("Formulation", copy.copy(self))
        author.data = author.data.copy(deep=True)
        return author

    def __repr__(self) -> str:
        from bilevel_models.display.notebook import formulation_text

        return formulation_text(self)

    def _repr_html_(self) -> str:
        from bilevel_models.display.notebook import formulation_html

        return formulation_html(self)

    def __str__(self) -> str:
        from bilevel_models.display.equations.showing import brief_text

        return brief_text(self)

    def to_latex(self, *, document: bool = False) -> str:
        """The bilevel model, one indexed equation a family. With `document`, a whole file that compiles."""
        from bilevel_models.display.equations.showing import latex

        return latex(self, document)

    def solve(
        self,
        solver: str = "auto",
        *,
        time_limit: float | None = None,
        gap: float | None = None,
        threads: int | None = None,
        method: str | Method = "auto",
        pessimistic: bool = False,
        margin: float | None = None,
        worst_case_time_limit: float | None = DEFAULT_WORST_CASE_SECONDS,
        verify: bool | None = None,
        formulation: str | None = None,
        encoding: str | Encoding | None = None,
        options: Mapping[str, Any] | None = None,
        progress: bool | Callable[[Progress], None] = False,
        workers: int | None = None,
        scheduler: str | None = None,
        client: Any = None,
        checkpoint: str | os.PathLike[str] | Checkpoint | None = None,
        solver_options: Mapping[str, Any] | None = None,
        log: bool | str | os.PathLike[str] = False,
        start: Any = None,
        plugins: Sequence[Plugin | str] | None = None,
    ) -> Result:
        """Reformulate, solve, polish and certify; then find the worst of the replies that tie at the solution."""
        gap = self.default_gap if gap is None else gap
        extras = Extras.of(start, method, plugins)
        encoding = NoEncoding.name if encoding is None and extras.rule is not None else encoding
        settings = Settings(solver, time_limit, gap, threads, "auto", pessimistic, margin, worst_case_time_limit)
        settings = replace(
            settings, verify=verify, workers=workers, scheduler=scheduler, client=client, checkpoint=checkpoint
        )
        settings = extras.applied(settings, method, solver_options, log)
        result = driver.solve(
            lambda: self._task(formulation, encoding, options, extras), settings, progress, extras.names
        )
        if result._owner is not None:
            result.notices[:0] = [notice for notice in result._owner._notices if notice not in result.notices]
        return result

    def _task(
        self,
        formulation: str | None,
        encoding: str | Encoding | None,
        options: Mapping[str, Any] | None,
        extras: Extras,
    ) -> Task:
        return self.reformulate(formulation, encoding, options)._task(extras)

    def evaluate(
        self,
        candidate: Any,
        *,
        solver: str = "auto",
        tolerance: float = tolerances.DEFAULT_LEADER_SLACK,
        tie_tolerance: float = tolerances.DEFAULT_TIE,
        time_limit: float | None = DEFAULT_WORST_CASE_SECONDS,
        pessimistic: bool = True,
    ) -> Evaluation:
        """Score a decision: a mapping of variables by name, a dataset, a result, or the path of a file with one."""
        scoring = Scoring(solver, tolerance, tie_tolerance, time_limit, pessimistic)
        return single.evaluate(self, candidate, scoring)._made_by(self._author())

    def evaluate_many(
        self,
        prices: Any,
        *,
        solver: str = "auto",
        tolerance: float = tolerances.DEFAULT_LEADER_SLACK,
        tie_tolerance: float = tolerances.DEFAULT_TIE,
        time_limit: float | None = DEFAULT_WORST_CASE_SECONDS,
        pessimistic: bool = True,
    ) -> xr.Dataset:
        """Score a decision a row: an array with one more dimension than the variable, or a mapping of such arrays."""
        return batch.evaluate_many(self, prices, Scoring(solver, tolerance, tie_tolerance, time_limit, pessimistic))

    def write_mibs(self, path: str | os.PathLike[str], *, general: bool = False) -> dict[str, Any]:
        """Write a linear model as `NAME.mps` or `NAME.mps.gz`, with `NAME.aux`. Returns their paths and sizes.

        An interdiction problem gets MibS's form for those, which holds the follower alone, unless `general` is set.
        """
        return write_mibs(self._stated(), path, general)
