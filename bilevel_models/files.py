"""Reading JSON with errors that name the place, and writing files whole or not at all."""

from __future__ import annotations

import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bilevel_models.errors import InputError


def read_json(path: str | os.PathLike[str]) -> Any:
    """UTF-8, UTF-16 and UTF-32 are told apart by their first bytes. A key given twice is an error."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        seen: dict[str, Any] = {}
        for key, value in pairs:
            if key in seen:
                raise InputError(f"{path}: the key {key!r} is given twice in one object")
            seen[key] = value
        return seen

    try:
        content = Path(path).read_bytes()
        if not content.strip():
            raise InputError(f"{path}: the file is empty")
        return json.loads(content, object_pairs_hook=without_repeats)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8; save the file in that encoding") from error
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON: {_cause(error)}"
        ) from error
    except InputError:
        raise
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: not usable JSON: it is nested too deeply or holds an enormous number") from error


def _cause(error: json.JSONDecodeError) -> str:
    before, at = error.doc[: error.pos].rstrip()[-1:], error.doc[error.pos : error.pos + 1]
    if before == "," and at in ("]", "}"):
        return "a comma stands before the closing bracket"
    if at in ("/", "#"):
        return "JSON has no comments"
    return f"{error.msg.lower()} (found {at!r})" if at else "the file ends too early"


def plain(value: Any) -> Any:
    """The same value in JSON's types, with null for NaN and infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        if set(map(type, value)) == {float} and math.isfinite(sum(value)):
            return list(value)
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Fail before the work rather than after it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"{path}: cannot be written: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: cannot be written: no permission for the folder {target.parent}")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write to. It takes the place of `path` only if the block ends without an error."""
    check_writable(path)
    target = Path(path).resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=".bilevel-", dir=target.parent) as folder:
            draft = Path(folder) / f"draft{Path(path).suffix.lower()}"
            yield draft
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
