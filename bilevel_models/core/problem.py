"""A bilevel model as sparse matrices: what the algebra hands to reformulations and to the certificate."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core.convex_costs import ConvexCosts
from bilevel_models.core.convexity import as_squares
from bilevel_models.core.family import Family, by_position, restricted

LEADER = -1
NO_BLOCK = -1


@dataclass(frozen=True)
class Objective:
    """`constant + linear @ z + z @ products @ z`, with `products` upper triangular. `curves` count as costs."""

    sense: str
    constant: float
    linear: Floats
    products: sparse.csr_array
    curves: ConvexCosts = field(default_factory=ConvexCosts)

    @property
    def sign(self) -> int:
        """The factor that turns it into a cost to minimise."""
        return 1 if self.sense == "min" else -1

    @property
    def entries(self) -> sparse.coo_array:
        """The products, term by term."""
        return self.products.tocoo()

    @property
    def linear_entries(self) -> tuple[Ints, Floats]:
        """The columns that have a linear term, and their factors."""
        columns = np.flatnonzero(self.linear)
        return columns, self.linear[columns]

    def value(self, point: Floats) -> float:
        value = float(self.constant + self.linear @ point + point @ (self.products @ point))
        return value + self.sign * self.curves.total(point) if len(self.curves) else value

    def widened(self, width: int) -> Objective:
        products = self.entries
        return replace(
            self,
            linear=np.pad(self.linear, (0, width - len(self.linear))),
            products=sparse.csr_array((products.data, products.coords), shape=(width, width)),
        )

    def same_as(self, other: Objective) -> bool:
        return (
            (self.sense, self.constant) == (other.sense, other.constant)
            and np.array_equal(self.linear, other.linear)
            and (self.products != other.products).nnz == 0
            and self.curves.same_as(other.curves)
        )


class FollowerObjective(Objective):
    """Stores its terms alone: full-width arrays for each of many followers would take quadratic memory."""

    _width: int
    _columns: Ints
    _factors: Floats
    _entries: sparse.coo_array

    @property
    def linear(self) -> Floats:
        linear = np.zeros(self._width)
        linear[self._columns] = self._factors
        return linear

    @linear.setter
    def linear(self, linear: Floats) -> None:
        columns = np.flatnonzero(linear != 0)
        self._width, self._columns, self._factors = len(linear), columns, linear[columns]

    @property
    def products(self) -> sparse.csr_array:
        return self._entries.tocsr()

    @products.setter
    def products(self, products: sparse.csr_array) -> None:
        self._entries = products.tocoo()

    @property
    def entries(self) -> sparse.coo_array:
        return self._entries

    @property
    def linear_entries(self) -> tuple[Ints, Floats]:
        return self._columns, self._factors

    def value(self, point: Floats) -> float:
        terms = self._entries
        paid = point[terms.row] @ (terms.data * point[terms.col])
        return float(self.constant + self._factors @ point[self._columns] + paid)

    def widened(self, width: int) -> Objective:
        wide, terms = copy.copy(self), self._entries
        wide._width, wide._entries = width, sparse.coo_array((terms.data, terms.coords), shape=(width, width))
        return wide


@dataclass(frozen=True)
class Products:
    """Terms `factor * z[price] * z[quantity]`, each in one of some rows.

    Next to an integer follower, the price in a leader's row is the leader's variable. Elsewhere it is either factor.
    """

    row: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    price: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    quantity: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    factor: Floats = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, chosen: Bools | Ints) -> Products:
        return Products(self.row[chosen], self.price[chosen], self.quantity[chosen], self.factor[chosen])

    def at(self, point: Floats, shape: tuple[int, int]) -> sparse.csr_array:
        """The coefficients of the quantities at the prices in `point`."""
        return sparse.csr_array((self.factor * point[self.price], (self.row, self.quantity)), shape=shape)

    def swapped(self, where: Bools | bool = True) -> Products:
        """The same terms, of which these have their factors the other way round."""
        price, quantity = np.where(where, self.quantity, self.price), np.where(where, self.price, self.quantity)
        return Products(self.row, price, quantity, self.factor)

    @property
    def partials(self) -> Products:
        """Each term both ways round: `factor * z[price]` is then its derivative by the quantity."""
        return Products.stack([self, self.swapped()], np.zeros(2, dtype=int))

    @classmethod
    def stack(cls, parts: list[Products], first_rows: Ints) -> Products:
        moved = [cls(), *(replace(part, row=part.row + first) for part, first in zip(parts, first_rows, strict=False))]
        return cls(*(np.concatenate([vars(part)[name] for part in moved]) for name in vars(moved[0])))


@dataclass(frozen=True)
class Rows:
    """`matrix @ z` and `products` against `rhs`: at least where `sense` is 1, at most where -1, equal where 0."""

    matrix: sparse.csr_array
    sense: Ints
    rhs: Floats
    products: Products = field(default_factory=Products)

    def at(self, point: Floats) -> sparse.csr_array:
        """The matrix of the same rows, which are linear at the prices in `point`."""
        return self.matrix + self.products.at(point, self.matrix.shape) if len(self.products) else self.matrix

    @property
    def pattern(self) -> sparse.csr_array:
        """Positive where a row holds a column."""
        if not len(self.products):
            return abs(self.matrix)
        terms = self.products.partials
        return abs(self.matrix) + sparse.csr_array((np.ones(len(terms)), (terms.row, terms.price)), self.matrix.shape)

    def __getitem__(self, rows: Ints) -> Rows:
        position = np.full(len(self.rhs), -1)
        position[rows] = np.arange(len(rows))
        terms = replace(self.products, row=position[self.products.row])
        return Rows(self.matrix[rows], self.sense[rows], self.rhs[rows], terms[terms.row >= 0])

    def sizes(self, point: Floats) -> Floats:
        """For each row, the sum of its terms' absolute values."""
        products = self.products
        terms = np.abs(products.factor * point[products.price] * point[products.quantity])
        return abs(self.matrix) @ np.abs(point) + np.bincount(products.row, terms, minlength=len(self.rhs))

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
            Products.stack([part.products for part in parts], np.cumsum([0, *(len(part.rhs) for part in parts)])),
        )


