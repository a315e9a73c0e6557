"""`bilevel sweep`, which solves a grid or takes a saved one."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from bilevel_models.cli import pictures, reports
from bilevel_models.cli.reply import Reply
from bilevel_models.cli.values import Axis
from bilevel_models.common.errors import InputError
from bilevel_models.common.files import check_distinct
from bilevel_models.display.canvas import check_figure_path
from bilevel_models.experiments.sweeps import runner, sources
from bilevel_models.experiments.sweeps.dataset import is_saved_sweep, opened, summarise
from bilevel_models.experiments.sweeps.plot import plot_sweep
from bilevel_models.experiments.sweeps.table import tabulate_sweep
from bilevel_models.search.settings import DEFAULT_WORST_CASE_SECONDS


def run(args: Namespace, solving_flags: dict[str, Any]) -> Reply:
    source = args.files[0] if len(args.files) == 1 else args.files
    if {args.output, args.table, args.profile, args.plot} == {None}:
        raise InputError("say where the outcome goes, with -o RESULTS.nc, --table TABLE, --profile or --plot FIGURE")
    if args.plot is not None:
        check_figure_path(args.plot)
        read = [file for one in sources.by_name(source).values() for file in sources.files_of(one)]
        others = {"result": args.output, "checkpoint": args.checkpoint, "table": args.table, "profile": args.profile}
        check_distinct({"plot": args.plot}, {"instance": read} | {role: [path] for role, path in others.items()})
    outputs = {"table": args.table, "profile": args.profile, "columns": args.columns}
    if len(args.files) == 1 and is_saved_sweep(source):
        flags = [args.output, args.set, args.variant, args.seed, *(solving_flags | {"progress": None}).values()]
        if any(flag and flag not in ("auto", DEFAULT_WORST_CASE_SECONDS) for flag in flags):
            raise InputError(f"{source}: a saved sweep is not solved again; it takes --table, --profile and --plot")
        tabulate_sweep(source, **outputs)
        data = opened(source)
    else:
        changes = _once_each(args.set, "{0!r} is set twice; give its values in one list, as in {0}=A,B")
        data = runner.sweep(
            source,
            {key: values for key, values in changes.items() if isinstance(values, Axis)},
            changes={key: value for key, value in changes.items() if not isinstance(value, Axis)},
            variants=_once_each(args.variant, "two variants have the name {0!r}") or None,
            seed=args.seed,
            output=args.output,
            checkpoint=args.checkpoint,
            **outputs,
            **solving_flags,
        )
    record = {"file": args.output, "table": args.table, "profile": args.profile} | summarise(data)
    pictures.write(record, args.plot, lambda path: plot_sweep(data, path))
    table = tabulate_sweep(data, columns=args.columns) if args.table or args.columns else None
    written = [path for path in (args.output, args.table, args.profile, "error" not in record and args.plot) if path]
    return Reply(record, reports.swept(record, written, table), succeeded=bool(data.certified.any()))


def _once_each(pairs: list[tuple[str, Any]], complaint: str) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(complaint.format(twice[0]))
    return dict(pairs)
