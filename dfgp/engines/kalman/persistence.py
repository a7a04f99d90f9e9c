"""Maximum likelihood for the variances and day-to-day correlations of the state.

This touches only the days' summaries, so it costs the same on any grid.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from dfgp._types import Array
from dfgp.data.footprints import means_on_cells
from dfgp.data.grid import cell_centres
from dfgp.data.problem import Problem
from dfgp.data.sphere import bin_numbers, to_cartesian
from dfgp.engines.basis import MEAN_SQUARE_SUM, Basis
from dfgp.engines.kalman.day import Summary
from dfgp.engines.kalman.parameters import KalmanParameters, ResolutionDynamics, with_trend
from dfgp.engines.kalman.posterior import StateSpace
from dfgp.engines.kalman.recursions import Smoothed, run_filter, run_smoother

# A loose tie to the starting values, in ln variance and logit correlation. One or two days cannot
# tell a lasting field from a passing one, and without it the estimates run to zero or infinity.
# A tighter tie would bias a long series. The values in this file are set by judgement.
_TIE_SD = np.array([[2.0], [1.5]])
_REACH = np.array([[15.0], [8.0]])  # how far from the starting values the search may go
_TINY = 1e-12  # stands for a given zero, which has no logarithm

_LEAST_BLOCKS = 50  # fewer say too little about the daily change to limit it
_LEAST_CHANGE = 0.002  # of the variance; a field that never changes still needs a finite bound


class VarianceBounds(NamedTuple):
    """Limits that keep the basis term from varying more than the data themselves.

    A CAR fitted to next-door pixels has too little variance at the scale of fronts. Left free, the
    likelihood makes up for it with large basis weights of opposite sign, 5-25 times the variance of
    the data on real seas. They imitate the fronts where there are data, and overshoot in the gaps.
    """

    variance: float  #: of the data about their trend
    change: float  #: the mean square of their daily change, at the scale of the finest functions

    def headroom(self, variance: Array, correlation: Array) -> Array:
        """The logarithm of each bound over what these basis parameters imply."""
        implied = MEAN_SQUARE_SUM * np.array([variance.sum(), 2 * variance @ (1 - correlation)])
        return np.log(np.array(self) / implied)


def fit_persistence(
    anchor: KalmanParameters,
    variance_bounds: VarianceBounds,
    fixed: Collection[str],
    parameters: KalmanParameters,
    summaries: Sequence[Summary],
) -> tuple[KalmanParameters, float]:
    """The best parameters, and their penalised log-likelihood short of the ln|K(γ)| terms.

    The groups that share values are each basis resolution, the trend's level, and its slopes.
    """
    levels = len(parameters.basis.spacing_km)
    group = np.append(parameters.basis.level, levels + _trend_groups(parameters))
    centre = _pack(anchor)
    start = _pack(parameters)
    free = np.ones(start.shape, bool)
    free[0, :levels] = "basis_variance" not in fixed
    free[1, :levels] = "basis_correlation" not in fixed
    tie_sd = np.broadcast_to(_TIE_SD, free.shape)[free]
    evidence = StateSpace(parameters).evidence(summaries)
    # Roughly the standard errors, so that the optimiser sees a round bowl.
    unit = np.tile(1 / np.sqrt(0.5 + np.bincount(group, minlength=start.shape[1]) / 2), (2, 1))

    def at(moves: Array) -> Array:
        packed = start.copy()
        packed[free] += moves * unit[free]
        return packed

    def objective(moves: Array) -> tuple[float, Array]:
        packed = at(moves)
        space = StateSpace(_unpack(parameters, packed))
        filtered = run_filter(space.initial, space.transitions, evidence)
        smoothed = run_smoother(filtered)
        slopes = _gradient(smoothed, np.exp(packed[0, group]), expit(packed[1, group]))
        gradient = np.array([np.bincount(group, row, packed.shape[1]) for row in slopes])
        tie = (packed[free] - centre[free]) / tie_sd
        pull = tie / tie_sd
        return tie @ tie / 2 - filtered.log_likelihood, (pull - gradient[free]) * unit[free]

    def headroom(moves: Array) -> Array:
        log_variance, logit_correlation = at(moves)[:, :levels]
        return variance_bounds.headroom(np.exp(log_variance), expit(logit_correlation))[free[:, 0]]

    bounds = [(centre + sign * _REACH - start)[free] / unit[free] for sign in (-1, 1)]
    best = minimize(
        objective,
        np.zeros(free.sum()),
        jac=True,
        method="SLSQP",
        bounds=list(zip(*bounds, strict=True)),
        constraints=[{"type": "ineq", "fun": headroom}] if free[:, 0].any() else [],
        options={"ftol": 1e-3},
    )
    return _unpack(parameters, at(best.x)), -float(best.fun)


def _gradient(smoothed: Smoothed, variance: Array, correlation: Array) -> Array:
    """The log-likelihood's slopes in each AR(1) series' ln variance and logit correlation.

    By Fisher's identity they are the slopes of the states' own log-density, averaged over the
    smoother. So they need only each series' second moments.
    """
    count = len(variance)
    mean = np.array([state.mean[:count] for state in smoothed.states])
    square = np.array([state.covariance.diagonal()[:count] for state in smoothed.states]) + mean**2
    lagged = sum(lag.diagonal()[:count] for lag in smoothed.lag_one)
    lagged = lagged + (mean[1:] * mean[:-1]).sum(axis=0)
    before = square[:-1].sum(axis=0)
    innovations = square[1:].sum(axis=0) - 2 * correlation * lagged + correlation**2 * before
    fresh = 1 - correlation**2
    excess = innovations / (variance * fresh) - len(smoothed.lag_one)
    by_variance = (square[0] / variance - 1 + excess) / 2
    by_correlation = ((lagged - correlation * before) / variance - correlation * excess) / fresh
    return np.array([by_variance, by_correlation * correlation * (1 - correlation)])


def _trend_groups(parameters: KalmanParameters) -> Array:
    return np.minimum(np.arange(len(parameters.trend.names)), 1)


def _pack(parameters: KalmanParameters) -> Array:
    """Rows of ln variance and logit correlation, with a column for each group."""
    dynamics = parameters.dynamics
    assert isinstance(dynamics, ResolutionDynamics)
    variance = np.append(dynamics.variance, parameters.trend.daily_variance[:2])
    correlation = np.append(dynamics.correlation, parameters.trend.daily_correlation[:2])
    return np.array([np.log(variance.clip(_TINY)), logit(correlation.clip(_TINY, 1 - _TINY))])


def _unpack(parameters: KalmanParameters, packed: Array) -> KalmanParameters:
    variance = np.exp(packed[0])
    correlation = expit(packed[1])
    levels = len(parameters.basis.spacing_km)
    groups = levels + _trend_groups(parameters)
    dynamics = ResolutionDynamics(variance[:levels], correlation[:levels])
    moved = replace(parameters, dynamics=dynamics)
    return with_trend(moved, daily_variance=variance[groups], daily_correlation=correlation[groups])


def measure_variance_bounds(problem: Problem, basis: Basis, variance: float) -> VarianceBounds:
    """The change is that of block means, over the cells that were seen on two days running."""
    block = bin_numbers(to_cartesian(*cell_centres(problem.grid)), basis.spacing_km[-1])
    squares = cells = blocks = 0.0
    fields = (means_on_cells(day.footprints, day.values) for day in problem.days)
    for before, after in itertools.pairwise(fields):
        both = np.isfinite(after - before)
        counts = np.bincount(block[both])
        if np.count_nonzero(counts) > 1:
            change = (after - before)[both]
            sums = np.bincount(block[both], change - change.mean())
            squares += (sums[counts > 0] ** 2 / counts[counts > 0]).sum()
            cells += both.sum()
            blocks += int(np.count_nonzero(counts))
    if blocks < _LEAST_BLOCKS:
        return VarianceBounds(variance, 2 * variance)  # which can never bind
    return VarianceBounds(variance, max(squares / cells, _LEAST_CHANGE * variance))
