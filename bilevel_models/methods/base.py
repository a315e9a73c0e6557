"""The seams of the engine: a task, and the methods, reductions, separators and verifiers that work on it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np
import xarray as xr

from bilevel_models.certificate import Certifier
from bilevel_models.common.arrays import Bools, Floats
from bilevel_models.common.errors import ModelError, NumericalError
from bilevel_models.common.overtime import Overtime
from bilevel_models.core.problem import LEADER, Problem, Rows
from bilevel_models.core.scaling import fit_units, scaled_rows
from bilevel_models.reformulation.additions import Additions
from bilevel_models.reformulation.forms import LINKED, Form, KktForm, LiftedForm, form_for
from bilevel_models.reformulation.kkt.encodings import BigM, Encoding
from bilevel_models.reformulation.kkt.model import SingleLevelModel
from bilevel_models.reformulation.scope import checked
from bilevel_models.reformulation.single_level import ModelBuilder
from bilevel_models.reformulation.spread import spread_of
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.heuristics import Heuristics, PrimalHeuristic
from bilevel_models.search.run import EXACT, Finding, Run
from bilevel_models.solvers.controls import Outcome, Status

# The switches of what the engine does for large models.
DEVICES = (
    "heuristics",
    "merging",
    "parts",
    "condensing",
    "strong_duality",
    "network_pricing",
    "price_branching",
    "integer_linking",
)
DEFAULT_OPTIONS = {"uniform_m": False, "lp_bounds": True, "start": True, "list_choices": True, "lazy": True}
DEFAULT_OPTIONS |= dict.fromkeys(DEVICES, True)
# Below these many rows and bounds of followers, a solver is done before the engine's own devices would pay.
_LARGE = 120
_LARGE_WITH_INTEGERS = 3000
_LARGE_IF_LIFTED = 30

Kind = TypeVar("Kind", bound=Form)
# Scores each pair from a node's point and the pairs' violations, both scaled. The highest is branched on.
PairScorer: TypeAlias = Callable[[SingleLevelModel, Floats, Floats, Run], Floats]


class Method(ABC):
    """One way to solve a task. Its docstring gives its name in the literature."""

    name: str
    # The single-level form that it works on. None for a formulation's method that works from the data alone.
    form: ClassVar[type[Form] | None] = None
    # Whether it is for `pessimistic` and `margin`. `--method` then names the optimistic method that it builds on.
    is_pessimistic: ClassVar[bool] = False
    can_be_named: ClassVar[bool] = True
    # Additions keep an optimistic optimum only, so a pessimistic method may have to do without them.
    holds_to_additions: ClassVar[bool] = True
    # The method by which another solver checks its claim, if not the one that `auto` takes.
    second_opinion: ClassVar[str | None] = None

    def refusal(self, task: Task, run: Run) -> str | None:
        """Why it cannot solve this task, if so."""
        return None

    def suits(self, task: Task, run: Run) -> bool:
        """Whether `auto` should take it, given that it could."""
        return True

    def finds(self, task: Task) -> str:
        """For a method that `auto` takes only where a model has some structure: that structure, in words."""
        return ""

    @abstractmethod
    def solve(self, task: Task, run: Run) -> Finding | None:
        """What `Bounds.finding` gives at the end; or None, which leaves the task to the next method."""


@dataclass(frozen=True)
class Reduced:
    """A problem with the same optimal value. `restore` turns its points into the original's, in the user's units."""

    problem: Problem
    restore: Callable[[Floats], Floats] = lambda point: point
    # Every best reply is then also the worst, so the optimistic methods serve a pessimistic solve.
    has_unique_replies: bool = False


class Reduction(ABC):
    """Rewrites a task before a method is chosen."""

    # That of its option, if it has one.
    name = ""

    def finds(self, task: Task) -> str:
        """For one that `auto` applies to large models: the structure that it would use, in words."""
        return ""

    @abstractmethod
    def apply(self, task: Task, run: Run) -> Reduced | None:
        """None where its conditions fail."""

    def solve(self, task: Task, later: Sequence[Reduction], run: Run) -> Finding | None:
        """By way of the reduced problem, to which the `later` reductions apply. None leaves the task to those."""
        reduced = self.apply(task, run)
        return None if reduced is None else task.solve_reduced(reduced, later, run)


class Separator(ABC):
    """Finds rows that every bilevel-feasible point meets, for the MILP that a builder makes."""

    # Whether it can find a row at all, and so is worth a solver's lazy constraints.
    may_cut = True

    def __init__(self, builder: ModelBuilder) -> None:
        self.builder = builder

    @classmethod
    @abstractmethod
    def applies(cls, builder: ModelBuilder) -> bool:
        """Whether it has anything to say about this MILP."""

    @abstractmethod
    def candidates(self, point: Floats) -> tuple[Rows, Floats]:
        """Inequalities that an integer point may break, and the natural size of each.

        All is in the user's units, over the columns of `builder.kkt.problem`.
        """

    def repaired(self, scaled: Floats, broken: Bools) -> Floats:
        """A point near the last one separated that its broken candidates would admit, if one is at hand."""
        return scaled

    def separate(self, scaled: Floats, tolerance: float) -> tuple[Rows, Floats]:
        """The rows that a point of the MILP breaks, in the MILP's units, and the repaired point."""
        unit = self.builder.kkt.units.column
        cuts = scaled_rows(*self.candidates(scaled[: len(unit)] * unit), unit)
        broken = cuts.sense * (cuts.rhs - cuts.matrix @ scaled[: len(unit)]) > tolerance
        return Rows(cuts.matrix[broken], cuts.sense[broken], cuts.rhs[broken]), self.repaired(scaled, broken)


