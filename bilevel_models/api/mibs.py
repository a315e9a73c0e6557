"""A pair of MPS and AUX files as a formulation."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bilevel_models.api.formulation import Formulation
from bilevel_models.api.model import Model
from bilevel_models.common.arrays import Bools
from bilevel_models.common.errors import InputError, unknown
from bilevel_models.core.family import Family
from bilevel_models.core.problem import Rows
from bilevel_models.instances.mibs.program import COLUMN_DIMS, ROW_DIMS, Program
from bilevel_models.instances.mibs.reader import find_auxiliary, parse
from bilevel_models.instances.mibs.text import Text, read_text

_log = logging.getLogger("bilevel_models")


class MibsModel(Formulation):
    """Its instance is the text of both files, under the keys `mps` and `aux`."""

    name = "mibs"

    def __init__(self, data: Mapping[str, Any] | str | os.PathLike[str]) -> None:
        if isinstance(data, Mapping):
            self._mps, self._aux = _texts_of(data)
        else:
            self._mps, self._aux = read_text(Path(data)), read_text(find_auxiliary(data))
        self.data = xr.Dataset()
        self._program, self._follower = parse(self._mps, self._aux)
        for notice in self._program.notices:
            _log.warning(notice)

    def statement(self, m: Model) -> None:
        program, follower = self._program, self._follower
        width = len(program.columns)
        is_reply = np.isin(np.arange(width), follower.columns)
        limits_reply = np.isin(np.arange(len(program.rows)), follower.rows)
        order = np.argsort(is_reply, kind="stable")
        levels = (m.leader, m.add_follower("follower"))
        for level, (name, dim), chosen in zip(levels, COLUMN_DIMS.items(), (~is_reply, is_reply), strict=True):
            if chosen.any():
                labels = pd.Index(program.columns, name=dim)[chosen]
                level._add_columns(name, labels, program.lower[chosen], program.upper[chosen], program.integer[chosen])
        for level, (name, dim), chosen in zip(levels, ROW_DIMS.items(), (~limits_reply, limits_reply), strict=True):
            labels, rows = _one_sided(program, chosen)
            if labels:
                family = Family.along(name, pd.Index(labels, name=dim))
                level._add_rows(family, Rows(rows.matrix[:, order].sorted_indices(), rows.sense, rows.rhs))
        cost = np.zeros(width)
        cost[follower.columns] = follower.cost
        levels[0]._set_linear_objective(program.sense, program.cost[order], program.offset)
        levels[1]._set_linear_objective(follower.sense, cost[order], 0.0)

    def interpret(self, candidate: dict[str, Any]) -> dict[str, Any]:
        """A candidate may give the file's columns one by one."""
        array_of = dict.fromkeys(self._program.columns, "leader")
        array_of |= {self._program.columns[column]: "follower" for column in self._follower.columns}
        arrays = {
            name: values
            for name, values in candidate.items()
            if name in COLUMN_DIMS and not (name in array_of and isinstance(values, Real))
        }
        by_column: dict[str, dict[str, Any]] = {}
        for name in [name for name in candidate if name not in arrays]:
            if name not in array_of:
                raise InputError(unknown("column", name, array_of))
            if array_of[name] in arrays:
                raise InputError(f"the column {name!r} is given twice: by its name, and in {array_of[name]!r}")
            by_column.setdefault(array_of[name], {})[name] = candidate[name]
        return arrays | by_column

    def remarks(self, solution: xr.Dataset) -> list[str]:
        return list(self._program.notices)

    def to_dict(self) -> dict[str, Any]:
        return {"model": self.name, "mps": self._mps.content, "aux": self._aux.content}


def _texts_of(content: Mapping[str, Any]) -> tuple[Text, Text]:
    if others := [key for key in content if key not in ("model", "mps", "aux")]:
        raise InputError(unknown("key", others[0], ("mps", "aux")))
    for key in ("mps", "aux"):
        if not isinstance(content.get(key), str):
            raise InputError(f"the key {key!r} must hold the text of the {key.upper()} file")
    return Text("mps", content["mps"]), Text("aux", content["aux"])


def _one_sided(program: Program, chosen: Bools) -> tuple[list[str], Rows]:
    """A range becomes two rows, and a row without a finite side none."""
    sides = []
    for row in np.flatnonzero(chosen):
        name, low, high = program.rows[row], program.row_lower[row], program.row_upper[row]
        if low == high:
            sides.append((name, row, 0, low))
        elif np.isfinite(high - low):
            sides += [(f"{name} lower", row, 1, low), (f"{name} upper", row, -1, high)]
        else:
            sides += [(name, row, sense, rhs) for sense, rhs in ((1, low), (-1, high)) if np.isfinite(rhs)]
    rows, senses, rhs = np.array([side[1:] for side in sides]).reshape(-1, 3).T
    return [side[0] for side in sides], Rows(program.matrix[rows.astype(int)], senses.astype(int), rhs)
