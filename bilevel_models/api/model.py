"""The bilevel model that users write."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bilevel_models.api.reformulation import Reformulation
from bilevel_models.api.solvable import Solvable
from bilevel_models.certificate import Certificate, Certifier
from bilevel_models.common.arguments import check_mappings, described
from bilevel_models.common.arrays import Bools, Floats
from bilevel_models.common.errors import ModelError, unknown
from bilevel_models.core.convex_costs import ConvexCosts
from bilevel_models.core.family import Declared, Family
from bilevel_models.core.problem import LEADER, FollowerObjective, Objective, Problem, Rows, stack_matrices
from bilevel_models.core.round_off import without_round_off
from bilevel_models.core.scaling import fit_units
from bilevel_models.evaluation.scoring_model import ScoringModel
from bilevel_models.methods.table import solve_problem
from bilevel_models.reformulation.kkt.encodings import Encoding
from bilevel_models.reformulation.scope import checked

# linopy is slow to import, and a statement in matrices needs none of it. So the methods import what is built on it.
if TYPE_CHECKING:
    import linopy

    from bilevel_models.algebra.columns import Columns
    from bilevel_models.algebra.stated import StatedConstraint
    from bilevel_models.api.formulation import Formulation

_log = logging.getLogger("bilevel_models")


class Level:
    """The leader or one follower: its variables, constraints and objective."""

    def __init__(self, model: Model, name: str, owner: int) -> None:
        self.name = name
        self._model = model
        self._owner = owner
        self._expression: Any = None
        self._objective: Objective | None = None

    @property
    def objective(self) -> Any:
        """The expression last given to `minimize` or `maximize`."""
        if self._expression is None and self._objective is not None:
            return self._model._columns.expression(self._objective)
        return self._expression

    @property
    def sense(self) -> str | None:
        """Whether the objective is a "min" or a "max"."""
        return None if self._objective is None else self._objective.sense

    def add_variables(
        self,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        coords: Any = None,
        name: str | None = None,
        mask: Any = None,
        binary: bool = False,
        integer: bool = False,
        *,
        dims: Any = None,
    ) -> linopy.Variable:
        """Add an array of variables that this level decides. The arguments are those of linopy."""
        model = self._model
        name = _new_name("variable", name, model._variables)
        declared = model._columns.declare(name, lower, upper, coords, mask, binary, integer, dims)
        model._variables[name] = (self._owner, declared)
        return model[name]

    def add_constraints(
        self,
        constraint: Any = None,
        *more: Any,
        name: str | None = None,
        mask: Any = None,
        lhs: Any = None,
        sign: Any = None,
        rhs: Any = None,
    ) -> StatedConstraint:
        """Add an array of rows, as `(constraint, name, mask)` or as linopy's `(lhs, sign, rhs, name)`.

        A follower's rows limit its reply; the leader's rows do not.
        """
        from bilevel_models.algebra.signatures import constraint_arguments

        constraint, name, mask = constraint_arguments(
            constraint, more, name=name, mask=mask, lhs=lhs, sign=sign, rhs=rhs
        )
        model = self._model
        name = _new_name("constraint", name, model._constraints)
        model._constraints[name] = (self._owner, *model._columns.rows(name, constraint, mask))
        return model._constraint(name)

    def add_convex_cost(self, expression: Any, coefficients: Any, name: str | None = None) -> None:
        """Charge the leader `c0 + c1 x + c2 x^2 + ...` for each entry x of a linear expression, in either sense."""
        model = self._model
        if self._owner != LEADER:
            raise ModelError(f"follower {self.name!r} cannot have a convex cost; only the leader can")
        name = _new_name("cost", name, model._curves)
        model._curves[name] = model._columns.curves(name, expression, coefficients)

    def dual(self, constraint: str | StatedConstraint, name: str | None = None) -> linopy.Variable:
        """The duals of this follower's constraint, or of `NAME.lower` or `NAME.upper`, for the leader's use.

        Each is what one more unit of tightness costs the follower. For an equality it is the follower's loss when the
        constant rises by one, with the variables on the left: the price, in a market's balance.
        """
        from bilevel_models.algebra.stated import StatedConstraint

        constraint = constraint.name if isinstance(constraint, StatedConstraint) else constraint
        model, present = self._model, self._priced(constraint)
        if known := model._duals.get(constraint):
            if name not in (None, known):
                raise ModelError(f"the dual of {constraint!r} already has the name {known!r}")
            return model.variables[known]
        name = _new_name("variable", name or f"dual_{constraint}", model._variables)
        variable = model.leader.add_variables(name=name, mask=present)
        model._duals[constraint] = name
        return variable

    def _priced(self, source: str) -> xr.DataArray:
        """Where this follower's constraint or bound has a dual."""
        model, (variable, _, end) = self._model, str(source).rpartition(".")
        if self._owner == LEADER:
            raise ModelError("only a follower has duals; call dual() on the follower that owns the constraint")
        if source in model._constraints and model._constraints[source][0] == self._owner:
            return model._constraints[source][1].index >= 0
        columns = {name: entry for name, (owner, entry) in model._variables.items() if owner == self._owner}
        if variable not in columns or end not in ("lower", "upper"):
            rows = [name for name, (owner, *_) in model._constraints.items() if owner == self._owner]
            known = [*rows, *(f"{name}.{side}" for name in columns for side in ("lower", "upper"))]
            raise ModelError(f"follower {self.name!r}: {unknown('constraint or bound', source, known)}")
        family, finite = columns[variable].family, np.isfinite(getattr(columns[variable], end))
        if not finite.any():
            raise ModelError(f"{variable!r} has no {end} bound, so {source!r} has no dual")
        present = np.array(family.present)
        present[family.present] = finite
        return family.index.copy(data=present)

    def minimize(self, expression: Any) -> None:
        """Set the objective, replacing any earlier one."""
        self._set_objective("min", expression)

    def maximize(self, expression: Any) -> None:
        """Set the objective, replacing any earlier one."""
        self._set_objective("max", expression)

    def add_objective(self, expr: Any, overwrite: bool = False, sense: str = "min") -> None:
        """linopy's form of `minimize` and `maximize`."""
        if sense not in ("min", "max"):
            raise ModelError(unknown("sense", sense, ("min", "max")))
        if self._objective is not None and not overwrite:
            raise ModelError(f"{self.name!r} has an objective already; pass overwrite=True to replace it")
        self._set_objective(sense, expr.sum() if getattr(expr, "coord_dims", None) else expr)

    def _set_objective(self, sense: str, expression: Any) -> None:
        objective = self._model._columns.objective(sense, expression, f"the objective of {self.name!r}")
        if self._expression is None and self._objective is not None and _is_reversed(self._objective, objective):
            _log.warning(
                f"{self.name!r} was read as a {self._objective.sense}, and its terms are now in a {sense} with the "
                f"same signs; to keep its aim, call {self._objective.sense}imize()"
            )
        self._objective = objective if self._owner == LEADER else FollowerObjective(**vars(objective))
        self._expression = expression

    def _add_columns(self, name: str, labels: pd.Index, lower: Floats, upper: Floats, integer: Bools) -> None:
        """With the next two, for statements that are matrices already. Integrality may differ by entry."""
        model = self._model
        family = Family.along(name, labels, model._width)
        model._variables[name] = (self._owner, Declared(family, lower.astype(float), upper.astype(float), integer))
        if "_columns" in vars(model):
            model._columns.append(family, lower, upper)

    def _add_rows(self, family: Family, rows: Rows) -> None:
        self._model._constraints[family.name] = (self._owner, family, rows)

    def _set_linear_objective(self, sense: str, cost: Floats, constant: float) -> None:
        self._objective = Objective(sense, constant, cost, sparse.csr_array((len(cost), len(cost))))
        self._expression = None

    def _padded_objective(self, width: int) -> Objective:
        if self._objective is None:
            raise ModelError(f"{self.name!r} has no objective; call its minimize() or maximize()")
        return self._objective.widened(width)


