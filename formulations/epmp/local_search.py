"""Seeks better tariffs by simulated annealing, and by large neighbourhood search with small trees."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bilevel_models.common.arrays import Floats
from bilevel_models.formulations.epmp.market import Market
from bilevel_models.formulations.epmp.space import Discounts, Node
from bilevel_models.formulations.epmp.tariffs import tariff_near
from bilevel_models.search.heuristics import PrimalHeuristic
from bilevel_models.solvers.controls import Controls

_CHAINS = 32
_MOST_STEPS, _STEPS_A_PAIR = 1000, 20
# While the gap is wide, annealing restarts with twice the steps. This many for each LP take about a third of the time.
_STEPS_AN_LP, _MOST_STEPS_OF_A_RESTART = 4, 32_000
_SEEDS = 8
_REACHES = (8.0, 16.0, 24.0)
_NODES_IN_A_NEIGHBOURHOOD = 40
# The tree first gets this many LPs to itself, or fewer if its gap is wide. Each such width spares a pause.
_HEAD_START, _SHORT_HEAD_START = 300, 100
_WIDE_GAP = 0.05
_MOST_ROUNDS_WITHOUT_PAUSE = 4
# Costs are shaken by less than this lead, so that no job ties.
_LEAD = 0.005
_FAR = 1e5


class LocalSearch(PrimalHeuristic):
    """It takes its turns by the count of LPs. `bound` gives the main tree's."""

    share = 1.0

    def __init__(self, market: Market, space: Discounts, root: Node, bound: Callable[[], float]) -> None:
        self._market, self._space, self._root, self._bound = market, space, root, bound
        self._random = np.random.default_rng(0)
        self._seeds: list[Floats] = []
        self._rounds = self._failures = self._ended = self._effort = 0
        self._base_peak = np.bincount(market.slot, space.best.bought).max()
        self._steps, self._steps_taken = min(_STEPS_A_PAIR * market.pairs, _MOST_STEPS), 0

    def is_due(self, rounds: int) -> bool:
        """Each round that fails makes the pause before the next one longer."""
        space = self._space
        if self._root.state is None:
            return False
        eagerness = self._eagerness()
        if not self._rounds:
            return space.solved >= (_SHORT_HEAD_START if eagerness else _HEAD_START)
        pause = self._effort * max(self._failures - eagerness, 0) * 2
        return bool(space.solved >= self._ended + pause) or self._is_time_to_restart()

    def _eagerness(self) -> float:
        value = self._space.value
        return min((value - self._bound()) // (_WIDE_GAP * abs(value) or np.inf), _MOST_ROUNDS_WITHOUT_PAUSE)

    def _is_time_to_restart(self) -> bool:
        is_paid_for = self._steps_taken + 2 * self._steps <= _STEPS_AN_LP * self._space.solved
        return bool(self._rounds and is_paid_for and self._eagerness() > 0)

    def propose(self, controls: Controls) -> list[Floats]:
        space = self._space
        before, solved = space.value, space.solved
        if self._is_time_to_restart():
            self._steps = min(2 * self._steps, _MOST_STEPS_OF_A_RESTART)
            self._anneal(self._steps, highest=1.05 * space.best.peak)
            self._search_around(self._seeds.pop())
        else:
            if not self._seeds:
                steps = min(self._steps, _MOST_STEPS)
                self._anneal(steps, highest=(self._root.state.peak + 2 * self._base_peak) / 3)
            self._search_around(self._seeds.pop() if self._rounds % 2 else space.best.discount)
        self._rounds, self._failures = self._rounds + 1, 0 if space.value < before else self._failures + 1
        self._ended, self._effort = space.solved, space.solved - solved
        return []

    def _anneal(self, steps: int, highest: float) -> None:
        """Each chain aims at a peak of its own, from that of the root's LP to the `highest`."""
        market, targets = self._market, np.linspace(self._root.state.peak, highest, _CHAINS)
        self._steps_taken += steps
        found = (
            tariff_near(market, rough)
            for rough in Annealing(market, targets, self._random).run(steps, self._space.must_stop)
        )
        by_loss = {round(tariff.loss, 6): tariff.discount for tariff in found if tariff is not None}
        self._seeds = [by_loss[loss] for loss in sorted(by_loss)[:_SEEDS]][::-1] or [self._space.best.discount]
        self._space.offer(self._seeds[-1])

    def _search_around(self, discount: Floats) -> None:
        market, space, reach = self._market, self._space, self._random.choice(_REACHES)
        root = space.root(np.maximum(discount - reach, 0), np.minimum(discount + reach, market.cap), self._root)
        tree = space.tree(root, strong_branching=False)
        while not tree.is_exhausted and tree.nodes < _NODES_IN_A_NEIGHBOURHOOD and not space.must_stop():
            space.step(tree, dive=True)


class Annealing:
    def __init__(self, market: Market, targets: Floats, random: np.random.Generator) -> None:
        self._market, self._targets, self._random = market, targets[:, None], random
        self._cost = np.full((market.jobs, market.slots), _FAR, dtype=np.float32)
        self._cost[market.job, market.slot] = market.cost + random.uniform(0, 0.4 * _LEAD, market.pairs)

    def run(self, steps: int, must_stop: Callable[[], bool]) -> Floats:
        """The best discounts of each chain."""
        market, random, chains = self._market, self._random, np.arange(len(self._targets))
        discount, level, loss = self._settled(np.zeros((len(chains), market.slots)))
        best, least, every = discount.copy(), loss.copy(), np.arange(market.slots)
        for temperature in market.peak_weight * np.geomspace(0.3, 0.01, steps):
            if must_stop():
                break
            # Lure a job into a slot, or lower a discount; half the time along with a stretch of neighbours.
            pair = random.integers(market.pairs, size=len(chains))
            job, slot = market.job[pair], market.slot[pair]
            change = self._cost[job, slot] + level[chains, job] - discount[chains, slot]
            change += np.where(change > _LEAD / 5, 2 * _LEAD, -random.exponential(4, len(chains)))
            reach = market.table.shape[1] // 2
            end = slot + random.integers(-reach, reach + 1, len(chains)) * (random.random(len(chains)) < 0.5)
            is_moved = (every - slot[:, None]) * (every - end[:, None]) <= 0
            tried = self._settled(np.clip(discount + change[:, None] * is_moved, 0, market.cap))
            taken = tried[2] < loss + temperature * random.exponential(size=len(chains))
            discount[taken], level[taken], loss[taken] = (part[taken] for part in tried)
            better = loss < least
            best[better], least[better] = discount[better], loss[better]
        return best.astype(float)

    def _settled(self, discount: Floats) -> tuple[Floats, Floats, Floats]:
        """The discounts lowered toward the least that keep the jobs' reply; the jobs' levels; and the loss."""
        market, jobs, discount = self._market, np.arange(self._market.jobs), discount.astype(np.float32)
        worth = discount[:, None, :] - self._cost
        ordered, place = np.sort(worth, axis=2), market.slots - market.needed
        level, runner_up = ordered[:, jobs, place], ordered[:, jobs, np.maximum(place - 1, 0)]
        full, used = worth > level[:, :, None], worth >= level[:, :, None]
        load = (market.power - market.rest).astype(np.float32) @ full + market.rest.astype(np.float32) @ used
        to_fill = np.where(market.rest < market.power, level, runner_up)
        needed = np.where(used, self._cost + np.where(full, to_fill[:, :, None], runner_up[:, :, None]), -1)
        discount = np.clip(needed.max(axis=1) + np.float32(_LEAD), 0, discount)
        penalty = np.where(market.has_rival & (discount == 0), market.cap, market.peak_weight)
        loss = np.maximum(load - self._targets, 0) * penalty - load * (market.cap - discount)
        return discount, level, loss.sum(axis=1)
