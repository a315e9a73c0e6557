"""Picks the scorer for a model."""

from __future__ import annotations

from bilevel_models.evaluation.general import GeneralScorer
from bilevel_models.evaluation.scorer import Scorer
from bilevel_models.problem import Problem
from bilevel_models.scaling import Units
from bilevel_models.solvers.base import Adapter


def scorer_for(problem: Problem, units: Units, adapters: list[Adapter]) -> Scorer:
    return GeneralScorer(problem, units, adapters)
