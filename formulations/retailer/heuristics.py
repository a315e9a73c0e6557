"""The retailer paper's nested heuristics, at its settings: two evolutionary algorithms and a particle swarm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.experiments.heuristics.problem import Heuristic, SearchProblem
from bilevel_models.experiments.heuristics.settings import check_between, check_budget, check_switch, check_whole
from bilevel_models.formulations.retailer.market import MUTATION_REACH, Market, ReplyPool, Tariffs
from bilevel_models.formulations.schedules import Populations


@dataclass(frozen=True)
class Blea:
    """Tariffs evolve, and under each one a sub-population of schedules."""

    population: int = 12
    generations: int = 100
    follower_population: int = 20
    follower_generations: int = 40
    mutation_rate: float = 0.2
    # Ours, not the paper's: each tariff also meets every best reply found so far.
    reply_pool: bool = False

    def __post_init__(self) -> None:
        check_switch(reply_pool=self.reply_pool)
        check_whole(2, population=self.population, follower_population=self.follower_population)
        check_whole(0, generations=self.generations, follower_generations=self.follower_generations)
        check_between(0, 1, mutation_rate=self.mutation_rate)

    def __call__(self, problem: SearchProblem, rng: np.random.Generator, budget: int) -> Any:
        tariffs, market, count = Tariffs(problem.data), Market(problem.data), self.population
        generations = min(self.generations, check_budget(budget, count) - 1)
        layout = Populations(market.homes, count, self.follower_population)
        pool = ReplyPool(market) if self.reply_pool else None

        def replies(prices: Floats, genes: Ints) -> Ints:
            options = layout.cheapest(market.costs(prices), genes)
            options = pool.cheapest(prices, options) if pool else options
            problem.record(*market.best(prices, options), calls=count)
            return options

        prices, genes = tariffs.random(count, rng), market.homes.random(layout.home, rng)
        options = replies(prices, genes)
        for _ in range(generations):
            new_prices = tariffs.children(prices, market.profits(prices, options), self.mutation_rate, rng)
            parents = layout.joined_by(pool.cheapest(new_prices, options), genes) if pool else genes
            new_genes = layout.evolved(market.costs(new_prices), parents, self.follower_generations, self._mutated, rng)
            prices, options = np.vstack([prices, new_prices]), np.vstack([options, replies(new_prices, new_genes)])
            options = pool.cheapest(prices, options) if pool else options
            kept = _survivors(market.profits(prices, options), rng)
            prices, options = prices[kept], options[kept]
            genes = np.hstack([genes, new_genes]).reshape(len(genes), 2 * count, -1)[:, kept].reshape(genes.shape)
        # The highest profit that was recorded may rest on a reply that the pool has since beaten.
        return market.best(prices, options) if pool else None

    def _mutated(self, genes: Ints, last: Ints, rng: np.random.Generator) -> Ints:
        hit = (rng.random(genes.size) < self.mutation_rate).nonzero()[0]
        steps = rng.uniform(-MUTATION_REACH, MUTATION_REACH, len(hit)) * last.take(hit)
        genes.put(hit, genes.take(hit) + np.copysign(np.ceil(np.abs(steps)), steps).astype(int))
        return genes


@dataclass(frozen=True)
class HybridBlea:
    """BLEA's search for tariffs, with an exact follower."""

    population: int = 30
    generations: int = 100
    mutation_rate: float = 0.2

    def __post_init__(self) -> None:
        check_whole(2, population=self.population)
        check_whole(0, generations=self.generations)
        check_between(0, 1, mutation_rate=self.mutation_rate)

    def __call__(self, problem: SearchProblem, rng: np.random.Generator, budget: int) -> None:
        tariffs = Tariffs(problem.data)
        generations = min(self.generations, check_budget(budget, self.population) - 1)
        prices = tariffs.random(self.population, rng)
        profits = problem.score(prices)
        for _ in range(generations):
            new_prices = tariffs.children(prices, profits, self.mutation_rate, rng)
            profits = np.append(profits, problem.score(new_prices))
            kept = _survivors(profits, rng)
            prices, profits = np.vstack([prices, new_prices])[kept], profits[kept]


def _survivors(profits: Floats, rng: np.random.Generator) -> Ints:
    """Each old tariff meets one new one. The best of all wins its tournament, so it is always kept."""
    count = len(profits) // 2
    old, new = rng.permutation(count), count + rng.permutation(count)
    return np.where(profits[new] > profits[old], new, old)


