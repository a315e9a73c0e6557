"""The `bilevel` command. It imports nothing heavy until a command needs it."""

from __future__ import annotations

import gc
import json
import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout

from bilevel_models.cli.parser import build_parser
from bilevel_models.cli.reply import Reply
from bilevel_models.common import interrupts
from bilevel_models.common.errors import BilevelError, InputError

NO_SOLUTION, BAD_INPUT, SOLVER_FAILURE = 1, 2, 3


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    as_json = "--json" in arguments
    try:
        args = build_parser().parse_args(arguments)
        with interrupts.caught() if args.command in ("solve", "sweep") else nullcontext(), _stdout_diverted():
            reply = getattr(args, "run", _run_core_command)(args)
    except BilevelError as error:
        return _fail(str(error), BAD_INPUT if isinstance(error, InputError) else SOLVER_FAILURE, as_json)
    except MemoryError:
        return _fail("the model does not fit in memory", SOLVER_FAILURE, as_json)
    except KeyboardInterrupt:
        return _fail("interrupted", NO_SOLUTION, as_json)
    print(json.dumps(reply.record, allow_nan=False) if as_json else reply.text)
    if "error" in reply.record:
        return _fail(reply.record["error"], BAD_INPUT, as_json=False)
    return 0 if reply.succeeded else NO_SOLUTION


def _run_core_command(args: Namespace) -> Reply:
    with _uncollected() if f"{__name__}.commands" not in sys.modules else nullcontext():
        from bilevel_models.cli import commands

    reply: Reply = getattr(commands, args.command)(args)
    return reply


def run() -> None:
    """The console script."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = main()
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # a late Ctrl-C must not change the exit status
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os._exit(0)
    if any(thread.name == interrupts.ABANDONABLE_THREAD for thread in threading.enumerate()):
        # A solver that could not be interrupted is still running, and would crash the interpreter's shutdown.
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)


def _fail(message: str, status: int, as_json: bool) -> int:
    if as_json:
        print(json.dumps({"error": message}))
    print(f"bilevel: {message}", file=sys.stderr)
    return status


@contextmanager
def _uncollected() -> Iterator[None]:
    """For imports. What they make lives until the exit, so the garbage collector need never scan it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
        gc.freeze()
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def _stdout_diverted() -> Iterator[None]:
    """Send whatever libraries print, from Python or from C, to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        if os.name == "posix":
            import ctypes

            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
