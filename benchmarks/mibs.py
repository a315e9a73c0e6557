"""Solves and times every MibS instance in a folder, and compares with its expected value.

Usage: python benchmarks/mibs.py FOLDER, where FOLDER holds expected.csv and each NAME.aux with NAME.mps or NAME.mps.gz.
If expected.csv has a column `mibs_seconds`, the speed is also given as a ratio to that.
"""

import argparse
import csv
import math
import statistics
import sys
from pathlib import Path

import bilevel_models as bm


def shifted_mean(seconds: list[float]) -> float:
    return statistics.geometric_mean(1 + one for one in seconds) - 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--solver", default="open")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--time-limit", type=float, default=20)
    args = parser.parse_args()
    with open(args.folder / "expected.csv") as file:
        rows = list(csv.DictReader(file))

    print("| Instance | Status | Objective | Method | Nodes | Seconds | MibS |\n|---|---|--:|---|--:|--:|--:|")
    seconds, proved, wrong = [], 0, 0
    for row in rows:
        model, value = bm.load(next(args.folder.glob(f"{row['name']}.mps*"))), float(row["leader_objective"])
        result = model.solve(
            args.solver, method=args.method, threads=1, time_limit=args.time_limit, worst_case_time_limit=0
        )
        is_proved = result.status == "optimal"
        seconds.append(result.seconds if is_proved else args.time_limit)
        proved += is_proved
        wrong += is_proved and not math.isclose(result.objective, value, rel_tol=1e-6, abs_tol=1e-6)
        found = "-" if result.objective is None else f"{result.objective:.9g}"
        route = f"{result.settings['method']}, {result.solver}"
        cells = (f"`{row['name']}`", result.status, found, route, result.nodes, f"{result.seconds:.2f}")
        print("|", " | ".join(map(str, cells)), "|", row.get("mibs_seconds", ""), "|", flush=True)
    print(f"\n{proved} of {len(rows)} are proved, and {wrong} of those differ from the expected value.")
    print(f"The median is {statistics.median(seconds):.2f} s, and the longest {max(seconds):.2f} s.")
    if "mibs_seconds" in rows[0]:
        ours, peers = shifted_mean(seconds), shifted_mean([float(row["mibs_seconds"].lstrip(">")) for row in rows])
        print(
            f"Geometric mean, shifted by 1 s: {ours:.2f} s against {peers:.2f} s, or {peers / ours:.1f} times as fast."
        )
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
