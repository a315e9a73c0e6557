"""Scores decisions from the list of all replies, with no follower's problem to solve."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from bilevel_models import tolerances
from bilevel_models.arrays import Bools, Floats, Ints
from bilevel_models.evaluation.programs import Programs
from bilevel_models.evaluation.scorer import Extreme, NoReply, Scorer, Ties
from bilevel_models.integer.catalogue import Catalogue
from bilevel_models.integer.cheapest import cheapest
from bilevel_models.integer.dearest import dearest
from bilevel_models.integer.selection import Selected
from bilevel_models.solvers.base import Adapter, Controls

# Patterns are priced for this many numbers at a time, which then stay in the processor's cache.
_CHUNK_NUMBERS = 250_000


class ListedScorer(Scorer):
    def __init__(self, catalogue: Catalogue, adapters: list[Adapter]) -> None:
        self._catalogue, self._programs = catalogue, Programs(adapters)
        self._has_reply = all(len(twins.costs) for twins in catalogue.twins)

    def ties(self, decision: Floats, tolerance: float, tie_tolerance: float, given: Floats | None = None) -> Ties:
        if not self._has_reply:
            raise NoReply("the followers have no best reply to this decision: their problem is infeasible")
        catalogue = self._catalogue
        tariff = catalogue.tariff(decision)
        tied = catalogue.tied(tariff, tie_tolerance)
        if given is not None:
            paid = catalogue.problem.blocks.total(catalogue.problem.costs.at(decision) * given)
            for twins, patterns in zip(catalogue.twins, tied, strict=True):
                most = max(paid[menu.block] for menu in twins.menus) / catalogue.units.block[twins.menu.block]
                patterns |= twins.costs @ tariff <= most + tolerances.SAME_PATTERN * np.abs(twins.costs) @ np.abs(
                    tariff
                )
        return _ListedTies(catalogue, self._programs, tariff, tied, tolerance)

    def many(self, decisions: Floats, tolerance: float, tie_tolerance: float) -> tuple[Floats, Floats, Floats] | None:
        catalogue = self._catalogue
        is_separable = len(catalogue.own) == 1 and not len(catalogue.leader.curves)
        if not (self._has_reply and is_separable) or any(np.isnan(twins.shares[0]) for twins in catalogue.twins):
            return None
        problem, units, tariffs = catalogue.problem, catalogue.units, catalogue.tariff(decisions)
        prices = np.where(catalogue.leader.roles.reply, 0.0, decisions)
        followers = np.zeros(len(prices))
        for own in problem.followers.values():
            followers += own.constant + prices @ own.linear + ((prices @ own.products) * prices).sum(axis=1)
        signs = np.array([own.sign for own in problem.followers.values()])
        best, worst = (tariffs @ catalogue.own[0] for _ in range(2))
        for twins, (least, most) in zip(catalogue.twins, self._ranges, strict=True):
            to_user = (
                sum(signs[problem.column_owner[menu.columns[0]]] for menu in twins.menus)
                * units.block[twins.menu.block]
            )
            step = max(_CHUNK_NUMBERS // len(least), 1)
            for first in range(0, len(tariffs), step):
                part = slice(first, first + step)
                costs, tied = twins.tied(tariffs[part], tie_tolerance)
                row, pattern = np.nonzero(tied)
                cost, starts = costs[row, pattern], np.flatnonzero(np.diff(row, prepend=-1))
                followers[part] += to_user * np.minimum.reduceat(cost, starts)
                best[part] += len(twins.menus) * np.minimum.reduceat(twins.shares[0] * cost + least[pattern], starts)
                worst[part] += len(twins.menus) * np.maximum.reduceat(twins.shares[0] * cost + most[pattern], starts)
        to_user = problem.leader.sign * units.objective
        return followers, best * to_user, worst * to_user

    def optimistic(self, decision: Floats, tie_tolerance: float, controls: Controls) -> tuple[float, float] | None:
        if not self._has_reply:
            return None
        catalogue = self._catalogue
        tariff = catalogue.tariff(decision)
        selection = catalogue.selection(tariff, catalogue.tied(tariff, tie_tolerance), tolerances.ABSOLUTE)
        least, most = selection.reach()
        if breach := float(np.maximum(np.maximum(selection.low - most, least - selection.high), 0).sum()):
            return np.nan, breach
        found = cheapest(selection, self._programs.solve, controls)
        to_user = catalogue.problem.leader.sign * catalogue.units.objective
        return np.nan if found.picks is None else found.value * to_user, 0.0

    @cached_property
    def _ranges(self) -> list[tuple[Floats, Floats]]:
        """For each pattern, the least and the most that its choices cost the leader beyond the payment."""
        ranges = []
        for twins in self._catalogue.twins:
            least, most, costs = (
                np.full(len(twins.costs), np.inf),
                np.full(len(twins.costs), -np.inf),
                twins.beyond_payment(0),
            )
            np.minimum.at(least, twins.menu.pattern_of, costs)
            np.maximum.at(most, twins.menu.pattern_of, costs)
            ranges.append((least, most))
        return ranges


class _ListedTies(Ties):
    def __init__(
        self, catalogue: Catalogue, programs: Programs, tariff: Floats, tied: list[Bools], tolerance: float
    ) -> None:
        self._catalogue, self._programs, self._tariff = catalogue, programs, tariff
        strictly_best: list[Ints] = [
            np.full(len(twins.menus), np.argmax(twins.menu.pattern_of == np.argmin(twins.costs @ tariff)))
            for twins in catalogue.twins
        ]
        self.reply = catalogue.point(tariff, strictly_best)
        leader = catalogue.leader
        slack: Floats | float = 0.0
        self._rows = leader.roles.recourse_rows
        if len(self._rows):
            slack = leader.stage(self.reply, leader.roles.reply, self._rows, tolerance).slack
        self._selection = catalogue.selection(tariff, tied, slack)

    def best(self, controls: Controls) -> Extreme:
        selection = self._selection
        least, most = selection.reach()
        for row in np.flatnonzero((most < selection.low) | (least > selection.high))[:1]:
            return Extreme(None, np.nan, f"no best reply of the followers meets {self._named(row)}")
        found = cheapest(selection, self._programs.solve, controls)
        if found.bound == np.inf:
            return Extreme(None, np.nan, "no best reply of the followers meets the leader's constraints together")
        return self._extreme(found)

    def worst(self, controls: Controls) -> Extreme:
        selection = self._selection
        for direction, broken in zip((-1, 1), selection.breakable(), strict=True):
            for row in np.flatnonzero(broken)[:1]:
                at_fault = self._catalogue.point(self._tariff, selection.choices(selection.extreme(row, direction)))
                return Extreme(at_fault, np.nan, f"a tied reply breaks {self._named(row)}")
        return self._extreme(dearest(selection, controls))

    def _extreme(self, found: Selected) -> Extreme:
        catalogue = self._catalogue
        point = None if found.picks is None else catalogue.point(self._tariff, self._selection.choices(found.picks))
        return Extreme(point, found.bound * catalogue.problem.leader.sign * catalogue.units.objective)

    def _named(self, row: int) -> str:
        return f"the constraint {self._catalogue.problem.row_label(self._rows[row])}"
