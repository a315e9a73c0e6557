"""cvxpy's own canonicalisation, held to what is exact, and with squares left as they are."""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxpy
import numpy as np
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import SOC, Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.solvers.readers.statement import refusal

# How the `expr` of each kind of constraint compares with 0.
SENSES = {Equality: 0, Zero: 0, Inequality: -1, NonPos: -1, NonNeg: 1}
_CONES = {"Exp": "an exponential cone", "Pow": "a power cone", "PSD": "a PSD cone"}


class Square(NamedTuple):
    """`stand_in` is the square of each entry of `argument`, or else their quadratic `form`. `sign` is 1 if convex."""

    stand_in: Any
    argument: Any
    form: sparse.coo_array | None
    sign: int


class Canonicaliser(Dcp2Cone):
    """cvxpy would make a cone of every square, and so of a plain quadratic program."""

    def __init__(self) -> None:
        super().__init__()
        self.squares: list[Square] = []
        # The ids of the variables within other atoms, where a square in their place might spoil convexity.
        self.nested: set[int] = set()

    def canonicalize_expr(self, expr: Any, args: list[Any], *more: Any, **options: Any) -> tuple[Any, list[Any]]:
        if isinstance(expr, cvxpy.Expression) and expr.is_constant():
            return cvxpy.Constant(expr.value), []
        known = len(self.squares)
        result, constraints = self._canonical(expr, args, *more, **options)
        if constraints or len(self.squares) > known:
            self.nested.update(variable.id for argument in args for variable in argument.variables())
        return result, constraints

    def _canonical(self, expr: Any, args: list[Any], *more: Any, **options: Any) -> tuple[Any, list[Any]]:
        name = type(expr).__name__.removesuffix("Approx").removesuffix("Atom")
        if name == "Power" and float(expr.p.value) == 2:
            return self._squared(args[0]), []
        if name == "quad_over_lin" and args[1].is_constant() and args[1].value > 0:
            return cvxpy.sum(self._squared(args[0]), axis=expr.axis, keepdims=expr.keepdims) / args[1].value.item(), []
        if isinstance(expr, QuadForm):
            form, sign = sparse.coo_array(args[1].value), 1 if expr.is_atom_convex() else -1
            self.squares.append(Square(cvxpy.Variable(expr.shape), args[0], form, sign))
            return self.squares[-1].stand_in, []
        if name.lower() == "huber":
            inner, outer = cvxpy.Variable(expr.shape), cvxpy.Variable(expr.shape)
            return self._squared(inner) + 2 * expr.M.value * outer, [outer >= args[0] - inner, outer >= inner - args[0]]
        if getattr(expr, "approx_error", 0) > tolerances.ROUNDING:
            raise refusal(f"the atom {name}, whose exponent cvxpy can only approximate,")
        result, constraints = super().canonicalize_expr(expr, args, *more, **options)
        for constraint in constraints:
            require_known(constraint, f"the atom {name}")
        return result, constraints

    def _squared(self, argument: Any) -> Any:
        self.squares.append(Square(cvxpy.Variable(np.shape(argument)), argument, None, 1))
        return self.squares[-1].stand_in


def require_known(constraint: Any, owner: str) -> None:
    if type(constraint) not in (*SENSES, SOC):
        kind = type(constraint).__name__
        cone = next((cone for word, cone in _CONES.items() if word in kind), f"a constraint of type {kind}")
        raise refusal(f"{owner}, which takes {cone},")
