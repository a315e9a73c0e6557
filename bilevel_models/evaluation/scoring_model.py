"""A model made ready for scoring, with the scorer that suits its followers."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import suppress

import xarray as xr

from bilevel_models.common.arrays import Floats
from bilevel_models.core.family import Family, to_dataset
from bilevel_models.core.problem import Problem
from bilevel_models.core.scaling import Units, fit_units
from bilevel_models.evaluation.enumerated.scorer import EnumeratedScorer
from bilevel_models.evaluation.enumerated.table import ReplyTable
from bilevel_models.evaluation.face.scorer import FaceScorer
from bilevel_models.evaluation.leader import Leader
from bilevel_models.evaluation.programs import Programs
from bilevel_models.evaluation.scorer import Scorer
from bilevel_models.evaluation.solving import SolvingScorer
from bilevel_models.reformulation.value_function.enumeration import NotEnumerable
from bilevel_models.search.run import Engine, Run
from bilevel_models.solvers.choice import candidates
from bilevel_models.solvers.scip import Scip


class ScoringModel:
    """`present` adds a formulation's own arrays to a solution."""

    def __init__(
        self,
        problem: Problem,
        engine: Engine | None,
        units: Units | None = None,
        present: Callable[[xr.Dataset], xr.Dataset] | None = None,
    ) -> None:
        self.problem, self._engine, self._present = problem, engine, present
        self.units = units or fit_units(problem)
        self.leader = Leader(problem, self.units)
        # Scorers keep warm solvers, which serve one thread at a time.
        self.lock = threading.Lock()
        self._scorers: dict[str, Scorer] = {}

    def scorer(self, solver: str) -> Scorer:
        if solver not in self._scorers:
            self._scorers[solver] = self._new_scorer(solver)
        return self._scorers[solver]

    @property
    def decision_arrays(self) -> dict[str, Family]:
        decision = self.leader.roles.decision
        return {name: family for name, family in self.problem.variables.items() if decision[family.positions].any()}

    def presented(self, point: Floats | None) -> xr.Dataset:
        if point is None:
            return xr.Dataset()
        solution = to_dataset(self.problem.variables, point)
        return solution if self._present is None else self._present(solution)

    def _new_scorer(self, solver: str) -> Scorer:
        leader, problem = self.leader, self.problem
        if leader.in_products.any() or not problem.has_plain_replies:
            # The worst reply maximises what the leader minimises, which may take a global solver.
            run = Run(engine=self._engine, adapters=[*candidates(solver), Scip()])
            return SolvingScorer(leader, run, Programs(solver))
        if problem.has_integer_follower and not leader.roles.apart.any():
            with suppress(NotEnumerable):
                return EnumeratedScorer(ReplyTable(leader), Programs(solver))
        return FaceScorer(leader, Programs(solver))
