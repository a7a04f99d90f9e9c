"""Stage 3: expand the coefficients of a day to its cells, or to any footprints."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dfgp._types import Array, Sparse
from dfgp.inference.day import DayModel, DaySystem
from dfgp.inference.kalman import Gaussian
from dfgp.linalg.cholesky import column_blocks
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

    def respond(columns: Array, values: Array | float) -> Array:
        on_cells, at_observations = system.large_scale(columns)
        on_cells += system.fine_mean(values - at_observations)
        return rows @ on_cells + model.split(columns)[2][instrument]

    mean = respond(coefficients.mean, model.day.values)
    root = covariance_root(coefficients.covariance)
    variance = np.zeros(len(mean))
    for block in column_blocks(cells, len(root)):
        response = respond(root[:, block], 0.0)
        variance += np.einsum("ij,ij->i", response, response)
    variance += system.factor.selected_inverse().quadratic_forms(rows)
    if not parts:
        return Expansion(mean, variance)
    trend, weights, _ = model.split(coefficients.mean)
    terms = [rows @ (system.covariates @ trend), rows @ (system.basis @ weights)]
    return Expansion(mean, variance, np.array([*terms, mean - sum(terms)]))
