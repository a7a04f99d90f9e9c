"""Long work, done one job at a time on a thread of its own, and shared between visitors."""

import logging
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from dfgp import InputError

Report = Callable[[str, int, int], None]
Work = Callable[[Report], Any]

MAX_WAITING = 8
MAX_RESULTS = 16
MAX_BYTES = 2_000_000_000

_log = logging.getLogger(__name__)


class _Abandoned(Exception):
    """Nobody is waiting for this job any longer."""


class Job:
    def __init__(self) -> None:
        self.future: Future = Future()
        self.progress = ("Waiting for other work to finish", 0, 0)
        self.waiters = 0
        self.nbytes = 0

    def report(self, label: str, done: int, total: int) -> None:
        if not self.waiters:
            raise _Abandoned
        if label:
            self.progress = label, done, total


class Jobs:
    """Equal keys share one job and its result. The queue and the results kept are bounded."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._thread = ThreadPoolExecutor(1, "dfgp-jobs")
        self._pending: dict[Hashable, Job] = {}
        self._finished: OrderedDict[Hashable, Job] = OrderedDict()

    def submit(self, key: Hashable, work: Work) -> Job:
        """Join the job for this key, starting it if need be. `release` it to stop waiting."""
        with self._lock:
            if key in self._finished:
                self._finished.move_to_end(key)
                return self._finished[key]
            if key not in self._pending:
                if len(self._pending) >= MAX_WAITING:
                    raise InputError("The server is busy with other fits; try again in a minute.")
                job = self._pending[key] = Job()
                job.future = self._thread.submit(self._run, key, job, work)
            self._pending[key].waiters += 1
            return self._pending[key]

    def release(self, job: Job) -> None:
        """A job that everyone has released stops at its next step."""
        with self._lock:
            job.waiters = max(job.waiters - 1, 0)
            if not job.waiters:
                job.future.cancel()
                self._forget(job)

    def abandon_all(self) -> None:
        with self._lock:
            for job in self._pending.values():
                job.waiters = 0
                job.future.cancel()
            self._pending.clear()

    def _run(self, key: Hashable, job: Job, work: Work) -> Any:
        try:
            with self._lock:  # `submit` counts the first waiter before it lets go
                job.report("Starting", 0, 0)
            result = work(job.report)
        except (InputError, _Abandoned):
            raise
        except MemoryError:
            raise InputError("Memory ran out; use fewer basis functions or less data.") from None
        except Exception as error:
            if not job.waiters:  # the server is stopping, and has taken the workers with it
                raise _Abandoned from error
            _log.exception("A job failed")
            raise InputError(
                f"That failed unexpectedly ({type(error).__name__}); the server's log has details."
            ) from error
        else:
            self._keep(key, job, result)
            return result
        finally:
            with self._lock:
                self._forget(job)

    def _keep(self, key: Hashable, job: Job, result: Any) -> None:
        with self._lock:
            job.nbytes = getattr(result, "nbytes", 0)
            self._finished[key] = job
            while len(self._finished) > 1 and (
                len(self._finished) > MAX_RESULTS
                or sum(each.nbytes for each in self._finished.values()) > MAX_BYTES
            ):
                self._finished.popitem(last=False)

    def _forget(self, job: Job) -> None:
        self._pending = {key: other for key, other in self._pending.items() if other is not job}


SHARED = Jobs()
