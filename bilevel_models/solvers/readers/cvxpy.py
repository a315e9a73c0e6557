"""Reads a `cvxpy.Problem`. Like cvxpy, it numbers the entries of an array by columns."""

from __future__ import annotations

from typing import Any

import cvxpy
import numpy as np
from cvxpy.constraints import SOC, Equality
from cvxpy.reductions.eval_params import replace_params_with_consts
from cvxpy.reductions.inverse_data import InverseData
from cvxpy.reductions.matrix_stuffing import extract_mip_idx
from cvxpy.utilities.coeff_extractor import CoeffExtractor
from scipy import sparse

from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.common.errors import ModelError
from bilevel_models.core.family import Family
from bilevel_models.core.problem import Products, Rows
from bilevel_models.solvers.readers.cvxpy_atoms import SENSES, Canonicaliser, Square, require_known
from bilevel_models.solvers.readers.names import array, grouped
from bilevel_models.solvers.readers.statement import Statement, objective_of, refusal

_CARRIED = {"nonneg", "nonpos", "pos", "neg", "bounds", "boolean", "integer", "symmetric"}


def read(problem: Any, follower: str) -> Statement:
    """What has no name of its own is named after the follower."""
    names = [row.label or f"{follower}_constraint{k}" for k, row in enumerate(problem.constraints)]
    _check(problem, names)
    program = _Program()
    program.add_objective(problem.objective)
    stated = {row.id: (name, row) for name, row in reversed(list(zip(names, problem.constraints, strict=True)))}
    named = [(name, program.add_constraint(row)) for name, row in reversed(stated.values())]
    return program.statement(problem.variables(), named, follower)


def _check(problem: Any, names: list[str]) -> None:
    for parameter in problem.parameters():
        if parameter.value is None:
            raise ModelError(f"the parameter {parameter.name()!r} has no value")
    for variable in problem.variables():
        for attribute, value in variable.attributes.items():
            if attribute not in _CARRIED and value is not None and value is not False:
                raise refusal(f"the attribute {attribute} of the variable {variable.name()!r}")
    if any(leaf.is_complex() for leaf in (*problem.parameters(), *problem.constants())):
        raise refusal("complex numbers")
    for name, constraint in zip(names, problem.constraints, strict=True):
        require_known(constraint, f"the constraint {name!r}")


class _Program:
    """Affine expressions against 0, in which variables stand in for squares until the matrices are known."""

    def __init__(self) -> None:
        self._atoms = Canonicaliser()
        self._rows: list[tuple[Any, int]] = []
        self._height = 0
        self._cones: list[tuple[Any, Any]] = []

    def add_objective(self, objective: Any) -> None:
        self._sign = -1 if isinstance(objective, cvxpy.Maximize) else 1
        cost = cvxpy.Minimize(self._sign * replace_params_with_consts(objective.expr))
        reduced = self._reduced(cvxpy.Problem(cost), "the objective")
        self._cost = self._sign * reduced.objective.expr
        for helper in reduced.constraints:
            self._add(helper)

    def add_constraint(self, constraint: Any) -> Ints:
        """The positions of the rows whose duals are the constraint's."""
        sides = [replace_params_with_consts(side) for side in constraint.args]
        if isinstance(constraint, Equality) and sides[0].is_constant():
            sides.reverse()  # the sign of the dual is that with the variables on the left
        fixed = cvxpy.Problem(cvxpy.Minimize(0), [constraint.copy(sides)])
        *helpers, main = self._reduced(fixed, f"the constraint `{constraint}`").constraints
        for helper in helpers:
            self._add(helper)
        return self._add(main)

    def _reduced(self, problem: Any, what: str) -> Any:
        if not problem.is_dcp():
            raise ModelError(f"{what} does not follow cvxpy's rules for convexity (DCP)")
        return self._atoms.apply(problem)[0]

    def _add(self, constraint: Any) -> Ints:
        if not isinstance(constraint, SOC):
            return self._add_rows(constraint.expr, SENSES[type(constraint)])
        # The row of a cone holds squares of plain variables only, and its radius is not negative by a bound.
        limit, vectors = constraint.args
        vectors = cvxpy.reshape(vectors.T if constraint.axis == 1 else vectors, (-1, limit.size), order="F")
        radius, entries = cvxpy.Variable(limit.size, nonneg=True), cvxpy.Variable(vectors.shape)
        self._add_rows(vectors - entries, 0)
        self._cones.append((radius, entries))
        rows = self._add_rows(cvxpy.vec(limit, order="F") - radius, 0)
        return rows.reshape(()) if limit.size == 1 else rows

    def _add_rows(self, expression: Any, sense: int) -> Ints:
        self._rows.append((expression, sense))
        self._height += expression.size
        return _numbered(self._height - expression.size, expression.shape)

    def statement(self, own: list[Any], named: list[tuple[str, Ints]], follower: str) -> Statement:
        for variable in own:
            if variable.attributes["symmetric"] and variable.size > 1:
                self._add_rows(cvxpy.upper_tri(variable - variable.T), 0)
        squares = self._atoms.squares
        # A square within an atom stays a variable, which convexity holds to its value as with any other helper.
        for k, square in enumerate(squares):
            if square.stand_in.id in self._atoms.nested:
                squares[k] = square._replace(stand_in=cvxpy.Variable(square.stand_in.shape))
                self._add_rows(squares[k].stand_in - square.stand_in, -square.sign)
        for radius, entries in self._cones:
            outer, inner = cvxpy.Variable(radius.shape), cvxpy.Variable(entries.shape)
            squares += [Square(outer, radius, None, 1), Square(inner, entries, None, 1)]
            self._add_rows(cvxpy.sum(inner, axis=0) - outer, -1)

        expressions = [*(row for row, _ in self._rows), self._cost, *(square.argument for square in squares)]
        stand_ins = [square.stand_in for square in squares]
        known = {variable.id for variable in (*own, *stand_ins)}
        helpers = list({v.id: v for part in expressions for v in part.variables() if v.id not in known}.values())
        variables, height = [*own, *helpers], self._height
        width = sum(variable.size for variable in variables)
        table = _coefficients(expressions, [*variables, *stand_ins])
        affine = table[:, np.append(np.arange(width), table.shape[1] - 1)]
        linear, products = _multiplied_out(
            affine[: height + 1], table[: height + 1, width:-1], affine[height + 1 :], squares
        )
        constant, is_cost = linear[:, [width]].toarray()[:, 0], products.row == height
        senses = np.repeat([sense for _, sense in self._rows], [row.size for row, _ in self._rows]).astype(int)
        starts = np.cumsum([0, *(variable.size for variable in own)])
        columns = [(v.name(), _numbered(start, v.shape)) for v, start in zip(own, starts, strict=False)]
        return Statement(
            *_domains(variables),
            Rows(linear[:height, :width], senses, -constant[:height], products[~is_cost]),
            objective_of(
                "min" if self._sign == 1 else "max",
                constant[height],
                linear[[height], :width].toarray()[0],
                products[is_cost],
            ),
            _families(columns, width, f"{follower}_helpers"),
            _families(named, height, f"{follower}_helper_rows"),
        )


