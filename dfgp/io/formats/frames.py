"""pandas tables as xarray datasets."""

import numpy as np
import pandas as pd
import xarray as xr

from dfgp._types import Array
from dfgp.data.region import continuous_longitudes
from dfgp.io import cf
from dfgp.io.tabular.column import LABELS

_ROW = "_row"
_COARSEST_STEP = 2.5  # degrees; a wider lattice is an array of moorings, not pixels
_FEWEST_PIXELS = 9
_LEAST_FILLED = 0.05  # of the grid, over all its times: tables often leave out cloudy rows
_IMAGE_ROWS = 100  # with no times; fewer may be a ship's track
_MOST_IMAGE_PIXELS = 20_000_000
_WOBBLE = 0.05  # of a step, for positions that were rounded when written


def as_dataset(table: pd.DataFrame) -> xr.Dataset:
    """A variable for each column and named index, with times in naive UTC."""
    attrs = dict(table.attrs)
    named = [name for name in table.index.names if name is not None and name not in table.columns]
    if named or isinstance(table.index, pd.DatetimeIndex):
        table = table.reset_index(named or None)
    columns = {}
    for name, column in table.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            column = column.dt.tz_convert(None)
        if pd.api.types.is_numeric_dtype(column):
            column = column.astype(float)
        is_position = str(name).lower() in (*cf.NAMES["lon"], *cf.NAMES["lat"])
        units = {"units": attrs["units"]} if "units" in attrs and not is_position else {}
        columns[str(name)] = (_ROW, column.to_numpy(), units)
    dataset = xr.Dataset(columns, attrs=attrs)
    dataset.encoding["table"] = "table"
    return dataset


def as_grid_if_regular(rows: xr.Dataset, is_image: bool = False) -> xr.Dataset:
    """Put rows of time, lon and lat on (time, lat, lon), if they are the pixels of a grid.

    Many rows with no time are one image, and not a ship's track, however few pixels they fill.
    """
    if "time" not in rows:
        count = rows.sizes[_ROW]
        dated = as_grid_if_regular(rows.assign(time=(_ROW, np.zeros(count))), count >= _IMAGE_ROWS)
        return dated.drop_vars("time") if _ROW in dated.dims else dated.isel(time=0, drop=True)
    table = rows.to_dataframe()
    labels = table.columns.intersection(LABELS)
    stations = len(table[["lat", "lon"]].drop_duplicates())
    if stations < _IMAGE_ROWS and any(1 < table[name].nunique() <= stations for name in labels):
        return rows  # named moorings may be laid out as evenly as pixels
    table = table.drop(columns=labels).drop_duplicates()
    keys = ["time", "lat", "lon"]
    if table.empty or table[keys].isna().any(axis=None) or table.duplicated(keys).any():
        return rows
    lon = _lattice(continuous_longitudes(table["lon"].to_numpy()), is_image)
    lat = _lattice(table["lat"].to_numpy(), is_image)
    if lon is None or lat is None or np.abs(lat[0]).max() > 90:
        return rows
    axes = {"time": np.unique(table["time"], return_inverse=True), "lat": lat, "lon": lon}
    shape = tuple(len(centres) for centres, _ in axes.values())
    pixels = shape[1] * shape[2]
    fewest = 2 if str(rows.attrs.get("format")).startswith("ERDDAP") else _FEWEST_PIXELS
    places = len(table[["lat", "lon"]].drop_duplicates())
    is_sparse = places < max(fewest, pixels / 3) or len(table) < _LEAST_FILLED * shape[0] * pixels
    if is_sparse and not (is_image and pixels <= _MOST_IMAGE_PIXELS):
        return rows
    grid = xr.Dataset(coords={key: centres for key, (centres, _) in axes.items()}, attrs=rows.attrs)
    for name in table.columns.difference(keys):
        cube = np.full(shape, np.nan)
        cube[tuple(index for _, index in axes.values())] = table[name]
        grid[name] = keys, cube, rows[name].attrs
    grid.encoding["repeated"] = int(rows["sst"].count() - table["sst"].count())
    return grid


def _lattice(positions: Array, is_image: bool) -> tuple[Array, Array] | None:
    """Evenly spaced centres, and each position's place among them."""
    distinct, which = np.unique(positions, return_inverse=True)
    gaps = np.diff(distinct)
    if not len(gaps) or not 0 < gaps.min() <= _COARSEST_STEP:
        return None
    steps = np.append(0, np.round(gaps / gaps.min()).cumsum())
    if steps[-1] >= (10 if is_image else 2) * len(distinct):
        return None
    centres = np.linspace(distinct[0], distinct[-1], int(steps[-1]) + 1)
    places = steps.astype(int)
    if np.abs(centres[places] - distinct).max() > _WOBBLE * gaps.min():
        return None
    centres[places] = distinct
    return centres, places[which]
