"""The outcome of a solve."""

from __future__ import annotations

import os
import platform
from dataclasses import dataclass, fields
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy
import xarray as xr

from bilevel_models import __version__
from bilevel_models.common.files import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Drawable:
    """Remembers the formulation that made it, for its pictures. A saved or pickled copy does not."""

    @property
    def _owner(self) -> Any:
        return vars(self).get("_formulation")

    def _made_by(self, owner: Any) -> Self:
        vars(self)["_formulation"] = owner
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_formulation"}


@dataclass(frozen=True, eq=False, repr=False)
class Result(Drawable):
    """docs/results.md describes each field."""

    status: str
    objective: float | None
    bound: float | None
    gap: float | None
    certified: bool
    sense: str
    stop_reason: str
    solver: str
    settings: dict[str, Any]
    seconds: float
    nodes: int
    follower_objectives: dict[str, float]
    metrics: dict[str, Any]
    additions: list[dict[str, Any]]
    notices: list[str]
    solution: xr.Dataset
    duals: xr.Dataset
    instance: dict[str, Any] | None
    versions: dict[str, str]
    # Saved results from before these fields lack them.
    pessimistic: float | None = None
    pessimistic_bracket: list[float | None] | None = None
    pessimistic_reason: str | None = None
    infeasibility: dict[str, Any] | None = None
    leader_variables: list[str] | None = None
    history: dict[str, list[float | None]] | None = None
    proof: str | None = None

    def summary(self) -> dict[str, Any]:
        """Every field but the arrays, in JSON's types."""
        return {f.name: plain(getattr(self, f.name)) for f in fields(self) if f.name not in ("solution", "duals")}

    def to_dict(self) -> dict[str, Any]:
        """What `bilevel solve --json` prints."""
        record = self.summary()
        for key, prefix, dataset in (("solution", "", self.solution), ("duals", "dual_", self.duals)):
            record[key], record[f"{prefix}dims"], record[f"{prefix}coords"] = plain_arrays(dataset)
        return record

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as `.json`, `.nc` or `.xlsx`; `load_result` reads all three."""
        from bilevel_models.results.storage import save_result

        save_result(self, path)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the solution, and the bound against time. With a path, also save that as `.png`, `.svg` or `.pdf`."""
        from bilevel_models.display.outcomes import plot_result

        return plot_result(self, path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one `.html` page with the figures, pictures and tables, which needs no other file."""
        from bilevel_models.display.report import write_report

        write_report(self, path)

    def _repr_html_(self) -> str:
        from bilevel_models.display.notebook import result_html

        return result_html(self)

    def __repr__(self) -> str:
        shown = ("objective", "bound", "pessimistic")
        figures = [f"{name}={value:.10g}" for name in shown if (value := getattr(self, name)) is not None]
        parts = [self.status, *figures, f"certified={self.certified}", f"solver={self.solver}", f"{self.seconds:.2f} s"]
        return f"<Result {', '.join(parts)}>"


def plain_arrays(dataset: xr.Dataset) -> tuple[dict[Any, Any], dict[Any, Any], dict[Any, Any]]:
    """The values, the axes and the axes' labels, in JSON's types."""
    return (
        {name: plain(array.values) for name, array in dataset.items()},
        {name: plain(array.dims) for name, array in dataset.items()},
        {dim: plain(list(index)) for dim, index in dataset.indexes.items()},
    )


def versions(solver_package: str) -> dict[str, str]:
    found = {"bilevel-models": __version__, "python": platform.python_version()}
    found |= {package: _version(package) for package in (solver_package, "highspy", "linopy")}
    # These are loaded anyway, and their metadata is slow to parse.
    return found | {module.__name__: module.__version__ for module in (np, scipy, xr)}


_version = cache(metadata.version)
