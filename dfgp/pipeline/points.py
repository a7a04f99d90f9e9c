"""Estimates at given places and times: those of the cell and the UTC day that hold each."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dfgp._types import Array
from dfgp.data.footprints import footprint_matrix
from dfgp.data.grid import Grid
from dfgp.data.instrument import Observations
from dfgp.data.quantity import Quantity
from dfgp.engines.base import Wanted, field_in
from dfgp.errors import warn
from dfgp.io.values.quality import Sieve


def estimate_at(
    points: pd.DataFrame,
    grid: Grid,
    dates: Array,
    predict: Callable[[Wanted], Iterable[Sequence[Any]]],
    simulated: bool,
    quantity: Quantity,
) -> pd.DataFrame:
    """`predict` is asked once, for the fitted mean and variance in each day's distinct cells."""
    day, cell = _locate(points, grid, dates)
    wanted = {}
    places = []
    for number in np.unique(day[day >= 0]):
        rows = np.flatnonzero(day == number)
        cells, which = np.unique(cell[rows], return_inverse=True)
        wanted[int(number)] = field_in(grid, cells)
        places.append((rows, which))
    fitted, error = np.full((2, len(points)), np.nan)
    predictions = predict(wanted) if wanted else []
    for (rows, which), (mean, variance, *_) in zip(places, predictions, strict=True):
        fitted[rows], error[rows] = mean[which], np.sqrt(variance[which])
    table = points.assign(**quantity.fields(fitted, error))
    if "platform" in table:  # it comes last, since programs may read the columns by position
        table["platform"] = table.pop("platform")
    table.attrs = {"simulated": str(simulated or points.attrs.get("simulated") == "true").lower()}
    return table


def read_off_maps(points: pd.DataFrame, grid: Grid, maps: xr.Dataset) -> pd.DataFrame:
    """`estimate_at`, from maps that are already made."""
    quantity = Quantity.of(maps.attrs)

    def look_up(wanted: Wanted) -> Iterator[tuple[Array, Array]]:
        for day, targets in wanted.items():
            assert targets is not None
            names = quantity.name, quantity.se_name
            value, error = (maps[name][day].values[grid.sea] for name in names)
            cells = targets.footprints.indices
            yield quantity.to_fitted(value[cells]), error[cells].astype(float) ** 2

    dates = maps["time"].values.astype("datetime64[D]")
    return estimate_at(points, grid, dates, look_up, maps.attrs["simulated"] == "true", quantity)


def _locate(points: pd.DataFrame, grid: Grid, dates: Array) -> tuple[Array, Array]:
    """Each point's day and cell by number. The day is -1 where there is no estimate."""
    date = points["time"].to_numpy().astype("datetime64[D]")
    lon, lat = (points[name].to_numpy(float) for name in ("lon", "lat"))
    known = ~np.isnat(date) & np.isfinite(lon) & np.isfinite(lat)
    lon = np.where(known, lon, 0)
    lat = np.where(known, lat, 0)
    zeros = np.zeros(len(points))
    footprints = footprint_matrix(grid, Observations(date, lon, lat, zeros, zeros, zeros, zeros))
    at_sea = np.diff(footprints.indptr) > 0
    cell = np.zeros(len(points), int)
    cell[at_sea] = footprints.indices

    sieve = Sieve(len(points))
    sieve.require(known, "with no time or position")
    sieve.require((date >= dates[0]) & (date <= dates[-1]), f"outside {dates[0]} to {dates[-1]}")
    sieve.require(grid.region.holds(lon, lat), "off the grid")
    sieve.require(at_sea, "on land")
    if faults := ", ".join(f"{count:,} {fault}" for fault, count in (+sieve.dropped).items()):
        warn(f"{sieve.dropped.total():,} of {len(points):,} points get no estimate: {faults}.")
    return np.where(sieve.kept, np.searchsorted(dates, date), -1), cell
