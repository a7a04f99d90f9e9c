"""Stochastic EM for the model as published: free H, U and K₀; daily β, σ², τ² and γ.

The E-step takes exact moments of the basis weights, and draws for the rest. Each M-step is a
function of those moments.
"""

import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from dfgp._types import Array
from dfgp.data.problem import Problem
from dfgp.engines.base import Estimate, Options, Step
from dfgp.engines.exploration import Exploration
from dfgp.engines.kalman.day import DayModel, DaySystem, draw_fine_scale
from dfgp.engines.kalman.fine_scale import FINE_SCALES, LogdetTable, logdet_table
from dfgp.engines.kalman.parameters import KalmanParameters, MatrixDynamics, trace_step, with_trend
from dfgp.engines.kalman.posterior import KalmanPosterior
from dfgp.engines.linalg import symmetrise
from dfgp.engines.parameters import MAX_DEPENDENCE, held_noise
from dfgp.parallel.executor import Executor

# These trade time against how closely the maximum is reached. They are set by judgement.
MAX_ITERATIONS = 300
WINDOW = 5  # iterations, whose mean smooths the noise of the draws
TOLERANCE = 1e-4  # log-likelihood gained per observation and iteration
# These keep thin data from collapsing an estimate, and are also set by judgement.
_VARIANCE_FLOOR = 1e-6  # of the data's variance about the trend
_TREND_REACH = 100  # a prior this much wider than the data gives generalised least squares
_LEAST_SPAN = 0.01  # of the cells' variance in each covariate, for a day to have its own trend
_OBSERVATIONS_PER_COVARIATE = 10  # likewise
_LEAST_OBSERVATIONS = 30  # with fewer, a day's own σ² collapses, so it takes the pooled one


def published_start(
    problem: Problem, base: KalmanParameters, seen: Exploration, options: Options
) -> KalmanParameters:
    """The paper's starting values: least squares, the nugget, H = I and the data's variance."""
    identity = np.eye(len(base.basis))
    starts = _block_starts(problem.dates, options.block_days)
    every_block = np.tile(identity, (len(starts), 1, 1))
    nothing = np.zeros(len(base.trend.names))
    trend = replace(
        base.trend,
        mean=_daily_least_squares(problem, seen),
        lasting_variance=nothing,
        daily_variance=nothing,
        daily_correlation=nothing,
    )
    return replace(
        base,
        fine_variance=np.full(len(problem.days), 0.01 * seen.variance),
        trend=trend,
        dynamics=MatrixDynamics(
            seen.variance * identity, every_block, seen.variance * every_block, starts
        ),
    )


def stochastic_em(
    problem: Problem,
    start: KalmanParameters,
    seen: Exploration,
    options: Options,
    executor: Executor,
) -> Estimate:
    """Iterate until the log-likelihood, which each E-step gives exactly, has levelled off."""
    rng = np.random.default_rng([options.seed, len(problem.days)])
    logdet = logdet_table(problem.grid, start.fine_scale, executor)
    spanning = _spanning_days(problem, seen) & ("trend_mean" not in options.fixed)
    counts = problem.counts
    limit = options.max_iterations or MAX_ITERATIONS
    tolerance = (TOLERANCE if options.tolerance is None else options.tolerance) * counts.sum()
    parameters = start
    trace: list[Step] = []
    likelihoods = []
    with executor.track("Stochastic EM", limit) as advance:
        while True:
            posterior = KalmanPosterior(problem, parameters, executor.quiet)
            if spanning.any():
                posterior = _with_best_trend(posterior, spanning, seen.variance)
            structure = logdet(parameters.fine_dependence[counts.any(axis=1)]).sum() / 2
            likelihoods.append(posterior.filtered.log_likelihood + structure)
            trace.append(trace_step(parameters, likelihoods[-1]))
            advance()
            converged = has_levelled(likelihoods, tolerance)
            if converged or len(trace) >= limit:
                return Estimate(posterior.recentred(), converged, trace, posterior.summaries)
            parameters = _iterate(posterior, spanning, logdet, seen, options, rng)


def has_levelled(likelihoods: Sequence[float], tolerance: float) -> bool:
    """The stopping rule: the last two windows' means differ by under `tolerance` an iteration."""
    if len(likelihoods) < 2 * WINDOW:
        return False
    earlier, later = np.reshape(likelihoods[-2 * WINDOW :], (2, WINDOW)).mean(axis=1)
    return bool(abs(later - earlier) / WINDOW < tolerance)


def _with_best_trend(old: KalmanPosterior, spanning: Array, variance: float) -> KalmanPosterior:
    """Move β to the maximum of the likelihood itself, which takes no new factorisation.

    The M-step alone barely moves β, because a draw of ξ fits the data almost exactly for any β. The
    fine scale then takes up what is wrong with the starting trend, and γ runs to 1.
    """
    wide = np.full(len(old.parameters.trend.names), _TREND_REACH * variance)
    smoothed = old.with_state(with_trend(old.parameters, daily_variance=wide)).coefficients(True)
    mean = _interpolate(np.array([day.mean[: len(wide)] for day in smoothed]), spanning)
    return old.with_state(with_trend(old.parameters, mean=mean))


