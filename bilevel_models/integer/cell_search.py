"""Branches over the kind that each set of twins takes. Costs are scaled and minimised.

Every tariff lies in the closure of a cell that has an interior, so only such cells are searched.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass, field

import numpy as np

from bilevel_models.arrays import Floats
from bilevel_models.certificate import Certificate, Certifier
from bilevel_models.integer.catalogue import Catalogue
from bilevel_models.integer.cell import Cell, Spot
from bilevel_models.integer.dearest import dearest
from bilevel_models.integer.envelope import Envelope
from bilevel_models.integer.kinds import Kinds, Tariffs
from bilevel_models.methods.ledger import Ledger, rounding
from bilevel_models.methods.run import Run


@dataclass(frozen=True, order=True)
class _Node:
    bound: float
    chosen: tuple[int, ...]
    tariff_bound: float = field(default=-np.inf, compare=False)


class CellSearch:
    def __init__(
        self, catalogue: Catalogue, tariffs: Tariffs, kinds: list[Kinds], margins: list[float] | None, run: Run
    ) -> None:
        self._catalogue, self._tariffs, self._kinds, self._margins, self._run = catalogue, tariffs, kinds, margins, run
        self._envelope = Envelope(catalogue, tariffs, kinds, margins)
        self._certifier = Certifier(catalogue.problem, catalogue.units)
        self._curves = catalogue.leader.curves
        self._base = self._curves.base + sum(own.pool.count * own.pool.floor for own in kinds)
        self.to_user = catalogue.problem.leader.sign * catalogue.units.objective
        self.ledger, self.nodes = Ledger(run.controls.gap), 0
        self.incumbent: tuple[Floats, Certificate] | None = None
        self._queue = [_Node(-np.inf, ())]

    @property
    def bound(self) -> float:
        return min(self.ledger.bound, self._queue[0].bound if self._queue else np.inf)

    @property
    def is_unattained(self) -> bool:
        return not self._queue and self.ledger.is_unattained

    def search(self) -> None:
        """Best bound first, with a dive to a cell from each node taken."""
        while self._queue and not self._run.controls.halt:
            siblings = [heapq.heappop(self._queue)]
            while siblings and not self._run.controls.halt:
                if (children := self._children(siblings.pop())) is not None:
                    self._shelve(siblings)
                    siblings = sorted(children, reverse=True)
            self._shelve(siblings)
            self._run.report(self.ledger.value, self.bound, self.to_user)

    def _shelve(self, nodes: list[_Node]) -> None:
        for node in nodes:
            if not self.ledger.discards(node.bound):
                heapq.heappush(self._queue, node)

    def _children(self, node: _Node) -> list[_Node] | None:
        """None if the node is dropped."""
        if self.ledger.discards(node.bound) or not self._envelope.is_open(node.chosen):
            return None
        self.nodes += 1
        reply_bound, later = self._reply_bound(node.chosen)
        tariff_bound = max(node.tariff_bound, self._envelope.bound(node.chosen))
        bound = max(node.bound, tariff_bound + reply_bound)
        if self.ledger.discards(bound):
            return None
        if later is None:
            self._examine(node.chosen, bound)
            return []
        bounds = np.maximum(tariff_bound + reply_bound + later - later.min(), bound)
        return [_Node(float(own), (*node.chosen, position), tariff_bound) for position, own in enumerate(bounds)]

    def _reply_bound(self, chosen: tuple[int, ...]) -> tuple[float, Floats | None]:
        """Below what the worst reply costs beyond the payment, and the part of that from each rival of the next twins.

        The chosen kinds take one bad reply. Other twins add at least what they would add to that alone.
        """
        curves, loads = self._curves, self._base
        total = float(curves.costs(loads).sum())
        for own, position in zip(self._kinds, chosen, strict=False):
            first, end = own.starts[position : position + 2]
            rises = own.pool.rises(curves, loads, own.pool.count)
            worst = first + np.argmax(rises[first:end])
            total, loads = total + rises[worst], loads + own.pool.count * own.pool.loads[worst]
        later = [
            np.maximum.reduceat(own.pool.rises(curves, loads, own.pool.count), own.starts[:-1])
            for own in self._kinds[len(chosen) :]
        ]
        return total + sum(part.min() for part in later), later[0] if later else None

    def _examine(self, chosen: tuple[int, ...], bound: float) -> None:
        kinds = [int(own.rivals[position]) for own, position in zip(self._kinds, chosen, strict=True)]
        cell = Cell(self._catalogue, self._tariffs, self._kinds, kinds)
        inner = cell.best(self._margins) if self._margins is not None else cell.inside()
        if inner is None:
            return
        edge = inner if self._margins is not None else cell.best() or inner
        saving = max(float(cell.slope @ (inner.tariff - edge.tariff)), 0.0)
        least = max(self._offer(inner, saving) - saving, bound)
        if self.ledger.discards(least):
            return
        if saving > rounding(least):
            floor = float(cell.slope @ edge.tariff)
            on_edge = cell.inside(floor)
            if on_edge is None or self._offer(on_edge) > least + rounding(least):
                for room in self.ledger.approach(least):
                    if not self._run.controls.halt and (spot := cell.inside(floor + room)) is not None:
                        self._offer(spot)
                return
        self.ledger.closed = min(self.ledger.closed, least)

    def _offer(self, spot: Spot, saving: float = 0.0) -> float:
        """Keep the tariff if it is the best so far. Returns a lower bound on the cost of its worst reply."""
        catalogue = self._catalogue
        selection = catalogue.selection(spot.tariff, spot.tied)
        enough = self.ledger.value + saving + 2 * rounding(self.ledger.value)
        worst = dearest(selection, self._run.controls, enough)
        if (
            worst.picks is not None
            and worst.bound - worst.value <= rounding(worst.value)
            and worst.value < self.ledger.value
        ):
            point = catalogue.point(spot.tariff, selection.choices(worst.picks))
            if certificate := self._certifier.check(point, worst.value * self.to_user):
                self.ledger.value, self.incumbent = worst.value, (point, certificate)
        return worst.value
