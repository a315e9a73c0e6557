"""The menus of all blocks, with what each choice does to the leader. Everything is in scaled units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_models import tolerances
from bilevel_models.arrays import Bools, Floats, Ints
from bilevel_models.evaluation.leader import Leader
from bilevel_models.integer.menus import Menu, Menus, NoMenu
from bilevel_models.integer.selection import Pool, Selection
from bilevel_models.problem import LEADER, NO_BLOCK, Problem, Products
from bilevel_models.scaling import Units, scaled_costs, scaled_rows

_MOST_NUMBERS = 40_000_000


@dataclass(frozen=True)
class Twins:
    """Blocks that neither level can tell apart. Tariffs and costs have a constant first, and then each leader's column.

    The leader's *measures* are its objective, without the convex costs, and then its rows that hold a reply.
    """

    menus: list[Menu]
    # A row a pattern.
    costs: Floats
    # A row an option. Its term k adds `terms[:, k] * tariff[factor[k]]` to the measure `measure[k]`.
    terms: Floats
    measure: Ints
    factor: Ints
    loads: Floats
    # The multiple of the follower's payment that each measure holds; NaN where its products are no such multiple.
    shares: Floats

    @property
    def menu(self) -> Menu:
        return self.menus[0]

    def tied(self, tariffs: Floats, tolerance: float) -> tuple[Floats, Bools]:
        """For a tariff a row: the patterns' costs, and which are cheapest. What two patterns share does not count."""
        costs, sizes = tariffs @ self.costs.T, np.abs(tariffs)
        best = costs.argmin(axis=1)
        loss, scale = costs - costs[np.arange(len(costs)), best, None], sizes @ np.abs(self.costs).max(axis=0)
        rounding = tolerances.SAME_PATTERN * scale
        tied = loss <= (2 * tolerance * scale + rounding)[:, None]
        row, near = np.nonzero(tied)
        moved = (np.abs(self.costs[near] - self.costs[best[row]]) * sizes[row]).sum(axis=1)
        tied[row, near] = loss[row, near] <= tolerance * moved + rounding[row]
        return costs, tied

    def summed(self, by_option: Floats, choices: Ints | slice) -> Floats:
        return np.asarray(sum(by_option[picked] for picked in self.menu.picks[choices].T))

    def measures(self, choices: Ints, tariff: Floats) -> Floats:
        shape = (len(self.measure), len(self.shares))
        weights = sparse.csr_array((tariff[self.factor], self.measure, np.arange(shape[0] + 1)), shape=shape)
        return self.summed(self.terms @ weights, choices)

    def beyond_payment(self, measure: int, choices: Ints | slice = slice(None)) -> Floats:
        """What each choice adds to a measure, apart from that measure's share of the follower's cost."""
        constant = self.terms[:, (self.measure == measure) & (self.factor == 0)].sum(axis=1)
        return self.summed(constant, choices) - self.shares[measure] * self.costs[self.menu.pattern_of[choices], 0]


