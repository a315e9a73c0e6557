"""Picks the scorer for a model."""

from __future__ import annotations

from contextlib import suppress

from bilevel_models.evaluation.general import GeneralScorer
from bilevel_models.evaluation.leader import Leader
from bilevel_models.evaluation.scorer import Scorer
from bilevel_models.evaluation.solving import SolvingScorer
from bilevel_models.integer.catalogue import Catalogue
from bilevel_models.integer.menus import NoMenu
from bilevel_models.integer.scorer import ListedScorer
from bilevel_models.problem import Problem
from bilevel_models.scaling import Units
from bilevel_models.solvers.base import Adapter


def scorer_for(problem: Problem, units: Units, adapters: list[Adapter]) -> Scorer:
    if (leader := Leader(problem, units)).in_products.any() or not problem.has_plain_replies:
        return SolvingScorer(leader, adapters)
    if problem.has_integer_follower:
        with suppress(NoMenu):
            catalogue = Catalogue(problem, units)
            if not catalogue.leader.roles.apart.any():
                return ListedScorer(catalogue, adapters)
    return GeneralScorer(problem, units, adapters)
