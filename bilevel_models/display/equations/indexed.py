"""The indexed form: what equations say, whatever they are written in. Indices run over positions along an axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from bilevel_models.common.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Axis:
    """The labels of a dimension, in order."""

    name: str
    labels: pd.Index

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True)
class Index:
    axis: Axis
    primes: int = 0


@dataclass(frozen=True)
class Points:
    """Some combinations of values of the indices. With no index there can still be one."""

    count: int
    of: dict[Index, Ints]

    def __getitem__(self, chosen: Ints | Bools) -> Points:
        count = int(chosen.sum()) if chosen.dtype == bool else len(chosen)
        return Points(count, {index: places[chosen] for index, places in self.of.items()})

    def adding(self, index: Index, places: Ints) -> Points:
        return Points(self.count, self.of | {index: places})

    def codes(self, indices: Sequence[Index]) -> Ints:
        return codes([index.axis for index in indices], [self.of[index] for index in indices], self.count)


def codes(axes: Sequence[Axis], places: Sequence[Ints], count: int) -> Ints:
    """One number for each combination of positions, and -1 where any is off its axis."""
    code, is_off = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=bool)
    for axis, place in zip(axes, places, strict=True):
        code, is_off = code * len(axis) + place, is_off | (place < 0) | (place >= len(axis))
    return np.where(is_off, -1, code)


@dataclass(frozen=True, eq=False)
class Table:
    """A "coefficient", a "set" or a "map" to positions along `target`. It is `default` where `places` has no entry.

    One that is not among a formulation's data has no `name`.
    """

    kind: str
    axes: tuple[Axis, ...]
    places: tuple[Ints, ...]
    values: Floats
    default: float = 0
    name: str = ""
    target: Axis | None = None

    @cached_property
    def _sorted(self) -> tuple[Ints, Floats]:
        own = codes(self.axes, self.places, len(self.values))
        order = np.argsort(own)
        return np.append(own[order], np.iinfo(np.int64).max), np.append(self.values[order], self.default)

    def at(self, places: Sequence[Ints], count: int) -> Floats:
        (own, values), wanted = self._sorted, codes(self.axes, places, count)
        found = np.searchsorted(own, wanted)
        return np.where(own[found] == wanted, values[found], self.default)


@dataclass(frozen=True)
class At:
    """A subscript: an index with a shift, or an index `through` a map. With no index, `shift` is the position."""

    axis: Axis
    index: Index | None
    shift: int = 0
    is_cyclic: bool = False
    through: Table | None = None

    @classmethod
    def of(cls, index: Index, shift: int = 0, is_cyclic: bool = False) -> At:
        return cls(index.axis, index, shift, is_cyclic)

    def places(self, points: Points) -> Ints:
        if self.index is None:
            return np.full(points.count, self.shift)
        if self.through is not None:
            return self.through.at([points.of[self.index]], points.count).astype(int)
        moved = points.of[self.index] + self.shift
        return moved % len(self.axis) if self.is_cyclic else moved


@dataclass(frozen=True)
class Entry:
    """A coefficient; or, of a set, the condition that the subscripts are in it."""

    table: Table
    at: tuple[At, ...]

    def values(self, points: Points) -> Floats:
        return self.table.at([at.places(points) for at in self.at], points.count)


@dataclass(frozen=True)
class Comparison:
    """`sign` is "<=", "=" or "!=", and holds between each subscript and the next."""

    sign: str
    at: tuple[At, ...]

    def values(self, points: Points) -> Bools:
        places = np.array([at.places(points) for at in self.at])
        compare = {"<=": np.less_equal, "=": np.equal, "!=": np.not_equal}[self.sign]
        return compare(places[:-1], places[1:]).all(axis=0)


Condition = Entry | Comparison


@dataclass(frozen=True)
class Symbol:
    """A "variable", the "dual" or "active" of a pair, a follower's optimal "value", or the "load" of a convex cost."""

    name: str
    kind: str = "variable"


@dataclass(frozen=True)
class Factor:
    symbol: Symbol
    at: tuple[At, ...] = ()


@dataclass(frozen=True)
class Term:
    """The sum, `over` the indices and `where` all conditions hold, of `number * coefficient * factors`."""

    number: float
    coefficient: Entry | None = None
    factors: tuple[Factor, ...] = ()
    over: tuple[Index, ...] = ()
    where: tuple[Condition, ...] = ()


@dataclass(frozen=True)
class Expression:
    """A sum of terms. A brief sheet leaves out those of `left_out` further families."""

    terms: tuple[Term, ...] = ()
    left_out: int = 0


@dataclass(frozen=True)
class Equation:
    """Expressions with signs between them, such as "<=" or "min", that hold `count` times."""

    name: str
    parts: tuple[Expression | str, ...]
    over: tuple[Index, ...] = ()
    where: tuple[Condition, ...] = ()
    count: int = 1


@dataclass
class Section:
    title: str
    equations: list[Equation] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class Sheet:
    """`names` are those of all variables and data, which no index or coefficient may take."""

    title: str
    summary: str
    sections: list[Section]
    names: frozenset[str]
