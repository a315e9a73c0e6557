"""The settings of a heuristic: checks for the built-in ones, and changing those of any."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Mapping
from functools import partial
from numbers import Integral, Real
from typing import Any

from bilevel_models.common.errors import InputError, unknown
from bilevel_models.experiments.heuristics.problem import Heuristic

_ARGUMENTS = ("problem", "rng", "budget")


def check_whole(least: int, **settings: object) -> None:
    for name, value in settings.items():
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
            raise InputError(f"{name!r} takes a whole number from {least} on, not {value!r}")


def check_between(least: float, most: float, **settings: object) -> None:
    for name, value in settings.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
            raise InputError(f"{name!r} takes a number from {least:g} to {most:g}, not {value!r}")


def check_switch(**settings: object) -> None:
    for name, value in settings.items():
        if not isinstance(value, bool):
            raise InputError(f"{name!r} takes true or false, not {value!r}")


def check_budget(budget: int, population: int) -> int:
    """How many whole populations the budget pays for."""
    if budget < population:
        raise InputError(f"a budget of {budget} is less than one population of {population}")
    return budget // population


def settings_of(heuristic: Heuristic) -> dict[str, Any]:
    """The fields of a dataclass, or a function's parameters after its first three, with their values."""
    if dataclasses.is_dataclass(heuristic):
        return {field.name: getattr(heuristic, field.name) for field in dataclasses.fields(heuristic) if field.init}
    try:
        parameters = list(inspect.signature(heuristic).parameters.values())[len(_ARGUMENTS) :]
    except (TypeError, ValueError):
        return {}
    return {p.name: p.default for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


def with_settings(heuristic: Heuristic, changes: Mapping[str, Any]) -> Heuristic:
    known = settings_of(heuristic)
    if others := [key for key in changes if key not in known]:
        raise InputError(unknown("setting", others[0], known))
    if not changes:
        return heuristic
    if dataclasses.is_dataclass(heuristic):
        return dataclasses.replace(heuristic, **changes)  # type: ignore[type-var]
    changed = partial(heuristic, **changes)
    vars(changed)["deterministic"] = getattr(heuristic, "deterministic", False)
    return changed


def check_callable(heuristic: object) -> None:
    wanted = f"a heuristic is called as heuristic({', '.join(_ARGUMENTS)})"
    if isinstance(heuristic, type):
        raise InputError(f"{wanted}; give an object of the class {heuristic.__name__}, not the class")
    if not callable(heuristic):
        raise InputError(f"{wanted}, and a {type(heuristic).__name__} cannot be called")
    try:
        inspect.signature(heuristic).bind(*_ARGUMENTS)
    except TypeError as error:
        raise InputError(f"{wanted}, which does not fit this one: {error}") from None
    except ValueError:  # compiled code may have no signature
        pass
