"""Runs a comparison from end to end: solve exactly, run the heuristics, judge their answers, and measure."""

from __future__ import annotations

import copy
import os
import threading
from collections.abc import Mapping
from functools import partial
from typing import Any

from bilevel_models.api.choices import check_method_name
from bilevel_models.api.formulation import Formulation
from bilevel_models.api.registry import load
from bilevel_models.api.solvable import Solvable
from bilevel_models.common import interrupts, tolerances
from bilevel_models.common.arguments import check_mappings, described
from bilevel_models.common.errors import InputError
from bilevel_models.common.files import plain
from bilevel_models.experiments.heuristics import notices
from bilevel_models.experiments.heuristics.attempt import Attempt, RunContext, attempt
from bilevel_models.experiments.heuristics.comparison import Comparison, Summary
from bilevel_models.experiments.heuristics.entries import Entry, Finder
from bilevel_models.experiments.heuristics.evolution import DifferentialEvolution
from bilevel_models.experiments.heuristics.judging import Judge
from bilevel_models.experiments.heuristics.reference import Reference
from bilevel_models.experiments.heuristics.settings import check_whole, settings_of
from bilevel_models.experiments.heuristics.space import Space
from bilevel_models.experiments.heuristics.table import read_candidates
from bilevel_models.experiments.own_code import cause_of, check_portable
from bilevel_models.parallel.batch import resumable_map
from bilevel_models.parallel.pool import Pool, open_pool
from bilevel_models.results.result import Result
from bilevel_models.search.settings import Scoring, Settings
from bilevel_models.solvers.choice import candidates


def compare(
    model: Solvable | str | os.PathLike[str],
    heuristics: Any = None,
    runs: int = 10,
    *,
    seed: int = 0,
    budget: int = 5000,
    options: Mapping[str, Any] | None = None,
    solver: str = "auto",
    time_limit: float | None = 60,
    gap: float | None = None,
    method: str = "auto",
    exact: Result | None = None,
    tolerance: float = tolerances.DEFAULT_LEADER_SLACK,
    tie_tolerance: float = tolerances.DEFAULT_TIE,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool = False,
) -> Comparison:
    """Run each heuristic `runs` times, and measure what it really earns against the exact solve.

    `heuristics` is a name, `module:function`, a callable or the path of a table of decisions; a list of those; or a
    mapping from names to them. `time_limit`, `gap` and `method` hold for the exact solve, and `exact` takes its place.
    """
    check_whole(1, runs=runs, budget=budget)
    check_whole(0, seed=seed)
    check_mappings(options=options)
    cluster: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "client": client}
    Settings(solver, time_limit, tolerances.DEFAULT_GAP if gap is None else gap, method=method, **cluster)
    scoring = Scoring(solver, tolerance, tie_tolerance, pessimistic=False)
    candidates(solver)
    model = _own_copy(model)
    context = _context(model, int(budget), solver, int(seed))
    check_method_name(method, context.model)
    _check_exact(exact, context)
    space, told = context.space, list[str]()
    known = {} if context.model is None else context.model.heuristics()
    if space is not None:
        known = known | {"de": known.get("de", DifferentialEvolution())}

    with interrupts.caught() as stop, Finder(known, options or {}, (scheduler or client) is not None) as finder:
        entries = finder.entries(heuristics)
        for entry in (entry for entry in entries.values() if entry.path):
            entry.attempts = dict(enumerate(read_candidates(str(entry.path), model, space, told)))
        solve = partial(model.solve, solver, time_limit=time_limit, gap=gap, method=method, progress=progress)
        if exact is None and space is None:  # only a population's methods can use workers
            exact = solve(**cluster)
        with open_pool(**cluster) as pool:
            if any(given is not None for given in cluster.values()):
                check_portable({"the model": context} | {name: entry.heuristic for name, entry in entries.items()})
            exact = solve(worst_case_time_limit=0) if exact is None else exact
            _run_all(context, entries, runs, pool, stop, progress)
        interrupted = stop.is_set()

    judge = Judge(model, space, scoring)
    judged = {
        name: [judge.judged(at, entry.attempts[at]) for at in sorted(entry.attempts)] for name, entry in entries.items()
    }
    reference = Reference.of(exact, 0.0 if space is None else space.units.objective, judged)
    told += ["stopped by Ctrl-C; only the runs that had finished are counted"] * interrupted
    told += notices.on_the_proof(exact, reference)
    if space is not None and any(entry.heuristic for entry in entries.values()):
        told += notices.on_the_box(space, exact)
    summaries = {}
    for name, entry in entries.items():
        measured = list(map(reference.measured, judged[name]))
        summaries[name] = Summary.of(measured, reference, _plain_settings(entry))
        told += notices.on_runs(name, summaries[name], reference, exact)
    settings = {"runs": runs, "seed": seed, "budget": budget, "solver": solver}
    settings |= {"tolerance": tolerance, "tie_tolerance": tie_tolerance}
    settings |= {key: exact.settings[key] for key in ("time_limit", "gap", "method")}
    proof = (
        exact.status,
        exact.objective,
        exact.bound,
        exact.sense,
        reference.kind,
        reference.known,
        reference.known_by,
    )
    return Comparison(*proof, summaries, settings, interrupted, told, exact)


