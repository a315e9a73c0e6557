"""Threads that take turns at Python, and overlap only inside a solver.

NumPy lets go of the interpreter in most calls. Threads that share it freely spend their time handing it over.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_held: ContextVar[threading.Lock | None] = ContextVar("turn", default=None)


@contextmanager
def taken(turn: threading.Lock) -> Iterator[None]:
    token = _held.set(turn)
    try:
        with turn:
            yield
    finally:
        _held.reset(token)


@contextmanager
def given_up() -> Iterator[None]:
    """For a long call outside Python. It does nothing in a thread that takes no turns."""
    turn = _held.get()
    if turn:
        turn.release()
    try:
        yield
    finally:
        if turn:
            turn.acquire()
