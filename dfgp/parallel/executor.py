"""The seam through which independent days are run: here, on local workers, or on Dask."""

import functools
import itertools
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import loky
import psutil

from dfgp.errors import InputError
from dfgp.parallel import cluster
from dfgp.parallel.libraries import choose_solver
from dfgp.parallel.progress import Progress, track

Result = TypeVar("Result")

_WORTH_WORKERS = 30_000  # cells × days; below this, starting processes costs more than it saves
_WORKER_BYTES_PER_CELL = 2600
_QUEUED = 3  # tasks under way or done but not yet taken, for each worker

# A second BLAS thread gains nothing on these factors, and with all cores busy it costs tenfold.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_ONE_THREAD |= {"OMP_THREAD_LIMIT": "1", "VECLIB_MAXIMUM_THREADS": "1"}
# Each day takes gigabytes afresh, which Linux hands out far sooner in large pages.
_LARGE_PAGES = "glibc.malloc.hugetlb=1"
_IDLE_SECONDS = 900  # a lecturer talks between one fit and the next


@dataclass(frozen=True)
class Executor:
    """Runs one function over many tasks. Results do not depend on the number of workers."""

    workers: int
    solver: str
    progress: Progress = False
    scheduler: Any = None  #: a Dask client or an address
    processes: bool = True  #: a Dask worker may start threads only

    @classmethod
    def for_job(cls, cells: int, days: int, workers: int | None, progress: Progress) -> "Executor":
        """Use the workers asked for, or as many as the cores, the memory and the job warrant."""
        if workers is None:
            room = psutil.virtual_memory().available // (cells * _WORKER_BYTES_PER_CELL)
            workers = 1 if cells * days < _WORTH_WORKERS else max(1, min(loky.cpu_count(), room))
        return cls(workers, choose_solver(), progress)

    def map(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], label: str = ""
    ) -> list[Result]:
        """`function(*task)` for each task, in order."""
        return list(self.tracked(self.stream(function, tasks), label, len(tasks)))

    def in_threads(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[Result]:
        """Like `map`, for work that shares large arrays and releases the GIL."""
        if self.workers == 1 or len(tasks) <= 1:
            yield from itertools.starmap(function, tasks)
            return
        with ThreadPoolExecutor(self.workers, "dfgp") as pool:
            yield from pool.map(lambda task: function(*task), tasks)

    def track(self, label: str, total: int) -> AbstractContextManager[Callable[[], object]]:
        return track(self.progress, label, total)

    def tracked(self, steps: Iterable[Result], label: str, total: int) -> Iterator[Result]:
        """The same steps, each reported once the caller has dealt with it."""
        with self.track(label, total) as advance:
            for step in steps:
                yield step
                del step  # so that what it holds can go before the next is made
                advance()

    @property
    def quiet(self) -> "Executor":
        return replace(self, progress=False)

    def warm_up(self, function: Callable[[], object]) -> None:
        """Start the workers and have them load what a first task would, without waiting."""
        for _ in range(self.workers if self.workers > 1 else 0):
            _pool(self.workers).submit(function)

    def stream(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[Result]:
        """Like `map`, but holding only a few results at a time."""
        if self.scheduler is not None:
            with cluster.connected(self.scheduler) as client:
                send = functools.partial(cluster.submit, client, function)
                yield from _in_order(send, tasks, lambda: cluster.worker_count(client))
        elif self.workers == 1 or len(tasks) <= 1 or not self.processes:
            yield from itertools.starmap(function, tasks)
        else:
            pool = _pool(self.workers)
            send = functools.partial(pool.submit, function)
            try:
                yield from _in_order(send, tasks, lambda: self.workers)
            except KeyboardInterrupt:
                pool.shutdown(kill_workers=True)
                raise
            except loky.BrokenProcessPool as error:
                raise InputError(
                    "A worker process died, most likely for lack of memory; use fewer --workers, "
                    "a coarser --resolution or a smaller --bbox."
                ) from error


def on_this_worker(solver: str) -> Executor:
    """For use inside a task on a cluster."""
    return Executor(cluster.worker_threads(), solver, processes=False)


def _in_order(
    send: Callable[..., Any], tasks: Iterable[Any], worker_count: Callable[[], int]
) -> Iterator[Any]:
    """The tasks' results in turn, with only a few for each worker sent ahead."""
    waiting = iter(tasks)
    futures: deque[Any] = deque()
    try:
        while True:
            room = _QUEUED * max(worker_count(), 1) - len(futures)
            futures.extend(itertools.starmap(send, itertools.islice(waiting, max(room, 0))))
            if not futures:
                return
            yield futures[0].result()
            futures.popleft()
    finally:
        for future in futures:
            future.cancel()


def _pool(workers: int) -> Any:
    environment = _ONE_THREAD | {"GLIBC_TUNABLES": os.environ.get("GLIBC_TUNABLES", _LARGE_PAGES)}
    return loky.get_reusable_executor(
        workers,
        timeout=_IDLE_SECONDS,
        env=environment,
        initializer=_set_up_worker,
        initargs=(os.getpid(),),
    )


def _set_up_worker(owner: int) -> None:
    # Workers cache the basis on purpose, which loky would take for a leak and restart them.
    # The loky on conda-forge lacks the public setting, LOKY_MAX_MEMORY_LEAK_SIZE.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = 10**15
    # Ctrl-C reaches the workers too, and each would print a traceback.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow, args=(owner,), daemon=True).start()


def _follow(owner: int) -> None:
    """A run that is killed cannot stop its workers, which would keep their memory.

    The parent's id cannot tell, since on Windows it never changes.
    """
    with suppress(psutil.NoSuchProcess):
        run = psutil.Process(owner)
        while run.is_running() and run.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    os._exit(1)
