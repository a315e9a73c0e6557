"""Checks a solution against an instance, and against what the library knows of that instance."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.api.formulation import Formulation
from bilevel_models.api.registry import find_formulation, load
from bilevel_models.api.scoring.candidate import arrays_of, numbers, point_of
from bilevel_models.certificate import Certificate
from bilevel_models.common import tolerances
from bilevel_models.common.errors import InputError, naming
from bilevel_models.experiments.audit.claim import Claim
from bilevel_models.instances import library
from bilevel_models.instances.library import Entry
from bilevel_models.instances.mibs.reader import is_mps

_PROVED = ("optimal", "unattained")
_NO_RESULT = "this is no result; to check a solution, run `bilevel certify INSTANCE SOLUTION`"
_IN_PYTHON = "check it in Python, with `model.certify(result.solution, result.objective)`"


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
    def is_of_subclass(self) -> bool:
        return self.claim.settings.get("model_class") not in (None, type(self.model).__qualname__)

    @property
    def improvement(self) -> float | None:
        """On the library's best known value, in the objective's units. That value is an optimistic one."""
        if self.entry is None or self.objective is None or not (self.passed and self.claim.is_optimistic):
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
    if solution is not None:
        model, claim = load(source), Claim.read(solution)
    elif is_mps(source):
        raise InputError(f"{source}: {_NO_RESULT}")
    else:
        is_name = not os.path.exists(source) and library.named_instance(source) is not None
        claim = Claim.of_entry(library.entry(source)) if is_name else Claim.read(source)
        model = _stored_model(claim, source)
    instance = model.to_dict() or {}
    found = Audit(model, claim, library.entry_of(instance), notices=list(model._notices))
    if solution is not None and claim.instance not in (None, instance):
        found.notices.append(f"{solution} was solved on other data than {source}, and is checked on the latter")
    if not claim.arrays:
        found.failures.append(f"it holds no solution; its status is {claim.status!r}")
        return found
    with naming(solution or source):
        (_check_subclass if found.is_of_subclass else _check)(found)
    return found


def _stored_model(claim: Claim, path: str) -> Formulation:
    if claim.status is None:
        raise InputError(f"{path}: {_NO_RESULT}")
    if claim.instance is None:
        raise InputError(f"{path}: it holds no instance, since its model has no schema; {_IN_PYTHON}")
    with naming(f"{path}: its instance"):
        kind = find_formulation(claim.instance.get("model"))
        if kind.schema is not None:  # a stranger's file must not have other files read, so references are refused
            kind.schema.parse({key: value for key, value in claim.instance.items() if key != "model"})
        return kind(claim.instance)


def _check_subclass(found: Audit) -> None:
    """Its statement may differ, so a failure under that of its parent says nothing."""
    solved_as = f"it was solved as the class {found.claim.settings['model_class']}, whose code is not stored"
    try:
        _check(found)
    except InputError as error:
        found.failures.append(str(error))
    if found.failures:
        raise InputError(f"{solved_as}, and does not pass as {found.model.name} ({found.failures[0]}); {_IN_PYTHON}")
    found.notices.append(f"{solved_as}, and is checked as {found.model.name}")


def _check(found: Audit) -> None:
    model = found.model
    given = {name: _on_labels_of(model.data, values) for name, values in found.claim.arrays.items()}
    if model.why_single_level:
        arrays = {name: _as_numbers(values, name) for name, values in given.items()}
    else:
        arrays = _whole_solution(found, given)
    if arrays:
        certificate = model._certified(arrays, found.claim.objective)
        found.objective, found.follower_regrets = certificate.objective, certificate.follower_regrets
        found.failures += certificate.failures or _false_claims(found, certificate)


def _as_numbers(values: Any, name: str) -> Any:
    if isinstance(values, xr.DataArray):
        return values
    if isinstance(values, Mapping):
        return dict(zip(values, numbers(list(values.values()), name), strict=True))
    return numbers(values, name)


def _on_labels_of(data: xr.Dataset, values: Any) -> Any:
    """An instance is stored in the order of its solution, but without the labels that a dataset gave it."""
    if not isinstance(values, xr.DataArray):
        return values
    shared = values.indexes.keys() & data.indexes.keys()
    return values.drop_vars([dim for dim in shared if set(values.get_index(dim)) != set(data.get_index(dim))])


def _whole_solution(found: Audit, given: dict[str, Any]) -> dict[str, Any]:
    """Every array of a solution. If some are missing, all but the decision come from the best reply to it."""
    model = found.model
    arrays = model.interpret(given)
    scoring_model = model._scoring_model(arrays)
    problem, point = scoring_model.problem, point_of(scoring_model, arrays)
    found.sign, found.unit = 1 if problem.leader.sense == "min" else -1, scoring_model.units.objective
    missing = [name for name, family in problem.variables.items() if np.isnan(point[family.positions]).any()]
    if not missing:
        whole = arrays_of(scoring_model.presented(point))
        found.failures += [f"{name!r} does not agree with the rest of the solution" for name in _altered(given, whole)]
        return whole
    if found.claim.status is not None:
        raise InputError(f"the result is damaged: its solution has no values for {missing[0]!r}")
    # With no slack of its own: a value that a tolerance has bought must not beat the best known.
    score = model.evaluate(given, tolerance=tolerances.LP, time_limit=None, pessimistic=False)
    if cause := score.bilevel_infeasible_reason or score.reason:
        found.failures.append(cause)
        return {}
    found.is_completed, best = True, arrays_of(score.best)
    if replaced := _altered(given, best):
        found.notices.append(
            f"there are no values for {missing[0]!r}, so only the decision was kept, and your "
            f"{', '.join(map(repr, replaced))} gave way to the reply that suits the leader best"
        )
    return best


def _altered(given: dict[str, Any], whole: dict[str, xr.DataArray]) -> list[str]:
    """The given arrays that differ from those of the whole solution."""
    names = []
    for name, ours in whole.items():
        if isinstance(theirs := given.get(name), xr.DataArray):
            theirs = theirs.reindex_like(ours).transpose(*ours.dims, ..., missing_dims="ignore").values
        if theirs is None or isinstance(theirs, Mapping) or np.shape(np.array(theirs, dtype=object)) != ours.shape:
            continue
        mine, other = np.nan_to_num(ours.values), np.nan_to_num(numbers(theirs, name))
        if not np.allclose(mine, other, 0, tolerances.POSITIVE * max(np.abs(mine).max(initial=0), 1)):
            names.append(name)
    return names


def _false_claims(found: Audit, certificate: Certificate) -> list[str]:
    """What the file says beside a sound solution, where that solution or the library's refutes it."""
    claim, entry, value, failures = found.claim, found.entry, certificate.objective, []
    if claim.status is None:
        return []
    for name, claimed in claim.follower_objectives.items():
        true = certificate.follower_objectives.get(name, np.nan)
        if not np.isclose(claimed, true, tolerances.CONTRADICTION, tolerances.ABSOLUTE_GAP):
            failures.append(f"the objective of follower {name!r} is {true:.10g}, not {claimed:.10g}")

    def is_open_at(gap: float | None) -> bool:
        return claim.bound is None or found.beats(claim.bound, value, gap or 0)

    is_same_problem = claim.is_optimistic and not (claim.added_by_user or found.is_of_subclass)
    refutations = {
        f"it has a solution, so its status cannot be {claim.status!r}": claim.status not in (*_PROVED, "feasible"),
        "it has a solution, but no objective": claim.objective is None,
        f"its sense is not {claim.sense!r}": claim.sense not in (None, "min" if found.sign > 0 else "max"),
        "the solution is better than its own bound": found.beats(value, claim.bound),
        f"it is called {claim.status}, but its bound does not close the gap": (
            claim.status in _PROVED and is_open_at(claim.tolerance)
        ),
        "its gap is wider than it says": claim.gap is not None and is_open_at(claim.gap),
        "its pessimistic value is better than its objective": (
            found.beats(claim.pessimistic, value, tolerances.NEAR_TIE)
        ),
        "its bound is false: the library holds a better solution": (
            entry is not None and is_same_problem and found.beats(entry.objective, claim.bound)
        ),
    }
    return failures + [sentence for sentence, holds in refutations.items() if holds]
