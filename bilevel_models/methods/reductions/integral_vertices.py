"""Drops the integrality of flows in shortest-path problems, whose vertices are integral anyway."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import LEADER, Problem
from bilevel_models.methods.base import Reduced, Reduction, Task
from bilevel_models.methods.relaxators.priced_networks import PricedNetwork, priced_networks
from bilevel_models.search.run import Run
from bilevel_models.solvers.lp import solve_lp


class IntegralVertices(Reduction):
    """A best flow mixes cheapest paths, and at fixed prices one of those does as well for the leader."""

    name = "network_pricing"

    def finds(self, task: Task) -> str:
        networks = self._networks(task)
        return f"{len(networks)} blocks seek shortest paths, whose flows need not be integer" if networks else ""

    def apply(self, task: Task, run: Run) -> Reduced | None:
        if not (task.may_be_rewritten(run) and (networks := self._networks(task))):
            return None
        problem = task.problem
        relaxed = replace(problem, integer=problem.integer & (problem.column_owner == LEADER))
        return Reduced(relaxed, partial(_on_paths, problem, networks))

    def _networks(self, task: Task) -> list[PricedNetwork]:
        problem = task.problem
        is_wanted = problem.has_integer_follower and task.may_use(self.name, as_continuous=True)
        networks = priced_networks(problem) if is_wanted else []
        flows = (block.commodity.network for block in networks)
        return [] if any((own.amount % 1)[problem.integer[own.column]].any() for own in flows) else networks


def _on_paths(problem: Problem, networks: list[PricedNetwork], point: Floats) -> Floats:
    """Each flow moves to the leader's favourite among the paths that it mixes."""
    leader, point = problem.leader, point.copy()
    gradient = leader.sign * (leader.linear + (leader.products + leader.products.T) @ point)
    for network in (block.commodity.network for block in networks):
        used = network[point[network.column] > tolerances.POSITIVE * network.amount]
        cost, none = gradient[used.column] * used.amount, np.zeros(len(used.column))
        lp = Milp(
            cost / (np.abs(cost).max(initial=0) or 1),
            none,
            none + 1,
            none > 0,
            used.incidence,
            used.supply,
            used.supply,
        )
        if (path := solve_lp(lp).point) is not None:
            point[network.column] = 0
            point[used.column] = np.round(path) * used.amount + 0.0
    return point
