"""The separators that a user has added to a reformulation, during the search."""

from __future__ import annotations

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.core.problem import Rows
from bilevel_models.reformulation.kkt.model import SingleLevelModel
from bilevel_models.reformulation.separation import broken_rows
from bilevel_models.reformulation.single_level import ModelBuilder

_MOST_NODES_SKIPPED = 256


class UserCuts:
    """As a `Separator`, but its rows may hold any column of the MILP."""

    may_cut = True

    def __init__(self, builder: ModelBuilder, model: SingleLevelModel) -> None:
        self._separators = builder.additions.separators
        self._unit, self._pause, self._skipped = model.column_unit[: model.base.width], 0, 0

    def separate(self, scaled: Floats, tolerance: float) -> tuple[Rows, Floats]:
        return broken_rows(self._separators, self._unit, scaled, tolerance), scaled

    def at_node(self, scaled: Floats) -> Rows:
        """A call takes far longer than a node, so the pause between calls grows; and doubles if one finds nothing."""
        if self._skipped < self._pause:
            self._skipped += 1
            return Rows.stack([], len(self._unit))
        cuts = self.separate(scaled, tolerances.LEAST_CUT_GAIN)[0]
        self._skipped = 0
        self._pause = min(self._pause + 1 if len(cuts.rhs) else 2 * self._pause + 1, _MOST_NODES_SKIPPED)
        return cuts
