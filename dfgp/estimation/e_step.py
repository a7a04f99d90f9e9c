"""The E-step of stochastic EM: exact moments of the basis weights, and draws for the rest."""

from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.inference.day import DayModel, DaySystem
from dfgp.inference.posterior import Posterior
from dfgp.inference.sample import draw_fine_scale


class WeightMoments(NamedTuple):
    square: Array  #: the paper's K(t) = E[η(t) η(t)'], for days 0..T
    lagged: Array  #: its L(t) = E[η(t) η(t-1)'], for days 1..T


class DayMoments(NamedTuple):
    """Averages over joint draws of the coefficients and the fine scale."""

    #: [X, e]' diag(1/v) [X, e] by instrument, where e = z - Xβ - Sη - bias - Bξ
    gram: Array
    #: ξ'K(0)ξ and ξ'(dK/dγ)ξ. K is linear in γ, so these give ξ'K(γ)ξ for any γ.
    fine: Array


def weight_moments(posterior: Posterior) -> WeightMoments:
    own, smoothed = posterior.space.weights, posterior.smoothed
    means = np.array([state.mean[own] for state in smoothed.states])
    covariances = np.array([state.covariance[own, own] for state in smoothed.states])
    lags = np.array([lag[own, own] for lag in smoothed.lag_one])
    return WeightMoments(
        covariances + means[:, :, None] * means[:, None, :],
        lags + means[1:, :, None] * means[:-1, None, :],
    )


def day_moments(posterior: Posterior, draws: int, rng: np.random.Generator) -> list[DayMoments]:
    coefficients = posterior.draw_coefficients(draws, rng)
    tasks = zip(posterior.models, coefficients, rng.spawn(len(coefficients)), strict=True)
    return posterior.executor.map(simulate_day, list(tasks))


def simulate_day(model: DayModel, coefficients: Array, rng: np.random.Generator) -> DayMoments:
    """Complete each column of drawn coefficients with a draw of ξ given it and the data."""
    day, draws = model.day, coefficients.shape[1]
    size = len(model.covariate_centre) + 1
    gram = np.zeros((len(model.noise_variance), size, size))
    if not len(day):
        return DayMoments(gram, np.zeros(2))
    system = DaySystem(model)
    residuals = day.values[:, None] - system.large_scale(coefficients)[1]
    fine = draw_fine_scale(system, residuals, rng)
    residuals -= day.footprints @ fine

    columns = np.column_stack([day.footprints @ system.covariates, residuals.mean(axis=1)])
    for instrument in np.unique(day.instrument):
        own = day.instrument == instrument
        gram[instrument] = columns[own].T @ (columns[own] / day.weights[own, None])
        gram[instrument, -1, -1] = (residuals[own] ** 2).mean(axis=1) @ (1 / day.weights[own])
    matrices = model.fine_scale.structure(0.0), model.fine_scale.slope(0.0)
    return DayMoments(gram, np.array([np.vdot(fine, each @ fine) / draws for each in matrices]))
