"""Finding pixels that cloud has spoiled, so that they leave no cold spots.

This is a Hampel filter in two dimensions: a pixel is compared with its neighbours' median, in units
of their median absolute deviation. Undetected cloud is cold and lies beside detected cloud, so the
test is stricter there, for a quantity that cloud lowers. Each pass is judged by itself, which keeps
a filter causal.
"""

from dataclasses import replace

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import Grid, to_map
from dfgp.data.problem import Day, Problem, each_pass
from dfgp.engines.compiling import kernel
from dfgp.engines.multiscale import tuning

_SD_PER_MAD = 1.48  # of a normal distribution
SCREENED_WEIGHT = 1e6  #: multiplies an outlier's noise variance, so that arrays keep their shapes


def screen(problem: Problem) -> Problem:
    """The problem with each day's outliers marked."""
    by_a_gap = tuning.COLD_BESIDE_A_GAP if problem.quantity.cloud_lowers else tuning.ANYWHERE
    days = (replace(day, outliers=_outliers(problem.grid, day, by_a_gap)) for day in problem.days)
    return replace(problem, days=tuple(days))


def screened_weights(day: Day) -> Array:
    """The factors v in the noise variance, which leave an outlier next to no say."""
    if day.outliers is None:
        return day.weights
    return day.weights * np.where(day.outliers, SCREENED_WEIGHT, 1)


def _outliers(grid: Grid, day: Day, by_a_gap: float) -> Array:
    """Only observations within one cell are judged: wider ones see through cloud."""
    outliers = np.zeros(len(day), bool)
    is_sharp = np.diff(day.footprints.indptr) == 1
    rows, columns = np.nonzero(grid.sea)
    for _, in_pass in each_pass(day):
        judged = in_pass[is_sharp[in_pass]]
        cells = day.footprints.indices[day.footprints.indptr[judged]]
        values = day.values[judged]
        counts = np.bincount(cells, minlength=grid.size)
        sums = np.bincount(cells, values, grid.size)
        image = to_map(grid, sums / np.where(counts, counts, np.nan))
        steps = np.abs(np.concatenate([np.diff(image, axis=axis).ravel() for axis in (0, 1)]))
        if (steps := steps[np.isfinite(steps)]).size:
            usual = float(np.median(steps))
            outliers[judged] = _judge(
                image, grid.sea, rows[cells], columns[cells], values, usual, by_a_gap
            )
    return outliers


@kernel
def _judge(
    image: Array,
    sea: Array,
    rows: Array,
    columns: Array,
    values: Array,
    usual: float,
    by_a_gap: float,
) -> Array:
    """`usual` is the day's typical step between neighbours, below which no spread is believed.

    `by_a_gap` is the limit for a low value there.
    """
    reach = tuning.SCREEN_REACH
    outliers = np.zeros(len(values), np.bool_)
    around = np.empty((2 * reach + 1) ** 2)
    least = max(tuning.LEAST_DEPARTURE, by_a_gap * usual)
    for index, value in enumerate(values):
        row, column = rows[index], columns[index]
        count = warmer = colder = 0
        by_gap = by_land = False
        for i in range(max(row - reach, 0), min(row + reach + 1, image.shape[0])):
            for j in range(max(column - reach, 0), min(column + reach + 1, image.shape[1])):
                if np.isnan(image[i, j]):
                    is_near = max(abs(i - row), abs(j - column)) <= tuning.GAP_REACH
                    by_gap |= is_near and sea[i, j]
                    by_land |= is_near and not sea[i, j]
                elif i != row or j != column:
                    around[count] = image[i, j]
                    count += 1
                    warmer += image[i, j] > value + least
                    colder += image[i, j] < value - least
        # Lagoons, rivers and upwelling make real spots along a coast.
        if count >= tuning.SCREEN_NEIGHBOURS and 2 * max(warmer, colder) > count and not by_land:
            middle = _median(around[:count])
            for place in range(count):
                around[place] = abs(around[place] - middle)
            spread = max(_SD_PER_MAD * _median(around[:count]), usual)
            limit = by_a_gap if by_gap and value < middle else tuning.ANYWHERE
            outliers[index] = abs(value - middle) > limit * spread
    return outliers


@kernel
def _median(values: Array) -> float:
    """By insertion sort in place, which suits a few dozen values."""
    for filled in range(1, len(values)):
        value = values[filled]
        place = filled
        while place and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
    return (values[(len(values) - 1) // 2] + values[len(values) // 2]) / 2
