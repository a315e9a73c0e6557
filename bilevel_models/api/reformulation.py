"""The single-level reformulation of a model, still labelled: the bench for formulation research."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bilevel_models.api.choices import check_method, choose_encoding, choose_options
from bilevel_models.api.driver import solve
from bilevel_models.api.plugging import Extras, decision_in, labelled_point, scoring_model_for
from bilevel_models.api.plugins import Method, Plugin
from bilevel_models.common import tolerances
from bilevel_models.common.arguments import described
from bilevel_models.common.arrays import Floats, first_true
from bilevel_models.common.errors import InputError, ModelError, unknown
from bilevel_models.core.family import Family
from bilevel_models.core.problem import Problem, Rows
from bilevel_models.core.scaling import scaled_matrix
from bilevel_models.methods.base import Plugins, Task
from bilevel_models.methods.preparation import structure_of
from bilevel_models.methods.table import PLUGINS
from bilevel_models.reformulation.additions import Additions
from bilevel_models.reformulation.forms import KktForm, LiftedForm, form_for
from bilevel_models.reformulation.kkt.encodings import Encoding
from bilevel_models.reformulation.kkt.proven_bounds import DeclaredBound
from bilevel_models.reformulation.kkt.system import Kkt
from bilevel_models.results.result import Result
from bilevel_models.search.progress import Progress
from bilevel_models.search.settings import DEFAULT_WORST_CASE_SECONDS, Settings

if TYPE_CHECKING:
    import linopy

    from bilevel_models.algebra.columns import Columns
    from bilevel_models.api.model import Model

_log = logging.getLogger("bilevel_models")


class Reformulation:
    """Made by `reformulate()`. Everything that goes in or comes out is in the user's units.

    A pair is named after a follower's constraint, or `NAME.lower` and `NAME.upper` after the bounds of its variable.
    """

    def __init__(
        self,
        model: Model,
        problem: Problem,
        formulation: str | None,
        encoding: str | Encoding | None,
        options: Mapping[str, Any] | None,
        method: str,
    ) -> None:
        self._owner = owner = model._formulation
        self.formulation, self.options = choose_options(owner, formulation, options)
        self.encoding, self.method = choose_encoding(owner, encoding), method
        self.notices: list[str] = []
        self._model, self._problem, self._as_built = model, problem, model._as_built
        self._form = ((owner and owner.form) or form_for(problem))(problem, self.options, self.encoding)
        self._exposed: dict[str, linopy.Variable] = {}
        self._start: Floats | None = None
        self._is_fixed = self._is_users_start = False
        self._is_as_stated, self._own_plugins = True, Plugins()
        self._source = "formulation"
        if problem.round_off:
            self.notices.append(f"numbers that are only round-off were taken as 0 ({problem.round_off} in all)")
        if owner is not None:
            owner.tighten(self)
        self._source = "user"
        check_method(method, self._task())

    def __repr__(self) -> str:
        from bilevel_models.display.notebook import reformulation_text

        return reformulation_text(self)

    def _repr_html_(self) -> str:
        from bilevel_models.display.notebook import reformulation_html

        return reformulation_html(self)

    def __str__(self) -> str:
        from bilevel_models.display.equations.showing import brief_text

        return brief_text(self)

    def to_latex(self, *, document: bool = False) -> str:
        """The single-level form, one indexed equation a family. With `document`, a whole file that compiles."""
        from bilevel_models.display.equations.showing import latex

        return latex(self, document)

    @property
    def data(self) -> xr.Dataset:
        """The data of the formulation that this came from."""
        if self._owner is None:
            raise ModelError("only the reformulation of a formulation class has data")
        return self._owner.data

    @property
    def pairs(self) -> list[str]:
        """The names that `dual`, `slack` and `active` take."""
        return [] if self._kkt is None else list(self._kkt.conditions.families)

    def variable(self, name: str) -> linopy.Variable:
        """A variable of the model, or one added here."""
        self._form.additions.completed()
        if name not in self._variables:
            raise ModelError(unknown("variable", name, self._variables))
        return self._variables[name]

    def dual(self, name: str) -> linopy.Variable:
        """What one more unit of tightness costs the follower; at least 0, except for an equality."""
        family, kkt = self._pair(name)
        return self._expose(family.renumbered(kkt.duals, f"dual({name})"))

    def slack(self, name: str) -> linopy.LinearExpression:
        """How far the constraint or bound is from tight."""
        family, kkt = self._pair(name)
        conditions = kkt.conditions
        matrix = scaled_matrix(conditions.matrix, conditions.slack_unit, 1 / kkt.units.column)
        return self._columns.combine(family, matrix, -conditions.rhs * conditions.slack_unit)

    def active(self, name: str) -> linopy.Variable:
        """The pair's binary: 1 forces the slack to zero, and 0 forces the dual to zero."""
        family, kkt = self._pair(name)
        if kkt.conditions.is_equality[family.positions].any():
            raise ModelError(f"{name!r} is an equality, so it is always active and has no binary")
        return self._expose(family.renumbered(kkt.binaries, f"active({name})"))

    def add_variables(
        self,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        coords: Any = None,
        name: str | None = None,
        mask: Any = None,
        binary: bool = False,
        integer: bool = False,
    ) -> linopy.Variable:
        """Add helper variables for use in added rows."""
        added = self._additions.variables
        name = name or f"helper{len(added)}"
        if name in self._variables:
            raise ModelError(f"there already is a variable named {name!r}")
        added[name] = self._columns.declare(name, lower, upper, coords, mask, binary, integer)
        self._variables[name] = self._columns.variables[name]
        self._is_as_stated = False
        return self._variables[name]

    def add_constraints(
        self,
        constraint: Any = None,
        *more: Any,
        name: str | None = None,
        mask: Any = None,
        lhs: Any = None,
        sign: Any = None,
        rhs: Any = None,
        valid: bool = False,
    ) -> None:
        """Add rows, as a level does. `valid=True` declares that some optimum meets them and all other additions.

        Without that declaration a solve ends `feasible` at best, and has no bound.
        """
        from bilevel_models.algebra.signatures import constraint_arguments  # imports linopy

        constraint, name, mask = constraint_arguments(
            constraint, more, name=name, mask=mask, lhs=lhs, sign=sign, rhs=rhs
        )
        name = name or f"cut{len(self._additions.constraints)}"
        if name in self._additions.constraints or name in self._problem.constraints:
            raise ModelError(f"there already is a constraint named {name!r}")
        self._additions.constraints[name] = self._cut(name, constraint, mask)
        self._record("rows", name, valid)

    def add_separator(
        self, function: Callable[[xr.Dataset], Any], name: str | None = None, valid: bool = False
    ) -> None:
        """Have `function` return rows for a point of the relaxation; those that the point breaks are added.

        It returns a constraint, `(constraint, mask)`, a list of those, or None. For `valid`, see `add_constraints`.
        """
        if not callable(function):
            raise ModelError(f"a separator is a function of a point, not {described(function)}")
        if self._owner is not None and self._owner.why_single_level:
            raise ModelError(f"{self._owner.why_single_level}, so it takes no separator")
        name = name or getattr(function, "__name__", f"separator{len(self._additions.separators)}")

        def separate(point: Floats) -> Rows:
            found = function(labelled_point(self._problem, self._kkt, point, self._additions.variables))
            return Rows.stack([self._cut(name, *one)[1] for one in _with_masks(found)], self._columns.width)

        self._additions.separators.append(separate)
        self._record("separator", name, valid)

    def _cut(self, name: str, constraint: Any, mask: Any) -> tuple[Family, Rows]:
        family, rows = self._columns.rows(name, constraint, mask)
        if len(rows.products):
            raise ModelError(f"constraint {name!r} holds a product; rows added to a reformulation must be linear")
        return family, rows

    def bound_dual(
        self, name: str, lower: Any = -np.inf, upper: Any = np.inf, *, reason: str | None = None, valid: bool = False
    ) -> None:
        """Bound a dual, and with it a big-M. `valid` is as for `add_constraints`."""
        self._bound("dual", name, lower, upper, reason, valid)

    def bound_slack(self, name: str, upper: Any, *, reason: str | None = None, valid: bool = False) -> None:
        """Bound a slack, and with it a big-M. `valid` is as for `add_constraints`."""
        self._bound("slack", name, -np.inf, upper, reason, valid)

    def mark_implied(self, name: str) -> None:
        """Do not encode pairs that added rows already enforce. If they do not, branching makes up for it."""
        self._additions.implied.append(self._pair(name)[0].positions)
        self._is_as_stated = False

    def defer(self, add: Callable[[], None]) -> None:
        """For `tighten`: make additions only once a MILP needs them. The formulation's own methods go without."""

        def later() -> None:
            before, self._source = (self._source, self._is_as_stated), "formulation"
            add()
            self._source, self._is_as_stated = before

        self._form.additions.deferred.append(later)

    def start_from(self, decision: Mapping[str, Any]) -> None:
        """Try these values of the leader's variables first, so that even a solve cut short has an answer."""
        if self._source == "user" or self.options.get("start", True):
            self._set_start(decision)

    def fix(self, decision: Mapping[str, Any], *, valid: bool = False) -> None:
        """A start that is declared optimal, so that only the best reply to it needs to be found.

        The method `auto` uses the declaration where the followers are integer; otherwise this is just a start.
        """
        self._is_fixed = self._set_start(decision)
        self._record("fixed decision", ", ".join(decision), valid)

    def root_bound(self) -> float:
        """The bound from the LP relaxation: infinite if that is unbounded, and infinitely bad if it is infeasible."""
        return self._form.root_bound(self.method)

    def explain(self) -> dict[str, Any]:
        """Sizes, the root bound, and each pair's big-Ms with their reasons."""
        record = {"formulation": self.formulation, "encoding": self.encoding.name} | self._form.explain(self.method)
        found = structure_of(self._task())
        return record | {"structure": found, "additions": list(self._additions.records), "notices": list(self.notices)}

    def export(self, path: str | os.PathLike[str], *, relaxation: bool = False) -> dict[str, Any]:
        """Write the MILP as `.mps` or `.lp`, and return its sizes. `relaxation` leaves out pairs with no encoding."""
        return self._form.export(self.method, path, relaxation)

    def solve(
        self,
        solver: str = "auto",
        *,
        time_limit: float | None = None,
        gap: float = tolerances.DEFAULT_GAP,
        threads: int | None = None,
        method: str | Method | None = None,
        worst_case_time_limit: float | None = DEFAULT_WORST_CASE_SECONDS,
        verify: bool | None = None,
        progress: bool | Callable[[Progress], None] = False,
        solver_options: Mapping[str, Any] | None = None,
        log: bool | str | os.PathLike[str] = False,
        start: Any = None,
        plugins: Sequence[Plugin | str] | None = None,
    ) -> Result:
        """Solve, polish and certify against the original model."""
        method = method or self.method
        extras = Extras.of(start, method, plugins)
        settings = Settings(
            solver, time_limit, gap, threads, worst_case_time_limit=worst_case_time_limit, verify=verify
        )
        return solve(
            lambda: self._task(extras), extras.applied(settings, method, solver_options, log), progress, extras.names
        )

    @property
    def _kkt(self) -> Kkt | None:
        """Made only when needed, so that a solve does it under its own watch."""
        return self._form.builder.kkt if isinstance(self._form, KktForm) else None

    @cached_property
    def _columns(self) -> Columns:
        stated = self._model._columns.first(self._problem.width)
        return stated if self._kkt is None else stated.extended(self._kkt.milp.width)

    @cached_property
    def _variables(self) -> dict[str, linopy.Variable]:
        return {name: self._model[name] for name in self._problem.variables}

    @property
    def _additions(self) -> Additions:
        return self._form.additions.completed()

    def _task(self, extras: Extras | None = None) -> Task:
        task = Task(
            self._form,
            PLUGINS,
            self.options,
            self.encoding,
            owner=self._owner,
            preset=self.formulation,
            own_plugins=self._own_plugins,
            start=self._start,
            is_fixed=self._is_fixed,
            is_users_start=self._is_users_start,
            is_as_stated=self._is_as_stated,
            notices=self.notices,
        )
        if extras is None:
            return task
        task = replace(task, own_plugins=extras.plugins(self._model) + self._own_plugins)
        if extras.start is None:
            return task
        start = decision_in(extras.start, self._model, scoring_model_for(self._problem, self._model))
        if np.isnan(start).all():
            raise InputError(
                f"the start has no value of the leader's decision, such as {self._problem.leader_variables[0]!r}"
            )
        start, notices = self._within_bounds(start)
        if task.is_fixed:  # no start can beat a decision that is declared optimal
            return task
        return replace(task, start=start, is_users_start=True, notices=[*self.notices, *notices])

    def _set_start(self, decision: Mapping[str, Any]) -> bool:
        """Whether the values could be taken as they are."""
        problem, variables = self._problem, self._problem.variables
        start = np.full(problem.width, np.nan)
        for name, values in decision.items():
            if name not in variables:
                raise ModelError(unknown("variable", name, variables))
            start[variables[name].positions] = variables[name].gather(values, "the start")
        taken, notices = self._within_bounds(start)
        for notice in notices:
            self._notify(notice)
        self._start, self._is_fixed, self._is_users_start = taken if decision else None, False, self._source == "user"
        return not notices

    def _within_bounds(self, start: Floats) -> tuple[Floats, list[str]]:
        problem = self._problem
        taken = np.clip(np.where(problem.integer, np.round(start), start), problem.lower, problem.upper)
        moved = first_true(np.abs(taken - start) > tolerances.RELATIVE * np.abs(start) + tolerances.SAME_VALUE)
        if moved is None:
            return taken, []
        return taken, [
            f"the start has values that its variables cannot take, so they were moved: "
            f"{problem.column_label(moved)} from {start[moved]:.10g} to {taken[moved]:.10g}"
        ]

    def _pair(self, name: str) -> tuple[Family, Kkt]:
        if isinstance(self._form, LiftedForm):
            raise ModelError(
                f"{name!r} has no dual, slack or binary here, since followers compete or have products in their "
                "constraints; the follower's own dual() gives the leader a dual"
            )
        if self._kkt is None:
            cause = (self._owner and self._owner.why_single_level) or (
                "a follower has integer variables, and KKT conditions describe only its LP relaxation, whose optimum "
                "can be fractional and cheaper than any true reply"
            )
            raise ModelError(f"{name!r} has no dual, slack or binary here: {cause}")
        families = self._kkt.conditions.families
        if name in self._problem.constraints and name not in families:
            raise ModelError(f"{name!r} has no row that belongs to a follower, so it has no dual")
        if name not in families:
            raise ModelError(unknown("pair", name, families))
        return families[name], self._kkt

    def _expose(self, family: Family) -> linopy.Variable:
        if family.name not in self._exposed:
            self._exposed[family.name] = self._columns.expose(family)
        return self._exposed[family.name]

    def _bound(self, quantity: str, name: str, lower: Any, upper: Any, reason: str | None, valid: bool) -> None:
        family, kkt = self._pair(name)
        conditions = kkt.conditions
        unit = (conditions.dual_unit if quantity == "dual" else conditions.slack_unit)[family.positions]
        low, high = family.gather(lower, "the lower bound") / unit, family.gather(upper, "the upper bound") / unit
        reason = (reason or f"given by the {self._source}") + ("" if valid else " (not proven)")
        bound = DeclaredBound(quantity, family.positions, low, high, reason, self._source == "formulation")
        self._additions.bounds.append(bound)
        self._record(f"{quantity} bound", name, valid)

    def _record(self, kind: str, name: str, valid: bool) -> None:
        self._additions.records.append({"kind": kind, "name": name, "source": self._source, "valid": bool(valid)})
        self._is_as_stated = False

    def _notify(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)
            _log.warning(notice)


def _with_masks(found: Any) -> list[tuple[Any, Any]]:
    """What a separator has returned, as constraints with their masks."""
    if (
        isinstance(found, tuple)
        and len(found) == 2
        and isinstance(found[1], xr.DataArray | np.ndarray | np.bool_ | bool)
    ):
        return [found]
    if isinstance(found, list | tuple | Iterator):
        return [pair for one in found for pair in _with_masks(one)]
    return [] if found is None else [(found, None)]
