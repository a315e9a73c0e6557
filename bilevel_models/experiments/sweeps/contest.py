"""A sweep seen as a contest: a row for each instance, and a column for each way to solve it."""

from __future__ import annotations

import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.common.files import plain
from bilevel_models.experiments.sweeps.dataset import NOT_RUN
from bilevel_models.experiments.sweeps.grid import SETTING_AXES
from bilevel_models.experiments.sweeps.measures import SOLVED


class Contest:
    def __init__(self, data: xr.Dataset) -> None:
        self.data, dims = data, list(map(str, data.status.dims))
        self._across = [dim for dim in dims if dim in SETTING_AXES]
        self._down = [dim for dim in dims if dim not in SETTING_AXES]
        self.heads = self._down or ["instance"]
        alone = str(data["instance"].item() if "instance" in data.coords and not data["instance"].ndim else "")
        self.rows = self._labels(self._down) if self._down else [(alone or Path(data.attrs.get("source", "")).stem,)]
        self.settings = [", ".join(map(str, labels)) for labels in self._labels(self._across)]
        self.status = self.values("status")
        self.is_solved = np.isin(self.status, SOLVED)
        # After Ctrl-C, a row that lacks a run would count against whoever comes last.
        self.is_complete = (self.status != NOT_RUN).all(axis=1)

    def values(self, name: str) -> np.ndarray:
        """NaN for a figure that the sweep did not record."""
        shape = len(self.rows), len(self.settings)
        if name not in self.data:
            return np.full(shape, np.nan)
        return self.data[name].transpose(*self._down, *self._across).values.reshape(shape)

    @property
    def time_limit(self) -> float | None:
        """The largest of any variant; None if one had none."""
        common = json.loads(self.data.attrs.get("settings", "{}")).get("time_limit")
        variants = json.loads(self.data.attrs.get("variants", "{}"))
        shown = np.atleast_1d(self.data["variant"].values) if variants and "variant" in self.data.coords else [None]
        limits = [variants.get(name, {}).get("time_limit", common) for name in shown]
        return None if None in limits else float(max(limits))

    def _labels(self, dims: list[str]) -> list[tuple[Any, ...]]:
        return list(itertools.product(*(plain(self.data[dim].values) for dim in dims)))
