"""Reading one dataset's observations: a grid, a swath or points."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.cells import crop
from dfgp.data.grid import Grid, midpoints, with_mask
from dfgp.data.instrument import Observations
from dfgp.data.region import Region
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.errors import InputError, warn
from dfgp.io import cf, units
from dfgp.io.layout import is_gridded, straighten


@dataclass(frozen=True)
class Request:
    """How to read; see `open_instrument`."""

    region: Region | None = None
    variable: str | None = None
    units: str | None = None
    footprint_km: float | None = None


class Piece(NamedTuple):
    """What one dataset holds."""

    observations: Observations
    days: Array  #: every day that it speaks of, with or without data
    pixels: Grid | None  #: within the region
    coverage: Region | None  #: before the region was cut out
    pixel_size: tuple[float, float] | None
    sensor: str
    product: str
    simulated: bool


def read_piece(dataset: xr.Dataset, request: Request, source: str) -> Piece:
    name = cf.find_temperature(dataset, request.variable, source)
    lon, lat = cf.find_position(dataset, dataset[name], source)
    attrs = {
        str(key).lower(): str(v) for key, v in {**dataset.attrs, **dataset[name].attrs}.items()
    }
    pixels = coverage = pixel_size = None
    if is_gridded(dataset, lon, lat):
        dataset, whole = straighten(dataset, lon, lat, source)
        coverage, pixel_size = whole.region, whole.cell_size
        dataset, pixels, footprint = _cut_grid(dataset, whole, lon, lat, request.region)
    else:
        point = xr.Variable((), 0.0)
        footprint = [dataset.variables[lon], dataset.variables[lat], point, point]

    days = cf.find_days(dataset, dataset[name], source)
    if days is None:
        raise InputError(f"{source} has no dates; add a `time` coordinate or column.")
    observations = _flatten(dataset, name, days, footprint, request, source)
    if pixel_size is None and len(observations):
        coverage = Region.around(observations.lon, observations.lat)
        if request.region:
            observations = observations[request.region.holds(observations.lon, observations.lat)]
    spoken_of = np.unique(days.values.astype("datetime64[D]"))
    return Piece(
        observations,
        spoken_of[~np.isnat(spoken_of)],
        pixels,
        coverage,
        pixel_size,
        sensor=attrs.get("sensor") or attrs.get("instrument", ""),
        product=attrs.get("platform", ""),
        simulated=attrs.get("simulated", "").lower() in ("true", "yes", "1"),
    )


def _cut_grid(
    dataset: xr.Dataset, pixels: Grid, lon: str, lat: str, region: Region | None
) -> tuple[xr.Dataset, Grid | None, list[xr.Variable]]:
    """The part of a grid in a region, with its pixels' centres and sizes."""
    x, y = dataset[lon].dims[0], dataset[lat].dims[0]
    if region is not None:
        cropped = crop(pixels, region)
        if cropped is None:
            return dataset.isel({x: [], y: []}), None, [xr.Variable(d, []) for d in (x, y, x, y)]
        pixels, rows, columns = cropped
        dataset = dataset.isel({x: columns, y: rows})
    if (sea := cf.find(dataset, "sea")) and {x, y} <= set(dataset[sea].dims):
        mask = dataset[sea].fillna(0).astype(bool)
        pixels = with_mask(pixels, mask.any(set(mask.dims) - {x, y}).transpose(y, x).values)
    axes = ((x, pixels.lon_edges), (y, pixels.lat_edges))
    footprint = [xr.Variable(dim, of(edges)) for of in (midpoints, np.diff) for dim, edges in axes]
    return dataset, pixels, footprint


def _flatten(
    dataset: xr.Dataset,
    name: str,
    days: xr.Variable,
    footprint: list[xr.Variable],
    request: Request,
    source: str,
) -> Observations:
    field = dataset.variables[name]
    placed = {dim for variable in (days, *footprint) for dim in variable.dims}
    if extra := [dim for dim in field.dims if dim not in placed and field.sizes[dim] > 1]:
        raise InputError(
            f"{name} in {source} also varies along {extra[0]}; select one {extra[0]} first."
        )
    stored = _numbers(field.values if field.size else np.empty(field.shape), name, source)
    present = np.isfinite(stored)

    def column(variable: xr.Variable) -> Array:
        return variable.set_dims(field.sizes).transpose(*field.dims).values[present]

    day = column(days).astype("datetime64[D]")
    lon, lat, width, height = (_numbers(column(v), "position", source) for v in footprint)
    values = stored[present]
    scale = units.temperature_scale(request.units or field.attrs.get("units"), values, source)
    sst = (values - scale.zero) * scale.degree
    weight = np.ones(len(sst))
    if weights := cf.find(dataset, "weight"):
        weight = _numbers(column(dataset.variables[weights]), weights, source)
        if not (np.isfinite(weight) & (weight > 0)).all():
            raise InputError(
                f"{source} has weights that are missing or not above zero; give each observation "
                "a positive factor for its noise variance."
            )
    if request.footprint_km is not None:
        height = np.full(len(sst), request.footprint_km / KM_PER_DEGREE)
        width = np.minimum(height / np.cos(np.radians(lat.clip(-89, 89))), 360)

    located = ~np.isnat(day) & (np.abs(lon) <= 720) & (np.abs(lat) <= 90)
    if len(sst) and not located.any():
        raise InputError(
            f"No value in {source} has a date and a latitude within ±90°; "
            "check that longitude and latitude are not swapped."
        )
    for dropped, why in (
        (~located, "no valid time or position"),
        (located & ~units.possible(sst), "an impossible temperature"),
    ):
        if dropped.any():
            warn(f"{dropped.sum():,} values in {source} have {why} and are left out.")
    return Observations(day, lon, lat, sst, weight, width, height)[located & units.possible(sst)]


def _numbers(values: Array, what: str, source: str) -> Array:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The {what} of {source} is not all numbers ({error}); mark missing values as NaN."
        ) from None
