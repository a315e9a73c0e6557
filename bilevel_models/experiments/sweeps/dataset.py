"""Lays the cells' records out as one dataset, in the names and types that classic netCDF admits."""

from __future__ import annotations

import itertools
import json
import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from bilevel_models import __version__
from bilevel_models.api.solvable import Solvable
from bilevel_models.common.arguments import described
from bilevel_models.common.errors import InputError
from bilevel_models.common.files import plain, suffix_of
from bilevel_models.experiments.sweeps import measures, sources
from bilevel_models.experiments.sweeps.cell import NUMBERS
from bilevel_models.experiments.sweeps.grid import Cell, Grid, unpacked
from bilevel_models.experiments.sweeps.variants import ADD, function_name

FORMAT = "bilevel-sweep"
FORMAT_VERSION = 1
NOT_RUN = "not_run"
_TEXTS = ("status", "stop_reason", "proof", "solver_used", "error")
_NUMBERS = (*NUMBERS, "root_bound", "first_point_seconds", "primal_integral", "best_known")
FIGURES = ("status", *_NUMBERS, "certified", *_TEXTS[1:], "notices")


def assemble(grid: Grid, cells: Sequence[Cell], records: Sequence[dict[str, Any]]) -> xr.Dataset:
    """`records` has an entry for each cell, in the grid's order."""
    taken, records = set(FIGURES), _measured(grid, records)
    coords = {_free_name(key, "set", taken): _labels(plain(values)) for key, values in grid.axes.items()}
    axes, shape = tuple(coords), tuple(map(len, coords.values()))

    def over_grid(values: list[Any], kind: type) -> tuple[Any, Any]:
        return axes, np.array(values, dtype=kind).reshape(shape)

    arrays = {key: over_grid([record.get(key) or "" for record in records], object) for key in _TEXTS}
    arrays |= {key: over_grid([record.get(key) for record in records], float) for key in _NUMBERS}
    arrays["certified"] = over_grid([record.get("certified", False) for record in records], bool)
    arrays["notices"] = over_grid(["\n".join(record.get("notices", ())) for record in records], object)
    arrays = {key: arrays[key] for key in FIGURES}

    metrics = [record.get("metrics", {}) for record in records]
    for name in dict.fromkeys(name for figures in metrics for name in figures):
        arrays[_free_name(name, "metric", taken)] = over_grid([figures.get(name) for figures in metrics], float)

    decisions = {at: record["decision"] for at, record in enumerate(records) if "decision" in record}
    positions = _label_positions(list(decisions.values()))
    dim_names = {dim: _free_name(dim, "decision", taken) for dim in positions}
    for name in dict.fromkeys(name for decision in decisions.values() for name in decision["values"]):
        having = {at: decision for at, decision in decisions.items() if name in decision["values"]}
        dims, *other_dims = {tuple(decision["dims"][name]) for decision in having.values()}
        if not other_dims:
            block = _stacked(name, dims, having, positions, len(records))
            all_dims = (*axes, *(dim_names[dim] for dim in dims))
            arrays[_free_name(name, "decision", taken)] = all_dims, block.reshape(shape + block.shape[1:])
            coords |= {dim_names[dim]: _labels([json.loads(label) for label in positions[dim]]) for dim in dims}
    return xr.Dataset(arrays, coords, _attributes(grid, cells, records))


def opened(sweep: xr.Dataset | str | os.PathLike[str]) -> xr.Dataset:
    """The dataset itself, or that of a file."""
    if isinstance(sweep, xr.Dataset):
        if not {"status", "objective", "bound"} <= set(sweep):
            raise InputError("the dataset is not that of a sweep: it needs 'status', 'objective' and 'bound'")
        if not sweep.status.size:
            raise InputError("the sweep has no cells")
        return sweep
    if not isinstance(sweep, str | os.PathLike):
        raise InputError(f"expected the dataset of a sweep, or its path, not {described(sweep)}")
    try:
        data = xr.load_dataset(os.path.abspath(sweep), engine="scipy")
    except OSError as error:
        raise InputError(f"{sweep}: cannot be read: {error.strerror or error}") from error
    except (ValueError, TypeError, IndexError, KeyError) as error:
        raise InputError(f"{sweep}: not a saved sweep, or a damaged one") from error
    if data.attrs.get("format") != FORMAT:
        raise InputError(f"{sweep}: not a saved sweep")
    return opened(data)


def is_saved_sweep(path: str) -> bool:
    if os.path.isfile(path) and suffix_of(path) == ".nc":
        with suppress(InputError):
            return opened(path) is not None
    return False


