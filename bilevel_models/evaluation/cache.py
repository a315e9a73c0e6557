"""Keeps a formulation's model between calls that score decisions, for as long as nothing about it has changed."""

from __future__ import annotations

import pickle
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import xarray as xr

from bilevel_models.evaluation.subject import Subject

if TYPE_CHECKING:
    from bilevel_models.formulation import Formulation

# Its own model, and one that `for_scoring` has widened.
_KEPT_MODELS = 2


@dataclass(frozen=True)
class _Entry:
    data: xr.Dataset
    state: Any
    subject: Subject


_entries: WeakKeyDictionary[Formulation, list[_Entry]] = WeakKeyDictionary()


def subject_of(keeper: Formulation, stated_by: Formulation) -> Subject:
    try:
        entries, state = _entries.setdefault(keeper, []), _state(stated_by)
    except (pickle.PicklingError, TypeError, AttributeError):  # a change could go unnoticed, so nothing is kept
        return stated_by.build()._subject()
    for entry in entries:
        if entry.state == state and entry.data.identical(stated_by.data):
            return entry.subject
    entry = _Entry(stated_by.data.copy(deep=True), state, stated_by.build()._subject())
    entries[:] = [entry, *entries][:_KEPT_MODELS]
    return entry.subject


def _state(formulation: Formulation) -> Any:
    """Whatever a statement may read besides the data: the attributes of the object and of its classes."""
    own = {name: value for name, value in vars(formulation).items() if name != "data"}
    inherited = [
        (name, id(value) if callable(value) or hasattr(value, "__get__") else pickle.dumps(value))
        for kind in type(formulation).__mro__[:-1]
        for name, value in vars(kind).items()
        if not name.startswith(("__", "_abc"))
    ]
    return type(formulation), pickle.dumps(own), inherited
