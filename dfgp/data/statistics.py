"""A first look at observations: their trend, semivariograms and disagreements."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.spatial import KDTree

from dfgp._types import Array
from dfgp.data.footprints import footprint_matrix, means_on_cells
from dfgp.data.grid import Grid
from dfgp.data.instrument import Observations
from dfgp.data.sphere import to_cartesian

_MOST_DAYS = 16
_ANCHORS = 400  # a day
_NEIGHBOURS = 40
_LEAST_PAIRS = 30
_LEAST_SEEN = 0.8  # of a footprint, for the sharper instrument to speak for it


class Variogram(NamedTuple):
    lags: Array
    semivariance: Array


def latitude_curve(seen: Observations) -> Polynomial:
    """The least-squares parabola in latitude, or a simpler curve where latitudes are few."""
    degree = min(2, len(np.unique(seen.lat)) - 1)
    return Polynomial.fit(seen.lat, seen.sst, degree, domain=(-90, 90))


def spatial_variogram(seen: Observations) -> Variogram:
    """Half the mean squared difference about the trend, for pairs of one day, by km apart."""
    rng = np.random.default_rng(0)
    residuals = seen.sst - latitude_curve(seen)(seen.lat)
    distances, halves = [np.empty(0)], [np.empty(0)]
    for day in np.unique(seen.day)[:_MOST_DAYS]:
        rows = rng.permutation(np.flatnonzero(seen.day == day))
        anchors = rows[:_ANCHORS]
        count = len(rows)
        origins = to_cartesian(seen.lon[anchors], seen.lat[anchors])
        while count > 1:  # ever thinner samples reach ever further
            others = rows[-count:]
            tree = KDTree(to_cartesian(seen.lon[others], seen.lat[others]))
            distance, nearest = tree.query(origins, min(_NEIGHBOURS, count))
            distances.append(distance.ravel())
            halves.append((residuals[anchors, None] - residuals[others[nearest]]).ravel() ** 2 / 2)
            count = count // 6 if count > 6 * _NEIGHBOURS else 0
    distance, half = np.concatenate(distances), np.concatenate(halves)
    distance, half = distance[distance > 0], half[distance > 0]
    return _binned(np.floor(1.5 * np.log2(distance)), distance, half)


def temporal_variogram(seen: Observations, grid: Grid) -> Variogram:
    """Likewise for pairs in one cell, by days apart."""
    days = np.unique(seen.day)[:_MOST_DAYS]
    fields = [cell_means(seen[seen.day == day], grid) for day in days]
    lags, halves = [np.empty(0)], [np.empty(0)]
    for first, second in zip(*np.triu_indices(len(days), 1), strict=True):
        half = (fields[first] - fields[second]) ** 2 / 2
        halves.append(half[np.isfinite(half)][:: 1 + len(half) // 50_000])
        lags.append(np.full(len(halves[-1]), (days[second] - days[first]).astype(float)))
    lag = np.concatenate(lags)
    return _binned(lag, lag, np.concatenate(halves))


def cell_means(seen: Observations, grid: Grid) -> Array:
    return means_on_cells(footprint_matrix(grid, seen), seen.sst)


def matchups(sharp: Observations, other: Observations, grid: Grid) -> Array:
    """Rows of (sharp, other) where the sharp instrument saw the other's footprint that day."""
    pairs = [np.empty((0, 2))]
    for day in np.intersect1d(sharp.day, other.day):
        field = cell_means(sharp[sharp.day == day], grid)
        today = other[other.day == day]
        footprints = footprint_matrix(grid, today)
        share = footprints @ np.isfinite(field)
        clear = share >= _LEAST_SEEN
        mean = (footprints @ np.nan_to_num(field))[clear] / share[clear]
        pairs.append(np.column_stack([mean, today.sst[clear]]))
    return np.vstack(pairs)


def _binned(keys: Array, lags: Array, halves: Array) -> Variogram:
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    enough = counts >= _LEAST_PAIRS
    return Variogram(*((np.bincount(group, each) / counts)[enough] for each in (lags, halves)))
