"""Local worker processes, and how they are set up."""

import os
import signal
import threading
import time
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
# Each day takes gigabytes afresh, which Linux hands out far sooner in large pages.
_LARGE_PAGES = "glibc.malloc.hugetlb=1"
_IDLE_SECONDS = 900  # a lecturer talks between one fit and the next


def pool(workers: int) -> Any:
    # Workers cache the basis on purpose, which loky would take for a leak and restart them.
    environment = _ONE_THREAD | {
        "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",
        "GLIBC_TUNABLES": os.environ.get("GLIBC_TUNABLES", _LARGE_PAGES),
    }
    return loky.get_reusable_executor(
        workers, timeout=_IDLE_SECONDS, env=environment, initializer=_set_up
    )


def _set_up() -> None:
    # Ctrl-C reaches the workers too, and each would print a traceback.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow, args=(os.getppid(),), daemon=True).start()


def _follow(parent: int) -> None:
    """A run that is killed cannot stop its workers, which would keep their memory."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
