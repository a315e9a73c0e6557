"""Everything that a formulation or a user has added to the optimality conditions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.core.builder import ProblemBuilder
from bilevel_models.core.family import Declared, Family
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import Problem, Rows, stack_matrices
from bilevel_models.core.scaling import fit_added_units, scaled_rows
from bilevel_models.reformulation.kkt.proven_bounds import DeclaredBound
from bilevel_models.reformulation.kkt.system import Kkt


@dataclass
class Additions:
    """Variables and rows are kept in the user's units, and scaled when they join the MILP."""

    variables: dict[str, Declared] = field(default_factory=dict)
    constraints: dict[str, tuple[Family, Rows]] = field(default_factory=dict)
    bounds: list[DeclaredBound] = field(default_factory=list)
    implied: list[Ints] = field(default_factory=list)
    # Each gives rows for a point. Both are in the user's units, over the first columns of the MILP.
    separators: list[Callable[[Floats], Rows]] = field(default_factory=list)
    # What the result records: the kind, name and source of each addition, and whether it was declared valid.
    records: list[dict[str, Any]] = field(default_factory=list)

    # Further additions, which are made only once something needs them.
    deferred: list[Callable[[], None]] = field(default_factory=list)

    def completed(self) -> Additions:
        """With the deferred additions made."""
        deferred, self.deferred = self.deferred, []
        for add in deferred:
            add()
        return self

    def stated_in(self, problem: Problem) -> ProblemBuilder:
        """The problem with the added variables and rows as the leader's own."""
        builder = ProblemBuilder(problem)
        for entry in self.completed().variables.values():
            builder.add_variables(entry.family, entry.lower, entry.upper, entry.integer)
        for family, rows in self.constraints.values():
            builder.add_constraints(family, rows)
        return builder

    def passed_on(self) -> Additions:
        """What is left once the variables and rows are stated in a problem."""
        return Additions(separators=self.separators, records=self.records)

    @property
    def go_beyond_the_model(self) -> bool:
        """Whether the user has added anything, or the formulation anything that is not declared valid."""
        return any(record["source"] == "user" or not record["valid"] for record in self.records)

    @property
    def restrictions(self) -> int:
        """How many additions can remove a point."""
        return len(self.constraints) + len(self.bounds) + len(self.separators)

    def with_declared_bounds(self, kkt: Kkt, milp: Milp, of_formulation: bool = True) -> Milp:
        count = len(kkt.conditions)
        for bound in self.bounds:
            if of_formulation or not bound.from_formulation:
                low, high = np.full(count, -np.inf), np.full(count, np.inf)
                low[bound.conditions], high[bound.conditions] = bound.low, bound.high
                is_dual = bound.quantity == "dual"
                milp = kkt.with_duals_between(milp, low, high) if is_dual else kkt.with_slacks_at_most(milp, high)
        return milp

    def joined_to(self, kkt: Kkt) -> tuple[Milp, Floats]:
        """The optimality conditions with the added variables and rows, and the unit of each column."""
        milp, added = kkt.milp, list(self.variables.values())
        lower = np.concatenate([milp.lower, *(entry.lower for entry in added)])
        upper = np.concatenate([milp.upper, *(entry.upper for entry in added)])
        integer = np.concatenate([milp.integer, *(np.full(len(entry.lower), entry.integer) for entry in added)])
        width = len(lower)
        known_unit = np.append(kkt.column_unit, np.ones(width - milp.width))
        rows = Rows.stack([rows for _, rows in self.constraints.values()], width)
        rows = scaled_rows(rows, np.ones(len(rows.rhs)), known_unit)
        column_unit, row_unit = fit_added_units(rows, lower, upper, settled=integer | (np.arange(width) < milp.width))
        rows = scaled_rows(rows, row_unit, column_unit)
        joined = replace(
            milp,
            cost=np.append(milp.cost, np.zeros(width - milp.width)),
            lower=lower / column_unit,
            upper=upper / column_unit,
            integer=integer,
            matrix=stack_matrices([milp.matrix, rows.matrix], width),
            row_lower=np.append(milp.row_lower, rows.lower),
            row_upper=np.append(milp.row_upper, rows.upper),
        )
        return joined, known_unit * column_unit
