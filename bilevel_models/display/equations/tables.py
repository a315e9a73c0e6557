"""Describes values and subsets at some points: by a number, a range, an array that is known, or else a new one."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import combinations, product

import numpy as np

from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.display.equations.indexed import At, Axis, Comparison, Condition, Entry, Index, Points, Table, codes

# An equal table is always found. Only so many others are tried for agreeing at the points in question.
_MOST_TRIED, _FIRST_LOOK = 40, 16


class Tables:
    """The data, and the coefficients, sets and maps that equations have needed so far."""

    def __init__(self, data: Iterable[Table]) -> None:
        self._data = sorted(data, key=lambda table: len(table.axes))
        self._made: dict[Hashable, Table] = {}
        self._tried: list[Table] = []

    def coefficient(self, points: Points, values: Floats, subscripts: Sequence[At]) -> tuple[float, Entry | None]:
        """A number, and what it multiplies."""
        if is_uniform(values):
            return float(values[0]), None
        return self.known("coefficient", points, values, subscripts) or self.general(*_fewest(points, values))

    def general(self, points: Points, values: Floats) -> tuple[float, Entry]:
        """A coefficient with every index, which is 0 at all other points."""
        sign = -1.0 if values.max() <= 0 else 1.0
        return sign, self._entry("coefficient", points[values != 0], sign * values[values != 0])

    def subset(self, points: Points) -> Entry:
        return self._entry("set", points, np.ones(points.count))

    def map(self, index: Index, source: Ints, target: Axis, places: Ints) -> At:
        distinct, first = np.unique(source, return_index=True)
        table = self._table(Table("map", (index.axis,), (distinct,), places[first] * 1.0, -1, target=target))
        return At(target, index, through=table)

    def conditions(self, points: Points, kept: Bools, subscripts: Sequence[At] = ()) -> tuple[Condition, ...]:
        """What holds at the kept points, and at none of the others."""
        if kept.all():
            return ()
        found, holds = [], np.ones(points.count, dtype=bool)
        for comparison in _comparisons(points, kept):
            if (is_met := comparison.values(points))[kept].all() and not is_met[holds].all():
                found.append(comparison)
                holds &= is_met
        if np.array_equal(holds, kept):
            return tuple(found)
        if known := self.known("set", points, kept * 1.0, subscripts):
            return (known[1],)
        fewest, values = _fewest(points, kept * 1.0)
        return (self.subset(fewest[values != 0]),)

    def known(self, kind: str, points: Points, values: Floats, subscripts: Sequence[At]) -> tuple[float, Entry] | None:
        """An array that has these values, or their negatives."""
        usable = (
            at for at in subscripts if kind == "set" or codes([at.axis], [at.places(points)], points.count).min() >= 0
        )
        choices = dict.fromkeys([*map(At.of, points.of), *usable])
        few = np.linspace(0, points.count - 1, _FIRST_LOOK).astype(int)
        sample = points[few]
        for table in (table for table in (*self._data, *self._tried) if table.kind == kind):
            for at in product(*([at for at in choices if at.axis is axis] for axis in table.axes)):
                entry = Entry(table, at)
                seen = entry.values(sample)
                for sign in (1.0, -1.0):
                    if (sign * seen == values[few]).all() and (sign * entry.values(points) == values).all():
                        return sign, entry
        return None

    def _entry(self, kind: str, points: Points, values: Floats) -> Entry:
        # Both orders are tried, so that a matrix and its transpose are the same table.
        for indices in (list(points.of)[::-1], list(points.of)):
            order = np.argsort(points.codes(indices))
            places = tuple(points.of[index][order] for index in indices)
            table = Table(kind, tuple(index.axis for index in indices), places, values[order])
            if _key(table) in self._made:
                break
        return Entry(self._table(table), tuple(map(At.of, indices)))

    def _table(self, table: Table) -> Table:
        known = self._made.setdefault(_key(table), table)
        if known is table and len(self._tried) < _MOST_TRIED:
            self._tried.append(table)
        return known


def is_uniform(values: np.ndarray) -> bool:
    return bool((values == values[0]).all())


def is_function(keys: Ints, values: np.ndarray) -> bool:
    """Whether equal keys have equal values."""
    order = np.argsort(keys, kind="stable")
    return not ((np.diff(keys[order]) == 0) & (np.diff(values[order]) != 0)).any()


def _key(table: Table) -> Hashable:
    return table.kind, table.axes, table.target, np.array(table.places).tobytes(), table.values.tobytes()


def _fewest(points: Points, values: Floats) -> tuple[Points, Floats]:
    """The same values, without the indices on which they do not depend."""
    needed = list(points.of)
    for index in points.of:
        others = [other for other in needed if other != index]
        if is_function(points.codes(others), values):
            needed = others
    first = np.unique(points.codes(needed), return_index=True)[1]
    return Points(len(first), {index: points.of[index][first] for index in needed}), values[first]


def _comparisons(points: Points, kept: Bools) -> Iterator[Comparison]:
    """Simple conditions that the kept points may meet."""
    for index, places in points.of.items():
        axis, own, held = index.axis, At.of(index), np.unique(places[kept])
        first, last = At(axis, None, int(held[0])), At(axis, None, int(held[-1]))
        missing = np.setdiff1d(places, held)
        if len(held) == 1:
            yield Comparison("=", (own, first))
        elif axis.labels.dtype.kind in "iufM" and axis.labels.is_monotonic_increasing:
            ends = [first] * bool(places.min() < held[0]), [last] * bool(places.max() > held[-1])
            yield Comparison("<=", (*ends[0], own, *ends[1]))
        if len(missing) == 1:
            yield Comparison("!=", (own, At(axis, None, int(missing[0]))))
    for earlier, later in combinations(points.of, 2):
        if earlier.axis is later.axis:
            yield Comparison("!=", (At.of(later), At.of(earlier)))
