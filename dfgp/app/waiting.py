"""One visitor's jobs, whose results are handed over on the thread of their page."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from concurrent import futures
from typing import Any, NamedTuple

import panel as pn

from dfgp.app import jobs
from dfgp.app.jobs import Job

_LOOK_SECONDS = 0.03  # a look costs next to nothing, unless it finds news
_PROGRESS_SECONDS = 0.5  # between reports that only move the bar or the place in the queue


class _Wait(NamedTuple):
    job: Job
    deliver: Callable[[Any], None]


class Waiting:
    """Jobs by name. One that is dropped, or replaced by another of its name, delivers nothing."""

    def __init__(
        self, report: Callable[[Job | None], None], fail: Callable[[str, str], None]
    ) -> None:
        """`report` gets the foremost job, and `fail` a job's name and what went wrong."""
        self._report = report
        self._fail = fail
        self._waits: dict[str, _Wait] = {}
        self._later: tuple[float, Callable[[], None]] | None = None
        self._is_looking = False
        self._reported = 0.0  # when progress was last reported
        self._shown = None  # and what it was
        document = pn.state.curdoc
        self._document = document if document and document.session_context else None

    def __contains__(self, name: str) -> bool:
        return name in self._waits

    @property
    def is_paused(self) -> bool:
        return self._later is not None

    @property
    def is_attended(self) -> bool:
        """Whether results arrive unasked, as on a page or in a notebook."""
        return self._loop() is not None

    def _loop(self) -> asyncio.AbstractEventLoop | None:
        """Bokeh 3.10 runs a page's callbacks on other threads than its server's loop."""
        context: Any = self._document and self._document.session_context
        with contextlib.suppress(RuntimeError):
            return asyncio.get_running_loop()
        return context.server_context.application_context.io_loop.asyncio_loop if context else None

    def add(self, name: str, job: Job, deliver: Callable[[Any], None] = lambda _: None) -> None:
        self.drop(name)
        self._waits[name] = _Wait(job, deliver)
        self._look_again()

    def drop(self, *names: str) -> None:
        with jobs.SHARED.together():  # or one could start, and find that the step before has gone
            for name in names:
                if wait := self._waits.pop(name, None):
                    jobs.SHARED.release(wait.job)

    def drop_all(self) -> None:
        self.drop(*self._waits)
        self.never_mind()

    def after_pause(self, seconds: float, action: Callable[[], None]) -> None:
        """In place of any action that is still to come."""
        self._later = time.monotonic() + seconds, action
        self._look_again()

    def never_mind(self) -> None:
        self._later = None

    def finish(self) -> None:
        """Block until everything has been delivered."""
        while self._waits or self._later:
            if self._later:
                self._later = 0, self._later[1]
            else:
                pending = [wait.job.future for wait in self._waits.values()]
                futures.wait(pending, return_when=futures.FIRST_COMPLETED)
            self.poll()

    def poll(self) -> None:
        """Take any action that is due, deliver what has finished, and report on the rest."""
        if self._later and self._later[0] <= time.monotonic():
            action = self._later[1]
            self._later = None
            action()
        for name, wait in list(self._waits.items()):
            if self._waits.get(name) is wait and wait.job.future.done():
                del self._waits[name]
                if error := wait.job.future.exception():
                    self._fail(name, error.args[0])
                else:
                    wait.deliver(wait.job.future.result())
        self._reported = time.monotonic()
        self._shown = self._progress()
        self._report(self._foremost())

    def _foremost(self) -> Job | None:
        waited = [wait.job for wait in list(self._waits.values())]
        return min(waited, key=lambda job: (job.rank, job.place), default=None)

    def _progress(self) -> Any:
        job = self._foremost()
        return job and (job.place, job.progress, id(job.interim))

    def _look_again(self) -> None:
        if not self._is_looking and (self._waits or self._later) and (loop := self._loop()):
            self._is_looking = True
            loop.call_soon_threadsafe(loop.call_later, _LOOK_SECONDS, self._look)

    def _look(self) -> None:
        """Only news is worth a page's lock, since a room has many pages.

        Without that lock, a callback may change what is read here.
        """
        now = time.monotonic()
        later = self._later
        has_news = any(wait.job.future.done() for wait in list(self._waits.values()))
        has_news |= later is not None and later[0] <= now
        has_news |= now > self._reported + _PROGRESS_SECONDS and self._progress() != self._shown

        def tell() -> None:
            try:
                if has_news:
                    self.poll()
            finally:
                self._is_looking = False
                self._look_again()

        if has_news and self._document is not None:
            self._document.add_next_tick_callback(tell)
        else:
            tell()
