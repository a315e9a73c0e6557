"""Runs a heuristic once, here or on a worker."""

from __future__ import annotations

import random
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bilevel_models.common import interrupts
from bilevel_models.common.errors import InputError
from bilevel_models.experiments.heuristics.answer import Answer, NothingFeasible, read_answer
from bilevel_models.experiments.heuristics.problem import Heuristic, SearchEnded, SearchProblem
from bilevel_models.experiments.heuristics.space import Space
from bilevel_models.experiments.own_code import cause_of

if TYPE_CHECKING:
    from bilevel_models.api.formulation import Formulation


@dataclass(frozen=True)
class RunContext:
    """What all runs share. Without a `space`, the model has no decision that followers reply to."""

    model: Formulation | None
    space: Space | None
    sense: str
    budget: int
    solver: str
    seed: int


@dataclass(frozen=True)
class Attempt:
    """An answer that is not yet judged, or the cause for having none."""

    answer: Answer | None = None
    cause: str | None = None
    status: str = "failed"
    overran: bool = False
    calls: int = 0
    seconds: float | None = None
    trace: list[tuple[int, float]] = field(default_factory=list)


def attempt(context: RunContext, heuristic: Heuristic, number: int) -> Attempt:
    """Run the heuristic once. Its random numbers depend only on the seed and the run's `number`."""
    seeds = np.random.SeedSequence(context.seed, spawn_key=(number,))
    model = None if context.model is None else context.model._author()
    outcome = Attempt()
    with interrupts.caught() as stop, _global_generators_seeded(seeds):
        problem = SearchProblem(model, context.space, context.sense, context.budget, context.solver, stop)
        started = time.perf_counter()
        try:
            try:
                returned = heuristic(problem, np.random.default_rng(seeds), context.budget)
            except SearchEnded:
                returned, outcome = None, Attempt(overran=True)
            outcome = replace(outcome, answer=_answer(returned, problem, context.space, outcome.overran))
        except NothingFeasible as error:
            outcome = replace(outcome, cause=str(error), status="infeasible")
        except (Exception, SystemExit) as error:
            outcome = replace(outcome, cause=cause_of(error))
    return replace(outcome, calls=problem.calls, seconds=time.perf_counter() - started, trace=problem.trace)


def _answer(returned: Any, problem: SearchProblem, space: Space | None, overran: bool) -> Answer:
    if returned is not None:
        return read_answer(returned, space)
    if problem.best is None:
        if problem.calls or overran:
            raise NothingFeasible(f"none of the {problem.calls} decisions that it tried was feasible")
        raise InputError("the heuristic returned None, and had scored no decision")
    return replace(read_answer(problem.best, space), claimed=problem.best_value)


@contextmanager
def _global_generators_seeded(seeds: np.random.SeedSequence) -> Iterator[None]:
    """Seed `random` and `numpy.random`, so that a heuristic which draws from them also repeats on any worker."""
    before = random.getstate(), np.random.get_state()
    first, second = map(int, seeds.generate_state(2))
    random.seed(first)
    np.random.seed(second)
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])
