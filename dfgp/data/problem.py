"""The data as the model sees them: one record a day, on the cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dfgp._types import Array, Sparse
from dfgp.data.footprints import footprint_matrix
from dfgp.data.grid import Grid, cell_centres
from dfgp.data.instrument import Instrument, all_days

LATITUDE_NAMES = ("latitude", "latitude_squared")


@dataclass(frozen=True, eq=False)
class Day:
    date: np.datetime64
    footprints: Sparse  #: B, (observation, cell)
    values: Array  #: z
    weights: Array  #: v
    instrument: Array  #: whose each observation is, by position; ascending
    covariates: Array  #: X before standardising, (cell, covariate)
    outliers: Array | None = None  #: which observations screening rejected, if it was done

    def select(self, rows: Array) -> "Day":
        return replace(
            self,
            footprints=self.footprints[rows],
            values=self.values[rows],
            weights=self.weights[rows],
            instrument=self.instrument[rows],
            outliers=None if self.outliers is None else self.outliers[rows],
        )

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True, eq=False)
class Problem:
    grid: Grid
    instruments: tuple[str, ...]
    covariate_names: tuple[str, ...]
    days: tuple[Day, ...]

    @property
    def dates(self) -> Array:
        return np.array([day.date for day in self.days])

    @property
    def counts(self) -> Array:
        """The number of observations, (day, instrument)."""
        size = len(self.instruments)
        return np.array([np.bincount(day.instrument, minlength=size) for day in self.days])

    def until(self, stop: int) -> "Problem":
        return self.on(range(stop))

    def on(self, days: range) -> "Problem":
        return replace(self, days=self.days[days.start : days.stop])

    def extended(self, days: int) -> "Problem":
        """With empty days at the end, which keep the last day's covariates."""
        empty, leads = self.days[-1].select(np.arange(0)), np.arange(days, dtype="m8[D]") + 1
        more = (replace(empty, date=empty.date + lead) for lead in leads)
        return replace(self, days=(*self.days, *more))


def arrange(
    instruments: Sequence[Instrument],
    grid: Grid,
    covariate_names: tuple[str, ...],
    covariates: Array,
) -> Problem:
    """Sort the observations into days, leaving out those with no sea cell under them.

    `covariates` is shaped (day, cell, covariate).
    """
    days = []
    for date, today in zip(all_days(instruments), covariates, strict=True):
        parts = [each.observations[each.observations.day == date] for each in instruments]
        footprints = sparse.vstack([footprint_matrix(grid, part) for part in parts], format="csr")
        day = Day(
            date,
            footprints,
            np.concatenate([part.sst for part in parts]),
            np.concatenate([part.weight for part in parts]),
            np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
            today,
        )
        days.append(day.select(np.flatnonzero(np.diff(footprints.indptr))))
    names = tuple(instrument.name for instrument in instruments)
    return Problem(grid, names, covariate_names, tuple(days))


def latitude_covariates(grid: Grid) -> dict[str, Array]:
    """Latitude and its square, measured across the grid so that they are not nearly collinear."""
    region = grid.region
    across = 2 * (cell_centres(grid)[1] - region.south) / (region.north - region.south) - 1
    return dict(zip(LATITUDE_NAMES, (across, across**2), strict=True))
