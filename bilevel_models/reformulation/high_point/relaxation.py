"""The high-point relaxation of a problem with integer followers, in the user's units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.common.arrays import Bools, Floats, Ints, first_true
from bilevel_models.common.errors import ModelError
from bilevel_models.core.problem import LEADER, Problem, Products, Rows, stack_matrices, widened
from bilevel_models.core.scaling import fit_units
from bilevel_models.reformulation.additions import Additions
from bilevel_models.reformulation.high_point.products import Digits, linearised, unreliable_ranges
from bilevel_models.reformulation.high_point.ranges import implied_ranges, reply_ranges


def is_linked(problem: Problem) -> bool:
    """Whether some integer follower's choices cannot be listed once and for all.

    They may move with the leader's decision, have no end, or hold a continuous variable at an integer price.
    """
    blocks, entries = problem.blocks, problem.rows.matrix.tocoo()
    moved = np.isin(blocks.of_row[entries.row], problem.integer_blocks) & (problem.column_owner[entries.col] == LEADER)
    (low, high), paid = reply_ranges(problem), problem.costs.by_leader.tocoo()
    inside = np.isin(blocks.of_column, problem.integer_blocks)
    is_held = inside[paid.row] & ~problem.integer[paid.row] & problem.integer[paid.col]
    return bool(moved.any() or np.isinf(high - low)[inside].any() or is_held.any())


class HighPointRelaxation:
    """`problem` gives the integer blocks to the leader. It starts with the columns and rows of `original`.

    `reply_costs` has a row for each integer block: what its reply costs, less any prices on continuous variables.
    `unproven` says why a bound on the relaxation would prove nothing.
    """

    reply_costs: sparse.csr_array
    digits: Digits
    unproven: list[str]

    def __init__(self, original: Problem, additions: Additions) -> None:
        self.original, self.units, self._builder = original, fit_units(original), additions.stated_in(original)
        self._is_passed = np.isin(original.blocks.of_column, original.integer_blocks)

    @property
    def problem(self) -> Problem:
        return self._builder.problem

    def _relax(self, terms: Products, replaced: Bools, groups: list[Ints], low: Floats, high: Floats) -> None:
        """Pass the blocks to the leader, and make `terms` linear.

        Their rows are the problem's, then the leader's objective, then each block's cost. `replaced` marks the
        products of that objective which are among them.
        """
        original, blocks, height = self.original, self.original.integer_blocks, len(self.original.row_owner)
        linear, self.digits = linearised(self._builder, terms, height + 1 + len(blocks), groups, low, high)
        grown, wanted = self.problem, original.leader.products.tocoo()
        width, added = grown.width, len(grown.row_owner) - height
        kept = sparse.csr_array(
            (wanted.data[~replaced], (wanted.row[~replaced], wanted.col[~replaced])), (width, width)
        )
        in_rows = stack_matrices([linear[:height], sparse.csr_array((added, width))], width)
        self._builder.problem = replace(
            grown,
            column_owner=np.where(np.pad(self._is_passed, (0, width - original.width)), LEADER, grown.column_owner),
            row_owner=np.where(np.pad(np.isin(original.blocks.of_row, blocks), (0, added)), LEADER, grown.row_owner),
            rows=Rows(grown.rows.matrix + in_rows, grown.rows.sense, grown.rows.rhs),
            leader=replace(grown.leader, linear=grown.leader.linear + linear[[height]].toarray()[0], products=kept),
        )
        fixed = original.blocks.split(original.costs.fixed, blocks)
        self.reply_costs = widened(fixed, width) + linear[height + 1 :]
        self.unproven = unreliable_ranges(original, self.units, terms, low, high)


class LinkedRelaxation(HighPointRelaxation):
    """For integer followers whose rows may hold the leader's variables. Each product needs an integer factor."""

    def __init__(self, original: Problem, additions: Additions) -> None:
        if len(original.leader.curves):
            raise ModelError(
                f"the convex cost {original.leader.curves.labels[0]} needs integer followers that have finite bounds, "
                "and whose constraints hold no variable of the leader"
            )
        super().__init__(original, additions)
        height, wanted = len(original.row_owner), original.leader.products.tocoo()
        # Products with a linear follower's variable are left to strong duality.
        is_ours = self._is_passed | (original.column_owner == LEADER)
        replaced = is_ours[wanted.row] & is_ours[wanted.col]
        in_objective = Products(0 * wanted.row, wanted.row, wanted.col, wanted.data)[replaced]
        parts = [original.rows.products, in_objective, _prices_on_integers(original, self._is_passed)]
        low, high = implied_ranges(original, np.arange(height))
        terms = _integer_last(original, Products.stack(parts, np.array([0, height, height + 1])), high - low)
        self._relax(terms, replaced, [], low, high)


def _prices_on_integers(problem: Problem, is_passed: Bools) -> Products:
    """The other prices must be integer, so that the search can hold them still."""
    paid = problem.costs.by_leader.tocoo()
    if (k := first_true(is_passed[paid.row] & ~problem.integer[paid.row] & ~problem.integer[paid.col])) is not None:
        raise _refusal(problem, paid.col[k], paid.row[k], "one of its factors must be integer")
    block = np.searchsorted(problem.integer_blocks, problem.blocks.of_column[paid.row])
    return Products(block, paid.col, paid.row, paid.data)[is_passed[paid.row] & problem.integer[paid.row]]


def _integer_last(problem: Problem, terms: Products, span: Floats) -> Products:
    """The same terms, with an integer factor in the place of the quantity."""
    first, second = terms.price, terms.quantity
    if (k := first_true(~problem.integer[first] & ~problem.integer[second])) is not None:
        raise _refusal(problem, first[k], second[k], "one of its factors must be integer")
    if (k := first_true(np.isinf(span[first]) | np.isinf(span[second]))) is not None:
        raise _refusal(problem, first[k], second[k], "both of its factors need finite bounds")
    return terms.swapped(~problem.integer[second])


def _refusal(problem: Problem, first: int, second: int, cause: str) -> ModelError:
    return ModelError(
        f"the product {problem.product_label(first, second)} cannot be made linear: next to a follower with integer "
        f"variables, {cause}"
    )
