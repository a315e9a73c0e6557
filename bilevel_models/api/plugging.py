"""Fits a user's start and plug-ins into the engine's seams."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bilevel_models.api import plugins as public
from bilevel_models.api.choices import method_names
from bilevel_models.api.scoring.candidate import arrays_of, point_of, read_file
from bilevel_models.common import tolerances
from bilevel_models.common.arguments import described
from bilevel_models.common.arrays import Floats
from bilevel_models.common.errors import InputError, unknown
from bilevel_models.core.family import aligned, to_dataset
from bilevel_models.core.problem import LEADER, Problem
from bilevel_models.core.scaling import fit_units
from bilevel_models.evaluation.given import completed
from bilevel_models.evaluation.programs import Programs
from bilevel_models.evaluation.scorer import Inadmissible, NoReply
from bilevel_models.evaluation.scoring_model import ScoringModel
from bilevel_models.methods.base import Method, Plugins, Task
from bilevel_models.methods.table import solve_problem
from bilevel_models.reformulation.forms import KktForm
from bilevel_models.reformulation.kkt.model import SingleLevelModel
from bilevel_models.reformulation.kkt.system import Kkt
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.heuristics import PrimalHeuristic
from bilevel_models.search.run import Finding, Run
from bilevel_models.search.settings import Settings
from bilevel_models.solvers.controls import Controls

if TYPE_CHECKING:
    from bilevel_models.api.model import Model

METHOD_ENDED = "method_ended"
_FIRST_LATE_ROUND = 16


@dataclass(frozen=True)
class Extras:
    """What a call of `solve` adds to a task."""

    start: Any = None
    method: public.Method | None = None
    heuristics: Sequence[public.Heuristic] = field(default_factory=tuple)
    rule: public.BranchingRule | None = None

    @classmethod
    def of(cls, start: Any, method: Any, plugins: Any) -> Extras:
        """`method` may also be the name of one that is built in, which is none of these."""
        is_named = isinstance(method, str) and (
            method == "auto" or method not in public.installed_names() or method in method_names()
        )
        listed = list(plugins) if isinstance(plugins, list | tuple) else [] if plugins is None else [plugins]
        found = [public.find_plugin(one) for one in ([] if is_named else [method]) + listed]
        methods, rules = (
            [one for one in found if isinstance(one, kind)] for kind in (public.Method, public.BranchingRule)
        )
        if not is_named and not isinstance(found[0], public.Method):
            raise InputError(f"{found[0].name!r} is no method; pass it under `plugins`")
        if len(methods) + (is_named and method != "auto") > 1 or len(rules) > 1:
            raise InputError("a solve takes one method and one branching rule")
        heuristics = [one for one in found if isinstance(one, public.Heuristic)]
        return cls(start, next(iter(methods), None), heuristics, next(iter(rules), None))  # type: ignore[arg-type]

    @property
    def names(self) -> list[str]:
        return [one.name for one in (self.method, *self.heuristics, self.rule) if one is not None]

    def applied(self, settings: Settings, method: Any, solver_options: Any, log: Any) -> Settings:
        """A user's method is judged on its own, so no other search finishes its work unless that is asked for."""
        if self.method is not None:
            method, settings = self.method.name, replace(settings, verify=bool(settings.verify))
        elif self.rule is not None and method == "auto":
            method = "branch"
        return replace(
            settings, method=method, solver_options={} if solver_options is None else solver_options, log=log
        )

    def plugins(self, model: Model) -> Plugins:
        return Plugins(
            methods=[] if self.method is None else [_OwnMethod(self.method, model, self.heuristics)],
            heuristics=[partial(_OwnHeuristic, one, model) for one in self.heuristics],
            branching_rules=[] if self.rule is None else [partial(_scores, self.rule)],
        )


def decision_in(candidate: Any, model: Model, scoring_model: ScoringModel) -> Floats:
    """The leader's values in what `evaluate` takes, with NaN elsewhere. What depends on the reply is left open."""
    content = read_file(candidate) if isinstance(candidate, str | os.PathLike) else candidate
    point, roles = point_of(scoring_model, model._interpreted(arrays_of(content))), scoring_model.leader.roles
    return np.where(roles.decision | roles.apart, point, np.nan)


def scoring_model_for(problem: Problem, model: Model) -> ScoringModel:
    owner = model._formulation
    return ScoringModel(problem, solve_problem, present=None if owner is None else owner.present)


