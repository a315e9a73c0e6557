"""Reads indexed equations off sparse rows, bounds and objectives."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from math import prod

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core.convex_costs import ConvexCosts
from bilevel_models.core.family import Family
from bilevel_models.core.problem import Objective, Products, Rows
from bilevel_models.display.equations.indexed import (
    At,
    Condition,
    Equation,
    Expression,
    Factor,
    Points,
    Section,
    Symbol,
    Term,
)
from bilevel_models.display.equations.patterns import Patterns
from bilevel_models.display.equations.space import Axes, Space
from bilevel_models.display.equations.tables import Tables

SIGNS = {-1: "<=", 0: "=", 1: ">="}
ZERO = Expression()
# What a brief sheet shows of an expression, and of a section.
_MOST_FAMILIES, _MOST_EQUATIONS = 12, 40
_LARGEST_GRID = 5_000_000
# For each entry of some terms: its row, a column for each factor, and its number.
Entries = tuple[Ints, Sequence[Ints], Floats]


@dataclass(frozen=True)
class Scope:
    """Some entries of a family, for each of which an equation holds."""

    positions: Ints
    points: Points
    where: tuple[Condition, ...] = ()

    def equation(self, name: str, *parts: Expression | str) -> Equation:
        return Equation(name, parts, tuple(self.points.of), self.where, self.points.count)

    def own(self, symbol: Symbol) -> Expression:
        """The entry of a symbol that has the same indices."""
        return Expression((Term(1, factors=(Factor(symbol, tuple(map(At.of, self.points.of))),)),))


ONCE = Scope(np.zeros(1, dtype=int), Points(1, {}))


class Reader:
    """`curves` are the leader's convex costs, whose loads get columns of their own after all others."""

    def __init__(
        self,
        columns: dict[Symbol, Family],
        rows: Iterable[Family],
        curves: ConvexCosts,
        data: xr.Dataset,
        is_brief: bool,
    ) -> None:
        self.is_brief, self._curves = is_brief, curves
        self._axes = axes = Axes([*columns.values(), *rows])
        self._first_load = max(int(family.index.values.max(initial=-1)) for family in columns.values()) + 1
        self._loads = _load_families(curves.labels, axes)
        moved = self._first_load + np.arange(len(curves))
        columns = columns | {Symbol(family.name, "load"): family.renumbered(moved) for family in self._loads}
        self._space = Space(axes, columns)
        variables = {symbol.name for symbol in columns if symbol.kind == "variable"}
        self.names = frozenset(variables | set(map(str, data)))
        arrays = (axes.table(str(name), array) for name, array in data.items() if name not in variables)
        self._tables = Tables(table for table in arrays if table is not None)

    def section(self, title: str, equations: Iterable[Equation], *notes: str) -> Section:
        rest = iter(equations)
        shown = list(islice(rest, _MOST_EQUATIONS if self.is_brief else None))
        cut = [f"Only the first {_MOST_EQUATIONS} equations are shown; to_latex() gives them all."]
        return Section(title, shown, [*notes, *cut * any(islice(rest, 1))])

    def scopes(self, family: Family, kinds: Ints | Bools | None = None) -> Iterator[Scope]:
        """One for each kind among its entries, such as each sense of its rows."""
        points, positions = self._axes.points(family), family.positions
        kinds = np.zeros(points.count, dtype=int) if kinds is None else kinds
        for kind in np.unique(kinds):
            part = points[kinds == kind]
            yield Scope(positions[kinds == kind], part, self._where(part))

    def _where(self, points: Points) -> tuple[Condition, ...]:
        shape = [len(index.axis) for index in points.of]
        if (size := prod(shape)) == points.count:
            return ()
        if size > _LARGEST_GRID:
            return (self._tables.subset(points),)
        grid, kept = (
            Points(size, dict(zip(points.of, np.indices(shape).reshape(-1, size), strict=True))),
            np.zeros(size),
        )
        kept[points.codes(list(points.of))] = 1
        return self._tables.conditions(grid, kept != 0)

    def expression(self, scope: Scope, *entries: Entries) -> Expression:
        patterns, space, terms, left_out = Patterns(self._tables, scope.points), self._space, list[Term](), 0
        for rows, columns, values in map(_merged, entries):
            key = np.zeros(len(rows), dtype=int)
            for column in columns:
                key = key * len(space.families) + space.family_of[column]
            order = np.argsort(key, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(key[order])) + 1) if len(rows) else []
            shown = groups[: _MOST_FAMILIES if self.is_brief else None]
            left_out += len(groups) - len(shown)
            for group in shown:
                factors = [(space.families[space.family_of[c[group[0]]]], space.entry_of[c[group]]) for c in columns]
                terms += patterns.terms(rows[group], factors, values[group])
        return Expression(tuple(terms), left_out)

    def constant(self, scope: Scope, values: Floats) -> Expression:
        return self.expression(scope, constants(values))

    def _left_side(self, scope: Scope, rows: Rows) -> Expression:
        terms = rows.products[np.isin(rows.products.row, scope.positions)]
        order = np.argsort(scope.positions)
        terms = replace(terms, row=order[np.searchsorted(scope.positions[order], terms.row)])
        return self.expression(scope, _of_products(terms), linear(rows.matrix[scope.positions]))

    def row(self, name: str, scope: Scope, rows: Rows) -> Equation:
        """Against 0, the terms with a minus go to the right. An inequality with no others is turned round."""
        left, right = self._left_side(scope, rows), self.constant(scope, rows.rhs[scope.positions])
        plus, minus = ([term for term in left.terms if (term.number > 0) == side] for side in (True, False))
        sense = int(rows.sense[scope.positions[0]])
        if plus and not right.terms and not left.left_out:
            left, right = Expression(tuple(plus)), _negated(minus)
        elif minus and not plus and sense and not left.left_out:
            left, right, sense = _negated(minus), _negated(right.terms), -sense
        return scope.equation(name, left, SIGNS[sense], right)

    def rows(self, family: Family, rows: Rows) -> Iterator[Equation]:
        return (self.row(family.name, scope, rows) for scope in self.scopes(family, rows.sense[family.positions]))

    def bounds(
        self, symbol: Symbol, family: Family, lower: Floats, upper: Floats, integer: Bools
    ) -> Iterator[Equation]:
        """The arrays have a value for each entry of the family."""
        has_lower, has_upper, is_binary = np.isfinite(lower), np.isfinite(upper), integer & (lower == 0) & (upper == 1)
        own = Family.number(family.name, family.index, family.present, 0)
        for scope in self.scopes(own, has_lower + 2 * has_upper + 4 * integer + 8 * is_binary):
            at, x = scope.positions, scope.own(symbol)
            parts: list[Expression | str] = [
                x,
                "binary" if is_binary[at[0]] else "integer" if integer[at[0]] else "real",
            ]
            if not is_binary[at[0]] and (has_lower | has_upper)[at[0]]:
                low, high = (self.constant(scope, np.nan_to_num(end[at], posinf=0, neginf=0)) for end in (lower, upper))
                sides: list[Expression | str] = [low, "<=", x, "<=", high]
                sides = [x, ">=", low] if not has_upper[at[0]] else sides if has_lower[at[0]] else sides[2:]
                parts = [*sides, ",", *parts] if integer[at[0]] else sides
            yield scope.equation("", *parts)

    def objective(self, objective: Objective) -> Expression:
        terms, (columns, factors), curves = objective.entries, objective.linear_entries, objective.curves
        entries: list[Entries] = [
            (np.zeros(terms.nnz, dtype=int), (terms.row, terms.col), terms.data),
            (np.zeros_like(columns), (columns,), factors),
        ]
        loads = self._first_load + np.arange(len(curves))
        for power, coefficients in enumerate(objective.sign * curves.coefficients[1:], 1):
            entries.append((np.zeros_like(loads), (loads,) * power, coefficients))
        constant = objective.constant + objective.sign * curves.coefficients[0].sum()
        return self.expression(ONCE, *entries, constants(np.array([constant])))

    def loads(self) -> Iterator[Equation]:
        """What each convex cost is charged on."""
        for family in self._loads:
            for scope in self.scopes(family):
                matrix, base = self._curves.matrix[scope.positions], self._curves.base[scope.positions]
                load = self.expression(scope, linear(matrix), constants(base))
                yield scope.equation("", scope.own(Symbol(family.name, "load")), ":=", load)


