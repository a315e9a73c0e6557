"""Reads a candidate, and places its values in a point of the model."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.common.errors import InputError, naming, unknown
from bilevel_models.common.files import plain, read_json
from bilevel_models.core.family import Family, aligned, entry_labels, placed
from bilevel_models.evaluation.scoring_model import ScoringModel
from bilevel_models.results.result import Result
from bilevel_models.results.storage import load_result, printed_solution


def read_file(path: str | os.PathLike[str]) -> Any:
    if Path(path).suffix.lower() in (".nc", ".xlsx"):
        return load_result(path)
    content = read_json(path, may_be_result=True)
    if not isinstance(content, dict):
        raise InputError(f'{path}: a candidate is one JSON object with variables by name, such as {{"price": [1, 2]}}')
    with naming(path):
        return arrays_of(content)


def arrays_of(candidate: Any) -> dict[str, Any]:
    """The candidate's arrays by name."""
    if isinstance(candidate, Mapping) and {"status", "solution", "dims", "coords"} <= set(candidate):
        candidate = _solution(printed_solution(dict(candidate)), candidate["status"])
    elif isinstance(candidate, Result):
        candidate = _solution(candidate.solution, candidate.status)
    elif isinstance(candidate, xr.DataArray) and candidate.name is not None:
        candidate = {candidate.name: candidate}
    if not isinstance(candidate, Mapping):
        raise InputError(
            "a candidate is a mapping of variables by name, a dataset, a result or a path, "
            f"not a {type(candidate).__name__}"
        )
    return {str(name): values for name, values in candidate.items()}


def _solution(solution: xr.Dataset, status: object) -> xr.Dataset:
    if not solution:
        raise InputError(f"this result holds no solution; its status is {status!r}")
    return solution


def point_of(scoring_model: ScoringModel, arrays: dict[str, Any]) -> Floats:
    """A whole point, with NaN wherever the candidate says nothing."""
    problem = scoring_model.problem
    check_names(scoring_model, arrays)
    point = np.full(problem.width, np.nan)
    for name, family in problem.variables.items():
        if name in arrays:
            read = _entries_by_label if isinstance(arrays[name], Mapping) else entries
            point[family.positions] = read(family, arrays[name])
    return with_whole_numbers(point, problem.integer)


def with_whole_numbers(values: Floats, integer: Any) -> Floats:
    rounded = np.round(values)
    return np.where(integer & (np.abs(values - rounded) <= tolerances.POSITIVE), rounded, values)


def check_names(scoring_model: ScoringModel, names: Iterable[str]) -> None:
    problem = scoring_model.problem
    if others := [name for name in names if name not in problem.variables]:
        shown = scoring_model.presented(np.clip(0.0, problem.lower, problem.upper))
        for name in others:
            if name not in shown:
                raise InputError(unknown("variable", name, map(str, shown)))


def entries(family: Family, values: Any, batch: xr.DataArray | None = None) -> Floats:
    """One number for each entry of the family; with `batch`, a row of them for each of its labels."""
    like, name = family.index, family.name
    if batch is not None:
        like = xr.DataArray(
            np.broadcast_to(like.values, (len(batch), *like.shape)),
            coords=[(dim, array.get_index(dim)) for array in (batch, like) for dim in array.dims],
        )
    if hasattr(values, "to_xarray"):
        values = xr.DataArray(values)
    if isinstance(values, xr.DataArray):
        values = _on_labels_of(family, values.copy(data=numbers(values.values, name)))
    else:
        values = numbers(values, name)
        if values.ndim and values.shape != like.shape:
            raise InputError(
                f"{name!r} has {_size(values.shape)}, and the model takes {_size(like.shape)}{_axes(like)}"
            )
    full = aligned(values, like, repr(name))
    present = np.broadcast_to(like.values >= 0, full.shape)
    faults = [
        (present & ~(np.abs(full) < tolerances.INFINITY), "must be a finite number"),
        (~present & (np.nan_to_num(full) != 0) & (values.shape == full.shape), "is not in the model; give null or 0"),
    ]
    for wrong, cause in faults:
        if wrong.any():
            first = np.arange(wrong.size).reshape(wrong.shape) == np.argmax(wrong)
            raise InputError(f"{entry_labels(name, like, first)[0]} {cause}")
    return np.asarray(full[..., family.present], dtype=float)


def _entries_by_label(family: Family, values: Mapping[Any, Any]) -> Floats:
    """Some entries of a vector. The others are NaN."""
    if family.index.ndim != 1:
        raise InputError(f"{family.name!r} is no vector, so it cannot be given as an object of labels")
    labels = family.index.get_index(family.index.dims[0])[family.present]
    found = np.full(len(labels), np.nan)
    for at, value in placed(values, labels, family.name).items():
        entry = f"{family.name}[{labels[at]}]"
        number = numbers(value, entry)
        if number.ndim or not abs(number) < tolerances.INFINITY:
            raise InputError(f"{entry} must be one finite number")
        found[at] = number
    return found


def numbers(values: Any, name: str) -> Floats:
    """Null becomes NaN. Text is refused, though numpy would read some of it."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
        return values.astype(float)
    try:
        items = np.array(values, dtype=object)
    except ValueError:
        raise InputError(f"{name!r} holds lists of unequal length") from None
    for at, item in enumerate(items.ravel()):
        if not (item is None or type(item) is float or isinstance(item, Real)) or isinstance(item, bool):
            if isinstance(item, list | tuple | np.ndarray):
                raise InputError(f"{name!r} holds lists of unequal length")
            place = "".join(f"[{i}]" for i in np.unravel_index(at, items.shape))
            raise InputError(f"{name}{place} must be a number, not {item!r:.60}")
    try:
        return items.astype(float)
    except OverflowError:
        raise InputError(f"{name!r} holds an enormous number") from None


def _on_labels_of(family: Family, values: xr.DataArray) -> xr.DataArray:
    """In a dataset an array has its neighbours' labels too, with nothing at them. In a file, times are text."""
    for dim in set(family.index.dims) & set(values.indexes):
        wanted, given = family.index.get_index(dim), values.get_index(dim)
        if given.equals(wanted):
            continue
        position = {repr(plain(label)): at for at, label in enumerate(given)}
        chosen = [position.get(repr(plain(label)), -1) for label in wanted]
        if -1 in chosen:
            raise InputError(f"{family.name!r} has no value at {dim} = {wanted[chosen.index(-1)]}")
        for at in np.setdiff1d(np.arange(len(given)), chosen):
            if values.isel({dim: at}).notnull().any():
                raise InputError(f"{family.name!r} has a value at {dim} = {given[at]} that the model has no place for")
        values = values.isel({dim: chosen}).assign_coords({dim: wanted})
    return values


def _size(shape: tuple[int, ...]) -> str:
    return f"{' by '.join(map(str, shape))} values" if shape else "a single number"


def _axes(like: xr.DataArray) -> str:
    return f" ({', '.join(map(str, like.dims))})" if like.ndim else ""
