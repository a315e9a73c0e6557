"""Sorts the rows that multiply a follower's own variables into convex quadratic ones and second-order cones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.common.errors import ModelError
from bilevel_models.core import intervals
from bilevel_models.core.convexity import as_squares
from bilevel_models.core.problem import Problem, Rows, stack_matrices
from bilevel_models.core.scaling import fit_units


@dataclass(frozen=True)
class Cones:
    """Each of `rows` says that the norm of its `spokes` is at most its `axis`.

    Both are over the columns, in the user's units, and a last column that is 1. The row's slack as it was stated is the
    square of the axis less the squares of the spokes. `of_spoke` has the place of each spoke's cone.
    """

    rows: Ints
    axis: sparse.csr_array
    spokes: sparse.csr_array
    of_spoke: Ints

    def radii(self, point: Floats) -> tuple[Floats, Floats]:
        """The norm of each cone's spokes, and its axis."""
        whole = np.append(point, 1)
        return np.sqrt(np.bincount(self.of_spoke, (self.spokes @ whole) ** 2, len(self.rows))), self.axis @ whole

    def tangents(self, point: Floats) -> sparse.csr_array:
        """For each cone a row that is at least 0 all over it, and touches it in the direction of the point."""
        norm, count = self.radii(point)[0][self.of_spoke], len(self.of_spoke)
        direction = self.spokes @ np.append(point, 1) / np.where(norm > 0, norm, 1)
        mix = sparse.csr_array((direction, (self.of_spoke, np.arange(count))), (len(self.rows), count))
        return self.axis - mix @ self.spokes


def curved_rows(problem: Problem) -> Ints:
    terms, owner = problem.follower_products, problem.column_owner
    holder = problem.row_owner[terms.row]
    return np.unique(terms.row[(owner[terms.price] == holder) & (owner[terms.quantity] == holder)])


def cones_of(problem: Problem) -> Cones:
    """The other curved rows are convex in their follower's variables, or else a `ModelError` is raised."""
    if "cones" not in vars(problem):
        found = {row: cone for row in curved_rows(problem) if (cone := _as_cone(problem, row)) is not None}
        vars(problem)["cones"] = Cones(
            np.array(list(found), dtype=int),
            stack_matrices([cone[:1] for cone in found.values()], problem.width + 1),
            stack_matrices([cone[1:] for cone in found.values()], problem.width + 1),
            np.repeat(np.arange(len(found)), [cone.shape[0] - 1 for cone in found.values()]),
        )
    return vars(problem)["cones"]


def _as_cone(problem: Problem, position: int) -> sparse.csr_array | None:
    """The axis, and then the spokes. None for a row that is better taken as a convex quadratic."""
    row = problem.rows[np.array([position])]
    columns = np.unique(row.pattern.indices)
    unit = np.append(fit_units(problem).column[columns], 1)
    is_binary = problem.integer[columns] & (problem.lower[columns] == 0) & (problem.upper[columns] == 1)
    form = _with_binary_squared(_homogeneous(row, columns), is_binary) * np.outer(unit, unit)
    own = np.flatnonzero(problem.column_owner[columns] == problem.row_owner[position])
    is_convex = _is_convex(form[np.ix_(own, own)])
    cause = "makes it neither convex nor a second-order cone in the follower's own variables"
    if row.sense[0] == 0:
        is_convex, cause = False, "makes this equality nonconvex in the follower's own variables"
    elif is_convex and (_is_convex(form[:-1, :-1]) or position in problem.dual_links.row):
        return None
    elif (factors := _lorentz_factors(form)) is not None:
        places = sparse.eye_array(problem.width + 1, format="csr")[np.append(columns, problem.width)]
        cone = sparse.csr_array(factors / unit) @ places
        low, high = intervals.row_ranges(cone[:1].tocoo(), np.append(problem.lower, 1), np.append(problem.upper, 1))
        noise = tolerances.CANCELLED * np.abs(factors[0]).max()
        if low[0] >= -noise or high[0] <= noise:
            return cone if low[0] >= -noise else -cone
        cause = "makes it a double cone, which is not convex; bound its variables so that only one half is left"
    if is_convex:
        return None
    terms = row.products
    is_own = np.isin(terms.price, columns[own]) & np.isin(terms.quantity, columns[own])
    k = np.argmax(is_own * (1 + ((terms.price != terms.quantity) | (terms.factor * row.sense[0] > 0))))
    raise ModelError(
        f"constraint {problem.row_label(position)} holds {problem.product_label(terms.price[k], terms.quantity[k])}, "
        f"which {cause}"
    )


def _homogeneous(row: Rows, columns: Ints) -> Floats:
    """The symmetric form over these columns and a 1 that the row holds to at most 0."""
    form, terms = np.zeros((len(columns) + 1,) * 2), row.products
    np.add.at(form, tuple(np.searchsorted(columns, [terms.price, terms.quantity])), terms.factor)
    form[-1] = np.append(row.matrix[:, columns].toarray(), -row.rhs)
    return np.asarray((form + form.T) / (-2 if row.sense[0] > 0 else 2))


def _is_convex(form: Floats) -> bool:
    return not as_squares(sparse.csr_array(form))[1].any()


def _with_binary_squared(form: Floats, is_binary: Bools) -> Floats:
    """A binary that switches the whole right-hand side, as `b` or `1 - b`, equals its square. That shows a cone."""
    form = form.copy()
    for k in np.flatnonzero(is_binary & ~form[:-1, :-1].any(axis=0)):
        factor, constant = 2 * form[k, -1], form[-1, -1]
        shift = min(factor, 0) if constant == 0 else -max(factor, 0) * (constant == -factor)
        form[k, k], form[k, -1], form[-1, k] = shift, (factor - shift) / 2, (factor - shift) / 2
    return form


def _lorentz_factors(form: Floats) -> Floats | None:
    """Affine functions whose squares add up to the form, if the first counts negatively. By completing squares."""
    values, vectors = np.linalg.eigh(form[:-1, :-1])
    kept = np.abs(values) > tolerances.CANCELLED * np.abs(values).max()
    values, vectors = values[kept], np.where(np.abs(vectors) > tolerances.CANCELLED, vectors, 0)[:, kept]
    shifts, noise = form[-1, :-1] @ vectors / values, tolerances.CANCELLED_LOOSELY * np.abs(form).max()
    constant = form[-1, -1] - values @ shifts**2
    if (
        np.sum(values < 0) != 1
        or np.abs(vectors @ (values * shifts) - form[-1, :-1]).max() > noise
        or constant < -noise
    ):
        return None
    factors = np.column_stack([vectors.T, shifts]) * np.sqrt(np.abs(values))[:, None]
    return np.vstack([factors, np.sqrt(constant) * np.eye(len(form))[-1]]) if constant > noise else factors