def _own_copy(model: object) -> Solvable:
    """A copy has its own scorers, so that earlier work on the model leaves no trace in the last digits."""
    if isinstance(model, str | os.PathLike):
        return load(model)
    if not isinstance(model, Solvable):
        raise InputError(
            f"compare takes a model, such as EPMP(data), or the path of an instance, not {described(model)}"
        )
    return copy.copy(model) if isinstance(model, Formulation) else model


def _context(model: Solvable, budget: int, solver: str, seed: int) -> RunContext:
    owner = model if isinstance(model, Formulation) else getattr(model, "_formulation", None)
    try:
        space = Space(model._scoring_model())
    except InputError:
        # A formulation that has no followers to score may check whole solutions itself. It then minimises a cost.
        if not (isinstance(model, Formulation) and hasattr(model, "certify")):
            raise
        return RunContext(owner, None, "min", budget, solver, seed)
    return RunContext(owner, space, space.problem.leader.sense, budget, solver, seed)


def _check_exact(exact: object, context: RunContext) -> None:
    if exact is None:
        return
    if not isinstance(exact, Result):
        raise InputError(f"`exact` takes the result of a solve, not {described(exact)}")
    if exact.settings.get("pessimistic") or exact.settings.get("margin") is not None:
        raise InputError("`exact` must be an optimistic solve, since runs are valued at the followers' best tied reply")
    instance = None if context.model is None else context.model.to_dict()
    if exact.sense != context.sense or _numbers_of(exact.instance) != _numbers_of(instance):
        raise InputError("`exact` is the result of another instance")


def _numbers_of(instance: dict[str, Any] | None) -> dict[str, Any]:
    return {key: plain(value) for key, value in (instance or {}).items() if key != "note"}


def _run_all(
    context: RunContext, entries: dict[str, Entry], runs: int, pool: Pool, stop: threading.Event, progress: bool
) -> None:
    """Fill in each entry's attempts. They go by number first, so that Ctrl-C leaves some of each."""
    tasks = {
        (name, number): (context, entry.heuristic, number)
        for number in range(runs)
        for name, entry in entries.items()
        if entry.path is None and not (number and getattr(entry.heuristic, "deterministic", False))
    }
    for (name, number), outcome, _ in resumable_map(pool, attempt, tasks, stop, unit="run" if progress else None):
        has_failed = isinstance(outcome, BaseException)
        entries[name].attempts[number] = Attempt(cause=cause_of(outcome)) if has_failed else outcome


def _plain_settings(entry: Entry) -> dict[str, Any]:
    settings = {} if entry.heuristic is None else settings_of(entry.heuristic)
    return {key: value for key, value in settings.items() if isinstance(value, int | float | str | None)}
