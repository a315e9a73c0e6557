"""Linear forms in the relaxation's columns, and limits on them. Every split and cut is made of these."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.core.milp import Milp, common_step


class Limit(NamedTuple):
    """`side * form >= level`, or `>` if strict. `scale` turns an excess into the units of the row that it came from."""

    form: int
    side: int
    level: float
    strict: bool = False
    scale: float = 1.0


class Forms:
    """Numbers the forms: the columns first, then the rows, then any others as they turn up."""

    def __init__(self, milp: Milp) -> None:
        self.milp = milp
        self.standing = milp.width + milp.height
        self._others: list[tuple[Ints, Floats]] = []
        self._numbers: dict[bytes, int] = {}
        self._steps: dict[int, float] = {}

    def terms(self, form: int) -> tuple[Ints, Floats]:
        if form >= self.standing:
            return self._others[form - self.standing]
        if form < self.milp.width:
            return np.array([form], dtype=np.int32), np.ones(1)
        matrix, row = self.milp.matrix, form - self.milp.width
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        return matrix.indices[span], matrix.data[span]

    def value(self, form: int, point: Floats) -> float:
        columns, factors = self.terms(form)
        return float(factors @ point[columns])

    def excess(self, limit: Limit, point: Floats) -> float:
        return (limit.side * self.value(limit.form, point) - limit.level) * limit.scale

    def step(self, form: int) -> float:
        """The form is a multiple of this wherever the integer columns are whole. It is 0 if no such number is known."""
        if form not in self._steps:
            columns, factors = self.terms(form)
            self._steps[form] = common_step(factors) if self.milp.integer[columns].all() else 0.0
        return self._steps[form]

    def direction(self, normal: Floats) -> Limit | None:
        """`normal @ z >= 0`, to be given a level by `at_level`. None if the normal is zero."""
        columns = np.flatnonzero(normal).astype(np.int32)
        if not len(columns):
            return None
        side = 1 if normal[columns[0]] > 0 else -1
        factors = side * normal[columns]
        if len(columns) == 1:
            return Limit(int(columns[0]), side, 0.0, scale=float(factors[0]))
        # Small factors would sink into the LP's tolerances.
        scale = min(2.0 ** math.floor(math.log2(np.abs(factors).max())), 1.0)
        factors = factors / scale
        form = self._numbers.setdefault(columns.tobytes() + factors.tobytes(), self.standing + len(self._others))
        if form == self.standing + len(self._others):
            self._others.append((columns, factors))
        return Limit(form, side, 0.0, scale=scale)

    def tidy_direction(self, normal: Floats) -> Limit | None:
        """The same, but None if terms have cancelled to a coefficient that an LP would drop."""
        is_faint = (normal != 0) & (np.abs(normal) < tolerances.SMALLEST_COEFFICIENT)
        return None if is_faint.any() else self.direction(normal)

    def at_level(self, direction: Limit, level: float) -> Limit:
        """`normal @ z >= level`, raised to the next value that the form can take."""
        form, side, _, _, scale = direction
        if step := self.step(form):
            level = step * math.ceil((level - tolerances.LP - 100 * tolerances.ROUNDING * abs(level)) / scale / step)
            return Limit(form, side, level, False, scale)
        return Limit(form, side, level / scale, False, scale)

    def opposite(self, limit: Limit) -> Limit:
        """The points that break a limit from `at_level`."""
        step = self.step(limit.form)
        # A region counts as empty when it is thin, and small factors must not make a wide one look so.
        return Limit(limit.form, -limit.side, step - limit.level, not step, max(limit.scale, 1.0))
