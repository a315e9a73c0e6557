"""Solves one cell, here or on a worker, and keeps what the dataset needs of its result."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from numbers import Real
from typing import Any

from bilevel_models.api.registry import find_formulation
from bilevel_models.api.solvable import Solvable
from bilevel_models.common import interrupts, overtime
from bilevel_models.common.errors import BilevelError
from bilevel_models.common.files import plain
from bilevel_models.common.notices import logged_only_if
from bilevel_models.experiments.sweeps.grid import unpacked
from bilevel_models.experiments.sweeps.variants import ADD, Extended
from bilevel_models.results.result import Result, plain_arrays
from bilevel_models.solvers.highs import own_thread_pool

NUMBERS = ("objective", "bound", "gap", "pessimistic", "seconds", "nodes")
# The root bound gets as long as its solve took, and at least this, or the time limit if that is less.
_ROOT_SECONDS = 10.0


def solve_cell(instance: bytes | Solvable, settings: dict[str, Any]) -> dict[str, Any]:
    """The cell's record, in JSON's types."""
    with notices_held_back():
        if isinstance(instance, bytes):
            content = unpacked(instance)
            instance = find_formulation(content["model"])(content)
        model, arguments = instance, {key: value for key, value in settings.items() if key != ADD}
        if ADD in settings:
            model = Extended(instance, settings[ADD], settings["method"])
            arguments["gap"] = instance.default_gap if settings["gap"] is None else settings["gap"]
        result = model.solve(**arguments)
        root_bound = _root_bound(model, settings, result)
    decision = result.solution[[name for name in result.leader_variables or () if name in result.solution]]
    kept = ("status", "stop_reason", "proof", "certified", "sense", "notices", "versions", "history", *NUMBERS)
    return {key: plain(getattr(result, key)) for key in kept} | {
        "root_bound": plain(root_bound),
        "solver_used": result.solver,
        "metrics": dict(_numbers(plain(result.metrics))),
        "decision": dict(zip(("values", "dims", "coords"), plain_arrays(decision), strict=True)),
    }


def _root_bound(model: Solvable, settings: dict[str, Any], result: Result) -> float | None:
    """It comes after the solve, which so neither pays for it nor profits from its work."""
    is_optimistic = not settings["pessimistic"] and settings["margin"] is None
    # A population that is solved in parts may be far too large for its one MILP.
    is_in_parts = getattr(model, "why_single_level", None) and result.settings["method"] != "central"
    limit = _ROOT_SECONDS if settings["time_limit"] is None else max(settings["time_limit"], overtime.GRACE_SECONDS)
    end, threads = time.perf_counter() + max(result.seconds, min(_ROOT_SECONDS, limit)), settings["threads"]
    with interrupts.caught() as stop, suppress(overtime.Overtime, BilevelError, MemoryError):
        if is_optimistic and not is_in_parts and not stop.is_set():
            with own_thread_pool(threads), overtime.watching(overtime.Watch(end, stop, threads)):
                built = model.latest if isinstance(model, Extended) else None
                formulation, encoding, options = (settings[key] for key in ("formulation", "encoding", "options"))
                return (built or model.reformulate(formulation, encoding, options, settings["method"])).root_bound()
    return None


def failure(cause: BaseException | str | None) -> dict[str, Any]:
    is_explained = isinstance(cause, BilevelError | str)
    return {"status": "failed", "error": str(cause) if is_explained else f"{type(cause).__name__}: {cause}"}


def _numbers(metrics: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in metrics.items():
        if isinstance(value, dict):
            yield from _numbers(value, f"{prefix}{name}.")
        elif isinstance(value, Real | None):
            yield f"{prefix}{name}", value


def notices_held_back() -> AbstractContextManager[None]:
    """Silence the log, so that a notice is told once at the end and not for every solve."""
    return logged_only_if(lambda record: False)
