"""Runs a sweep from end to end: lay out the grid, resume, solve what is left, and write what was asked for."""

from __future__ import annotations

import logging
import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

from bilevel_models.common import interrupts
from bilevel_models.common.arguments import check_mappings
from bilevel_models.common.errors import InputError
from bilevel_models.common.files import check_distinct, check_writable, replacing, suffix_of
from bilevel_models.experiments.own_code import Importer, check_portable
from bilevel_models.experiments.sweeps.cell import failure, solve_cell
from bilevel_models.experiments.sweeps.dataset import NOT_RUN, assemble
from bilevel_models.experiments.sweeps.fingerprint import inputs_of
from bilevel_models.experiments.sweeps.grid import Cell, Grid
from bilevel_models.experiments.sweeps.profile import check_profile
from bilevel_models.experiments.sweeps.settings import completed
from bilevel_models.experiments.sweeps.sources import Source
from bilevel_models.experiments.sweeps.table import check_outputs, tabulate_sweep
from bilevel_models.experiments.sweeps.variants import read_variants
from bilevel_models.parallel.batch import resumable_map
from bilevel_models.parallel.checkpoint import Checkpoint
from bilevel_models.parallel.pool import check_cluster, open_pool

_log = logging.getLogger("bilevel_models")


def sweep(
    source: Source | Iterable[Source] | Mapping[str, Source],
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    variants: Mapping[str, Any] | None = None,
    seed: int | Iterable[int] | None = None,
    solver: str | Iterable[str] = "auto",
    formulation: str | Iterable[str] | None = None,
    output: str | os.PathLike[str] | None = None,
    table: str | os.PathLike[str] | None = None,
    columns: str | Sequence[str] | None = None,
    profile: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Solve every combination of the instances, the values in `grid`, the variants, and any lists of settings.

    `source` is an instance file, a name in the library, a pattern of either, a model, or the name of a model whose
    generator takes the keys; or a list of these, or a mapping from names to them. A variant is None, arguments of
    `solve`, or a function that adds to the reformulation, which may also stand among the arguments as "add".
    `changes` holds for every cell, and so do `settings`, the other arguments of `solve`.
    """
    check_mappings(grid=grid, changes=changes, variants=variants)
    check_cluster(workers, scheduler, client)
    if output is not None:
        if suffix_of(output) != ".nc":
            raise InputError(f"{output}: a sweep is saved as .nc")
        check_writable(output)
    check_outputs(table, profile, columns)
    outputs = {"result": output, "table": table, "profile": profile}
    beside = output or table or profile
    store = Checkpoint.by_default(beside, beside) if checkpoint is None and beside else Checkpoint(checkpoint)
    settings = completed(settings) | {"solver": solver, "formulation": formulation}
    if not isinstance(settings["encoding"], str | None):
        raise InputError("a sweep takes an encoding by its name; a variant takes one of your own too")
    with interrupts.caught() as stop, Importer((scheduler or client) is not None) as importer, store:
        layout = Grid(source, grid or {}, changes or {}, seed, settings, read_variants(variants, importer))
        if profile is not None:
            check_profile(len(layout.choices))
        cells = layout.cells(stop)
        check_distinct(outputs, {"instance": list(dict.fromkeys(layout.files)), "checkpoint": [checkpoint]})
        if store.path is not None:
            store.open(inputs_of(cells))
        records = {int(key): record for key, record in store.items()}
        resumed = len(records)
        if resumed:
            _log.warning(f"resuming from {store.path}, which holds {resumed} of {len(cells)} cells")
        records |= {at: failure(cell.error) for at, cell in enumerate(cells) if cell.instance is None}
        if len(records) < len(cells):
            _solve_rest(layout, cells, records, store, stop, progress, (workers, scheduler, client))
        outcomes = [records.get(at, {"status": NOT_RUN}) for at in range(len(cells))]
        data = assemble(layout, cells, [_with_notices_of(*pair) for pair in zip(cells, outcomes, strict=True)])
        data.attrs["resumed"] = resumed
        if output is not None:
            with replacing(output) as draft:
                data.to_netcdf(draft, engine="scipy")
        if table is not None or profile is not None:
            tabulate_sweep(data, table, profile=profile, columns=columns)
        store.close(remove=len(records) == len(cells))
    return data


def _with_notices_of(cell: Cell, record: dict[str, Any]) -> dict[str, Any]:
    return record | {"notices": [*cell.notices, *record.get("notices", ())]}


def _solve_rest(
    layout: Grid,
    cells: list[Cell],
    records: dict[int, dict[str, Any]],
    store: Checkpoint,
    stop: threading.Event,
    progress: bool,
    cluster: tuple[Any, Any, Any],
) -> None:
    """Solve the cells that `records` lacks, and add them to it."""
    # Workers already fill the cores.
    threads = None if all(given is None for given in cluster) else 1
    tasks = {
        at: (cell.instance, cell.settings | {"threads": cell.settings["threads"] or threads})
        for at, cell in enumerate(cells)
    }
    unit = "cell" if progress else None
    with open_pool(*cluster) as pool:
        if threads is not None:
            check_portable({f"the variant {name!r}": variant for name, variant in layout.variants.items()})
            check_portable({f"the instance {name!r}": source for name, source in layout.sources.items()})
        for at, outcome, _ in resumable_map(pool, solve_cell, tasks, stop, store, skip=set(records), unit=unit):
            records[at] = failure(outcome) if isinstance(outcome, BaseException) else outcome
    for notice in dict.fromkeys(notice for at in sorted(records) for notice in records[at].get("notices", ())):
        _log.warning(notice)
