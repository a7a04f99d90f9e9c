"""Bringing any pair of longitude and latitude axes into one ascending, continuous grid."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.region import continuous_longitudes, is_on_earth
from dfgp.errors import InputError

_SAME_PLACE = 1e-4  # degrees; three steps of a float32 near 360
ROUNDING = 0.26  # of a step: the most that rounded positions of one pixel may differ by


class PixelAxis(NamedTuple):
    """How a file's positions along one axis make pixels. Several may make the same one."""

    stored: Array  #: their indices, by ascending position
    pixel: Array  #: the number of each one's pixel

    def only(self, pixels: Array) -> "PixelAxis":
        """These pixels, numbered afresh in this order."""
        numbers = np.full(self.pixel[-1] + 1, -1)
        numbers[pixels] = np.arange(len(pixels))
        order = np.argsort(numbers[self.pixel], kind="stable")[(numbers[self.pixel] < 0).sum() :]
        return PixelAxis(self.stored[order], numbers[self.pixel][order])

    @property
    def starts(self) -> Array:
        return np.flatnonzero(np.diff(self.pixel, prepend=-1))

    @property
    def has_twins(self) -> bool:
        return len(self.starts) < len(self.pixel)


def is_gridded(dataset: xr.Dataset, lon: str, lat: str) -> bool:
    x, y = dataset[lon], dataset[lat]
    return x.ndim == y.ndim == 1 and x.dims != y.dims and x.size * y.size > 1


def straighten(dataset: xr.Dataset, lon: str, lat: str, source: str) -> tuple[xr.Dataset, Grid]:
    """Sort both axes of a decoded dataset. Nothing is read but the axes."""
    x, y = dataset[lon], dataset[lat]
    pixels, rows, columns = sort_axes(x.values.astype(float), y.values.astype(float), source)
    for dim, axis in ((x.dims[0], columns), (y.dims[0], rows)):
        dataset = dataset.isel({dim: axis.stored})
        if axis.has_twins:
            dataset = dataset.assign_coords(_pixel=(dim, axis.pixel)).groupby("_pixel").first()
            dataset = dataset.rename(_pixel=dim)
    return dataset.assign_coords({lon: (x.dims, pixels.lon), lat: (y.dims, pixels.lat)}), pixels


def sort_axes(lon: Array, lat: Array, source: str) -> tuple[Grid, PixelAxis, PixelAxis]:
    """The ascending grid, without a repeated meridian, and its rows and columns in the input."""
    if not (is_on_earth(lon, 0).all() and is_on_earth(0, lat).all()):
        raise InputError(
            f"{source} has longitudes that are missing or latitudes beyond ±90°; "
            "check that they are in degrees and not swapped."
        )
    x = continuous_longitudes(lon)
    within_a_turn = np.flatnonzero(x - x.min(initial=720) < 360 - _SAME_PLACE)
    rows, columns = _merged(lat, np.arange(len(lat))), _merged(x, within_a_turn)
    x, y = _centres(x, columns), _centres(lat, rows)
    return Grid(x, y, lon_edges=_unrounded(x), lat_edges=_unrounded(y)), rows, columns


def _merged(positions: Array, among: Array) -> PixelAxis:
    """Joining files whose axes differ by rounding leaves each pixel with several positions."""
    stored = among[np.argsort(positions[among], kind="stable")]
    ordered = positions[stored]
    gaps = np.diff(ordered)
    sizes = np.unique(gaps)
    slack = 0.0
    for below in sizes[:-1][sizes[1:] > 2 * sizes[:-1]]:  # each break in the sizes of the gaps
        starts = np.append(0, np.flatnonzero(gaps > below) + 1)
        spans = np.maximum.reduceat(ordered, starts) - ordered[starts]
        steps = np.diff(ordered[starts] + spans / 2)
        is_even = len(steps) > 2 and np.ptp(steps) <= 2 * ROUNDING * steps.mean()
        if spans.max() <= ROUNDING * steps.mean() and (is_even or below <= _SAME_PLACE):
            slack = below
    return PixelAxis(stored, np.cumsum(np.diff(ordered, prepend=ordered[:1]) > slack))


def _centres(positions: Array, axis: PixelAxis) -> Array:
    return np.bincount(axis.pixel, positions[axis.stored]) / np.bincount(axis.pixel)


def _unrounded(centres: Array) -> Array | None:
    """Even edges, if the centres are uneven only for being written to two or three decimals."""
    if len(centres) < 4 or np.abs(centres - centres.round(3)).max() > _SAME_PLACE / 2:
        return None
    numbers = np.arange(len(centres))
    step, first = np.polyfit(numbers, centres, 1)
    wobble = np.abs(first + step * numbers - centres).max()
    if not _SAME_PLACE < wobble <= min(0.007, ROUNDING * step):
        return None
    return first + step * (np.arange(len(centres) + 1) - 0.5)
