"""From a mixture of proposals to one feasible point for each block.

Points with the same integer values may be mixed freely. So each block keeps one pattern, and its continuous
variables then even out what that rounding has unbalanced.
"""

from __future__ import annotations

import numpy as np

from bilevel_models.arrays import Bools, Floats, Ints
from bilevel_models.decomposition.blocks import Packed, Proposal, pack, unpack
from bilevel_models.decomposition.crew import Crew
from bilevel_models.decomposition.master import Master, Mixture
from bilevel_models.decomposition.pricing import adjust
from bilevel_models.decomposition.region import Region

_BALANCING_SCALE = 0.1


class Recovery:
    def __init__(self, master: Master, mixture: Mixture, centre: Floats, bases: list[Ints | None], dives: int) -> None:
        self._master, self._bases = master, list(bases)
        allowed, settled = np.ones(len(master.cost), dtype=bool), np.zeros(master.count, dtype=bool)
        # Blocks that are still free make up for those that were rounded before them.
        for _ in range(dives):
            self._choose_patterns(mixture)
            share = np.bincount(master.owner, mixture.weights * self._matching(), master.count)
            mixed = np.flatnonzero(share < 1 - 1e-6)
            if not len(mixed):
                break
            settled[mixed[share[mixed] >= np.median(share[mixed])]] = True
            allowed &= self._matching() | ~settled[master.owner]
            mixture = master.mix(allowed, centre)
        self._choose_patterns(mixture)
        self._region = Region(centre, _BALANCING_SCALE)
        self.mixture = master.mix(self._matching(), centre)

    def balance(self, crew: Crew, blocks: list[Packed], chosen: Ints) -> None:
        """Ask the chosen blocks for a further point of their pattern."""
        master, region = self._master, self._region
        region.move(master.mix(self._matching(), region.centre, region).multipliers)
        prices = master.prices(region.scattered(len(chosen)))
        items = [
            (blocks[n], master.proposals[self._kept[n]]["point"], self._bases[n], own)
            for n, own in zip(chosen, prices, strict=True)
        ]
        replies = dict(zip(chosen.tolist(), crew.map(adjust, items), strict=True))
        for block, reply in replies.items():
            self._bases[block] = reply["basis"]
        master.add({block: reply["proposal"] for block, reply in replies.items()})
        self.mixture = master.mix(self._matching(), region.centre)

    def points(self) -> list[Proposal]:
        master, weights = self._master, self.mixture.weights
        used: list[list[int]] = [[] for _ in range(master.count)]
        for at in np.flatnonzero(weights):
            used[master.owner[at]].append(int(at))
        return [_blend([master.proposals[at] for at in own], weights[own] / weights[own].sum()) for own in used]

    def _choose_patterns(self, mixture: Mixture) -> None:
        kinds = self._kinds()
        self._kept = self._master.least(-np.bincount(kinds, mixture.weights).astype(float)[kinds])

    def _matching(self) -> Bools:
        kinds = self._kinds()
        return np.asarray(kinds == kinds[self._kept[self._master.owner]])

    def _kinds(self) -> Ints:
        """A number for each proposal, the same within one pattern of one block."""
        numbers: dict[tuple[int, str], int] = {}
        pairs = zip(self._master.owner.tolist(), self._master.proposals, strict=True)
        return np.array([numbers.setdefault((block, proposal["pattern"]), len(numbers)) for block, proposal in pairs])


def _blend(proposals: list[Proposal], weights: Floats) -> Proposal:
    if len(proposals) == 1:
        return proposals[0]
    return proposals[0] | {
        "cost": float(weights @ [proposal["cost"] for proposal in proposals]),
        "output": weights @ np.array([proposal["output"] for proposal in proposals]),
        "point": pack(weights @ np.array([unpack(proposal["point"]) for proposal in proposals])),
    }
