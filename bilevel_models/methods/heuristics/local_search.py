"""An iterated local search over the pieces of the KKT conditions."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Generator
from contextlib import suppress
from functools import cached_property

import numpy as np

from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.common.errors import SolverError
from bilevel_models.methods.base import Task
from bilevel_models.methods.heuristics.decisions import nudged
from bilevel_models.methods.heuristics.neighbourhood import best_in_neighbourhood
from bilevel_models.methods.heuristics.pieces import Pieces, Vertex
from bilevel_models.methods.kkt.polish import polish
from bilevel_models.reformulation.forms import KktForm
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.heuristics import PrimalHeuristic
from bilevel_models.solvers.controls import Controls

_FIRST_PENALTIES = (0.1, 0.01, 0.3, 0.03)
# A turn ends after a move without gain for every so many pairs, and for each integer so many more.
_PAIRS_PER_IDLE_MOVE = 100
_IDLE_MOVES = (4, 60)
_BRIEF_IDLE_MOVES = 6
_IDLE_MOVES_PER_INTEGER = 2
_FIRST_LATE_ROUND = 64
# A neighbourhood's MILP counts as this many LPs.
_LPS_PER_MILP = 60


class LocalSearch(PrimalHeuristic):
    """A penalty method leads from the relaxation to a piece, and flips of degenerate pairs to a local optimum.

    It is akin to the penalty alternating direction method. It restarts with random weights on the pairs, from nudged
    decisions and from neighbourhood searches. Moves are counted, so that it is repeatable without a time limit.
    """

    share = 0.1

    def __init__(self, task: Task, bounds: Bounds) -> None:
        self._task, self._bounds, self._random = task, bounds, np.random.default_rng(0)
        self._applies = isinstance(task.stated, KktForm) and task.wants_heuristics
        self._moves = self._search()
        self._best: Vertex | None = None
        self._is_brief = True

    def is_due(self, rounds: int) -> bool:
        """Briefly before the slow relaxators, then before the search, and after each doubling of its rounds."""
        self._is_brief = rounds == 0
        return self._applies and (rounds <= 1 or (rounds >= _FIRST_LATE_ROUND and rounds.bit_count() == 1))

    def propose(self, controls: Controls) -> list[Floats]:
        problem, bounds, before, idle = self._task.problem, self._bounds, self._best, 0
        if controls.halt or bounds.is_settled:
            return []
        patience = np.clip(problem.condition_count // _PAIRS_PER_IDLE_MOVE, *_IDLE_MOVES)
        patience = min(patience, _BRIEF_IDLE_MOVES) if self._is_brief else patience
        patience += _IDLE_MOVES_PER_INTEGER * min(problem.integer.sum(), _IDLE_MOVES[1])
        # A first point may take all the time that there is, and the first local optimum half of it.
        share = 1.0 if bounds.incumbent is None else 0.5 if self._best is None else self.share
        end = bounds.run.controls.for_share(share).deadline
        with suppress(SolverError), overtime.given_up_at(end):
            for vertex in self._moves:
                idle = 0 if self._improves(vertex) else idle + 1
                if idle >= patience or controls.halt or bounds.is_settled:
                    break
        if inspect.getgeneratorstate(self._moves) == inspect.GEN_CLOSED:  # the end of the turn has cut a move short
            self._moves = self._search()
        if self._best is None or self._best is before:
            return []
        return [self._best.point[: problem.width] * self._pieces.model.kkt.units.column]

    def search_near(self, guess: Floats) -> None:
        if not self._applies or self._bounds.run.halt:
            return
        with suppress(SolverError), overtime.given_up_at(self._bounds.run.controls.deadline):
            pieces = self._pieces
            held = guess / pieces.model.kkt.units.column
            if not np.isnan(held[np.append(pieces.decision, pieces.integers)]).any() and pieces.has_linear_followers:
                self._improves(pieces.descent_from_reply(held))
            elif self._root is not None:
                self._improves(pieces.penalty_descent(self._root, _FIRST_PENALTIES[0], 1.0, held))

    @cached_property
    def _pieces(self) -> Pieces:
        return Pieces(self._task.form(KktForm).builder.bare().build(False), self._bounds.run.controls)

    @cached_property
    def _root(self) -> Floats | None:
        pieces = self._pieces
        root = pieces.root()
        # A solver may not get through its own root in time.
        if not (pieces.model.unproven or pieces.model.unproven_at(pieces.bound)):
            self._bounds.raise_dual(pieces.bound)
        return root

    def _improves(self, vertex: Vertex | None) -> bool:
        """Keep a better vertex, and say whether it is better by much."""
        model, bounds = self._pieces.model, self._bounds
        best = np.inf if self._best is None else self._best.value
        if vertex is None or vertex.value >= best - tolerances.same_value(vertex.value):
            return False
        point = polish(model, vertex.point).point if model.nonlinear else vertex.point
        if point is None or (value := model.base.value(point)) >= best:
            return False
        kkt = model.kkt
        whole = point[: kkt.problem.width] * kkt.units.column + 0.0
        if not bounds.offer(np.clip(whole, kkt.problem.lower, kkt.problem.upper), value, point):
            return False
        self._best = Vertex(value, point)
        bounds.report(now=True)
        return bool(best - value > tolerances.LEAST_CUT_GAIN * abs(value))

    def _search(self) -> Generator[Vertex | None, None, None]:
        """The local optimum of one move after another, without end."""
        pieces, root = self._pieces, self._root
        if root is None:
            return
        for penalty in _FIRST_PENALTIES[:2]:
            yield pieces.penalty_descent(root, penalty, 1.0, pieces.rounded(root, 0.5))
        moves: list[Callable[[Floats], Vertex | None]] = [self._from_root, self._from_best, self._nudged, self._nearby]
        # Each kind of move gets an equal number of LPs, and as many again for each time that it has gained.
        spent, gains = np.zeros(len(moves)), np.ones(len(moves))
        spent[-1] = _LPS_PER_MILP
        while True:
            best, solved = self._best, pieces.solved
            k = 0 if best is None else int(np.argmin(spent / gains))
            yield moves[k](root if best is None or k == 0 else best.point)
            spent[k] += pieces.solved - solved + 1
            gains[k] += self._best is not best

    def _from_root(self, root: Floats) -> Vertex | None:
        held = self._pieces.rounded(root, self._random.random(len(self._pieces.integers)))
        return self._pieces.penalty_descent(root, self._random.choice(_FIRST_PENALTIES), self._weights(), held)

    def _from_best(self, best: Floats) -> Vertex | None:
        penalty = 3 * self._random.choice(_FIRST_PENALTIES)
        return self._pieces.penalty_descent(best, penalty, self._weights(), self._pieces.rounded(best, 0.5))

    def _nudged(self, best: Floats) -> Vertex | None:
        pieces = self._pieces
        movable = np.union1d(pieces.decision, pieces.integers)
        return (
            pieces.descent_from_reply(nudged(best, movable, pieces.model.base, self._random)) if len(movable) else None
        )

    def _nearby(self, best: Floats) -> Vertex | None:
        pieces = self._pieces
        pieces.solved += _LPS_PER_MILP
        assert self._root is not None
        point = best_in_neighbourhood(pieces, best, self._root, self._random, self._bounds.run.controls)
        return None if point is None else pieces.descent_from(point)

    def _weights(self) -> Floats:
        return self._random.lognormal(0, 1, len(self._pieces.model.kkt.conditions))
