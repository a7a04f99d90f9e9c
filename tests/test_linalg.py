import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from threadpoolctl import threadpool_info

import dfgp
from dfgp.linalg import cholesky
from dfgp.linalg.executor import Executor, one_thread


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.integers(1, 260), st.sampled_from([0.003, 0.02, 0.4]))
def test_a_factor_agrees_with_dense_algebra(solver, seed, size, density):
    rng = np.random.default_rng(seed)
    rows = sparse.random_array((size, size), density=density, rng=rng, format="csr")
    matrix = (rows.T @ rows + sparse.eye_array(size)).tocsc()
    inverse = np.linalg.inv(matrix.toarray())
    factor = cholesky.factorise(matrix, solver)
    assert_allclose(factor.logdet(), -np.linalg.slogdet(inverse)[1], atol=1e-9)
    selected = factor.selected_inverse()
    assert_allclose(selected.quadratic_forms(rows), np.diag(rows @ inverse @ rows.T), atol=1e-10)
    assert_allclose(selected.trace(matrix), size)
    for shape in ((size,), (size, 3), (size, 20)):
        rhs = rng.standard_normal(shape)
        assert_allclose(factor.solve(rhs), inverse @ rhs, atol=1e-10)


def test_the_inverse_survives_entries_of_the_factor_that_underflow(solver):
    ring = sparse.eye_array(400, k=1) + sparse.eye_array(400, k=-399)
    matrix = (sparse.eye_array(400) - 1e-90 * (ring + ring.T)).tocsc()
    selected = cholesky.factorise(matrix, solver).selected_inverse()
    assert_allclose(selected.quadratic_forms(sparse.eye_array(400, format="csr")), 1)


def test_without_cholmod_the_fallback_is_announced_once(monkeypatch):
    monkeypatch.delenv("DFGP_SOLVER", raising=False)
    monkeypatch.setattr(cholesky, "_cholmod", lambda: None)
    cholesky._best_solver.cache_clear()
    try:
        with pytest.warns(dfgp.DFGPWarning, match="SuperLU") as notices:
            assert cholesky.choose_solver() == cholesky.choose_solver() == "superlu"
        assert len(notices) == 1
    finally:
        cholesky._best_solver.cache_clear()


def test_an_unknown_solver_is_refused(monkeypatch):
    monkeypatch.setenv("DFGP_SOLVER", "umfpack")
    with pytest.raises(dfgp.InputError, match="cholmod or superlu"):
        cholesky.choose_solver()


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
    monkeypatch.setattr("dfgp.linalg.progress._QUIET_SECONDS", 0)
    Executor(1, "superlu", True).map(abs, [(1,)] * 3, "Work")
    assert ("Work" in capsys.readouterr().err) == terminal
