"""The DSM paper's heuristic: a genetic algorithm at each level. It gives no operators or settings, so all are ours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.experiments.heuristics.problem import Heuristic, SearchProblem
from bilevel_models.experiments.heuristics.settings import check_between, check_budget, check_switch, check_whole
from bilevel_models.formulations.appliances import with_empty_table
from bilevel_models.formulations.dsm.data import block_of_slot, mean_load
from bilevel_models.formulations.schedules import Homes, Populations

# A child's price may lie this share of its parents' distance beyond either of them.
_BLEND = 0.5
# The deviation of a price's mutation, as a share of its range; and the most slots by which a start creeps.
_PRICE_STEP = 0.1
_CREEP = 3


class _Supplier:
    """Arrays have a tariff a row."""

    def __init__(self, data: xr.Dataset, homes: Homes) -> None:
        self._draw, self._block = homes.draw, block_of_slot(data).values
        self._base, self._mean = data.user_base_load.sum("user").values, mean_load(data)
        self._rule = (float(data.rule_pivot), float(data.rule_slack)) if "rule_pivot" in data else None
        self._market = None
        if data.objective == "profit":
            self._market = data.cost_a.values, data.cost_b.values, data.cost_c.values, float(data.revenue_cap)

    def costs(self, prices: Floats) -> Floats:
        return np.ascontiguousarray((self._draw @ prices[:, self._block].T).T)

    def outcome(self, prices: Floats, options: Ints) -> tuple[Floats, Floats]:
        """The supplier's objective, and the total breach of its constraints."""
        ends = np.arange(len(options) + 1) * options.shape[1]
        chosen = sparse.csr_array((np.ones(options.size), options.ravel(), ends), (len(options), self._draw.shape[0]))
        load, price = self._base + (chosen @ self._draw).toarray(), prices[:, self._block]
        breach = np.zeros(len(prices))
        if self._rule is not None:
            pivot, slack = self._rule
            breach += np.maximum(-slack - (load - self._mean) * (price - pivot), 0).sum(axis=1)
        if self._market is None:
            return ((load - self._mean) ** 2).sum(axis=1), breach
        (a, b, c, cap), revenue = self._market, (price * load).sum(axis=1)
        return revenue - ((a * load**2 + b * load + c) * load).sum(axis=1), breach + np.maximum(revenue - cap, 0)


@dataclass(frozen=True)
class GeneticAlgorithm:
    population: int = 30
    generations: int = 100
    follower_population: int = 20
    follower_generations: int = 40
    crossover_rate: float = 0.9
    elite: int = 2
    # In place of the users' algorithm: each takes a cheapest start, and ties are left to chance.
    exact_users: bool = False

    def __post_init__(self) -> None:
        check_whole(2, population=self.population, follower_population=self.follower_population)
        check_whole(0, generations=self.generations, follower_generations=self.follower_generations, elite=self.elite)
        check_between(0, 1, crossover_rate=self.crossover_rate)
        check_switch(exact_users=self.exact_users)

    def __call__(self, problem: SearchProblem, rng: np.random.Generator, budget: int) -> Any:
        data, count = with_empty_table(problem.data), self.population
        generations = min(self.generations, check_budget(budget, count) - 1)
        homes = Homes(data, "user")
        supplier, layout = _Supplier(data, homes), Populations(homes, count, self.follower_population)

        def replies(costs: Floats) -> Ints:
            if self.exact_users:
                return _cheapest(homes, costs, rng)
            genes = homes.random(layout.home, rng)
            return layout.cheapest(costs, layout.evolved(costs, genes, self.follower_generations, _mutated, rng))

        prices = problem.sample(rng, count)
        for _ in range(generations + 1):
            # The elite is sent to the users again too, as in the paper, so a lucky reply does not last.
            options = replies(supplier.costs(prices))
            values, breaches = supplier.outcome(prices, options)
            ranking = np.lexsort((problem.sign * values, breaches))
            best = ranking[0]
            answer = {"price": prices[best].tolist(), "start": homes.starts(options[best])}
            problem.record(answer, None if breaches[best] else values[best], calls=count)
            prices = np.vstack([prices[ranking[: self.elite]], self._children(problem, prices[ranking], rng)])[:count]
        return answer, values[best]

    def _children(self, problem: SearchProblem, prices: Floats, rng: np.random.Generator) -> Floats:
        """`prices` is sorted, so the lower position wins a tournament."""
        count, blocks = prices.shape
        first, second = prices[rng.integers(count, size=(2, 2, count)).min(axis=0)]
        blend = rng.uniform(-_BLEND, 1 + _BLEND, prices.shape) * (rng.random((count, 1)) < self.crossover_rate)
        steps = rng.normal(0, _PRICE_STEP * (problem.upper - problem.lower), prices.shape)
        children = first + blend * (second - first) + steps * (rng.random(prices.shape) < 1 / blocks)
        return np.clip(children, problem.lower, problem.upper)


def _mutated(genes: Ints, last: Ints, rng: np.random.Generator) -> Ints:
    """One gene a schedule on average. Half of them are drawn afresh, and half creep."""
    hit = (rng.random(genes.size, dtype=np.float32) < 1 / len(genes)).nonzero()[0]
    is_fresh = rng.random(len(hit)) < 0.5
    fresh, crept = hit[is_fresh], hit[~is_fresh]
    genes.put(fresh, (rng.random(len(fresh)) * (last.take(fresh) + 1)).astype(int))
    genes.put(crept, genes.take(crept) + rng.integers(-_CREEP, _CREEP + 1, len(crept)))
    return genes


def _cheapest(homes: Homes, costs: Floats, rng: np.random.Generator) -> Ints:
    first, last = homes.first.reshape(-1, 1), homes.last.reshape(-1, 1)
    positions = np.arange(last.max() + 1)
    bills = np.where(positions <= last, costs[:, first + np.minimum(positions, last)], np.inf)
    least = bills.min(axis=2, keepdims=True)
    is_tied = bills <= least + tolerances.SAME_PATTERN * np.abs(least)
    return np.asarray(first[:, 0] + np.where(is_tied, rng.random(bills.shape), -1).argmax(axis=2))


HEURISTICS: dict[str, Heuristic] = {"ga": GeneticAlgorithm()}
