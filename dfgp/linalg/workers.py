"""Local worker processes, and how they are set up."""

import ctypes
import functools
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import loky

# A second BLAS thread gains nothing on these factors, and with all cores busy it costs tenfold.
_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OMP_THREAD_LIMIT",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)
# Each day takes and frees gigabytes. Getting them afresh from Linux took a third of the time, so
# glibc is told to keep them from one day to the next.
_KEEP_MEMORY = ":".join(
    f"glibc.malloc.{each}" for each in ("hugetlb=1", "mmap_max=0", f"trim_threshold={2**40}")
)
_IDLE_SECONDS = 900  # a lecturer talks between one fit and the next
_KEEP_SECONDS = 10
_timers: list[threading.Timer] = []


def pool(workers: int) -> Any:
    # Workers cache the basis on purpose, which loky would take for a leak and restart them.
    environment = _ONE_THREAD | {
        "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",
        "GLIBC_TUNABLES": os.environ.get("GLIBC_TUNABLES", _KEEP_MEMORY),
    }
    return loky.get_reusable_executor(
        workers, timeout=_IDLE_SECONDS, env=environment, initializer=_set_up
    )


def submit(workers: Any, function: Callable[..., Any], task: tuple[Any, ...]) -> Future:
    return workers.submit(_run, function, task)


def _set_up() -> None:
    # Ctrl-C reaches the workers too, and each would print a traceback.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow, args=(os.getppid(),), daemon=True).start()


def _follow(parent: int) -> None:
    """A run that is killed cannot stop its workers, which would keep their memory."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _run(function: Callable[..., Any], task: tuple[Any, ...]) -> Any:
    """A worker that is then left idle gives its memory back."""
    while _timers:
        _timers.pop().cancel()
    try:
        return function(*task)
    finally:
        if trim := _trimmer():
            _timers.append(threading.Timer(_KEEP_SECONDS, trim, [0]))
            _timers[-1].daemon = True
            _timers[-1].start()


@functools.cache
def _trimmer() -> Callable[[int], int] | None:
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if os.name == "posix" else None