def _numbered(first: int, shape: tuple[int, ...]) -> Ints:
    return (first + np.arange(np.prod(shape, dtype=int))).reshape(shape, order="F")


def _coefficients(expressions: list[Any], variables: list[Any]) -> sparse.csr_array:
    """A row for each entry of the expressions, a column for each of the variables, and a last one for constants."""
    for expression in expressions:
        if not expression.is_affine():
            raise refusal(f"the expression `{expression}`")
    layout = InverseData(cvxpy.Problem(cvxpy.Minimize(0), [variable == 0 for variable in variables]))
    flat = sparse.coo_array(CoeffExtractor(layout, cvxpy.SCIPY_CANON_BACKEND).affine(expressions))
    height = sum(expression.size for expression in expressions)
    return sparse.csr_array((flat.data, np.divmod(flat.row, height)[::-1]), shape=(height, layout.x_length + 1))


def _multiplied_out(
    linear: sparse.csr_array, weights: sparse.csr_array, arguments: sparse.csr_array, squares: list[Square]
) -> tuple[sparse.csr_array, Products]:
    """Add the weighted squares to the rows. The last column of `linear` and `arguments` is the constant."""
    forms, entry, first = [Products()], 0, 0
    for square in squares:
        form = sparse.eye_array(square.argument.size, format="coo") if square.form is None else square.form
        entries = form.row if square.form is None else np.zeros(form.nnz, dtype=int)
        forms.append(Products(entry + entries, first + form.row, first + form.col, form.data))
        entry, first = entry + square.stand_in.size, first + square.argument.size
    terms = Products.stack(forms, np.zeros(len(forms), dtype=int))
    by_term = (weights[:, terms.row] @ sparse.diags_array(terms.factor, dtype=float)).tocsr()
    rows, parts = np.flatnonzero(np.diff(by_term.indptr)), []
    for row in rows:
        held = by_term[[row]]
        left, right = arguments[terms.price[held.indices]], arguments[terms.quantity[held.indices]]
        form = (left.T @ sparse.diags_array(held.data) @ right).tocoo()
        low, high = np.sort(form.coords, axis=0)
        parts.append(Products(np.zeros(form.nnz, dtype=int), low, high, form.data))
    products = Products.stack(parts, rows)
    is_product = products.quantity < linear.shape[1] - 1
    rest = products[~is_product]
    return linear + sparse.csr_array((rest.factor, (rest.row, rest.price)), shape=linear.shape), products[is_product]


def _domains(variables: list[Any]) -> tuple[Floats, Floats, Bools]:
    lower, upper = np.hstack([np.zeros((2, 0)), *map(_bounds, variables)])
    binary, integer = (np.array(entries, dtype=int).ravel() for entries in extract_mip_idx(variables))
    lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
    return lower, upper, np.isin(np.arange(len(lower)), np.append(binary, integer))


def _bounds(variable: Any) -> Floats:
    attributes, ends = variable.attributes, []
    for end, default in zip(variable.bounds or (None, None), (-np.inf, np.inf), strict=True):
        value = default if end is None else end.value if isinstance(end, cvxpy.Expression) else end
        if value is None:
            raise ModelError(f"a bound of the variable {variable.name()!r} has no value")
        ends.append(np.broadcast_to(value, variable.shape).ravel(order="F"))
    lower = np.maximum(ends[0], 0 if attributes["nonneg"] or attributes["pos"] else -np.inf)
    return np.array([lower, np.minimum(ends[1], 0 if attributes["nonpos"] or attributes["neg"] else np.inf)])


def _families(named: list[tuple[str, Ints]], count: int, others: str) -> list[Family]:
    families = [array(name, positions) for name, positions in named if positions.ndim]
    families += grouped((name, int(positions)) for name, positions in named if not positions.ndim)
    rest = np.setdiff1d(np.arange(count), np.concatenate([[], *(positions.ravel() for _, positions in named)]))
    return [*families, array(others, rest)] if len(rest) else families
