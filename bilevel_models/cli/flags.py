"""Flags that several commands share."""

from __future__ import annotations

from argparse import ArgumentParser, _SubParsersAction
from typing import Any, TypeAlias

from bilevel_models.cli.values import assignment

Commands: TypeAlias = "_SubParsersAction[Any]"
JSON_HELP = "print one JSON object in place of the report"


def command(commands: Commands, name: str, summary: str) -> ArgumentParser:
    description = f"{summary[0].upper()}{summary[1:]}."
    sub: ArgumentParser = commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
    sub.add_argument("--json", action="store_true", help=JSON_HELP)
    return sub


def instance_command(commands: Commands, name: str, summary: str) -> ArgumentParser:
    sub = command(commands, name, summary)
    meaning = "an instance (.json, .yaml, .xlsx, .nc), NAME.mps beside NAME.aux, or a name from `bilevel library`"
    sub.add_argument("file", metavar="FILE", help=meaning)
    assignments(sub, "--set", "change the data, as in peak_weight=600 or jobs.0.energy=8")
    return sub


def assignments(sub: ArgumentParser, flag: str, meaning: str) -> None:
    sub.add_argument(flag, action="append", default=[], type=assignment, metavar="KEY=VALUE", help=meaning)


def number(sub: ArgumentParser, flag: str, metavar: str, default: float, meaning: str) -> None:
    sub.add_argument(flag, metavar=metavar, type=float, default=default, help=f"{meaning}; default %(default)g")


def solver_flag(sub: ArgumentParser) -> None:
    names = "auto (the default), open, gurobi, highs, scip, scipy, cvxpy[:NAME]"
    sub.add_argument("--solver", metavar="S", default="auto", help=names)


def worker_flags(sub: ArgumentParser) -> None:
    cluster = sub.add_mutually_exclusive_group()
    cluster.add_argument("--workers", metavar="N", type=int, help="start N worker processes on this machine")
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="use the workers of a running `dask scheduler`")


def plot_flag(sub: ArgumentParser) -> None:
    sub.add_argument("--plot", metavar="FIGURE", help="draw the outcome as .png, .svg or .pdf")


def table_flag(sub: ArgumentParser) -> None:
    sub.add_argument("--table", metavar="TABLE", help="write the summary table as .tex, .md, .csv or .xlsx")
