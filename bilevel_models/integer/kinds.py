"""Sorts patterns into *kinds*: those that cost the follower the same under every admissible tariff."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from bilevel_models import tolerances
from bilevel_models.arrays import Floats, Ints
from bilevel_models.errors import ModelError
from bilevel_models.integer.catalogue import Catalogue, Twins
from bilevel_models.integer.contenders import contenders
from bilevel_models.integer.menus import distinct_rows
from bilevel_models.integer.selection import Pool
from bilevel_models.milp import Milp
from bilevel_models.solvers.lp import Extremes

# Rounding in the directions of the admissible tariffs is far below this.
_SAME_KIND = 1e-10


@dataclass(frozen=True)
class Tariffs:
    """The admissible tariffs: their ranges, and a point and directions that span them. Each has a constant first."""

    region: Milp
    low: Floats
    high: Floats
    span: Floats

    @property
    def size(self) -> Floats:
        return np.maximum(np.abs(self.low), np.abs(self.high))


def survey(catalogue: Catalogue, region: Milp) -> Tariffs:
    """`region` must hold a point."""
    extremes, axes = Extremes(region), np.eye(region.width)
    low, high = (np.array([sign * extremes.maximum(sign * axis) for axis in axes]) for sign in (-1, 1))
    for column in catalogue.leaders[np.isinf(high - low)][:1]:
        raise ModelError(f"{catalogue.problem.column_label(column)} needs finite bounds for a pessimistic solve")
    anchor = extremes.point
    moving: list[Floats] = []
    flat: list[Floats] = []
    for _ in axes:
        direction = null_space(np.array([*moving, *flat]))[:, 0] if moving or flat else axes[0]
        ends = []
        for sign in (1, -1):
            extremes.maximum(sign * direction)
            ends.append(extremes.point)
        if direction @ (step := ends[0] - ends[1]) > tolerances.LP:
            moving.append(step / np.linalg.norm(step))
        else:
            flat.append(direction)
    span = np.array([np.append(1, anchor), *(np.append(0, step) for step in moving)])
    return Tariffs(region, np.append(1, low), np.append(1, high), span)


class Kinds:
    """The kinds of one set of twins. The `contenders` decide which are cheapest, and the `rivals` can be so alone."""

    def __init__(self, catalogue: Catalogue, twins: Twins, tariffs: Tariffs) -> None:
        self.twins = twins
        # A row of the largest costs keeps a column of rounding noise from parting equal patterns.
        largest = np.full(len(tariffs.span), (np.abs(twins.costs) @ tariffs.size).max())
        signature = distinct_rows(np.vstack([twins.costs @ tariffs.span.T, largest]), _SAME_KIND)[1][:-1]
        _, first, self.of_pattern = np.unique(signature, return_index=True, return_inverse=True)
        self.costs = twins.costs[first]
        self._size = tariffs.size
        self.contenders = np.unique(self.of_pattern[contenders(catalogue.problem, twins.menu, tariffs.region)])
        self.keep(self.contenders)

    def keep(self, rivals: Ints) -> None:
        twins, kind = self.twins, self.of_pattern[self.twins.menu.pattern_of]
        choices = np.flatnonzero(np.isin(kind, rivals))
        choices = choices[np.argsort(kind[choices], kind="stable")]
        self.rivals = rivals
        # The rivals' choices, and where those of each rival begin.
        self.pool = Pool(
            len(twins.menus), choices, twins.beyond_payment(0, choices), np.zeros(0), twins.summed(twins.loads, choices)
        )
        self.starts = np.append(np.searchsorted(kind[choices], rivals), len(choices))

    def distance(self, kind: int, others: Ints) -> Floats:
        """The size of the costs that change between one kind and others, against which a lead is measured."""
        return np.asarray(np.abs(self.costs[others] - self.costs[kind]) @ self._size)

    def least_lead(self, kind: int, others: Ints, margin: float) -> Floats:
        """By how much it must win to tie with none of them, and to keep the margin."""
        lead = np.maximum(tolerances.CLEAR_LEAD * self.distance(kind, others), max(margin, 10 * tolerances.LP))
        return np.where(others == kind, 0.0, lead)
