"""Reads the values of flags: one, or the lists and ranges of a sweep."""

from __future__ import annotations

import re
from argparse import ArgumentTypeError
from decimal import Decimal
from typing import Any

from bilevel_models.common.errors import InputError
from bilevel_models.common.files import json_or_text, parse_json

_NUMBER = r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d{1,2})?"
_RANGE = re.compile(rf"({_NUMBER})\.\.({_NUMBER})(?::({_NUMBER}))?")
_QUOTED_OR_MARK = re.compile(r'"(?:\\.|[^"\\])*"|[][{},]')
_LONGEST_RANGE = 1_000_000


class Axis(list[Any]):
    """Values to go through, as opposed to one value that is a list."""


def assignment(text: str) -> tuple[str, Any]:
    key, value = _sides(text)
    return key, json_or_text(value)


def swept_assignment(text: str) -> tuple[str, Any]:
    key, value = _sides(text)
    return key, swept(value)


def variant(text: str) -> tuple[str, Any]:
    """`NAME` alone is the plain solve. Otherwise a JSON object of arguments follows, or the name of a function."""
    if ":" in text.partition("=")[0]:
        raise ArgumentTypeError(f"a variant starts with its name, as in mine={text}")
    if "=" not in text:
        return text.strip(), None
    name, value = _sides(text)
    try:
        return name, parse_json(value, name) if value.startswith("{") else json_or_text(value)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def swept(text: str) -> Any:
    """An `Axis` if the text has a range, or commas outside brackets and quotes; otherwise the one value."""
    parts = _parts(text)
    if len(parts) == 1 and not _RANGE.fullmatch(parts[0]):
        return json_or_text(parts[0])
    if not all(parts):
        raise ArgumentTypeError(f"{text!r} has an empty value; write a list as A,B,C, without spaces")
    return Axis(value for part in parts for value in _expanded(part))


def _sides(text: str) -> tuple[str, str]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise ArgumentTypeError(f"expected KEY=VALUE, not {text!r}")
    return key, value


def _parts(text: str) -> list[str]:
    parts, start, depth = [], 0, 0
    for mark in _QUOTED_OR_MARK.finditer(text):
        depth += (mark[0] in ("[", "{")) - (mark[0] in ("]", "}"))
        if mark[0] == "," and depth == 0:
            parts.append(text[start : mark.start()].strip())
            start = mark.end()
    return [*parts, text[start:].strip()]


def _expanded(part: str) -> list[Any]:
    if not (found := _RANGE.fullmatch(part)):
        return [json_or_text(part)]
    # In decimals, so that 0..0.3:0.1 ends at 0.3.
    first, last, step = (Decimal(number) for number in found.groups("1"))
    if step <= 0 or last < first:
        raise ArgumentTypeError(f"the range {part} must rise, as in 0..9 or 0..1:0.25")
    if found[3] is None and (first != int(first) or last != int(last)):
        raise ArgumentTypeError(f"the range {part} needs a step, as in {part}:0.1")
    if (last - first) / step >= _LONGEST_RANGE:
        raise ArgumentTypeError(f"the range {part} has more than {_LONGEST_RANGE:,} values")
    kind = int if first == int(first) and step == int(step) else float
    return [kind(first + count * step) for count in range(int((last - first) / step) + 1)]
