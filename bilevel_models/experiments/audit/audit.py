"""Checks a solution against an instance, and against what the library knows of that instance."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.api.formulation import Formulation
from bilevel_models.api.registry import find_formulation, load
from bilevel_models.api.scoring.candidate import numbers, point_of
from bilevel_models.certificate import Certificate
from bilevel_models.common import tolerances
from bilevel_models.common.errors import InputError, naming
from bilevel_models.experiments.audit.claim import Claim
from bilevel_models.instances import library
from bilevel_models.instances.library import Entry


@dataclass
class Audit:
    """`objective` is that of the checked point. If that `is_completed`, its reply was found here and not given."""

    model: Formulation
    claim: Claim
    entry: Entry | None
    failures: list[str] = field(default_factory=list)
    objective: float | None = None
    follower_regrets: dict[str, float] = field(default_factory=dict)
    is_completed: bool = False
    notices: list[str] = field(default_factory=list)
    # 1 where the leader minimises, else -1; and the objective's scale, for values near 0.
    sign: int = 1
    unit: float = 1.0

    def beats(self, value: float | None, other: float | None, gap: float = 0.0) -> bool:
        """By more than this relative gap, and more than a certificate's tolerances could explain."""
        if value is None or other is None:
            return False
        allowed = tolerances.allowed_gap(gap + tolerances.CONTRADICTION, other / self.unit) * self.unit
        return self.sign * (other - value) > allowed

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def improvement(self) -> float | None:
        """On the library's best known value, in the objective's units. Only a solution that passed has one."""
        if self.entry is None or self.objective is None or not self.passed:
            return None
        return self.sign * (self.entry.objective - self.objective)

    @property
    def verdict(self) -> str | None:
        """`better`, `equal` or `worse` than the best known; or `beyond_bound`, where it refutes the library."""
        if (entry := self.entry) is None or self.improvement is None:
            return None
        if self.beats(self.objective, entry.bound):
            return "beyond_bound"
        if self.beats(self.objective, entry.objective):
            return "better"
        return "worse" if self.beats(entry.objective, self.objective) else "equal"


def audit(source: str, solution: str | None = None) -> Audit:
    """`source` alone is a result or a library name. With a `solution`, it is any instance."""
    if solution is None:
        is_name = not os.path.exists(source) and library.named_instance(source) is not None
        claim = Claim.of_entry(library.entry(source)) if is_name else Claim.read(source)
        model, notices = _stored_model(claim, source), []
    else:
        model, claim = load(source), Claim.read(solution)
        notices = list(model._notices)
    instance = model.to_dict() or {}
    if claim.instance is not None and (solution is None or claim.instance == instance):
        # An instance is stored in the order of its solution, but without the labels that a dataset gave it.
        claim = replace(claim, arrays={name: array.drop_vars(array.coords) for name, array in claim.arrays.items()})
    elif claim.instance is not None:
        notices.append(f"{solution} was solved on other data than {source}, so only its solution was read")
        claim = Claim(claim.arrays)
    found = Audit(model, claim, library.entry_of(instance), notices=notices)
    if (solved_as := claim.settings.get("model_class")) not in (None, type(model).__qualname__):
        notices.append(
            f"it was solved as the class {solved_as}, whose code is not stored, and is checked as {model.name}"
        )
    if not claim.arrays:
        found.failures.append("it holds no solution" + (f"; its status is {claim.status!r}" if claim.status else ""))
        return found
    with naming(solution or source):
        _check_solution(found)
    return found


def _stored_model(claim: Claim, path: str) -> Formulation:
    if claim.status is None:
        raise InputError(f"{path}: this is no result; to check a solution, run `bilevel certify INSTANCE SOLUTION`")
    if claim.instance is None:
        raise InputError(
            f"{path}: it holds no instance, since its model was stated in Python without a schema; "
            "check it there, with `model.certify(result.solution, result.objective)`"
        )
    with naming(f"{path}: its instance"):
        kind = find_formulation(claim.instance.get("model"))
        if kind.schema is not None:  # a stranger's file must not have other files read, so references are refused
            kind.schema.parse({key: value for key, value in claim.instance.items() if key != "model"})
        return kind(claim.instance)


def _check_solution(found: Audit) -> None:
    model, claim = found.model, found.claim
    if model.why_single_level:
        arrays = {
            name: values if isinstance(values, xr.DataArray) else numbers(values, name)
            for name, values in claim.arrays.items()
        }
    else:
        arrays = _whole_solution(found)
    if not arrays:
        return
    certificate = model._certified(arrays, claim.objective)
    found.objective, found.follower_regrets = certificate.objective, certificate.follower_regrets
    found.failures += certificate.failures or _false_claims(found, certificate)


def _whole_solution(found: Audit) -> dict[str, Any]:
    """The model's variables. Those that are not given come from the best reply to the decision."""
    model, given = found.model, found.claim.arrays
    arrays = model.interpret(given)
    scoring_model = model._scoring_model(arrays)
    point = point_of(scoring_model, arrays)
    found.sign, found.unit = 1 if scoring_model.problem.leader.sense == "min" else -1, scoring_model.units.objective
    if np.isnan(point).any():
        # With no slack of its own: a value that a tolerance has bought must not beat the best known.
        score = model.evaluate(given, tolerance=tolerances.LP, time_limit=None, pessimistic=False)
        if cause := score.bilevel_infeasible_reason or score.reason:
            found.failures.append(cause)
            return {}
        found.is_completed = True
        return {str(name): values for name, values in score.best.items()}
    whole = {str(name): values for name, values in scoring_model.presented(point).items()}
    for name in whole.keys() & given.keys() if found.claim.instance else ():
        ours, theirs = whole[name].values, given[name].values
        size = tolerances.SIMULATION * np.abs(np.nan_to_num(ours)).max(initial=0)
        if ours.shape == theirs.shape and not np.allclose(np.nan_to_num(ours), np.nan_to_num(theirs), 0, size):
            found.failures.append(f"{name!r} does not agree with the rest of the solution")
    return whole


def _false_claims(found: Audit, certificate: Certificate) -> list[str]:
    """What the file says beside a sound solution, where that solution or the library's refutes it."""
    claim, entry, value, failures = found.claim, found.entry, certificate.objective, []
    for name, claimed in claim.follower_objectives.items():
        true = certificate.follower_objectives.get(name, np.nan)
        if not np.isclose(claimed, true, tolerances.CONTRADICTION, tolerances.ABSOLUTE_GAP):
            failures.append(f"the objective of follower {name!r} is {true:.10g}, not {claimed:.10g}")
    if found.beats(value, claim.bound):
        failures.append(f"the solution is better than its own bound, {claim.bound:.10g}")
    if claim.status == "optimal" and (claim.bound is None or found.beats(claim.bound, value, claim.tolerance or 0)):
        failures.append("it is called optimal, but its own bound does not close the gap")
    is_same_problem = claim.is_optimistic and not claim.additions
    is_same_problem &= claim.settings.get("model_class") in (None, type(found.model).__qualname__)
    if entry is not None and is_same_problem and found.beats(entry.objective, claim.bound):
        failures.append(f"its bound is false: the library's solution of {entry.name} has {entry.objective:.10g}")
    return failures
