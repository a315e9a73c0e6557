"""The log of a solve: the engine's own lines, and what the solver writes."""

from __future__ import annotations

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from bilevel_models.common.arguments import as_path
from bilevel_models.common.errors import InputError

# A tree may call the solver at every node.
_MOST_SOLVER_LOGS = 20


class Log:
    """Without a stream it is false, and keeps nothing."""

    def __init__(self, stream: TextIO | None = None) -> None:
        self._stream, self._started, self._solver_logs = stream, time.perf_counter(), 0

    def __bool__(self) -> bool:
        return self._stream is not None

    def __call__(self, line: str) -> None:
        self._write(f"[bilevel {time.perf_counter() - self._started:7.2f} s] {line}\n")

    def _write(self, text: str) -> None:
        if self._stream is not None and not self._stream.closed:
            self._stream.write(text)
            self._stream.flush()

    @contextmanager
    def of_solver(self, heading: str) -> Iterator[tuple[str | None, Callable[[], None]]]:
        """A file for a solver to write to, if one is wanted; and a function that passes on what is new in it."""
        self._solver_logs += 1
        if self._solver_logs == _MOST_SOLVER_LOGS + 1:
            self("further calls of the solver are not logged")
        if not self or self._solver_logs > _MOST_SOLVER_LOGS:
            yield None, lambda: None
            return
        self(heading)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            path = Path(folder, "solver.log")
            with path.open("w+", encoding="utf-8", errors="replace") as written:
                try:
                    yield str(path), lambda: None if written.closed else self._write(written.read())
                finally:
                    self._write(written.read())


@contextmanager
def opened(target: bool | str | os.PathLike[str] | None) -> Iterator[Log]:
    """True is standard error. A file is written anew."""
    if target is None or isinstance(target, bool):
        yield Log(sys.stderr if target else None)
        return
    try:
        stream = as_path(target).open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{target}: the log cannot be written: {error.strerror}") from error
    with stream:
        yield Log(stream)
