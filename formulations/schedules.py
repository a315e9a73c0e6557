"""The homes' side of a nested heuristic: populations of appliance schedules, for many tariffs and homes at once.

A *cell* is one home under one tariff; cells run home by home within each tariff. A schedule has a gene for each of its
home's appliances, which is a position among that appliance's allowed starts. Arrays of genes have the appliance first.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.common.errors import InputError
from bilevel_models.formulations.appliances import belongs_to, may_start

_MOST_REMEMBERED = 50_000_000
_TRIES_A_ROUND = 8
_ROUNDS_FOR_A_CHILD = 10
_ROUNDS_FOR_A_START = 2000


class Homes:
    """An *option* is one start of one appliance. The last option draws nothing, and pads homes with few appliances."""

    def __init__(self, data: xr.Dataset, owner: str, room: Floats | None = None) -> None:
        """`room` is the power that each home has for its appliances in each slot."""
        allowed = may_start(data).values
        self._home = belongs_to(data, owner).values.argmax(axis=1)
        self.size = data.sizes[owner]
        self._gene = np.array([(self._home[:at] == home).sum() for at, home in enumerate(self._home)], dtype=int)
        appliance, self._start = np.nonzero(allowed)
        self.home_of_option = np.append(self._home[appliance], 0)

        cycles = np.nan_to_num(data.appliance_cycle.values)[appliance]
        option, step = np.nonzero(cycles)
        shape = (len(appliance) + 1, data.sizes["slot"])
        self.draw = sparse.csr_array((cycles[option, step], (option, self._start[option] + step)), shape=shape)

        counts = allowed.sum(axis=1)
        self.last = np.zeros((self._gene.max(initial=0) + 1, self.size), dtype=int)
        self.first = np.full(self.last.shape, len(appliance))
        self.last[self._gene, self._home], self.first[self._gene, self._home] = counts - 1, np.cumsum(counts) - counts

        self._room = room
        self._verdicts = None
        if room is not None:
            self._dense = self.draw.toarray()
            schedules = np.prod(self.last + 1.0, axis=0)
            if schedules.sum() <= _MOST_REMEMBERED:
                self._verdicts = np.zeros(int(schedules.sum()), dtype=np.int8)
                self._radix = np.cumprod(self.last + 1, axis=0) // (self.last + 1)
                self._offset = (np.cumsum(schedules) - schedules).astype(int)

    def fit(self, genes: Ints, home: Ints) -> Bools:
        """For a schedule a column: whether it keeps within its home's power."""
        if self._room is None:
            return np.ones(len(home), dtype=bool)
        if self._verdicts is None:
            return self._within_room(genes, home)
        if self.size == 1:
            code = self._radix[:, 0] @ genes
        else:
            code = (genes * self._radix[:, home]).sum(axis=0) + self._offset[home]
        verdicts = self._verdicts[code]
        if len(new := (verdicts == 0).nonzero()[0]):
            verdicts[new] = self._verdicts[code[new]] = 1 + self._within_room(genes[:, new], home[new])
        return np.asarray(verdicts == 2)

    def _within_room(self, genes: Ints, home: Ints) -> Bools:
        assert self._room is not None
        load = self._dense[self.first[:, home] + genes].sum(axis=0)
        return np.asarray((load <= self._room[home] * (1 + tolerances.LP)).all(axis=1))

    def random(self, home: Ints, rng: np.random.Generator) -> Ints:
        """A schedule that fits, for each entry of `home`."""
        genes, missing = self.drawn(lambda at: rng.integers(self.last[:, home[at]] + 1), home, _ROUNDS_FOR_A_START)
        if len(missing):
            raise InputError("random starts found too few schedules within the contracted power")
        return genes

    def drawn(self, draw: Callable[[Ints], Ints], home: Ints, rounds: int) -> tuple[Ints, Ints]:
        """Call `draw` with positions until each has a schedule that fits. Also gives the positions left without."""
        genes = draw(np.arange(len(home)))
        fits = self.fit(genes, home)
        for _ in range(rounds):
            if fits.all():
                break
            again = (~fits).nonzero()[0].repeat(_TRIES_A_ROUND)
            tried = draw(again)
            good = self.fit(tried, home[again])
            genes[:, again[good]], fits[again[good]] = tried[:, good], True
        return genes, (~fits).nonzero()[0]

    def options(self, genes: Ints) -> Ints:
        """From one schedule a cell: a row of options for each tariff."""
        chosen = genes.reshape(len(genes), -1, self.size) + self.first[:, None]
        return chosen.transpose(1, 0, 2).reshape(chosen.shape[1], -1)

    def starts(self, options: Ints) -> list[Any]:
        """From one such row: each appliance's slot, in the table's order."""
        return list(self._start[options.reshape(self.first.shape)[self._gene, self._home]].tolist())


