"""Estimates at given places and times: those of the cell and the UTC day that hold each."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from dfgp._types import Array
from dfgp.data.footprints import footprint_matrix
from dfgp.data.grid import Grid
from dfgp.data.instrument import Observations
from dfgp.engines.base import Targets, Wanted
from dfgp.errors import warn


def estimate_at(
    points: pd.DataFrame,
    grid: Grid,
    dates: Array,
    predict: Callable[[Wanted], Sequence[Sequence[Any]]],
    simulated: bool,
) -> pd.DataFrame:
    """`predict` is asked once, for the mean and variance in each day's distinct cells."""
    day, cell = _locate(points, grid, dates)
    wanted, places = {}, []
    for number in np.unique(day[day >= 0]):
        rows = np.flatnonzero(day == number)
        cells, which = np.unique(cell[rows], return_inverse=True)
        picks = np.ones(len(cells)), cells.astype(np.int32), np.arange(len(cells) + 1, dtype="i4")
        footprints = sparse.csr_array(picks, (len(cells), grid.size))
        wanted[int(number)] = Targets(footprints, np.zeros(len(cells), int))
        places.append((rows, which))
    sst, error = np.full((2, len(points)), np.nan)
    for (rows, which), (mean, variance, *_) in zip(
        places, predict(wanted) if wanted else [], strict=True
    ):
        sst[rows], error[rows] = mean[which], np.sqrt(variance[which])
    table = points.assign(sst=sst, sst_se=error)
    table.attrs = {"simulated": str(simulated or points.attrs.get("simulated") == "true").lower()}
    return table


def read_off_maps(points: pd.DataFrame, grid: Grid, maps: xr.Dataset) -> pd.DataFrame:
    def look_up(day: int, targets: Targets | None) -> tuple[Array, Array]:
        assert targets is not None
        sst, error = (maps[name][day].values[grid.sea] for name in ("sst", "sst_se"))
        cells = targets.footprints.indices
        return sst[cells], error[cells].astype(float) ** 2

    return estimate_at(
        points,
        grid,
        maps["time"].values.astype("datetime64[D]"),
        lambda wanted: [look_up(*item) for item in wanted.items()],
        maps.attrs["simulated"] == "true",
    )


def _locate(points: pd.DataFrame, grid: Grid, dates: Array) -> tuple[Array, Array]:
    """Each point's day and cell by number. The day is -1 where there is no estimate."""
    date = points["time"].to_numpy().astype("datetime64[D]")
    lon, lat = (points[name].to_numpy(float) for name in ("lon", "lat"))
    known = ~np.isnat(date) & np.isfinite(lon) & np.isfinite(lat)
    lon, lat, zeros = np.where(known, lon, 0), np.where(known, lat, 0), np.zeros(len(points))
    footprints = footprint_matrix(grid, Observations(date, lon, lat, zeros, zeros, zeros, zeros))
    at_sea, cell = np.diff(footprints.indptr) > 0, np.zeros(len(points), int)
    cell[at_sea] = footprints.indices

    good, faults = np.ones(len(points), bool), []
    for fault, passes in {
        "with no time or position": known,
        f"outside {dates[0]} to {dates[-1]}": (date >= dates[0]) & (date <= dates[-1]),
        "off the grid": grid.region.holds(lon, lat),
        "on land": at_sea,
    }.items():
        if count := int((good & ~passes).sum()):
            faults.append(f"{count:,} {fault}")
        good &= passes
    if faults:
        warn(f"{(~good).sum():,} of {len(good):,} points get no estimate: {', '.join(faults)}.")
    return np.where(good, np.searchsorted(dates, date), -1), cell
