"""What is left of a commodity's network once only the paths that can be cheapest count, and the tolls that they bear.

The bounds follow Dewez, Labbé, Marcotte and Savard (2008), and the listing Bui, Gendron and Carvalho (2022).
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np

from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Bools, Floats
from bilevel_models.core.networks import Network

_MOST_LABELS = 20_000
_MOST_PATHS = 1500


@dataclass(frozen=True)
class Commodity:
    """An arc costs the follower `length` and a toll from 0 to `most_toll`; and the leader `burden` besides."""

    network: Network
    length: Floats
    most_toll: Floats
    burden: Floats

    @property
    def tie(self) -> float:
        """Paths that differ by no more in length are equally long."""
        return tolerances.CANCELLED * float(self.length.sum())

    def borne_tolls(self) -> Floats:
        """The most that the leader's favourite cheapest path pays on each arc; negative where it never goes."""
        borne = self._by_detours()
        usable = np.flatnonzero(borne >= 0)
        narrowed = Commodity(self.network[usable], self.length[usable], self.most_toll[usable], self.burden[usable])
        if (paths := narrowed.non_dominated_paths()) is not None:
            borne[usable] = np.minimum(borne[usable], narrowed._by_paths(paths))
        return borne

    def _by_detours(self) -> Floats:
        """No part of a cheapest path costs more than a way around it would at the highest tolls."""
        network, dearest = self.network, self.length + self.most_toll
        tail, head, origin, destination = network.tail, network.head, network.origin, network.destination
        before = network.distances(self.length, origin)[tail]
        after = network.distances(self.length, destination, backwards=True)[head]
        is_reached, is_tolled = np.isfinite(before + after), self.most_toll > 0
        before, after = np.where(is_reached, before, 0), np.where(is_reached, after, 0)
        to, onward = network.distances(dearest, origin), network.distances(dearest, destination, backwards=True)
        around = np.minimum.reduce([to[head] - before, onward[tail] - after, to[destination] - before - after])
        tolled = np.flatnonzero(is_tolled & is_reached & (around >= self.length - self.tie))
        direct = network.distances(dearest, tail[tolled])[np.arange(len(tolled)), head[tolled]]
        around[tolled] = np.minimum(around[tolled], direct)
        room = around - self.length
        return np.where(is_reached & (room >= -self.tie), np.clip(room, 0, self.most_toll), -1.0)

    def non_dominated_paths(self) -> Bools | None:
        """A row of arcs for each, by label setting; or None if there are too many.

        A path dominates another if it takes only tolled arcs of that one, and is shorter, or ties at no more burden.
        """
        network, tie, turns = self.network, self.tie, count(1)
        ahead = network.distances(self.length, network.destination, backwards=True).tolist()
        leaving: list[list[tuple[int, int, float, float, int]]] = [[] for _ in range(network.nodes)]
        bits = np.cumsum(self.most_toll > 0).tolist()
        for arc in np.flatnonzero(np.isfinite(ahead)[network.head]).tolist():
            bit = 1 << bits[arc] if self.most_toll[arc] > 0 else 0
            step = (arc, int(network.head[arc]), float(self.length[arc]), float(self.burden[arc]), bit)
            leaving[network.tail[arc]].append(step)
        # A label has the least length of a whole path that begins so, and the sets of its tolled arcs and of all.
        queue = [(ahead[network.origin], 0, 0, 0.0, network.origin, 0, 0)]
        settled: list[list[tuple[int, float, float]]] = [[] for _ in leaving]
        whole, paths = settled[network.destination], list[int]()
        for _ in range(_MOST_LABELS):
            overtime.check()
            while queue:
                least, _, _, burden, node, tolled, arcs = heapq.heappop(queue)
                others, shorter = ~tolled, least - tie
                if not any(
                    not own & others and (length < shorter or cost <= burden) for own, length, cost in settled[node]
                ) and not any(not own & others and length < shorter for own, length, _ in whole):
                    break
            else:
                taken = [[path >> arc & 1 for arc in range(len(self.length))] for path in paths]
                return np.array(taken, dtype=bool).reshape(len(paths), len(self.length))
            settled[node].append((tolled, least, burden))
            if node == network.destination:
                paths.append(arcs)
                if len(paths) > _MOST_PATHS:
                    break
                continue
            for arc, head, length, cost, bit in leaving[node]:
                longer, more = least - ahead[node] + length + ahead[head], tolled | bit
                heapq.heappush(
                    queue, (longer, more.bit_count(), next(turns), burden + cost, head, more, arcs | 1 << arc)
                )
        return None

    def _by_paths(self, paths: Bools) -> Floats:
        """A path bears on an arc at most what it saves on a path that takes only some of its other tolled arcs."""
        length, tolled = paths @ self.length, paths[:, self.most_toll > 0]
        other, own = np.nonzero(tolled.astype(np.float32) @ ~tolled.T == 0)
        saved = np.full(tolled.shape, np.inf)
        np.minimum.at(saved, own, np.where(tolled[other], np.inf, (length[other] - length[own])[:, None]))
        borne = np.zeros(len(self.length))
        borne[self.most_toll > 0] = saved.max(axis=0, initial=0, where=tolled)
        return np.where(paths.any(axis=0), borne, -1.0)