class Relaxator(ABC):
    """Solves a relaxation of its own before the search of a large model with continuous followers."""

    # Also the name of its option, and of the method where it leaves no gap.
    name: str
    # Whether it takes independent parts apart by itself. Any other is left to each part.
    separates_parts = False

    @abstractmethod
    def finds(self, task: Task) -> str:
        """The structure that it would use, in words for the user. Empty if there is none."""

    @abstractmethod
    def relax(self, task: Task, bounds: Bounds, heuristics: Heuristics) -> None:
        """Raise the dual bound; and offer the points that it finds, or have the heuristics search near them.

        One that is slow gives the heuristics their first turn before it starts.
        """


class Verifier(ABC):
    """Checks a method's finding by means that do not rest on it. The first verifier that gives a finding settles it."""

    def patience(self, task: Task, run: Run) -> float:
        """The seconds after which it would rather take over than wait for the search."""
        return inf

    @abstractmethod
    def verify(self, task: Task, finding: Finding, run: Run) -> Finding | None:
        """The finding confirmed, corrected or withdrawn; or None, which leaves it to the next verifier."""


@dataclass(frozen=True)
class Plugins:
    """Each kind in the order in which it is tried."""

    methods: Sequence[Method] = ()
    heuristics: Sequence[Callable[[Task, Bounds], PrimalHeuristic]] = ()
    reductions: Sequence[Reduction] = ()
    separators: Sequence[type[Separator]] = ()
    relaxators: Sequence[Relaxator] = ()
    verifiers: Sequence[Verifier] = ()
    branching_rules: Sequence[PairScorer] = ()

    def __add__(self, later: Plugins) -> Plugins:
        return Plugins(**{kind: (*own, *vars(later)[kind]) for kind, own in vars(self).items()})


