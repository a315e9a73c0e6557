"""The cells of a sweep: every combination of its axes, each with its data and its settings."""

from __future__ import annotations

import itertools
import json
import logging
import math
import threading
import zlib
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

from bilevel_models.api.choices import check_method_name, choose_options
from bilevel_models.api.formulation import Formulation
from bilevel_models.api.solvable import Solvable
from bilevel_models.common.errors import InputError, SolverError, naming
from bilevel_models.common.files import plain
from bilevel_models.common.notices import logged_only_if
from bilevel_models.experiments.sweeps import sources
from bilevel_models.experiments.sweeps.settings import with_variant
from bilevel_models.reformulation.kkt.encodings import find_encoding
from bilevel_models.solvers.choice import candidates

# The axes along which the instance stays the same.
SETTING_AXES = ("variant", "solver", "formulation")
_MOST_CELLS = 1_000_000
_log = logging.getLogger("bilevel_models")


@dataclass(frozen=True)
class Cell:
    """`instance` is compressed JSON with all referenced files read in, or the user's own model.

    `error` says why there is none.
    """

    instance: bytes | Solvable | None
    error: str | None
    settings: dict[str, Any]
    # How its files were understood.
    notices: tuple[str, ...] = ()


class Grid:
    """Its axes are `instance`, the data's keys, `seed` and then those of the settings. The last varies fastest."""

    def __init__(
        self,
        source: Any,
        varied: Mapping[str, Iterable[Any]],
        changes: Mapping[str, Any],
        seed: Any,
        settings: dict[str, Any],
        variants: Mapping[str, dict[str, Any]] | None = None,
    ) -> None:
        self.sources, self.variants = sources.by_name(source), dict(variants or {})
        self.changes, self.settings = dict(changes), dict(settings)
        self._data_axes = {key: _axis(key, values) for key, values in varied.items()}
        if both := [key for key in self._data_axes if key in self.changes]:
            raise InputError(f"{both[0]!r} is both set and varied")
        self._take_seed(seed)
        instance_axis = {} if sources.is_one(source) else {"instance": list(self.sources)}
        setting_axes: dict[str, list[Any]] = {"variant": list(self.variants)} if self.variants else {}
        setting_axes |= {key: _axis(key, self.settings.pop(key)) for key in SETTING_AXES[1:] if _is_many(settings[key])}
        if both := [key for key in self._data_axes if key in instance_axis | setting_axes]:
            raise InputError(f"{both[0]!r} is varied both as data and as a setting")
        self.axes = instance_axis | self._data_axes | setting_axes
        if (count := math.prod(map(len, self.axes.values()))) > _MOST_CELLS:
            raise InputError(f"the grid has {count:,} cells; a sweep takes at most {_MOST_CELLS:,}")
        # The ways to solve each instance, with the names of their variants.
        self.choices = [self._choice(labels) for labels in _combinations(setting_axes)]
        # What the cells are read from, and the names of their models. `cells` completes both.
        self.files = [file for source in self.sources.values() for file in sources.files_of(source)]
        self.models: dict[str, None] = {}

    def cells(self, stop: threading.Event) -> list[Cell]:
        """Build every cell. Bad data fails its own cells, but an error in all, such as a misspelt key, is raised."""
        cells: list[Cell] = []
        errors: dict[str, InputError] = {}
        told: set[str] = set()
        # By a choice's position: what the first instance has against it, or None once any takes it.
        refusals: dict[int, InputError | None] = {}
        for name, source in self.sources.items():
            is_first = True
            for values in _combinations(self._data_axes):
                if stop.is_set():
                    raise KeyboardInterrupt
                try:
                    with _each_notice_once(told):
                        model = sources.made(source, self.changes | values)
                    instance = model if isinstance(source, Solvable) else _packed(model)
                except InputError as error:
                    errors.setdefault(name, error)
                    cells += [Cell(None, str(error), chosen) for _, chosen in self.choices]
                    continue
                if is_first:
                    self._try_choices(model, refusals)
                    self.models[getattr(model, "name", Formulation.name)], is_first = None, False
                self.files += sources.files_of(model)
                cells += [Cell(instance, None, chosen, getattr(model, "_notices", ())) for _, chosen in self.choices]
        if not refusals:
            raise next(iter(errors.values()))
        if refusal := next(filter(None, refusals.values()), None):
            raise refusal
        for name, cause in errors.items() if len(self.sources) > 1 else ():
            _log.warning(f"the instance {name!r} fails, and the others go on: {cause}")
        return cells

    def _choice(self, labels: dict[str, Any]) -> tuple[str | None, dict[str, Any]]:
        if (name := labels.pop("variant", None)) is None:
            return None, self.settings | labels
        with naming(f"variant {name!r}"):
            if both := [key for key in labels if key in self.variants[name]]:
                raise InputError(f"it sets {both[0]!r}, which is also an axis of the sweep")
            return name, with_variant(self.settings | labels, self.variants[name])

    def _try_choices(self, model: Solvable, refusals: dict[int, InputError | None]) -> None:
        """A preset or an option may exist for only some of the models."""
        for at, (variant, chosen) in enumerate(self.choices):
            try:
                with nullcontext() if variant is None else naming(f"variant {variant!r}"):
                    _check_names(model if isinstance(model, Formulation) else model._author(), chosen)
                refusals[at] = None
            except InputError as error:
                refusals.setdefault(at, error)

    def _take_seed(self, seed: Any) -> None:
        if seed is None:
            return
        for name, source in self.sources.items():
            if not sources.is_generator(source):
                shown, kind = (name, "built model") if isinstance(source, Solvable) else (source, "file")
                raise InputError(f"{shown}: a {kind} has no seed; give a model's name to sweep its generator")
        if "seed" in self._data_axes.keys() | self.changes.keys():
            raise InputError("the seed is given twice")
        if _is_many(seed):
            self._data_axes["seed"] = _axis("seed", seed)
        else:
            self.changes["seed"] = seed


def _packed(model: Any) -> bytes:
    if (content := model.to_dict()) is None:
        raise InputError(f"the model {model.name!r} has no schema, so it has no instances to sweep")
    return zlib.compress(json.dumps(plain(content)).encode())


def unpacked(instance: bytes) -> dict[str, Any]:
    content: dict[str, Any] = json.loads(zlib.decompress(instance))
    return content


def _each_notice_once(told: set[str]) -> AbstractContextManager[None]:
    """Log no notice twice, since every cell reads the same files."""

    def is_new(record: logging.LogRecord) -> bool:
        was_told = record.getMessage() in told
        told.add(record.getMessage())
        return not was_told

    return logged_only_if(is_new)


def _is_many(values: Any) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str | Mapping)


def _axis(key: str, values: Any) -> list[Any]:
    if not _is_many(values):
        raise InputError(f"the values of {key!r} must be a list, not {values!r}; one value goes in `changes`")
    axis = list(values)
    if not axis:
        raise InputError(f"{key!r} has no values")
    seen = set()
    for value in plain(axis):
        label = value if type(value) in (int, float) else json.dumps(value)
        if label in seen:
            raise InputError(f"{key!r} has the value {label} twice; a series goes in brackets, as in [1,1,2]")
        seen.add(label)
    return axis


def _combinations(axes: dict[str, list[Any]]) -> Iterable[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def _check_names(model: Formulation | None, settings: dict[str, Any]) -> None:
    choose_options(model, settings["formulation"], settings["options"])
    find_encoding(settings["encoding"])
    check_method_name(settings["method"], model)
    with suppress(SolverError):  # a solver that is missing here may be on the workers
        candidates(settings["solver"])
