"""Kriging on one neighbourhood, with an exponential space-time covariance fitted to it.

C(h, u) = sill · exp(-√(h²/range² + u²/memory²)) for a chordal distance h in km and a lag u in days,
plus a nugget for each instrument. Parameters are kept as the logarithms of
[sill, range, memory, nuggets...].
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.spatial.distance import cdist

from dfgp._types import Array

_TIE_SD = 2.0  # a neighbourhood from one day says nothing of memory, so tie it loosely to the pilot
_REACH = 8.0
_TOLERANCE = 0.2
_MAX_STEPS = 12


class Points(NamedTuple):
    place: Array  #: (point, 3), in km from the Earth's centre
    day: Array
    value: Array
    weight: Array
    instrument: Array

    def take(self, rows: Array) -> "Points":
        return Points(*(column[rows] for column in self))


class LocalModel:
    """The likelihood of a neighbourhood at given parameters, at its best constant mean."""

    def __init__(
        self, points: Points, logs: Array, lags: tuple[Array, Array] | None = None
    ) -> None:
        self.points, self.logs = points, logs
        self.lags = lags or _squared_lags(points, points.place, points.day)
        self.distance = self._scaled(self.lags)
        self.signal = np.exp(logs[0] - self.distance)
        self.noise = np.exp(logs[3:])[points.instrument] * points.weight
        covariance = self.signal.copy()
        covariance.flat[:: len(covariance) + 1] += self.noise + 1e-10 * self.signal[0, 0]
        self.root = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        self.ones, values = self._whiten(
            np.column_stack([np.ones(len(self.noise)), points.value])
        ).T
        self.mean = self.ones @ values / (self.ones @ self.ones)
        self.residual = values - self.mean * self.ones
        self.log_likelihood = (
            -np.log(self.root.diagonal()).sum() - self.residual @ self.residual / 2
        )

    def predict(self, place: Array, day: float) -> tuple[Array, Array]:
        """The ordinary kriging mean and variance of the field, without the nugget."""
        lags = _squared_lags(self.points, place, np.full(len(place), day))
        cross = self._whiten(np.exp(self.logs[0] - self._scaled(lags)))
        unknown_mean = (1 - self.ones @ cross) ** 2 / (self.ones @ self.ones)
        variance = np.exp(self.logs[0]) * (1 + 1e-10) - (cross**2).sum(axis=0) + unknown_mean
        return self.mean + self.residual @ cross, variance

    def score(self) -> tuple[Array, Array]:
        """The gradient of the log-likelihood, and the average information."""
        weights = solve_triangular(self.root, self.residual, trans="T", lower=True)
        half_inverse = lapack.dpotri(self.root, lower=True)[0].T  # one triangle; zeros elsewhere
        inverse_diagonal = half_inverse.diagonal()
        slope = self.signal / np.maximum(self.distance, 1e-30)
        changes = [self.signal, *(slope * lag for lag in self.lags)]
        scales = np.append(1, np.exp(-2 * self.logs[1:3]))
        own = self.noise * (self.points.instrument == np.arange(len(self.logs) - 3)[:, None])
        traces = [
            2 * np.vdot(half_inverse, change) - inverse_diagonal @ change.diagonal()
            for change in changes
        ]
        moved = np.vstack(
            [scales[:, None] * [change @ weights for change in changes], own * weights]
        )
        gradient = (moved @ weights - np.append(scales * traces, own @ inverse_diagonal)) / 2
        return gradient, moved @ cho_solve((self.root, True), moved.T, check_finite=False) / 2

    def _scaled(self, lags: tuple[Array, Array]) -> Array:
        per_km2, per_day2 = np.exp(-2 * self.logs[1:3])
        return np.sqrt(per_km2 * lags[0] + per_day2 * lags[1])

    def _whiten(self, columns: Array) -> Array:
        return solve_triangular(self.root, columns, lower=True, check_finite=False)


def fit_locally(points: Points, pilot: Array) -> LocalModel:
    """Maximum likelihood by Fisher scoring, from the pilot values."""

    def objective(model: LocalModel) -> float:
        return model.log_likelihood - ((model.logs - pilot) ** 2).sum() / (2 * _TIE_SD**2)

    best = LocalModel(points, pilot)
    for _ in range(_MAX_STEPS):
        gradient, information = best.score()
        gradient -= (best.logs - pilot) / _TIE_SD**2
        step = np.linalg.solve(information + np.eye(len(pilot)) / _TIE_SD**2, gradient)
        if gradient @ step / 2 < _TOLERANCE:
            break
        for length in np.array([1, 0.3, 0.1]) / max(1, np.abs(step).max() / 1.5):
            logs = np.clip(best.logs + length * step, pilot - _REACH, pilot + _REACH)
            trial = LocalModel(points, logs, best.lags)
            if objective(trial) > objective(best):
                best = trial
                break
        else:
            break
    return best


def _squared_lags(points: Points, place: Array, day: Array) -> tuple[Array, Array]:
    return cdist(points.place, place, "sqeuclidean"), (points.day[:, None] - day) ** 2
