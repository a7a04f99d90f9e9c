"""The user's covariates, brought to the cells."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import xarray as xr
from scipy import ndimage

from dfgp._types import Array
from dfgp.data.grid import Grid, cell_centres
from dfgp.errors import InputError
from dfgp.io import cf
from dfgp.io.layout import is_gridded, straighten

Covariate: TypeAlias = xr.DataArray | Callable[[Array, Array], Array]
Covariates: TypeAlias = Mapping[str, Covariate] | xr.Dataset


def covariate_on_cells(name: str, covariate: Covariate, grid: Grid, days: Array) -> Array:
    """Values shaped (day, cell), with a single row if they do not change."""
    source = f"the covariate {name!r}"
    if isinstance(covariate, xr.DataArray):
        values = _sample_raster(covariate.to_dataset(name="_values"), grid, days, source)
    elif callable(covariate):
        values = np.broadcast_to(covariate(*cell_centres(grid)), (1, grid.size)).astype(float)
    else:
        raise InputError(f"Cannot use {source}; give a DataArray or a function of (lon, lat).")
    if not np.isfinite(values).all():
        raise InputError(f"There are missing values in {source}; give one for every sea cell.")
    return values


def _sample_raster(dataset: xr.Dataset, grid: Grid, days: Array, source: str) -> Array:
    """Interpolate linearly. Holes, such as another product's coast, take the nearest value."""
    lon, lat = cf.find_position(dataset, dataset["_values"], source)
    if not is_gridded(dataset, lon, lat):
        raise InputError(f"There is no grid in {source}; give it on longitude and latitude axes.")
    dataset, pixels = straighten(dataset, lon, lat, source)
    x, y = cell_centres(grid)
    if not pixels.region.holds(x, y).all():
        raise InputError(
            f"The cells reach beyond {source}, which covers {pixels.region}; "
            f"give one that covers {grid.region}."
        )
    places = [
        np.interp(y, pixels.lat, np.arange(len(pixels.lat))),
        np.interp(pixels.region.wrap(x), pixels.lon, np.arange(len(pixels.lon))),
    ]
    field = dataset["_values"].transpose(..., dataset[lat].dims[0], dataset[lon].dims[0])
    images = field.values.astype(float).reshape(-1, *pixels.shape)
    if len(images) > 1:
        images = images[_pick_days(dataset, len(images), days, source)]
    sampled = []
    for image in images:
        nearest = ndimage.distance_transform_edt(
            ~np.isfinite(image), return_distances=False, return_indices=True
        )
        sampled.append(ndimage.map_coordinates(image[tuple(nearest)], places, order=1))
    return np.array(sampled)


def _pick_days(dataset: xr.Dataset, images: int, days: Array, source: str) -> list[int]:
    dates = cf.find_days(dataset, dataset["_values"], source)
    if dates is None or dates.size != images:
        raise InputError(f"There are extra dimensions in {source}; keep only time, lat and lon.")
    position = {date: index for index, date in enumerate(dates.values.astype("datetime64[D]"))}
    if missing := [day for day in days if day not in position]:
        raise InputError(f"There is no {missing[0]} in {source}; give it for every day.")
    return [position[day] for day in days]
