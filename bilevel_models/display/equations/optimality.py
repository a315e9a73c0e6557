"""The followers' KKT conditions and the linearised objective, taken from the solved system into the user's units."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.common.errors import ModelError
from bilevel_models.core.family import Family
from bilevel_models.core.problem import LEADER, NO_BLOCK, Objective, Products, Rows, stack_matrices, widened
from bilevel_models.core.scaling import scaled_matrix, scaled_rows
from bilevel_models.display.equations.indexed import Equation, Expression, Section, Symbol, Term
from bilevel_models.display.equations.reader import ZERO, Reader, Scope, constants, linear
from bilevel_models.reformulation.kkt.leader_products import OBJECTIVE, leader_products
from bilevel_models.reformulation.kkt.remainder import Factors
from bilevel_models.reformulation.single_level import ModelBuilder

# Cancelling products other than bills takes LPs, for which `print` does not wait beyond so many columns.
_MOST_TO_CANCEL = 2000
_FREE, _PAIRED, _UNPRICED = range(3)


class Optimality:
    def __init__(self, builder: ModelBuilder, is_brief: bool) -> None:
        self._builder, self._kkt, self._is_brief = builder, builder.kkt, is_brief
        self._conditions = conditions = builder.kkt.conditions
        self._slopes = scaled_matrix(conditions.matrix, conditions.slack_unit, 1 / builder.kkt.units.column)
        self._rhs = conditions.rhs * conditions.slack_unit

    @cached_property
    def columns(self) -> dict[Symbol, Family]:
        """The duals, and the binaries that added rows hold."""
        kkt, pairs = self._kkt, self._conditions.families
        held = [rows.matrix.indices for _, rows in self._builder.additions.constraints.values()]
        is_held = np.isin(kkt.binaries, np.concatenate([[], *held]))
        switched = {name: family for name, family in pairs.items() if is_held[family.positions].any()}
        duals = {Symbol(name, "dual"): family.renumbered(kkt.duals) for name, family in pairs.items()}
        return duals | {Symbol(name, "active"): family.renumbered(kkt.binaries) for name, family in switched.items()}

    def linearised(self) -> tuple[Objective, Rows, list[str]]:
        """The leader's objective and the problem's rows, without the products that cancel; and what to say of that."""
        kkt, problem = self._kkt, self._kkt.problem
        unit, width, changed = kkt.column_unit, len(kkt.column_unit), kkt.rows_with_products
        # By place: the objective, and then the rows that hold products.
        own = stack_matrices([sparse.csr_array(kkt.milp.cost[None]), kkt.product_rows.matrix], width)
        left, in_rows = kkt.products.tocoo(), kkt.product_rows.products
        terms = Products.stack([Products(0 * left.row, left.row, left.col, left.data), in_rows], np.array([0, 1]))
        if len(terms) and not (self._is_brief and problem.width > _MOST_TO_CANCEL):
            with suppress(ModelError):  # a solve would refuse these products; they are still true as they stand
                own, terms = self._cancelled(own)
        place_unit = np.append(kkt.user_objective(1.0), kkt.units.row[changed])
        places = Rows(own, np.zeros(len(place_unit), dtype=int), np.zeros(len(place_unit)), terms)
        places = scaled_rows(places, 1 / place_unit, 1 / unit)
        aim, terms = (
            places.products[places.products.row == OBJECTIVE],
            places.products[places.products.row != OBJECTIVE],
        )
        products = sparse.csr_array((aim.factor, (aim.price, aim.quantity)), (width, width))
        objective = replace(problem.leader, linear=places.matrix[[OBJECTIVE]].toarray()[0], products=products)
        source = np.arange(height := len(problem.row_owner))
        source[changed] = height + np.arange(len(changed))
        matrix = stack_matrices([problem.rows.matrix, places.matrix[1:]], width)[source]
        rows = replace(problem.rows, matrix=matrix, products=replace(terms, row=changed[terms.row - 1]))
        has_cancelled = places.matrix[:, problem.width :].nnz or len(places.products) < problem.leader.products.nnz
        note = "The leader's products are rewritten by strong duality and the other conditions below."
        return objective, rows, [note] * bool(has_cancelled)

    def _cancelled(self, own: sparse.csr_array) -> tuple[sparse.csr_array, Products]:
        kkt = self._kkt
        left = leader_products(kkt, Factors(kkt, self._builder.proven_bounds(), kkt.milp))
        whole = own + widened(left.linear, own.shape[1])
        whole = whole.multiply(abs(whole) > tolerances.SAME_PATTERN * abs(own)).tocsr()
        parts = [left.switched, left.nonconvex]
        for place in np.unique(left.squares.nonzero()[0]):
            form = left.roots.T @ sparse.diags_array(left.squares[[place]].toarray()[0]) @ left.roots
            form = sparse.coo_array(form.multiply(abs(form) > tolerances.SAME_PATTERN * abs(form).max()))
            parts.append(Products(np.full(form.nnz, place), form.row, form.col, form.data))
        terms = Products.stack(parts, np.zeros(len(parts), dtype=int))
        unit, place_unit = kkt.column_unit, np.append(kkt.user_objective(1.0), kkt.units.row[kkt.rows_with_products])
        whole.data = _tidy(whole.data, place_unit[whole.tocoo().row] / unit[whole.indices])
        factor = _tidy(terms.factor, place_unit[terms.row] / unit[terms.price] / unit[terms.quantity])
        return whole, replace(terms, factor=factor)

    def sections(self, reader: Reader) -> list[Section]:
        return [
            reader.section("Stationarity", self._stationarity(reader)),
            reader.section("Feasibility and complementarity", self._complementarity(reader)),
            reader.section("Duals that the leader reads", self._links(reader)),
            reader.section("Binaries of pairs", self._binaries(reader)),
        ]

    def _stationarity(self, reader: Reader) -> Iterator[Equation]:
        problem = self._kkt.problem
        duals = sparse.hstack([sparse.csr_array((problem.width, problem.width)), -self._slopes.T], format="csr")
        for name, family in problem.variables.items():
            if (problem.column_owner[family.positions] != LEADER).any():
                for scope in reader.scopes(family):
                    at = scope.positions
                    cost = linear(problem.costs.slopes[at]), constants(problem.costs.fixed[at])
                    yield scope.equation(name, reader.expression(scope, *cost, linear(duals[at])), "=", ZERO)

    def _complementarity(self, reader: Reader) -> Iterator[Equation]:
        conditions = self._conditions
        kinds = np.select([conditions.block == NO_BLOCK, conditions.is_equality], [_UNPRICED, _FREE], _PAIRED)
        rows = Rows(self._slopes, np.where(conditions.is_equality, 0, 1), self._rhs)
        for name, family in conditions.families.items():
            for scope in reader.scopes(family, 2 * kinds[family.positions] + rows.sense[family.positions]):
                dual, kind = scope.own(Symbol(name, "dual")), kinds[scope.positions[0]]
                if kind == _PAIRED:
                    yield scope.equation(name, ZERO, "<=", dual, "perp", self._slack(reader, scope), ">=", ZERO)
                else:
                    domain: list[Expression | str] = ["real"] if kind == _FREE else ["=", ZERO]
                    yield scope.equation(name, *reader.row(name, scope, rows).parts, ",", dual, *domain)

    def _links(self, reader: Reader) -> Iterator[Equation]:
        problem = self._kkt.problem
        for name, source in problem.duals.items():
            for scope in reader.scopes(problem.variables[name]):
                yield scope.equation("", scope.own(Symbol(name)), "=", scope.own(Symbol(source, "dual")))

    def _binaries(self, reader: Reader) -> Iterator[Equation]:
        one = Expression((Term(1),))
        for symbol in (symbol for symbol in self.columns if symbol.kind == "active"):
            for scope in reader.scopes(self._conditions.families[name := symbol.name]):
                active, dual = scope.own(symbol), scope.own(Symbol(name, "dual"))
                yield scope.equation(name, active, "=", one, "implies", self._slack(reader, scope), "=", ZERO)
                yield scope.equation(name, active, "=", ZERO, "implies", dual, "=", ZERO, ",", active, "binary")

    def declared_bounds(self, reader: Reader) -> Iterator[Equation]:
        """Under one M, a formulation's bounds only prove that M, and are no part of the MILP."""
        conditions, builder = self._conditions, self._builder
        by_first = {int(family.positions[0]): family for family in conditions.families.values()}
        for bound in builder.additions.bounds:
            if bound.from_formulation and builder.options["uniform_m"]:
                continue
            at, family = bound.conditions, by_first[int(bound.conditions[0])]
            if bound.quantity == "dual":
                low, high = (end * conditions.dual_unit[at] for end in (bound.low, bound.high))
                stated = reader.bounds(Symbol(family.name, "dual"), family, low, high, np.zeros(len(at), dtype=bool))
                yield from (replace(one, name="dual bound") for one in stated if "real" not in one.parts)
                continue
            limit = np.zeros(len(conditions))
            limit[at] = bound.high * conditions.slack_unit[at]
            for scope in reader.scopes(family, np.isfinite(bound.high)):
                if np.isfinite(high := limit[scope.positions]).all():
                    yield scope.equation("slack bound", self._slack(reader, scope), "<=", reader.constant(scope, high))

    def _slack(self, reader: Reader, scope: Scope) -> Expression:
        slack = reader.expression(scope, linear(self._slopes[scope.positions]), constants(-self._rhs[scope.positions]))
        return replace(slack, terms=tuple(sorted(slack.terms, key=lambda term: term.number < 0)))


def _tidy(scaled: Floats, unit: Floats) -> Floats:
    """Without the noise of LPs and square roots, which would make a uniform number look like an array."""
    return np.array([float(f"{value:.12g}") for value in scaled * unit]) / unit
