"""The data as the model sees them: one record a day, on the cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dfgp._types import Array, Sparse
from dfgp.data.footprints import footprint_matrix
from dfgp.data.grid import Grid, cell_centres
from dfgp.data.instrument import (
    UNKNOWN,
    Instrument,
    Observations,
    all_days,
    fill_unknown_times,
    on_day,
    takes_images,
)
from dfgp.data.passes import number_passes
from dfgp.data.platforms import is_in_situ
from dfgp.data.quantity import SST, Quantity

LATITUDE_NAMES = ("latitude", "latitude_squared")


@dataclass(frozen=True, eq=False)
class Day:
    date: np.datetime64
    footprints: Sparse  #: B, (observation, cell)
    values: Array  #: z, as the fitted value over the quantity's `scale`
    weights: Array  #: v
    instrument: Array  #: whose each observation is, by position; ascending
    covariates: Array  #: X before standardising, (cell, covariate)
    outliers: Array | None = None  #: which observations screening rejected, if it was done
    hour: Array = UNKNOWN  #: as in `Observations`
    daylight: Array = UNKNOWN
    passes: Array = UNKNOWN  #: which of its instrument's passes of the day each is from
    ice: Array | None = None  #: the fraction in each cell, if any input gives one
    platform: Array = UNKNOWN  #: the place of each in-situ reading in `platforms`, and else -1
    platforms: tuple[tuple[str, int], ...] = ()  #: each one's name and kind

    def __post_init__(self) -> None:
        fill_unknown_times(self, len(self.values))
        if self.passes is UNKNOWN:
            object.__setattr__(self, "passes", np.zeros(len(self.values), np.int8))
        if self.platform is UNKNOWN:
            object.__setattr__(self, "platform", np.full(len(self.values), -1, np.int8))

    def select(self, rows: Array) -> "Day":
        return replace(
            self,
            footprints=self.footprints[rows],
            values=self.values[rows],
            weights=self.weights[rows],
            instrument=self.instrument[rows],
            outliers=None if self.outliers is None else self.outliers[rows],
            hour=self.hour[rows],
            daylight=self.daylight[rows],
            passes=self.passes[rows],
            platform=self.platform[rows],
        )

    def __len__(self) -> int:
        return len(self.values)


def each_pass(day: Day) -> Iterator[tuple[Any, Array]]:
    """Whose each of the day's passes is, and its rows."""
    keys = day.instrument * 256 + day.passes
    for key in np.flatnonzero(np.bincount(keys)):
        yield key // 256, np.flatnonzero(keys == key)


class Traits(NamedTuple):
    """What is known of an instrument's errors before its values are seen."""

    takes_images: bool  #: as opposed to points, such as ships and buoys, which err one by one
    stated_error: float | None  #: as in `Instrument`, but in the quantity's `scale`
    is_in_situ: bool = False


@dataclass(frozen=True, eq=False)
class Problem:
    grid: Grid
    instruments: tuple[str, ...]
    covariate_names: tuple[str, ...]
    days: tuple[Day, ...]
    traits: tuple[Traits, ...] = ()  #: by instrument; only an estimation needs them
    quantity: Quantity = SST

    @property
    def dates(self) -> Array:
        return np.array([day.date for day in self.days])

    @property
    def counts(self) -> Array:
        """The number of observations, (day, instrument)."""
        size = len(self.instruments)
        return np.array([np.bincount(day.instrument, minlength=size) for day in self.days])

    @property
    def floor(self) -> float:
        """The least that the field can be, in the terms of the days' values."""
        return float(self.quantity.to_fitted(self.quantity.floor)) / self.quantity.scale

    def until(self, stop: int) -> "Problem":
        return self.on(range(stop))

    def on(self, days: range) -> "Problem":
        return replace(self, days=self.days[days.start : days.stop])

    def extended(self, days: int) -> "Problem":
        """With empty days at the end, which keep the last day's covariates."""
        empty = self.days[-1].select(np.arange(0))
        leads = np.arange(1, days + 1).astype("m8[D]")
        more = (replace(empty, date=empty.date + lead) for lead in leads)
        return replace(self, days=(*self.days, *more))


def arrange(
    instruments: Sequence[Instrument],
    grid: Grid,
    covariate_names: tuple[str, ...],
    covariates: Array,
    quantity: Quantity = SST,
) -> Problem:
    """Sort the observations into days, leaving out those with no sea cell under them.

    `covariates` is shaped (day, cell, covariate).
    """
    traits = tuple(
        Traits(
            takes_images(each),
            each.stated_error and each.stated_error / quantity.scale,
            is_in_situ(each),
        )
        for each in instruments
    )
    days = []
    for date, today in zip(all_days(instruments), covariates, strict=True):
        parts = [on_day(each, date) for each in instruments]
        footprints = sparse.vstack([footprint_matrix(grid, part) for part in parts], format="csr")
        platform, platforms = _platforms(parts, traits)
        day = Day(
            date,
            footprints,
            np.concatenate([part.sst for part in parts]) / quantity.scale,
            np.concatenate([part.weight for part in parts]),
            np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
            today,
            hour=np.concatenate([part.hour for part in parts]),
            daylight=np.concatenate([part.daylight for part in parts]),
            ice=_ice_on_cells(instruments, grid, date),
            platform=platform,
            platforms=platforms,
        ).select(np.flatnonzero(np.diff(footprints.indptr)))
        for number, each in enumerate(traits):
            rows = day.instrument == number
            if not each.takes_images:
                day.hour[rows] = np.nan
            day.passes[rows] = number_passes(day.hour[rows], day.daylight[rows])
        days.append(day)
    names = tuple(instrument.name for instrument in instruments)
    return Problem(grid, names, covariate_names, tuple(days), traits, quantity)


def _platforms(
    parts: Sequence[Observations], traits: Sequence[Traits]
) -> tuple[Array, tuple[tuple[str, int], ...]]:
    """`Day.platform` and `Day.platforms`, from each instrument's observations."""
    numbers = []
    platforms: list[tuple[str, int]] = []
    for seen, each in zip(parts, traits, strict=True):
        if each.is_in_situ:
            names, first, which = np.unique(seen.platform, return_index=True, return_inverse=True)
            numbers.append(which.astype(np.int32) + len(platforms))
            platforms += zip(names.tolist(), seen.kind[first].tolist(), strict=True)
        else:
            numbers.append(np.full(len(seen), -1, np.int8))
    return np.concatenate(numbers), tuple(platforms)


def _ice_on_cells(
    instruments: Sequence[Instrument], grid: Grid, date: np.datetime64
) -> Array | None:
    """The largest fraction that any pixel over a cell reports."""
    reports = [each.ice[each.ice.day == date] for each in instruments if each.ice is not None]
    if not reports:
        return None
    fraction = np.zeros(grid.size, np.float32)
    for pixels in reports:
        under = footprint_matrix(grid, pixels)
        np.maximum.at(fraction, under.indices, pixels.sst.repeat(np.diff(under.indptr)))
    return fraction


def latitude_covariates(grid: Grid) -> dict[str, Array]:
    """Latitude and its square, measured across the grid so that they are not nearly collinear."""
    region = grid.region
    across = 2 * (cell_centres(grid)[1] - region.south) / (region.north - region.south) - 1
    return dict(zip(LATITUDE_NAMES, (across, across**2), strict=True))
