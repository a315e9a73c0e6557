"""Tests a cut by experiment: does it ever remove the optimum of a small instance?"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from bilevel_models.api.reformulation import Reformulation
from bilevel_models.api.solvable import Solvable
from bilevel_models.common import tolerances
from bilevel_models.common.arguments import described
from bilevel_models.common.errors import InputError, SolverError
from bilevel_models.core.scaling import fit_units
from bilevel_models.results.result import Result

_GAP = tolerances.DEFAULT_GAP / 10


@dataclass(frozen=True)
class Trial:
    """One instance with and without the cut. A value is None where there is no optimum."""

    instance: int
    optimum: float | None
    optimum_with_cut: float | None
    root_bound: float
    root_bound_with_cut: float
    removes_optimum: bool


@dataclass(frozen=True)
class CutCheck:
    """True when no trial lost its optimum. That is evidence, not proof."""

    trials: tuple[Trial, ...]

    @property
    def failures(self) -> list[Trial]:
        return [trial for trial in self.trials if trial.removes_optimum]

    def __bool__(self) -> bool:
        return not self.failures

    def __str__(self) -> str:
        return "\n".join(
            [
                f"The cut removed the optimum of {len(self.failures)} of {len(self.trials)} instances.",
                *(f"  instance {t.instance}: {t.optimum} became {t.optimum_with_cut}" for t in self.failures),
            ]
        )


def check_cut(
    add_cut: Callable[[Reformulation], object],
    instances: Iterable[Solvable],
    *,
    solver: str = "open",
    formulation: str | None = None,
) -> CutCheck:
    """Solve each instance, call `add_cut` on its reformulation, solve it again and compare."""
    if not callable(add_cut) or isinstance(add_cut, type):
        raise InputError(f"check_cut first takes a function that adds the cut, not {described(add_cut)}")
    trials, anything_added = [], False
    for number, instance in enumerate(instances if isinstance(instances, Iterable) else [instances]):
        if not isinstance(instance, Solvable):
            raise InputError(f"instance {number} is {described(instance)}; pass a model, such as EPMP(data)")
        r = instance.reformulate(formulation)
        root, plain = r.root_bound(), _solved(r, solver, number)
        known = r._additions.restrictions
        add_cut(r)
        anything_added |= r._additions.restrictions > known
        cut = _solved(r, solver, number)
        if plain.objective is None or cut.objective is None:
            removed = plain.stop_reason != cut.stop_reason
        else:
            floor = 10 * tolerances.ABSOLUTE_GAP * fit_units(r._problem).objective
            removed = abs(plain.objective - cut.objective) > max(tolerances.DEFAULT_GAP * abs(plain.objective), floor)
        trials.append(Trial(number, plain.objective, cut.objective, root, r.root_bound(), removed))
    if not anything_added:
        raise InputError(
            "nothing was checked: there must be an instance, and add_cut must add rows, bounds or a separator"
        )
    return CutCheck(tuple(trials))


def _solved(r: Reformulation, solver: str, number: int) -> Result:
    result = r.solve(solver, gap=_GAP, worst_case_time_limit=0)
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    if result.stop_reason not in ("gap_closed", "infeasible", "unbounded"):
        raise SolverError(f"instance {number} could not be solved to the end: {result.stop_reason}")
    return result
