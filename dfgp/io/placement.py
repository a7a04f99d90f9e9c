"""Where a product's values lie, and which of them to read for a region."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.cells import crop
from dfgp.data.grid import Grid, midpoints, with_mask
from dfgp.data.region import Region
from dfgp.data.sphere import KM_PER_DEGREE, to_cartesian
from dfgp.errors import InputError
from dfgp.io import cf, limits, packing
from dfgp.io.layout import is_gridded, sort_axes
from dfgp.io.products.product import Product
from dfgp.io.sample import Window, read_window

_ZERO = xr.Variable((), 0.0)
_SPACING_SAMPLES = 200  # along each side of a swath


class Placement(NamedTuple):
    window: Window
    footprint: list[xr.Variable]  #: the centre's longitude and latitude, the width and the height
    coverage: Region | None  #: of the whole, to explain a region that misses it
    steps: xr.Variable = _ZERO  #: numbers the time steps of a grid
    inside: xr.Variable | None = None  #: where the window holds more than the region
    pixels: Grid | None = None
    pixel_size: tuple[float, float] | None = None
    spacing: float | None = None


def place(product: Product, region: Region | None, source: str) -> Placement:
    dataset, field = product.dataset, product.dataset[product.sst]
    lon, lat = cf.find_position(dataset, field, source)
    placed = {*dataset[lon].dims, *dataset[lat].dims, *product.times.dims, "pass"}
    if extra := [dim for dim in field.dims if dim not in placed and field.sizes[dim] > 1]:
        raise InputError(
            f"{field.name} in {source} also varies along {extra[0]}; select one {extra[0]} first."
        )
    placer = _place_grid if is_gridded(dataset, lon, lat) else _place_points
    placement = placer(product, dataset.variables[lon], dataset.variables[lat], region, source)
    count = math.prod(map(len, placement.window.values()))
    limits.check_limit(count, limits.MAX_VALUES, "values", source, "choose a smaller --bbox")
    return placement


def _place_grid(
    product: Product, lon: xr.Variable, lat: xr.Variable, region: Region | None, source: str
) -> Placement:
    """The window runs over time, then latitude, then longitude, all ascending."""
    field, times = product.dataset.variables[product.sst], product.times
    (x,), (y,) = lon.dims, lat.dims
    whole, rows, columns = sort_axes(_degrees(lon, source), _degrees(lat, source), source)
    pixels: Grid | None = whole
    if region is not None:
        pixels, in_rows, in_columns = crop(whole, region) or (None, rows[:0], columns[:0])
        rows, columns = rows[in_rows], columns[in_columns]
    limits.check_pixels(len(rows) * len(columns), source)

    others = sorted((d for d in field.dims if d not in (x, y)), key=lambda d: d not in times.dims)
    window: dict[Hashable, Array] = {dim: np.arange(field.sizes[dim]) for dim in others}
    steps = _ZERO
    if times.ndim == 1 and times.dims[0] in others:
        days = len(np.unique(times.values.astype("M8[D]")))
        limits.check_limit(days, limits.MAX_DAYS, "days", source, "cut out the days that you need")
        window[times.dims[0]] = times.values.argsort(kind="stable")
        steps = xr.Variable(times.dims, np.arange(times.size))
    window |= {y: rows, x: columns}
    if pixels is None:
        return Placement(window, [_ZERO] * 4, whole.region, pixel_size=whole.cell_size)

    def along(dim: Hashable, values: Array) -> xr.Variable:
        spread = np.full(field.sizes[dim], np.nan)
        spread[window[dim]] = values
        return xr.Variable((dim,), spread)

    axes = ((x, pixels.lon_edges), (y, pixels.lat_edges))
    footprint = [along(dim, of(edges)) for of in (midpoints, np.diff) for dim, edges in axes]
    if (name := cf.find(product.dataset, "sea")) and {x, y} <= set(product.dataset[name].dims):
        sea = product.dataset.variables[name]
        marks = np.nan_to_num(packing.unpack(read_window(sea, {y: rows, x: columns}), sea.attrs))
        mask = xr.Variable(sea.dims, marks != 0).any(set(sea.dims) - {x, y})
        pixels = with_mask(pixels, mask.transpose(y, x).values)
    return Placement(window, footprint, whole.region, steps, None, pixels, whole.cell_size)


def _place_points(
    product: Product, lon: xr.Variable, lat: xr.Variable, region: Region | None, source: str
) -> Placement:
    """The window is the smallest block of a swath, or run of points, that holds the region."""
    field = product.dataset.variables[product.sst]
    sizes = {**lon.sizes, **lat.sizes}
    limits.check_limit(
        math.prod(sizes.values()), limits.MAX_POSITIONS, "positions", source, "split the file"
    )
    x, y = (xr.Variable(v.dims, _degrees(v, source)).set_dims(sizes) for v in (lon, lat))
    dims = sorted(field.dims, key=lambda dim: dim in sizes)
    window = {dim: np.arange(field.sizes[dim]) for dim in dims}
    known = (np.abs(x.values) <= 720) & (np.abs(y.values) <= 90)
    coverage = inside = None
    if region is not None and known.any():
        inside = xr.Variable(x.dims, known & region.holds(np.where(known, x, 0), y.values))
        if not inside.any():
            coverage = Region.around(x.values[known], y.values[known])
        for dim in sizes:
            hits = np.flatnonzero(inside.any(set(sizes) - {dim}).values)
            window[dim] = np.arange(hits[0], hits[-1] + 1) if len(hits) else hits
    spacing = None
    if x.ndim == 2 and not product.is_in_situ:
        spacing = _spacing(np.where(known, x, np.nan), y.values)
    return Placement(window, [x, y, _ZERO, _ZERO], coverage, inside=inside, spacing=spacing)


def _spacing(lon: Array, lat: Array) -> float | None:
    """The typical distance between a swath's pixels, in its coarser direction, in degrees."""
    rows, columns = (np.arange(0, n - 1, max(1, n // _SPACING_SAMPLES)) for n in lon.shape)
    here, *beside = (
        to_cartesian(lon[at], lat[at])
        for at in (np.ix_(rows + i, columns + j) for i, j in ((0, 0), (1, 0), (0, 1)))
    )
    gaps = [np.linalg.norm(other - here, axis=-1) for other in beside]
    typical = [np.median(gap[gap > 0]) for gap in gaps if (gap > 0).any()]
    return float(max(typical)) / KM_PER_DEGREE if typical else None


def _degrees(variable: xr.Variable, source: str) -> Array:
    return packing.unpack(packing.as_numbers(variable.values, "position", source), variable.attrs)
