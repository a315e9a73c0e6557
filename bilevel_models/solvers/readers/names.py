"""Arrays from flat names, such as `x[1,a]` and `x(2,b)`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from bilevel_models.core.family import Family

_INDEXED = re.compile(r"([^][()]+)(?:\[([^][]+)\]|\(([^()]+)\))([^][()]*)")
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
# A grid with more cells than this, both in all and for each entry, would be nearly all mask.
_LARGE_GRID, _CELLS_AN_ENTRY = 1_000_000, 100


def grouped(names: Iterable[tuple[str, int]]) -> list[Family]:
    """The families of these names, each with its position. Where an array would be a guess, names stay whole."""
    stems: dict[str, list[tuple[str, int, str | None]]] = {}
    for name, position in names:
        match = _INDEXED.fullmatch(name)
        stem, index = (match[1] + match[4], match[2] or match[3]) if match else (name, None)
        stems.setdefault(stem, []).append((name, position, index))
    families = []
    for stem, members in stems.items():
        keys = [tuple(index.split(",")) for *_, index in members if index is not None]
        if len(set(keys)) == len(members) and len(set(map(len, keys))) == 1:
            families.append(_grid(stem, keys, [position for _, position, _ in members]))
            continue
        repeats: dict[str, list[int]] = {}
        for name, position, _ in members:
            repeats.setdefault(name, []).append(position)
        families += [array(name, np.array(at if len(at) > 1 else at[0])) for name, at in repeats.items()]
    return families


def array(name: str, positions: np.ndarray, labels: list[pd.Index] | None = None) -> Family:
    """No two arrays share a dimension, since the source does not say which of them belong together."""
    axes = labels or [pd.RangeIndex(size) for size in positions.shape]
    coords = {f"{name}_{k}": np.asarray(axis) for k, axis in enumerate(axes)}
    return Family(name, xr.DataArray(positions, coords=coords, dims=list(coords)))


def _grid(name: str, keys: list[tuple[str, ...]], positions: list[int]) -> Family:
    codes, labels = zip(*map(_axis, zip(*keys, strict=True)), strict=True)
    shape = tuple(map(len, labels))
    if math.prod(shape) > max(_LARGE_GRID, _CELLS_AN_ENTRY * len(keys)):
        return array(name, np.array(positions), [pd.Index([",".join(key) for key in keys])])
    index = np.full(shape, -1)
    index[codes] = positions
    return array(name, index, list(labels))


def _axis(words: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    if all(map(_WHOLE.fullmatch, words)):
        return pd.factorize(np.array(list(map(int, words))), sort=True)
    return pd.factorize(np.array(words, dtype=object))
