"""The two steps of stochastic EM.

The E-step takes exact moments of the basis weights, and draws for the rest. Each M-step is a
function of those moments.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from dfgp._types import Array
from dfgp.engines.kalman.day import DayModel, DaySystem
from dfgp.engines.kalman.dynamics import MatrixDynamics
from dfgp.engines.kalman.passes import draw_fine_scale
from dfgp.engines.kalman.posterior import KalmanPosterior
from dfgp.engines.linalg import symmetrise
from dfgp.engines.parameters import MAX_DEPENDENCE

_LEAST_OBSERVATIONS = 30  # with fewer, a day's own σ² collapses, so it takes the pooled one


class WeightMoments(NamedTuple):
    square: Array  #: the paper's K(t) = E[η(t) η(t)'], for days 0..T
    lagged: Array  #: its L(t) = E[η(t) η(t-1)'], for days 1..T


class DayMoments(NamedTuple):
    """Averages over joint draws of the coefficients and the fine scale."""

    #: [X, e]' diag(1/v) [X, e] by instrument, where e = z - Xβ - Sη - bias - Bξ
    gram: Array
    #: ξ'K(0)ξ and ξ'(dK/dγ)ξ. K is linear in γ, so these give ξ'K(γ)ξ for any γ.
    fine: Array


def weight_moments(posterior: KalmanPosterior) -> WeightMoments:
    own, smoothed = posterior.space.weights, posterior.smoothed
    means = np.array([state.mean[own] for state in smoothed.states])
    covariances = np.array([state.covariance[own, own] for state in smoothed.states])
    lags = np.array([lag[own, own] for lag in smoothed.lag_one])
    return WeightMoments(
        covariances + means[:, :, None] * means[:, None, :],
        lags + means[1:, :, None] * means[:-1, None, :],
    )


def day_moments(
    posterior: KalmanPosterior, draws: int, rng: np.random.Generator
) -> list[DayMoments]:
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


def trend_step(gram: Array, noise_variance: Array) -> Array:
    """The change in one day's β: (X'V⁻¹X)⁻¹ X'V⁻¹ e."""
    weighted = np.tensordot(1 / noise_variance, gram, 1)
    return np.linalg.lstsq(weighted[:-1, :-1], weighted[:-1, -1], rcond=1e-10)[0]


def noise_step(grams: Array, trend_change: Array, counts: Array, shared: bool) -> Array:
    """σ² by day and instrument, after the trend has moved. NaN for an instrument with no data."""
    contrast = np.column_stack([-trend_change, np.ones(len(grams))])
    squares = np.einsum("ti,tkij,tj->tk", contrast, grams, contrast)
    with np.errstate(invalid="ignore"):
        pooled, daily = squares.sum(axis=0) / counts.sum(axis=0), squares / counts
    return np.where(shared | (counts < _LEAST_OBSERVATIONS), pooled, daily)


def fine_step(
    moments: Array,
    cells: int,
    logdet: Callable[[float], Array],
    variance: float | None = None,
    dependence: float | None = None,
) -> tuple[float, float]:
    """One day's τ² and γ, minimising ξ'K(γ)ξ/τ² + N ln τ² - ln|K(γ)|. A given value is held."""

    def best_variance(gamma: float) -> float:
        return variance or float(moments @ [1, gamma]) / cells

    def deviance(stretched: float) -> float:
        gamma = np.tanh(stretched)
        tau2 = best_variance(gamma)
        return float(moments @ [1, gamma] / tau2 + cells * np.log(tau2) - logdet(gamma))

    if dependence is None:
        bounds = 0, np.arctanh(MAX_DEPENDENCE)
        dependence = np.tanh(minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-7}).x)
    return best_variance(dependence), float(dependence)


def dynamics_step(
    current: MatrixDynamics,
    moments: WeightMoments,
    days: Array,
    fixed: Collection[str],
    floor: float,
) -> MatrixDynamics:
    """K₀, and H and U for each block. No variance falls below `floor` in any direction."""
    propagators, innovations = current.propagator.copy(), current.innovation.copy()
    blocks = current.blocks(days)
    for block in np.unique(blocks):
        own = blocks == block
        before, after = moments.square[:-1][own].mean(axis=0), moments.square[1:][own].mean(axis=0)
        lagged = moments.lagged[own].mean(axis=0)
        if "propagator" not in fixed:
            propagators[block] = np.linalg.solve(before, lagged.T).T
        if "innovation" not in fixed:
            # The paper's shorter form holds only at the best H; this one holds for a fixed H too.
            H = propagators[block]
            residual = after - H @ lagged.T - lagged @ H.T + H @ before @ H.T
            innovations[block] = _at_least(residual, floor)
    initial = current.initial_covariance
    if "initial_covariance" not in fixed:
        initial = _at_least(moments.square[0], floor)
    return MatrixDynamics(initial, propagators, innovations, current.block_start)


def _at_least(covariance: Array, floor: float) -> Array:
    values, vectors = np.linalg.eigh(symmetrise(covariance))
    return symmetrise((vectors * values.clip(min=floor)) @ vectors.T)
