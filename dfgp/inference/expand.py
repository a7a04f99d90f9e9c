"""Stage 3: expand the coefficients of a day to its cells, or to any footprints."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dfgp._types import Array, Sparse
from dfgp.inference.day import DayModel, DaySystem
from dfgp.inference.kalman import Gaussian
from dfgp.linalg.cholesky import SelectedInverse, column_blocks
from dfgp.linalg.dense import covariance_root


class Targets(NamedTuple):
    """Averages of the field, each as an instrument would see it without noise."""

    footprints: Sparse  #: (target, cell)
    instrument: Array  #: whose bias is added


class Expansion(NamedTuple):
    mean: Array
    variance: Array
    parts: Array | None = None  #: the trend, basis and fine-scale terms of the mean


def expand_day(
    model: DayModel, coefficients: Gaussian, targets: Targets | None = None, parts: bool = False
) -> Expansion:
    """The exact mean and variance of the field, on every cell unless targets are given.

    With R = [X, S, 0] - A⁻¹B'V⁻¹F, the variance is diag(A⁻¹) + diag(R P R'), where P is the
    covariance of the coefficients.
    """
    cells = model.grid.size
    system = DaySystem(model, linked=None if targets is None else targets.footprints)
    # The first instrument has no bias, so the cells themselves are what it would see.
    rows, instrument = targets or (sparse.eye_array(cells, format="csr"), np.zeros(cells, int))

    on_cells, at_observations = system.large_scale(coefficients.mean)
    on_cells += system.fine_mean(model.day.values - at_observations)
    mean = rows @ on_cells + model.split(coefficients.mean)[2][instrument]

    root, triangle = covariance_root(coefficients.covariance), system.take_triangle()
    matrices = system.loadings(), system.spread @ system.design()
    if targets is None:
        variance = triangle.squared_responses(*matrices, root)
    else:
        variance = np.zeros(len(mean))
        for block in column_blocks(len(mean), len(root)):
            response = triangle.averaged_responses(*matrices, root[:, block], rows)
            response += model.split(root[:, block])[2][instrument]
            variance += np.einsum("ij,ij->i", response, response)
    variance += SelectedInverse(triangle).quadratic_forms(rows)
    if not parts:
        return Expansion(mean, variance)
    trend, weights, _ = model.split(coefficients.mean)
    terms = [rows @ (system.covariates @ trend), rows @ (system.basis @ weights)]
    return Expansion(mean, variance, np.array([*terms, mean - sum(terms)]))
