"""Writes an instance file that is easy to edit: a line for each key, and for each row of a table."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from bilevel_models.errors import InputError
from bilevel_models.files import replacing


def write_instance(content: dict[str, Any], path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() != ".json":
        raise InputError(f"{path}: an instance is written as .json")
    with replacing(path) as draft:
        draft.write_text(_object(content, "") + "\n", encoding="utf-8")


def _object(content: dict[str, Any], indent: str) -> str:
    inner = indent + "  "
    lines = [
        f"{inner}{_compact(key)}: {_table(value, inner) if _is_table(value) else _compact(value)}"
        for key, value in content.items()
    ]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _table(rows: list[dict[str, Any]], indent: str) -> str:
    inner = indent + "  "
    lines = [inner + (_object(row, inner) if any(map(_is_table, row.values())) else _compact(row)) for row in rows]
    return "[\n" + ",\n".join(lines) + f"\n{indent}]"


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _compact(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)
