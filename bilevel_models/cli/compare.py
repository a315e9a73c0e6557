"""`bilevel compare`."""

from __future__ import annotations

import sys
from argparse import Namespace

from bilevel_models.cli import flags
from bilevel_models.cli.reply import Reply
from bilevel_models.common import tolerances
from bilevel_models.common.errors import InputError


def declare(commands: flags.Commands) -> None:
    sub = flags.instance_command(commands, "compare", "measure what heuristics really earn against the exact solve")
    meaning = (
        "blea, blpso, hblea (retailer), ga (dsm), dh (aggregator), de (any pricing model), MODULE:FUNCTION, or a .csv "
        "file of decisions; add settings as in blea:generations=50. Default: all that are built in for the model"
    )
    sub.add_argument("--heuristic", metavar="A,B", action="append", help=meaning)
    flags.assignments(sub, "--option", "a setting for every heuristic that has it, as in generations=50")
    sub.add_argument("--runs", metavar="N", type=int, default=10, help="of each heuristic; default 10")
    sub.add_argument("--seed", metavar="N", type=int, default=0, help="default 0")
    sub.add_argument("--budget", metavar="N", type=int, default=5000, help="decisions that a run may try; default 5000")
    flags.number(sub, "--time-limit", "SECONDS", 60, "for the exact solve")
    sub.add_argument("--gap", metavar="G", type=float, help="of the exact solve; default 1e-6, aggregator 3e-4")
    sub.add_argument("--method", metavar="M", default="auto", help="of the exact solve; default auto")
    flags.number(sub, "--tolerance", "T", tolerances.DEFAULT_LEADER_SLACK, "relative slack in the leader's constraints")
    flags.number(sub, "--tie-tolerance", "T", tolerances.DEFAULT_TIE, "relative difference at which replies still tie")
    flags.solver_flag(sub)
    flags.worker_flags(sub)
    flags.plot_flag(sub)
    flags.table_flag(sub)
    sub.add_argument("-o", "--output", metavar="OUT", help="save everything as .json, or a row for each run as .csv")
    sub.set_defaults(run=run)


def run(args: Namespace) -> Reply:
    from bilevel_models.api.registry import load
    from bilevel_models.cli import pictures
    from bilevel_models.common.files import is_same_file
    from bilevel_models.experiments.heuristics.comparison import check_output_path
    from bilevel_models.experiments.heuristics.entries import split_names
    from bilevel_models.experiments.heuristics.runner import compare
    from bilevel_models.experiments.studies.formats import check_table_path

    wanted = [part for text in args.heuristic or () for part in split_names(text)]
    pictures.check_paths(args)
    model = load(args.file, dict(args.set))
    for path, check in ((args.output, check_output_path), (args.table, check_table_path)):
        if path is not None:
            check(path)
            if same := [source for source in (args.file, *model._files, *wanted) if is_same_file(source, path)]:
                raise InputError(f"{path}: the comparison would overwrite {same[0]}; choose another name")
    names = "seed budget solver time_limit gap method tolerance tie_tolerance workers scheduler"
    comparison = compare(
        model,
        wanted or None,
        args.runs,
        options=dict(args.option),
        progress=sys.stderr.isatty(),
        **{name: getattr(args, name) for name in names.split()},
    )
    record = comparison.to_dict()
    pictures.write(record, args.output, comparison.save)
    pictures.write(record, args.table, comparison.save_table)
    pictures.write(record, args.plot, comparison.plot)
    return Reply(record, str(comparison), any(summary.scored_runs for summary in comparison.heuristics.values()))
