"""A problem to which the engine adds named columns and rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bilevel_models.common import overtime
from bilevel_models.common.arrays import Ints
from bilevel_models.core.family import Family
from bilevel_models.core.problem import LEADER, Problem, Products, Rows, widened


class ProblemBuilder:
    """New columns and rows come after the old, so every position stays valid."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.labels = [label for family in problem.variables.values() for label in family.labels()]

    def add_columns(
        self, name: str, labels: Sequence[str], lower: Any, upper: Any, integer: Any = False, owner: Any = LEADER
    ) -> Ints:
        family = self._family(name, labels, self.problem.width)
        self.add_variables(family, lower, upper, integer, owner)
        return family.positions

    def add_variables(self, family: Family, lower: Any, upper: Any, integer: Any, owner: Any = LEADER) -> None:
        overtime.check()
        problem, count = self.problem, len(family.positions)
        width = problem.width + count
        self.labels += family.labels()
        self.problem = replace(
            problem,
            lower=np.append(problem.lower, np.broadcast_to(lower, count)),
            upper=np.append(problem.upper, np.broadcast_to(upper, count)),
            integer=np.append(problem.integer, np.full(count, integer)),
            column_owner=np.append(problem.column_owner, np.full(count, owner)),
            rows=replace(problem.rows, matrix=widened(problem.rows.matrix, width)),
            leader=problem.leader.widened(width),
            followers={name: objective.widened(width) for name, objective in problem.followers.items()},
            variables=problem.variables | {family.name: family},
        )

    def add_rows(
        self,
        name: str,
        labels: Sequence[str] | None,
        matrix: Any,
        sense: Any,
        rhs: Any,
        owner: Any = LEADER,
        products: Products | None = None,
    ) -> Family:
        """Rows without labels are numbered."""
        count = matrix.shape[0]
        family = self._family(name, range(count) if labels is None else labels, 0)
        rows = Rows(
            sparse.csr_array(matrix), np.full(count, sense), np.full(count, rhs, dtype=float), products or Products()
        )
        return self.add_constraints(family, rows, owner)

    def add_constraints(self, family: Family, rows: Rows, owner: Any = LEADER) -> Family:
        """`family` numbers the rows from 0. Returns it with their positions in the problem."""
        overtime.check()
        problem = self.problem
        family = family.renumbered(len(problem.row_owner) + np.arange(len(rows.rhs)))
        stacked = Rows.stack([problem.rows, rows], problem.width)
        stacked.matrix.eliminate_zeros()
        self.problem = replace(
            problem,
            rows=stacked,
            row_owner=np.append(problem.row_owner, np.full(len(rows.rhs), owner)),
            constraints=problem.constraints | {family.name: family},
        )
        return family

    def pick(self, columns: Ints, factors: Any = 1.0) -> sparse.csr_array:
        """A row for each column, which holds that column alone."""
        count = len(columns)
        entries = (np.full(count, factors, dtype=float), columns, np.arange(count + 1))
        return sparse.csr_array(entries, shape=(count, self.problem.width))

    def change_rows(self, added: sparse.sparray, products: Products) -> None:
        """Add a matrix to the first rows, and put these products in place of all."""
        problem, entries = self.problem, sparse.coo_array(added)
        matrix = problem.rows.matrix + sparse.csr_array((entries.data, entries.coords), problem.rows.matrix.shape)
        self.problem = replace(problem, rows=replace(problem.rows, matrix=matrix, products=products))

    def free_name(self, name: str) -> str:
        while name in self.problem.variables or name in self.problem.constraints:
            name += "_"
        return name

    def _family(self, name: str, labels: Sequence[Any], first: int) -> Family:
        name = self.free_name(name)
        return Family.along(name, pd.Index(list(labels), name=f"{name} entry"), first)
