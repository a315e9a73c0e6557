"""Solves models as users write them, beside a plain KKT MILP on the same solver, and holds both to a table of targets.

Usage: python benchmarks/workloads.py FOLDER. The folder holds `targets.csv`, and for each of its rows a module with
`model(**arguments)` that maximises. The exit status is 1 if a value or a bound contradicts the table.
"""

import argparse
import csv
import json
import logging
import multiprocessing
import resource
import runpy
import sys
from pathlib import Path
from typing import Any

from bilevel_models.methods.base import DEVICES

GAP, NEAR, AGREEMENT = 1e-4, 0.01, 1e-5
ROUTES = {"engine": {}, "plain": dict.fromkeys(DEVICES, False)}


def solved(folder: Path, target: dict[str, str], route: str, solver: str, most_seconds: float) -> dict[str, Any]:
    logging.getLogger("bilevel_models").setLevel(logging.ERROR)
    model = runpy.run_path(str(folder / f"{target['file']}.py"))["model"](**json.loads(target["arguments"]))
    limit, best = min(float(target["gap_seconds"]), most_seconds), float(target["best_known"])
    result = model.solve(solver, threads=1, gap=GAP, time_limit=limit, options=ROUTES[route], worst_case_time_limit=0)
    path = zip(result.history["seconds"], result.history["objective"], strict=True)
    near = [seconds for seconds, value in path if value is not None and value >= best - NEAR * abs(best)]
    is_false = (result.objective or -float("inf")) > float(target["upper_bound"]) * (1 + AGREEMENT)
    is_false |= (result.bound or float("inf")) < best * (1 - AGREEMENT)
    misses = ["value"] * (not near or near[0] > float(target["value_seconds"]))
    misses += ["gap"] * (result.gap is None or result.gap > float(target["gap"]))
    return {
        "Method": f"{result.settings['method']}, {result.solver}",
        "Share of best known": "-" if result.objective is None else f"{result.objective / best:.2%}",
        "Seconds to within 1%": f"{near[0]:.1f}" if near else "-",
        "Gap": "-" if result.gap is None else f"{result.gap:.2%}",
        "Seconds": f"{result.seconds:.1f}",
        "GB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f}",
        "Missed": "FALSE" if is_false else ", ".join(misses) or "-",
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", nargs="+", type=int, help="of the table, from 0; by default all")
    parser.add_argument("--routes", nargs="+", choices=ROUTES, default=list(ROUTES))
    parser.add_argument("--solver", default="open")
    parser.add_argument("--most-seconds", type=float, default=float("inf"), help="cuts each row's time limit")
    args = parser.parse_args()
    targets = list(csv.DictReader((args.folder / "targets.csv").read_text().splitlines()))
    is_false = has_head = False
    for target in (targets[row] for row in args.rows or range(len(targets))):
        for route in args.routes:
            with multiprocessing.get_context("spawn").Pool(1) as pool:  # for the memory of this solve alone
                figures = pool.apply(solved, (args.folder, target, route, args.solver, args.most_seconds))
            if not has_head:
                print(f"| Model | Route | {' | '.join(figures)} |\n{'|---' * (len(figures) + 2)}|")
            print(f"| {target['file']} {target['arguments']} | {route} | {' | '.join(figures.values())} |", flush=True)
            is_false, has_head = is_false or figures["Missed"] == "FALSE", True
    return int(is_false)


if __name__ == "__main__":
    sys.exit(main())
