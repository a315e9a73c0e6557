"""The sheet of a bilevel model, and that of its reformulation."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bilevel_models.core.family import Family
from bilevel_models.core.problem import LEADER, Objective, Problem, Rows
from bilevel_models.core.round_off import without_round_off
from bilevel_models.display.equations.indexed import Equation, Section, Sheet, Symbol
from bilevel_models.display.equations.optimality import Optimality
from bilevel_models.display.equations.reader import ONCE, Reader
from bilevel_models.display.wording import label
from bilevel_models.reformulation.additions import Additions
from bilevel_models.reformulation.forms import HighPointForm, KktForm, LiftedForm, ValueFunctionForm

if TYPE_CHECKING:
    from bilevel_models.api.formulation import Formulation
    from bilevel_models.api.model import Model
    from bilevel_models.api.reformulation import Reformulation

_MOST_FOLLOWERS = 3
_HOW_ENFORCED = {
    ValueFunctionForm: "KKT conditions do not hold for integer variables. Cuts, or the hull of the replies, enforce "
    "the value-function conditions below.",
    HighPointForm: "KKT conditions do not hold for integer variables. Without the value-function conditions below, "
    "which cuts or branching enforce, this is the high-point relaxation.",
    LiftedForm: "Followers compete or have products in their rows. The value-function conditions below are lifted "
    "into a standard form, with helper variables, before they are solved.",
}


def model_sheet(model: Model, is_brief: bool = False) -> Sheet:
    problem, owner = without_round_off(model._stated()), model._formulation
    levels = Levels(problem, owner, is_brief)
    title = "Bilevel model" if problem.followers else "Single-level model"
    sections = [levels.leader(problem.leader, problem.rows), *levels.followers(as_conditions=False)]
    return Sheet(_titled(title, owner), _sizes(problem), sections, levels.reader.names)


def reformulation_sheet(r: Reformulation, is_brief: bool = False) -> Sheet:
    problem, form, additions = r._problem, r._form, r._additions
    kkt = Optimality(form.builder, is_brief) if isinstance(form, KktForm) and problem.followers else None
    levels = Levels(problem, r._owner, is_brief, additions, kkt.columns if kkt else {})
    summary = f"{_sizes(problem)} Formulation: {label(r.formulation)}."
    if kkt is None:
        leader = levels.leader(problem.leader, problem.rows)
        leader.notes += [note for kind, note in _HOW_ENFORCED.items() if isinstance(form, kind)]
        sections = [leader, *levels.followers(as_conditions=True)]
    else:
        objective, rows, notes = kkt.linearised()
        sections = [levels.leader(objective, rows, *notes), *kkt.sections(levels.reader)]
        summary += f" Duals: {problem.condition_count:,}. Encoding of complementarity: {label(r.encoding.name)}."
    added = chain(levels.added(), kkt.declared_bounds(levels.reader) if kkt else ())
    unproven = ", ".join(label(record["name"]) for record in additions.records if not record["valid"])
    sections.append(levels.reader.section("Additions", added, *[f"Not declared valid: {unproven}."] * bool(unproven)))
    sections = [section for section in sections if section.equations or section.notes]
    return Sheet(_titled("Reformulation", r._owner), summary, sections, levels.reader.names)


class Levels:
    """What each level states. `more` are columns beyond the problem's and the added ones."""

    def __init__(
        self,
        problem: Problem,
        owner: Formulation | None,
        is_brief: bool,
        additions: Additions | None = None,
        more: dict[Symbol, Family] | None = None,
    ) -> None:
        self._problem, self._owner, self._additions = problem, owner, additions or Additions()
        variables = [*problem.variables.values(), *(entry.family for entry in self._additions.variables.values())]
        rows = [*problem.constraints.values(), *(family for family, _ in self._additions.constraints.values())]
        columns = {Symbol(family.name): family for family in variables} | (more or {})
        data = xr.Dataset() if owner is None else owner.data
        self.reader = Reader(columns, rows, problem.leader.curves, data, is_brief)
        self._variables = _by_owner(problem.variables, problem.column_owner)
        self._constraints = _by_owner(problem.constraints, problem.row_owner)

    def leader(self, objective: Objective, rows: Rows, *notes: str) -> Section:
        problem, reader = self._problem, self.reader
        title = "Leader" if problem.followers else "Objective and constraints"
        duals = [f"{label(name)} is an optimal dual of {label(source)}." for name, source in problem.duals.items()]
        why = self._owner and self._owner.why_single_level
        notes += (f"{why[0].upper()}{why[1:]}.",) if why else ()
        aim = ONCE.equation("", objective.sense, reader.objective(objective))
        equations = chain([aim], reader.loads(), self._rows(LEADER, rows), self._bounds(LEADER))
        return reader.section(title, equations, *notes, *duals)

    def followers(self, as_conditions: bool) -> Iterator[Section]:
        problem, reader = self._problem, self.reader
        shown = list(problem.followers.items())[: _MOST_FOLLOWERS if reader.is_brief else None]
        for owner, (name, objective) in enumerate(shown):
            value = reader.objective(objective)
            aim, notes = ONCE.equation("", objective.sense, value), []
            if as_conditions:
                sign, best = ("<=", "least") if objective.sense == "min" else (">=", "greatest")
                aim = ONCE.equation("optimality", value, sign, ONCE.own(Symbol(name, "value")))
                notes = [
                    f"The right side of optimality is the value function: the {best} value that its left side can "
                    "take under these rows and bounds, when only this follower's variables may change."
                ]
            equations = chain([aim], self._rows(owner, problem.rows), self._bounds(owner))
            yield reader.section(f"Follower {label(name, 60)}", equations, *notes)
        if rest := len(problem.followers) - len(shown):
            yield Section(f"And {rest:,} more follower{'s' * (rest > 1)}", notes=["to_latex() gives them all."])

    def added(self) -> Iterator[Equation]:
        for family, rows in self._additions.constraints.values():
            yield from self.reader.rows(family, rows)
        for name, entry in self._additions.variables.items():
            integer = np.broadcast_to(entry.integer, len(entry.lower))
            yield from self.reader.bounds(Symbol(name), entry.family, entry.lower, entry.upper, integer)

    def _rows(self, owner: int, rows: Rows) -> Iterator[Equation]:
        for family in self._constraints.get(owner, []):
            yield from self.reader.rows(family, rows)

    def _bounds(self, owner: int) -> Iterator[Equation]:
        problem = self._problem
        for family in self._variables.get(owner, []):
            at = family.positions
            yield from self.reader.bounds(
                Symbol(family.name), family, problem.lower[at], problem.upper[at], problem.integer[at]
            )


def _by_owner(families: dict[str, Family], owners: np.ndarray) -> dict[int, list[Family]]:
    grouped: dict[int, list[Family]] = {}
    for family in families.values():
        if len(positions := family.positions):
            grouped.setdefault(int(owners[positions[0]]), []).append(family)
    return grouped


def _titled(title: str, owner: Formulation | None) -> str:
    return title if owner is None else f"{title}: {label(type(owner).__name__)}"


def _sizes(problem: Problem) -> str:
    def counted(count: int, noun: str) -> str:
        return f"{count:,} {noun}{'s' * (count != 1)}"

    def of(columns: np.ndarray, rows: np.ndarray) -> str:
        return f"{counted(int(columns.sum()), 'variable')} and {counted(int(rows.sum()), 'row')}"

    columns, rows = problem.column_owner == LEADER, problem.row_owner == LEADER
    if not problem.followers:
        return f"{of(columns, rows)}."
    return f"Leader: {of(columns, rows)}. {counted(len(problem.followers), 'follower')}: {of(~columns, ~rows)}."
