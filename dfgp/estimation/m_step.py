"""The M-steps of stochastic EM, each a function of the E-step's moments."""

from collections.abc import Callable, Collection

import numpy as np
from scipy.optimize import minimize_scalar

from dfgp._types import Array
from dfgp.estimation.e_step import WeightMoments
from dfgp.linalg.dense import symmetrise
from dfgp.model.dynamics import MatrixDynamics
from dfgp.model.fine_scale import MAX_DEPENDENCE

_LEAST_OBSERVATIONS = 30  # with fewer, a day's own σ² collapses, so it takes the pooled one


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
