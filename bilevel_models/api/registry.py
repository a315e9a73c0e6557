"""Finds the formulation class behind the `model` key of an instance. A file never names code to import."""

from __future__ import annotations

import os
from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from bilevel_models.api.choices import BUILT_IN
from bilevel_models.api.formulation import Formulation, schema_of
from bilevel_models.api.mibs import MibsModel
from bilevel_models.common.arguments import as_path, check_mappings
from bilevel_models.common.entry_points import loaded
from bilevel_models.common.errors import InputError, naming, unknown
from bilevel_models.common.notices import collected
from bilevel_models.instances.mibs.reader import is_mps

if TYPE_CHECKING:
    from bilevel_models.instances.schema import Instance


def find_formulation(name: object) -> type[Formulation]:
    """A class that is built in, or installed under the entry point `bilevel_models.formulations`."""
    if name == MibsModel.name:
        return MibsModel
    if isinstance(name, str) and name in BUILT_IN:
        return resolve_name(BUILT_IN[name])
    if name is None:
        raise InputError(f"the key 'model' is missing; it is one of: {', '.join(BUILT_IN)}")
    installed = entry_points(group="bilevel_models.formulations")
    if not isinstance(name, str) or name not in installed.names:
        raise InputError(unknown("model", name, [*BUILT_IN, *sorted(installed.names)]))
    found = loaded(installed[name], "model")
    if not (isinstance(found, type) and issubclass(found, Formulation) and found.name == name):
        raise InputError(f"{installed[name].value} must be a subclass of Formulation whose `name` is {name!r}")
    return found


def schema_named(name: object) -> type[Instance]:
    return schema_of(find_formulation(name))


def load(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Formulation:
    """The model that an instance file describes. `changes` replaces keys, as `--set` does."""
    check_mappings(changes=changes)
    if is_mps(as_path(path)):
        if changes:
            raise InputError(f"{path}: an MPS file has no keys to change, so {next(iter(changes))!r} cannot be set")
        return MibsModel(path)
    with collected() as notices:
        model = _read(path, dict(changes or {}))
    model._notices = (*notices, *model._notices)
    return model


def _read(path: str | os.PathLike[str], changes: dict[str, Any]) -> Formulation:
    # These import pydantic, which an MPS file does not need.
    from bilevel_models.instances.reader import reaches_into_file, read_instance, with_changes
    from bilevel_models.instances.references import Resolver

    content = read_instance(path, lambda name: schema_named(changes.get("model") or name))
    with naming(f"{path} (with {', '.join(changes)} changed)" if changes else path):
        later = {}
        for key, value in changes.items():
            if reaches_into_file(content, key):
                later[key] = value
            else:
                content = with_changes(content, {key: value})
        kind, resolver = find_formulation(content.get("model")), Resolver(Path(path).parent)
        if kind.schema is not None:
            content = resolver.resolved(kind.schema, content)
            content = resolver.resolved(kind.schema, with_changes(content, later)) if later else content
        model = kind(content)
        model._files = (Path(path), *resolver.files)
        return model
