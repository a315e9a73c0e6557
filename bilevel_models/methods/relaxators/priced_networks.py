"""Recognises a model in which the leader prices arcs, and each block takes a cheapest path."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.core.networks import network_of
from bilevel_models.core.problem import LEADER, NO_BLOCK, Problem
from bilevel_models.core.scaling import fit_units
from bilevel_models.evaluation.leader import columns_in
from bilevel_models.methods.relaxators.paths import Commodity


@dataclass(frozen=True)
class PricedNetwork:
    """An arc's toll is `slope` times the rise of its `price` above its lower bound, and costs the leader `weight`."""

    commodity: Commodity
    price: Ints
    slope: Floats
    weight: Floats

    def reduced(self) -> PricedNetwork:
        """With only the arcs that are needed, each with the most toll that the commodity bears there."""
        whole, borne = self.commodity, self.commodity.borne_tolls()
        kept = borne >= 0
        commodity = Commodity(whole.network[kept], whole.length[kept], borne[kept], whole.burden[kept])
        return PricedNetwork(commodity, self.price[kept], self.slope[kept], self.weight[kept])


def priced_networks(problem: Problem) -> list[PricedNetwork]:
    """One for each block; or none, unless the leader meets the flows only in its objective, alone or times their price.

    Lengths are in units of the block's usual arc, and the leader's costs are scaled.
    """
    is_flow, costs, leader = problem.column_owner != LEADER, problem.costs, problem.leader
    prices, products = costs.by_leader.copy(), (leader.products + leader.products.T).tocsr()
    prices.eliminate_zeros()
    earned = products.multiply(prices != 0)
    if (
        not problem.has_plain_replies
        or not prices.nnz
        or len(leader.curves)
        or len(problem.rows.products)
        or columns_in(problem.rows.matrix[problem.blocks.of_row == NO_BLOCK])[is_flow].any()
        or (np.diff(prices.indptr) > 1).any()
        or 2 * earned.count_nonzero() != products.count_nonzero()
        or (prices.data < 0).any()
        or np.isinf(problem.lower[prices.indices]).any()
    ):
        return []
    slope, earned, price = prices.sum(axis=1), earned.sum(axis=1), np.zeros(problem.width, dtype=int)
    price[slope > 0] = prices.indices
    floor, ceiling = (np.where(slope > 0, bound[price], 0) for bound in (problem.lower, problem.upper))
    to_cost, found = leader.sign / fit_units(problem).objective, []
    for block in range(problem.blocks.count):
        if (network := network_of(problem, block)) is None:
            return []
        arcs, amount = network.column, network.amount
        length = amount * (costs.fixed[arcs] + slope[arcs] * floor[arcs])
        burden = amount * to_cost * (leader.linear[arcs] + earned[arcs] * floor[arcs])
        # A cycle must not pay, neither the follower nor, where it is free, the leader.
        if (length < 0).any() or (burden[length == 0] < 0).any() or not length.any():
            return []
        unit = np.median(length[length > 0])
        own_slope = amount * slope[arcs] / unit
        weight = amount * to_cost * earned[arcs] / np.where(own_slope > 0, own_slope, 1)
        commodity = Commodity(network, length / unit, own_slope * (ceiling - floor)[arcs], burden)
        found.append(PricedNetwork(commodity, price[arcs], own_slope * (ceiling > floor)[arcs], weight))
    return found
