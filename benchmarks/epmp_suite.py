"""Solves paper-size EPMP cases in several forms in one run, and checks every value and bound against the known bracket.

Usage: python benchmarks/epmp_suite.py FOLDER, where FOLDER holds known.csv and the job sets that it names.
With --seeds the cases are generated instead, and the forms are checked against each other.
"""

import argparse
import csv
import itertools
import json
import math
import statistics
import sys
from dataclasses import dataclass
from pathlib import Path

import bilevel_models as bm
from bilevel_models.formulations import EPMP

TOLERANCE = 1e-6
EARLY_SECONDS = 5
FACTORS = (1, 2, 4, 10, 30, 100)


@dataclass(frozen=True)
class Case:
    name: str
    model: EPMP
    best_known: float = -math.inf
    upper_bound: float = math.inf


@dataclass(frozen=True)
class Solve:
    result: bm.Result
    early: float

    @property
    def is_proved(self) -> bool:
        return self.result.status == "optimal"

    @property
    def gap(self) -> float:
        return math.inf if self.result.gap is None else self.result.gap


def cases_of(args: argparse.Namespace) -> list[Case]:
    if args.seeds:
        grid = itertools.product(args.seeds, args.widths, (False, True), args.weights)
        return [
            Case(
                f"seed {seed}, width {width:g}{', rival' * rival}, {weight:g}",
                EPMP.generate(seed, width=width, competitor=rival, peak_weight=weight),
            )
            for seed, width, rival, weight in grid
        ]
    with open(args.folder / "known.csv") as file:
        rows = list(csv.DictReader(file))
    cases = []
    for row in rows:
        rival, weight = row["competitor"] == "true", float(row["peak_weight"])
        model = bm.load(args.folder / f"{row['name']}.json", {"competitor": rival, "peak_weight": weight})
        cases.append(
            Case(
                f"{row['name']}{', rival' * rival}, {weight:g}",
                model,
                float(row["best_known"]),
                float(row["upper_bound"]),
            )
        )
    return cases


def solve(case: Case, form: str, args: argparse.Namespace) -> Solve:
    """A form is a preset, then any options as KEY=VALUE, then perhaps @SOLVER: `tight,tree=false@scip`."""
    choices, _, solver = form.partition("@")
    preset, *changes = choices.split(",")
    options = {key: json.loads(value) for key, value in (change.split("=") for change in changes)}
    states = []
    result = case.model.solve(
        solver or args.solver,
        threads=args.threads,
        time_limit=args.time_limit,
        formulation=preset,
        options=options,
        worst_case_time_limit=0,
        progress=states.append,
    )
    early = max(
        (s.objective for s in states if s.seconds <= EARLY_SECONDS and s.objective is not None), default=-math.inf
    )
    return Solve(result, early)


def contradicts(case: Case, solves: list[Solve]) -> bool:
    values = [case.best_known, *(s.result.objective for s in solves if s.result.objective is not None)]
    bounds = [case.upper_bound, *(s.result.bound for s in solves if s.result.bound is not None)]
    return max(values) - min(bounds) > TOLERANCE * abs(max(values))


def summarise(cases: list[Case], forms: list[str], table: list[list[Solve]]) -> None:
    print("\nPerformance profile: the cases that a form proves within a factor of the quickest form.\n")
    titles = ["Form", *(f"{factor}x" for factor in FACTORS), "All", "Geometric mean of seconds"]
    print(f"| {' | '.join(titles)} |\n|{'---|' * len(titles)}")
    quickest = [min((s.result.seconds for s in row if s.is_proved), default=math.inf) for row in table]
    for column, form in enumerate(forms):
        ratios = [
            row[column].result.seconds / best
            for row, best in zip(table, quickest, strict=True)
            if row[column].is_proved
        ]
        counts = [sum(ratio <= factor for ratio in ratios) for factor in (*FACTORS, math.inf)]
        mean = statistics.geometric_mean(row[column].result.seconds for row in table)
        print(f"| `{form}` | {' | '.join(map(str, counts))} | {mean:.1f} |")

    pairs = [(row[0], row[-1]) for row in table]
    ratios = [
        last.result.seconds / first.result.seconds
        for first, last in pairs
        if last.is_proved and last.result.seconds > 2
    ]
    if ratios:
        print(f"\n`{forms[0]}` is {statistics.geometric_mean(ratios):.1f} times as fast as `{forms[-1]}`", end=" ")
        print(f"over the {len(ratios)} cases that the latter proves in more than 2 s.")
    lag = max(first.result.seconds - last.result.seconds for first, last in pairs)
    print(f"At worst it takes {lag:.1f} s longer.")
    for case, (first, last) in zip(cases, pairs, strict=True):
        if not (first.is_proved or last.is_proved):
            print(f"Neither proves {case.name}: the gaps are {first.gap:.2%} and {last.gap:.2%}.")
        best = case.best_known if math.isfinite(case.best_known) else first.result.objective
        if first.early < best - 0.01 * abs(best):
            print(f"After {EARLY_SECONDS} s, {case.name} is {1 - first.early / best:.1%} below its best known value.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    parser.add_argument("--forms", nargs="+", default=["tight", "paper@gurobi"], help=solve.__doc__)
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--seeds", type=int, nargs="+")
    parser.add_argument("--widths", type=float, nargs="+", default=[0.2, 1.0])
    parser.add_argument("--weights", type=float, nargs="+", default=[600])
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the names of the cases to run")
    args = parser.parse_args()
    cases = [case for case in cases_of(args) if any(part in case.name for part in args.only)]
    EPMP.generate(jobs=3).solve("highs")  # the first solve of a process loads libraries

    print("| Case | Form | Objective | Nodes | Seconds | Gap |\n|---|---|--:|--:|--:|--:|")
    table = []
    for case in list(cases):
        try:  # the peer first, whose licence may not admit the case
            table.append([solve(case, form, args) for form in args.forms[::-1]][::-1])
        except bm.SolverError as error:
            print(f"{case.name} is left out: {error}", file=sys.stderr)
            cases.remove(case)
            continue
        for form, one in zip(args.forms, table[-1], strict=True):
            result = one.result
            value = "-" if result.objective is None else f"{result.objective:.2f}"
            gap = "0" if one.is_proved else f"{one.gap:.2%}"
            work = f"{result.nodes} | {result.seconds:.1f}"
            print(f"| {case.name} | `{form}` | {value} | {work} | {gap} |", flush=True)
    summarise(cases, args.forms, table)
    wrong = [case.name for case, row in zip(cases, table, strict=True) if contradicts(case, row)]
    print(f"Cases in which a value passes a bound: {', '.join(wrong) or 'none'}.")
    return int(bool(wrong))


if __name__ == "__main__":
    sys.exit(main())
