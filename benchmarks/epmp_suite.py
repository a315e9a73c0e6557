"""Solves paper-size EPMP cases on HiGHS, and checks every value and bound against the known bracket.

Usage: python benchmarks/epmp_suite.py FOLDER, where FOLDER holds known.csv and the job sets that it names.
"""

import argparse
import csv
import sys
from pathlib import Path

import bilevel_models as bm

TOLERANCE = 1e-6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--time-limit", type=float, default=20)
    parser.add_argument("--formulation", default="tight")
    args = parser.parse_args()
    with open(args.folder / "known.csv") as file:
        cases = list(csv.DictReader(file))

    proved = contradictions = 0
    for case in cases:
        changes = {"competitor": case["competitor"] == "true", "peak_weight": float(case["peak_weight"])}
        model = bm.load(args.folder / f"{case['name']}.json", changes)
        result = model.solve("highs", threads=1, time_limit=args.time_limit, formulation=args.formulation)
        too_good = result.objective is not None and result.objective > float(case["upper_bound"]) * (1 + TOLERANCE)
        too_tight = result.bound is not None and result.bound < float(case["best_known"]) * (1 - TOLERANCE)
        proved += result.status == "optimal"
        contradictions += too_good or too_tight
        gap = "-" if result.gap is None else f"{result.gap:.1%}"
        print(case["name"], changes, result.status, f"{result.seconds:.1f} s, gap {gap}", flush=True)
    print(f"{proved} of {len(cases)} proved; {contradictions} contradict the known bracket.")
    return int(contradictions > 0)


if __name__ == "__main__":
    sys.exit(main())
