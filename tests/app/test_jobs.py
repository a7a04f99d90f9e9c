"""The queue that visitors share."""

import threading
from types import SimpleNamespace

import pytest

import dfgp
from dfgp.app import jobs


@pytest.fixture
def blocked():
    """A queue whose first job runs until it is abandoned."""
    queue, started = jobs.Jobs(), threading.Event()

    def endless(report):
        while True:
            report("Working", 0, 1)
            started.set()
            threading.Event().wait(0.005)

    job = queue.submit("endless", endless)
    started.wait()
    yield queue, job
    queue.abandon_all()


def test_a_shared_job_stops_only_when_its_last_waiter_leaves(blocked):
    queue, job = blocked
    assert queue.submit("endless", None) is job
    queue.release(job)
    job("Still wanted", 0, 1)
    queue.release(job)
    assert job.future.exception(10) is not None
    assert queue.submit("endless", lambda _: 5).future.result(10) == 5


def test_the_queue_is_bounded(blocked):
    queue, _ = blocked
    waiting = [queue.submit(n, abs) for n in range(jobs.MAX_WAITING - 1)]
    with pytest.raises(dfgp.InputError, match="busy"):
        queue.submit("one more", abs)
    queue.release(waiting[0])
    assert not queue.submit("one more", abs).future.done()


@pytest.mark.parametrize(("size", "kept"), [(1, jobs.MAX_RESULTS), (jobs.MAX_BYTES // 3, 3)])
def test_the_cache_is_bounded_by_count_and_by_bytes(size, kept):
    queue = jobs.Jobs()

    def result(key):
        return queue.submit(key, lambda _: SimpleNamespace(nbytes=size)).future.result()

    first = [result(key) for key in range(kept + 1)]
    assert result(1) is first[1]
    assert result(0) is not first[0]


def test_a_crash_becomes_a_message_and_is_not_cached():
    queue = jobs.Jobs()
    assert "ZeroDivisionError" in str(queue.submit("key", lambda _: 1 / 0).future.exception())
    assert queue.submit("key", lambda _: 1).future.result() == 1


def test_urgent_jobs_run_within_a_slow_one_and_each_knows_its_place(blocked):
    queue, slow = blocked
    done = []
    with queue.together():
        asked = [("a", jobs.WHOLE), ("b", jobs.WHOLE), ("b", jobs.IN_VIEW), ("c", jobs.ESTIMATE)]
        waiting = [
            queue.submit(each, lambda _, own=each: done.append(own), each[1], each[0])
            for each in asked
        ]
        assert [job.place for job in (*waiting, slow)] == [2, 2, 0, 1, 3]
    waiting[1].future.result(10)
    assert done == [asked[n] for n in (2, 3, 0, 1)]
    assert not slow.future.done()


def test_steps_that_the_queue_has_no_room_for_leave_none_behind(blocked, monkeypatch):
    queue, _ = blocked
    monkeypatch.setattr(jobs, "MAX_WAITING", 2)
    with pytest.raises(dfgp.InputError, match="busy"), queue.together() as submitted:
        submitted.extend(queue.submit(n, abs) for n in range(2))
    assert [job.future.cancelled() for job in submitted] == [True]
