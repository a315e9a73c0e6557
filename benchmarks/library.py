"""Builds, extends and improves the benchmark library. Each run is stored as it ends, so it can be stopped and resumed.

Usage: python benchmarks/library.py ['epmp-*' ...] --time-limit 60

An entry's routes are tried in turn until two solvers have proved it. One that has had as much time before is skipped.
Each run starts from the stored solution, so that its time goes into the bound.
"""

import argparse
import logging
import sys
import time
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from library_ledger import Contradiction, Run, with_run
from library_plan import Planned, planned

import bilevel_models as bm
from bilevel_models.instances.library import Entry, shelf
from bilevel_models.results.result import versions

BRUTE_FORCE = "brute force"
# The first route is the package's default on an open solver. The others share as little with it as is affordable.
ROUTES: dict[str, dict[str, dict[str, Any]]] = {
    "epmp": {
        "highs, tree": {"solver": "highs"},
        "gurobi, paper": {"solver": "gurobi", "formulation": "paper"},
        "gurobi, tight": {"solver": "gurobi"},
        "scip, tight": {"solver": "scip"},
    },
    "tlou": {
        "highs, tight": {"solver": "highs"},
        "gurobi, paper": {"solver": "gurobi", "formulation": "paper"},
        "gurobi, tight": {"solver": "gurobi"},
        "scip, tight": {"solver": "scip"},
    },
    "retailer": {
        "highs, cuts": {"solver": "highs"},
        "gurobi, unlisted cuts": {"solver": "gurobi", "options": {"list_choices": False}},
        "scip, cuts": {"solver": "scip"},
    },
    # At the flat tariff the package's own LPs often close the gap, so another solver would only repeat them.
    "dsm": {
        "highs": {"solver": "highs"},
        "gurobi, free prices": {"solver": "gurobi", "options": {"flat_tariff": False}},
        "scip, free prices": {"solver": "scip", "options": {"flat_tariff": False}},
    },
    "aggregator": {
        "highs, decomposed": {"solver": "highs", "method": "decomposed"},
        "highs, central": {"solver": "highs", "method": "central"},
        "gurobi, central": {"solver": "gurobi", "method": "central"},
        "scip, central": {"solver": "scip", "method": "central"},
    },
}
# What the brute forces of the tests can take. They have no time limit, and a size alone says too little of their work.
_ENUMERABLE = ("epmp-2x4-*", "retailer-1x8-few", "retailer-2x12-few", "retailer-1x[12][24]-plain", "dsm-1x8-*")
# From this many users times slots, DSM's gap stalls long before the default.
_LARGE_DSM, _LARGE_DSM_GAP = 240, 1e-3


def main(arguments: Sequence[str] | None = None) -> int:
    options = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    options.add_argument("patterns", nargs="*", default=["*"], help="names, with * for any text")
    options.add_argument("--time-limit", type=float, default=10, help="seconds for each run; default 10")
    options.add_argument("--gap", type=float, default=1.0, help="prove entries more tightly than their usual gap")
    options.add_argument("--routes", nargs="+", default=["*"], help="only these, such as 'gurobi*'")
    options.add_argument("--status", choices=("optimal", "feasible"), help="only the stored entries with this status")
    options.add_argument("--folder", type=Path, default=shelf.FOLDER)
    args = options.parse_args(arguments)
    plans = [plan for plan in planned() if _matches(plan.name, args.patterns)]
    if not plans:
        options.error(f"no planned name matches {' '.join(args.patterns)}")
    if args.status:
        stored = shelf.names(args.folder)
        plans = [p for p in plans if p.name in stored and shelf.read(p.name, args.folder).status == args.status]
    try:
        missing = [plan.name for plan in plans if not improve(plan, args)]
    except Contradiction as error:
        print(f"CONTRADICTION, so the run was not stored. {error}", file=sys.stderr)
        return 3
    if missing:
        print(f"Not stored, for want of a solution: {' '.join(missing)}", file=sys.stderr)
    return 1 if missing else 0


