"""The link between a labelled array and positions in a flat vector."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.common.errors import InputError, ModelError, unknown


@dataclass(frozen=True)
class Family:
    """A named array of variables, rows or pairs. `index` holds each entry's position, or -1 where it is masked."""

    name: str
    index: xr.DataArray

    @classmethod
    def number(cls, name: str, like: xr.DataArray, present: Bools, first: int) -> Family:
        """Give the present entries consecutive positions from `first` on."""
        index = np.full(like.shape, -1, dtype=np.int64)
        index[present] = first + np.arange(np.count_nonzero(present))
        coords = {dim: like.get_index(dim) for dim in like.dims}
        return cls(name, xr.DataArray(_over(like.dims, index), dims=like.dims, coords=coords))

    @classmethod
    def along(cls, name: str, labels: pd.Index, first: int = 0) -> Family:
        """One entry for each label of a named index, with consecutive positions from `first` on."""
        dims = (labels.name,)
        return cls(name, xr.DataArray(_over(dims, first + np.arange(len(labels))), {labels.name: labels}, dims))

    @property
    def present(self) -> Bools:
        return np.asarray(self.index.values >= 0)

    @property
    def positions(self) -> Ints:
        return self.index.values[self.present]

    def renumbered(self, new_position: Ints, name: str | None = None) -> Family:
        """Move each entry to `new_position[position]`; -1 there masks it."""
        index = np.full(self.index.shape, -1, dtype=np.int64)
        index[self.present] = new_position[self.positions]
        return Family(name or self.name, self.index.copy(deep=False, data=_over(self.index.dims, index)))

    def spread(self, vector: Floats) -> xr.DataArray:
        """This family's part of a flat vector, labelled, with NaN where masked."""
        return self.index.copy(data=self._values(vector)).rename(self.name)

    def _values(self, vector: Floats) -> xr.Variable:
        values = np.full(self.index.shape, np.nan)
        values[self.present] = vector[self.positions]
        return _over(self.index.dims, values)

    def gather(self, values: Any, what: str) -> Floats:
        """One number for each present entry, from a number, a labelled array or nested lists."""
        flat = np.asarray(aligned(values, self.index, f"{what} of {self.name!r}")[self.present], dtype=float)
        if np.isnan(flat).any():
            raise ModelError(f"{what} of {self.labels()[np.flatnonzero(np.isnan(flat))[0]]} is NaN")
        return flat

    def part_of(self, values: Any) -> Any:
        """Cut an array down to this family's labels: in a dataset it has those of its neighbours too."""
        if not isinstance(values, xr.DataArray):
            return values
        return values.reindex({dim: self.index.get_index(dim) for dim in self.index.dims if dim in values.indexes})

    def labels(self) -> list[str]:
        """`name[label, ...]` for each present entry, in the order of `positions`."""
        return entry_labels(self.name, self.index, self.present)

    def label_at(self, position: int) -> str:
        return entry_labels(self.name, self.index, np.asarray(self.index.values == position))[0]


@dataclass(frozen=True)
class Declared:
    """A new array of variables, with the bounds of its present entries."""

    family: Family
    lower: Floats
    upper: Floats
    integer: bool | Bools


def _over(dims: Sequence[Hashable], values: np.ndarray) -> xr.Variable:
    """Given a bare array, xarray imports dask.array to rule it out, which takes longer than a small solve."""
    return xr.Variable(dims, values, fastpath=True)


def entry_labels(name: str, like: xr.DataArray, chosen: Bools) -> list[str]:
    if not np.any(chosen):
        return []
    if like.ndim == 0:
        return [name]
    axes = [[str(label) for label in like.get_index(dim)] for dim in like.dims]
    return [f"{name}[{', '.join(axis[i] for axis, i in zip(axes, at, strict=True))}]" for at in np.argwhere(chosen)]


def aligned(values: Any, like: xr.DataArray, what: str) -> np.ndarray:
    """Broadcast `values` to the shape of `like`, matching by label and refusing any guess."""
    if hasattr(values, "to_xarray"):
        values = xr.DataArray(values)
    if not isinstance(values, xr.DataArray):
        plain = np.asarray(values)
        if plain.ndim and plain.shape != like.shape:
            raise ModelError(f"{what} has shape {plain.shape}, not {like.shape}")
        return np.broadcast_to(plain, like.shape)
    for dim in values.dims:
        if dim not in like.dims:
            raise ModelError(f"{what} has the extra dimension {dim!r}")
        wanted, given = like.get_index(dim), values.get_index(dim)
        if dim not in values.indexes and len(given) == len(wanted):
            continue
        if not given.equals(wanted):
            if len(given) != len(wanted) or not wanted.isin(given).all():
                raise ModelError(f"{what} has other labels along {dim!r}")
            values = values.sel({dim: wanted})
    return values.variable.set_dims(dict(like.sizes)).transpose(*like.dims).values


def placed(values: Mapping[Any, Any], labels: pd.Index, name: str) -> dict[int, Any]:
    """Each value by the position of its label. Labels match as text, since the keys of JSON are text."""
    position = {str(label): at for at, label in enumerate(labels)}
    if others := [label for label in values if str(label) not in position]:
        raise InputError(f"{name!r}: {unknown('label', others[0], position)}")
    return {position[str(label)]: value for label, value in values.items()}


def in_label_order(values: Mapping[Any, Any], labels: pd.Index, name: str) -> list[Any]:
    """A whole vector from an object of labels."""
    given = placed(values, labels, name)
    if missing := [label for at, label in enumerate(labels) if at not in given]:
        raise InputError(f"{name!r} has no value at {labels.name} = {missing[0]}")
    return [given[at] for at in range(len(labels))]


def by_position(families: dict[str, Family], count: int) -> np.ndarray:
    """The first family that holds each of `count` positions."""
    holders = np.empty(count, dtype=object)
    for family in reversed(families.values()):
        holders[family.positions] = family
    return holders


def restricted(
    families: dict[str, Family], members: Ints, count: int, first: int = 0, suffix: str = ""
) -> dict[str, Family]:
    """The families that hold any of `members`, which are among `count` positions and are numbered from `first` on."""
    position = np.full(count, -1)
    position[members] = first + np.arange(len(members))
    return {
        name + suffix: family.renumbered(position, name + suffix)
        for name, family in families.items()
        if (position[family.positions] >= 0).any()
    }


def to_dataset(families: dict[str, Family], vector: Floats) -> xr.Dataset:
    coords: dict[Hashable, xr.Variable] = {}
    labels = (pair for family in families.values() for pair in family.index.coords.variables.items())
    # Merging is slow, and is needed only where families have other labels along one dimension.
    if all(coords.setdefault(dim, axis).equals(axis) for dim, axis in labels):
        arrays = {family.name: family._values(vector) for family in families.values()}
        return xr.Dataset(arrays, coords)
    return xr.merge([family.spread(vector) for family in families.values()], join="outer", compat="no_conflicts")
