"""One independent part of an integer follower's problem, in the relaxation's columns and units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import Problem, widened
from bilevel_models.core.scaling import Units, scaled_costs, scaled_matrix
from bilevel_models.methods.branch_and_cut.region import Region


@dataclass(frozen=True)
class Block:
    """Minimise `cost_at(z) @ y` subject to `own @ y + link @ z[linking] >= level` and the bounds, with y = z[columns].

    Row k is `sides[k]` times row `rows[k]` of the relaxation, so an equality stands here twice.
    """

    columns: Ints
    integer: Bools
    lower: Floats
    upper: Floats
    rows: Ints
    sides: Ints
    own: sparse.csr_array
    link: sparse.csr_array
    linking: Ints
    level: Floats
    fixed_cost: Floats
    by_price: Floats
    prices: Ints
    # Over all columns of the relaxation: the reply's cost, less any prices on continuous variables.
    reply_cost: Floats

    def cost_at(self, point: Floats) -> Floats:
        return self.fixed_cost + self.by_price @ point[self.prices] if len(self.prices) else self.fixed_cost

    def needs_at(self, point: Floats) -> Floats:
        """The right-hand sides that the follower faces."""
        return self.level - self.link @ point[self.linking]

    def problem(self, cost: Floats, needs: Floats) -> Milp:
        return Milp(cost, self.lower, self.upper, self.integer, self.own, needs, np.full(len(needs), np.inf))

    def with_dual_fixing(self) -> Block:
        """A variable rests at a bound in every best reply if moving it there always gains, and loosens each row.

        See Fischetti, Ljubić, Monaci and Sinnl (2017).
        """
        is_sure = ~self.by_price.any(axis=1) & (np.abs(self.fixed_cost) > tolerances.SMALLEST_COEFFICIENT)
        entries = self.own.tocoo()
        is_sure[entries.col[entries.data * self.fixed_cost[entries.col] > 0]] = False
        end = np.where(self.fixed_cost > 0, self.lower, self.upper)
        is_sure &= np.isfinite(end) & (self.lower <= self.upper)
        return replace(self, lower=np.where(is_sure, end, self.lower), upper=np.where(is_sure, end, self.upper))

    def allows(self, reply: Floats, needs: Floats) -> bool:
        return bool((self.own @ reply >= needs - 2 * tolerances.LP - tolerances.CANCELLED * np.abs(needs)).all())

    def regret(self, point: Floats, reply: Floats) -> float:
        """What the follower would gain by `reply`; 0 if that is within rounding."""
        cost, given = self.cost_at(point), point[self.columns]
        gain = float(cost @ (given - reply))
        return gain if gain > tolerances.REGRET + tolerances.CANCELLED * np.abs(cost) @ np.abs(given) else 0.0


def integer_blocks(original: Problem, reply_costs: sparse.csr_array, units: Units, whole: Region) -> list[Block]:
    """`units` has the relaxation's units for the columns, and the original's for the blocks."""
    milp, width = whole.forms.milp, original.width
    costs = scaled_costs(original, Units(units.column[:width], units.row, units.block, units.objective))
    reply_costs = widened(
        scaled_matrix(reply_costs, 1 / units.block[original.integer_blocks], units.column), milp.width
    )
    blocks = []
    for number, block in enumerate(original.integer_blocks):
        columns, inside = original.blocks.columns[block], original.blocks.rows[block]
        floors, ceilings = inside[original.rows.sense[inside] >= 0], inside[original.rows.sense[inside] <= 0]
        rows, sides = np.append(floors, ceilings), np.repeat([1, -1], [len(floors), len(ceilings)])
        matrix = (sparse.diags_array(sides * 1.0) @ milp.matrix[rows]).tocsr()
        linking, paid = np.setdiff1d(matrix.indices, columns), costs.by_leader[columns]
        prices = np.unique(paid.indices)
        blocks.append(
            Block(
                columns=columns,
                integer=original.integer[columns],
                lower=whole.lower[columns],
                upper=whole.upper[columns],
                rows=rows,
                sides=sides,
                own=matrix[:, columns],
                link=matrix[:, linking],
                linking=linking,
                level=sides * original.rows.rhs[rows] / units.row[rows],
                fixed_cost=costs.fixed[columns],
                by_price=paid[:, prices].toarray(),
                prices=prices,
                reply_cost=reply_costs[[number]].toarray()[0],
            ).with_dual_fixing()
        )
    return blocks
