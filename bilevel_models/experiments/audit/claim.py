"""What a file says about a solution: its values, and whatever is claimed for them."""

from __future__ import annotations

import os
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from bilevel_models.api.scoring.candidate import arrays_of
from bilevel_models.common.errors import InputError, naming
from bilevel_models.common.files import read_json, suffix_of
from bilevel_models.instances.library import Entry
from bilevel_models.results.storage import FORMAT, load_result, printed_solution


class Claim(BaseModel):
    """The keys are those of a result. One's own solution has only `arrays`, and perhaps an `objective`."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    arrays: dict[str, Any]
    instance: dict[str, Any] | None = None
    status: str | None = None
    sense: str | None = None
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    # The relative gap at which the status was given.
    tolerance: float | None = None
    pessimistic: float | None = None
    follower_objectives: dict[str, float] = {}
    settings: dict[str, Any] = {}
    additions: list[dict[str, Any]] = []

    @classmethod
    def of_entry(cls, entry: Entry) -> Claim:
        return cls(arrays=arrays_of(entry.solution), instance=entry.instance, **entry.summary())

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Claim:
        """From a saved result, the output of `solve --json` or `library --solution`, or variables by name."""
        is_json = suffix_of(path) not in (".nc", ".xlsx")
        record: Any = read_json(path, may_be_result=True) if is_json else {"format": FORMAT}
        if not (isinstance(record, dict) and record):
            raise InputError(f"{path}: this is neither a result nor one JSON object with variables by name")
        if record.get("format") == FORMAT:
            result = load_result(path)
            record = vars(result) | {"arrays": arrays_of(result.solution)}
        elif {"status", "solution", "dims", "coords"} <= set(record):
            with naming(path):
                record["arrays"] = arrays_of(printed_solution(record))
        else:
            record = {"objective": record.pop("objective", None), "arrays": record}
        if isinstance(settings := record.get("settings"), dict):
            record["tolerance"] = settings.get("gap")
        try:
            return cls.model_validate(record)
        except ValidationError as error:
            raise InputError(f"{path}: the file is damaged: {error.errors()[0]['loc'][0]!r} is malformed") from error

    @property
    def is_optimistic(self) -> bool:
        return not (self.settings.get("pessimistic") or self.settings.get("margin"))

    @property
    def added_by_user(self) -> list[str]:
        """The names of bounds and rows that were added to the solve. Their content is not stored."""
        return [str(one.get("name")) for one in self.additions if one.get("source") == "user"]
