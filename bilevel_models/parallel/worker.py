"""The program of a local worker: `python -m bilevel_models.parallel.worker SCHEDULER FOLDER`."""

from __future__ import annotations

import asyncio
import ctypes
import logging
import os
import signal
import sys
import threading

LOOPBACK = "127.0.0.1"
_PR_SET_PDEATHSIG = 1


def _exit_with_parent() -> None:
    """The parent holds the other end of standard input, which closes however it dies."""
    while os.read(0, 1):
        pass
    os._exit(0)


async def _serve(scheduler: str, folder: str) -> None:
    import dask
    from distributed import Worker

    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    # On Python 3.11 the profiler can deadlock with the garbage collector.
    dask.config.set({"distributed.worker.http.routes": [], "distributed.worker.profile.enabled": False})
    async with Worker(
        scheduler,
        nthreads=1,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        local_directory=folder,
        memory_limit=0,
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":  # works even while a solver holds the GIL, unlike the thread
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    asyncio.run(_serve(*sys.argv[1:]))
    os._exit(0)  # without waiting for a solver
