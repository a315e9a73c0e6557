"""A node's part of the relaxation, the disjunctions that divide it, and the warm LP that bounds it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.core.milp import Milp
from bilevel_models.methods.branch_and_cut.forms import Forms, Limit
from bilevel_models.solvers.controls import Controls, Outcome, Status
from bilevel_models.solvers.lp import solve_lp
from bilevel_models.solvers.warm import WarmLp

# Each child of a node, as the limits that it adds.
Split = list[tuple[Limit, ...]]
_IDLE_ROWS = 20
_FREE = -np.inf, np.inf


@dataclass(frozen=True)
class Disjunction:
    """Every bilevel-feasible point breaks one of the `conditions`, or else meets the `conclusion`, if there is one."""

    conditions: tuple[Limit, ...]
    conclusion: Limit | None = None


@dataclass(frozen=True)
class Region:
    """Ranges of the columns and rows, and of `others` among the forms. They describe the region's closure."""

    forms: Forms
    lower: Floats
    upper: Floats
    others: dict[int, tuple[float, float]] = field(default_factory=dict)
    strict: tuple[Limit, ...] = ()

    @classmethod
    def whole(cls, forms: Forms) -> Region:
        milp = forms.milp
        lower, upper = np.append(milp.lower, milp.row_lower), np.append(milp.upper, milp.row_upper)
        for side, ends in ((1, lower), (-1, upper)):
            for form in np.flatnonzero(np.isfinite(ends)).tolist():
                ends[form] = side * forms.at_level(Limit(form, side, 0.0), side * ends[form]).level
        return cls(forms, lower, upper)

    def within(self, limits: Iterable[Limit]) -> Region:
        lower, upper, others, strict = self.lower.copy(), self.upper.copy(), dict(self.others), self.strict
        for limit in limits:
            form, side, level = limit[:3]
            if form >= len(lower):
                low, high = others.get(form, _FREE)
                others[form] = (max(low, level), high) if side > 0 else (low, min(high, -level))
            elif side > 0:
                lower[form] = max(lower[form], level)
            else:
                upper[form] = min(upper[form], -level)
            if limit.strict:
                strict = (*strict, limit)
        return Region(self.forms, lower, upper, others, strict)

    def within_box(self, lower: Floats, upper: Floats) -> Region:
        """With these bounds on the columns as well."""
        low, high, width = self.lower.copy(), self.upper.copy(), len(lower)
        low[:width], high[:width] = np.maximum(low[:width], lower), np.minimum(high[:width], upper)
        return replace(self, lower=low, upper=high)

    def with_integers_of(self, point: Floats) -> Region:
        columns = np.flatnonzero(self.forms.milp.integer)
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = np.round(point[columns])
        return replace(self, lower=lower, upper=upper)

    def range_of(self, form: int) -> tuple[float, float]:
        return (self.lower[form], self.upper[form]) if form < len(self.lower) else self.others.get(form, _FREE)

    def least(self, form: int, side: int) -> float:
        """A lower bound on `side * form`."""
        if form < len(self.lower):
            return float(self.lower[form] if side > 0 else -self.upper[form])
        columns, factors = self.forms.terms(form)
        by_columns = side * factors @ np.where(side * factors > 0, self.lower[columns], self.upper[columns])
        low, high = self.range_of(form)
        return max(float(by_columns), low if side > 0 else -high)

    def implies(self, limit: Limit) -> bool:
        return (self.least(limit.form, limit.side) - limit.level) * limit.scale >= -tolerances.ZERO

    def sides_of(self, disjunction: Disjunction) -> list[Limit]:
        """Each bilevel-feasible point of the region meets one of these."""
        broken = [self.forms.opposite(limit) for limit in disjunction.conditions if not self.implies(limit)]
        return broken if disjunction.conclusion is None else [*broken, disjunction.conclusion]

    def split_by(self, disjunction: Disjunction) -> Split:
        """A child for the first condition that fails, and one for the conclusion. No two share a point."""
        conditions = tuple(limit for limit in disjunction.conditions if not self.implies(limit))
        children = [(*conditions[:k], self.forms.opposite(limit)) for k, limit in enumerate(conditions)]
        return children if disjunction.conclusion is None else [*children, (*conditions, disjunction.conclusion)]

    def cut_from(self, disjunction: Disjunction, point: Floats) -> Limit | None:
        """A disjunctive cut: each side asks some form to rise from its least value, so their shares add up to 1.

        On binaries this is a clause. None if a side has no such value, or if the point meets the cut.
        """
        forms, normal, level = self.forms, np.zeros(len(point)), 1.0
        if len(sides := self.sides_of(disjunction)) == 1:
            return sides[0]
        for form, side, wanted, _, _ in sides:
            least, (columns, factors) = self.least(form, side), forms.terms(form)
            if not tolerances.SMALLEST_M < wanted - least < tolerances.LARGEST_M:
                return None
            normal[columns] += side * factors / (wanted - least)
            level += least / (wanted - least)
        direction = forms.tidy_direction(normal) if normal @ point < level - tolerances.LEAST_CUT_GAIN else None
        return direction and forms.at_level(direction, level)

    def as_milp(self) -> Milp:
        milp, width = self.forms.milp, self.forms.milp.width
        ranges = np.array(list(self.others.values())).reshape(-1, 2)
        return replace(
            milp,
            lower=self.lower[:width],
            upper=self.upper[:width],
            row_lower=self.lower[width:],
            row_upper=self.upper[width:],
        ).with_rows(matrix_of(self.forms, list(self.others)), ranges[:, 0], ranges[:, 1])


