"""In-situ readings as daily means, beside what the satellites alone make of the same water."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.platforms import variance_within, with_neighbours
from dfgp.data.problem import Day
from dfgp.engines.base import Posterior, field_in
from dfgp.engines.multiscale.cloudiness import Cloudiness


class StationDays(NamedTuple):
    """One row for each platform, day and cell. A ship has several on one day."""

    day: Array  #: by its number in the problem
    instrument: Array
    platform: Array  #: its name
    kind: Array
    cell: Array
    readings: Array  #: how many
    weight: Array  #: their mean v
    value: Array  #: their mean
    low: Array
    high: Array
    is_seen: Array  #: whether a satellite saw the cell that day
    residual: Array  #: the value less the satellites' map
    variance: Array  #: of that map, without the errors that last
    unseen: Array  #: as `Cloudiness` gives it
    within_cell: Array  #: the variance of the sea within the cell
    surprise: Array  #: the squared residual over its variance, once that is known

    def select(self, rows: Array) -> "StationDays":
        return StationDays(*(column[rows] for column in self))

    @property
    def station(self) -> Array:
        """Numbers the platforms. Two instruments may give one name to different ones."""
        names = np.unique(self.platform, return_inverse=True)[1]
        return np.unique(self.instrument * len(names) + names, return_inverse=True)[1]


def station_days(
    days: Sequence[Day],
    numbers: range,
    is_in_situ: Array,
    satellites: Posterior,
    smooth: bool,
) -> StationDays | None:
    """Those of the days with these numbers, or None if they have no readings."""
    grid = satellites.problem.grid
    rows = {number: np.flatnonzero(is_in_situ[days[number].instrument]) for number in numbers}
    readings = {number: days[number].select(at) for number, at in rows.items() if len(at)}
    if not readings:
        return None
    around = {
        number: with_neighbours(grid, day.footprints.indices) for number, day in readings.items()
    }
    maps = satellites.predict(smooth, {number: field_in(grid, at) for number, at in around.items()})
    cloudiness = Cloudiness(satellites.problem)
    tables = []
    for (number, day), found in zip(readings.items(), maps, strict=True):
        moments = np.full((3, grid.size), np.nan)
        moments[:2, around[number]] = found.mean, found.variance
        moments[2] = cloudiness.unseen(number, smooth)
        seen = satellites.problem.days[number].footprints.indices
        tables.append(_daily_means(grid, number, day, moments, seen))
    return StationDays(*map(np.concatenate, zip(*tables, strict=True)))


def groups_of(day: Day) -> tuple[Array, Array]:
    """The first reading of each platform in each cell, and the group that each reading is in."""
    cells = day.footprints.indices[day.footprints.indptr[:-1]]
    keys = np.column_stack([day.instrument, day.platform, cells])
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first, group.ravel()


def _daily_means(grid: Grid, number: int, day: Day, moments: Array, seen: Array) -> StationDays:
    first, group = groups_of(day)
    cell = day.footprints.indices[day.footprints.indptr[first]]
    readings = np.bincount(group)
    precision = np.bincount(group, 1 / day.weights)
    value = np.bincount(group, day.values / day.weights) / precision
    low, high = np.full(len(first), np.inf), np.full(len(first), -np.inf)
    np.minimum.at(low, group, day.values)
    np.maximum.at(high, group, day.values)
    # A reading with no platform, in an instrument that had them when it was fitted, has -1.
    names, kinds = map(np.array, zip(*day.platforms, ("", 0), strict=True))
    return StationDays(
        day=np.full(len(first), number),
        instrument=day.instrument[first],
        platform=names[day.platform[first]],
        kind=kinds[day.platform[first]],
        cell=cell,
        readings=readings,
        weight=readings / precision,
        value=value,
        low=low,
        high=high,
        is_seen=np.isin(cell, seen),
        residual=value - moments[0, cell],
        variance=moments[1, cell],
        unseen=moments[2, cell],
        surprise=np.ones(len(first)),
        within_cell=variance_within(grid, moments[0])[cell],
    )
