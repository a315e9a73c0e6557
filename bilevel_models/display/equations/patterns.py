"""Finds sums, shifts and maps in the entries that join one family of rows to one of columns, or to a product.

A guess only chooses the subscripts. The coefficient and the conditions are then read off at every point that those
subscripts reach, so a poor guess costs beauty and never truth.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.display.equations.indexed import At, Axis, Comparison, Factor, Index, Points, Table, Term
from bilevel_models.display.equations.space import Columns
from bilevel_models.display.equations.tables import Tables, is_function, is_uniform

_MOST_SHIFTS = 4
# A sum that reaches more points than this, beyond some for each entry, keeps a general coefficient.
_MOST_POINTS, _POINTS_AN_ENTRY = 300_000, 8


@dataclass(frozen=True)
class Sum:
    """Over a whole axis; or over the positions at `offsets` from `base`, or that `group` maps to `base`."""

    index: Index
    base: Index | None = None
    offsets: range | None = None
    group: At | None = None

    @property
    def conditions(self) -> list[Comparison]:
        if self.base is not None and self.group is not None:
            return [Comparison("=", (self.group, At.of(self.base)))]
        if self.base is None or self.offsets is None:
            return []
        ends = self.offsets[0], self.offsets[-1]
        low, high = ([At.of(self.base, end)] * (abs(end) < len(self.index.axis) - 1) for end in ends)
        return [Comparison("<=", (*low, At.of(self.index), *high))]

    def reach(self, points: Points, most: int) -> Points | None:
        """Each point with each value of the index; None if those are too many."""
        size = len(self.index.axis)
        members, first, stop = np.arange(size), np.zeros(points.count, dtype=int), np.full(points.count, size)
        if self.base is not None and self.group is not None:
            groups = self.group.places(Points(size, {self.index: members}))
            members = np.argsort(groups, kind="stable")
            first, stop = (np.searchsorted(groups[members], points.of[self.base] + end) for end in (0, 1))
        elif self.base is not None and self.offsets is not None:
            first, stop = (np.clip(points.of[self.base] + k, 0, size) for k in (self.offsets.start, self.offsets.stop))
        counts = stop - first
        if counts.sum() > most:
            return None
        source = np.repeat(np.arange(points.count), counts)
        return points[source].adding(self.index, members[np.arange(len(source)) + (stop - counts.cumsum())[source]])


@dataclass(frozen=True)
class Reading:
    """Some entries, with the subscripts found so far. `wanted` has their positions along the axes that remain."""

    points: Points
    values: Floats
    wanted: tuple[tuple[Axis, Ints, Columns], ...]
    at: tuple[At, ...] = ()
    sums: tuple[Sum, ...] = ()

    def taking(self, at: At, chosen: Bools | None = None) -> Reading:
        part = self if chosen is None else self.part(chosen)
        return replace(part, wanted=part.wanted[1:], at=(*self.at, at))

    def summing(self, over: Sum) -> Reading:
        points = self.points.adding(over.index, self.wanted[0][1])
        return replace(self, points=points, sums=(*self.sums, over)).taking(At.of(over.index))

    def part(self, chosen: Bools) -> Reading:
        wanted = tuple((axis, places[chosen], family) for axis, places, family in self.wanted)
        return replace(self, points=self.points[chosen], values=self.values[chosen], wanted=wanted)


class Patterns:
    """For the rows at `scope`."""

    def __init__(self, tables: Tables, scope: Points) -> None:
        self._tables, self._scope = tables, scope

    def terms(self, rows: Ints, factors: Sequence[tuple[Columns, Ints]], values: Floats) -> Iterator[Term]:
        """Entry k is `values[k]` times entry k of each factor, in row `rows[k]`. No two are alike, and none is 0."""
        # The factor with the most axes goes first, so that the other's subscripts can follow from its own.
        order = sorted(range(len(factors)), key=lambda k: -len(factors[k][0].points.of))
        wanted = tuple(
            (index.axis, places[entries], family)
            for family, entries in (factors[k] for k in order)
            for index, places in family.points.of.items()
        )
        for reading in self._completed(Reading(self._scope[rows], values, wanted)):
            rest = iter(reading.at)
            at = {k: tuple(next(rest) for _ in factors[k][0].points.of) for k in order}
            yield self._term(reading, [(family, at[k]) for k, (family, _) in enumerate(factors)])

    def _completed(self, reading: Reading) -> Iterator[Reading]:
        if not reading.wanted:
            yield reading
            return
        for step in self._steps(reading):
            yield from self._completed(step)

    def _steps(self, reading: Reading) -> list[Reading]:
        """The simplest subscript for the next axis. Where there are several, each takes some of the entries."""
        (axis, places, family), known = reading.wanted[0], reading.points.of
        alike = [index for index in known if index.axis is axis]
        others = [index for index in known if index.axis not in family.domain.axes]
        new = Index(axis, len(alike))
        for index in alike:
            if np.array_equal(known[index], places):
                return [reading.taking(At.of(index))]
        if len(axis) > 1 and is_uniform(places):
            return [reading.taking(At(axis, None, int(places[0])))]
        for index in alike:
            if steps := _shifts(reading, index) or _band(reading, index, new) or _own_and_others(reading, index, new):
                return steps
        for index in others:
            everywhere = len(np.unique(self._scope.of[index])) if index in self._scope.of else len(index.axis)
            if len(np.unique(known[index])) == everywhere > 1 and is_function(known[index], places):
                return [reading.taking(self._tables.map(index, known[index], axis, places))]
        for index in (index for index in others if all(over.base != index for over in reading.sums)):
            if not is_uniform(known[index]) and is_function(places, known[index]):
                group = self._tables.map(new, places, index.axis, known[index])
                return [reading.summing(Sum(new, index, group=group))]
        return [reading.summing(Sum(new))]

    def _term(self, reading: Reading, factors: Sequence[tuple[Columns, tuple[At, ...]]]) -> Term:
        tables, entries = self._tables, reading.points
        term = Term(
            1,
            factors=tuple(Factor(family.symbol, at) for family, at in factors),
            over=tuple(over.index for over in reading.sums),
            where=tuple(condition for over in reading.sums for condition in over.conditions),
        )
        points = self._scope
        for over in reading.sums:
            if (reached := over.reach(points, _MOST_POINTS + _POINTS_AN_ENTRY * entries.count)) is None:
                number, coefficient = tables.general(entries, reading.values)
                return replace(term, number=number, coefficient=coefficient)
            points = reached
        exists = np.ones(points.count, dtype=bool)
        for family, at in factors:
            exists &= family.domain.at([one.places(points) for one in at], points.count) != 0
        where, points = tables.conditions(points, exists, reading.at), points[exists]
        given = Table("coefficient", tuple(index.axis for index in entries.of), (*entries.of.values(),), reading.values)
        values = given.at([points.of[index] for index in entries.of], points.count)
        if is_uniform(reading.values) and not values.all():
            if known := tables.known("coefficient", points, values, reading.at):
                return replace(term, number=known[0], coefficient=known[1], where=term.where + where)
            where, values = where + tables.conditions(points, values != 0, reading.at), reading.values
        number, entry = tables.coefficient(points, values, reading.at)
        return replace(term, number=number, coefficient=entry, where=term.where + where)


def _shifts(reading: Reading, index: Index) -> list[Reading]:
    """A term for each of a few diagonals, which may wrap round."""
    base, size = reading.points.of[index], len(index.axis)
    offsets = reading.wanted[0][1] - base
    wrapped = (offsets + size // 2) % size - size // 2
    shifts = sorted(np.unique(wrapped).tolist(), key=abs)
    steps, rows, is_plain = [], len(np.unique(base)), is_uniform(reading.values)
    is_dense = len(shifts) == size and (is_plain or rows == size)
    if is_dense or len(shifts) > (2 if is_plain else _MOST_SHIFTS):
        return []
    for shift in shifts:
        chosen = wrapped == shift
        if 2 * len(np.unique(base[chosen])) < rows:
            return []
        is_cyclic = not is_uniform(offsets[chosen])
        steps.append(reading.taking(At.of(index, shift if is_cyclic else int(offsets[chosen][0]), is_cyclic), chosen))
    return steps


def _band(reading: Reading, index: Index, new: Index) -> list[Reading]:
    """A rolling or cumulative sum."""
    base, places, last = reading.points.of[index], reading.wanted[0][1], len(index.axis) - 1
    low, high, rows = int((places - base).min()), int((places - base).max()), np.unique(base)
    held = np.unique(places)
    low, high = -last if low == held[0] - rows[-1] else low, last if high == held[-1] - rows[0] else high
    full = (np.searchsorted(held, rows + high, "right") - np.searchsorted(held, rows + low)).sum()
    if (low, high) == (-last, last) or len(np.unique(base * (last + 1) + places)) < full:
        return []
    return [reading.summing(Sum(new, index, offsets=range(low, high + 1)))]


def _own_and_others(reading: Reading, index: Index, new: Index) -> list[Reading]:
    """One number on the diagonal and another off it, as in a deviation from the mean."""
    is_own, values = reading.points.of[index] == reading.wanted[0][1], reading.values
    if not is_own.any() or is_uniform(values) or not (is_uniform(values[is_own]) and is_uniform(values[~is_own])):
        return []
    return [reading.taking(At.of(index), is_own), reading.part(~is_own).summing(Sum(new))]
