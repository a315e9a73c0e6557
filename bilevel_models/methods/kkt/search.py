"""What the MILP method and complementarity branching share. Values are scaled and minimised, as in the MILP."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import Rows
from bilevel_models.methods.base import Separator, Task
from bilevel_models.methods.kkt.polish import polish
from bilevel_models.methods.kkt.user_cuts import UserCuts
from bilevel_models.reformulation.kkt.model import SingleLevelModel
from bilevel_models.reformulation.single_level import ModelBuilder
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.heuristics import Heuristics, PrimalHeuristic
from bilevel_models.solvers.controls import Outcome, Status
from bilevel_models.solvers.lp import has_unbounded_relaxation

# How many rounds of cuts a point still gets once the search must stop.
_LATE_ROUNDS = 3


class Search:
    """A single-level model that gains cuts as it is solved. Every cut is valid, so each bound along the way is too."""

    def __init__(
        self, task: Task, builder: ModelBuilder, model: SingleLevelModel, bounds: Bounds, heuristics: Heuristics
    ) -> None:
        self.builder, self.bounds, self.run, self._heuristics = builder, bounds, bounds.run, heuristics
        self._task = task
        self._at_nodes: Callable[[Floats], Rows] | None = None
        self._separators: list[Separator | UserCuts] = [
            kind(builder) for kind in task.plugins.separators if kind.applies(builder)
        ]
        if builder.additions.separators:
            self._separators.append(users := UserCuts(builder, model))
            self._at_nodes = users.at_node
        self._is_lazy = task.options["lazy"] and any(separator.may_cut for separator in self._separators)
        self._is_well_searched = task.wants_heuristics and builder.relaxation is None and not len(model.milp.products)
        self._relaxation_unbounded = has_unbounded_relaxation(model.milp)
        # The solver's own vector of the best point, with the encoding's columns, to start it from.
        self._start: Floats | None = None
        self._start_value = np.inf
        self.restart_from(model)

    def restart_from(self, model: SingleLevelModel) -> None:
        self.model = model
        self.bounds.unproven += model.unproven
        self.bounds.unproven_at = model.unproven_at
        self._tangent_points: list[Floats] = []
        self._known_cuts: set[bytes] = set()

    def solve(self, milp: Milp, *, whole: bool = False, **changes: Any) -> Outcome:
        """One call of the solver. `whole` says that `milp` is the entire problem, whose figures are worth showing."""
        run, found = self.run, list[Rows]()
        if self._relaxation_unbounded:
            milp = self.model.nonlinear.tamed(milp)

        def separate(point: Floats) -> Rows:
            found.append(self._separate(point, 10 * tolerances.MILP)[0])
            return found[-1]

        def cut(point: Floats) -> Rows:
            assert self._at_nodes is not None
            found.append(self._at_nodes(point))
            return found[-1]

        controls = replace(
            run.controls,
            gap=run.controls.solver_gap,
            start=self._start if whole else None,
            seeks_bound=whole and self._start is not None and self._is_well_searched,
            relaxation_unbounded=self._relaxation_unbounded and has_unbounded_relaxation(milp),
            report=self.bounds.report if whole else lambda value, bound: self.bounds.report(),
            separate=separate if whole and self._is_lazy else None,
            cut=cut if whole and self._is_lazy and self._at_nodes else None,
        )
        outcome = run.solve(milp, controls, **changes)
        if found:
            self._add_cuts(Rows.stack(found, milp.width))
        if outcome.status is Status.FAILED:
            self.bounds.trouble = f"it stopped with {outcome.message!r}"
        return outcome

    def run_heuristics(self) -> None:
        self._heuristics.run_due(self.complete)

    def complete(self, partial: Floats) -> None:
        """Offer the best point that has these values, which are in the user's units and NaN where they are open."""
        given = np.flatnonzero(~np.isnan(partial))
        milp = self.model.milp.with_fixed(given, partial[given] / self.model.column_unit[given])
        outcome = self.solve(milp, is_aside=True, deadline=self.run.controls.for_share(PrimalHeuristic.share).deadline)
        self._task.judge_start(partial, outcome, self.run)
        self.offer(outcome.point)
        self.bounds.report(now=True)

    def offer(self, raw: Floats | None) -> None:
        """Try a solver's point; and, if it breaks a cut, the point as the separators repair it."""
        if raw is None:
            return
        if not self._separators:
            return self._polish_and_offer(self.model, raw)
        cuts, repaired = self._separate(raw, tolerances.MILP)
        self._add_cuts(cuts)
        for point in (raw, repaired) if (repaired != raw).any() else (raw,):
            if self.bounds.incumbent is None and self.run.controls.deadline < np.inf:
                # Better prices can take until the time limit, and then nothing could be certified any more.
                model, settled = self._settled(point, holds_prices=True)
                if settled is not None:
                    self._polish_and_offer(model, settled)
            model, settled = self._settled(point)
            if settled is not None:
                self._polish_and_offer(model, settled)
            self._add_tangents(point, settled)

    def _polish_and_offer(self, model: SingleLevelModel, raw: Floats) -> None:
        polished, bounds = polish(model, raw), self.bounds
        self._add_tangents(raw, polished.point)
        if polished.status is Status.UNBOUNDED:
            bounds.is_unbounded = True
        elif polished.status is not Status.OPTIMAL or polished.point is None:
            bounds.trouble = "its point breaks the optimality conditions once they are applied exactly"
        else:
            value, point = self.model.base.value(polished.point), self.builder.original_point(polished.point)
            if value < self._start_value and bounds.offer(point, value, polished.point):
                self._start, self._start_value = self.model.nonlinear.lifted(raw), value

    def _settled(self, point: Floats, holds_prices: bool = False) -> tuple[SingleLevelModel, Floats | None]:
        """With the integers fixed, move the rest to its best until no cut is broken. Gives the last model too."""
        prices, late_rounds = np.unique(self.builder.original.costs.by_leader.indices), 0
        while True:
            base = self.model.base
            late_rounds += self.run.must_stop()
            if holds_prices or late_rounds > _LATE_ROUNDS:
                # Prices that stay put call for no further value-function cuts.
                base = base.with_fixed(prices, np.clip(point[prices], base.lower[prices], base.upper[prices]))
            model = replace(self.model, base=base)
            outcome = polish(model, point)
            if outcome.status is Status.UNBOUNDED:
                outcome = polish(replace(model, base=replace(base, cost=0 * base.cost)), point)
            if outcome.point is None:
                self.bounds.trouble = "its point holds a reply that no decision makes optimal"
                return model, None
            if not self._add_cuts(self._separate(outcome.point, tolerances.LP)[0]):
                return model, np.append(outcome.point, point[len(outcome.point) :])

    def _separate(self, point: Floats, tolerance: float) -> tuple[Rows, Floats]:
        cuts, repairs = zip(*(separator.separate(point, tolerance) for separator in self._separators), strict=True)
        repaired = next((repair for repair in repairs if repair is not point), point)
        return Rows.stack(list(cuts), self.model.base.width), repaired

    def _add_cuts(self, cuts: Rows) -> bool:
        """Whether any of them was new."""
        matrix, new = cuts.matrix, []
        for row, (start, end) in enumerate(zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)):
            key = np.concatenate([matrix.indices[start:end], matrix.data[start:end], cuts.rhs[[row]]]).tobytes()
            if key not in self._known_cuts:
                self._known_cuts.add(key)
                new.append(row)
        if new:
            self.model = self.model.with_cuts(cuts[np.array(new)])
        return bool(new)

    def _add_tangents(self, raw: Floats, polished: Floats | None) -> None:
        """Outer approximation of the objective's squares. A tangent at the polished point is exact for its integers."""
        nonlinear = self.model.nonlinear
        if not (nonlinear.shortfall(raw) > 2 * tolerances.LP).any():
            return
        for at in (point[nonlinear.roots] for point in (polished, raw) if point is not None):
            known = np.array(self._tangent_points).reshape(-1, len(at))
            # A tangent this near to another adds less than the solver's tolerance.
            if (is_new := np.asarray((np.abs(known - at) > tolerances.RELATIVE).all(axis=0))).any():
                self._tangent_points.append(np.where(is_new, at, np.inf))
                self.model = self.model.with_tangents(at, is_new)
