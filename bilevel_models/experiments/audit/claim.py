"""What a file says about a solution: its values, and whatever is claimed for them."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from bilevel_models.api.scoring.candidate import arrays_of
from bilevel_models.common.errors import InputError, naming
from bilevel_models.common.files import read_json, suffix_of
from bilevel_models.instances.library import Entry
from bilevel_models.results.storage import FORMAT, load_result, printed_solution


@dataclass(frozen=True)
class Claim:
    """A file with only variables by name has nothing but `arrays`."""

    arrays: dict[str, Any]
    instance: dict[str, Any] | None = None
    status: str | None = None
    objective: float | None = None
    bound: float | None = None
    # The relative gap at which the status `optimal` was given.
    tolerance: float | None = None
    follower_objectives: dict[str, float] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    # The bounds and rows that a user added to the solve, by name. Their content is not stored.
    additions: list[str] = field(default_factory=list)

    @classmethod
    def of_entry(cls, entry: Entry) -> Claim:
        figures = (entry.status, entry.objective, entry.bound, entry.tolerance)
        return cls(arrays_of(entry.solution), entry.instance, *figures)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Claim:
        """From a saved result, the output of `solve --json` or `library --solution`, or variables by name."""
        record = read_json(path, may_be_result=True) if suffix_of(path) not in (".nc", ".xlsx") else None
        if record is None or (isinstance(record, dict) and record.get("format") == FORMAT):
            result = load_result(path)
            record, solution = vars(result), result.solution
        elif not isinstance(record, dict):
            raise InputError(f"{path}: this is neither a result nor one JSON object with variables by name")
        elif {"status", "solution", "dims", "coords"} <= set(record):
            with naming(path):
                solution = printed_solution(record)
        else:
            return cls(record)
        try:
            return cls._of_record(record, arrays_of(solution))
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path}: the result is damaged: a figure, or its instance, is malformed") from error

    @classmethod
    def _of_record(cls, record: dict[str, Any], arrays: dict[str, Any]) -> Claim:
        settings, instance = record.get("settings", {}), record.get("instance")
        objective, bound = record.get("objective"), record.get("bound")
        tolerance, followers = record.get("tolerance", settings.get("gap")), record.get("follower_objectives", {})
        figures = [value for value in (objective, bound, tolerance) if value is not None] + list(followers.values())
        if not (all(isinstance(value, Real) for value in figures) and isinstance(instance, dict | None)):
            raise TypeError
        added = [str(one["name"]) for one in record.get("additions", []) if one["source"] == "user"]
        return cls(arrays, instance, record["status"], objective, bound, tolerance, followers, settings, added)

    @property
    def is_optimistic(self) -> bool:
        return not (self.settings.get("pessimistic") or self.settings.get("margin"))
