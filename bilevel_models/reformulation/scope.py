"""What a model must look like to be solved exactly. Anything else is refused by name."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bilevel_models.common.arrays import first_true
from bilevel_models.common.errors import ModelError
from bilevel_models.core import intervals
from bilevel_models.core.convexity import as_squares
from bilevel_models.core.curved_rows import cones_of, curved_rows
from bilevel_models.core.problem import LEADER, Problem
from bilevel_models.reformulation.high_point.ranges import reply_ranges


def _check_followers(problem: Problem) -> None:
    blocks, hessian, links = problem.blocks, problem.costs.by_own.tocoo(), problem.dual_links
    if problem.has_plain_replies:
        return

    def holder(k: int) -> str:
        name = list(problem.followers)[problem.column_owner[hessian.row[k]]]
        return f"the objective of follower {name!r} holds {problem.product_label(hessian.row[k], hessian.col[k])}"

    if (k := first_true(np.isin(blocks.of_column[hessian.row], problem.integer_blocks))) is not None:
        raise ModelError(f"{holder(k)}; the part of a follower's problem that has integer variables must be linear")
    if len(wrong := (rows := curved_rows(problem))[np.isin(blocks.of_row[rows], problem.integer_blocks)]):
        terms = problem.rows[wrong[:1]].products
        own = np.argmax(problem.column_owner[terms.price] == problem.column_owner[terms.quantity])
        raise ModelError(
            f"constraint {problem.row_label(wrong[0])} holds "
            f"{problem.product_label(terms.price[own], terms.quantity[own])}; "
            "the part of a follower's problem that has integer variables must be linear in the follower's own"
        )
    if (k := first_true(as_squares(problem.costs.by_own)[1][hessian.row])) is not None:
        raise ModelError(
            f"{holder(k)}, in a part that is not convex (or concave, for a maximum) in the follower's own variables; "
            "KKT conditions would then admit replies that are not optimal"
        )
    if len(wrong := links.column[np.isin(links.of_source(blocks.of_row, blocks.of_column), problem.integer_blocks)]):
        raise ModelError(
            f"{problem.column_label(wrong[0])} is not defined: that part of the follower's problem has integer "
            "variables, so it has no duals"
        )
    if len(wrong := links.column[np.isin(links.row, cones_of(problem).rows)]):
        raise ModelError(
            f"{problem.column_label(wrong[0])} is not defined: its constraint is a cone, which has no one dual at "
            "the apex; read the dual of a linear constraint, such as a balance"
        )
    seen = np.append(problem.rows.pattern[problem.row_owner != LEADER].indices, problem.costs.by_leader.indices)
    if len(wrong := np.intersect1d(seen, links.column)):
        raise ModelError(
            f"a follower's problem holds the dual {problem.column_label(wrong[0])}; a dual is part of the reply, so "
            "only the leader's constraints and objective may hold it"
        )


def checked(problem: Problem) -> Problem:
    """The same problem, with each price first in the rows next to an integer follower; or a `ModelError`."""
    _check_followers(problem)
    is_leader, terms, curves = problem.column_owner == LEADER, problem.rows.products, problem.leader.curves
    is_choice = problem.integer & ~is_leader
    terms = terms.swapped(~is_leader[terms.price])
    is_bill = is_leader[terms.price] & is_choice[terms.quantity]
    if is_choice.any() and (k := first_true(~is_bill & (problem.row_owner[terms.row] == LEADER))) is not None:
        raise ModelError(
            f"constraint {problem.row_label(terms.row[k])} holds "
            f"{problem.product_label(terms.price[k], terms.quantity[k])}; in a model with an integer follower, a "
            "product in a leader's constraint must be of a leader's variable and a follower's integer one"
        )
    entries = curves.matrix.tocoo()
    if (k := first_true(~is_choice[entries.col])) is not None:
        raise ModelError(
            f"the cost {curves.labels[entries.row[k]]} holds {problem.column_label(entries.col[k])}; "
            "a convex cost may hold only followers' integer variables"
        )
    if len(curves) and not is_choice.any():
        # Without a variable in them, the curves are a constant.
        constant = problem.leader.constant + problem.leader.sign * float(curves.costs(curves.base).sum())
        return replace(problem, leader=replace(problem.leader, constant=constant, curves=curves[np.arange(0)]))
    if not is_choice.any():
        return problem
    problem = replace(problem, rows=replace(problem.rows, products=terms))
    _check_curves_are_bounded(problem)
    curves.require_convex(*(curves.base + end for end in intervals.row_ranges(entries, *reply_ranges(problem))))
    return problem


def _check_curves_are_bounded(problem: Problem) -> None:
    low, high = reply_ranges(problem)
    if len(wrong := np.intersect1d(problem.leader.curves.matrix.indices, np.flatnonzero(np.isinf(high - low)))):
        raise ModelError(f"{problem.column_label(wrong[0])} stands in a convex cost, so it needs finite bounds")
