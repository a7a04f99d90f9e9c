"""Finding pixels that cloud has spoiled, so that they leave no cold spots.

This is a Hampel filter in two dimensions: a pixel is compared with its neighbours' median, in units
of their median absolute deviation. Undetected cloud is cold and lies beside detected cloud, so the
test is stricter there. Each pass is judged by itself, which keeps a filter causal.
"""

from dataclasses import replace

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import Grid, to_map
from dfgp.data.problem import Day, Problem, each_pass
from dfgp.engines.compiling import kernel

_HALF_WINDOW = 3  # cells; a wider window catches larger spots, and takes more eddies for them
_LEAST_NEIGHBOURS = 10
_GAP_REACH = 2  # cells
# In robust standard deviations of the neighbours, which a front makes large. Lower limits catch
# more thin cloud, and lose more real extremes.
_COLD_BESIDE_A_GAP, _ANYWHERE = 3.5, 7.0
_LEAST_DEPARTURE = 0.5  # °C
SCREENED_WEIGHT = 1e6  #: multiplies an outlier's noise variance, so that arrays keep their shapes


def screen(problem: Problem) -> Problem:
    """The problem with each day's outliers marked."""
    days = (replace(day, outliers=_outliers(problem.grid, day)) for day in problem.days)
    return replace(problem, days=tuple(days))


def screened_weights(day: Day) -> Array:
    """The factors v in the noise variance, which leave an outlier next to no say."""
    if day.outliers is None:
        return day.weights
    return day.weights * np.where(day.outliers, SCREENED_WEIGHT, 1)


def _outliers(grid: Grid, day: Day) -> Array:
    """Only observations within one cell are judged: wider ones see through cloud."""
    outliers, sharp = np.zeros(len(day), bool), np.diff(day.footprints.indptr) == 1
    rows, columns = np.nonzero(grid.sea)
    for _, in_pass in each_pass(day):
        own = in_pass[sharp[in_pass]]
        cells, values = day.footprints.indices[day.footprints.indptr[own]], day.values[own]
        counts = np.bincount(cells, minlength=grid.size)
        image = to_map(
            grid, np.bincount(cells, values, grid.size) / np.where(counts, counts, np.nan)
        )
        steps = np.abs(np.concatenate([np.diff(image, axis=axis).ravel() for axis in (0, 1)]))
        if (steps := steps[np.isfinite(steps)]).size:
            place = rows[cells], columns[cells]
            outliers[own] = _judge(image, grid.sea, *place, values, float(np.median(steps)))
    return outliers


@kernel
def _judge(
    image: Array, sea: Array, rows: Array, columns: Array, values: Array, usual: float
) -> Array:
    """`usual` is the day's typical step between neighbours, below which no spread is believed."""
    outliers, around = np.zeros(len(values), np.bool_), np.empty((2 * _HALF_WINDOW + 1) ** 2)
    least = max(_LEAST_DEPARTURE, _COLD_BESIDE_A_GAP * usual)
    for index in range(len(values)):
        row, column, value = rows[index], columns[index], values[index]
        count, warmer, colder, by_gap, by_land = 0, 0, 0, False, False
        for i in range(max(row - _HALF_WINDOW, 0), min(row + _HALF_WINDOW + 1, image.shape[0])):
            for j in range(
                max(column - _HALF_WINDOW, 0), min(column + _HALF_WINDOW + 1, image.shape[1])
            ):
                near = max(abs(i - row), abs(j - column)) <= _GAP_REACH
                if np.isnan(image[i, j]):
                    by_gap, by_land = (
                        by_gap or (near and sea[i, j]),
                        by_land or (near and not sea[i, j]),
                    )
                elif i != row or j != column:
                    around[count] = image[i, j]
                    count += 1
                    warmer += image[i, j] > value + least
                    colder += image[i, j] < value - least
        # Lagoons, rivers and upwelling make real spots along a coast.
        if count >= _LEAST_NEIGHBOURS and 2 * max(warmer, colder) > count and not by_land:
            middle = _median(around[:count])
            for place in range(count):
                around[place] = abs(around[place] - middle)
            spread = max(1.48 * _median(around[:count]), usual)
            limit = _COLD_BESIDE_A_GAP if by_gap and value < middle else _ANYWHERE
            outliers[index] = abs(value - middle) > limit * spread
    return outliers


@kernel
def _median(values: Array) -> float:
    """By insertion sort in place, which suits a few dozen values."""
    for filled in range(1, len(values)):
        value, place = values[filled], filled
        while place and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
    return (values[(len(values) - 1) // 2] + values[len(values) // 2]) / 2
