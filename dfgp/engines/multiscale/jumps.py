"""Sudden changes, such as a storm's wake, and the wider errors of the days around them.

The covariance expects the sea to change evenly, so a map spreads a jump over several days. Its
error there grows with the jump, and the standard error has to grow with it.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dfgp._types import Array
from dfgp.data.grid import to_map
from dfgp.data.problem import Problem
from dfgp.engines.multiscale import tuning
from dfgp.engines.multiscale.covariance import GAUSSIANS
from dfgp.engines.multiscale.parameters import MultiscaleParameters


class _Glimpse(NamedTuple):
    """An instrument's nearest sight of each cell, from one side of a midnight."""

    image: Array  #: NaN where there is none
    days_away: Array
    footprint: float  #: the side of one, in cells


class Jumps:
    def __init__(self, problem: Problem, parameters: MultiscaleParameters) -> None:
        self._problem, self._parameters = problem, parameters
        held = 2 * tuning.JUMP_DAYS * len(problem.instruments)
        self._image = functools.lru_cache(held)(self._image_on)
        self._excess = functools.lru_cache(4)(self._excess_on_the_eve)

    def factor(self, day: int, smooth: bool) -> Array:
        """On each cell's error variance. It is 1 wherever the sea changed as it usually does."""
        last = len(self._problem.days) - 1 if smooth else day
        excess = np.zeros(self._problem.grid.size, np.float32)
        for eve_of, share in enumerate(tuning.JUMP_SHARES, day - 1):
            if 0 < eve_of <= last:
                stop = min(eve_of + tuning.JUMP_DAYS, last + 1)
                excess = np.maximum(excess, share * self._excess(eve_of, stop))
        return 1 + excess.clip(max=tuning.MOST_JUMP_FACTOR - 1)

    def _excess_on_the_eve(self, day: int, stop: int) -> Array:
        """How far the square of the change into this day, in its usual units, is beyond belief."""
        excess = np.zeros(self._problem.grid.size, np.float32)
        for instrument in range(len(self._problem.instruments)):
            before = self._view(instrument, range(day - 1, max(day - 1 - tuning.JUMP_DAYS, -1), -1))
            after = self._view(instrument, range(day, stop))
            if before and after:
                surprise = self._surprise(instrument, before, after)[self._problem.grid.sea]
                excess = np.maximum(excess, surprise - tuning.JUMP_SD**2)
        return excess

    def _surprise(self, instrument: int, before: _Glimpse, after: _Glimpse) -> Array:
        """The local mean change of the water that both saw, squared, over its usual variance."""
        width = round(max(tuning.JUMP_CELLS, 1.5 * after.footprint))
        lags = before.days_away + after.days_away + 1
        usual = self._usual_change(instrument, spread=width**2 / 6)[lags]
        is_pair = np.isfinite(before.image + after.image)
        if not is_pair.any():
            return np.zeros(is_pair.shape)
        level = before.image[is_pair].mean()
        old, new = (np.where(is_pair, view.image - level, 0) for view in (before, after))
        sums = np.array([is_pair, usual * is_pair, old, new, old**2, new**2], np.float32)
        for _ in range(2):
            ndimage.uniform_filter(sums, (1, width, width), sums, mode="constant")
        seen = sums[0].clip(1e-6)
        usual, old, new, old_square, new_square = sums[1:] / seen
        # Noise, and a front that moves, make the water uneven both before and after.
        uneven = np.minimum(old_square - old**2, new_square - new**2).clip(0)
        trust = sums[0].clip(0) / (seen + tuning.JUMP_THIN)
        return (trust * (new - old)) ** 2 / (usual + tuning.JUMP_UNEVEN * uneven).clip(1e-6)

    def _usual_change(self, instrument: int, spread: float) -> Array:
        """The variance of the difference between two passes' local means, by their lag in days."""
        parameters = self._parameters
        lags = tuning.TICKS * np.arange(2 * tuning.JUMP_DAYS)
        by_lag = parameters.components.by_lag(lags[-1] + 1)[:, lags]
        halves = by_lag[:, :1] - by_lag
        halves[:GAUSSIANS] += parameters.pass_errors.shared[instrument][:, None]
        halves[:GAUSSIANS] *= 1 / (1 + 2 * spread / tuning.LENGTHS[:, None] ** 2)
        return 2 * halves.sum(axis=0).astype(np.float32)

    def _view(self, instrument: int, days: range) -> _Glimpse | None:
        view = None
        for away, day in enumerate(days):
            if (found := self._image(instrument, day)) is None:
                continue
            image, footprint = found
            if view is None:
                view = _Glimpse(image.copy(), np.full(image.shape, away, np.int8), footprint)
            else:
                is_gap = np.isnan(view.image)
                view.image[is_gap], view.days_away[is_gap] = image[is_gap], away
        return view

    def _image_on(self, instrument: int, number: int) -> tuple[Array, float] | None:
        day = self._problem.days[number]
        is_used = day.instrument == instrument
        if day.outliers is not None:
            is_used &= ~day.outliers
        if not is_used.any():
            return None
        values = day.values - self._parameters.pass_errors.day_night[instrument] * day.daylight / 2
        sums, weights = (np.array([values * is_used, is_used]) @ day.footprints).astype(np.float32)
        image = to_map(self._problem.grid, sums / np.where(weights > 0, weights, np.nan))
        return image, float(np.sqrt(np.diff(day.footprints.indptr)[is_used].mean()))
