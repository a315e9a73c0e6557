"""Solves models as users write them, beside a plain KKT MILP on the same solver, and holds both to a table of targets.

Usage: python benchmarks/workloads.py FOLDER. The folder holds `targets.csv`, and for each of its rows a module with
`model(**arguments)` that maximises. The exit status is 1 if a value or a bound contradicts the table. With
`--fresh`, it solves other seeds, sizes and models, on which nothing was tuned; the best known value is then its own.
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

OWN_MODELS = Path(__file__).parents[1] / "tests" / "helpers" / "paper_size_models.py"
# The module, or else the function of OWN_MODELS; its arguments; and the gap that is asked of its kind within 60 s.
FRESH = [
    ("prosumers", {"seed": 101, "homes": 14}, 0.015),
    ("prosumers", {"seed": 102, "homes": 30, "periods": True}, 0.03),
    ("prosumers", {"seed": 103, "homes": 80, "periods": True}, 0.03),
    ("bidding", {"seed": 104, "store_bus": 9}, GAP),
    ("bidding", {"seed": 105, "scenarios": 3}, 0.05),
    ("freight", {"seed": 106, "rows": 6, "columns": 8, "shipments": 30, "rail": 0.2}, GAP),
    ("freight", {"seed": 107, "rows": 6, "columns": 6, "shipments": 25, "rail": 0.25, "style": "binary"}, GAP),
    ("fleet", {"seed": 108, "vans": 150, "slots": 24, "periods": 4}, 0.03),
    ("shared_bids", {"seed": 109, "hours": 24, "scenarios": 6, "rivals": 12}, 0.05),
]


def solved(folder: Path, target: dict[str, str], route: str, solver: str, most_seconds: float) -> dict[str, Any]:
    logging.getLogger("bilevel_models").setLevel(logging.ERROR)
    module = folder / f"{target['file']}.py"
    state = runpy.run_path(str(module))["model"] if module.exists() else runpy.run_path(str(OWN_MODELS))[target["file"]]
    model, limit = state(**json.loads(target["arguments"])), min(float(target["gap_seconds"]), most_seconds)
    result = model.solve(solver, threads=1, gap=GAP, time_limit=limit, options=ROUTES[route], worst_case_time_limit=0)
    best = float(target.get("best_known", result.objective or "nan"))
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
    parser.add_argument("--fresh", action="store_true", help="models on which nothing was tuned, in place of the table")
    parser.add_argument("--routes", nargs="+", choices=ROUTES, default=list(ROUTES))
    parser.add_argument("--solver", default="open")
    parser.add_argument("--most-seconds", type=float, default=float("inf"), help="cuts each row's time limit")
    args = parser.parse_args()
    targets = list(csv.DictReader((args.folder / "targets.csv").read_text().splitlines()))
    if args.fresh:
        common = {"upper_bound": "inf", "value_seconds": "20", "gap_seconds": "60"}
        targets = [common | {"file": file, "arguments": json.dumps(given), "gap": gap} for file, given, gap in FRESH]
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
