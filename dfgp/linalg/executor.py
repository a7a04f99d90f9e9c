"""The seam through which independent days are run: in this process, or on local workers."""

import functools
import itertools
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import loky
import psutil
from threadpoolctl import ThreadpoolController

from dfgp.errors import InputError
from dfgp.linalg.cholesky import choose_solver
from dfgp.linalg.progress import Progress, track

Result = TypeVar("Result")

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
# Workers cache the basis on purpose, which loky would take for a leak and restart them.
_WORKER_ENVIRONMENT = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
_IDLE_SECONDS = 900  # a lecturer talks between one fit and the next
_WORTH_WORKERS = 30_000  # cells × days; below this, starting processes costs more than it saves
_WORKER_BYTES_PER_CELL = 4000


@dataclass(frozen=True)
class Executor:
    """Runs one function over many tasks. Results do not depend on the number of workers."""

    workers: int
    solver: str
    progress: Progress = False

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
            for result in self._run(function, tasks):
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
            self._pool().submit(function)

    def _pool(self) -> Any:
        return loky.get_reusable_executor(
            self.workers,
            timeout=_IDLE_SECONDS,
            env=_WORKER_ENVIRONMENT,
            initializer=_ignore_interrupts,
        )

    def _run(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[Result]:
        if self.workers == 1 or len(tasks) <= 1:
            yield from (function(*task) for task in tasks)
            return
        pool = self._pool()
        futures = [pool.submit(function, *task) for task in tasks]
        try:
            yield from (future.result() for future in futures)
        except KeyboardInterrupt:
            pool.shutdown(kill_workers=True)
            raise
        except loky.BrokenProcessPool as error:
            raise InputError(
                "A worker process died, most likely for lack of memory; use fewer --workers, "
                "a coarser --resolution or a smaller --bbox."
            ) from error
        finally:
            for future in futures:
                future.cancel()


def _ignore_interrupts() -> None:
    """Ctrl-C reaches the workers too, and each would print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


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
