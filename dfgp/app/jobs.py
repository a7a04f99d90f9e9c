"""Long work, done on one thread in order of urgency, and shared between visitors."""

import logging
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from dfgp import InputError

Work = Callable[["Job"], Any]

#: Ranks, from the most urgent: what a visitor looks at, parameters, all the days, and the rest.
IN_VIEW, ESTIMATE, WHOLE, SLOW = range(4)
MAX_WAITING = 300  # a request makes four jobs
MAX_RESULTS = 200
MAX_BYTES = 1_000_000_000

_log = logging.getLogger(__name__)


class _Abandoned(Exception):
    """Nobody is waiting for this job any longer."""


class Job:
    """Its work calls it with (label, steps done, total), and more urgent jobs run in that call."""

    def __init__(self, queue: "Jobs", work: Work, rank: int, request: Hashable) -> None:
        self.future: Future = Future()
        self.rank = rank
        self.request = request
        self.progress = ("Starting", 0, 0)
        self.interim: Any = None  #: what the work has found so far, if it says
        self.place = 0  #: how many other requests come first
        self.waiters = self.nbytes = 0
        self.work: Work | None = work  #: until it starts
        self.started = 0.0  #: put later by any time that it gave to others
        self._queue = queue

    def __call__(self, label: str, done: int, total: int) -> None:
        if label:
            self.progress = label, done, total
        if self.waiters:
            paused = time.perf_counter()
            self._queue.run_before(self.rank)
            self.started += time.perf_counter() - paused
        if not self.waiters:
            raise _Abandoned("The work was stopped.")

    @property
    def seconds(self) -> float:
        """Of its own work so far."""
        return time.perf_counter() - self.started


class Jobs:
    """Equal keys share one job and its result. The queue and the results kept are bounded.

    A job may take the result of one that was submitted before it, at its own rank or a more urgent.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._thread = ThreadPoolExecutor(1, "dfgp-jobs")
        self._pending: dict[Hashable, Job] = {}  # in the order of their submission
        self._finished: OrderedDict[Hashable, Job] = OrderedDict()

    def submit(self, key: Hashable, work: Work, rank: int = SLOW, request: Hashable = None) -> Job:
        """Join the job for this key, starting it if need be. `release` it to stop waiting.

        The jobs of one `request` count once in the places of others.
        """
        with self._lock:
            if key in self._finished:
                self._finished.move_to_end(key)
                return self._finished[key]
            if key not in self._pending:
                if len(self._pending) >= MAX_WAITING:
                    raise InputError("The server is busy with other fits; try again in a minute.")
                self._pending[key] = Job(self, work, rank, request or key)
                self._number()
                self._thread.submit(self.run_before, SLOW + 1)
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

    def finished(self, key: Hashable) -> Job | None:
        return self._finished.get(key)

    @contextmanager
    def together(self) -> Iterator[list[Job]]:
        """Nothing starts meanwhile. If a submission is refused, the listed jobs are released."""
        submitted: list[Job] = []
        with self._lock:
            try:
                yield submitted
            except InputError:
                for job in submitted:
                    self.release(job)
                raise

    def run_before(self, rank: int) -> None:
        """Do all the waiting jobs that are more urgent than this."""
        while True:
            with self._lock:
                due = [(k, job) for k, job in self._pending.items() if job.work and job.rank < rank]
                if not due:
                    return
                key, job = min(due, key=lambda each: each[1].rank)
                work = job.work
                job.work = None
                job.started = time.perf_counter()
                job.future.set_running_or_notify_cancel()
            assert work is not None
            self._run(key, job, work)

    def _run(self, key: Hashable, job: Job, work: Work) -> None:
        """Do a job's work. Any failure reaches its visitors as a message that they can read."""
        result = failure = None
        try:
            result = work(job)
        except (InputError, _Abandoned) as error:
            failure = error
        except MemoryError:
            failure = InputError("Memory ran out; use fewer basis functions or less data.")
        except Exception as error:
            if job.waiters:  # or else the server is stopping, and has taken the workers with it
                _log.exception("A job failed")
            failure = InputError(
                f"That failed unexpectedly ({type(error).__name__}); the server's log has details."
            )
        with self._lock:
            self._forget(job)
            if failure:
                job.future.set_exception(failure)
            else:
                job.future.set_result(result)
                self._keep(key, job, result)

    def _keep(self, key: Hashable, job: Job, result: Any) -> None:
        """Remember a result, and forget those least lately used until the rest fit."""
        job.nbytes = getattr(result, "nbytes", 0)
        self._finished[key] = job
        while len(self._finished) > 1 and (
            len(self._finished) > MAX_RESULTS
            or sum(each.nbytes for each in self._finished.values()) > MAX_BYTES
        ):
            self._finished.popitem(last=False)

    def _forget(self, job: Job) -> None:
        self._pending = {key: other for key, other in self._pending.items() if other is not job}
        self._number()

    def _number(self) -> None:
        """Give each waiting job its place in the queue."""
        ahead: set[Hashable] = set()
        for job in sorted(self._pending.values(), key=lambda each: each.rank):
            job.place = len(ahead) - (job.request in ahead)
            ahead.add(job.request)


SHARED = Jobs()
