"""Prints timed solves as the rows of a Markdown table."""

import argparse
import logging
from typing import Any

import bilevel_models as bm

_COLUMNS = ("Case", "Solve", "Solver", "Status", "Objective", "Bound", "Gap", "Pessimistic", "Seconds")


def parser(description: str | None) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--solver", default="open")
    options.add_argument("--threads", type=int)
    options.add_argument("--time-limit", type=float, default=60)
    return options


def start_table() -> None:
    logging.getLogger("bilevel_models").setLevel(logging.ERROR)
    _print_row(*_COLUMNS)
    print("|---" * len(_COLUMNS) + "|")


def print_solve(case: str, solve: str, model: bm.Formulation, args: argparse.Namespace, **choices: Any) -> None:
    result = model.solve(args.solver, threads=args.threads, time_limit=args.time_limit, **choices)
    worst = " to ".join(map(_number, result.pessimistic_bracket or [result.pessimistic]))
    gap = "-" if result.gap is None else f"{result.gap:.3%}"
    values = _number(result.objective), _number(result.bound), gap, worst, f"{result.seconds:.1f}"
    _print_row(case, solve, result.solver, result.status, *values)


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


def _print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
