"""Solves seeded random models, and holds each result to an oracle in exact arithmetic.

Usage: python benchmarks/fuzz.py --count 5000. The exit status is 1 if a result is wrong or a solve fails.
"""

import argparse
import json
import logging
import multiprocessing
import os
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from helpers import fuzz_oracle
from helpers.fuzz_extensions import EXTENSIONS, extended
from helpers.fuzz_generator import KINDS, PLAIN, TRAITS, generate
from helpers.fuzz_judge import VERDICTS, trial
from helpers.fuzz_models import script, stated

from bilevel_models.methods.verification import exact

Record = dict[str, Any]

VERIFY = {"auto": None, "on": True, "off": False, "as-if-large": None}
# The table's groups by the spread of the scaled numbers, each up to its limit.
SPREADS = {"ratio to 1e4": 1e4, "ratio to 1e6": 1e6, "ratio to 1e9": 1e9, "ratio to 1e12": 1e12, "ratio beyond": np.inf}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--solver", nargs="+", default=["highs", "scip", "gurobi"], help="taken in turn, by seed")
    parser.add_argument("--method", default="auto", help="it refuses the models that it is not made for")
    parser.add_argument("--verify", choices=VERIFY, default="auto", help="as-if-large: auto with no exact proof")
    parser.add_argument("--extended", action="store_true", help="with products in rows, and followers that compete")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=10, help="for each solve")
    parser.add_argument("--output", type=Path, help="a JSON-lines file, with a line for each model")
    parser.add_argument("--show", type=int, metavar="SEED", help="print this model's script and its exact answer")
    args = parser.parse_args()
    if args.show is not None:
        _show(args, args.show)
        return 0

    records = []
    with open(args.output or os.devnull, "w") as output:
        for record in tqdm(_records(args), total=args.count, disable=None, leave=False):
            print(json.dumps(record), file=output, flush=True)
            records.append(record)
    _print_table(records)
    _print_seeds(records)
    return int(any(record["verdict"] in ("wrong", "failure") for record in records))


def _drawn(args: argparse.Namespace, seed: int) -> tuple[Any, Any]:
    """The game and its exact answer."""
    return extended(seed) if args.extended else (game := generate(seed), fuzz_oracle.solve(game))


def _show(args: argparse.Namespace, seed: int) -> None:
    game, answer = _drawn(args, seed)
    print(f"# Seed {seed}: {', '.join([game.kind, *game.traits])}. In exact arithmetic it is {answer.status}.")
    if answer.point is not None:
        print(f"# The optimum is {answer.value} ({float(answer.value):.12g}), at")
        print("#", ", ".join(f"{name} = {value}" for name, value in answer.point.items()))
    print(script(game), end="")


def _records(args: argparse.Namespace) -> Iterator[Record]:
    seeds, record = range(args.first, args.first + args.count), partial(_record, args)
    if args.processes == 1:
        yield from map(record, seeds)
        return
    with ProcessPoolExecutor(args.processes, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(record, seeds)


def _record(args: argparse.Namespace, seed: int) -> Record:
    logging.getLogger("bilevel_models").setLevel(logging.ERROR)
    (game, answer), solver = _drawn(args, seed), args.solver[seed % len(args.solver)]
    model = stated(game)
    if args.verify == "as-if-large":
        exact._MOST_CONDITIONS = -1
    found = trial(game, answer, solver, model, VERIFY[args.verify], method=args.method, time_limit=args.time_limit)
    ratio = np.nan if found.verdict == "refused" else model.reformulate()._task().in_standard_form().spread
    spread = next(name for name, limit in SPREADS.items() if not ratio >= limit)
    labels = {"seed": seed, "kind": game.kind, "traits": [*game.traits, spread], "solver": solver}
    truth = {"exact_status": answer.status, "exact_value": None if answer.value is None else float(answer.value)}
    return labels | truth | asdict(found)


def _print_table(records: list[Record]) -> None:
    print("| Group | Models | Proved | Unproved | Wrong | Failures | Refused | Share | Proofs | Seconds | Longest |")
    print("|---|" + "--:|" * 7 + "---|--:|--:|")
    solvers = sorted({record["solver"] for record in records})
    for name in (PLAIN, *TRAITS, *SPREADS, *KINDS, *EXTENSIONS, *solvers, "all"):
        group = [record for record in records if name in (*record["traits"], record["kind"], record["solver"], "all")]
        if not group:
            continue
        verdicts, seconds = Counter(record["verdict"] for record in group), [record["seconds"] for record in group]
        proofs = Counter(record["proof"] for record in group if record["verdict"] == "proved" and record["proof"])
        cells = [name, len(group), *(verdicts[verdict] for verdict in VERDICTS)]
        cells.append(f"{verdicts['proved'] / len(group):.1%}")
        cells.append(", ".join(f"{count} {proof}" for proof, count in sorted(proofs.items())) or "-")
        print("|", " | ".join(map(str, [*cells, f"{sum(seconds):.1f}", f"{max(seconds):.1f}"])), "|")


def _print_seeds(records: list[Record]) -> None:
    for verdict in VERDICTS[1:]:
        if group := [record for record in records if record["verdict"] == verdict]:
            print(f"\n{verdict.capitalize()}:")
        for record in group:
            labels = ", ".join([record["solver"], record["kind"], *record["traits"]])
            print(f"- {record['seed']} ({labels}): {record['reason']}")


if __name__ == "__main__":
    sys.exit(main())
