"""Checks a user's choice of preset, options, encoding and method against what the model offers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from pkgutil import resolve_name
from typing import Any

from bilevel_models.api.plugins import installed_names
from bilevel_models.common.errors import InputError, unknown
from bilevel_models.methods.base import DEFAULT_OPTIONS, Method, Task
from bilevel_models.methods.table import PLUGINS
from bilevel_models.reformulation.kkt.encodings import Encoding, NoEncoding, find_encoding

DEFAULT_PRESETS: dict[str, dict[str, Any]] = {"tight": {}}
# The published models. They build on this package, so each is imported only when it is asked for.
BUILT_IN = {
    name: f"bilevel_models.formulations.{name}:{kind}"
    for name, kind in (
        ("epmp", "EPMP"),
        ("tlou", "TLOU"),
        ("retailer", "Retailer"),
        ("dsm", "DSM"),
        ("aggregator", "Aggregator"),
    )
}


def choose_options(owner: Any, preset: str | None, changes: Mapping[str, Any] | None) -> tuple[str, dict[str, Any]]:
    """The preset's name and every option's value. `owner` is the formulation, if there is one."""
    presets = DEFAULT_PRESETS if owner is None else owner.presets
    defaults: dict[str, Any] = {} if _is_single_level(owner) else dict(DEFAULT_OPTIONS)
    for kind in reversed(type(owner).__mro__):
        defaults |= vars(kind).get("options", {})
    name = next(iter(presets)) if preset is None else preset
    if name not in presets:
        raise InputError(unknown("formulation", name, presets))
    chosen = {**presets[name], **(changes or {})}
    for key, value in chosen.items():
        if key not in defaults:
            raise InputError(unknown("option", key, defaults))
        if _kind(value) != _kind(defaults[key]):
            raise InputError(f"the option {key!r} takes {_kind(defaults[key])}, not {value!r}")
    return name, defaults | chosen


def choose_encoding(owner: Any, encoding: str | Encoding | None) -> Encoding:
    if not _is_single_level(owner):
        return find_encoding(encoding)
    if encoding not in (None, NoEncoding.name):
        raise InputError(f"the {owner.name} has no complementarity, so it takes no encoding")
    return NoEncoding()


def check_method_name(name: str, owner: Any) -> None:
    """Before any model is built: some method of the engine or of the formulation must have this name."""
    own = () if owner is None else owner.plugins.methods
    if name not in _names([*own, *PLUGINS.methods]) and name not in installed_names():
        _refuse_foreign(name)


def check_method(name: str, task: Task) -> None:
    """Some method of this name must be made for the task's followers."""
    if name in (names := _names(task.methods)):
        return
    if _is_single_level(task.owner) and (name in _names(PLUGINS.methods) or models_with_method(name)):
        raise InputError(f"the method {name!r} cannot solve the {task.owner.name}; use {', '.join(names[1:])}")
    if name in _names(PLUGINS.methods) and task.stated is not None:
        raise InputError(task.stated.misfit(name))
    _refuse_foreign(name)


def models_with_method(name: object) -> list[Any]:
    """The published models that bring along a method of this name."""
    kinds = map(resolve_name, BUILT_IN.values())
    return [kind for kind in kinds if any(method.name == name for method in kind.plugins.methods)]


def method_names() -> list[str]:
    """All that the engine and the published models take."""
    own = [method for path in BUILT_IN.values() for method in resolve_name(path).plugins.methods]
    return _names([*PLUGINS.methods, *own])


def _refuse_foreign(name: str) -> None:
    if not (kinds := models_with_method(name)):
        raise InputError(unknown("method", name, [*method_names(), *installed_names()]))
    if _is_single_level(kinds[0]):
        raise InputError(
            f"the method {name!r} solves only the {kinds[0].name}; choose from: {', '.join(_names(PLUGINS.methods))}"
        )
    raise InputError(
        f"the method {name!r} is a formulation's own search, and this model has none, or has been added to"
    )


def _names(methods: Sequence[Method]) -> list[str]:
    return ["auto", *dict.fromkeys(method.name for method in methods if method.can_be_named)]


def _is_single_level(owner: Any) -> bool:
    return owner is not None and owner.why_single_level is not None


def _kind(value: Any) -> str:
    if isinstance(value, bool):
        return "true or false"
    return "a number" if isinstance(value, Real) else f"a value of type {type(value).__name__}"