class Catalogue:
    """Raises `NoMenu` unless the leader decides everything first, and every reply can be listed."""

    def __init__(self, problem: Problem, units: Units) -> None:
        self.problem, self.units = problem, units
        self.leader = leader = Leader(problem, units)
        for column in np.flatnonzero(leader.roles.recourse)[:1]:
            raise NoMenu(f"the leader's {problem.column_label(column)} is chosen after the followers' reply")
        entries = problem.rows.matrix[problem.blocks.of_row != NO_BLOCK].indices
        for column in entries[problem.column_owner[entries] == LEADER][:1]:
            raise NoMenu(f"the followers' choices depend on the leader's {problem.column_label(column)}")
        self.leaders = np.flatnonzero(problem.column_owner == LEADER)
        rows = scaled_rows(problem.rows, units.row, units.column)
        self.row_lower, self.row_upper = (side[leader.roles.recourse_rows] for side in (rows.lower, rows.upper))

        # A row a measure: what it is at a tariff, before any reply.
        sign, unit = problem.leader.sign / units.objective, units.column
        linear = sparse.vstack([[sign * problem.leader.linear * unit], rows.matrix[leader.roles.recourse_rows]]).tocsc()
        self.own = np.column_stack([np.zeros(linear.shape[0]), linear[:, self.leaders].toarray()])
        self.own[0, 0] = sign * problem.leader.constant
        self.twins = self._sorted_into_twins(self._terms(linear.tocoo(), rows.products))

    def tariff(self, points: Floats) -> Floats:
        """From whole points in the user's units."""
        prices = points[..., self.leaders] / self.units.column[self.leaders]
        return np.concatenate([np.ones((*prices.shape[:-1], 1)), prices], axis=-1)

    def selection(self, tariff: Floats, tied: list[Bools], slack: Floats | float = tolerances.LP) -> Selection:
        """The replies with these patterns, as the leader sees them at the tariff."""
        pools = []
        for twins, patterns in zip(self.twins, tied, strict=True):
            choices = np.flatnonzero(patterns[twins.menu.pattern_of])
            measures, loads = twins.measures(choices, tariff), twins.summed(twins.loads, choices)
            pools.append(Pool(len(twins.menus), choices, measures[:, 0], measures[:, 1:], loads))
        own = self.own @ tariff
        low, high = self.row_lower - own[1:] - slack, self.row_upper - own[1:] + slack
        return Selection(pools, self.leader.curves, own[0], low, high)

    def tied(self, tariff: Floats, tolerance: float = tolerances.DEFAULT_TIE) -> list[Bools]:
        return [twins.tied(tariff[None], tolerance)[1][0] for twins in self.twins]

    def point(self, tariff: Floats, choices: list[Ints]) -> Floats:
        """In the user's units, with a choice for each block of each set of twins."""
        point = np.zeros(self.problem.width)
        point[self.leaders] = tariff[1:] * self.units.column[self.leaders]
        for twins, chosen in zip(self.twins, choices, strict=True):
            for menu, choice in zip(twins.menus, chosen, strict=True):
                point[menu.columns] = np.bincount(menu.picks[choice], minlength=menu.options.shape[0]) @ menu.options
        return point + 0.0

    def _terms(self, linear: sparse.coo_array, in_rows: Products) -> sparse.csr_array:
        """A row for each column of the model, and a column for each pair of a measure and an entry of the tariff."""
        problem, unit, is_leader = self.problem, self.units.column, self.problem.column_owner == LEADER
        products = problem.leader.products.tocoo()
        for k in np.flatnonzero(is_leader[products.row] == is_leader[products.col])[:1]:
            label = problem.product_label(products.row[k], products.col[k])
            raise NoMenu(f"the product {label} in the leader's objective is not a price times a quantity")
        price = np.where(is_leader[products.row], products.row, products.col)
        quantity = products.row + products.col - price
        factor = products.data * unit[price] * unit[quantity] * problem.leader.sign / self.units.objective
        measure = np.append(0 * price, 1 + np.searchsorted(self.leader.roles.recourse_rows, in_rows.row))
        entry = 1 + np.searchsorted(self.leaders, np.append(price, in_rows.price))
        length = self.own.shape[1]
        at = (
            np.concatenate([linear.col, quantity, in_rows.quantity]),
            np.append(linear.row.astype(int) * length, measure * length + entry),
        )
        values = np.concatenate([linear.data, factor, in_rows.factor])
        return sparse.csr_array((values, at), shape=(problem.width, self.own.size))

    def _sorted_into_twins(self, terms: sparse.csr_array) -> list[Twins]:
        menus, paid = Menus(self.problem, self.units), scaled_costs(self.problem, self.units).by_leader[:, self.leaders]
        by_column, length = self.leader.curves.matrix.T.tocsr(), self.own.shape[1]
        found: dict[bytes, Twins] = {}
        numbers = 0
        for block in range(self.problem.blocks.count):
            menu = menus.of(block)
            own = terms[menu.columns]
            used = np.unique(own.indices)
            if numbers + len(menu.picks) * (len(self.own) + len(self.leader.curves)) > _MOST_NUMBERS:
                raise NoMenu("the followers have too many choices to list what each does to the leader")
            by_option, loads = (
                (menu.options @ own[:, used]).toarray(),
                (menu.options @ by_column[menu.columns]).toarray(),
            )
            parts = (
                menu.prices,
                menu.patterns * self.units.block[block],
                menu.pattern_of,
                menu.picks,
                used,
                by_option,
                loads,
            )
            key = b"".join(repr(part.shape).encode() + (part + 0).tobytes() for part in parts)
            if key in found:
                found[key].menus.append(menu)
                continue
            numbers += len(menu.picks) * (len(self.own) + len(self.leader.curves))
            costs = np.zeros((len(menu.patterns), length))
            costs[:, np.append(0, 1 + np.searchsorted(self.leaders, menu.prices))] = menu.patterns
            measure, factor = np.divmod(used, length)
            shares = _shares(by_option, measure, factor, (menu.options @ paid[menu.columns]).toarray(), len(self.own))
            found[key] = Twins([menu], costs, by_option, measure, factor, loads, shares)
        return list(found.values())


def _shares(terms: Floats, measure: Ints, factor: Ints, paid: Floats, count: int) -> Floats:
    shares = np.zeros(count)
    for number in np.unique(measure[factor > 0]):
        own, wanted = (measure == number) & (factor > 0), np.zeros_like(paid)
        wanted[:, factor[own] - 1] = terms[:, own]
        share = (wanted * paid).sum() / max((paid * paid).sum(), np.finfo(float).tiny)
        fits = np.abs(wanted - share * paid) <= tolerances.SAME_PATTERN * np.abs(wanted).max(initial=0)
        shares[number] = share if fits.all() else np.nan
    return shares
