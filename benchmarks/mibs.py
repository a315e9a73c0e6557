"""Solves and times every MibS instance in a folder, and compares with its expected value.

Usage: python benchmarks/mibs.py FOLDER, where FOLDER holds expected.csv and the NAME.mps and NAME.aux files.
"""

import argparse
import csv
import math
import statistics
import sys
import time
from pathlib import Path

import bilevel_models as bm

LONGEST_SECONDS = 30
MEDIAN_SECONDS = 2


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--solver", default="open")
    parser.add_argument("--method", default="auto")
    arguments = parser.parse_args()
    with open(arguments.folder / "expected.csv") as file:
        expected = {row["name"]: float(row["leader_objective"]) for row in csv.DictReader(file)}

    print("| Instance | Status | Objective | Expected | Nodes | Seconds | CPU seconds |\n|---|---|" + "--:|" * 5)
    seconds, matches = [], 0
    for name, value in expected.items():
        model, started = bm.load(arguments.folder / f"{name}.mps"), time.process_time()
        result = model.solve(arguments.solver, method=arguments.method, threads=1, time_limit=LONGEST_SECONDS)
        cpu = time.process_time() - started
        seconds.append(result.seconds)
        matches += result.status == "optimal" and math.isclose(result.objective, value, rel_tol=1e-6, abs_tol=1e-6)
        found = "-" if result.objective is None else f"{result.objective:.9g}"
        cells = (f"`{name}`", result.status, found, f"{value:.9g}", result.nodes, f"{result.seconds:.2f}", f"{cpu:.2f}")
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    median = statistics.median(seconds)
    print(f"\n{matches} of {len(expected)} are optimal and match; median {median:.2f} s, longest {max(seconds):.2f} s.")
    return int(matches < len(expected) or median > MEDIAN_SECONDS or max(seconds) > LONGEST_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
