"""How much of the recent weather the satellites have missed, at each cell."""

import functools

import numpy as np
from scipy import ndimage

from dfgp._types import Array
from dfgp.data.problem import Problem
from dfgp.engines.multiscale import tuning


class Cloudiness:
    """Weather is broad, so a clear view of the water nearby counts, and fades with its age."""

    def __init__(self, satellites: Problem) -> None:
        self._problem = satellites
        self._sea_nearby = self._nearby(satellites.grid.sea)
        self._cover = functools.lru_cache(2 * tuning.WEATHER_DAYS + 1)(self._cover_on)

    def unseen(self, day: int, smooth: bool) -> Array:
        """From 0 under a clear sky, to 1 after days of cloud."""
        last = min(day + tuning.WEATHER_DAYS * smooth, len(self._problem.days) - 1)
        unseen = np.ones(self._problem.grid.size, np.float32)
        for other in range(max(day - tuning.WEATHER_DAYS, 0), last + 1):
            unseen *= 1 - self._cover(other) * tuning.WEATHER_KEPT ** abs(day - other)
        return unseen.clip(0)

    def _cover_on(self, day: int) -> Array:
        grid = self._problem.grid
        is_seen = np.zeros(grid.shape, bool)
        is_seen[grid.sea] = np.bincount(self._problem.days[day].footprints.indices, None, grid.size)
        return self._nearby(is_seen) / self._sea_nearby

    def _nearby(self, image: Array) -> Array:
        smoothed = ndimage.gaussian_filter(
            image.astype("f4"), tuning.WEATHER_CELLS, mode="constant"
        )
        return smoothed[self._problem.grid.sea]
