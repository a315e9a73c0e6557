"""A warm LP over the tariffs and each set of twins' least cost, in which some kinds are held to be the cheapest."""

from __future__ import annotations

from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

from bilevel_models import tolerances
from bilevel_models.arrays import Floats
from bilevel_models.integer.catalogue import Catalogue
from bilevel_models.integer.kinds import Kinds, Tariffs
from bilevel_models.milp import Milp
from bilevel_models.solvers import highs
from bilevel_models.solvers.base import Controls


class Envelope:
    """A node gives, for the first sets of twins, the position of the chosen kind among the rivals."""

    def __init__(self, catalogue: Catalogue, tariffs: Tariffs, kinds: list[Kinds], margins: list[float] | None) -> None:
        self._kinds, self._margins, region = kinds, margins, tariffs.region
        costs = np.vstack([own.costs[own.rivals] for own in kinds])
        self._first = np.cumsum([0, *(len(own.rivals) for own in kinds)])
        owner = np.repeat(np.eye(len(kinds)), np.diff(self._first), axis=0)
        self._floor, self._rows = -costs[:, 0], region.height + np.arange(len(costs), dtype=np.int32)
        least = np.minimum(costs * tariffs.low, costs * tariffs.high).sum(axis=1)
        lp = region.with_columns(len(kinds)).with_rows(
            sparse.csr_array(np.hstack([costs[:, 1:], -owner])), self._floor, np.inf
        )
        lp = replace(lp, lower=np.append(region.lower, np.minimum.reduceat(least, self._first[:-1])))
        self._open = _load(lp)
        bounding = _with_leader(lp, catalogue, kinds)
        self._constant = bounding.offset
        self._bounding = _load(bounding) if bounding.cost.any() else None

    def is_open(self, node: tuple[int, ...]) -> bool:
        """Whether some tariff makes each chosen kind the one cheapest."""
        return self._solve(self._open, node, self._margins or [0.0] * len(self._kinds)) < np.inf

    def bound(self, node: tuple[int, ...]) -> float:
        """On the part of the leader's cost that moves with the tariff."""
        return self._constant if self._bounding is None else self._solve(self._bounding, node, self._margins)

    def _solve(self, lp: highspy.Highs, node: tuple[int, ...], margins: list[float] | None) -> float:
        lower, upper = self._floor.copy(), np.full(len(self._floor), np.inf)
        for depth, (own, position) in enumerate(zip(self._kinds, node, strict=False)):
            first, end = self._first[depth : depth + 2]
            upper[first + position] = lower[first + position]
            if margins is not None:
                lower[first:end] += own.least_lead(own.rivals[position], own.rivals, margins[depth])
        lp.changeRowsBounds(len(lower), self._rows, lower, upper)
        lp.run()
        status = lp.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            return float(lp.getInfo().objective_function_value)
        if status == highspy.HighsModelStatus.kInfeasible:
            return np.inf
        lp.clearSolver()
        return -np.inf


def _with_leader(lp: Milp, catalogue: Catalogue, kinds: list[Kinds]) -> Milp:
    """Its objective, and those of its rows that are linear in the tariff and the followers' payments."""
    own, counts = catalogue.own, np.array([len(entry.twins.menus) for entry in kinds])
    measures = np.hstack([own[:, 1:], np.column_stack([entry.twins.shares for entry in kinds]) * counts])
    rows = 1 + np.flatnonzero(~np.isnan(measures[1:]).any(axis=1))
    low, high = catalogue.row_lower[rows - 1], catalogue.row_upper[rows - 1]
    for count, entry in zip(counts, kinds, strict=True):
        added: list[Floats] = [count * entry.twins.beyond_payment(row, entry.pool.choices) for row in rows.tolist()]
        low, high = low - [part.max() for part in added], high - [part.min() for part in added]
    return replace(lp.with_rows(sparse.csr_array(measures[rows]), low, high), cost=measures[0], offset=own[0, 0])


def _load(lp: Milp) -> highspy.Highs:
    return highs.load(lp, highs.parameters(Controls(tolerance=tolerances.LP, presolve=False)))
