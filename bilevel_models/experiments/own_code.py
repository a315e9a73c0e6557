"""A user's own functions: finds them by name, sends them to workers, and says where they failed."""

from __future__ import annotations

import importlib
import os
import sys
import traceback
from contextlib import ExitStack
from functools import reduce
from pathlib import Path
from typing import Any

from bilevel_models.common.errors import BilevelError, InputError, naming, unknown
from bilevel_models.common.files import json_or_text

_PACKAGE = Path(__file__).parents[1]
_STANDARD = Path(traceback.__file__).parent


class Importer(ExitStack):
    """While open, it keeps the user's folders on the search path, for local workers too."""

    def __init__(self, is_remote: bool) -> None:
        super().__init__()
        self._is_remote = is_remote

    def parsed(self, text: str) -> tuple[Any, dict[str, Any]]:
        """`MODULE:FUNCTION` or a bare name, which stays text; and then any number of `:KEY=VALUE`."""
        parts, changes = text.split(":"), {}
        while len(parts) > 1 and "=" in parts[-1]:
            key, _, value = parts.pop().partition("=")
            changes[key.strip()] = json_or_text(value.strip())
        with naming(text):
            return self._imported(":".join(parts[:-1]), parts[-1]) if len(parts) > 1 else parts[0], changes

    def _imported(self, source: str, function: str) -> Any:
        is_path = source.endswith(".py")
        folder, name = (Path(os.path.realpath(source)).parent, Path(source).stem) if is_path else (Path.cwd(), source)
        top = name.partition(".")[0]
        is_local = bool(top) and (os.path.isfile(folder / f"{top}.py") or os.path.isdir(folder / top))
        if is_path and not is_local:
            raise InputError(f"there is no file {source}")
        if is_local and str(folder) not in sys.path:
            sys.path.insert(0, str(folder))
            self.callback(sys.path.remove, str(folder))
        importlib.invalidate_caches()
        try:
            module = importlib.import_module(name)
        except (Exception, SystemExit) as error:
            if isinstance(error, ModuleNotFoundError) and error.name in (name, top):
                raise InputError(f"no module {name!r} is installed, or lies in the current folder") from None
            raise InputError(f"the module fails to load: {cause_of(error)}") from None
        own_file = folder / f"{name}.py"
        if os.path.isfile(own_file) and Path(getattr(module, "__file__", None) or "").resolve() != own_file.resolve():
            raise InputError(f"another module named {name!r} is already loaded; rename {own_file.name}")
        if is_local and self._is_remote:
            self._send_as_code(module)
        try:
            return reduce(getattr, function.split("."), module)
        except AttributeError:
            public = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
            raise InputError(unknown("function", function, public)) from None

    def _send_as_code(self, module: Any) -> None:
        """Have the module pickled as code, since the workers of a scheduler have none of the user's files."""
        try:
            import cloudpickle
        except ImportError:  # opening the pool says what to install
            return
        if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.callback(cloudpickle.unregister_pickle_by_value, module)


def check_portable(parts: dict[str, object]) -> None:
    import cloudpickle

    for name, part in parts.items():
        try:
            cloudpickle.dumps(part)
        except Exception as error:
            raise InputError(f"{name} cannot be sent to a worker: {error}") from None


def is_users(file: str) -> bool:
    """Whether a source file belongs neither to this package nor to an installed one."""
    path = Path(file)
    is_library = "site-packages" in path.parts or file.startswith("<frozen") or path.is_relative_to(_STANDARD)
    return not (is_library or path.is_relative_to(_PACKAGE) or path.is_relative_to(_PACKAGE.parent / "formulations"))


def cause_of(error: BaseException) -> str:
    """An error's message, with the last place in the user's own code, since no traceback is shown."""
    cause = str(error) if isinstance(error, BilevelError) else f"{type(error).__name__}: {error}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if is_users(frame.filename):
            return f"{cause} ({Path(frame.filename).name}, line {frame.lineno})"
    return cause
