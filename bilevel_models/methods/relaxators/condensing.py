"""Bounds a leader who is paid a market's prices for what it puts in. Everything is scaled."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.core.problem import LEADER
from bilevel_models.evaluation.leader import columns_in
from bilevel_models.methods.base import Relaxator, Task
from bilevel_models.methods.relaxators.lagrangian import lagrangian_rounds
from bilevel_models.methods.relaxators.markets import Interface, Markets
from bilevel_models.methods.relaxators.value_pieces import ValuePieces, value_pieces
from bilevel_models.reformulation.forms import KktForm
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.heuristics import Heuristics
from bilevel_models.solvers.lp import has_unbounded_relaxation

_SHARE_WITHOUT_BIDS = 0.3
_SHARE_WITH_BIDS = 0.9
# A round that closes less of the gap is the last.
_LEAST_GAIN = 0.1


class Condensing(Relaxator):
    """Replaces each market by the pieces of its value function, and those by their convex hull (Balas's formulation).

    At first it drops the optimality of what the leader offers, which is exact where bids can bring any amounts about.
    If a gap is left it adds that, and solves apart the groups of markets that share bids.
    """

    name = "condensing"
    separates_parts = True

    def finds(self, task: Task) -> str:
        sizes = [len(interface.rows) for interface in Markets(task.problem).interfaces()]
        return (
            f"{len(sizes)} blocks set prices for the leader, and meet it in at most {max(sizes)} rows" if sizes else ""
        )

    def relax(self, task: Task, bounds: Bounds, heuristics: Heuristics) -> None:
        markets = Markets(task.problem)
        interfaces = markets.interfaces()
        run, controls = bounds.run, bounds.run.controls.for_share(_SHARE_WITHOUT_BIDS)
        pieces = []
        for interface in interfaces:
            low, high = markets.ranges(interface)
            if not np.isfinite(high - low).all():
                return
            lp, rows = markets.rest_of(interface)
            if (found := value_pieces(lp, rows, low, high, lambda: controls.halt is not None)) is None:
                return
            pieces.append(found)
        milp, is_kept = markets.without_bids(interfaces, pieces)
        if not run.can_prove(milp):
            return
        outcome = run.solve(milp, controls, gap=controls.solver_gap / 2)
        if outcome.point is None:
            return
        bounds.raise_dual(outcome.bound - tolerances.same_value(outcome.bound))
        is_given = is_kept & ((task.problem.column_owner != LEADER) | task.problem.integer)
        heuristics.search_near(np.where(is_given, outcome.point[: len(is_kept)] * markets.units.column, np.nan))
        heuristics.run_first()
        if not (bounds.is_settled or run.halt):
            self._heed_bids(task, markets, interfaces, pieces, bounds, heuristics)

    def _heed_bids(
        self,
        task: Task,
        markets: Markets,
        interfaces: list[Interface],
        pieces: list[ValuePieces],
        bounds: Bounds,
        heuristics: Heuristics,
    ) -> None:
        run, problem = bounds.run, task.problem
        milp, is_leaders = markets.with_bids(interfaces, pieces, task.form(KktForm).builder.kkt)
        if all(adapter.unavailable() or adapter.lacks(milp.needs) for adapter in run.adapters):
            return
        if has_unbounded_relaxation(milp):
            return
        is_bid = columns_in(problem.costs.by_leader) | problem.integer
        controls = replace(run.controls.for_share(_SHARE_WITH_BIDS), gap=run.controls.solver_gap / 2)
        for bound, point in lagrangian_rounds(milp, is_leaders, run, controls):
            before = bounds.dual
            bounds.raise_dual(bound - tolerances.same_value(bound))
            heuristics.search_near(np.where(is_bid, point[: problem.width] * markets.units.column, np.nan))
            bounds.report(now=True)
            if bounds.is_settled or bounds.dual - before <= _LEAST_GAIN * (bounds.value - before):
                return
