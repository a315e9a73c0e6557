"""Saves and opens results. Every format holds the same record, so each one opens whole."""

from __future__ import annotations

import io
import json
import os
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
import pandas as pd
import xarray as xr

from bilevel_models.common import limits
from bilevel_models.common.errors import InputError
from bilevel_models.common.files import check_writable, parse_json, read_bytes, read_json, replacing, suffix_of
from bilevel_models.common.workbooks import SHEET_ROWS, WorkbookWriter, archive, open_workbook
from bilevel_models.results.result import Result

FORMAT = "bilevel-result"
FORMAT_VERSION = 1
_SUFFIXES = (".json", ".nc", ".xlsx")
_ARRAYS = {"solution": "", "duals": "dual_"}
_RECORD = "record"
# A cell holds at most 32,767 characters.
_CELL_CHARACTERS = 30_000
# Real workbooks unpack to about ten times their size.
_MOST_PACKING = 100
_RECORD_ROWS = limits.RESULT_BYTES // _CELL_CHARACTERS


def check_result_path(path: str | os.PathLike[str]) -> None:
    _suffix(path)
    check_writable(path)


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    suffix = _suffix(path)
    for name, array in result.solution.items():
        if suffix == ".xlsx" and array.count() >= SHEET_ROWS:
            raise InputError(f"{path}: {name!r} has more values than a sheet has rows; save it as .nc or .json")
    label_types = {
        key: {dim: _label_type(index) for dim, index in getattr(result, key).indexes.items()} for key in _ARRAYS
    }
    record = {"format": FORMAT, "format_version": FORMAT_VERSION, **result.to_dict(), "label_types": label_types}
    text = json.dumps(record, allow_nan=False)
    with replacing(path) as draft:
        if suffix == ".json":
            draft.write_text(text + "\n", encoding="utf-8")
        elif suffix == ".nc":
            _write_netcdf(result, text, draft)
        else:
            _write_workbook(result, text, draft)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a result that `Result.save` or `bilevel solve -o` wrote."""
    suffix = _suffix(path)
    record = read_json(path, may_be_result=True) if suffix == ".json" else _read_embedded(path, suffix)
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError(f"{path}: not a saved result")
    version = record.get("format_version")
    if version != FORMAT_VERSION:
        advice = "upgrade bilevel-models to open it" if isinstance(version, int) else "the file is damaged"
        raise InputError(f"{path}: has format version {version!r}; {advice}")
    record = {field.name: field.default for field in fields(Result) if field.default is not MISSING} | record
    values: dict[str, Any] = {}
    for key, kind in get_type_hints(Result).items():
        try:
            values[key] = _dataset(record, key, _ARRAYS[key]) if key in _ARRAYS else _checked(record[key], kind)
        except (KeyError, ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{path}: the saved result is damaged: {key!r} is missing or malformed") from error
    return Result(**values)


def printed_solution(record: dict[str, Any]) -> xr.Dataset:
    """The solution in what `solve --json` prints, where times are text."""
    try:
        return _dataset(record | {"label_types": {"solution": dict.fromkeys(record["coords"])}}, "solution", "")
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise InputError("the result is damaged: its 'solution', 'dims' and 'coords' do not fit together") from error


def _checked(value: Any, kind: Any) -> Any:
    from pydantic import ConfigDict, TypeAdapter  # slow to import

    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)  # a tool that saves the JSON again may write a count as 1.0
    return TypeAdapter(kind, config=ConfigDict(strict=True, allow_inf_nan=False)).validate_python(value)


def _suffix(path: str | os.PathLike[str]) -> str:
    suffix = suffix_of(path)
    if suffix not in _SUFFIXES:
        raise InputError(f"{path}: a result is saved as {', '.join(_SUFFIXES)}")
    return suffix


def _label_type(index: pd.Index) -> str | None:
    """JSON keeps numbers and text; times need their type named."""
    return str(index.dtype) if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex) else None


def _labels(values: list[Any], label_type: str | None) -> Any:
    return values if label_type is None else pd.Index(values, dtype=label_type)


def _dataset(record: dict[str, Any], key: str, prefix: str) -> xr.Dataset:
    coords = {
        dim: _labels(values, record["label_types"][key][dim]) for dim, values in record[f"{prefix}coords"].items()
    }
    arrays = {}
    for name, dims in record[f"{prefix}dims"].items():
        arrays[name] = (dims, np.array(record[key][name], dtype=float).reshape([len(coords[dim]) for dim in dims]))
    return xr.Dataset(arrays, coords)


def _write_netcdf(result: Result, text: str, path: Path) -> None:
    """The arrays are there for any netCDF tool, under names and labels that the classic format admits."""
    duals = result.duals.rename({name: f"dual_{name}" for name in result.duals})
    data = xr.merge([result.solution, duals], join="outer", compat="override")
    for dim, index in data.indexes.items():
        plain_time = isinstance(index, pd.DatetimeIndex) and index.tz is None
        if not (plain_time or index.dtype.kind == "f" or (index.dtype.kind == "i" and abs(index).max() < 2**31)):
            data = data.assign_coords({dim: [str(label) for label in index]})
    names: dict[Any, str] = {}
    for name in data.variables:
        safe = "".join(c if c.isascii() and (c.isalnum() or c in "._") else "_" for c in str(name))
        safe = safe if safe[0].isalpha() else f"v{safe}"
        names[name] = f"{safe}_{len(names)}" if safe in names.values() else safe
    shown = ("status", "objective", "bound", "gap", "pessimistic")
    figures = {key: value for key in shown if (value := getattr(result, key)) is not None}
    data.rename(names).assign_attrs(figures | {_RECORD: text}).to_netcdf(path, engine="scipy")


def _write_workbook(result: Result, text: str, path: Path) -> None:
    book = WorkbookWriter()
    figures = {
        key: value for key, value in (result.summary() | result.metrics).items() if not isinstance(value, dict | list)
    }
    bracket = [("pessimistic_bracket", *result.pessimistic_bracket)] if result.pessimistic_bracket else []
    figures.pop("pessimistic_bracket", None)
    book.add("summary", [*figures.items(), *bracket, *(("notice", notice) for notice in result.notices)])
    chunks = ([text[at : at + _CELL_CHARACTERS]] for at in range(0, len(text), _CELL_CHARACTERS))
    book.add(_RECORD, chunks, hidden=True)
    for prefix, dataset in (("", result.solution), ("dual ", result.duals)):
        for name, array in dataset.items():
            table = array.to_series().dropna().reset_index().values.tolist() if array.ndim else [[array.item()]]
            book.add(f"{prefix}{name}", table, header=[*array.dims, name])
    book.save(path)


def _read_embedded(path: str | os.PathLike[str], suffix: str) -> Any:
    content = read_bytes(path, may_be_result=True)
    text = _netcdf_record(content) if suffix == ".nc" else _workbook_record(content, path)
    if not isinstance(text, str):
        raise InputError(f"{path}: not a saved result, or a damaged one")
    return parse_json(text, f"{path}: the saved result is damaged")


def _netcdf_record(content: bytes) -> Any:
    try:
        with xr.open_dataset(io.BytesIO(content), engine="scipy", decode_cf=False) as data:
            return data.attrs[_RECORD]
    except (KeyError, ValueError, TypeError, IndexError, OverflowError):
        return None


def _workbook_record(content: bytes, path: str | os.PathLike[str]) -> str | None:
    with archive(content, path, min(limits.RESULT_BYTES, max(limits.FILE_BYTES, _MOST_PACKING * len(content)))):
        book = open_workbook(content)
        if _RECORD not in book:
            return None
        return "".join(
            row[0] or "" for row in book[_RECORD].iter_rows(max_row=_RECORD_ROWS, max_col=1, values_only=True)
        )
