"""The arguments of `solve` that a sweep passes on to its cells."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

from bilevel_models.api.solvable import Solvable
from bilevel_models.common.arguments import check_mappings
from bilevel_models.common.errors import InputError, unknown
from bilevel_models.experiments.sweeps.variants import ADD
from bilevel_models.search.settings import Settings

_OF_THE_SWEEP = ("workers", "scheduler", "client", "checkpoint", "progress")
_CHECKED = ("time_limit", "gap", "threads", "method", "pessimistic", "margin", "worst_case_time_limit")
# Any other is left out while it has its default, so that a new argument of `solve` changes no checkpoint's fingerprint.
_ALWAYS_STATED = ("solver", *_CHECKED, "encoding", "options", "formulation")
_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(Solvable.solve).parameters.items()
    if name not in ("self", *_OF_THE_SWEEP)
}


def completed(given: Mapping[str, Any]) -> dict[str, Any]:
    """The checked settings with their defaults, so that stating a default leaves the checkpoint's fingerprint alone."""
    if others := [key for key in given if key not in _DEFAULTS]:
        raise InputError(unknown("setting", others[0], _DEFAULTS))
    check_mappings(options=given.get("options"))
    if not isinstance(given.get("log", False), bool):
        raise InputError("each cell would overwrite one log file; pass log=True, or solve a cell by itself")
    settings = {key: _DEFAULTS[key] for key in _ALWAYS_STATED}
    settings |= {key: value for key, value in given.items() if key in settings or value is not _DEFAULTS[key]}
    # No gap means the model's own.
    Settings(**{key: settings[key] for key in (*_CHECKED, "verify") if settings.get(key) is not None})
    return settings | {"options": dict(settings["options"] or {})}


def with_variant(common: Mapping[str, Any], variant: Mapping[str, Any]) -> dict[str, Any]:
    """A variant's arguments replace the common ones. Its options, and other dictionaries, go on top of theirs."""
    if own := [key for key in variant if key in _OF_THE_SWEEP]:
        raise InputError(f"{own[0]!r} holds for the whole sweep, so a variant cannot set it")
    merged = dict(common)
    for key, value in variant.items():
        is_merged = isinstance(value, Mapping) and isinstance(common.get(key), Mapping)
        merged[key] = {**common[key], **value} if is_merged else value
    for key in ("solver", "formulation", "method"):
        if not isinstance(variant.get(key), str | None):
            raise InputError(f"{key!r} takes one name here, not {variant[key]!r}")
    function = merged.pop(ADD, None)
    settings = completed(merged)
    if function is None:
        return settings
    if settings["pessimistic"] or settings["margin"] is not None:
        raise InputError(
            "a function adds to the optimistic reformulation, so it does not go with pessimistic or margin"
        )
    return settings | {ADD: function}
