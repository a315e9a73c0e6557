"""Reads an instance file, and applies changes to its keys."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bilevel_models.errors import InputError
from bilevel_models.files import read_json

_OTHER_FORMATS = (".yaml", ".yml", ".xlsx", ".nc", ".csv", ".mps", ".lp", ".gz")


def read_instance(path: str | os.PathLike[str]) -> dict[str, Any]:
    if Path(path).name.lower().endswith((".aux", ".aux.gz")):
        raise InputError(f"{path}: give the MPS file; its AUX file is found beside it")
    if Path(path).suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"{path}: an instance must be a JSON file; {Path(path).suffix} is not supported")
    content = read_json(path)
    if not isinstance(content, dict):
        raise InputError(f"{path}: an instance is one JSON object, not a {type(content).__name__}")
    if "status" in content and "instance" in content:
        raise InputError(f"{path}: this is a result, not an instance; its key 'instance' holds the data")
    return content


def with_changes(content: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with keys replaced. Dots lead into lists and objects: `jobs.0.energy`, or `jobs[0].energy`."""
    changed = dict(content)
    for path, value in changes.items():
        steps = path.replace("[", ".").replace("]", "").split(".")
        container: Any = changed
        for depth, step in enumerate(steps):
            where = ".".join(steps[:depth])
            key: str | int = step
            if isinstance(container, list):
                if not (step.isdecimal() and int(step) < len(container)):
                    raise InputError(f"cannot set {path}: {where} is a list with entries 0 to {len(container) - 1}")
                key = int(step)
            elif not isinstance(container, dict):
                raise InputError(f"cannot set {path}: {where} is not a list or an object of this instance")
            if depth == len(steps) - 1:
                container[key] = value
            else:
                container[key] = copy.copy(container[key] if isinstance(key, int) else container.get(key))
                container = container[key]
    return changed
