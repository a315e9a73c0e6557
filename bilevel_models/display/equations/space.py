"""Families laid out along shared axes, so that a column or a row is known by its positions."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bilevel_models.common.arrays import Ints
from bilevel_models.core.family import Family
from bilevel_models.display.equations.indexed import Axis, Index, Points, Symbol, Table

# A dimension may have other labels in each of a thousand families; only its longest axes are tried as supersets.
_MOST_SUPERSETS = 4


class Axes:
    """A family whose labels are among another's shares that one's axis."""

    def __init__(self, families: Iterable[Family]) -> None:
        self.named: dict[str, list[Axis]] = {}
        self._known: dict[Hashable, tuple[Axis, Ints]] = {}
        dims = [(dim, family.index) for family in families for dim in family.index.dims]
        for dim, array in sorted(dims, key=lambda pair: -pair[1].sizes[pair[0]]):
            self.place(str(dim), array.get_index(dim))

    def place(self, name: str, labels: pd.Index) -> tuple[Axis, Ints]:
        """The axis of these labels, and their positions along it."""
        key = name, tuple(labels.tolist())
        if key not in self._known:
            axes = self.named.setdefault(name, [])
            for axis in axes[:_MOST_SUPERSETS] if labels.is_unique else []:
                if axis.labels.is_unique and (places := axis.labels.get_indexer(labels)).min(initial=0) >= 0:
                    break
            else:
                axis, places = Axis(name, labels), np.arange(len(labels))
                axes.append(axis)
            self._known[key] = axis, places
        return self._known[key]

    def points(self, family: Family) -> Points:
        """Those of its present entries, in the order of its positions."""
        present = np.argwhere(family.present)
        placed = [self.place(str(dim), family.index.get_index(dim)) for dim in family.index.dims]
        return Points(len(present), {Index(axis): places[present[:, k]] for k, (axis, places) in enumerate(placed)})

    def table(self, name: str, array: xr.DataArray) -> Table | None:
        """An array of data, if it holds numbers along dimensions that the model has."""
        if array.dtype.kind not in "biuf" or not array.ndim or any(str(dim) not in self.named for dim in array.dims):
            return None
        axes, places = tuple(self.named[str(dim)][0] for dim in array.dims), []
        for axis, dim, own in zip(axes, array.dims, np.indices(array.shape).reshape(array.ndim, -1), strict=True):
            if dim in array.indexes and not axis.labels.is_unique:
                return None
            places.append(axis.labels.get_indexer(array.get_index(dim))[own] if dim in array.indexes else own)
        inside = np.all([(place >= 0) & (place < len(axis)) for axis, place in zip(axes, places, strict=True)], axis=0)
        kind, default = ("set", 0) if array.dtype == bool else ("coefficient", np.nan)
        values = array.values.ravel()[inside].astype(float)
        return Table(kind, axes, tuple(place[inside] for place in places), values, default, name)


@dataclass
class Columns:
    """A family of columns. Its entries are laid out only once an equation needs them."""

    symbol: Symbol
    family: Family
    axes: Axes

    @cached_property
    def points(self) -> Points:
        return self.axes.points(self.family)

    @cached_property
    def domain(self) -> Table:
        of = self.points.of
        return Table("set", tuple(index.axis for index in of), tuple(of.values()), np.ones(self.points.count))


class Space:
    """All columns that equations may hold: for each, the number of its family and of its entry there."""

    def __init__(self, axes: Axes, families: dict[Symbol, Family]) -> None:
        self.families = [Columns(symbol, family, axes) for symbol, family in families.items()]
        positions = [family.positions for family in families.values()]
        width = max(int(own.max(initial=-1)) for own in positions) + 1
        self.family_of, self.entry_of = np.full(width, -1), np.full(width, -1)
        for number, own in enumerate(positions):
            self.family_of[own], self.entry_of[own] = number, np.arange(len(own))
