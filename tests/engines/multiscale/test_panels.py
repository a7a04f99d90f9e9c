"""The algebra on panels, against LAPACK."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import cholesky

from dfgp.engines.lanes import WIDTH, aligned, padded
from dfgp.engines.linalg import kernel
from dfgp.engines.multiscale.panels import STEP, solve_backwards, solve_forwards


@kernel
def factorise_and_solve(matrix, rows, inverses):
    for panel in range(len(matrix)):
        solve_forwards(matrix, panel, min(rows, WIDTH * (panel + 1)), inverses)
    solve_backwards(matrix, len(matrix) - 1, rows, inverses)


@pytest.mark.parametrize(("dtype", "tolerance"), [("f4", 1e-4), ("f8", 1e-12)])
@given(steps=st.integers(1, 14), seed=st.integers(0, 2**16))
def test_the_factor_and_the_solution_are_lapacks(dtype, tolerance, steps, seed):
    rng, rows = np.random.default_rng(seed), STEP * steps
    root, right = rng.normal(size=(rows, 3 * rows)), rng.normal(size=(rows, WIDTH))
    square = root @ root.T / rows
    whole = np.hstack([np.pad(square, ((0, 0), (0, padded(rows) - rows))), right])
    matrix = aligned((whole.shape[1] // WIDTH, rows, WIDTH), dtype)
    matrix[:] = whole.reshape(rows, -1, WIDTH).transpose(1, 0, 2)
    factorise_and_solve(matrix, rows, np.empty(rows, dtype))
    found = np.hstack(matrix)
    np.testing.assert_allclose(np.triu(found[:, :rows]), cholesky(square), atol=tolerance)
    np.testing.assert_allclose(found[:, -WIDTH:], np.linalg.solve(square, right), atol=tolerance)
