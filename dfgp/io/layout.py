"""Bringing any pair of longitude and latitude axes into one ascending, continuous grid."""

import numpy as np
import xarray as xr

from dfgp.data.grid import Grid
from dfgp.data.region import continuous_longitudes
from dfgp.errors import InputError

_SAME_PLACE_DECIMALS = 4


def is_gridded(dataset: xr.Dataset, lon: str, lat: str) -> bool:
    x, y = dataset[lon], dataset[lat]
    return x.ndim == y.ndim == 1 and x.dims != y.dims and x.size * y.size > 1


def straighten(dataset: xr.Dataset, lon: str, lat: str, source: str) -> tuple[xr.Dataset, Grid]:
    """Sort both axes and drop a repeated meridian. Nothing is read but the axes."""
    x, y = dataset[lon].values.astype(float), dataset[lat].values.astype(float)
    if not (np.isfinite(x).all() and (np.abs(y) <= 90).all()):
        raise InputError(
            f"{source} has longitudes that are missing or latitudes beyond ±90°; "
            "check that they are in degrees and not swapped."
        )
    x = continuous_longitudes(x)
    columns = np.unique(np.round(x - x.min(), _SAME_PLACE_DECIMALS) % 360, return_index=True)[1]
    columns = columns[x[columns].argsort()]
    rows = np.unique(y, return_index=True)[1]
    ordered = dataset.isel({dataset[lon].dims[0]: columns, dataset[lat].dims[0]: rows})
    return ordered, Grid(x[columns], y[rows])