class Model(Solvable):
    """A leader and any number of followers. A `with` block only groups the statement; it is not required."""

    def __init__(self) -> None:
        self.leader = Level(self, "leader", LEADER)
        self._followers: dict[str, Level] = {}
        self._variables: dict[str, tuple[int, Declared]] = {}
        self._constraints: dict[str, tuple[int, Family, Rows]] = {}
        self._curves: dict[str, ConvexCosts] = {}
        # The variable that stands for the dual of each constraint or bound.
        self._duals: dict[str, str] = {}
        # Set by Formulation.build: who made this model, and what it stated then.
        self._formulation: Formulation | None = None
        self._as_built: Problem | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        pass

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            hint = f"; call it on a level, as in m.leader.{name}" if hasattr(Level, name) else ""
            raise AttributeError(f"Model has no attribute {name!r}{hint}")

    def __repr__(self) -> str:
        from bilevel_models.display.notebook import model_text

        return model_text(self)

    def _repr_html_(self) -> str:
        from bilevel_models.display.notebook import model_html

        return model_html(self)

    @property
    def followers(self) -> Mapping[str, Level]:
        return MappingProxyType(self._followers)

    @property
    def variables(self) -> Mapping[str, linopy.Variable]:
        return MappingProxyType({name: self[name] for name in self._variables})

    @property
    def constraints(self) -> Mapping[str, StatedConstraint]:
        return MappingProxyType({name: self._constraint(name) for name in self._constraints})

    def __getitem__(self, name: str) -> linopy.Variable:
        if name not in self._variables:
            raise ModelError(unknown("variable", name, self._variables))
        return self._columns.variables[name]

    # Python would otherwise iterate by calling __getitem__ with 0, 1, ...
    __iter__ = None

    def add_follower(self, name: str) -> Level:
        name = _new_name("follower", name, self._followers)
        self._followers[name] = Level(self, name, len(self._followers))
        return self._followers[name]

    def import_follower(
        self, name: str, source: Any, *, prefix: str = "", dims: Mapping[str, str | Sequence[str]] | None = None
    ) -> Level:
        """Add a copy of a `linopy.Model`, a `cvxpy.Problem`, a `gurobipy.Model`, or an LP or MPS file as a follower.

        `prefix` goes before the name of each variable and constraint. `dims` names the dimensions of some of them.
        """
        from bilevel_models.importing import placing, sources

        name = _new_name("follower", name, self._followers)
        check_mappings(dims=dims)
        if not isinstance(prefix, str):
            raise ModelError(f"`prefix` must be text, not {described(prefix)}")
        statement = placing.renamed(sources.read(source, name), prefix, dims or {})
        variables = {key: entry.family for key, (_, entry) in self._variables.items()}
        constraints = {key: family for key, (_, family, _) in self._constraints.items()}
        try:
            for kind, new, known in (
                ("variable", statement.variables, variables),
                ("constraint", statement.constraints, constraints),
            ):
                known |= {_new_name(kind, family.name, known): family for family in new}
            _check_names(variables, constraints)
        except ModelError as error:
            raise ModelError(f"{error}; import {name!r} under other names, with `prefix=` or `dims=`") from None
        with self._columns.all_or_nothing():
            placed = placing.placed(statement, self._columns)
        follower = self.add_follower(name)
        self._variables |= {key: (follower._owner, declared) for key, declared in placed.variables.items()}
        self._constraints |= {key: (follower._owner, *entry) for key, entry in placed.constraints.items()}
        follower._objective = FollowerObjective(**vars(placed.objective))
        return follower

    def remove_constraints(self, name: str) -> None:
        if name not in self._constraints:
            raise ModelError(unknown("constraint", name, self._constraints))
        if variable := self._duals.get(name):
            raise ModelError(f"the constraint {name!r} cannot be removed, since {variable!r} stands for its dual")
        del self._constraints[name]

    def reformulate(
        self,
        formulation: str | None = None,
        encoding: str | Encoding | None = None,
        options: Mapping[str, Any] | None = None,
        method: str = "auto",
    ) -> Reformulation:
        return Reformulation(self, self._compile(), formulation, encoding, options, method)

    def certify(self, solution: Mapping[Any, Any], objective: float | None = None) -> Certificate:
        """Check any point, given as values by variable name, and the leader's objective claimed for it."""
        problem = self._compile()
        point = np.zeros(problem.width)
        for name, family in problem.variables.items():
            if name not in solution:
                raise ModelError(f"the solution has no values for {name!r}")
            point[family.positions] = family.gather(family.part_of(solution[name]), "the value")
        return Certifier(problem, fit_units(problem)).check(point, objective)

    @cached_property
    def _columns(self) -> Columns:
        """The model's side in linopy. Variables that came as matrices before its first use join it then."""
        from bilevel_models.algebra.columns import Columns

        columns = Columns()
        for _, declared in self._variables.values():
            columns.append(declared.family, declared.lower, declared.upper)
        return columns

    @property
    def _width(self) -> int:
        return sum(len(declared.lower) for _, declared in self._variables.values())

    def _constraint(self, name: str) -> StatedConstraint:
        from bilevel_models.algebra.stated import StatedConstraint

        return StatedConstraint(self._columns, *self._constraints[name][1:])

    def _scoring_model(self, candidate: dict[str, Any] | None = None) -> ScoringModel:
        owner = self._formulation
        return ScoringModel(self._compile(), solve_problem, present=None if owner is None else owner.present)

    def _interpreted(self, candidate: dict[str, Any]) -> dict[str, Any]:
        return candidate if self._formulation is None else self._formulation.interpret(candidate)

    def _author(self) -> Formulation | None:
        return self._formulation

    def _compile(self) -> Problem:
        return checked(without_round_off(self._stated()))

    def _stated(self) -> Problem:
        width = self._width
        if width == 0:
            raise ModelError("the model has no variables")
        declared = [entry for _, entry in self._variables.values()]
        sizes = [len(entry.lower) for entry in declared]
        constraints: dict[str, Family] = {}
        row_owner: list[int] = []
        for name, (owner, family, rows) in self._constraints.items():
            constraints[name] = family.renumbered(len(row_owner) + np.arange(len(rows.rhs)))
            row_owner += [owner] * len(rows.rhs)
        variables = {entry.family.name: entry.family for entry in declared}
        _check_names(variables, constraints)
        return Problem(
            lower=np.concatenate([entry.lower for entry in declared]),
            upper=np.concatenate([entry.upper for entry in declared]),
            integer=np.concatenate([np.broadcast_to(entry.integer, len(entry.lower)) for entry in declared]),
            column_owner=np.repeat([owner for owner, _ in self._variables.values()], sizes),
            rows=Rows.stack([rows for *_, rows in self._constraints.values()], width),
            row_owner=np.array(row_owner, dtype=int),
            leader=replace(self.leader._padded_objective(width), curves=_stacked(list(self._curves.values()), width)),
            followers={name: level._padded_objective(width) for name, level in self._followers.items()},
            variables=variables,
            constraints=constraints,
            duals={variable: source for source, variable in self._duals.items()},
        )


