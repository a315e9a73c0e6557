"""Chooses the reader of a source."""

from __future__ import annotations

import os
import sys
from typing import Any

import linopy

from bilevel_models.common.arguments import as_path, described
from bilevel_models.common.errors import InputError
from bilevel_models.importing import linopy_model
from bilevel_models.instances.mibs.text import read_text
from bilevel_models.solvers.readers.statement import Statement

_HINTS = {
    "pypsa": "; pass the network's `optimize.create_model()`",
    "pyomo": "; write it to an LP file with `symbolic_solver_labels`, and pass the path",
}


def read(source: Any, follower: str) -> Statement:
    if isinstance(source, linopy.Model):
        return linopy_model.read(source)
    if isinstance(source, str | os.PathLike):
        return _read_file(source)
    if _is_a(source, "cvxpy", "Problem"):
        from bilevel_models.solvers.readers import cvxpy

        return cvxpy.read(source, follower)
    if _is_a(source, "gurobipy", "Model"):
        from bilevel_models.solvers.readers import gurobi

        return gurobi.read(source)
    raise InputError(
        "a follower's source is a linopy.Model, a cvxpy.Problem, a gurobipy.Model or the path of an LP or MPS file, "
        f"not {described(source)}{_HINTS.get(type(source).__module__.partition('.')[0], '')}"
    )


def _read_file(source: str | os.PathLike[str]) -> Statement:
    from bilevel_models.importing import lp_file, mps_file  # SCIP is slow to import

    path = as_path(source)
    reader = {".lp": lp_file.read, ".mps": mps_file.read}.get(
        os.path.splitext(path.name.lower().removesuffix(".gz"))[1]
    )
    if reader is None:
        raise InputError(f"{path}: the name of a follower's file must end in .lp or .mps, which .gz may follow")
    return reader(read_text(path))


def _is_a(source: Any, package: str, kind: str) -> bool:
    """Whoever holds an object of an optional package has imported that package."""
    return isinstance(source, getattr(sys.modules.get(package), kind, ()))