def matrix_of(forms: Forms, chosen: list[int]) -> sparse.csr_array:
    terms = [(np.zeros(0, dtype=int), np.zeros(0)), *(forms.terms(form) for form in chosen)]
    columns, factors = (np.concatenate(part) for part in zip(*terms, strict=True))
    starts = np.cumsum([len(part) for part, _ in terms])
    return sparse.csr_array((factors, columns, starts), shape=(len(chosen), forms.milp.width))


def either_side(column: int, value: float) -> Split:
    """Split an integer column at a fractional value, the nearer side first."""
    below = float(np.floor(value))
    children: Split = [(Limit(column, -1, -below),), (Limit(column, 1, below + 1),)]
    return children if value - below < 0.5 else children[::-1]


def at_or_beside(column: int, value: float) -> Split:
    """Split an integer column at a whole value."""
    value = float(round(value))
    return [
        (Limit(column, 1, value), Limit(column, -1, -value)),
        (Limit(column, -1, 1 - value),),
        (Limit(column, 1, value + 1),),
    ]


def margin_at(region: Region, point: Floats) -> float:
    return min((region.forms.excess(limit, point) for limit in region.strict), default=np.inf)


def inset(region: Region, margin: float) -> Region:
    """The closed region that lies this far inside each strict limit."""
    limits = [limit._replace(level=limit.level + margin / limit.scale, strict=False) for limit in region.strict]
    return replace(region.within(limits), strict=())


def widest_margin(region: Region) -> Outcome:
    """The point of the LP relaxation that lies farthest inside, up to a limit. `bound` is minus its margin."""
    milp, strict = region.as_milp(), region.strict
    factors = np.array([limit.side * limit.scale for limit in strict])
    excess = sparse.diags_array(factors) @ matrix_of(region.forms, [limit.form for limit in strict])
    rows = sparse.hstack([excess, -np.ones((len(strict), 1))], format="csr")
    levels = np.array([limit.level * limit.scale for limit in strict])
    lp = milp.with_columns(1).with_rows(rows, levels, np.inf)
    cost, upper = np.append(np.zeros(milp.width), -1.0), np.append(milp.upper, 2 * tolerances.CLEAR_MARGIN)
    outcome = solve_lp(replace(lp, cost=cost, upper=upper, offset=0.0))
    return outcome if outcome.point is None else replace(outcome, point=outcome.point[:-1])


def is_hollow(widest: Outcome) -> bool:
    """Whether no point meets the strict limits. An LP that failed shows nothing."""
    return -widest.bound <= tolerances.THIN


class RegionLp(WarmLp):
    """The LP relaxation of one region after another. It holds a row for each further form that was used of late."""

    def __init__(self, milp: Milp, controls: Controls) -> None:
        super().__init__(unlimited(milp), controls)
        self._height = milp.height
        self._held: dict[int, None] = {}
        self._is_warm = False

    def solve_over(self, region: Region) -> Outcome:
        self._hold(region)
        lower, upper, width = region.lower, region.upper, len(self._columns)
        if self._held:
            ranges = np.array([region.range_of(form) for form in self._held])
            lower, upper = np.concatenate([lower, ranges[:, 0]]), np.concatenate([upper, ranges[:, 1]])
        if (lower > upper + tolerances.LP).any():
            self._is_warm = False
            return Outcome(Status.INFEASIBLE, bound=np.inf)
        lower = np.minimum(lower, upper)
        self.set_rows(lower[width:], upper[width:])
        outcome = self.within(lower[:width], upper[:width])
        self._is_warm = outcome.status not in (Status.FAILED, Status.UNBOUNDED)
        return outcome if self._is_warm else solve_lp(region.as_milp())

    @property
    def reduced_costs(self) -> Floats:
        """Zero after a region that had to be solved apart."""
        return super().reduced_costs if self._is_warm else np.zeros(len(self._columns))

    def basic_columns_and_tight_rows(self) -> tuple[Ints, list[int]]:
        """Of the last basis, with the rows as forms. Both are empty after a region that had to be solved apart."""
        if not self._is_warm:
            return np.zeros(0, dtype=int), []
        heads, width = self.basic_columns(), len(self._columns)
        forms = np.array([*range(width, width + self._height), *self._held], dtype=int)
        return heads[heads >= 0], np.delete(forms, -1 - heads[heads < 0]).tolist()

    def _hold(self, region: Region) -> None:
        if len(self._held) > 2 * len(region.others) + _IDLE_ROWS:
            idle = [self._height + k for k, form in enumerate(self._held) if form not in region.others]
            self.delete_rows(idle)
            self._held = {form: None for form in self._held if form in region.others}
        for form in region.others:
            if form not in self._held:
                self.add_row(*region.forms.terms(form))
                self._held[form] = None


def unlimited(milp: Milp) -> Milp:
    """Bounds are set before each run, and HiGHS would refuse to load some that cross."""
    columns, rows = np.full(milp.width, np.inf), np.full(milp.height, np.inf)
    return replace(milp, lower=-columns, upper=columns, row_lower=-rows, row_upper=rows)