def _iterate(
    posterior: KalmanPosterior,
    spanning: Array,
    logdet: LogdetTable,
    seen: Exploration,
    options: Options,
    rng: np.random.Generator,
) -> KalmanParameters:
    """One E-step, and the M-steps for the trend, the noise, the fine scale and the dynamics."""
    old = posterior.parameters
    fixed = options.fixed
    counts = posterior.problem.counts
    moments = posterior.executor.map(simulate_day, posterior.drawn_days(options.draws, rng))
    grams = np.array([day.gram for day in moments])
    floor = _VARIANCE_FLOOR * seen.residual_variance

    trend = old.trend.mean.copy()
    for t in np.flatnonzero(spanning):
        trend[t] += trend_step(grams[t], old.noise_variance[t])
    trend = _interpolate(trend, spanning)

    noise = noise_step(grams, trend - old.trend.mean, counts, options.shared_noise)
    unchanged = np.isnan(noise) | held_noise(old, fixed)
    noise = np.where(unchanged, old.noise_variance, np.maximum(noise, seen.least_noise))

    fine = np.column_stack([old.fine_variance, old.fine_dependence])
    held = np.array(["fine_variance" in fixed, "fine_dependence" in fixed])
    held[1] |= not FINE_SCALES[old.fine_scale].has_dependence
    observed = counts.sum(axis=1) > 0
    for t in np.flatnonzero(observed):
        given = (value if hold else None for value, hold in zip(fine[t], held, strict=True))
        fine[t] = fine_step(moments[t].fine, posterior.problem.grid.size, logdet, *given)
    fine = np.where(held, fine, _interpolate(fine, observed))

    return replace(
        old,
        trend=replace(old.trend, mean=trend),
        noise_variance=noise,
        fine_variance=fine[:, 0] if held[0] else np.maximum(fine[:, 0], floor),
        fine_dependence=fine[:, 1],
        dynamics=dynamics_step(old.dynamics, weight_moments(posterior), old.days, fixed, floor),
    )


def _spanning_days(problem: Problem, seen: Exploration) -> Array:
    """The days whose observations are many and spread enough to determine their own trend."""
    spanning = []
    for day in problem.days:
        on_cells = seen.standardise(day.covariates)
        design = day.footprints @ on_cells
        if len(day) < _OBSERVATIONS_PER_COVARIATE * design.shape[1]:
            spanning.append(False)
            continue
        # Compare their spread with the cells' own, in each direction of the covariates.
        values, vectors = np.linalg.eigh(on_cells.T @ on_cells / len(on_cells))
        whitened = design @ (vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9]))
        spanning.append(np.linalg.eigvalsh(whitened.T @ whitened / len(day)).min() > _LEAST_SPAN)
    return np.array(spanning)


def _daily_least_squares(problem: Problem, seen: Exploration) -> Array:
    spanning = _spanning_days(problem, seen)
    trend = np.tile(seen.coefficients, (len(problem.days), 1))
    for t in np.flatnonzero(spanning):
        day = problem.days[t]
        design = day.footprints @ seen.standardise(day.covariates)
        trend[t] = np.linalg.lstsq(design, day.values, rcond=None)[0]
    return _interpolate(trend, spanning)


def _interpolate(daily: Array, known: Array) -> Array:
    """Fill the other days' rows linearly in time."""
    if not known.any():
        return daily
    days = np.arange(len(daily))
    return np.column_stack([np.interp(days, days[known], column[known]) for column in daily.T])


def _block_starts(dates: Array, lengths: int | Sequence[int] | None) -> Array:
    """The first day of each block. The last length repeats until the days run out."""
    given = list(np.atleast_1d(len(dates) if lengths is None else lengths))
    offsets = itertools.accumulate(itertools.chain([0], given, itertools.repeat(given[-1])))
    return dates[list(itertools.takewhile(lambda offset: offset < len(dates), offsets))]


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
    weights = posterior.space.weights
    smoothed = posterior.smoothed
    means = np.array([state.mean[weights] for state in smoothed.states])
    covariances = np.array([state.covariance[weights, weights] for state in smoothed.states])
    lags = np.array([lag[weights, weights] for lag in smoothed.lag_one])
    return WeightMoments(
        covariances + means[:, :, None] * means[:, None, :],
        lags + means[1:, :, None] * means[:-1, None, :],
    )


def simulate_day(model: DayModel, coefficients: Array, rng: np.random.Generator) -> DayMoments:
    """Complete each column of drawn coefficients with a draw of ξ given it and the data."""
    day = model.day
    draws = coefficients.shape[1]
    size = len(model.trend.names) + 1
    gram = np.zeros((len(model.noise_variance), size, size))
    if not len(day):
        return DayMoments(gram, np.zeros(2))
    system = DaySystem(model)
    residuals = day.values[:, None] - system.large_scale(coefficients)[1]
    fine = draw_fine_scale(system, residuals, rng)
    residuals -= day.footprints @ fine

    columns = np.column_stack([day.footprints @ system.covariates, residuals.mean(axis=1)])
    for instrument in np.unique(day.instrument):
        rows = day.instrument == instrument
        gram[instrument] = columns[rows].T @ (columns[rows] / day.weights[rows, None])
        gram[instrument, -1, -1] = (residuals[rows] ** 2).mean(axis=1) @ (1 / day.weights[rows])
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
        pooled = squares.sum(axis=0) / counts.sum(axis=0)
        daily = squares / counts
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
    propagators = current.propagator.copy()
    innovations = current.innovation.copy()
    blocks = current.blocks(days)
    for block in np.unique(blocks):
        inside = blocks == block
        before = moments.square[:-1][inside].mean(axis=0)
        after = moments.square[1:][inside].mean(axis=0)
        lagged = moments.lagged[inside].mean(axis=0)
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
