"""The base class of a packaged model: its data, its statement, and what it knows beyond the engine."""

from __future__ import annotations

import copy
import os
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import wraps
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar, Self
from weakref import WeakSet

import xarray as xr

from bilevel_models.api.choices import DEFAULT_PRESETS, choose_encoding, choose_options
from bilevel_models.api.model import Model
from bilevel_models.api.plugging import Extras
from bilevel_models.api.reformulation import Reformulation
from bilevel_models.api.scoring.cache import scoring_model_of
from bilevel_models.api.solvable import Solvable
from bilevel_models.certificate import Certificate
from bilevel_models.common.arguments import as_path, described
from bilevel_models.common.errors import InputError, ModelError, naming
from bilevel_models.common.notices import collected
from bilevel_models.core.problem import Problem
from bilevel_models.evaluation.scoring_model import ScoringModel
from bilevel_models.methods.base import Plugins, Task
from bilevel_models.methods.table import PLUGINS
from bilevel_models.reformulation.forms import Form
from bilevel_models.reformulation.kkt.encodings import Encoding
from bilevel_models.results.panels import Panel

# Schemas, and the readers and writers built on them, import pydantic. An MPS file needs none of them.
if TYPE_CHECKING:
    from bilevel_models.instances.schema import Instance

_GUARDED: WeakSet[Callable[..., None]] = WeakSet()


