"""The multiscale model's covariance: how lively the sea is at each scale, and how long it lasts."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import expm

from dfgp._types import Array

#: The lengths of the Gaussian components, in cell heights. Together they can follow a Matérn
#: covariance of any smoothness. Two more components follow them: the basis, and the overall level.
LENGTHS = 0.6 * 2.5 ** np.arange(6)
COMPONENT_NAMES = (*(f"{length:.2g} cells" for length in LENGTHS), "basis", "level")
COMPONENTS = len(COMPONENT_NAMES)
WINDOW_DAYS = 14  #: a map draws on the days this near to it
LAGS = 2 * WINDOW_DAYS + 1


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Component k has the covariance lasting × exp(-(lag / memory)^shape) + daily × [lag = 0]."""

    lasting: Array  #: variances by component, in °C²
    daily: Array
    memory: Array  #: in days
    shape: Array  #: one number, from 1 for a Markov process to 2 for a smooth one
    constant: Array  #: one variance, of a level that never changes
    #: (a, b): east and north distances are multiplied by the exponential of [[a, b], [b, -a]]
    anisotropy: Array = field(default_factory=lambda: np.zeros(2))

    @property
    def metric(self) -> Array:
        a, b = self.anisotropy
        return expm(np.array([[a, b], [b, -a]]))

    def by_lag(self, count: int) -> Array:
        """The covariances at 0, 1, … days apart, (component, lag)."""
        table = self.lasting[:, None] * np.exp(-self._decay(count))
        table[:, 0] += self.daily
        table[-1] += self.constant
        return table

    def slopes(self, count: int) -> Array:
        """Those of `by_lag` in ln lasting, ln daily, ln memory and shape, (4, component, lag)."""
        decay, lags = self._decay(count), np.arange(count)
        lasting = self.lasting[:, None] * np.exp(-decay)
        by_shape = -lasting * decay * np.log(lags.clip(1) / self.memory[:, None])
        return np.array(
            [lasting, self.daily[:, None] * (lags == 0), lasting * decay * self.shape, by_shape]
        )

    def persistence(self, levels: int, count: int) -> Array:
        """The correlation in time of what splitting a block of each level shows, (level, lag)."""
        sides = 2.0 ** np.arange(levels).clip(1, 6)[:, None]
        coarse, fine = (1 / (1 + (side**2 - 1) / 6 / LENGTHS**2) for side in (sides, sides / 2))
        covariance = (fine - coarse) @ self.by_lag(count)[: len(LENGTHS)]
        return (covariance / covariance[:, :1]).clip(1e-6)

    def _decay(self, count: int) -> Array:
        return (np.arange(count) / self.memory[:, None]) ** self.shape
