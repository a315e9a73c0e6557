"""One function a command."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from typing import Any

from bilevel_models.api.formulation import Formulation
from bilevel_models.api.registry import find_formulation, load, schema_named
from bilevel_models.cli import pictures, reports
from bilevel_models.cli.reply import Reply
from bilevel_models.common.errors import InputError
from bilevel_models.common.files import check_writable, is_same_file, plain, replacing, suffix_of
from bilevel_models.instances.mibs.reader import beside, is_mps
from bilevel_models.parallel.checkpoint import Checkpoint
from bilevel_models.results.storage import check_result_path
from bilevel_models.solvers.choice import describe


def solve(args: Namespace) -> Reply:
    pictures.check_paths(args)
    model = load(args.file, dict(args.set))
    if args.output is not None:
        check_result_path(args.output)
        if any(is_same_file(args.output, source) for source in (args.file, *model._files)):
            raise InputError(
                f"{args.output}: the result would overwrite the instance or one of its tables; choose another name"
            )
    taken = (args.file, *model._files, args.start, args.output)
    if isinstance(args.log, str) and any(
        os.path.realpath(args.log) == os.path.realpath(path) for path in taken if path
    ):
        raise InputError(
            f"{args.log}: the log would overwrite the instance, the start or the result; choose another name"
        )
    with _checkpoint(args) as checkpoint:
        return _solve(model, args, checkpoint)


def _checkpoint(args: Namespace) -> Checkpoint:
    if args.checkpoint is None:
        return Checkpoint.by_default(args.file, args.output)
    if args.output and os.path.realpath(args.checkpoint) == os.path.realpath(args.output):
        raise InputError(f"{args.checkpoint}: the checkpoint and the result need different names")
    return Checkpoint(args.checkpoint)


def _solve(model: Formulation, args: Namespace, checkpoint: Checkpoint) -> Reply:
    bench = {"solver_options": dict(args.solver_option), "log": args.log, "start": args.start, "plugins": args.plugin}
    result = model.solve(**_solving_flags(args), **bench, checkpoint=checkpoint)
    record = result.to_dict()
    if args.output:
        try:
            result.save(args.output)
        except InputError as error:  # a full disk must not cost the answer too
            record["error"] = str(error)
    checkpoint.close(remove=result.stop_reason != "interrupted" and "error" not in record)
    pictures.write(record, args.plot, result.plot)
    pictures.write(record, args.report, result.report)
    return Reply(record, reports.solved(result), succeeded=result.certified)


def _solving_flags(args: Namespace) -> dict[str, Any]:
    names = "solver time_limit gap threads method pessimistic margin worst_case_time_limit verify formulation encoding"
    flags = {name: getattr(args, name) for name in (*names.split(), "workers", "scheduler")}
    return flags | {"options": dict(args.option), "progress": sys.stderr.isatty()}


def sweep(args: Namespace) -> Reply:
    from bilevel_models.cli.sweep import run as run_sweep

    return run_sweep(args, _solving_flags(args))


def evaluate(args: Namespace) -> Reply:
    pictures.check_paths(args)
    model = load(args.file, dict(args.set))
    evaluation = model.evaluate(
        args.candidate,
        solver=args.solver,
        tolerance=args.tolerance,
        tie_tolerance=args.tie_tolerance,
        time_limit=args.time_limit,
    )
    record = evaluation.to_dict() | {"notices": list(model._notices)}
    pictures.write(record, args.plot, evaluation.plot)
    return Reply(record, reports.evaluated(evaluation), succeeded=evaluation.reason is None)


def export(args: Namespace) -> Reply:
    check_writable(args.output)
    model = load(args.file, dict(args.set))
    if is_mps(args.file):
        _check_not_overwritten(args)
    if args.bilevel:
        for flag in ("relaxation", "formulation", "encoding", "option", "method"):
            if getattr(args, flag) not in (None, False, [], "auto"):
                raise InputError(f"--{flag} shapes the single-level MILP, so it does not go with --bilevel")
    if args.general and not (args.bilevel and is_mps(args.output)):
        raise InputError("--general chooses the form of MPS + AUX files, so it needs --bilevel and a .mps file")
    if suffix_of(args.output) == ".tex":
        return _export_latex(model, args)
    if args.bilevel:
        written = model.write_mibs(args.output, general=args.general)
        return Reply(written, reports.exported_bilevel(written))
    r = model.reformulate(args.formulation, args.encoding, dict(args.option), args.method)
    sizes = r.export(args.output, relaxation=args.relaxation)
    record = {
        "file": args.output,
        "formulation": r.formulation,
        "encoding": r.encoding.name,
        "notices": r.notices,
    } | sizes
    return Reply(record, reports.exported(record))


def _export_latex(model: Formulation, args: Namespace) -> Reply:
    if args.relaxation:
        raise InputError("--relaxation is for .mps and .lp files; a .tex file states every condition")
    record: dict[str, Any] = {"file": args.output}
    r = None if args.bilevel else model.reformulate(args.formulation, args.encoding, dict(args.option), args.method)
    document = (r or model).to_latex(document=True)
    with replacing(args.output) as draft:
        draft.write_text(document, "ascii")
    if r is not None:
        record |= {"formulation": r.formulation, "encoding": r.encoding.name, "notices": r.notices}
    return Reply(record, f"Wrote {args.output}: the equations of the {'model' if r is None else 'reformulation'}.")


def _check_not_overwritten(args: Namespace) -> None:
    targets = [args.output, *([beside(args.output, ".aux")] if args.bilevel and is_mps(args.output) else [])]
    for target in targets:
        if os.path.realpath(target) in map(os.path.realpath, (args.file, beside(args.file, ".aux"))):
            raise InputError(f"{target}: the export would overwrite the instance; choose another name")


def explain(args: Namespace) -> Reply:
    formulation = load(args.file, dict(args.set))
    record = formulation.reformulate(args.formulation, args.encoding, dict(args.option), args.method).explain()
    record["root_bounds"] = {
        preset: formulation.reformulate(preset, args.encoding, method=args.method).root_bound()
        if preset != record["formulation"]
        else record["root_bound"]
        for preset in formulation.presets
    }
    return Reply(plain(record), reports.explained(record, every_pair=args.all))


def generate(args: Namespace) -> Reply:
    from bilevel_models.instances.writer import write_instance

    check_writable(args.output)
    parameters = dict(args.set)
    instance = find_formulation(args.model).generate(parameters.pop("seed", args.seed), **parameters).to_dict()
    if instance is None:
        raise InputError(f"the model {args.model!r} has no schema, so it has no instance files")
    write_instance(instance, args.output, schema_named)
    return Reply({"file": args.output, "model": args.model, "instance": instance}, f"Wrote {args.output}.")


def solvers(args: Namespace) -> Reply:
    entries = describe()
    return Reply({"solvers": entries}, reports.solvers(entries))
