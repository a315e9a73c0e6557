"""Builds and solves EPMP at 300 jobs and over 96 slots, each in a process of its own to measure its memory.

Usage: python benchmarks/epmp_large.py
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor

from bilevel_models.formulations import EPMP

CASES = {
    "300 jobs": {"jobs": 300},
    "300 jobs, wide, rival": {"jobs": 300, "width": 1, "competitor": True},
    "30 jobs, 96 slots": {"slots": 96, "width": 1, "peak_weight": 1000},
}


def row(name: str, time_limit: float) -> str:
    model, started = EPMP.generate(0, **CASES[name]), time.perf_counter()
    model.reformulate()
    built = time.perf_counter() - started
    result = model.solve("open", threads=1, time_limit=time_limit, worst_case_time_limit=0)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    figures = (
        f"{result.metrics['base_net_revenue']:.0f} | {result.objective:.0f} | {result.gap:.2%} | {result.seconds:.1f}"
    )
    return f"| {name} | {built:.1f} | {megabytes:.0f} | {figures} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=120)
    time_limit = parser.parse_args().time_limit
    print(
        "| Case | Seconds to build | MB | Base case | Certified value | Gap | Seconds |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for name in CASES:
        with ProcessPoolExecutor(1) as pool:
            print(pool.submit(row, name, time_limit).result(), flush=True)


if __name__ == "__main__":
    main()
