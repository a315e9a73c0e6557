"""What other packages have registered."""

from __future__ import annotations

from importlib.metadata import EntryPoint
from typing import Any

from bilevel_models.common.errors import InputError


def loaded(entry: EntryPoint, kind: str) -> Any:
    try:
        return entry.load()
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"the {kind} {entry.name!r} is registered as {entry.value}, which fails to load: {error}"
        ) from error
