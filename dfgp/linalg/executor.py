"""The seam through which independent days are run: here, on local workers, or on Dask."""

import functools
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import loky
import psutil
from threadpoolctl import ThreadpoolController

from dfgp.errors import InputError
from dfgp.linalg import cluster, workers
from dfgp.linalg.cholesky import choose_solver
from dfgp.linalg.progress import Progress, track

Result = TypeVar("Result")

_WORTH_WORKERS = 30_000  # cells × days; below this, starting processes costs more than it saves
_WORKER_BYTES_PER_CELL = 2600
_QUEUED = 3  # tasks under way or done but not yet taken, for each worker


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
        results = []
        with self.track(label, len(tasks)) as advance:
            for result in self.stream(function, tasks):
                results.append(result)
                advance()
        return results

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

    def warm_up(self, function: Callable[[], object]) -> None:
        """Start the workers and have them load what a first task would, without waiting."""
        for _ in range(self.workers if self.workers > 1 else 0):
            workers.pool(self.workers).submit(function)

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
            pool = workers.pool(self.workers)
            try:
                yield from _in_order(
                    lambda task: pool.submit(function, *task), tasks, lambda: self.workers
                )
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
    send: Callable[[Any], Any], tasks: Iterable[Any], worker_count: Callable[[], int]
) -> Iterator[Any]:
    waiting = iter(tasks)
    futures: deque[Any] = deque()
    try:
        while True:
            room = _QUEUED * max(worker_count(), 1) - len(futures)
            futures.extend(map(send, itertools.islice(waiting, max(room, 0))))
            if not futures:
                return
            yield futures[0].result()
            futures.popleft()
    finally:
        for future in futures:
            future.cancel()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS and OpenMP in this process to one thread, as they are in the workers."""
    pools = _thread_pools(choose_solver())
    with ExitStack() as stack:
        stack.enter_context(pools.limit(limits=1))
        # CHOLMOD names its own thread count, which only a ban on parallel regions overrides.
        for pool in pools.select(user_api="openmp").lib_controllers:
            if hasattr(pool.dynlib, "omp_set_max_active_levels"):
                levels = pool.dynlib.omp_get_max_active_levels()
                stack.callback(pool.dynlib.omp_set_max_active_levels, levels)
                pool.dynlib.omp_set_max_active_levels(0)
        yield


@functools.cache
def _thread_pools(solver: str) -> ThreadpoolController:
    """Scan the loaded libraries once for each solver, since choosing one may load its BLAS."""
    return ThreadpoolController()
