"""Times TLOU in its default and its `paper` form, on the reference files and on generated cases.

Usage: python benchmarks/tlou.py FOLDER, where FOLDER holds expected.csv and the tlou_*.json files.
"""

import argparse
import csv
import math
import sys
from pathlib import Path

import bilevel_models as bm
from bilevel_models.formulations import TLOU

TOLERANCE = 1e-5
GENERATED = {
    "capacity 0": {"seed": 1, "capacity": 0},
    "capacity 150": {"seed": 2, "capacity": 150},
    "capacity 300, the example": {"seed": 0},
    "low flexibility": {"seed": 3, "flexibility": 1.2},
    "choice of 3 capacities": {"seed": 0, "capacity_choices": [0, 150, 300]},
    "choice of 21 capacities": {"seed": 0, "capacity_choices": list(range(0, 501, 25))},
    "2 aggregators": {"seed": 3, "aggregators": 2},
    "96 slots": {"seed": 0, "slots": 96},
}


def timing(result: bm.Result) -> str:
    if result.status == "optimal":
        return f"{result.seconds:.1f} s"
    return result.status if result.gap is None else f"gap {result.gap:.2%} after {result.seconds:.0f} s"


def agrees(result: bm.Result, known: float, is_optimum: bool) -> bool:
    """No bound may exclude a known value, and no value may beat an optimum."""
    slack = TOLERANCE * abs(known)
    too_good = is_optimum and result.objective is not None and result.objective > known + slack
    return not too_good and (result.bound is None or result.bound >= known - slack)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--solver", default="open")
    parser.add_argument("--peer", help="the solver for `paper`, if it is another")
    parser.add_argument("--time-limit", type=float, default=60)
    args = parser.parse_args()
    with open(args.folder / "expected.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["name"].startswith("tlou")]
    cases = [
        (f"`{row['name']}`", bm.load(args.folder / f"{row['name']}.json"), float(row["leader_objective"]))
        for row in rows
    ] + [(name, TLOU.generate(**recipe), None) for name, recipe in GENERATED.items()]

    cases[0][1].solve(args.solver)  # the first solve of a process loads libraries
    print("| Case | Profit | `tight` | `paper` |\n|---|---|---|---|")
    contradictions = 0
    for name, model, expected in cases:
        try:
            results = [
                model.solve(solver, formulation=form, threads=1, time_limit=args.time_limit, worst_case_time_limit=0)
                for solver, form in ((args.solver, "tight"), (args.peer or args.solver, "paper"))
            ]
        except bm.SolverError as error:  # past the licence
            print(f"| {name} | | | {error} |")
            continue
        best = max((result.objective for result in results if result.objective is not None), default=math.nan)
        known = best if expected is None else expected
        contradictions += not math.isnan(known) and not all(agrees(r, known, expected is not None) for r in results)
        print(f"| {name} | {best:.2f} |", " | ".join(map(timing, results)), "|", flush=True)
    print(f"\n{contradictions} of {len(cases)} cases contradict the expected value or the other form.")
    return int(contradictions > 0)


if __name__ == "__main__":
    sys.exit(main())
