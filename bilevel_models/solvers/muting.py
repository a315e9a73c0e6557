"""Keeps from the user what a solver's library writes straight to standard error, past its own switch for output.

Python's own stream is held back too: once cvxpy has used SCIP, its errors go that way for the rest of the process.
"""

from __future__ import annotations

import ctypes
import io
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import TypeAlias

Report: TypeAlias = Callable[[float, float], None]

_STDOUT, _STDERR = 1, 2
_lock = threading.Lock()


@contextmanager
def muted(noise: re.Pattern[bytes] | None, report: Report) -> Iterator[Report]:
    """Holds standard error back, and then passes on all but the noise. Yields a `report` that is heard at once."""
    if noise is None or not _lock.acquire(blocking=False):  # the descriptor belongs to the whole process
        yield report
        return
    try:
        with tempfile.TemporaryFile() as held, open(os.dup(_STDERR), "wb") as real:
            stream, relayed = sys.stderr, io.StringIO()

            def heard(value: float, bound: float) -> None:
                os.dup2(real.fileno(), _STDERR)
                with redirect_stderr(stream):
                    report(value, bound)
                os.dup2(held.fileno(), _STDERR)

            os.dup2(held.fileno(), _STDERR)
            try:
                with redirect_stderr(relayed):
                    yield heard
            finally:
                os.dup2(real.fileno(), _STDERR)
                held.seek(0)
                real.writelines(line for line in held if not noise.match(line))
                for text in relayed.getvalue().splitlines():
                    if not noise.match(text.encode(errors="replace")):
                        print(text, file=stream)
    finally:
        _lock.release()


@contextmanager
def overheard() -> Iterator[list[str]]:
    """Holds standard error back for good. Once the block has ended, the list has its lines."""
    lines: list[str] = []
    with _lock, tempfile.TemporaryFile() as held, open(os.dup(_STDERR), "wb") as real:
        os.dup2(held.fileno(), _STDERR)
        try:
            with redirect_stderr(io.StringIO()) as relayed:
                yield lines
        finally:
            os.dup2(real.fileno(), _STDERR)
            held.seek(0)
            lines += held.read().decode(errors="replace").splitlines() + relayed.getvalue().splitlines()


@contextmanager
def output_to(path: str) -> Iterator[None]:
    """For a library that writes its log only to standard output."""
    sys.stdout.flush()
    with open(path, "a", buffering=1) as file, open(os.dup(_STDOUT), "wb") as real, redirect_stdout(file):
        os.dup2(file.fileno(), _STDOUT)
        try:
            yield
        finally:
            if os.name == "posix":
                ctypes.CDLL(None).fflush(None)
            os.dup2(real.fileno(), _STDOUT)
