"""What a sweep's checkpoint depends on, with a digest in the place of each function and model."""

from __future__ import annotations

import hashlib
import inspect
import io
import logging
import pickle
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import xarray as xr

from bilevel_models.api.solvable import Solvable
from bilevel_models.common.errors import InputError
from bilevel_models.common.files import plain
from bilevel_models.experiments.own_code import is_users
from bilevel_models.experiments.sweeps.grid import Cell

_log = logging.getLogger("bilevel_models")


def inputs_of(cells: Sequence[Cell]) -> list[Any]:
    known: dict[int, str] = {}

    def described(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): described(item) for key, item in value.items()}
        if isinstance(value, str | int | float | None):
            return plain(value)
        if id(value) not in known:
            known[id(value)] = hashlib.sha256(value).hexdigest() if isinstance(value, bytes) else digest(value)
        return known[id(value)]

    return [[described(cell.instance or b""), described(cell.settings)] for cell in cells]


def digest(value: Any) -> str:
    """The same in every process, and another once the code changes, or the user's code and data that it refers to."""
    content = io.BytesIO()
    try:
        _Describer(content).dump(value)
    except Exception as error:
        _log.warning(f"a variant or model holds something that cannot be compared, so no run can resume this: {error}")
        return uuid.uuid4().hex
    return hashlib.sha256(content.getvalue()).hexdigest()


class _Describer(pickle.Pickler):
    """Pickle would write only the name of a function or a class. What this writes is never read."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=4)
        self.fast = True  # no references between equal objects, which differ from process to process
        self._seen: set[Any] = set()

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, set | frozenset):
            return sorted(map(digest, value))
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, ModuleType):
            file = getattr(value, "__file__", None)
            if not (file and is_users(file)) or self._is_seen(value):
                return value.__name__
            return Path(file).read_bytes(), [item for item in vars(value).values() if isinstance(item, FunctionType)]
        if isinstance(value, FunctionType):
            return value.__qualname__ if self._is_seen(value) else _parts_of(value)
        if isinstance(value, type):
            return value.__qualname__ if self._is_seen(value) else _members_of(value)
        if isinstance(value, xr.Dataset | xr.DataArray):
            return value.to_dict(data="array")
        if isinstance(value, Solvable):
            return type(value), getattr(value, "data", None), _statement_of(value)
        return None

    def _is_seen(self, value: Any) -> bool:
        is_seen = value in self._seen
        self._seen.add(value)
        return is_seen


def _parts_of(function: FunctionType) -> tuple[Any, ...]:
    code, scope = function.__code__, function.__globals__
    if not is_users(code.co_filename):
        return code, getattr(function, "__wrapped__", None)
    used = {name: scope[name] for name in _names_in(code) if name in scope}
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return code, function.__defaults__, function.__kwdefaults__, enclosed, used


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _members_of(kind: type) -> tuple[Any, ...]:
    members = {
        name: getattr(member, "__func__", getattr(member, "fget", member)) for name, member in vars(kind).items()
    }
    own = {
        name: f
        for name, f in members.items()
        if inspect.isfunction(f) and is_users(inspect.unwrap(f).__code__.co_filename)
    }
    simple = str | int | float | tuple | list | dict
    constants = {name: item for name, item in members.items() if name[0] != "_" and isinstance(item, simple)}
    is_own = bool(own) or kind.__module__ == "__main__"
    return kind.__qualname__, kind.__bases__, own, constants if is_own else None


def _statement_of(model: Solvable) -> Any:
    with suppress(InputError):  # such a model is its data alone, or fails in every cell
        return model._stated(), getattr(model, "_formulation", None)
    return None
