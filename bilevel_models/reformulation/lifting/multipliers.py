"""Passes the products in followers' rows to the leader, with the same optimality conditions. In the user's units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core.builder import ProblemBuilder
from bilevel_models.core.curved_rows import Cones
from bilevel_models.core.problem import LEADER, NO_BLOCK, FollowerObjective, Objective, Products
from bilevel_models.core.scaling import fit_units


def state_by_directions(builder: ProblemBuilder, cones: Cones) -> None:
    """A cone `norm(u) <= t` becomes the row `d @ u <= t`, where the leader holds `u = t * d` and `norm(d) <= 1`.

    So d is a subgradient of the norm at u, even at the apex, and the KKT conditions are the conic ones.
    """
    if not len(cones.rows):
        return
    problem, count, one = builder.problem, len(cones.of_spoke), cones.axis.shape[1] - 1
    names = [problem.row_label(row) for row in cones.rows]
    labels = [f"{names[cone]}, {k}" for k, cone in enumerate(cones.of_spoke)]
    direction = builder.add_columns("direction", labels, -1, 1)
    width = builder.problem.width

    def split(affine: sparse.csr_array) -> tuple[sparse.csr_array, Floats]:
        linear = affine[:, :one].tocoo()
        return sparse.csr_array((linear.data, linear.coords), (affine.shape[0], width)), affine[:, [one]].toarray()[
            :, 0
        ]

    def times_direction(linear: sparse.csr_array, row: Ints) -> Products:
        entries = linear.tocoo()
        return Products(row[entries.row], direction[entries.row], entries.col, entries.data)

    (u, u_constant), (t, t_constant), rows = split(cones.spokes), split(cones.axis), builder.problem.rows
    is_cone, sense, rhs = np.isin(np.arange(len(rows.rhs)), cones.rows), rows.sense.copy(), rows.rhs.copy()
    sense[cones.rows], rhs[cones.rows] = -1, t_constant
    place = sparse.eye_array(len(rhs), format="csc")[:, cones.rows]
    matrix = sparse.diags_array(1.0 * ~is_cone) @ rows.matrix
    matrix = (matrix + place[:, cones.of_spoke] @ builder.pick(direction, u_constant) - place @ t).tocsr()
    terms = [rows.products[~is_cone[rows.products.row]], times_direction(u, cones.rows[cones.of_spoke])]
    rows = replace(rows, matrix=matrix, sense=sense, rhs=rhs, products=Products.stack(terms, np.zeros(2, dtype=int)))
    builder.problem = replace(builder.problem, rows=rows)

    along = builder.pick(direction, t_constant[cones.of_spoke]) - u
    _define(builder, "spoke", labels, along, u_constant, times_direction(t[cones.of_spoke], np.arange(count)))
    squares = Products(cones.of_spoke, direction, direction, np.ones(count))
    _define(builder, "unit_ball", names, sparse.csr_array((len(names), width)), 1, squares, sense=-1)


def pass_to_leader(builder: ProblemBuilder, curved: Ints) -> tuple[Ints, Ints]:
    """The leader sets what the products add to each row, and prices each factor by what they add to its stationarity.

    A block with one of the `curved` rows gets the conditions of Fritz John, which need no constraint qualification:
    its costs have a weight, which with the mean of those rows' scaled duals adds up to 1. One whose duals the leader
    reads has none without a qualification, so it keeps the KKT conditions. Returns the column of the weight for each
    row and each column, or -1.
    """
    problem = builder.problem
    blocks, terms, rows = problem.blocks, problem.follower_products, problem.rows
    weight_of = np.full(blocks.count + 1, -1)
    if not len(terms):
        return weight_of[blocks.of_row], weight_of[blocks.of_column]
    slopes = terms.partials
    slopes = slopes[problem.column_owner[slopes.quantity] == problem.row_owner[slopes.row]]
    dual_of = _duals(builder, np.unique(slopes.row))

    curved = curved[~np.isin(blocks.of_row[curved], problem.dual_links.of_source(blocks.of_row, blocks.of_column))]
    weighted, of_curved, sizes = np.unique(blocks.of_row[curved], return_inverse=True, return_counts=True)
    labels, units = [builder.labels[blocks.columns[block][0]] for block in weighted], fit_units(problem)
    weight_of[weighted] = weights = builder.add_columns("cost_weight", labels, 0, 1)
    shares = units.row[curved] / units.block[blocks.of_row[curved]] / sizes[of_curved]
    mean = sparse.csr_array((shares, (of_curved, dual_of[curved])), (len(weighted), builder.problem.width))
    builder.add_rows("normalisation", labels, builder.pick(weights) + mean, 0, 1)

    weight, costs = weight_of[blocks.of_column], problem.costs
    fixed, moved = np.flatnonzero(costs.fixed * (weight >= 0)), costs.slopes.multiply((weight >= 0)[:, None]).tocoo()
    moved.eliminate_zeros()
    side = np.where(rows.sense[slopes.row] < 0, -1, 1)
    gradient = [
        Products(slopes.quantity, dual_of[slopes.row], slopes.price, -side * slopes.factor),
        Products(moved.row, weight[moved.row], moved.col, moved.data),
    ]
    linear = sparse.csr_array((costs.fixed[fixed], (fixed, weight[fixed])), (problem.width, builder.problem.width))
    _as_prices(builder, linear, Products.stack(gradient, np.zeros(2, dtype=int)), weight >= 0)
    _as_right_hand_sides(builder, terms, blocks.of_row)
    return weight_of[blocks.of_row], weight


def _duals(builder: ProblemBuilder, rows: Ints) -> Ints:
    """Have the leader read the duals of these rows. Returns the column of each row's, or -1."""
    problem = builder.problem
    dual_of, links = np.full(len(problem.row_owner), -1), problem.dual_links
    dual_of[links.row[links.row >= 0]] = links.column[links.row >= 0]
    for name, family in problem.constraints.items():
        if len(own := np.intersect1d(family.positions, rows[dual_of[rows] < 0])):
            dual_of[own] = builder.problem.width + np.arange(len(own))
            dual = family.renumbered(dual_of, builder.free_name(f"dual_{name}"))
            builder.add_variables(dual, np.where(problem.rows.sense[own] == 0, -np.inf, 0), np.inf, False)
            builder.problem = replace(builder.problem, duals=builder.problem.duals | {dual.name: name})
    return dual_of


