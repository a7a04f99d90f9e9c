"""Workers, threads, progress and the choice of solver."""

import os

import pytest
from threadpoolctl import threadpool_info

import dfgp
from dfgp.parallel.executor import Executor
from dfgp.parallel.libraries import choose_solver, one_thread


def test_an_unknown_solver_is_refused(monkeypatch):
    monkeypatch.setenv("DFGP_SOLVER", "umfpack")
    with pytest.raises(dfgp.InputError, match="cholmod or superlu"):
        choose_solver()


def test_workers_are_other_processes_and_keep_the_order():
    results = Executor(2, "superlu").map(lambda n: (n, os.getpid()), [(n,) for n in range(6)])
    assert [n for n, _ in results] == list(range(6))
    assert os.getpid() not in {pid for _, pid in results}


def test_a_dead_worker_gives_advice():
    with pytest.raises(dfgp.InputError, match="fewer --workers"):
        Executor(2, "superlu").map(os._exit, [(1,), (1,)])


def test_the_thread_limit_is_lifted_afterwards():
    with one_thread():
        pass  # loads the solver's libraries
    before = threadpool_info()
    with one_thread():
        assert max(p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas") == 1
    assert threadpool_info() == before


def test_a_progress_callback_hears_each_step_and_can_cancel():
    heard = []

    def listen(label, done, total):
        heard.append((label, done, total))
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Executor(1, "superlu", listen).map(abs, [(1,)] * 5, "Work")
    assert heard == [("Work", 0, 5), ("Work", 1, 5), ("Work", 2, 5)]


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_is_drawn_only_on_a_terminal(capsys, monkeypatch, terminal):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    monkeypatch.setattr("dfgp.parallel.progress._QUIET_SECONDS", 0)
    Executor(1, "superlu", True).map(abs, [(1,)] * 3, "Work")
    assert ("Work" in capsys.readouterr().err) == terminal
