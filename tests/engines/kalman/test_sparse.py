"""The sparse factor, its solves and its selected inverse, against dense algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from dfgp.engines.kalman.sparse import cholesky
from dfgp.engines.kalman.sparse.dissection import dissect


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


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(1, 22), st.integers(1, 22), st.integers(1, 30))
def test_sweeps_on_a_dissected_grid_agree_with_dense_algebra(solver, seed, height, width, columns):
    rng = np.random.default_rng(seed)
    sea = rng.random((height, width)) < rng.choice([0.4, 0.9])
    sea[0, 0] = True
    places = np.array(np.nonzero(sea))
    apart = np.abs(places[:, :, None] - places[:, None, :])
    apart[1] = np.minimum(apart[1], width - apart[1])  # round the globe
    size = len(apart[0])
    near = (apart.sum(axis=0) <= rng.integers(3)) * (rng.random((size, size)) < 0.8)
    rows = sparse.csr_array(near * rng.normal(size=near.shape))
    matrix = (rows.T @ rows + sparse.eye_array(size)).tocsc()
    direct, rhs = (
        sparse.random_array((size, columns), density=share, rng=rng, format="csr")
        for share in rng.choice([0, 0.02, 0.3], 2)
    )
    mixing, inverse = rng.normal(size=(columns, 5)), np.linalg.inv(matrix.toarray())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cholesky, "_DISSECTED_ROWS", 0)
        factor = cholesky.factorise(matrix, solver, places)
    triangle, responses = factor.triangle, (direct - inverse @ rhs) @ mixing
    assert_allclose(factor.solve(np.ones(size)), inverse.sum(axis=1), atol=1e-10)
    assert_allclose(triangle.inverse_form(rhs), rhs.T @ inverse @ rhs, atol=1e-10)
    squares = triangle.squared_responses(direct, rhs, mixing)
    assert_allclose(squares, (responses**2).sum(axis=1), atol=1e-10)
    averaged = triangle.averaged_responses(direct, rhs, mixing, rows)
    assert_allclose(averaged, rows @ responses, atol=1e-10)
    assert_allclose(factor.selected_inverse().trace(matrix), size)


def test_dissection_leaves_the_narrowest_cut_to_the_last():
    sea = np.ones((9, 21), bool)
    sea[1:, 12] = False  # two basins, and a strait of one cell
    places = np.array(np.nonzero(sea))
    touching = np.abs(places[:, :, None] - places[:, None, :]).sum(axis=0) <= 1
    order = dissect(sparse.csc_array(touching), places)
    assert sorted(order) == list(range(sea.sum()))
    assert tuple(places[:, order[-1]]) in {(0, 11), (0, 12)}


def test_the_inverse_survives_entries_of_the_factor_that_underflow(solver):
    ring = sparse.eye_array(400, k=1) + sparse.eye_array(400, k=-399)
    matrix = (sparse.eye_array(400) - 1e-90 * (ring + ring.T)).tocsc()
    selected = cholesky.factorise(matrix, solver).selected_inverse()
    assert_allclose(selected.quadratic_forms(sparse.eye_array(400, format="csr")), 1)


@pytest.mark.parametrize("weight", [0.0, 1e-200])
def test_the_inverse_has_the_places_of_entries_that_are_zero(solver, weight):
    rng = np.random.default_rng(0)
    rows = sparse.csr_array(rng.random((40, 40)) * (rng.random((40, 40)) < 0.06))
    matrix = sparse.csc_array(rows.T @ rows + sparse.eye_array(40))
    matrix.data[:] = weight
    matrix.setdiag(2)
    selected = cholesky.factorise(matrix, solver).selected_inverse()
    assert_allclose(selected.quadratic_forms(rows), (rows * rows).sum(axis=1) / 2)
