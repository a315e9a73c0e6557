"""Turns what the user names into heuristics: built-in names, `module:function`, callables and tables of decisions."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bilevel_models.common.errors import InputError, naming, unknown
from bilevel_models.experiments.heuristics.attempt import Attempt
from bilevel_models.experiments.heuristics.problem import Heuristic
from bilevel_models.experiments.heuristics.settings import check_callable, settings_of, with_settings
from bilevel_models.experiments.own_code import Importer

_TABLES = (".csv", ".tsv", ".txt", ".xlsx")


@dataclass
class Entry:
    """A heuristic to run, or the path of a table whose rows stand for its runs."""

    heuristic: Heuristic | None = None
    path: str | None = None
    attempts: dict[int, Attempt] = field(default_factory=dict)


class Finder(Importer):
    """Finds heuristics by name."""

    def __init__(self, known: Mapping[str, Heuristic], options: Mapping[str, Any], is_remote: bool) -> None:
        super().__init__(is_remote)
        self._known, self._options = known, options

    def entries(self, wanted: Any) -> dict[str, Entry]:
        if isinstance(wanted, str):
            wanted = split_names(wanted)
        elif not isinstance(wanted, Mapping | list | tuple):
            wanted = list(self._known) if wanted is None else [wanted]
        pairs = list(wanted.items()) if isinstance(wanted, Mapping) else [(_name_of(one), one) for one in wanted]
        if not pairs:
            raise InputError("there is no heuristic to compare")
        entries: dict[str, Entry] = {}
        for name, given in pairs:
            if str(name) in entries:
                raise InputError(f"two heuristics have the name {name!r}")
            entries[str(name)] = self._entry(str(name), given)
        taken = [key for entry in entries.values() if entry.heuristic for key in settings_of(entry.heuristic)]
        if others := [key for key in self._options if key not in taken]:
            raise InputError(unknown("option", others[0], dict.fromkeys(taken)))
        return entries

    def _entry(self, name: str, given: Any) -> Entry:
        if isinstance(given, os.PathLike) or (isinstance(given, str) and given.lower().endswith(_TABLES)):
            return Entry(path=os.fspath(given))
        heuristic, changes = self._parsed(given) if isinstance(given, str) else (given, {})
        with naming(name):
            if callable(heuristic) and not isinstance(heuristic, type):
                shared = {key: value for key, value in self._options.items() if key in settings_of(heuristic)}
                heuristic = with_settings(heuristic, shared | changes)
            check_callable(heuristic)
        return Entry(heuristic)

    def _parsed(self, text: str) -> tuple[Any, dict[str, Any]]:
        found, changes = self.parsed(text)
        if not isinstance(found, str):
            return found, changes
        if found.lower() not in self._known:
            others = "; your own is given as MODULE:FUNCTION, or as a .csv file of decisions"
            raise InputError(unknown("heuristic", found, self._known).replace("?", "", 1) + others)
        return self._known[found.lower()], changes


def split_names(text: str) -> list[str]:
    """Split a list of heuristics at its commas, unless the whole text names a file."""
    return [text] if os.path.isfile(text) else [part.strip() for part in text.split(",")]


def _name_of(given: Any) -> str:
    if isinstance(given, str | os.PathLike):
        return str(os.fspath(given))
    return str(getattr(getattr(given, "func", given), "__name__", type(given).__name__))