def improve(plan: Planned, args: argparse.Namespace) -> bool:
    """True if the entry is stored. A stored one is solved on its stored data, whatever its generator gives now."""
    entry = shelf.read(plan.name, args.folder) if plan.name in shelf.names(args.folder) else _unsolved(plan)
    model, size = entry.load(), plan.count * plan.slots
    usual = _LARGE_DSM_GAP if plan.model == "dsm" and size >= _LARGE_DSM else model.default_gap
    gap = min(args.gap, usual, entry.tolerance or usual)
    for route, choices in ROUTES[plan.model].items():
        if entry.confirmed_by and entry.tolerance <= gap:
            break
        if not _matches(route, args.routes) or any(_covers(run, route, gap, args.time_limit) for run in entry.runs):
            continue
        settings = {"gap": gap, "time_limit": args.time_limit, "threads": 1, "worst_case_time_limit": 0}
        start, started = entry.solution if entry.runs and not model.why_single_level else None, time.process_time()
        try:
            result = model.solve(**choices, **settings, start=start)
        except bm.SolverError as error:
            print(f"{plan.name}: {route} failed: {error}", flush=True)
            continue
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        record = result.to_dict()
        run = {"route": route, "tolerance": gap, "time_limit": args.time_limit, "seconds": _since(started)}
        run |= {
            key: record[key] for key in ("status", "stop_reason", "objective", "bound", "gap", "solver", "versions")
        }
        if result.certified or entry.runs:
            arrays = {key: record[key] for key in ("solution", "dims", "coords")} if result.certified else None
            entry = _store(with_run(entry, run, arrays), args.folder)
        else:
            print(f"{plan.name}: {route} ended {result.status}", flush=True)
    is_due = entry.tolerance and _matches(BRUTE_FORCE, args.routes) and BRUTE_FORCE not in entry.confirmed_by
    if is_due and _matches(plan.name, _ENUMERABLE):
        _store(with_run(entry, _brute_force(entry), None), args.folder)
    return bool(entry.runs)


def _unsolved(plan: Planned) -> Entry:
    recipe, instance = plan.generate()
    is_cost = plan.model == "aggregator" or instance.get("objective") == "flatten"
    known = {"name": plan.name, "model": plan.model, "description": plan.description, "recipe": recipe, "runs": []}
    known |= {"sense": "min" if is_cost else "max", "instance": instance, "digest": shelf.digest_of(instance)}
    return Entry(**dict.fromkeys(Entry.__dataclass_fields__) | known)


def _covers(run: Run, route: str, gap: float, time_limit: float) -> bool:
    """Whether this earlier run leaves nothing to gain from the route."""
    if run["tolerance"] > gap:
        return False
    if run["route"] == route:
        return run["stop_reason"] != "time_limit" or run["time_limit"] >= time_limit
    return run["status"] == "optimal" and route.partition(",")[0] == run["solver"]


def _brute_force(entry: Entry) -> Run:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from helpers.brute_force import epmp_optimum
    from helpers.brute_force_schedules import BruteForce

    started = time.process_time()
    value = epmp_optimum(entry.instance) if entry.model == "epmp" else BruteForce(entry.instance).optimistic()
    run = {"route": BRUTE_FORCE, "tolerance": entry.tolerance, "time_limit": None, "seconds": _since(started)}
    run |= {"status": "infeasible" if value is None else "optimal", "stop_reason": "gap_closed"}
    return run | {"objective": value, "bound": value, "gap": 0.0, "solver": None, "versions": versions("scipy")}


def _store(entry: Entry, folder: Path) -> Entry:
    shelf.write(entry, folder)
    run = entry.runs[-1]
    print(f"{entry.name}: {run['route']} ended {run['status']} in {run['seconds']} s; gap {entry.gap}", flush=True)
    return entry


def _matches(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatch(name, pattern) for pattern in patterns)


def _since(started: float) -> float:
    return round(time.process_time() - started, 2)


if __name__ == "__main__":
    logging.getLogger("bilevel_models").setLevel(logging.ERROR)
    sys.exit(main())
