"""One entry of the library: an instance, and the best that is known about it."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

    from bilevel_models.api.formulation import Formulation
    from bilevel_models.certificate import Certificate


@dataclass(frozen=True, eq=False, repr=False)
class Entry:
    """docs/library.md describes each field."""

    name: str
    model: str
    description: str
    sense: str
    status: str
    objective: float
    bound: float | None
    gap: float | None
    tolerance: float | None
    solver: str
    seconds: float
    versions: dict[str, str]
    proved_by: str | None
    confirmed_by: list[str]
    recipe: dict[str, Any]
    digest: str
    runs: list[dict[str, Any]]
    instance: dict[str, Any]
    # `solution`, `dims` and `coords`, as in a result's JSON.
    _arrays: dict[str, Any]

    @cached_property
    def solution(self) -> xr.Dataset:
        """The variables of both levels, as in a result."""
        from bilevel_models.results.storage import printed_solution

        return printed_solution(self._arrays)

    def load(self) -> Formulation:
        """The model with this data, ready to solve or to score a decision."""
        from bilevel_models.api.registry import find_formulation

        return find_formulation(self.model)(self.instance)

    def certify(self) -> Certificate:
        """Check the stored solution and its objective again. That says nothing about the bound."""
        return self.load()._certified({str(name): array for name, array in self.solution.items()}, self.objective)

    def summary(self) -> dict[str, Any]:
        """Every field but the instance and the solution."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in ("instance", "_arrays")}

    def to_dict(self) -> dict[str, Any]:
        """What `bilevel library NAME --json` prints. `evaluate` takes it as a candidate."""
        return self.summary() | {"instance": self.instance} | self._arrays

    def __repr__(self) -> str:
        shown = ("objective", "bound")
        figures = [f"{name}={value:.10g}" for name in shown if (value := getattr(self, name)) is not None]
        return f"<Entry {', '.join([self.name, self.status, *figures])}>"