class Populations:
    """The layout of `members` schedules for each home under each of `tariffs` tariffs, a schedule a column."""

    def __init__(self, homes: Homes, tariffs: int, members: int) -> None:
        self.homes, self.members, self.cells = homes, members, tariffs * homes.size
        self.cell = np.arange(self.cells).repeat(members)
        self.home = self.cell % homes.size
        self.last = homes.last[:, self.home]
        self.leading = np.arange(self.cells) * members
        self._place = homes.first[:, self.home] + self.cell // homes.size * homes.draw.shape[0]

    def bills(self, costs: Floats, genes: Ints) -> Floats:
        """`costs` has each option's cost under a tariff a row. The result has a row a cell."""
        return np.asarray(costs.take(self._place + genes).sum(axis=0).reshape(self.cells, self.members))

    def evolved(
        self,
        costs: Floats,
        genes: Ints,
        generations: int,
        mutate: Callable[[Ints, Ints, np.random.Generator], Ints],
        rng: np.random.Generator,
    ) -> Ints:
        """Children compete with their parents. Each cell ends with its cheapest schedule first.

        `mutate` takes genes and their last positions. One parent is random, and the other wins a binary tournament.
        """
        size, members, rows = len(self.cell), self.members, np.arange(self.cells)[:, None]
        position, first = np.arange(len(genes))[:, None], self.leading[self.cell]

        def children(at: Ints) -> Ints:
            draws = rng.random((5, len(at)))
            picks = (draws[:3] * members).astype(int) + first[at]
            # Cells are sorted, so the lower position wins.
            winner, other = genes.take(np.minimum(picks[0], picks[1]), axis=1), genes.take(picks[2], axis=1)
            is_head = position <= draws[3] * (len(genes) - 1)
            last = self.last.take(at, axis=1)
            mutated = mutate(np.where(is_head == (draws[4] < 0.5), winner, other), last, rng)
            return np.minimum(np.maximum(mutated, 0), last)

        bills = self.bills(costs, genes)
        order = bills.argsort(axis=1, kind="stable")
        genes, bills = genes.take((order + rows * members).ravel(), axis=1), bills[rows, order]
        # Children come first and so win ties, which lets a population drift across starts that cost the same.
        columns = np.hstack([np.arange(size).reshape(-1, members), size + np.arange(size).reshape(-1, members)])
        for _ in range(generations):
            young, missing = self.homes.drawn(children, self.home, _ROUNDS_FOR_A_CHILD)
            young[:, missing] = genes[:, missing]
            bills = np.concatenate([self.bills(costs, young), bills], axis=1)
            order = bills.argsort(axis=1, kind="stable")[:, :members]
            genes = np.concatenate([young, genes], axis=1).take(columns[rows, order].ravel(), axis=1)
            bills = bills[rows, order]
        return genes

    def cheapest(self, costs: Floats, genes: Ints) -> Ints:
        """For each tariff, the options of its homes' cheapest schedules."""
        return self.homes.options(genes[:, self.leading + self.bills(costs, genes).argmin(axis=1)])

    def joined_by(self, options: Ints, genes: Ints) -> Ints:
        """With a row of options for each tariff in place of the last member of its cells."""
        first, joined = self.homes.first, genes.copy()
        newcomers = (options.reshape(-1, *first.shape) - first).transpose(1, 0, 2)
        joined[:, self.leading + self.members - 1] = newcomers.reshape(len(first), -1)
        return joined
