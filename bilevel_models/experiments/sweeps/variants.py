"""A researcher's own ways to solve: arguments of `solve`, and a function that adds to the reformulation."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from bilevel_models.api.reformulation import Reformulation
from bilevel_models.api.solvable import Solvable
from bilevel_models.common.arguments import described
from bilevel_models.common.errors import InputError, naming
from bilevel_models.core.problem import Problem
from bilevel_models.evaluation.scoring_model import ScoringModel
from bilevel_models.experiments.own_code import Importer, cause_of

# The key of a variant's function among its arguments.
ADD = "add"


def read_variants(given: Mapping[str, Any] | None, importer: Importer) -> dict[str, dict[str, Any]]:
    """Each variant as its arguments, with its function among them."""
    if given is not None and not given:
        raise InputError('there is no variant; the plain solve is written as {"plain": None}')
    variants = {}
    for name, value in (given or {}).items():
        if not (isinstance(name, str) and name.strip()):
            raise InputError(f"the name of a variant must be text, not {name!r}")
        arguments = dict(value) if isinstance(value, Mapping) else {ADD: value}
        if (function := arguments.pop(ADD, None)) is not None:
            with naming(f"variant {name!r}"):
                arguments[ADD] = _function(function, importer)
        variants[name] = arguments
    return variants


def _function(given: Any, importer: Importer) -> Callable[[Reformulation], object]:
    function, settings = importer.parsed(given) if isinstance(given, str) else (given, {})
    if not callable(function) or isinstance(function, type):
        raise InputError(
            "expected a function that takes the reformulation, MODULE:FUNCTION, or arguments of `solve` as in "
            f'{{"formulation": "paper"}}, not {repr(given) if isinstance(given, str) else described(given)}'
        )
    try:
        inspect.signature(function).bind("r", **settings)
    except TypeError as error:
        raise InputError(f"its function is called as function(r), which does not fit this one: {error}") from None
    except ValueError:  # compiled code may have no signature
        pass
    return partial(function, **settings) if settings else function


def function_name(function: Any) -> str:
    if isinstance(function, partial):
        return ":".join([function_name(function.func), *(f"{key}={value}" for key, value in function.keywords.items())])
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"


class Extended(Solvable):
    """A model whose reformulation goes through a function.

    Solving this, and not the reformulation, puts the building and the function on the clock, as in a plain solve.
    """

    def __init__(self, model: Solvable, add: Callable[[Reformulation], object], method: str) -> None:
        self._model, self._add, self._method = model, add, method
        self.latest: Reformulation | None = None

    def reformulate(
        self, formulation: str | None = None, encoding: Any = None, options: Any = None, method: str = "auto"
    ) -> Reformulation:
        self.latest = self._model.reformulate(formulation, encoding, options, self._method)
        try:
            self._add(self.latest)
        except (Exception, SystemExit) as error:
            raise InputError(f"the variant's function failed: {cause_of(error)}") from None
        return self.latest

    def _scoring_model(self, candidate: dict[str, Any] | None = None) -> ScoringModel:
        return self._model._scoring_model(candidate)

    def _stated(self) -> Problem:
        return self._model._stated()