def summarise(data: xr.Dataset) -> dict[str, Any]:
    """What `bilevel sweep --json` prints."""
    axes = {dim: plain(data[dim].values) for dim in data["status"].dims}
    # A sweep that an earlier version saved lacks some.
    columns = [plain(data[key].values.ravel()) if key in data else [None] * data.status.size for key in FIGURES]
    rows = zip(itertools.product(*axes.values()), zip(*columns, strict=True), strict=True)
    cells = [dict(zip((*axes, *FIGURES), (*labels, *figures), strict=True)) for labels, figures in rows]
    for cell in cells:
        cell |= {key: cell[key] or None for key in _TEXTS} | {"notices": cell["notices"].splitlines()}
    counts = Counter(cell["status"] for cell in cells)
    return {
        "axes": axes,
        "counts": dict(counts),
        "resumed": data.attrs["resumed"],
        "interrupted": NOT_RUN in counts,
        "notices": list(dict.fromkeys(notice for cell in cells for notice in cell["notices"])),
        "cells": cells,
    }


def _measured(grid: Grid, records: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """The records, with the figures that rest on all runs of their instance."""
    rivals = defaultdict(list)
    measured = [dict(record) for record in records]
    for at, record in enumerate(measured):
        instance, choice = divmod(at, len(grid.choices))
        settings = grid.choices[choice][1]
        # A pessimistic solve seeks another value than an optimistic one.
        contest = instance, bool(settings["pessimistic"]), settings["margin"]
        rivals[contest].append((record, plain(settings["time_limit"])))
    for runs in rivals.values():
        if not (found := [record for record, _ in runs if record.get("objective") is not None]):
            continue
        best = (min if found[0]["sense"] == "min" else max)(record["objective"] for record in found)
        longest = max(record.get("seconds", 0.0) for record, _ in runs)
        for record, limit in runs:
            record["best_known"] = best
            if history := record.get("history"):
                # Giving up early with a poor point must not pay.
                end = record["seconds"] if record["status"] in measures.SOLVED else longest if limit is None else limit
                record["first_point_seconds"] = measures.first_point_seconds(history)
                record["primal_integral"] = measures.primal_integral(history, best, end)
    return measured


def _label_positions(decisions: list[dict[str, Any]]) -> dict[str, dict[str, int]]:
    """For each dimension, the place of every label that any cell has. Labels are JSON, since lists cannot be keys."""
    positions: dict[str, dict[str, int]] = {}
    for decision in decisions:
        for dim, labels in decision["coords"].items():
            known = positions.setdefault(dim, {})
            for label in labels:
                known.setdefault(json.dumps(label), len(known))
    return positions


def _stacked(
    name: str, dims: tuple[str, ...], decisions: dict[int, Any], positions: dict[str, dict[str, int]], count: int
) -> np.ndarray:
    block = np.full((count, *(len(positions[dim]) for dim in dims)), np.nan)
    for at, decision in decisions.items():
        places = [[positions[dim][json.dumps(label)] for label in decision["coords"][dim]] for dim in dims]
        block[np.ix_([at], *places)] = np.array(decision["values"][name], dtype=float)
    return block


def _free_name(name: str, prefix: str, taken: set[str]) -> str:
    free = re.sub(r"[^A-Za-z0-9._]", "_", name.replace("[", ".").replace("]", ""))
    while free in taken or not free[:1].isalpha():
        free = f"{prefix}_{free}"
    taken.add(free)
    return free


def _labels(values: list[Any]) -> np.ndarray:
    """Numbers, truth values and text stay what they are. Anything else, or a mixture, becomes JSON."""
    kinds = set(map(type, values))
    if kinds == {bool} or (kinds == {int} and max(map(abs, values)) < 2**31):
        return np.array(values)
    if kinds <= {int, float} and all(abs(value) <= 2**53 for value in values):
        return np.array(values, dtype=float)
    return np.array([v if isinstance(v, str) else json.dumps(v, separators=(",", ":")) for v in values], dtype=object)


def _attributes(grid: Grid, cells: Sequence[Cell], records: Sequence[dict[str, Any]]) -> dict[str, Any]:
    first, (source, *others) = next(cell.instance for cell in cells if cell.instance), grid.sources.values()
    is_one_file = not others and not sources.is_generator(source)
    senses = {record["sense"] for record in records if "sense" in record}
    versions = {"bilevel-models": __version__}
    for record in records:
        versions |= record.get("versions", {})
    inputs = {
        "instance": unpacked(first) if is_one_file and isinstance(first, bytes) else None,
        "grid": grid.axes,
        "changes": grid.changes,
        "settings": grid.settings,
        "variants": {
            name: {key: function_name(value) if key == ADD else value for key, value in arguments.items()}
            for name, arguments in grid.variants.items()
        },
        "versions": versions,
    }
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "model": ", ".join(grid.models),
        "source": ", ".join(name if isinstance(one, Solvable) else str(one) for name, one in grid.sources.items()),
        "sense": "mixed" if len(senses) > 1 else next(iter(senses), "unknown"),
    } | {key: json.dumps(plain(value)) for key, value in inputs.items()}