@dataclass(frozen=True)
class Blpso:
    """Tariffs fly as a swarm, and under each one a swarm of schedules."""

    population: int = 8
    generations: int = 100
    follower_population: int = 30
    follower_generations: int = 60
    # The paper's r0: a reply must lead its swarm for more iterations than this before its tariff may lead all.
    settled_after: int = 4
    first_inertia: float = 0.9
    last_inertia: float = 0.4
    cognitive: float = 2.0
    social: float = 2.0
    repair_limit: int = 3
    # Ours, as in `Blea`. It takes the place of `settled_after`.
    reply_pool: bool = False

    def __post_init__(self) -> None:
        check_switch(reply_pool=self.reply_pool)
        check_whole(1, population=self.population, follower_population=self.follower_population)
        check_whole(0, generations=self.generations, follower_generations=self.follower_generations)
        check_whole(0, settled_after=self.settled_after, repair_limit=self.repair_limit)
        check_between(0, 1, first_inertia=self.first_inertia, last_inertia=self.last_inertia)
        check_between(0, 10, cognitive=self.cognitive, social=self.social)

    def __call__(self, problem: SearchProblem, rng: np.random.Generator, budget: int) -> Any:
        tariffs, market, count = Tariffs(problem.data), Market(problem.data), self.population
        generations = min(self.generations, check_budget(budget, count) - 1)
        layout = Populations(market.homes, count, self.follower_population)
        prices, genes = tariffs.random(count, rng), market.homes.random(layout.home, rng)
        options = layout.cheapest(market.costs(prices), genes)
        pool = ReplyPool(market) if self.reply_pool else None
        own_prices, own_options = prices.copy(), pool.cheapest(prices, options) if pool else options
        # Until a reply has settled, the best of the random start leads the swarm.
        leading = market.best(own_prices, own_options)
        problem.record(calls=count)
        velocity = np.zeros(prices.shape)
        for inertia in np.linspace(self.first_inertia, self.last_inertia, generations):
            goal = np.array(leading[0]["price"])
            prices = self._moved_tariffs(tariffs, prices, velocity, inertia, own_prices, goal, rng)
            genes, options, held = self._replies(layout, market.costs(prices), genes, rng)
            if pool:
                options, own_options = pool.cheapest(prices, options), pool.cheapest(own_prices, own_options)
            profits = market.profits(prices, options)
            is_better = profits > market.profits(own_prices, own_options)
            own_prices[is_better], own_options[is_better] = prices[is_better], options[is_better]
            profits[held <= self.settled_after] = -np.inf
            at = profits.argmax()
            problem.record(market.answer(prices[at], options[at]), profits[at], calls=count)
            if pool:
                leading = market.best(own_prices, own_options)
            elif problem.best_value is not None:
                leading = problem.best, problem.best_value
        return leading

    def _pulled(self, carried: Floats, to_own: Any, to_best: Any, limit: Any, rng: np.random.Generator) -> Floats:
        """The new velocity, from the old one times the inertia."""
        chance = rng.random((2, *carried.shape))
        velocity = carried + self.cognitive * chance[0] * to_own + self.social * chance[1] * to_best
        return np.asarray(np.maximum(np.minimum(velocity, limit), -limit))

    def _moved_tariffs(
        self,
        tariffs: Tariffs,
        prices: Floats,
        velocity: Floats,
        inertia: float,
        own: Floats,
        leading: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """It changes `velocity`."""

        def draw(at: Ints) -> Floats:
            here, span = prices[at], tariffs.high - tariffs.low
            velocity[at] = self._pulled(inertia * velocity[at], own[at] - here, leading - here, span, rng)
            return here + velocity[at]

        return tariffs.drawn(draw, prices)

    def _replies(
        self, layout: Populations, costs: Floats, genes: Ints, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Ints]:
        """The swarms' last positions; and for each tariff, its best reply and the iterations for which that has led."""
        homes, home, last = layout.homes, layout.home, layout.last
        own, own_bills = genes, layout.bills(costs, genes)
        least, held = own_bills.min(axis=1), np.zeros(layout.cells, dtype=int)
        best = own[:, layout.leading + own_bills.argmin(axis=1)]
        velocity: Floats = rng.uniform(-last, last)
        fresh = homes.random(home, rng)

        def flown(genes: Any, velocity: Floats, last: Any) -> Ints:
            return np.minimum(np.maximum(genes + np.rint(velocity).astype(int), 0), last)

        for inertia in np.linspace(self.first_inertia, self.last_inertia, self.follower_generations):
            goal = best.repeat(layout.members, axis=1)
            velocity = self._pulled(inertia * velocity, own - genes, goal - genes, last, rng)
            genes = flown(genes, velocity, last)
            stuck = (~homes.fit(genes, home)).nonzero()[0]
            for _ in range(self.repair_limit):
                if not len(stuck):
                    break
                here, speed, mine, theirs, ends = (part.take(stuck, 1) for part in (genes, velocity, own, goal, last))
                velocity[:, stuck] = speed = self._pulled(inertia * speed, mine - here, theirs - here, ends, rng)
                genes[:, stuck] = here = flown(here, speed, ends)
                stuck = stuck[~homes.fit(here, home[stuck])]
            if len(stuck):
                tariff, member = rng.random((2, len(stuck))) * [[layout.cells // homes.size], [layout.members]]
                cell = tariff.astype(int) * homes.size + home[stuck]
                genes[:, stuck] = fresh[:, cell * layout.members + member.astype(int)]

            bills = layout.bills(costs, genes)
            own, own_bills = np.where((bills < own_bills).ravel(), genes, own), np.minimum(bills, own_bills)
            held += 1
            if len(improved := (bills.min(axis=1) < least).nonzero()[0]):
                member = bills[improved].argmin(axis=1)
                best[:, improved] = genes[:, layout.leading[improved] + member]
                least[improved], held[improved] = bills[improved, member], 0
        return genes, homes.options(best), held.reshape(-1, homes.size).min(axis=1)


HEURISTICS: dict[str, Heuristic] = {"blea": Blea(), "blpso": Blpso(), "hblea": HybridBlea()}
