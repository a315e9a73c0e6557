"""Reading bytes, text and JSON within the limits, and writing files whole or not at all."""

from __future__ import annotations

import gzip
import io
import json
import math
import os
import re
import shutil
import stat
import tempfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bilevel_models.common import limits
from bilevel_models.common.arguments import as_path
from bilevel_models.common.errors import InputError

_GZIP = b"\x1f\x8b"
_RESULT = re.compile(rb'CDF|PK|\s*\{\s*"(format|status)"')
_CHUNK = 2**24
_WIDE = ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
# A second legacy code page would leave the choice between the two to statistics, which can be silently wrong.
_ENCODINGS = ("ascii", "cp1252", "utf-8", "utf-8-sig", *_WIDE)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


def read_bytes(path: str | os.PathLike[str], may_be_result: bool = False) -> bytes:
    """What a file holds, unpacked if it is gzip."""
    as_path(path)
    try:
        with open(path, "rb") as file:
            limit = limits.RESULT_BYTES if may_be_result and _RESULT.match(file.peek(100)) else limits.FILE_BYTES
            limits.check_bytes(path, os.fstat(file.fileno()).st_size, limit)
            is_packed = file.peek(2).startswith(_GZIP)
            stream = gzip.GzipFile(fileobj=file) if is_packed else file
            content = io.BytesIO()
            while content.write(stream.read(_CHUNK)):
                limits.check_bytes(path, content.tell(), limit, "unpacks to" if is_packed else "holds")
            return content.getvalue()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def decoded(content: bytes, source: object) -> str:
    """The text of a file in Unicode or Windows-1252. Lines end with a line feed."""
    # chardet would take DOS's end mark for binary data.
    if (encoding := _encoding_of(content.removesuffix(b"\x1a"))) is None:
        raise _not_text(content, source)
    try:
        # Windows-1252 leaves five bytes undefined. In Unicode, a byte without a meaning is damage.
        text = content.decode(encoding, "replace" if encoding == "cp1252" else "strict")
    except UnicodeDecodeError as error:
        raise InputError(f"{source}: is binary data, or {encoding.upper()} text that is damaged") from error
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise _not_text(text.encode(), source)
    if not text.strip():
        raise InputError(f"{source}: the file is empty")
    return text


def _encoding_of(content: bytes) -> str | None:
    import chardet  # slow to import

    # By default it reads only the start of a file.
    found = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS, compat_names=False)
    return found["encoding"]


def _not_text(content: bytes, source: object) -> InputError:
    line = len(content[: content.find(b"\0") + 1].splitlines())
    cause = f", line {line}: has a NUL character, so" if line else ":"
    return InputError(f"{source}{cause} this is binary data and not text")


def read_json(path: str | os.PathLike[str], may_be_result: bool = False) -> Any:
    if may_be_result:
        return parse_json(decoded(read_bytes(path, may_be_result), path), path)
    return json_within_limits(decoded(read_bytes(path), path), path)


def json_or_text(text: str) -> Any:
    """JSON if it reads as JSON, and text otherwise."""
    try:
        return json.loads(text.lower() if text.lower() in ("true", "false") else text)
    except (ValueError, RecursionError):
        return text


def json_within_limits(text: str, source: object) -> Any:
    limits.check_count(source, text.count(","), limits.VALUES, "values")
    return parse_json(text, source)


def parse_json(text: str, source: object) -> Any:
    """A key given twice is an error."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        seen: dict[str, Any] = {}
        for key, value in pairs:
            if key in seen:
                raise InputError(f"{source}: the key {key!r} is given twice in one object")
            seen[key] = value
        return seen

    _check_nesting(text, source)
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: not valid JSON: {_cause(error)}"
        ) from error
    except InputError:
        raise
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source}: not usable JSON: it is nested too deeply or holds an enormous number") from error


def _check_nesting(text: str, source: object) -> None:
    marks = text.replace("\\\\", "").replace('\\"', "").encode(errors="replace").translate(None, _NOT_STRUCTURE)
    depth = 0
    for bracket in b"".join(marks.replace(b'""', b"").split(b'"')[::2]):
        depth += 1 if bracket in b"[{" else -1
        if not 0 <= depth <= limits.DEPTH:
            return limits.check_depth(source, depth)


def _cause(error: json.JSONDecodeError) -> str:
    before, at = error.doc[: error.pos].rstrip()[-1:], error.doc[error.pos : error.pos + 1]
    if before == "," and at in ("]", "}"):
        return "a comma stands before the closing bracket"
    if at in ("/", "#"):
        return "JSON has no comments"
    if at == "`":
        return "remove the code fence (```) around it"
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


def is_same_file(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> bool:
    return os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second)


def check_distinct(outputs: Mapping[str, Any], others: Mapping[str, Sequence[Any]]) -> None:
    """No output may overwrite another, or one of the other files. The keys say what each is, and None is no path."""
    taken = [(role, as_path(path)) for role, paths in others.items() for path in paths if path]
    for kind, path in outputs.items():
        if path is None:
            continue
        for role, other in taken:
            if os.path.realpath(as_path(path)) == os.path.realpath(other) or is_same_file(path, other):
                raise InputError(f"{path}: the {kind} would overwrite the {role}; choose another name")
        taken.append((kind, path))


def suffix_of(path: str | os.PathLike[str]) -> str:
    return as_path(path).suffix.lower()


def check_writable(path: str | os.PathLike[str]) -> None:
    """Fail before the work rather than after it. Only a trial shows what a file system makes of a name."""
    with _draft_folder(path) as (folder, target):
        (folder / target.name).touch()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write to. It takes the place of `path` only if the block ends without an error."""
    with _draft_folder(path) as (folder, target):
        draft = folder / f"draft{suffix_of(path)}"
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)


@contextmanager
def _draft_folder(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    """A new folder beside the file that `path` leads to, and that file. The system's errors are put down to `path`."""
    given, refusal = as_path(path), f"{path}: cannot be written"
    try:
        target = Path(os.path.realpath(given))
        with suppress(FileNotFoundError):
            if not stat.S_ISREG(mode := given.stat().st_mode):
                raise InputError(f"{refusal}: it is {'a folder' if stat.S_ISDIR(mode) else 'a device or a pipe'}")
        for parent in (given.parent, target.parent):
            if not parent.is_dir():
                raise InputError(f"{refusal}: the folder {parent} does not exist")
        if not os.access(target.parent, os.W_OK):
            raise InputError(f"{refusal}: no permission for the folder {target.parent}")
        with tempfile.TemporaryDirectory(prefix=".bilevel-", dir=target.parent) as folder:
            yield Path(folder), target
    except OSError as error:
        raise InputError(f"{refusal}: {error.strerror or error}") from error
