"""The observations as points for local kriging, and the search for each target's nearest."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr
from scipy.spatial import KDTree

from dfgp._types import Array
from dfgp.data.grid import cell_centres
from dfgp.data.sphere import KM_PER_DEGREE, bin_numbers, to_cartesian
from dfgp.model.problem import Problem
from dfgp.validation.kriging import Points, fit_locally

_PILOT_SITES = 12
_OFFSET_BIN_CELLS = 6


class Survey(NamedTuple):
    """Points with the days' offsets and the instruments' biases taken off."""

    points: Points
    offsets: Array
    biases: Array


def survey(problem: Problem) -> Survey:
    """Place each observation at its footprint's centroid, and level the days and instruments."""
    cells, days = to_cartesian(*cell_centres(problem.grid)), problem.days
    points = Points(
        np.vstack([day.footprints @ cells for day in days]),
        np.repeat(np.arange(len(days)), [len(day) for day in days]),
        *(
            np.concatenate([getattr(day, name) for day in days])
            for name in ("values", "weights", "instrument")
        ),
    )
    bin_km = _OFFSET_BIN_CELLS * KM_PER_DEGREE * problem.grid.cell_size[1]
    offsets, biases = _levels(points, bin_km, len(days), len(problem.instruments))
    levelled = points.value - offsets[points.day] - biases[points.instrument]
    return Survey(points._replace(value=levelled), offsets, biases)


class Finder:
    """Nearest observations, where a day counts as `km_per_day` of distance."""

    def __init__(self, points: Points, km_per_day: float, count: int) -> None:
        self._points, self._km_per_day = points, km_per_day
        self._count = min(count, len(points.day))
        self._tree = KDTree(np.column_stack([points.place, km_per_day * points.day]))

    def nearest(self, place: Array, day: float) -> tuple[Points, float]:
        """The neighbourhood of a place, and its radius in km."""
        distance, rows = self._tree.query(
            [*place, self._km_per_day * day], range(1, self._count + 1)
        )
        return self._points.take(np.sort(rows)), distance[-1]

    def share_out(self, places: Array, day: int, sharing: float) -> Iterator[tuple[Array, Points]]:
        """Groups of targets, each within `sharing` of the radius of its common neighbourhood."""
        pending = [np.arange(len(places))]
        while pending:
            rows = pending.pop()
            low, high = places[rows].min(axis=0), places[rows].max(axis=0)
            centre = (low + high) / 2
            points, radius = self.nearest(centre, day)
            if np.linalg.norm(places[rows] - centre, axis=1).max() <= sharing * radius + 1e-6:
                yield rows, points
            else:
                axis = (high - low).argmax()
                lower = places[rows, axis] <= centre[axis]
                pending += [rows[lower], rows[~lower]]


def pilot_parameters(points: Points, instruments: int, cell_km: float, count: int) -> Array:
    """Typical parameters, from a few neighbourhoods. They also say how far away a day is."""
    variance = points.value.var() + 1e-4
    logs = np.log([variance / 2, 20 * cell_km, 4, *[variance / 20] * instruments])
    sites = np.linspace(0, len(points.day), _PILOT_SITES + 2)[1:-1].astype(int)
    for _ in range(2):
        finder = Finder(points, np.exp(logs[1] - logs[2]), count)
        nearby = (finder.nearest(points.place[site], int(points.day[site]))[0] for site in sites)
        logs = np.median([fit_locally(each, logs).logs for each in nearby], axis=0)
    return logs


def _levels(points: Points, bin_km: float, days: int, instruments: int) -> tuple[Array, Array]:
    """Least squares for value = place + day + instrument, with places in small bins."""
    factors = [bin_numbers(points.place, bin_km), points.day, points.instrument]
    sizes = [factors[0].max() + 1, days, instruments]
    rows = np.arange(len(points.day))
    design = sparse.hstack(
        [
            sparse.csr_array((np.ones(len(rows)), (rows, factor)), shape=(len(rows), size))
            for factor, size in zip(factors, sizes, strict=True)
        ]
    ).tocsr()
    scale = 1 / np.sqrt(np.maximum(design.sum(axis=0), 1))
    centred = points.value - points.value.mean()
    effects = scale * lsqr(design @ sparse.diags_array(scale), centred, atol=1e-8, btol=1e-8)[0]
    _, offsets, biases = np.split(effects, np.cumsum(sizes[:2]))
    observed, present = np.unique(points.day), np.unique(points.instrument)
    biases[present] -= biases[present[0]]
    return np.interp(np.arange(days), observed, offsets[observed]), biases
