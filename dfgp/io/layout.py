"""Bringing any pair of longitude and latitude axes into one ascending, continuous grid."""

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.region import continuous_longitudes
from dfgp.errors import InputError

_SAME_PLACE_DECIMALS = 4


def is_gridded(dataset: xr.Dataset, lon: str, lat: str) -> bool:
    x, y = dataset[lon], dataset[lat]
    return x.ndim == y.ndim == 1 and x.dims != y.dims and x.size * y.size > 1


def straighten(dataset: xr.Dataset, lon: str, lat: str, source: str) -> tuple[xr.Dataset, Grid]:
    """Sort both axes of a decoded dataset. Nothing is read but the axes."""
    x, y = dataset[lon], dataset[lat]
    pixels, rows, columns = sort_axes(x.values.astype(float), y.values.astype(float), source)
    return dataset.isel({x.dims[0]: columns, y.dims[0]: rows}), pixels


def sort_axes(lon: Array, lat: Array, source: str) -> tuple[Grid, Array, Array]:
    """The ascending grid, without a repeated meridian, and its rows and columns in the input."""
    if not ((np.abs(lon) <= 720).all() and (np.abs(lat) <= 90).all()):
        raise InputError(
            f"{source} has longitudes that are missing or latitudes beyond ±90°; "
            "check that they are in degrees and not swapped."
        )
    x = continuous_longitudes(lon)
    columns = np.unique(np.round(x - x.min(), _SAME_PLACE_DECIMALS) % 360, return_index=True)[1]
    columns = columns[x[columns].argsort()]
    rows = np.unique(lat, return_index=True)[1]
    return Grid(x[columns], lat[rows]), rows, columns
