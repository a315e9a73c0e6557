"""Converts between `start`, a slot for each appliance, and the binaries `begins` that the models use."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.common.errors import InputError
from bilevel_models.core.family import in_label_order
from bilevel_models.formulations.appliances import belongs_to, may_start, positions


def start_of(data: xr.Dataset, solution: xr.Dataset) -> xr.DataArray:
    if not data.sizes["appliance"]:
        return positions(data, "appliance")
    return solution.begins.fillna(0).argmax("slot")


def with_begins(data: xr.Dataset, candidate: Mapping[str, Any], owner: str) -> dict[str, Any]:
    """A start outside the appliance's windows sets none of its binaries, so the reply is infeasible."""
    values = {name: value for name, value in candidate.items() if name not in ("start", "total_load")}
    if "start" in candidate:
        start = xr.DataArray(_slots(data, candidate["start"], owner), dims="appliance")
        if start.size:
            allowed = may_start(data)
            values["begins"] = (allowed & (start == positions(data, "slot"))).astype(float).where(allowed)
    return values


def _slots(data: xr.Dataset, given: Any, owner: str) -> np.ndarray:
    labels = data.get_index("appliance")
    if isinstance(given, xr.DataArray) and "appliance" in given.indexes:
        if set(given.get_index("appliance")) != set(labels):
            raise InputError(f"'start' must be labelled with the appliances {reprlib.repr(list(labels))}")
        given = given.sel(appliance=labels)
    slots = in_label_order(given, labels, "start") if isinstance(given, Mapping) else _as_list(given)
    if slots is None:
        raise InputError(f"'start' must be a list with one slot for each appliance, not {reprlib.repr(given)}")
    lists = [inner for inner in map(_as_list, slots) if inner is not None]
    if slots and len(lists) == len(slots):
        slots = _in_table_order(data, lists, owner)
    if len(slots) != len(labels):
        raise InputError(f"'start' has {len(slots)} values, but there are {len(labels)} appliances")
    for label, slot in zip(labels, slots, strict=True):
        if isinstance(slot, bool) or not isinstance(slot, Real) or slot % 1 != 0:
            raise InputError(f"'start' of the appliance {label} must be a whole number, not {reprlib.repr(slot)}")
    return np.array([min(max(slot, -1), data.sizes["slot"]) for slot in slots], dtype=int)


def _as_list(value: Any) -> list[Any] | None:
    plain = np.asarray(value).tolist() if hasattr(value, "__array__") else value
    return list(plain) if isinstance(plain, list | tuple) else None


def _in_table_order(data: xr.Dataset, lists: list[list[Any]], owner: str) -> list[Any]:
    if len(lists) != data.sizes[owner]:
        raise InputError(f"'start' has {len(lists)} lists, but the number of {owner}s is {data.sizes[owner]}")
    slots: dict[int, Any] = {}
    for label, own, mine in zip(data.get_index(owner), lists, belongs_to(data, owner).values.T, strict=True):
        if len(own) != mine.sum():
            raise InputError(f"'start' has {len(own)} values for the {owner} {label}, with {mine.sum():g} appliances")
        slots.update(zip(np.flatnonzero(mine), own, strict=True))
    return [slots[number] for number in sorted(slots)]
