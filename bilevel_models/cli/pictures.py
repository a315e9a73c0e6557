"""`--plot`, `--report` and `--table`: paths are checked before the work, and a failure never costs the answer."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

from bilevel_models.common.errors import InputError
from bilevel_models.common.files import check_distinct
from bilevel_models.instances.mibs.reader import beside, is_mps

_OTHER_FILES = {"file": "instance", "candidate": "candidate", "output": "result", "checkpoint": "checkpoint"}
# Each is imported only if its flag is given.
_CHECKS = {
    "plot": "bilevel_models.display.canvas:check_figure_path",
    "report": "bilevel_models.display.markup:check_page_path",
    "table": "bilevel_models.experiments.studies.formats:check_table_path",
}


def check_paths(args: Namespace) -> None:
    taken = {role: [getattr(args, flag, None)] for flag, role in _OTHER_FILES.items()}
    if is_mps(args.file):
        taken["instance's AUX file"] = [beside(args.file, ".aux")]
    paths = {flag: path for flag in _CHECKS if (path := getattr(args, flag, None)) is not None}
    for flag, path in paths.items():
        resolve_name(_CHECKS[flag])(path)
    check_distinct(paths, taken)


def write(record: dict[str, Any], path: str | None, writer: Callable[[str], object]) -> None:
    """A failure goes into the record's `error`."""
    if path is None:
        return
    try:
        writer(path)
    except (Exception, KeyboardInterrupt) as error:
        cause = str(error) if isinstance(error, InputError) else f"{path}: could not be drawn: {error!r}"
        record["error"] = f"{record['error']}; {cause}" if "error" in record else cause
