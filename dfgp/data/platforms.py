"""Thermometers in the water: their kinds and errors, and how far one lies from a cell's mean."""

import functools
from collections.abc import Sequence

import numpy as np

from dfgp._types import Array
from dfgp.data.footprints import footprint_matrix
from dfgp.data.grid import Grid, neighbour_pairs
from dfgp.data.instrument import Instrument, takes_images

#: Each kind's error in °C, as comparisons with satellites and with one another have found it. For
#: another quantity, these and the next two are in its `scale`.
ERROR_SD = {"unknown": 0.5, "drifter": 0.2, "float": 0.2, "mooring": 0.4, "ship": 0.75}
KINDS = tuple(ERROR_SD)
#: The error of a thermometer of no stated kind, between a drifter's and a coastal mooring's.
THERMOMETER_SD = 0.3
#: In a cell that touches land, what shallows, harbours and river mouths add. Set by judgement.
SHORE_SD = 0.5
#: The variance within a cell over the mean square step to its neighbours. It is 1/6 on an even
#: slope, and about 1/4 on a field as rough as a random walk.
_WITHIN_A_CELL = 0.25


def is_in_situ(instrument: Instrument) -> bool:
    """Whether all its observations are points, each from a known platform."""
    seen = instrument.observations
    if seen.platform is None or takes_images(instrument):
        return False
    return bool((seen.platform != "").all() and not seen.height.any())


def error_variance(grid: Grid, kinds: Array, cells: Array) -> Array:
    """Of platforms of these kinds in these cells, before any data."""
    return np.array(list(ERROR_SD.values()))[kinds] ** 2 + SHORE_SD**2 * is_by_shore(grid)[cells]


def most_trusted(instruments: Sequence[Instrument], grid: Grid) -> Instrument | None:
    """The in-situ instrument on these cells whose platforms, together, fix a level best."""
    ranked = []
    for instrument in filter(is_in_situ, instruments):
        seen = instrument.observations
        footprints = footprint_matrix(grid, seen)
        seen = seen[np.diff(footprints.indptr) > 0]
        if len(seen):
            first = np.unique(seen.platform, return_index=True)[1]
            variance = error_variance(grid, seen.kind[first], footprints.indices[first])
            # Platforms of one kind have part of their error in common, however many they are.
            doubt = variance.mean() * (1 / len(first) + 0.25)
            ranked.append((doubt, instrument.name, instrument))
    return min(ranked, key=lambda each: each[:2])[2] if ranked else None


def variance_within(grid: Grid, field: Array) -> Array:
    """Of the sea within each cell, from the field's steps to its neighbours that are not NaN."""
    one, other = _neighbours(grid)
    squares = (field[one] - field[other]) ** 2
    if (is_unknown := np.isnan(squares)).any():
        one, other, squares = one[~is_unknown], other[~is_unknown], squares[~is_unknown]
    sums = np.bincount(one, squares, grid.size) + np.bincount(other, squares, grid.size)
    counts = np.bincount(one, minlength=grid.size) + np.bincount(other, minlength=grid.size)
    return _WITHIN_A_CELL * sums / counts.clip(1)


def with_neighbours(grid: Grid, cells: Array) -> Array:
    """These cells, and those that `variance_within` needs for them."""
    pairs = _neighbours(grid)
    is_asked = np.bincount(cells, minlength=grid.size) > 0
    return np.union1d(cells, pairs[:, is_asked[pairs].any(axis=0)])


def point_sd(grid: Grid, field: Array, scale: float = 1.0) -> Array:
    """How far a station's daily mean, somewhere in each cell, lies from the cell's."""
    by_shore = SHORE_SD**2 * is_by_shore(grid)
    return scale * np.sqrt(THERMOMETER_SD**2 + by_shore + variance_within(grid, field / scale))


@functools.lru_cache(maxsize=2)
def _neighbours(grid: Grid) -> Array:
    return neighbour_pairs(grid)


@functools.lru_cache(maxsize=2)
def is_by_shore(grid: Grid) -> Array:
    """Whether each cell touches land."""
    land = np.pad(~grid.sea, 1)
    land = land[:-2] | land[1:-1] | land[2:]
    return (land[:, :-2] | land[:, 1:-1] | land[:, 2:])[grid.sea]
