"""A bilevel model as sparse matrices: what the algebra hands to reformulations and to the certificate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel_models.arrays import Bools, Floats, Ints
from bilevel_models.errors import ModelError
from bilevel_models.family import Family, label_of

LEADER = -1
NO_BLOCK = -1


@dataclass(frozen=True)
class Objective:
    """`constant + linear @ z + z @ products @ z`, with `products` upper triangular."""

    sense: str
    constant: float
    linear: Floats
    products: sparse.csr_array

    @property
    def sign(self) -> int:
        """The factor that turns it into a cost to minimise."""
        return 1 if self.sense == "min" else -1

    def value(self, point: Floats) -> float:
        return float(self.constant + self.linear @ point + point @ (self.products @ point))

    def same_as(self, other: Objective) -> bool:
        return (
            (self.sense, self.constant) == (other.sense, other.constant)
            and np.array_equal(self.linear, other.linear)
            and (self.products != other.products).nnz == 0
        )


@dataclass(frozen=True)
class Rows:
    """`matrix @ z` against `rhs`: at least where `sense` is 1, at most where it is -1, equal where it is 0."""

    matrix: sparse.csr_array
    sense: Ints
    rhs: Floats

    @property
    def lower(self) -> Floats:
        return np.where(self.sense >= 0, self.rhs, -np.inf)

    @property
    def upper(self) -> Floats:
        return np.where(self.sense <= 0, self.rhs, np.inf)

    @classmethod
    def stack(cls, parts: list[Rows], width: int) -> Rows:
        return cls(
            stack_matrices([part.matrix for part in parts], width),
            np.concatenate([np.zeros(0, dtype=int), *(part.sense for part in parts)]),
            np.concatenate([np.zeros(0), *(part.rhs for part in parts)]),
        )


def widened(matrix: sparse.csr_array, width: int) -> sparse.csr_array:
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))


def stack_matrices(matrices: list[sparse.csr_array], width: int) -> sparse.csr_array:
    return sparse.vstack([sparse.csr_array((0, width)), *(widened(m, width) for m in matrices)], format="csr")


@dataclass(frozen=True)
class Costs:
    """What a unit of each follower variable costs its owner: `fixed + by_leader @ z`. Zero for leader variables."""

    fixed: Floats
    by_leader: sparse.csr_array

    def at(self, point: Floats) -> Floats:
        return self.fixed + self.by_leader @ point

    def sizes(self, blocks: Blocks) -> tuple[Floats, Ints]:
        """The magnitude of every non-zero coefficient, and its block."""
        columns, prices = np.flatnonzero(self.fixed), self.by_leader.tocoo()
        return np.abs(np.append(self.fixed[columns], prices.data)), blocks.of_column[np.append(columns, prices.row)]

    def largest_by_block(self, blocks: Blocks) -> Floats:
        sizes, block = self.sizes(blocks)
        largest = np.zeros(blocks.count)
        np.maximum.at(largest, block, sizes)
        return largest


@dataclass(frozen=True)
class Blocks:
    """The independent parts of the followers' problems: which one each column and row belongs to."""

    count: int
    of_column: Ints
    of_row: Ints

    def total(self, per_column: Floats) -> Floats:
        inside = self.of_column != NO_BLOCK
        return np.bincount(self.of_column[inside], per_column[inside], minlength=self.count).astype(float)


@dataclass(frozen=True)
class Problem:
    """Columns and rows are owned by `LEADER`, or by the follower at that position of `followers`."""

    lower: Floats
    upper: Floats
    integer: Bools
    column_owner: Ints
    rows: Rows
    row_owner: Ints
    leader: Objective
    followers: dict[str, Objective]
    variables: dict[str, Family]
    constraints: dict[str, Family]

    @property
    def width(self) -> int:
        return len(self.lower)

    def column_label(self, column: int) -> str:
        return label_of(self.variables, column)

    def row_label(self, row: int) -> str:
        return label_of(self.constraints, row)

    def product_label(self, first: int, second: int) -> str:
        return f"{self.column_label(first)} * {self.column_label(second)}"

    @cached_property
    def costs(self) -> Costs:
        fixed = np.zeros(self.width)
        by_leader = sparse.csr_array((self.width, self.width))
        for owner, (name, objective) in enumerate(self.followers.items()):
            own = self.column_owner == owner
            fixed[own] = objective.sign * objective.linear[own]
            gradient = (sparse.diags_array(own * 1.0) @ (objective.products + objective.products.T)).tocoo()
            gradient.eliminate_zeros()
            for entry in np.flatnonzero(self.column_owner[gradient.col] != LEADER)[:1]:
                raise ModelError(
                    f"the objective of follower {name!r} holds "
                    f"{self.product_label(gradient.row[entry], gradient.col[entry])}; a follower's variable may be "
                    "multiplied only by a leader's variable"
                )
            by_leader = by_leader + objective.sign * gradient.tocsr()
        return Costs(fixed, by_leader)

    @cached_property
    def blocks(self) -> Blocks:
        entries = self.rows.matrix.tocoo()
        inner = (self.row_owner[entries.row] != LEADER) & (self.column_owner[entries.col] != LEADER)
        rows, columns = entries.row[inner], entries.col[inner]
        for entry in np.flatnonzero(self.row_owner[rows] != self.column_owner[columns])[:1]:
            raise ModelError(
                f"constraint {self.row_label(rows[entry])} holds {self.column_label(columns[entry])}, which belongs to "
                "another follower; followers reply to the leader alone, so make them one follower or move the "
                "constraint to the leader"
            )
        nodes = self.width + len(self.row_owner)
        graph = sparse.coo_array((np.ones(len(rows)), (self.width + rows, columns)), shape=(nodes, nodes))
        component = connected_components(graph, directed=False)[1]
        of_follower = self.column_owner != LEADER
        distinct, numbers = np.unique(component[: self.width][of_follower], return_inverse=True)
        of_column = np.full(self.width, NO_BLOCK)
        of_column[of_follower] = numbers
        of_row = np.full(len(self.row_owner), NO_BLOCK)
        of_row[rows] = of_column[columns]
        return Blocks(len(distinct), of_column, of_row)

    def same_as(self, other: Problem) -> bool:
        """Whether both state the same model, number for number and label for label."""
        vectors = ("lower", "upper", "integer", "column_owner", "row_owner")
        return (
            all(np.array_equal(getattr(self, name), getattr(other, name)) for name in vectors)
            and np.array_equal(self.rows.sense, other.rows.sense)
            and np.array_equal(self.rows.rhs, other.rows.rhs)
            and (self.rows.matrix != other.rows.matrix).nnz == 0
            and self.leader.same_as(other.leader)
            and list(self.followers) == list(other.followers)
            and all(objective.same_as(other.followers[name]) for name, objective in self.followers.items())
            and _same_families(self.variables, other.variables)
            and _same_families(self.constraints, other.constraints)
        )


def _same_families(first: dict[str, Family], second: dict[str, Family]) -> bool:
    return first.keys() == second.keys() and all(first[name].index.equals(second[name].index) for name in first)