def widened(matrix: sparse.csr_array, width: int) -> sparse.csr_array:
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))


def submatrix(matrix: sparse.csr_array, rows: Ints, columns: Ints) -> sparse.csr_array:
    """For distinct columns. SciPy's own slicing takes time by the matrix's width, however small the part."""
    chosen = matrix[rows]
    if not len(columns) or chosen.nnz + len(columns) > matrix.shape[1] / 10:
        return chosen[:, columns]
    order = np.argsort(columns)
    place = order[np.minimum(np.searchsorted(columns, chosen.indices, sorter=order), len(columns) - 1)]
    kept = columns[place] == chosen.indices
    starts = np.append(0, np.cumsum(kept))[chosen.indptr]
    return sparse.csr_array((chosen.data[kept], place[kept], starts), shape=(chosen.shape[0], len(columns)))


def stack_matrices(matrices: list[sparse.csr_array], width: int) -> sparse.csr_array:
    return sparse.vstack([sparse.csr_array((0, width)), *(widened(m, width) for m in matrices)], format="csr")


@dataclass(frozen=True)
class Costs:
    """What one more unit of each follower variable costs its owner: `fixed + slopes @ z`.

    Zero for leader variables. `by_own` is the Hessian of a quadratic follower, and a rival is any other follower.
    """

    fixed: Floats
    by_leader: sparse.csr_array
    by_own: sparse.csr_array
    by_rival: sparse.csr_array

    @cached_property
    def slopes(self) -> sparse.csr_array:
        return sum((part for part in (self.by_own, self.by_rival) if part.nnz), self.by_leader)

    def at(self, point: Floats) -> Floats:
        return self.fixed + self.slopes @ point

    def sizes(self, blocks: Blocks) -> tuple[Floats, Ints]:
        """The magnitude of every non-zero coefficient, and its block."""
        columns, prices = np.flatnonzero(self.fixed), self.slopes.tocoo()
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

    @cached_property
    def columns(self) -> list[Ints]:
        """Those of each block."""
        return self._grouped(self.of_column)

    @cached_property
    def rows(self) -> list[Ints]:
        return self._grouped(self.of_row)

    def split(self, per_column: Floats, blocks: Ints) -> sparse.csr_array:
        """A row for each of these blocks, with the values of its own columns."""
        held = np.flatnonzero((self.of_column != NO_BLOCK) & (per_column != 0))
        return sparse.csr_array((per_column[held], (self.of_column[held], held)), (self.count, len(per_column)))[blocks]

    def _grouped(self, block: Ints) -> list[Ints]:
        order = np.argsort(block, kind="stable")
        return [*np.split(order, np.searchsorted(block[order], np.arange(self.count)))[1:]]

    def total(self, per_column: Floats) -> Floats:
        inside = self.of_column != NO_BLOCK
        return np.bincount(self.of_column[inside], per_column[inside], minlength=self.count).astype(float)


