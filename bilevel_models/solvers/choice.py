"""Finds adapters by name, and picks one for `auto` and `open`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from bilevel_models.common.errors import InputError, SolverError, unknown
from bilevel_models.core.milp import Milp
from bilevel_models.solvers.base import Adapter
from bilevel_models.solvers.cvxpy import Cvxpy
from bilevel_models.solvers.gurobi import Gurobi
from bilevel_models.solvers.highs import Highs
from bilevel_models.solvers.scip import Scip
from bilevel_models.solvers.scipy import Scipy

ADAPTERS: dict[str, Callable[[], Adapter]] = {
    "gurobi": Gurobi,
    "highs": Highs,
    "scip": Scip,
    "scipy": Scipy,
    "cvxpy": Cvxpy,
}
_PREFERENCES = {"auto": ("gurobi", "highs", "scip"), "open": ("highs", "scip")}


def candidates(name: str) -> list[Adapter]:
    """The adapters that a name may stand for, best first. A single named solver must be usable."""
    key, _, backend = str(name).lower().partition(":")
    if key in _PREFERENCES and not backend:
        return [ADAPTERS[choice]() for choice in _PREFERENCES[key]]
    if key not in ADAPTERS or (backend and key != "cvxpy"):
        raise InputError(unknown("solver", name, [*_PREFERENCES, *ADAPTERS, "cvxpy:NAME"]))
    adapter = Cvxpy(backend) if backend else ADAPTERS[key]()
    if cause := adapter.unavailable():
        raise SolverError(cause)
    return [adapter]


def choose(adapters: list[Adapter], milp_for: Callable[[Adapter], Milp], notify: Callable[[str], None]) -> Adapter:
    """The first adapter that can take its form of the model. Says so when a licence forces the move to another."""
    licence_trouble = None
    for adapter in adapters:
        if cause := adapter.unavailable():
            licence_trouble = cause if adapter.version() else licence_trouble
            continue
        milp = milp_for(adapter)
        if lacking := adapter.lacks(milp.needs):
            if len(adapters) == 1:
                raise InputError(
                    f"{adapter.name} has no {lacking[0]} constraints; use scip or gurobi, or the bigm encoding"
                )
        elif cause := adapter.refusal(milp):
            licence_trouble = cause
        else:
            if licence_trouble:
                notify(f"{licence_trouble}; using an open solver instead")  # a later step may take the other one
            return adapter
    if licence_trouble:
        raise SolverError(f"{licence_trouble}; use the solver `open`, or install a full Gurobi licence")
    raise SolverError("no installed solver can take this model")


def describe() -> list[dict[str, Any]]:
    """What is installed, licensed and able to do what."""
    entries = []
    for make in ADAPTERS.values():
        adapter = make()
        cause = adapter.unavailable()
        entries.append(
            {
                "name": adapter.name,
                "installed": adapter.version() is not None,
                "available": cause is None,
                "version": adapter.version(),
                "licence": None if cause else adapter.licence(),
                "problem": cause,
                "capabilities": asdict(adapter.capabilities),
            }
        )
    return entries


def checked_options(solver: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The user's options for a solver, under its own spelling."""
    if not options:
        return {}
    adapter, *others = candidates(solver)
    if others:
        raise InputError(f"solver options belong to one solver, so name it in place of {solver!r}")
    return dict(options) if adapter.option_rules is None else adapter.option_rules.checked(options)
