"""Named benchmark instances with their best known solutions. Importing this loads no numerical library."""

from __future__ import annotations

import os
from difflib import get_close_matches
from typing import Any

from bilevel_models.common.errors import InputError, unknown
from bilevel_models.instances.library import shelf
from bilevel_models.instances.library.record import Entry

__all__ = ["Entry", "entries", "entry"]

_STATUSES = ("optimal", "feasible")
_MOST_HINTS = 8


def entries(model: str | None = None, status: str | None = None) -> list[Entry]:
    """By model and then by size. `status` is "optimal", or "feasible" for those that are still open."""
    for kind, given, known in (("model", model, _models()), ("status", status, _STATUSES)):
        if given is not None and given not in known:
            raise InputError(unknown(kind, given, known))
    found = [shelf.read(name) for name in shelf.names() if model in (None, _model_of(name))]
    return [one for one in found if status in (None, one.status)]


def entry(name: str) -> Entry:
    """The entry of this name, such as "epmp-30x24-example"."""
    if name not in shelf.names():
        raise InputError(f"the library has no instance {name!r}; {_advice(str(name))}")
    return shelf.read(name)


def entry_of(instance: dict[str, Any]) -> Entry | None:
    """The entry that holds exactly this data, if there is one."""
    digest, of_model = shelf.digest_of(instance), [n for n in shelf.names() if _model_of(n) == instance.get("model")]
    return next((found for found in map(shelf.read, of_model) if found.digest == digest), None)


def named_instance(path: str | os.PathLike[str]) -> dict[str, Any] | None:
    """The data behind a name that is no file. None if the library cannot have been meant."""
    name = os.fspath(path)
    if name in shelf.names():
        return shelf.read(name).instance
    stem, suffix = os.path.splitext(name)
    if os.path.basename(name) != name or (suffix and stem not in shelf.names()):
        return None
    raise InputError(f"{name}: No such file, and no instance of the library; {_advice(stem)}")


def _advice(name: str) -> str:
    name = name.lower().replace("_", "-")
    if name in _models():
        return f"`bilevel library --model {name}` lists those of this model"
    begun = [known for known in shelf.names() if known.startswith(f"{name}-")]
    if nearest := begun or get_close_matches(name, shelf.names(), n=1):
        others = f" or one of {len(nearest) - _MOST_HINTS} more" * (len(nearest) > _MOST_HINTS)
        return f"did you mean {' or '.join(map(repr, nearest[:_MOST_HINTS]))}{others}?"
    return "`bilevel library` lists them"


def _models() -> list[str]:
    return list(dict.fromkeys(map(_model_of, shelf.names())))


def _model_of(name: str) -> str:
    return name.partition("-")[0]
