"""Measures the true gap of each built-in heuristic, and the CPU time of its runs.

Usage: python benchmarks/heuristics.py [retailer sensitivity pooled dsm aggregator general] [--runs N]
"""

import argparse
import logging
import time

import bilevel_models as bm
from bilevel_models.display.wording import number, percent
from bilevel_models.experiments.heuristics.runner import compare
from bilevel_models.formulations import Aggregator
from bilevel_models.instances import example

_COLUMNS = "Case,Heuristic,Runs,Feasible,Best,Mean,Worst,Spread,Best claim,Best gap,Mean gap,CPU seconds a run"


def measure(case: str, model: bm.Formulation, heuristics: list[str], runs: int, **exactly: object) -> None:
    exact = model.solve("open", worst_case_time_limit=0, **exactly)
    print(f"| {case} | {exact.status}: {number(exact.objective)}, bound {number(exact.bound)} |", flush=True)
    for name in heuristics:
        started = time.process_time()
        s = compare(model, name, runs, solver="open", exact=exact).heuristics[name]
        seconds = (time.process_time() - started) / s.runs
        count = str(s.runs) if s.scored_runs == s.runs else f"{s.runs} ({s.scored_runs} with a value)"
        values = [*(number(value, 6) for value in (s.best, s.mean, s.worst)), number(s.spread, 3)]
        cells = [count, percent(s.feasible_share), *values, number(s.claimed_best, 6)]
        cells += [percent(s.best_gap), percent(s.mean_gap), f"{seconds:.2f}"]
        print(f"| {case} | `{name}` | {' | '.join(cells)} |", flush=True)


def retailer(runs: int) -> None:
    for profile in ("base", "restricted", "extended"):
        measure(profile, bm.load(example(f"retailer_{profile}")), ["blpso", "blea", "hblea", "de"], runs)


def sensitivity(runs: int) -> None:
    measure("base", bm.load(example("retailer_base")), [f"blea:mutation_rate={rate}" for rate in (0.05, 0.5)], runs)


def pooled(runs: int) -> None:
    for profile in ("base", "restricted", "extended"):
        measure(
            profile, bm.load(example(f"retailer_{profile}")), ["blpso:reply_pool=true", "blea:reply_pool=true"], runs
        )


def dsm(runs: int) -> None:
    for goal in ("flatten", "profit"):
        measure(goal, bm.load(example(f"dsm_{goal}")), ["ga", "ga:exact_users=true", "de"], runs // 4 or 1, gap=1e-3)


def aggregator(runs: int) -> None:
    model = Aggregator.generate(seed=0, homes=10, slots=24)
    measure("10 homes", model, ["dh", "dh:cluster_size=5"], runs, method="central", time_limit=120)
    measure("30 homes", Aggregator.generate(seed=0, homes=30, slots=24), ["dh", "dh:cluster_size=10"], runs)


def general(runs: int) -> None:
    for name in ("epmp", "tlou"):
        measure(name, bm.load(example(name)), ["de"], runs // 10 or 1)


def main() -> None:
    parts = {part.__name__: part for part in (retailer, sensitivity, pooled, dsm, aggregator, general)}
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    options.add_argument("--runs", type=int, default=20, help="for the retailer; slower models get fewer")
    args = options.parse_args()
    logging.getLogger("bilevel_models").setLevel(logging.ERROR)
    print(f"| {_COLUMNS.replace(',', ' | ')} |\n{'|---' * len(_COLUMNS.split(','))}|")
    for part in args.parts:
        parts[part](args.runs)


if __name__ == "__main__":
    main()
