"""Helpers for small dense covariance matrices."""

import numpy as np

from dfgp._types import Array


def symmetrise(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def covariance_root(covariance: Array) -> Array:
    """The symmetric square root of a covariance, which may be singular.

    Unlike a pivoted Cholesky factor it is continuous in its argument, so seeded draws do not jump
    with rounding.
    """
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
