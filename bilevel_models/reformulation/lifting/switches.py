"""Makes a product with an integer factor linear within the follower's own rows, in the user's units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.common.arrays import Floats
from bilevel_models.core import intervals
from bilevel_models.core.builder import ProblemBuilder
from bilevel_models.core.problem import LEADER, Products
from bilevel_models.reformulation.high_point.products import binary_digits
from bilevel_models.reformulation.high_point.ranges import implied_ranges

# The ranges are widened by this share. A row that only repeated a bound could take over that bound's dual.
_WIDENING = 1 / 16


def linearise_switches(builder: ProblemBuilder) -> None:
    """Replace each such product whose factors have finite ranges. The replies and their duals stay the same."""
    problem = builder.problem
    # The leader's rows on replies do not limit what a follower could do.
    holds_reply = problem.rows.pattern @ ((problem.column_owner != LEADER) | problem.is_dual) > 0
    low, high = implied_ranges(problem, np.flatnonzero((problem.row_owner != LEADER) | ~holds_reply))
    terms, span = problem.rows.products, high - low
    length = np.where(problem.integer, span + (problem.column_owner != LEADER) / 2, np.inf)
    terms = terms.swapped(length[terms.quantity] < length[terms.price])
    is_ours = (problem.row_owner[terms.row] != LEADER) & np.isfinite(length[terms.price] + span[terms.quantity])
    if not is_ours.any():
        return
    rest, terms = problem.rows.products[~is_ours], terms[is_ours]
    is_binary = (low == 0) & (high == 1)
    wide, parts = terms[~is_binary[terms.price]], [terms[is_binary[terms.price]]]
    for owner in np.unique(problem.column_owner[wide.price]):
        own = wide[problem.column_owner[wide.price] == owner]
        digits = binary_digits(builder, np.unique(own.price), low, high, owner)
        term, digit = (builder.pick(own.price) @ builder.pick(digits.of).T).nonzero()
        parts.append(replace(own[term], price=digits.bit[digit], factor=own.factor[term] * digits.weight[digit]))
    builder.change_rows(wide.at(low, problem.rows.matrix.shape), rest)
    _switch(builder, Products.stack(parts, np.zeros(len(parts), dtype=int)), low, high)


def _switch(builder: ProblemBuilder, terms: Products, low: Floats, high: Floats) -> None:
    """A column for each binary in each row, which McCormick's rows hold to the binary times all that it multiplies."""
    if not len(terms):
        return
    problem = builder.problem
    distinct, group = np.unique(np.column_stack([terms.row, terms.price]), axis=0, return_inverse=True)
    (row, binary), count = distinct.T, len(distinct)
    owner, labels = problem.row_owner[row], [f"{problem.row_label(i)}, {builder.labels[j]}" for i, j in distinct]
    columns = builder.add_columns("switched", labels, -np.inf, np.inf, owner=owner)
    builder.change_rows(sparse.coo_array((np.ones(count), (row, columns))), problem.rows.products)

    amount = sparse.csr_array((terms.factor, (group, terms.quantity)), (count, builder.problem.width))
    ends = intervals.term_ranges(terms.factor, low[terms.quantity], high[terms.quantity])
    least, most = (np.bincount(group, end) for end in ends)
    margin = _WIDENING * np.exp2(np.frexp(np.maximum(np.abs(least), np.abs(most)))[1])
    product = builder.pick(columns)
    # An inequality pushes the product one way only.
    for sense, name, near, far in (
        (1, "floor", least - margin, most + margin),
        (-1, "cap", most + margin, least - margin),
    ):
        needed = np.flatnonzero(problem.rows.sense[row] != sense)
        for state, matrix, rhs in (
            ("off", product - builder.pick(binary, near), 0 * far),
            ("on", product - amount - builder.pick(binary, far), -far),
        ):
            builder.add_rows(
                f"{name}_{state}", [labels[k] for k in needed], matrix[needed], sense, rhs[needed], owner[needed]
            )
