"""Where the master's multipliers are trusted, and how each block's prices are scattered about them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.arrays import Floats
from bilevel_models.milp import Milp

_FIRST_REACH, _FIRST_NEIGHBOUR_REACH, _LEAST_REACH = 0.5, 0.1, 1e-4
_GROWTH, _SHRINKAGE = 1.6, 0.6
_KNOTS = 9


class Region:
    """Limits each multiplier's step, and that of its difference from the next, to which blocks react most sharply.

    A limit grows while steps keep hitting it on one side, and otherwise shrinks.
    """

    def __init__(self, centre: Floats, scale: float = 1.0) -> None:
        self.centre, count = centre, len(centre)
        self._forms = np.vstack([np.eye(count), np.diff(np.eye(count), axis=0)])
        self._reach = scale * np.append(np.full(count, _FIRST_REACH), np.full(count - 1, _FIRST_NEIGHBOUR_REACH))
        self._side = np.zeros(len(self._reach))
        # The legacy generator gives the same numbers in every version of numpy.
        self._random = np.random.RandomState(0)

    @property
    def scale(self) -> float:
        return float(self._reach[: len(self.centre)].mean())

    def move(self, multipliers: Floats) -> None:
        step = self._forms @ (multipliers - self.centre)
        side = np.sign(step) * (np.abs(step) > 0.99 * self._reach)
        factor = np.select([side * self._side > 0, side * self._side < 0, side == 0], [_GROWTH, _SHRINKAGE, 0.8], 1.0)
        self.centre, self._side, self._reach = multipliers, side, np.clip(self._reach * factor, _LEAST_REACH, 1)

    def widen(self, factor: float) -> None:
        self._reach = np.minimum(self._reach * factor, 1)

    def scattered(self, blocks: int) -> Floats:
        """Multipliers for each block. A round of them shows the master every direction; the centre shows one."""
        count = len(self.centre)
        reach, steps = self._reach[:count], np.pad(self._reach[count:], 1, mode="edge" if count > 1 else "constant")
        knots = self._random.standard_normal((blocks, _KNOTS + 1))
        at = np.arange(count) * (_KNOTS - 1) / count + self._random.random_sample((blocks, 1))
        waves = np.array([np.interp(own, np.arange(_KNOTS + 1), row) for own, row in zip(at, knots, strict=True)])
        ripples = self._random.standard_normal((blocks, count)) * np.minimum(steps[1:], steps[:-1])
        return self.centre + 0.3 * waves * reach + 0.3 * ripples

    def imposed_on(self, lp: Milp) -> Milp:
        """Add the columns whose dual rows are the limits. The multipliers are those of the LP's last rows."""
        entries = sparse.csr_array(np.hstack([-self._forms.T, self._forms.T]))
        columns = sparse.vstack([sparse.csr_array((lp.height - len(self.centre), entries.shape[1])), entries])
        wider, middle = lp.with_columns(entries.shape[1]), self._forms @ self.centre
        wider.cost[lp.width :], wider.lower[lp.width :] = np.append(self._reach + middle, self._reach - middle), 0
        return replace(wider, matrix=sparse.hstack([lp.matrix, columns], format="csr"))
