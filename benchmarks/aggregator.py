"""Times the aggregator's methods on generated populations. Each run has a process of its own.

Usage: python benchmarks/aggregator.py --homes 100 1000 --methods decomposed dh:1 central --workers 2
"""

import argparse
import itertools
import json
import logging
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil

COLUMNS = (
    *("Homes", "Method", "Workers", "Status", "Seconds", "CPU s a home", "Peak GB", "Value", "Bound", "Gap"),
    *("Gap / saving", "Peak-to-average before", "After"),
)


def arguments() -> argparse.Namespace:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--homes", nargs="+", type=int, default=[100])
    options.add_argument("--methods", nargs="+", default=["decomposed"], help="central, decomposed, or dh:K")
    options.add_argument("--workers", nargs="+", type=int, default=[0], help="0 stays in one process")
    options.add_argument("--slots", type=int, default=96)
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--solver", default="open")
    options.add_argument("--gap", type=float)
    options.add_argument("--time-limit", type=float, help="for each run")
    options.add_argument("--verbose", action="store_true", help="log each round on standard error")
    options.add_argument("--case", help=argparse.SUPPRESS)
    return options.parse_args()


def solve_case(args: argparse.Namespace) -> None:
    from bilevel_models.formulations import Aggregator

    logging.basicConfig(format="%(relativeCreated)9.0f ms  %(message)s")
    logging.getLogger("bilevel_models").setLevel(logging.DEBUG if args.verbose else logging.ERROR)
    homes, choice, workers = json.loads(args.case)
    method, _, size = choice.partition(":")
    result = Aggregator.generate(args.seed, homes=homes, slots=args.slots).solve(
        args.solver,
        method=method,
        options={"cluster_size": int(size)} if size else None,
        gap=args.gap,
        time_limit=args.time_limit,
        workers=workers or None,
    )
    keys = ("status", "stop_reason", "seconds", "objective", "bound", "gap")
    print(json.dumps({key: getattr(result, key) for key in keys} | result.metrics))


def measured(case: tuple[int, str, int]) -> tuple[dict, float, float]:
    """The run's figures, and its CPU seconds and peak memory over all its processes, start-up included."""
    with tempfile.TemporaryFile() as output:
        run = psutil.Popen([sys.executable, *sys.argv, "--case", json.dumps(case)], stdout=output)
        peak, seconds = 0, {}
        while run.poll() is None:
            with suppress(psutil.Error):
                processes = [run, *run.children(recursive=True)]
                peak = max(peak, sum(process.memory_info().rss for process in processes))
                seconds |= {process.pid: sum(process.cpu_times()[:2]) for process in processes}
            time.sleep(0.25)
        if run.returncode:
            raise subprocess.CalledProcessError(run.returncode, run.args)
        output.seek(0)
        return json.loads(output.readlines()[-1]), sum(seconds.values()), peak / 1e9


def main() -> None:
    args = arguments()
    if args.case:
        solve_case(args)
        return
    print(f"| {' | '.join(COLUMNS)} |\n" + "|---" * len(COLUMNS) + "|", flush=True)
    for case in itertools.product(args.homes, args.methods, args.workers):
        figures, cpu, memory = measured(case)
        status = figures["status"] + (f" ({figures['stop_reason']})" if figures["status"] != "optimal" else "")
        shown = {"objective": ".4f", "bound": ".4f", "gap": ".4%", "gap_share_of_saving": ".3%"}
        shown |= {"peak_to_average_before": ".2f", "peak_to_average_after": ".2f"}
        cells = [*map(str, case), status, f"{figures['seconds']:.1f}", f"{cpu / case[0]:.3f}", f"{memory:.2f}"]
        cells += ["-" if figures.get(key) is None else format(figures[key], style) for key, style in shown.items()]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