def linear(matrix: sparse.csr_array) -> Entries:
    entries = matrix.tocoo()
    return entries.row, (entries.col,), entries.data


def constants(values: Floats) -> Entries:
    return np.arange(len(values)), (), values


def _negated(terms: Iterable[Term]) -> Expression:
    return Expression(tuple(replace(term, number=-term.number) for term in terms))


def _of_products(terms: Products) -> Entries:
    return terms.row, (np.minimum(terms.price, terms.quantity), np.maximum(terms.price, terms.quantity)), terms.factor


def _merged(entries: Entries) -> Entries:
    """With like entries added up, and without zeros."""
    rows, columns, values = entries
    keys = np.array([rows, *columns], dtype=int)
    order = np.lexsort(keys[::-1])
    first = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0))
    totals = np.add.reduceat(values[order], first) * 1.0
    rows, *columns = keys[:, order[first[totals != 0]]]
    return rows, columns, totals[totals != 0]


def _load_families(labels: Sequence[str], axes: Axes) -> list[Family]:
    """Convex costs keep only their entries' labels. Where those are one axis's, they lie along it."""
    entries: dict[str, dict[int, str]] = {}
    for position, label in enumerate(labels):
        name, _, place = label.partition("[")
        entries.setdefault(name, {})[position] = place.removesuffix("]")
    families = []
    for name, places in entries.items():
        own, positions = list(places.values()), np.array(list(places))
        same = (axis for known in axes.named.values() for axis in known if list(map(str, axis.labels)) == own)
        dim, index = next(((axis.name, axis.labels) for axis in same), (f"{name} entry", pd.Index(own)))
        array = xr.DataArray(positions[0]) if own == [""] else xr.DataArray(positions, [(dim, index.to_numpy())])
        families.append(Family(name, array))
    return families
