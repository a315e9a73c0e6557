"""Solves every EPMP reference file on every adapter, and compares with its expected value.

Usage: python benchmarks/reference.py FOLDER, where FOLDER holds expected.csv and the epmp_*.json files.
"""

import argparse
import csv
import sys
from pathlib import Path

import bilevel_models as bm

SOLVERS = ("gurobi", "highs", "scip", "scipy", "cvxpy")
TOLERANCE = 1e-5


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--formulations", nargs="+", default=["tight", "paper"])
    args = parser.parse_args()
    folder = args.folder
    with open(folder / "expected.csv") as file:
        expected = {row["name"]: float(row["leader_objective"]) for row in csv.DictReader(file)}

    print(f"| Seconds, {' / '.join(args.formulations)} |", " | ".join(SOLVERS), "|\n|---" + "|---" * len(SOLVERS) + "|")
    errors = []
    for name in (name for name in expected if name.startswith("epmp")):
        model, cells = bm.load(folder / f"{name}.json"), []
        for solver in SOLVERS:
            results = [model.solve(solver, formulation=form, threads=1) for form in args.formulations]
            errors += [abs(r.objective / expected[name] - 1) if r.status == "optimal" else 1.0 for r in results]
            cells.append(" / ".join(f"{r.seconds:.1f}" if r.status == "optimal" else r.status for r in results))
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)
    matches = sum(error <= TOLERANCE for error in errors)
    print(f"\n{matches} of {len(errors)} runs are optimal and match; the largest relative error is {max(errors):.1e}.")
    return int(matches < len(errors))


if __name__ == "__main__":
    sys.exit(main())