def _as_prices(builder: ProblemBuilder, linear: sparse.csr_array, terms: Products, is_replaced: Bools) -> None:
    """Each column pays its row of `linear` and of `terms`, on top of its own cost or in its place."""
    columns = np.union1d(linear.nonzero()[0], terms.row)
    labels = [builder.labels[column] for column in columns]
    price = builder.add_columns("marginal_cost", labels, -np.inf, np.inf)
    linear = sparse.hstack([linear[columns], -sparse.eye_array(len(columns))])
    _define(builder, "gradient", labels, linear, 0, replace(terms, row=np.searchsorted(columns, terms.row)))

    problem, followers = builder.problem, dict[str, Objective]()
    for owner, (name, objective) in enumerate(problem.followers.items()):
        is_kept = ~np.pad(is_replaced, (0, problem.width - len(is_replaced))) | (problem.column_owner != owner)
        stated, own = objective.entries, problem.column_owner[columns] == owner
        values = np.append(
            stated.data * (is_kept[stated.row] & is_kept[stated.col]), np.full(own.sum(), objective.sign)
        )
        pairs = np.append(stated.row, columns[own]), np.append(stated.col, price[own])
        products = sparse.csr_array((values, pairs), stated.shape)
        products.eliminate_zeros()
        followers[name] = FollowerObjective(objective.sense, objective.constant, objective.linear * is_kept, products)
    builder.problem = replace(problem, followers=followers)


def _as_right_hand_sides(builder: ProblemBuilder, terms: Products, block_of_row: Ints) -> None:
    problem, (rows, place) = builder.problem, np.unique(terms.row, return_inverse=True)
    labels, owner = [problem.row_label(row) for row in rows], problem.row_owner[rows]
    value = held = builder.add_columns("products", labels, -np.inf, np.inf)
    # A row that is left with no variable of its follower would lose its dual.
    entries = problem.rows.matrix[rows].tocoo()
    has_own = np.isin(np.arange(len(rows)), entries.row[problem.column_owner[entries.col] == owner[entries.row]])
    if len(bare := np.flatnonzero(~has_own & (block_of_row[rows] != NO_BLOCK))):
        held, names = value.copy(), [labels[k] for k in bare]
        held[bare] = builder.add_columns("own_products", names, -np.inf, np.inf, owner=owner[bare])
        builder.add_rows(
            "same_products", names, builder.pick(held[bare]) - builder.pick(value[bare]), 0, 0, owner[bare]
        )
    leaders = problem.rows.products[problem.row_owner[problem.rows.products.row] == LEADER]
    builder.change_rows(sparse.coo_array((np.ones(len(rows)), (rows, held))), leaders)
    _define(builder, "products_in", labels, -builder.pick(value), 0, replace(terms, row=place))


def _define(
    builder: ProblemBuilder,
    name: str,
    labels: list[str],
    matrix: sparse.sparray,
    rhs: object,
    terms: Products,
    sense: int = 0,
) -> None:
    family = builder.add_rows(name, labels, matrix, sense, rhs, products=terms)
    builder.problem = replace(builder.problem, definitions=(*builder.problem.definitions, family.name))