def matrices_of(model: Model) -> Problem:
    """The model as it stands, for a formulation's own method to work on."""
    return model._stated()


def _is_reversed(old: Objective, new: Objective) -> bool:
    """Whether the sense has changed and the old terms have not, as in `minimize(f.objective + ...)` for a maximum."""
    columns, factors = old.linear_entries
    return old.sense != new.sense and len(columns) > 0 and np.array_equal(new.linear[columns], factors)


def _stacked(parts: list[ConvexCosts], width: int) -> ConvexCosts:
    parts = [ConvexCosts(), *parts]
    powers = max(len(part.coefficients) for part in parts)
    return ConvexCosts(
        stack_matrices([part.matrix for part in parts], width),
        np.concatenate([part.base for part in parts]),
        np.hstack([np.pad(part.coefficients, ((0, powers - len(part.coefficients)), (0, 0))) for part in parts]),
        tuple(label for part in parts for label in part.labels),
    )


def _check_names(variables: dict[str, Family], constraints: dict[str, Family]) -> None:
    """Results are datasets, which have one namespace for arrays and dimensions."""
    dims = {dim for family in (*variables.values(), *constraints.values()) for dim in family.index.dims}
    if taken := sorted(map(str, dims & {*variables, *constraints})):
        raise ModelError(f"{taken[0]!r} names a dimension, so it cannot also name a variable or a constraint")
    if taken := sorted({f"{name}.{side}" for name in variables for side in ("lower", "upper")} & set(constraints)):
        raise ModelError(f"the constraint name {taken[0]!r} is reserved for that variable's bound")


def _new_name(kind: str, name: str | None, taken: Mapping[str, Any]) -> str:
    if name is None:
        return next(f"{kind}{n}" for n in range(len(taken) + 1) if f"{kind}{n}" not in taken)
    if not isinstance(name, str) or not name:
        raise ModelError(f"the name of a {kind} must be text, not {name!r}")
    if name in taken:
        raise ModelError(f"there already is a {kind} named {name!r}")
    return name
