"""How rough the data are from pixel to pixel, and so how little they say of the water further off.

A lone cluster of pixels on a front, a lake or the edge of a cloud differs from its surroundings by
far more than the usual fine scales allow. Taken at its word, it would tilt a whole gap.
"""

import numpy as np
from scipy import ndimage

from dfgp._types import Array
from dfgp.data.grid import Grid, to_map

ORDINARY = 2.0  #: roughness up to this can be chance
_SIDE = 5  # cells
_NEAR = 4.0  # cells; nearer data count in full, or a lasting front would be blurred
_USUAL_STEPS = 4.0  # given to each window, so that a few pixels prove little
_LEAST_PRECISION = 1e-4  # of the median; screened pixels have less


def roughness(grid: Grid, cell: Array, precision: Array, values: Array) -> Array:
    """The mean square step between neighbours around each observation, over the usual one."""
    total = np.bincount(cell, precision, grid.size)
    total[total < _LEAST_PRECISION * np.median(precision)] = np.nan
    image = to_map(grid, (np.bincount(cell, precision * values, grid.size) / total).astype("f4"))
    squares, steps = np.zeros((2, *grid.shape), "f4")
    for one, other in (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]):
        square = (image[one] - image[other]) ** 2
        known = np.isfinite(square)
        square[~known] = 0
        for side in (one, other):
            squares[side] += square
            steps[side] += known
    squares, steps = (
        ndimage.uniform_filter(each, _SIDE, mode="constant")[grid.sea][cell].clip(0) * _SIDE**2 / 2
        for each in (squares, steps)
    )
    enough = steps > _USUAL_STEPS + 0.25  # they come in halves, which rounding must not sway
    usual = np.median(squares[enough] / steps[enough]) if enough.any() else 0
    if usual < 1e-8:
        return np.ones(len(cell))
    return (squares / usual + _USUAL_STEPS) / (steps + _USUAL_STEPS)


def gain(rough: Array, distance: Array) -> Array:
    """By how much the amplitude of the fine scales exceeds the usual one, seen from afar."""
    return (np.sqrt((rough / ORDINARY).clip(1)) - 1) * (distance / _NEAR - 1).clip(0, 1)