class Formulation(Solvable):
    """Subclass it, or one of its subclasses, and write `statement`. Everything else is optional."""

    # The value of the key `model` in its instance files.
    name: ClassVar[str] = "custom"
    # Its instance keys. Without a schema it takes any dataset, and no files.
    schema: ClassVar[type[Instance] | None] = None
    # Switches for `tighten` with their defaults, added to those of its parents; and named sets of them, default first.
    options: ClassVar[dict[str, Any]] = {}
    presets: ClassVar[dict[str, dict[str, Any]]] = DEFAULT_PRESETS
    # Its own methods and other plug-ins. They go before the engine's, and like `tighten` hold for its statement only.
    plugins: ClassVar[Plugins] = Plugins()
    # For `generate`, `heuristics`, `study` and `panels`: a "module:name" that does the work, imported on first use.
    hooks: ClassVar[dict[str, str]] = {}
    # Set where followers have no reply of their own to give, so that the statement is one MILP. Such a formulation has
    # its own `form` to show that MILP, and its own methods, which work from the data.
    why_single_level: ClassVar[str | None] = None
    form: ClassVar[type[Form] | None] = None
    # What `load` read it from, which no output may overwrite.
    _files: tuple[Path, ...] = ()
    # How those files were understood. Each result repeats it.
    _notices: tuple[str, ...] = ()

    def __init__(self, data: xr.Dataset | Mapping[str, Any] | str | os.PathLike[str]) -> None:
        """`data` is a dataset, the content of an instance file, or the path of one."""
        from bilevel_models.instances.reader import read_instance

        # The statement will need linopy, whose import must not come out of a solve's time limit.
        import_module("bilevel_models.algebra.columns")
        with collected() as notices:
            if isinstance(data, str | os.PathLike):
                content = read_instance(data, lambda name: schema_of(type(self)))
                with naming(data):
                    self.data = self.checked_data(self._with_files_read(content, Path(data).parent))
            else:
                self.data = self.checked_data(self._with_files_read(data, Path()))
        self._notices = tuple(notices)
        # So that `data.to_netcdf` writes an instance file.
        self.data.attrs["model"] = self.name

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._guard_tighten()

    @classmethod
    def _guard_tighten(cls) -> None:
        """A `tighten` belongs to the first formulation class that has it: defined, assigned or from a mixin."""
        for kind in reversed(cls.__mro__):
            if not issubclass(kind, Formulation) or kind is Formulation:
                continue
            has_own_tighten = kind.tighten is not Formulation.tighten and kind.tighten not in _GUARDED
            if has_own_tighten or ("plugins" in vars(kind) and "tighten" not in vars(kind)):
                kind.tighten = _only_for_own_statement(kind, kind.tighten)  # type: ignore[method-assign, assignment]

    @abstractmethod
    def statement(self, m: Model) -> None:
        """Write the bilevel model into `m`."""

    def tighten(self, r: Reformulation) -> None:
        """Add bounds, cuts and a start. It runs only while the model is exactly what this very class states."""

    def metrics(self, solution: xr.Dataset, objective: float) -> dict[str, Any]:
        """The model's own figures for a certified solution."""
        return {}

    def present(self, solution: xr.Dataset) -> xr.Dataset:
        """Add arrays that read better than the model's variables, such as a start slot in place of its binaries."""
        return solution

    def interpret(self, candidate: dict[str, Any]) -> dict[str, Any]:
        """The way back from `present`: turn the arrays that it adds into values of the model's variables."""
        return candidate

    def for_scoring(self, candidate: dict[str, Any]) -> Formulation:
        """The model to score this candidate in, or this batch of them: one without bounds that only serve a solver."""
        return self

    def remarks(self, solution: xr.Dataset) -> list[str]:
        """What a reader of this optimistic solution must be told."""
        return []

    @classmethod
    def generate(cls, seed: int = 0, **parameters: Any) -> Self:
        """A random instance, the same for the same seed."""
        if "generate" not in cls.hooks:
            raise InputError(f"the model {cls.name!r} has no generator")
        return cls(resolve_name(cls.hooks["generate"])(seed, **parameters))

    @classmethod
    def heuristics(cls) -> dict[str, Callable[..., Any]]:
        """Its paper's heuristics, under the names that `compare` takes."""
        return dict(resolve_name(cls.hooks["heuristics"])) if "heuristics" in cls.hooks else {}

    @classmethod
    def study(cls, rerun: Any) -> Any:
        """The `Study` with its paper's tables and figures, for `reproduce`."""
        if "study" not in cls.hooks:
            raise InputError(f"the model {cls.name!r} has no study to reproduce")
        return resolve_name(cls.hooks["study"])(rerun)

    def panels(self, solution: xr.Dataset) -> list[Panel]:
        """What `result.plot()` draws. With none, it draws the variables themselves."""
        return resolve_name(self.hooks["panels"])(self.data, solution) if "panels" in self.hooks else []

    def build(self) -> Model:
        """A new model from the data as it stands. It may be changed before it is solved."""
        self._require_replies("it has no bilevel `Model`; `reformulate()` gives its one MILP")
        return self._build()

    def _build(self) -> Model:
        self._guard_tighten()
        snapshot, model = self._snapshot(), Model()
        snapshot.statement(model)
        model._formulation, model._as_built = snapshot, model._compile()
        return model

    def reformulate(
        self,
        formulation: str | None = None,
        encoding: str | Encoding | None = None,
        options: Mapping[str, Any] | None = None,
        method: str = "auto",
    ) -> Reformulation:
        r = (self._build() if self.why_single_level else self.build()).reformulate(
            formulation, encoding, options, method
        )
        r.notices[:0] = self._notices
        return r

    def to_dict(self) -> dict[str, Any] | None:
        """The content of an instance file for this data; None without a schema."""
        return None if self.schema is None else {"model": self.name} | self.schema.from_dataset(self.data).to_dict()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write its data as an instance file: .json, .yaml, .xlsx or .nc."""
        from bilevel_models.instances.writer import write_instance

        if (content := self.to_dict()) is None:
            raise InputError(f"the model {self.name!r} has no schema, so it has no instance files")
        write_instance(content, as_path(path), lambda name: schema_of(type(self)))

    def _scoring_model(self, candidate: dict[str, Any] | None = None) -> ScoringModel:
        self._require_replies(f"there is no reply to score; `{type(self).__name__}.certify` checks a schedule")
        return scoring_model_of(self, self if candidate is None else self.for_scoring(candidate))

    def _certified(self, arrays: dict[str, Any], objective: float | None) -> Certificate:
        """The certificate of a whole solution. A formulation without replies has a `certify` of its own."""
        checker: Any = self if self.why_single_level else self.for_scoring(arrays).build()
        certificate: Certificate = checker.certify(arrays, objective)
        return certificate

    def _stated(self) -> Problem:
        self._require_replies("it cannot be written as two levels; export its one MILP")
        model = Model()
        self._snapshot().statement(model)
        return model._stated()

    def _require_replies(self, otherwise: str) -> None:
        if self.why_single_level is not None:
            raise ModelError(f"{self.why_single_level}, so {otherwise}")

    def _task(
        self,
        formulation: str | None,
        encoding: str | Encoding | None,
        options: Mapping[str, Any] | None,
        extras: Extras,
    ) -> Task:
        if self.why_single_level is None:
            return super()._task(formulation, encoding, options, extras)
        if extras.start is not None or extras.names:
            self._require_replies("it takes no start and no plug-ins")
        preset, chosen = choose_options(self, formulation, options)
        return Task(None, PLUGINS, chosen, choose_encoding(self, encoding), self._snapshot(), preset, self.plugins)

    def _snapshot(self) -> Self:
        snapshot = copy.copy(self)
        snapshot.data = self.checked_data(self.data)
        return snapshot

    def _interpreted(self, candidate: dict[str, Any]) -> dict[str, Any]:
        return self.interpret(candidate)

    def _with_files_read(self, data: Any, folder: Path) -> Any:
        from bilevel_models.instances.references import Resolver

        if self.schema is None or isinstance(data, xr.Dataset) or not isinstance(data, Mapping):
            return data
        return Resolver(folder).resolved(self.schema, data)

    def checked_data(self, data: Any) -> xr.Dataset:
        """A validated copy. A dataset keeps its own labels and any further variables."""
        if isinstance(data, xr.Dataset):
            data = data.copy(deep=True)
            if self.schema is None:
                return data
            from bilevel_models.instances.tabulation import with_own_labels

            clean = self.schema.from_dataset(data).to_dataset()
            return with_own_labels(self.schema, clean, data)
        if self.schema is None or not isinstance(data, Mapping):
            wanted = "an xarray.Dataset" if self.schema is None else "a dataset, a dictionary or a path"
            raise InputError(f"{type(self).__name__} takes {wanted}, not {described(data)}")
        names = [vars(kind)["name"] for kind in type(self).__mro__ if "name" in vars(kind)]
        if data.get("model", self.name) not in names:
            raise InputError(f"the key 'model' is {data['model']!r}, not {self.name!r}")
        return self.schema.parse({key: value for key, value in data.items() if key != "model"}).to_dataset()


def schema_of(kind: type[Formulation]) -> type[Instance]:
    if kind.schema is None:
        raise InputError(f"the model {kind.name!r} has no schema, so it has no instance files of this kind")
    return kind.schema


def _only_for_own_statement(
    author: type[Formulation], tighten: Callable[[Formulation, Reformulation], None]
) -> Callable[[Formulation, Reformulation], None]:
    """Bounds proved for one model can cut off the optimum of another, and the certificate would not notice."""

    @wraps(tighten)
    def guarded(self: Formulation, r: Reformulation) -> None:
        proved_for = _statement_of(author, self, r._as_built if self is r._owner else None)
        if proved_for is not None and proved_for.same_as(r._problem):
            r._own_plugins += vars(author).get("plugins", Plugins())
            tighten(self, r)
        else:
            r._notify(
                f"the model differs from the statement of {author.__name__}, so that class's bounds, cuts and start "
                "were dropped; the engine proves its own bounds"
            )

    _GUARDED.add(guarded)
    return guarded


def _statement_of(author: type[Formulation], instance: Formulation, as_built: Problem | None) -> Problem | None:
    """What `author` itself states for the instance's data, or None if it would not take that data."""
    overrides = [name for name, value in vars(instance).items() if callable(value) and hasattr(author, name)]
    if type(instance) is author and not overrides and as_built is not None:
        return as_built
    original = copy.copy(instance)
    original.__class__ = author
    for name in overrides:
        delattr(original, name)
    try:
        return original._build()._as_built
    except InputError:
        return None