@dataclass(frozen=True)
class Task:
    """What is to be solved, and what may work on it."""

    # The problem with its additions. None where a formulation's methods work from its data alone.
    stated: Form | None
    engine_plugins: Plugins
    options: Mapping[str, Any]
    encoding: Encoding
    # The formulation that stated the problem, its preset, and the plug-ins that hold for its statement alone.
    owner: Any = None
    preset: str = "tight"
    own_plugins: Plugins = field(default_factory=Plugins)
    # Values to try first, with NaN for the variables that they leave open; and whether they are declared optimal.
    start: Floats | None = None
    is_fixed: bool = False
    is_users_start: bool = False
    # Whether nothing was added but what the formulation deferred.
    is_as_stated: bool = True
    notices: Sequence[str] = ()
    # A lifted problem has pairs without big-Ms or takes a global solve, so the devices pay at a smaller size.
    is_lifted: bool = False

    @classmethod
    def of(
        cls,
        problem: Problem,
        plugins: Plugins,
        options: Mapping[str, Any] = DEFAULT_OPTIONS,
        encoding: Encoding | None = None,
    ) -> Task:
        """Bare matrices, with nothing that a formulation knows."""
        problem, encoding = checked(problem), encoding or BigM()
        return cls(form_for(problem)(problem, options, encoding), plugins, options, encoding)

    @property
    def problem(self) -> Problem:
        assert self.stated is not None
        return self.stated.problem

    @property
    def additions(self) -> Additions:
        return Additions() if self.stated is None else self.stated.additions

    @property
    def has_undeclared_additions(self) -> bool:
        return not self.encoding.valid or not all(record["valid"] for record in self.additions.records)

    @cached_property
    def spread(self) -> float:
        assert self.stated is not None
        return spread_of(self.stated)

    @property
    def is_large(self) -> bool:
        problem = self.problem
        least = _LARGE_IF_LIFTED if self.is_lifted or not problem.is_standard else _LARGE
        return problem.condition_count >= (_LARGE_WITH_INTEGERS if problem.has_integer_follower else least)

    def may_use(self, device: str, as_continuous: bool = False) -> bool:
        """Whether this one of the `DEVICES` is on, for a large model to which nothing is added."""
        is_large = self.problem.condition_count >= _LARGE if as_continuous else self.is_large
        return bool(self.options[device] and is_large and not self.additions.completed().records)

    def may_be_rewritten(self, run: Run) -> bool:
        """Whether nothing is asked that concerns the problem as stated: a method, points, ties or an exact proof."""
        settings = run.settings
        is_plain = settings.method == "auto" and settings.is_optimistic and not settings.verify
        return is_plain and self.start is None and not self.own_plugins.heuristics

    @property
    def wants_heuristics(self) -> bool:
        """Whether the engine's own should run. They know nothing of added rows, or of the lifting's definitions."""
        problem = self.problem
        if problem.definitions:
            return False
        can_move = (problem.lower < problem.upper)[(problem.column_owner == LEADER) & ~problem.is_dual].any()
        return bool(
            self.options["heuristics"] and self.is_large and can_move and not self.additions.go_beyond_the_model
        )

    @property
    def plugins(self) -> Plugins:
        return self.own_plugins + self.engine_plugins

    @property
    def methods(self) -> list[Method]:
        """Those that are made for its form."""
        stated = self.in_standard_form().stated
        return [method for method in self.plugins.methods if method.form is None or isinstance(stated, method.form)]

    def in_standard_form(self) -> Task:
        """With followers that have linear rows and no rivals. What a formulation knows does not carry over."""
        if not isinstance(self.stated, LiftedForm):
            return self
        form, start = self.stated.standard(), self.start
        if start is not None:
            start = np.append(start, np.full(form.problem.width - len(start), np.nan))
        return replace(
            self,
            stated=form,
            owner=None,
            own_plugins=Plugins(branching_rules=self.own_plugins.branching_rules),
            start=start,
            is_fixed=False,
            is_lifted=True,
        )

    def form(self, kind: type[Kind]) -> Kind:
        assert isinstance(self.stated, kind)
        return self.stated

    def heuristics(self, bounds: Bounds) -> Heuristics:
        return Heuristics([make(self, bounds) for make in self.plugins.heuristics], bounds.run.controls)

    def judge_start(self, completed: Floats, outcome: Outcome, run: Run) -> None:
        """Tell the user if what a method failed to complete was their own start."""
        if completed is self.start and self.is_users_start and outcome.status is Status.INFEASIBLE:
            run.notify("the start was not used, because no feasible point has its values")

    def solve(self, run: Run) -> Finding:
        """Apply the reductions, search, and verify what was found."""
        reductions = self.plugins.reductions if self.stated is not None else ()
        for position, reduction in enumerate(reductions, 1):
            if finding := reduction.solve(self, reductions[position:], run):
                return finding
        try:
            finding = self._searched_or_taken_over(run)
        except NumericalError:
            nothing = Bounds(run, 1.0, None).finding(run.settings.method)
            if (mended := self._verified(nothing, run)) is nothing:
                raise
            return mended
        return finding if finding.proof == EXACT else self._verified(finding, run)

    def _searched_or_taken_over(self, run: Run) -> Finding:
        """On extreme numbers a solver can circle for ever, and a verifier would never get its turn."""
        patience = {verifier: verifier.patience(self, run) for verifier in self._verifiers(run)}
        if min(patience.values(), default=inf) == inf:
            return self.search(run)
        eager = min(patience, key=patience.__getitem__)
        brief = replace(run, controls=run.controls.for_share(0.5).within(patience[eager]))
        try:
            first = self.search(brief)
        finally:
            run.nodes, run.adapter = brief.nodes, brief.adapter
        if first.stop_reason != Status.TIME_LIMIT.value or run.halt:
            return first
        if (taken_over := eager.verify(self, first, run)) and taken_over.proof:
            return taken_over
        return (self if first.point is None else replace(self, start=first.point, is_fixed=False)).search(run)

    def _verifiers(self, run: Run) -> Sequence[Verifier]:
        return () if run.settings.verify is False or isinstance(self.stated, LiftedForm) else self.plugins.verifiers

    def _verified(self, finding: Finding, run: Run) -> Finding:
        verifiers = self._verifiers(run)
        try:
            return next(filter(None, (verifier.verify(self, finding, run) for verifier in verifiers)), finding)
        except Overtime:
            if run.is_subproblem:
                raise
            return finding.unproved((run.halt or Status.TIME_LIMIT).value) if finding.proof else finding

    def search(self, run: Run) -> Finding:
        """By the method that is asked for, or the first that suits."""
        asked, is_pessimistic = run.settings.method, not run.settings.is_optimistic
        cause = self._without_pessimistic_method() if is_pessimistic else "no method applies to this model"
        for method in self.methods:
            if method.is_pessimistic != is_pessimistic or not (is_pessimistic or asked in ("auto", method.name)):
                continue
            if refusal := method.refusal(self, run):
                cause = refusal
            elif method.name == asked or method.suits(self, run):
                if finding := self._found_by(method, run):
                    return replace(finding, additions=self.additions.records if method.holds_to_additions else [])
                asked = "auto"
        raise ModelError(cause)

    def _found_by(self, method: Method, run: Run) -> Finding | None:
        """If the solve's hard end overtakes the method, what it had certified and proved until then."""
        run.log(f"method {method.name}")
        try:
            return method.solve(self, run)
        except Overtime:
            if run.is_subproblem or run.conclude is None:
                raise
            run.adapter = run.adapter or next(adapter for adapter in run.adapters if not adapter.unavailable())
            return replace(run.conclude(method.name), is_worst_case=method.is_pessimistic)

    def _without_pessimistic_method(self) -> str:
        if self.stated is None:
            return f"`pessimistic` and `margin` do not apply: {self.owner.why_single_level}"
        return f"`pessimistic` and `margin` cannot be used with {LINKED}"

    def solve_reduced(self, reduced: Reduced, later: Sequence[Reduction], run: Run) -> Finding | None:
        """None if the task has additions, of which a rewritten problem would know nothing."""
        plugins = replace(self.engine_plugins, reductions=later)
        run = run.optimistic() if reduced.has_unique_replies else run
        if reduced.problem is self.problem:
            finding = replace(self, engine_plugins=plugins, own_plugins=replace(self.own_plugins, reductions=())).solve(
                run
            )
        elif self.additions.completed().records:
            return None
        else:
            run.reserve_for(self.problem)
            run.log(f"reduced the model from {self.problem.width:,} variables to {reduced.problem.width:,}")
            finding = Task.of(reduced.problem, plugins, self.options, self.encoding).solve(run)
            finding = self.restored(finding, reduced)
        return replace(finding, is_worst_case=True) if reduced.has_unique_replies else finding

    def restored(self, finding: Finding, reduced: Reduced) -> Finding:
        """A finding of the reduced problem as one of this, with this problem's own certificate."""
        if finding.point is None or finding.certificate is None:
            return finding
        problem, point = self.problem, reduced.restore(finding.point)
        claim = min(finding.certificate.objective, problem.leader.value(point), key=lambda v: problem.leader.sign * v)
        certificate = Certifier(problem, fit_units(problem)).check(point, claim)
        if not certificate:
            raise NumericalError(f"the point of a reduced problem failed the certificate: {certificate.failures[0]}")
        duals = self.stated.builder.kkt.duals_at(point) if isinstance(self.stated, KktForm) else xr.Dataset()
        return replace(finding, point=point, certificate=certificate, duals=duals)
