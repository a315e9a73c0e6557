"""Where a sweep's instances come from: files, the library, generators and models, each under a name."""

from __future__ import annotations

import fnmatch
import glob
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from bilevel_models.api.formulation import Formulation
from bilevel_models.api.registry import find_formulation, load
from bilevel_models.api.solvable import Solvable
from bilevel_models.common.arguments import as_path, described
from bilevel_models.common.errors import InputError
from bilevel_models.instances.library import shelf
from bilevel_models.instances.mibs.reader import beside, is_mps
from bilevel_models.instances.reader import with_changes

Source: TypeAlias = "str | os.PathLike[str] | Solvable"


def is_one(given: object) -> bool:
    """One instance makes no axis. A list or a pattern does, however few it holds."""
    return isinstance(given, str | os.PathLike | Solvable) and not _is_pattern(given)


def by_name(given: Any) -> dict[str, Source]:
    if isinstance(given, Mapping):
        named = {str(name): _checked(source) for name, source in given.items()}
        if len(named) < len(given):
            raise InputError("two instances have the same name")
    else:
        is_list = isinstance(given, Iterable) and not isinstance(given, str | Solvable)
        found = [match for one in (given if is_list else [given]) for match in _matches(_checked(one))]
        # Patterns may overlap.
        sources = list({id(one) if isinstance(one, Solvable) else os.path.abspath(one): one for one in found}.values())
        names = [_short_name(source, number) for number, source in enumerate(sources)]
        counts = Counter(names)
        named = {
            name if counts[name] == 1 or isinstance(source, Solvable) else os.path.join(".", source): source
            for name, source in zip(names, sources, strict=True)
        }
    if not named:
        raise InputError("there is no instance to sweep")
    return named


def is_generator(source: Source) -> bool:
    if not isinstance(source, str) or os.path.isfile(source):
        return False
    return os.path.basename(source) == source and "." not in source and source not in shelf.names()


def made(source: Source, changes: dict[str, Any]) -> Solvable:
    """`changes` are keys of the data, or parameters of the generator."""
    if isinstance(source, Solvable):
        return _changed(source, changes) if changes else source
    if not is_generator(source):
        return load(source, changes)
    try:
        kind = find_formulation(source)
    except InputError as error:
        if "-" in str(source):  # meant for the library, which has the better advice
            return load(source, changes)
        raise InputError(f"there is no file {source}: {error}") from None
    return kind.generate(**changes)


def files_of(source: Source) -> list[Any]:
    """What no output may overwrite."""
    if isinstance(source, Solvable):
        return list(getattr(source, "_files", ()))
    return [source, beside(source, ".aux")] if is_mps(source) else [source]


def _changed(model: Solvable, changes: dict[str, Any]) -> Formulation:
    if not isinstance(model, Formulation) or model.schema is None:
        raise InputError(f"a model without a schema has no keys to change, so {next(iter(changes))!r} cannot be set")
    return type(model)(with_changes(model.to_dict() or {}, changes))


def _checked(source: Any) -> Source:
    if isinstance(source, str | os.PathLike):
        as_path(source)
    elif not isinstance(source, Solvable):
        raise InputError(
            f'sweep takes the name of a model, such as "epmp", the path of an instance, a model such as EPMP(data), '
            f"or a list of these, not {described(source)}"
        )
    return source


def _is_pattern(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and glob.has_magic(os.fspath(source)) and not os.path.exists(source)


def _matches(source: Source) -> list[Any]:
    """The library comes first, so that `epmp-*` does not pick up the outputs of an earlier sweep."""
    if isinstance(source, Solvable) or not _is_pattern(source):
        return [source]
    pattern = os.fspath(source)
    found = fnmatch.filter(shelf.names(), pattern) or [
        path
        for path in sorted(glob.glob(pattern, recursive=True))
        if os.path.isfile(path) and not path.lower().endswith((".aux", ".aux.gz", ".checkpoint"))
    ]
    if not found:
        raise InputError(f"{pattern}: no file matches, and no name in the library; `bilevel library` lists those")
    return found


def _short_name(source: Source, number: int) -> str:
    if isinstance(source, Solvable):
        return f"{getattr(source, 'name', 'model')} {number}"
    return Path(os.fspath(source).removesuffix(".gz")).stem
