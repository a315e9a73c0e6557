"""What is known of the differences between discounts and jobs' levels. docs/algorithms/epmp.md has the rules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.formulations.epmp.market import TIE, Market

# What a branch has decided of a pair's `discount - cost`, against its job's level.
AT_LEAST, AT_MOST, BELOW, ABOVE = 1, 2, 4, 8


@dataclass(frozen=True)
class Differences:
    """All are lower bounds. The last discount is an extra one that is always 0."""

    # discount[a] - discount[b]; level[j] - discount[a]; and discount[a] - level[j], at [j, a].
    between: Floats
    level_over: Floats
    level_under: Floats


def within(low: Floats, high: Floats) -> Floats:
    between = np.append(low, 0)[:, None] - np.append(high, 0)
    np.fill_diagonal(between, 0)
    return between


def closed(between: Floats) -> Floats | None:
    """The longest paths, or None if a cycle gains."""
    between = between.copy()
    for via in range(len(between)):
        np.maximum(between, between[:, via, None] + between[via], out=between)
    if between.diagonal().max() > TIE:
        return None
    np.fill_diagonal(between, 0)
    return between


def narrowed(between: Floats, low: Floats, high: Floats) -> Floats | None:
    """The same as `closed` with these bounds added, for differences that are closed already."""
    low, high = (between + np.append(low, 0)).max(axis=1), (np.append(high, 0)[:, None] - between).min(axis=0)
    if (low - high).max() > TIE:
        return None
    between = np.maximum(between, low[:, None] - high)
    np.fill_diagonal(between, 0)
    return between


def deduce(market: Market, between: Floats, decided: np.ndarray, rounds: int) -> Differences | None:
    """None if no discounts fit the decisions."""
    # A slot known to be below or above the level cannot be the k-th, which leaves fewer that can.
    shifted = np.where(decided & BELOW, -np.inf, np.where(decided & ABOVE, np.inf, -market.cost))
    shifted, slots, jobs = market.by_job(shifted, -np.inf), market.by_job(market.slot, 0), np.arange(market.jobs)
    capping, holding = np.flatnonzero(decided & AT_MOST), np.flatnonzero(decided & AT_LEAST)
    for done in range(rounds + 1):
        # The least and the most of `discount - cost - discount[a]`, at [a, job, its pair].
        ranges = np.take(np.stack([between.T, -between]), slots, axis=2) + shifted
        ranges.sort(axis=3)
        over, under = ranges[:, :, jobs, -market.needed].transpose(0, 2, 1).copy()
        if np.isinf(over[:, 0]).any():
            return None
        np.negative(under, out=under)
        np.maximum.at(over, market.job[capping], between[market.slot[capping]] - market.cost[capping, None])
        np.maximum.at(under, market.job[holding], between.T[market.slot[holding]] + market.cost[holding, None])
        if (over + under).max() > TIE:
            return None
        through_levels = between if done == rounds else (under[:, :, None] + over[:, None, :]).max(axis=0)
        if (through_levels - between).max() < tolerances.LEAST_PROPAGATION_GAIN:
            break
        if (tighter := closed(np.maximum(between, through_levels))) is None:
            return None
        between = tighter
    return Differences(between, over, under)
