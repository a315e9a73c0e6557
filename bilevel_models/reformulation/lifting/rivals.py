"""A game among followers, as followers who each reply to the leader alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.common.arrays import Ints
from bilevel_models.core.builder import ProblemBuilder
from bilevel_models.core.problem import LEADER, FollowerObjective, Objective


def copy_rivals(builder: ProblemBuilder) -> None:
    """Followers see the leader's copy of a rival's variable, which the leader must hold equal to it.

    Replies that are best at the copies, and equal to them, are just the Nash equilibria.
    """
    problem = builder.problem
    seen = np.union1d(problem.rivals_in_rows[1], problem.costs.by_rival.indices)
    if not len(seen):
        return
    labels = [builder.labels[column] for column in seen]
    copies = builder.add_columns("copy", labels, problem.lower[seen], problem.upper[seen], problem.integer[seen])
    copy_of, width = np.arange(problem.width), builder.problem.width
    copy_of[seen] = copies

    def as_seen(columns: Ints, holder: Ints | int) -> Ints:
        return np.where((holder != LEADER) & (problem.column_owner[columns] != holder), copy_of[columns], columns)

    def restated(objective: Objective, owner: int) -> Objective:
        terms = objective.entries
        pairs = tuple(np.sort([as_seen(terms.row, owner), as_seen(terms.col, owner)], axis=0))
        products = sparse.csr_array((terms.data, pairs), (width, width))
        return FollowerObjective(objective.sense, objective.constant, objective.linear, products)

    entries, terms = problem.rows.matrix.tocoo(), problem.rows.products
    places = entries.row, as_seen(entries.col, problem.row_owner[entries.row])
    price, quantity = (as_seen(factor, problem.row_owner[terms.row]) for factor in (terms.price, terms.quantity))
    rows = replace(
        problem.rows,
        matrix=sparse.csr_array((entries.data, places), (entries.shape[0], width)),
        products=replace(terms, price=price, quantity=quantity),
    )
    followers = {name: restated(own, owner) for owner, (name, own) in enumerate(builder.problem.followers.items())}
    builder.problem = replace(builder.problem, rows=rows, followers=followers)
    builder.add_rows("equilibrium", labels, builder.pick(copies) - builder.pick(seen), 0, 0)
