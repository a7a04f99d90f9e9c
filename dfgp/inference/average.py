"""The exact distribution of an average over many cells, on each day and over all of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.inference.day import DayModel, DaySystem
from dfgp.inference.kalman import Filtered, Gaussian, Smoothed


class Average(NamedTuple):
    """Given the coefficients c, a day's average is N(offset + slopes'c, variance)."""

    offset: float
    slopes: Array
    variance: float


def average_day(model: DayModel, weights: Array) -> Average:
    """One solve carries every covariance between the cells, however far apart."""
    system, day = DaySystem(model), model.day
    response = system.factor.solve(weights)
    influence = system.spread.T @ response  # of each observation on the average
    left = weights - day.footprints.T @ influence
    by_instrument = np.bincount(day.instrument, influence, len(model.noise_variance))
    slopes = np.concatenate([left @ system.covariates, left @ system.basis, -by_instrument])
    return Average(float(influence @ day.values), slopes, float(weights @ response))


def daily_moments(averages: Sequence[Average], coefficients: Sequence[Gaussian]) -> Array:
    """The means and the variances, (2, day)."""
    return np.array(
        [
            (offset + slopes @ mean, variance + slopes @ covariance @ slopes)
            for (offset, slopes, variance), (mean, covariance) in zip(
                averages, coefficients, strict=True
            )
        ]
    ).T


def shared_covariance(loadings: Array, filtered: Filtered, smoothed: Smoothed) -> float:
    """The sum of cov(a(s)'x(s), a(t)'x(t)) over the days s < t, for the rows a of `loadings`."""
    carried, total = np.zeros(loadings.shape[1]), 0.0
    for before, now, gain, state in zip(
        loadings[:-1], loadings[1:], filtered.gains[1:], smoothed.states[2:], strict=True
    ):
        carried = (carried + before) @ gain
        total += carried @ state.covariance @ now
    return float(total)