@dataclass(frozen=True)
class DualLinks:
    """Each `column` stands for the dual of a follower's `row`, or else of a bound of `bounded`; the other is -1.

    `side` is -1 for a row or bound that reads "at most", and otherwise 1.
    """

    column: Ints
    row: Ints
    bounded: Ints
    side: Ints

    def __len__(self) -> int:
        return len(self.column)

    def of_source(self, by_row: Floats | Ints, by_column: Floats | Ints) -> np.ndarray:
        return np.where(self.row >= 0, np.append(by_row, 0)[self.row], by_column[self.bounded])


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
    # The leader's variables that stand for a follower's duals, each with the name of its constraint or bound.
    duals: dict[str, str] = field(default_factory=dict)
    # How many of the stated numbers were only round-off, and are 0 here.
    round_off: int = 0
    # The constraints that the engine has added to define a variable by products. Nothing in them cancels.
    definitions: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        return len(self.lower)

    @property
    def leader_variables(self) -> list[str]:
        return [
            name
            for name, family in self.variables.items()
            if name not in self.duals and (self.column_owner[family.positions] == LEADER).any()
        ]

    @property
    def sizes(self) -> dict[str, int]:
        return {
            "leader_variables": int(np.sum(self.column_owner == LEADER)),
            "leader_rows": int(np.sum(self.row_owner == LEADER)),
            "follower_variables": int(np.sum(self.column_owner != LEADER)),
            "follower_rows": int(np.sum(self.row_owner != LEADER)),
            "follower_blocks": self.blocks.count,
        }

    @property
    def condition_count(self) -> int:
        """The followers' rows and finite bounds, each of which has a dual if they are continuous."""
        bounds = np.isfinite([self.lower, self.upper]) & (self.column_owner != LEADER)
        return int(np.sum(self.row_owner != LEADER) + bounds.sum())

    def column_label(self, column: int) -> str:
        return self._family_of_column[column].label_at(column)

    def row_label(self, row: int) -> str:
        return self._family_of_row[row].label_at(row)

    @cached_property
    def _family_of_column(self) -> np.ndarray:
        return by_position(self.variables, self.width)

    @cached_property
    def _family_of_row(self) -> np.ndarray:
        return by_position(self.constraints, len(self.row_owner))

    def product_label(self, first: int, second: int) -> str:
        return f"{self.column_label(first)} * {self.column_label(second)}"

    @cached_property
    def costs(self) -> Costs:
        fixed, parts = np.zeros(self.width), [Products()]
        for owner, objective in enumerate(self.followers.values()):
            own, terms = np.flatnonzero(self.column_owner == owner), objective.entries
            fixed[own] = objective.sign * objective.linear[own]
            # A product is part of the cost of each factor that is the follower's own.
            for price, quantity in ((terms.row, terms.col), (terms.col, terms.row)):
                paid = Products(np.full(terms.nnz, owner), price, quantity, objective.sign * terms.data)
                parts.append(paid[self.column_owner[quantity] == owner])
        paid = Products.stack(parts, np.zeros(len(parts), dtype=int))

        def slopes(chosen: Bools) -> sparse.csr_array:
            part = paid[chosen]
            matrix = sparse.csr_array((part.factor, (part.quantity, part.price)), shape=(self.width, self.width))
            matrix.eliminate_zeros()
            return matrix

        by_leader, by_own = (self.column_owner[paid.price] == owner for owner in (LEADER, paid.row))
        return Costs(fixed, slopes(by_leader), slopes(by_own), slopes(~by_leader & ~by_own))

    @cached_property
    def rivals_in_rows(self) -> tuple[Ints, Ints]:
        """The row and column of each place where one follower's row holds another's variable."""
        rows, columns = self.rows.pattern.nonzero()
        holder, owner = self.row_owner[rows], self.column_owner[columns]
        is_rival = (holder != LEADER) & (owner != LEADER) & (holder != owner)
        return rows[is_rival], columns[is_rival]

    @property
    def follower_products(self) -> Products:
        """Those in the followers' rows."""
        return self.rows.products[self.row_owner[self.rows.products.row] != LEADER]

    @property
    def has_rivals(self) -> bool:
        """Whether one follower's best reply depends on another's."""
        return bool(self.costs.by_rival.nnz or len(self.rivals_in_rows[0]))

    @cached_property
    def is_standard(self) -> bool:
        """Whether each follower has linear rows, and replies to the leader alone."""
        return not (self.has_rivals or len(self.follower_products))

    @cached_property
    def dual_links(self) -> DualLinks:
        parts = [np.zeros((4, 0), dtype=int)]
        for variable, source in self.duals.items():
            own, (name, _, end) = self.variables[variable], source.rpartition(".")
            column, none = own.positions, np.full(len(own.positions), -1)
            if source in self.constraints:
                row = self.constraints[source].index.values[own.present]
                parts.append(np.array([column, row, none, np.where(self.rows.sense[row] < 0, -1, 1)]))
            else:
                bounded = self.variables[name].index.values[own.present]
                parts.append(np.array([column, none, bounded, none if end == "upper" else -none]))
        return DualLinks(*np.hstack(parts))

    @property
    def is_dual(self) -> Bools:
        return np.isin(np.arange(self.width), self.dual_links.column)

    @cached_property
    def blocks(self) -> Blocks:
        entries = self.rows.pattern.tocoo()
        holder = self.row_owner[entries.row]
        inner = (holder != LEADER) & (self.column_owner[entries.col] == holder)
        rows, columns = entries.row[inner], entries.col[inner]
        nodes = self.width + len(self.row_owner)
        curved = self.costs.by_own.tocoo()
        edges = (np.append(self.width + rows, curved.row), np.append(columns, curved.col))
        graph = sparse.coo_array((np.ones(len(edges[0])), edges), shape=(nodes, nodes))
        component = connected_components(graph, directed=False)[1]
        of_follower = self.column_owner != LEADER
        distinct, numbers = np.unique(component[: self.width][of_follower], return_inverse=True)
        of_column = np.full(self.width, NO_BLOCK)
        of_column[of_follower] = numbers
        of_row = np.full(len(self.row_owner), NO_BLOCK)
        of_row[rows] = of_column[columns]
        return Blocks(len(distinct), of_column, of_row)

    @cached_property
    def integer_blocks(self) -> Ints:
        return np.unique(self.blocks.of_column[self.integer & (self.column_owner != LEADER)])

    @property
    def has_integer_follower(self) -> bool:
        return bool((self.integer & (self.column_owner != LEADER)).any())

    @property
    def has_plain_replies(self) -> bool:
        """Whether every follower is linear and has no rival, and the leader reads none of their duals."""
        return self.is_standard and not self.costs.by_own.nnz and not self.duals

    @property
    def has_unique_replies(self) -> bool:
        """Whether no decision has two replies, and the leader reads no duals.

        Each follower must be strictly convex; and rivals diagonally so (Rosen, 1965), with no row that holds both.
        """
        if self.duals or len(self.rivals_in_rows[0]):
            return False
        form = self.costs.by_own + (self.costs.by_rival + self.costs.by_rival.T) / 2
        return bool(as_squares(form)[0].shape[0] == np.sum(self.column_owner != LEADER))

    def keeping_rows(self, kept: Bools) -> Problem:
        position = np.where(kept, np.cumsum(kept) - 1, -1)
        return replace(
            self,
            rows=self.rows[np.flatnonzero(kept)],
            row_owner=self.row_owner[kept],
            constraints={name: family.renumbered(position) for name, family in self.constraints.items()},
        )

    def part(self, columns: Ints, rows: Ints) -> Problem:
        """These columns and rows alone, both in rising order, with their owners' objectives less constants."""

        def cut(objective: Objective) -> Objective:
            return Objective(
                objective.sense, 0.0, objective.linear[columns], submatrix(objective.products, columns, columns)
            )

        variables, followers = restricted(self.variables, columns, self.width), list(self.followers.items())
        owners = np.setdiff1d(np.append(self.column_owner[columns], self.row_owner[rows]), [LEADER])
        new_owner = np.full(len(followers) + 1, LEADER)
        new_owner[owners] = np.arange(len(owners))
        held = self.rows[rows]
        price, quantity = np.searchsorted(columns, [held.products.price, held.products.quantity])
        terms = replace(held.products, price=price, quantity=quantity)
        return Problem(
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
            new_owner[self.column_owner[columns]],
            Rows(submatrix(self.rows.matrix, rows, columns), held.sense, held.rhs, terms),
            new_owner[self.row_owner[rows]],
            cut(self.leader),
            {name: cut(objective) for name, objective in (followers[owner] for owner in owners)},
            variables,
            restricted(self.constraints, rows, len(self.row_owner)),
            {name: source for name, source in self.duals.items() if name in variables},
            definitions=self.definitions,
        )

    def same_as(self, other: Problem) -> bool:
        """Whether both state the same model, number for number and label for label."""
        vectors = ("lower", "upper", "integer", "column_owner", "row_owner")
        return (
            all(np.array_equal(getattr(self, name), getattr(other, name)) for name in vectors)
            and np.array_equal(self.rows.sense, other.rows.sense)
            and np.array_equal(self.rows.rhs, other.rows.rhs)
            and (self.rows.matrix != other.rows.matrix).nnz == 0
            and all(map(np.array_equal, vars(self.rows.products).values(), vars(other.rows.products).values()))
            and self.leader.same_as(other.leader)
            and list(self.followers) == list(other.followers)
            and all(objective.same_as(other.followers[name]) for name, objective in self.followers.items())
            and self.duals == other.duals
            and _same_families(self.variables, other.variables)
            and _same_families(self.constraints, other.constraints)
        )


def _same_families(first: dict[str, Family], second: dict[str, Family]) -> bool:
    return first.keys() == second.keys() and all(first[name].index.equals(second[name].index) for name in first)
