"""The primal and dual bounds of a search, and the one rule that turns them into a status."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel_models.certificate import Certificate, Certifier
from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.core.problem import Problem
from bilevel_models.core.scaling import Units
from bilevel_models.search.run import FLOATING_POINT, Finding, Run
from bilevel_models.search.tree import BranchAndBound
from bilevel_models.solvers.highs import Highs

NUMERICAL_TROUBLE = "numerical_trouble"
NOTHING_PROVED = "nothing is proved, because"
ONLY_APPROACHED = "the bound is approached but never reached, and any decision nearer to it counts as a tie"


@dataclass(frozen=True)
class Incumbent:
    """`point` is in the user's units. `state` is whatever else its method wants to keep of it."""

    value: float
    point: Any
    certificate: Certificate
    state: Any = None


class Bounds:
    """Values are scaled and minimised, and `to_user` turns them into the user's. Only a certified point gets in."""

    def __init__(self, run: Run, to_user: float, certify: Callable[[Any, float], Certificate] | None) -> None:
        """`certify` takes a point and its claimed value, in the user's units. Without it no point can be offered."""
        self.run, self.to_user, self._certify = run, to_user, certify
        self.incumbent: Incumbent | None = None
        # Proven, unless there are reasons in `unproven`. Infinite for an infeasible problem.
        self.dual = -np.inf
        self.unproven: list[str] = []
        # The further reasons that only the final value can show.
        self.unproven_at: Callable[[float], list[str]] = lambda value: []
        # The least value that feasible points approach, where none of those reaches it.
        self.limit = np.inf
        # `is_refuted`: a certified point has beaten a dual bound, which was then dropped.
        self.is_unbounded = self.is_unattained = self.is_refuted = False
        # The last thing that went wrong, for the message if nothing goes right.
        self.trouble = ""
        run.conclude = self.finding

    @classmethod
    def of(cls, problem: Problem, units: Units, run: Run, to_user: float | None = None) -> Bounds:
        """With the problem's own certificate, and by default in the unit of its objective."""
        run.reserve_for(problem)
        return cls(run, to_user or problem.leader.sign * units.objective, Certifier(problem, units).check)

    def rescale(self, to_user: float) -> None:
        """Count values in another unit from now on."""
        factor, self.to_user = self.to_user / to_user, to_user
        self.dual, self.limit = self.dual * factor, self.limit * factor
        if self.incumbent is not None:
            self.incumbent = replace(self.incumbent, value=self.incumbent.value * factor)

    @property
    def value(self) -> float:
        """The primal bound."""
        return np.inf if self.incumbent is None else self.incumbent.value

    @property
    def is_settled(self) -> bool:
        return self.is_unbounded or self.dual == np.inf or self.closes(self.dual)

    @property
    def has_failed(self) -> bool:
        """For a search that has ended: whether it did so with the gap open and time to spare."""
        return not (self.is_settled or self.run.halt)

    @property
    def is_only_approached(self) -> bool:
        """Whether the best value known is one that no known point attains."""
        return bool(self.limit < np.inf and self.limit + tolerances.same_value(self.limit) < self.value)

    def closes(self, bound: float) -> bool:
        """Whether the incumbent is within the gap of this bound."""
        value = self.value
        return bool(value < np.inf and value - bound <= tolerances.allowed_gap(self.run.controls.gap, value))

    def may_attain_limit(self, bound: float) -> bool:
        return self.is_only_approached and bool(abs(bound - self.limit) <= tolerances.same_value(self.limit))

    def prunes(self, bound: float) -> bool:
        """Whether a node with this bound is of no use. One that may attain the limit is kept, to settle the status."""
        return bound == np.inf or (self.closes(bound) and not self.may_attain_limit(bound))

    def contradicts(self, bound: float) -> bool:
        value = self.value
        return bool(value < np.inf and bound - value > tolerances.CONTRADICTION * (1 + abs(value)))

    def offer(self, point: Any, value: float, state: Any = None) -> bool:
        """Keep a point in the user's units if it is the best so far. False if it then fails the certificate."""
        if value >= self.value:
            return True
        assert self._certify is not None
        certificate = self._certify(point, float(value * self.to_user) + 0.0)
        if not certificate:
            self.trouble = f"its point failed the certificate: {certificate.failures[0]}"
            return False
        self.incumbent = Incumbent(certificate.objective / self.to_user, point, certificate, state)
        self.run.log(f"certified a point of value {certificate.objective:.10g}")
        if self.contradicts(self.dual):
            self.dual, self.is_refuted = -np.inf, True
        return True

    def raise_dual(self, bound: float) -> None:
        if self.contradicts(bound):
            self.trouble = "its bound excludes a certified point"
        else:
            self.dual = max(self.dual, bound)

    def follow(self, tree: BranchAndBound[Any], cutoff: float = np.inf) -> None:
        """Take over a tree's bound. `cutoff` is the value above which its nodes have dropped points."""
        is_exhausted = tree.is_exhausted
        self.raise_dual(min(tree.bound, self.limit, cutoff))
        self.is_unattained = is_exhausted and self.limit + tolerances.same_value(self.limit) < tree.bound
        self.is_unattained &= self.limit < self.value
        self.report()

    def approach(self, limit: float) -> Iterator[float]:
        """Note a value that is only approached. Yields how far to stay from it: half the gap, then ever farther."""
        self.limit = min(self.limit, limit)
        room = max(self.run.controls.gap * abs(limit) / 2, tolerances.same_value(limit))
        while limit + 1.1 * room < self.value and room < 1 + abs(limit):
            yield room
            room *= 1.9

    def report(self, value: float = np.inf, bound: float = -np.inf, *, now: bool = False) -> None:
        """Show progress. The arguments are a solver's running figures, which are shown and not kept."""
        bound = -np.inf if self.unproven or self.run.doubts else max(bound, self.dual)
        self.run.report(min(value, self.value), bound, self.to_user, now=now)

    def finding(self, method: str, stop_reason: str = NUMERICAL_TROUBLE, **more: Any) -> Finding:
        """Claim exactly what was proved. `stop_reason` explains an open gap where the run was not halted."""
        run, incumbent, adapter = self.run, self.incumbent, self.run.adapter or Highs()
        self.unproven += [*self.unproven_at(self.value), *run.doubts]
        self.report(now=True)
        for reason in self.unproven:
            run.notify(f"{NOTHING_PROVED} {reason}", log=False)
        proves = not self.unproven and not adapter.caveat
        status = "no_solution" if incumbent is None else "feasible"
        if self.is_unbounded or self.dual == np.inf:
            stop_reason, proves = "unbounded" if self.is_unbounded else "infeasible", False
            if not self.unproven:
                status, incumbent = stop_reason, None
        elif self.closes(self.dual):
            stop_reason = "gap_closed"
            if proves:
                status = "unattained" if self.is_unattained else "optimal"
        elif halt := run.halt:
            stop_reason = halt.value
        point: Floats | None = None if incumbent is None else incumbent.point
        certificate = None if incumbent is None else incumbent.certificate
        bound = self._user_bound() if proves else None
        proof = None if status in ("feasible", "no_solution") else FLOATING_POINT
        return Finding(status, stop_reason, method, adapter, run.nodes, point, certificate, bound, proof=proof, **more)

    def _user_bound(self) -> float | None:
        """Within rounding of an optimum of 0, or on the wrong side of any optimum, the bound is the objective."""
        if self.dual == -np.inf:
            return None
        rounding = tolerances.ABSOLUTE_GAP if abs(self.value) < tolerances.POSITIVE else 0
        if self.incumbent is not None and self.value - self.dual <= rounding:
            return self.incumbent.certificate.objective + 0.0
        return float(self.dual * self.to_user) + 0.0
