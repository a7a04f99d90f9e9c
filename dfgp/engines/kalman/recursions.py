"""The Kalman filter, smoother and sampler, on evidence in information form."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from dfgp._types import Array
from dfgp.engines.base import Gaussian
from dfgp.engines.linalg import covariance_root, symmetrise


class Transition(NamedTuple):
    propagator: Array  #: H
    innovation: Array  #: U


class Evidence(NamedTuple):
    """-2 ln p(data | x) = constant - 2 shift'x + x' information x."""

    information: Array
    shift: Array
    constant: float


class Filtered(NamedTuple):
    states: list[Gaussian]  #: days 0..T, where day 0 is the initial state
    forecasts: list[Gaussian]  #: days 1..T, each before its data
    gains: list[Array]  #: days 0..T-1: the regression of a state on the next one
    log_likelihood: float


class Smoothed(NamedTuple):
    states: list[Gaussian]  #: days 0..T
    lag_one: list[Array]  #: cov(x(t), x(t-1)) for days 1..T


def autoregression(variance: Array, correlation: Array) -> Transition:
    """Independent stationary AR(1) series with these variances and day-to-day correlations."""
    return Transition(np.diag(correlation), np.diag(variance * (1 - correlation**2)))


def forecast(state: Gaussian, transition: Transition) -> Gaussian:
    """Carry the state one day forward: x ← Hx, P ← HPH' + U."""
    H, U = transition
    return Gaussian(H @ state.mean, symmetrise(H @ state.covariance @ H.T) + U)


def update(mean: Array, root: Array, evidence: Evidence) -> tuple[Gaussian, float]:
    """Condition N(mean, root root') on a day. Also gives the log-density of that day's data.

    The new covariance is root (I + root' J root)⁻¹ root', for the information J. That inverts
    neither the prior nor J, which is singular on a cloudy day.
    """
    J, h, constant = evidence
    inner = cholesky(np.eye(len(mean)) + root.T @ J @ root, lower=True, check_finite=False)
    half = solve_triangular(inner, root.T, lower=True, check_finite=False)
    innovation = h - J @ mean
    whitened = half @ innovation
    deviance = (
        constant
        - mean @ (h + innovation)
        - whitened @ whitened
        + 2 * np.log(inner.diagonal()).sum()
    )
    return Gaussian(mean + half.T @ whitened, half.T @ half), -deviance / 2


def run_filter(
    initial: Gaussian, transitions: Sequence[Transition], evidence: Sequence[Evidence]
) -> Filtered:
    """Forecast and update day by day, and keep the gains that the backward passes need."""
    states = [initial]
    forecasts, gains = [], []
    log_likelihood = 0.0
    for transition, today in zip(transitions, evidence, strict=True):
        prior = forecast(states[-1], transition)
        root = cholesky(prior.covariance, lower=True, check_finite=False)
        carried = transition.propagator @ states[-1].covariance
        gains.append(cho_solve((root, True), carried, check_finite=False).T)
        state, log_density = update(prior.mean, root, today)
        forecasts.append(prior)
        states.append(state)
        log_likelihood += log_density
    return Filtered(states, forecasts, gains, float(log_likelihood))


def run_smoother(filtered: Filtered) -> Smoothed:
    """The Rauch-Tung-Striebel recursions, back to the initial state."""
    states = [filtered.states[-1]]
    lag_one = []
    for state, prior, gain in _backwards(filtered):
        later = states[-1]
        lag_one.append(later.covariance @ gain.T)
        shrinkage = symmetrise(gain @ (later.covariance - prior.covariance) @ gain.T)
        mean = state.mean + gain @ (later.mean - prior.mean)
        states.append(Gaussian(mean, state.covariance + shrinkage))
    return Smoothed(states[::-1], lag_one[::-1])


def sample_paths(filtered: Filtered, count: int, rng: np.random.Generator) -> Array:
    """Joint draws of the states on days 1..T, (day, state, draw), by backward sampling."""
    last = filtered.states[-1]
    path = [last.mean[:, None] + draw_noise(last.covariance, rng, count)]
    for state, prior, gain in _backwards(filtered)[:-1]:
        mean = state.mean[:, None] + gain @ (path[-1] - prior.mean[:, None])
        covariance = symmetrise(state.covariance - gain @ prior.covariance @ gain.T)
        path.append(mean + draw_noise(covariance, rng, count))
    return np.array(path[::-1])


def draw_noise(covariance: Array, rng: np.random.Generator, *columns: int) -> Array:
    return covariance_root(covariance) @ rng.standard_normal((len(covariance), *columns))


def covariance_between_days(loadings: Array, filtered: Filtered, smoothed: Smoothed) -> float:
    """The sum of cov(a(s)'x(s), a(t)'x(t)) over the days s < t, for the rows a of `loadings`.

    cov(x(s), x(t)) is the gains from s to t times P(t), so one vector carries all the earlier days.
    """
    carried = np.zeros(loadings.shape[1])
    total = 0.0
    for t in range(1, len(loadings)):
        carried = (carried + loadings[t - 1]) @ filtered.gains[t]
        total += carried @ smoothed.states[t + 1].covariance @ loadings[t]
    return float(total)


def _backwards(filtered: Filtered) -> list[tuple[Gaussian, Gaussian, Array]]:
    return list(zip(filtered.states[:-1], filtered.forecasts, filtered.gains, strict=True))[::-1]
