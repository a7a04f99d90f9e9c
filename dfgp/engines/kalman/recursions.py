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
    """Condition N(mean, root root') on a day. Also gives the log-density of that day's data."""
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
    states, forecasts, gains, log_likelihood = [initial], [], [], 0.0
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
    states, lag_one = [filtered.states[-1]], []
    for state, prior, gain in _backwards(filtered):
        later = states[-1]
        lag_one.append(later.covariance @ gain.T)
        shrinkage = symmetrise(gain @ (later.covariance - prior.covariance) @ gain.T)
        states.append(
            Gaussian(state.mean + gain @ (later.mean - prior.mean), state.covariance + shrinkage)
        )
    return Smoothed(states[::-1], lag_one[::-1])


def sample_paths(filtered: Filtered, count: int, rng: np.random.Generator) -> Array:
    """Joint draws of the states on days 1..T given all the data, (day, state, draw)."""

    def noise(covariance: Array) -> Array:
        return covariance_root(covariance) @ rng.standard_normal((len(covariance), count))

    last = filtered.states[-1]
    path = [last.mean[:, None] + noise(last.covariance)]
    for state, prior, gain in _backwards(filtered)[:-1]:
        mean = state.mean[:, None] + gain @ (path[-1] - prior.mean[:, None])
        path.append(mean + noise(symmetrise(state.covariance - gain @ prior.covariance @ gain.T)))
    return np.array(path[::-1])


def _backwards(filtered: Filtered) -> list[tuple[Gaussian, Gaussian, Array]]:
    return list(zip(filtered.states[:-1], filtered.forecasts, filtered.gains, strict=True))[::-1]