def labelled_point(
    problem: Problem, kkt: Kkt | None, point: Floats, helpers: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """A point of the MILP in the user's units: the variables, and `dual`, `slack` and `active` of each pair."""
    families = problem.variables | {name: entry.family for name, entry in (helpers or {}).items()}
    if kkt is not None:
        conditions, slacks = kkt.conditions, len(point) + np.arange(len(kkt.conditions))
        point = np.append(
            point, conditions.slack(point[: kkt.problem.width] / kkt.units.column) * conditions.slack_unit
        )
        for kind, columns in (("dual", kkt.duals), ("slack", slacks), ("active", kkt.binaries)):
            pairs = conditions.families.items()
            families |= {f"{kind}({name})": family.renumbered(columns, f"{kind}({name})") for name, family in pairs}
    return to_dataset(families, point + 0.0)


@dataclass
class _Context:
    model: Model
    _task: Task
    _bounds: Bounds
    _controls: Controls
    # Whether a bound counts, and one that did not.
    _may_prove: bool = False
    ignored_bound: float | None = None
    # The best decision that it has offered, with its scaled value.
    best: tuple[float, Floats | None] = (np.inf, None)

    @property
    def data(self) -> xr.Dataset | None:
        return None if self.model._formulation is None else self.model._formulation.data

    @property
    def objective(self) -> float | None:
        return None if self._bounds.incumbent is None else self._bounds.incumbent.certificate.objective + 0.0

    @property
    def solution(self) -> xr.Dataset:
        return self._scoring_model.presented(None if self._bounds.incumbent is None else self._bounds.incumbent.point)

    @property
    def seconds_left(self) -> float:
        return 0.0 if self._controls.halt or self._bounds.is_settled else self._controls.seconds_left

    def log(self, line: str) -> None:
        self._bounds.run.log(str(line))

    def offer(self, decision: Any) -> float | None:
        scoring_model, bounds, solver = self._scoring_model, self._bounds, self._bounds.run.settings.solver
        point = decision_in(decision, self.model, scoring_model)
        with suppress(Inadmissible, NoReply):
            point = np.nan_to_num(completed(scoring_model.leader, point, 0.0, Programs(solver)))
            scoring_model.leader.check(point, tolerances.RELATIVE)
            reply = scoring_model.scorer(solver).ties(point, 0.0, tolerances.ZERO).best(bounds.run.controls).point
            if reply is not None:
                value = self._task.problem.leader.value(reply) / bounds.to_user
                # Scoring knows nothing of added rows, so then the method alone may complete the decision.
                if self._task.additions.go_beyond_the_model or bounds.offer(reply, value):
                    self.best = min(self.best, (value, reply), key=lambda pair: pair[0])
                    bounds.report(now=True)
                    return float(value * bounds.to_user) + 0.0
        return None

    def prove(self, bound: float) -> None:
        if not isinstance(bound, Real) or np.isnan(bound):
            raise InputError(f"a bound is a number, not {described(bound)}")
        if not self._may_prove:
            self.ignored_bound = bound
        elif self._bounds.contradicts(bound / self._bounds.to_user):
            self._bounds.is_refuted = True
        else:
            self._bounds.raise_dual(bound / self._bounds.to_user)
            self._bounds.report()

    @cached_property
    def _scoring_model(self) -> ScoringModel:
        return scoring_model_for(self._task.problem, self.model)


class _OwnMethod(Method):
    def __init__(self, plugin: public.Method, model: Model, heuristics: Sequence[public.Heuristic]) -> None:
        self.name, self._plugin, self._model, self._heuristics = plugin.name, plugin, model, heuristics

    def refusal(self, task: Task, run: Run) -> str | None:
        is_added_to = task.additions.go_beyond_the_model
        return f"the method {self.name!r} works on the model, and cannot hold to added rows" if is_added_to else None

    def solve(self, task: Task, run: Run) -> Finding:
        bounds = Bounds.of(task.problem, fit_units(task.problem), run)
        context = _Context(self._model, task, bounds, run.controls, self._plugin.valid)
        if (
            task.is_users_start
            and task.start is not None
            and not np.isnan(task.start[context._scoring_model.leader.roles.decision]).any()
        ):
            context.offer(to_dataset(task.problem.variables, np.nan_to_num(task.start)))
        for heuristic in self._heuristics:
            heuristic.run(_Context(self._model, task, bounds, run.controls.for_share(PrimalHeuristic.share)))
        self._plugin.solve(context)
        if context.ignored_bound is not None:
            bounds.unproven.append(f"the method {self.name!r} is not declared valid")
        if bounds.is_refuted:
            bounds.unproven.append(f"a certified point beat a bound of the method {self.name!r}")
        finding = bounds.finding(self.name, METHOD_ENDED)
        if finding.point is None or not isinstance(task.stated, KktForm):
            return finding
        return replace(finding, duals=task.stated.builder.kkt.duals_at(finding.point))


@dataclass
class _OwnHeuristic(PrimalHeuristic):
    plugin: public.Heuristic
    model: Model
    task: Task
    bounds: Bounds

    def is_due(self, rounds: int) -> bool:
        return rounds == 0 or (rounds >= _FIRST_LATE_ROUND and rounds.bit_count() == 1)

    def propose(self, controls: Controls) -> list[Floats]:
        context, before = _Context(self.model, self.task, self.bounds, controls), self.bounds.value
        context.log(f"heuristic {self.plugin.name}")
        self.plugin.run(context)
        value, point = context.best
        if point is None or value >= before:
            return []
        is_free = self.task.additions.go_beyond_the_model & (self.task.problem.column_owner != LEADER)
        return [np.where(is_free | context._scoring_model.leader.roles.recourse, np.nan, point)]


def _scores(rule: public.BranchingRule, model: SingleLevelModel, point: Floats, violation: Floats, run: Run) -> Floats:
    """A pair without a score comes last."""
    run.note_use("branching_rule")
    kkt, families = model.kkt, model.kkt.conditions.families
    broken = to_dataset(families, np.where(violation > tolerances.POSITIVE, violation, 0.0))
    given = rule.score(labelled_point(kkt.problem, kkt, point * model.column_unit), broken)
    if not isinstance(given, Mapping):
        raise InputError(f"the branching rule {rule.name!r} must give scores by pair, not {described(given)}")
    scores = np.full(len(violation), -np.inf)
    for name, values in given.items():
        if name not in families:
            raise InputError(f"the branching rule {rule.name!r} scores the {unknown('pair', name, families)}")
        family = families[name]
        scores[family.positions] = aligned(family.part_of(values), family.index, f"the score of {name!r}")[
            family.present
        ]
    return np.where(np.isnan(scores), -np.inf, scores)
