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
    lines = []
    for key, value in content.items():
        is_table = isinstance(value, list) and value and isinstance(value[0], dict)
        text = "[\n" + ",\n".join(f"    {_compact(row)}" for row in value) + "\n  ]" if is_table else _compact(value)
        lines.append(f"  {_compact(key)}: {text}")
    with replacing(path) as draft:
        draft.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def _compact(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)
