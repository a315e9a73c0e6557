"""Speculative work on other threads, for a search that must take the same course with any number of them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from threading import Lock
from typing import Generic, Self, TypeVar

from bilevel_models.common import overtime, turns

Answer = TypeVar("Answer")
# So many answers are kept for a later question.
_MOST_KEPT = 256


class Lookahead(Generic[Answer]):
    """A key must settle the answer. Threads pay where the work lets go of the interpreter, as an LP solver does."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        self._turn, self._stack = Lock(), ExitStack()
        self._futures: dict[Hashable, Future[Answer]] = {}

    def __enter__(self) -> Self:
        self._stack.enter_context(turns.taken(self._turn))
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def expect(self, questions: Mapping[Hashable, Callable[[], Answer]]) -> None:
        """Start on these, in order. Earlier ones that have not begun are dropped."""
        if self._pool is None:
            return
        kept = [(key, future) for key, future in self._futures.items() if not future.cancel()]
        self._futures = dict(kept[-_MOST_KEPT:])
        for key, work in questions.items():
            if key not in self._futures:
                self._futures[key] = self._pool.submit(_alone, work, self._turn, replace(overtime.current(), threads=1))

    def answer(self, key: Hashable, work: Callable[[], Answer]) -> Answer:
        future = self._futures.pop(key, None)
        if future is None:
            return work()
        with turns.given_up():
            return future.result()


def _alone(work: Callable[[], Answer], turn: Lock, watch: overtime.Watch) -> Answer:
    """Within the solve's hard end, and without further threads of the solver's."""
    with overtime.watching(watch), turns.taken(turn):
        return work()
