"""The user's covariates, brought to the cells."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from scipy import ndimage

from dfgp._types import Array, PathName
from dfgp.data.grid import Grid, cell_centres
from dfgp.data.quantity import SST, Quantity
from dfgp.errors import InputError
from dfgp.io import cf
from dfgp.io.collection.instruments import unused_name
from dfgp.io.formats.netcdf import open_netcdf
from dfgp.io.space.placement import is_gridded, straighten
from dfgp.io.time import calendars

Raster: TypeAlias = xr.DataArray | xr.Dataset | PathName
Covariate: TypeAlias = Raster | Callable[[Array, Array], Array]
Covariates: TypeAlias = Mapping[str, Covariate] | Raster | Sequence[Raster]

_MARGIN = 32  # pixels read beyond the cells, from which holes are filled


def covariates_on_cells(covariates: Covariates, grid: Grid, days: Array) -> dict[str, Array]:
    """Values shaped (day, cell), with a single row if they do not change."""
    columns: dict[str, Array] = {}
    for label, given in _listed(covariates):
        with ExitStack() as files:
            found = rasters_in(given, files)
            if label is not None and len(found) > 1:
                raise InputError(
                    f"The covariate {label!r} holds {', '.join(found)}; give one of them."
                )
            for variable, covariate in found.items():
                stem = variable if label is None else label
                name = unused_name(stem, (*columns, "constant"))
                columns[name] = _on_cells(covariate, grid, days, f"the covariate {name!r}")
    return columns


def file_and_variable(text: PathName) -> tuple[Path, str | None]:
    """Split FILE.nc[:VARIABLE]. A name that exists is a file, whatever colons it has."""
    whole = Path(text).expanduser()
    name, colon, variable = whole.name.rpartition(":")
    if whole.exists() or not (name and colon):
        return whole, None
    return whole.with_name(name), variable


def covariate_files(covariates: Covariates | None) -> list[Path]:
    given = () if covariates is None else (each for _, each in _listed(covariates))
    return [file_and_variable(each)[0] for each in given if isinstance(each, str | PathLike)]


def with_full_paths(covariates: Any) -> Any:
    """For a worker, whose working folder is another."""
    if isinstance(covariates, str | PathLike):
        return Path(covariates).expanduser().absolute()
    if isinstance(covariates, list | tuple):
        return list(map(with_full_paths, covariates))
    if isinstance(covariates, Mapping) and not isinstance(covariates, xr.Dataset):
        return {name: with_full_paths(each) for name, each in covariates.items()}
    return covariates


def _listed(covariates: Covariates) -> Iterator[tuple[str | None, object]]:
    """Each covariate, with the name that the user gave it, if any."""
    if isinstance(covariates, Mapping) and not isinstance(covariates, xr.Dataset):
        return ((str(name), each) for name, each in covariates.items())
    several = covariates if isinstance(covariates, list | tuple) else [covariates]
    return ((None, each) for each in several)


def rasters_in(given: object, files: ExitStack) -> Mapping[str, Any]:
    """By name. They are read lazily, from `files`."""
    if isinstance(given, str | PathLike):
        path, variable = file_and_variable(given)
        # Climatologies often count their times in ways that xarray refuses.
        dataset = files.enter_context(open_netcdf(path, decode_times=False))
        return _rasters(dataset, variable, str(path))
    if isinstance(given, xr.Dataset):
        return _rasters(given, None, "The Dataset")
    return {str(getattr(given, "name", None) or "covariate"): given}


def _rasters(dataset: xr.Dataset, variable: str | None, source: str) -> dict[str, xr.DataArray]:
    """The variable named, or an analysis's own field alone, or else every raster."""
    position = [name for role in ("lon", "lat") if (name := cf.find(dataset, role))]
    dataset = dataset.set_coords(position)
    axes = {dim for name in position for dim in dataset[name].dims}
    rasters = {
        str(name): raster
        for name, raster in dataset.items()
        if len(axes) == 2 and axes <= set(raster.dims) and raster.dtype.kind in "biuf"
    }
    if not rasters:
        raise InputError(f"{source} has no rasters; give variables on lat, lon.")
    attrs = cf.attributes(dataset)
    is_analysis = "analysed_sst" in rasters or "4" in attrs.get("processing_level", "")
    if variable is None and (is_analysis or "dfgp_content" in attrs):
        variable = cf.called(dataset, (Quantity.of(attrs).name.lower(), *SST.names), list(rasters))
    if variable is None:
        return rasters
    if variable not in rasters:
        raise InputError(f"{source} has no raster {variable!r}; choose from {', '.join(rasters)}.")
    return {variable: rasters[variable]}


def _on_cells(covariate: object, grid: Grid, days: Array, source: str) -> Array:
    if isinstance(covariate, xr.DataArray):
        values = np.array(list(_images(covariate, grid, days, source)))
    elif callable(covariate):
        values = np.broadcast_to(covariate(*cell_centres(grid)), (1, grid.size)).astype(float)
    else:
        raise InputError(
            f"Cannot use {source}; give a NetCDF file, a DataArray or a function of (lon, lat)."
        )
    if not np.isfinite(values).all():
        raise InputError(f"There are missing values in {source}; give one for every sea cell.")
    return values


def raster_by_day(raster: xr.DataArray, grid: Grid, days: Array, source: str) -> Iterator[Array]:
    """On the cells, for one day after another. One that never changes comes without end."""
    for image in _images(raster, grid, days, source):
        yield image
    yield from itertools.repeat(image)


def _images(raster: xr.DataArray, grid: Grid, days: Array, source: str) -> Iterator[Array]:
    """By day, or once. Interpolates linearly, and reads only the pixels that are needed."""
    dataset = raster.to_dataset(name="_values")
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
    places = []
    window = {}
    for name, along, centres in ((lat, y, pixels.lat), (lon, pixels.region.wrap(x), pixels.lon)):
        place = np.interp(along, centres, np.arange(len(centres)))
        start = max(int(place.min()) - _MARGIN, 0)
        window[dataset[name].dims[0]] = slice(start, int(place.max()) + _MARGIN)
        places.append(place - start)
    field = dataset["_values"].isel(window)
    field = field.squeeze([d for d in field.dims if d not in window and field.sizes[d] == 1])
    field = field.transpose(..., *window)
    if field.ndim == 2:
        return iter([_sample_image(field, places)])
    if field.ndim > 3 or not field.size:
        raise InputError(f"There are extra dimensions in {source}; keep only time, lat and lon.")
    blends = calendars.blends(dataset, field, days, source)
    image = functools.lru_cache(4)(lambda index: _sample_image(field[index], places))
    return (calendars.blended(blend, image) for blend in blends)


def _sample_image(field: xr.DataArray, places: list[Array]) -> Array:
    """Holes, such as another product's coast, take the nearest value."""
    image = field.values.astype(float)
    nearest = ndimage.distance_transform_edt(
        ~np.isfinite(image), return_distances=False, return_indices=True
    )
    return ndimage.map_coordinates(image[tuple(nearest)], places, order=1)
