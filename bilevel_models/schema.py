"""Declares a model's instance keys once, and from that checks files and converts them to and from xarray."""

from __future__ import annotations

import reprlib
from collections import Counter
from collections.abc import Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Annotated, Any, ClassVar, Self, cast, get_args

import numpy as np
import xarray as xr
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from bilevel_models.errors import InputError, unknown

# Far above real use, and well below what solvers take for infinity.
_LARGEST = 1e15


def _number(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"must be a number, not {_shown(value)}")
    if value != value:
        raise ValueError("must be a number, not NaN")
    if not -_LARGEST <= cast(float, value) <= _LARGEST:
        raise ValueError(f"must be finite and at most {_LARGEST:g} in size, not {_shown(value)}")
    return value


def _whole(value: Any) -> int:
    if _number(value) != int(value):
        raise ValueError(f"must be a whole number, not {value}")
    return int(value)


def _series(value: Any) -> Any:
    if isinstance(value, Mapping | str):
        raise ValueError(f"must be a number or a list with one number a slot, such as [1, 2], not {_shown(value)}")
    if not isinstance(value, list):
        return _number(value)
    for slot, item in enumerate(value):
        try:
            _number(item)
        except ValueError as error:
            raise ValueError(f"in slot {slot} {error}") from None
    return value


def _text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _shown(value: Any) -> str:
    return "null" if value is None else reprlib.repr(value)


_SERIES = BeforeValidator(_series)
Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_whole)]
Text = Annotated[str, BeforeValidator(_text)]
# A number, or a list with one number a slot.
Series = Annotated[float | list[float], _SERIES]


class Record(BaseModel):
    """An object whose keys are all declared. As the row of a table, it becomes one label along `dim`."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, protected_namespaces=())
    dim: ClassVar[str] = "row"
    named_by: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        native = _native(values)
        try:
            return cls.model_validate(native)
        except ValidationError as error:
            # A misspelt key is also a missing one, and the misspelling is the more useful thing to hear.
            first = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
            raise InputError(cls._explain(first, native)) from None

    @classmethod
    def label(cls, values: Mapping[str, Any]) -> str:
        return "/".join(str(values[key]) for key in cls.named_by if key in values)

    @classmethod
    def _row_type(cls, key: str) -> type[Record] | None:
        inner = get_args(cls.model_fields[key].annotation) if key in cls.model_fields else ()
        return inner[0] if inner and isinstance(inner[0], type) and issubclass(inner[0], Record) else None

    @classmethod
    def _explain(cls, detail: Mapping[str, Any], values: Any) -> str:
        path, kind = detail["loc"], detail["type"]
        row_type = cls._row_type(path[0]) if path else None
        if row_type and len(path) > 1:
            row = values[path[0]][path[1]]
            label = row_type.label(row) if isinstance(row, Mapping) else ""
            place = f"{path[0]}[{path[1]}]" + (f" ({row_type.dim} {label})" if label else "")
            return f"{place}: {row_type._explain({**detail, 'loc': path[2:]}, row)}"
        if kind == "extra_forbidden":
            return unknown("key", path[0], cls.model_fields)
        if kind == "missing":
            return f"the key {path[0]!r} is missing"
        if kind == "value_error":
            cause = str(detail["ctx"]["error"])
        elif kind == "too_short":
            cause = "must not be empty"
        elif row_type and isinstance(detail["input"], str):
            cause = "must be a list of objects; tables in other files are not supported"
        else:
            wanted = {"bool_type": "must be true or false", "model_type": "must be an object"}.get(kind, detail["msg"])
            cause = f"{wanted.replace('Input should', 'must')}, not {_shown(detail['input'])}"
        return f"{path[0]!r} {cause}" if path else cause


class Instance(Record):
    """The keys of an instance file, besides `model`. Series lie along `slot`, whose length is the key `slots`."""

    @model_validator(mode="after")
    def _series_cover_the_day(self) -> Self:
        for key, value in self:
            if self._is_series(key) and isinstance(value, list) and len(value) != self.slot_count():
                raise ValueError(f"{key!r} has {len(value)} values, but there are {self.slot_count()} slots")
        return self

    def slot_count(self) -> int:
        return int(dict(self)["slots"])

    def to_dataset(self) -> xr.Dataset:
        """A table's columns become variables along its dimension."""
        data = xr.Dataset()
        for key, value in self:
            if row_type := self._row_type(key):
                rows = [dict(row) for row in value]
                data.coords[row_type.dim] = _distinct([row_type.label(row) or str(i) for i, row in enumerate(rows)])
                data.update({column: (row_type.dim, [row[column] for row in rows]) for column in row_type.model_fields})
            elif self._is_series(key):
                data.coords["slot"] = np.arange(self.slot_count())
                data[key] = ("slot", np.full(self.slot_count(), value, dtype=float))
            elif value is not None:
                data[key] = value
        return data

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> Self:
        """Variables that the schema does not declare are passed over, unless they look like a misspelt key."""
        tables = filter(None, map(cls._row_type, cls.model_fields))
        keys = [*cls.model_fields, *(column for table in tables for column in table.model_fields)]
        for name in map(str, data.data_vars):
            if name not in keys and get_close_matches(name.lower(), keys, cutoff=0.9):
                raise InputError(unknown("key", name, keys))
        values: dict[str, Any] = (
            {"slots": data.sizes["slot"]} if "slots" in cls.model_fields and "slot" in data.dims else {}
        )
        for key in cls.model_fields:
            if (row_type := cls._row_type(key)) and row_type.dim in data.dims:
                count = data.sizes[row_type.dim]
                columns = {
                    name: _along(data[name], row_type.dim, count) for name in row_type.model_fields if name in data
                }
                values[key] = [{name: column[i] for name, column in columns.items()} for i in range(count)]
            elif key in data:
                if cls._is_series(key) and data[key].dims not in ((), ("slot",)):
                    raise InputError(f"{key!r} must lie along 'slot', not {data[key].dims}")
                values[key] = data[key].values.tolist()
        return cls.parse(values)

    def to_dict(self) -> dict[str, Any]:
        """As in an instance file, with a flat series as one number."""
        values = self.model_dump()
        flat = [
            key for key, value in values.items() if self._is_series(key) and np.ndim(value) and len(set(value)) == 1
        ]
        return values | {key: values[key][0] for key in flat}

    @classmethod
    def _is_series(cls, key: str) -> bool:
        return _SERIES in cls.model_fields[key].metadata


def _along(column: xr.DataArray, dim: str, count: int) -> list[Any]:
    if column.dims not in ((), (dim,)):
        raise InputError(f"{column.name!r} must lie along {dim!r}, not {column.dims}")
    return np.broadcast_to(column.values, count).tolist()


def _distinct(labels: list[str]) -> list[str]:
    """Two rows may share a name, such as two runs of one appliance; the later ones are numbered."""
    taken: Counter[str] = Counter()
    result = []
    for label in labels:
        while taken[label]:
            taken[label] += 1
            label = f"{label}#{taken[label]}"
        taken[label] += 1
        result.append(label)
    return result


def _native(value: Any, depth: int = 4) -> Any:
    """numpy's and pandas' containers and numbers as Python's own."""
    if hasattr(value, "columns") and hasattr(value, "to_dict"):
        return value.to_dict("records")
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    if isinstance(value, Mapping) and depth:
        return {key: _native(item, depth - 1) for key, item in value.items()}
    if isinstance(value, list | tuple) and depth:
        return [_native(item, depth - 1) for item in value]
    return value
