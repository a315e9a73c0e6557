"""The commands and their flags."""

from __future__ import annotations

import argparse
from typing import NoReturn

from bilevel_models import __version__
from bilevel_models.cli import certify, compare, library, reproduce, series
from bilevel_models.cli.flags import (
    JSON_HELP,
    assignments,
    command,
    instance_command,
    number,
    plot_flag,
    solver_flag,
    table_flag,
    worker_flags,
)
from bilevel_models.cli.values import swept, swept_assignment, variant
from bilevel_models.common import tolerances
from bilevel_models.common.errors import InputError
from bilevel_models.search.settings import DEFAULT_WORST_CASE_SECONDS

# Written out, so that `--help` need not import the methods.
METHODS = ("auto", "parts", "milp", "branch", "cuts", "hull", "tree", "central", "decomposed", "dh")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bilevel", description="Solve bilevel pricing models to a certified optimum.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"bilevel-models {__version__}")
    parser.add_argument("--json", action="store_true", help=JSON_HELP)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def device_flags(sub: argparse.ArgumentParser) -> None:
        sub.add_argument(
            "--encoding", metavar="E", help="of complementarity: bigm (the default), sos1, indicator or none"
        )
        sub.add_argument(
            "--method", metavar="M", default="auto", help=f"{', '.join(METHODS)}, or an installed one; default auto"
        )
        assignments(sub, "--option", "switch one device, as in threshold_cuts=false")

    def reformulating_command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = instance_command(commands, name, summary)
        sub.add_argument("--formulation", metavar="F", help="the model's preset: tight (the default) or paper")
        device_flags(sub)
        return sub

    def solving_flags(sub: argparse.ArgumentParser) -> None:
        sub.add_argument("--time-limit", metavar="SECONDS", type=float, help="for one whole solve; none by default")
        sub.add_argument("--gap", metavar="G", type=float, help="relative; default 1e-6, and 3e-4 for the aggregator")
        sub.add_argument("--threads", metavar="N", type=int, help="default: the solver's own choice")
        sub.add_argument("--pessimistic", action="store_true", help="seek the decision with the best worst case")
        sub.add_argument("--margin", metavar="M", type=float, help="make each chosen reply win by M")
        meaning = "prove the result again in exact arithmetic; by default, only small models with spread numbers"
        sub.add_argument("--verify", action=argparse.BooleanOptionalAction, help=meaning)
        meaning = "for finding the solution's pessimistic value afterwards; 0 skips it"
        number(sub, "--worst-case-time-limit", "SECONDS", DEFAULT_WORST_CASE_SECONDS, meaning)
        worker_flags(sub)
        sub.add_argument("--checkpoint", metavar="PATH", help="where finished work is kept; default: beside the output")

    solve = reformulating_command("solve", "solve an instance and certify the answer")
    solver_flag(solve)
    solving_flags(solve)
    assignments(solve, "--solver-option", "one of the named solver's own options, as in MIPFocus=3")
    meaning = "what the engine and the solver do, on standard error or in a file"
    solve.add_argument("--log", metavar="FILE", nargs="?", const=True, default=False, help=meaning)
    solve.add_argument("--start", metavar="FILE", help="a decision to try first: JSON by name, or a saved result")
    meaning = "an installed heuristic or branching rule"
    solve.add_argument("--plugin", action="append", default=[], metavar="NAME", help=meaning)
    solve.add_argument("-o", "--output", metavar="RESULT", help="save the result as .json, .nc or .xlsx")
    plot_flag(solve)
    solve.add_argument("--report", metavar="PAGE", help="write one self-contained .html page")

    sweep = command(commands, "sweep", "solve a grid of instances, data and settings into a dataset, table or profile")
    meaning = "instances, library names, patterns of either, or a model to generate instances of; or one saved sweep"
    sweep.add_argument("files", metavar="FILE", nargs="+", help=meaning)
    meaning = "values to go through, as in peak_weight=200,600 or jobs.0.energy=4..8:2; one value holds for all cells"
    sweep.add_argument("--set", action="append", default=[], type=swept_assignment, metavar="KEY=A,B,C", help=meaning)
    sweep.add_argument("--seed", metavar="A,B,C", type=swept, help="of the generator, as in 0..9; default 0")
    sweep.add_argument("--solver", metavar="A,B,C", type=swept, default="auto", help="as in highs,scip; default auto")
    sweep.add_argument("--formulation", metavar="A,B,C", type=swept, help="the model's presets, as in tight,paper")
    meaning = "NAME for the plain solve, NAME=MODULE:FUNCTION, NAME=FILE.py:FUNCTION, or NAME={JSON arguments of solve}"
    sweep.add_argument("--variant", action="append", default=[], type=variant, metavar="NAME=HOW", help=meaning)
    device_flags(sweep)
    solving_flags(sweep)
    sweep.add_argument("-o", "--output", metavar="RESULTS", help="save the dataset as .nc")
    table_flag(sweep)
    sweep.add_argument("--columns", metavar="A,B,C", type=swept, help="of the table, as in seconds,nodes,root_gap")
    sweep.add_argument("--profile", metavar="FIGURE", help="draw the performance profile as .png, .svg or .pdf")
    plot_flag(sweep)

    evaluate = instance_command(
        commands, "evaluate", "score a decision under the followers' best and worst tied replies"
    )
    evaluate.add_argument("candidate", metavar="CANDIDATE", help="JSON with variables by name, or a saved result")
    number(evaluate, "--tolerance", "T", tolerances.DEFAULT_LEADER_SLACK, "relative slack in the leader's constraints")
    number(evaluate, "--tie-tolerance", "T", tolerances.DEFAULT_TIE, "relative difference at which replies still tie")
    number(evaluate, "--time-limit", "SECONDS", DEFAULT_WORST_CASE_SECONDS, "for each search among tied replies")
    solver_flag(evaluate)
    plot_flag(evaluate)

    export = reformulating_command("export", "write the single-level MILP, or the bilevel model itself")
    export.add_argument(
        "-o", "--output", metavar="OUT", required=True, help="a .mps or .lp file, or .tex for the equations"
    )
    export.add_argument("--relaxation", action="store_true", help="leave out the pairs that have no encoding")
    export.add_argument(
        "--bilevel", action="store_true", help="write both levels, as OUT.tex, or as OUT.mps[.gz] and OUT.aux for MibS"
    )
    export.add_argument(
        "--general", action="store_true", help="with --bilevel: write even an interdiction problem in the general form"
    )

    explain = reformulating_command("explain", "show sizes, root bounds, and each big-M with its reason")
    explain.add_argument("--all", action="store_true", help="list every pair, not a line for each kind")

    generate = command(commands, "generate", "write a seeded random instance")
    generate.add_argument("model", metavar="MODEL", help="such as epmp")
    generate.add_argument("--seed", metavar="N", type=int, default=0, help="default 0")
    assignments(generate, "--set", "a parameter of the generator, as in customers=20")
    generate.add_argument("-o", "--output", metavar="FILE", required=True, help="a .json, .yaml, .xlsx or .nc file")

    for module in (certify, compare, reproduce, library, series):
        module.declare(commands)
    command(commands, "solvers", "show which solvers are installed, licensed and able to do what")
    return parser
