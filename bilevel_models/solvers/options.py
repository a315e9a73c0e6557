"""A user's own options for a solver: whether it knows them, and whether a proof can rest on them."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from bilevel_models.common.errors import InputError, unknown


@dataclass(frozen=True)
class OptionRules:
    """The patterns match whole names, in any case.

    Only a list of what is `harmless` can be complete: any other option may move a solver's bound, as a cutoff does.
    """

    solver: str
    # The names that the solver has, and a function that says whether it takes a value.
    names: Callable[[], list[str]]
    takes: Callable[[str, Any], bool]
    harmless: str
    # Harmless as long as they are no looser than the engine's.
    tolerances: str
    # The engine's value wins where it is the lower: for the time, and where it turns presolve off.
    time_limit: str
    presolve: str
    reserved: str

    def checked(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Under the solver's own spelling."""
        known, found = {name.lower(): name for name in self.names()}, {}
        for given, value in options.items():
            if (name := known.get(given.lower())) is None:
                raise InputError(unknown(f"option of {self.solver}", given, known.values()))
            if re.fullmatch(self.reserved, name, re.IGNORECASE):
                raise InputError(f"the option {name!r} of {self.solver} is the engine's to set; for output, use `log`")
            if not self.takes(name, value):
                raise InputError(f"the option {name!r} of {self.solver} does not take the value {value!r}")
            found[name] = value
        return found

    def doubtful(self, options: Mapping[str, Any], tolerance: float) -> list[str]:
        return [
            name
            for name, value in options.items()
            if not re.fullmatch(self.harmless, name, re.IGNORECASE)
            and not (re.fullmatch(self.tolerances, name, re.IGNORECASE) and float(value) <= tolerance)
        ]

    def merged(self, ours: dict[str, Any], options: Mapping[str, Any], presolve: bool) -> dict[str, Any]:
        both = ours | dict(options)
        both[self.time_limit] = min(float(both[self.time_limit]), ours[self.time_limit])
        return both if presolve else both | {self.presolve: ours[self.presolve]}
