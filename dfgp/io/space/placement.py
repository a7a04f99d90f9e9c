"""Where a product's values lie: on a grid made ascending and continuous, or at points."""

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.cells import crop
from dfgp.data.grid import Grid, bin_means, midpoints
from dfgp.data.region import Region, continuous_longitudes, is_on_earth
from dfgp.data.sphere import KM_PER_DEGREE, to_cartesian
from dfgp.errors import InputError
from dfgp.io import cf, limits
from dfgp.io.product import Product
from dfgp.io.space import projections
from dfgp.io.values import packing
from dfgp.io.values.packing import Indices

_SAME_PLACE = 1e-4  # degrees; three steps of a float32 near 360
ROUNDING = 0.26  # of a step: the most that rounded positions of one pixel may differ by
_ZERO = xr.Variable((), 0.0)
_SPACING_SAMPLES = 200  # along each side of a swath


class PixelAxis(NamedTuple):
    """How a file's positions along one axis make pixels. Several may make the same one."""

    stored: Array  #: their indices, by ascending position
    pixel: Array  #: the number of each one's pixel

    def only(self, pixels: Array) -> "PixelAxis":
        """These pixels, numbered afresh in this order."""
        numbers = np.full(self.pixel[-1] + 1, -1)
        numbers[pixels] = np.arange(len(pixels))
        order = np.argsort(numbers[self.pixel], kind="stable")[(numbers[self.pixel] < 0).sum() :]
        return PixelAxis(self.stored[order], numbers[self.pixel][order])

    @property
    def starts(self) -> Array:
        return np.flatnonzero(np.diff(self.pixel, prepend=-1))

    @property
    def has_twins(self) -> bool:
        return len(self.starts) < len(self.pixel)


def is_gridded(dataset: xr.Dataset, lon: str, lat: str) -> bool:
    x, y = dataset[lon], dataset[lat]
    return x.ndim == y.ndim == 1 and x.dims != y.dims and x.size * y.size > 1


def straighten(dataset: xr.Dataset, lon: str, lat: str, source: str) -> tuple[xr.Dataset, Grid]:
    """Sort both axes of a decoded dataset. Nothing is read but the axes."""
    x, y = dataset[lon], dataset[lat]
    pixels, rows, columns = sort_axes(x.values.astype(float), y.values.astype(float), source)
    for dim, axis in ((x.dims[0], columns), (y.dims[0], rows)):
        dataset = dataset.isel({dim: axis.stored})
        if axis.has_twins:
            dataset = dataset.assign_coords(_pixel=(dim, axis.pixel)).groupby("_pixel").first()
            dataset = dataset.rename(_pixel=dim)
    return dataset.assign_coords({lon: (x.dims, pixels.lon), lat: (y.dims, pixels.lat)}), pixels


def sort_axes(lon: Array, lat: Array, source: str) -> tuple[Grid, PixelAxis, PixelAxis]:
    """The ascending grid, without a repeated meridian, and its rows and columns in the input."""
    if not (is_on_earth(lon, 0).all() and is_on_earth(0, lat).all()):
        raise InputError(
            f"{source} has longitudes that are missing or latitudes beyond ±90°; "
            "check that they are in degrees and not swapped."
        )
    x = continuous_longitudes(lon)
    within_a_turn = np.flatnonzero(x - x.min(initial=720) < 360 - _SAME_PLACE)
    rows, columns = _merged(lat, np.arange(len(lat))), _merged(x, within_a_turn)
    x, y = _centres(x, columns), _centres(lat, rows)
    return Grid(x, y, lon_edges=_unrounded(x), lat_edges=_unrounded(y)), rows, columns


def _merged(positions: Array, among: Array) -> PixelAxis:
    """Joining files whose axes differ by rounding leaves each pixel with several positions."""
    stored = among[np.argsort(positions[among], kind="stable")]
    ordered = positions[stored]
    gaps = np.diff(ordered)
    sizes = np.unique(gaps)
    slack = 0.0
    for below in sizes[:-1][sizes[1:] > 2 * sizes[:-1]]:  # each break in the sizes of the gaps
        starts = np.append(0, np.flatnonzero(gaps > below) + 1)
        spans = np.maximum.reduceat(ordered, starts) - ordered[starts]
        steps = np.diff(ordered[starts] + spans / 2)
        is_even = len(steps) > 2 and np.ptp(steps) <= 2 * ROUNDING * steps.mean()
        if spans.max() <= ROUNDING * steps.mean() and (is_even or below <= _SAME_PLACE):
            slack = below
    return PixelAxis(stored, np.cumsum(np.diff(ordered, prepend=ordered[:1]) > slack))


def _centres(positions: Array, axis: PixelAxis) -> Array:
    return np.bincount(axis.pixel, positions[axis.stored]) / np.bincount(axis.pixel)


def _unrounded(centres: Array) -> Array | None:
    """Even edges, if the centres are uneven only for being written to two or three decimals."""
    if len(centres) < 4 or np.abs(centres - centres.round(3)).max() > _SAME_PLACE / 2:
        return None
    numbers = np.arange(len(centres))
    step, first = np.polyfit(numbers, centres, 1)
    wobble = np.abs(first + step * numbers - centres).max()
    if not _SAME_PLACE < wobble <= min(0.007, ROUNDING * step):
        return None
    return first + step * (np.arange(len(centres) + 1) - 0.5)


class Placement(NamedTuple):
    window: Indices
    footprint: list[xr.Variable]  #: the centre's longitude and latitude, the width and the height
    coverage: Region | None  #: of the whole, to explain a region that misses it
    steps: xr.Variable = _ZERO  #: numbers the time steps of a grid
    inside: xr.Variable | None = None  #: where the window holds more than the region
    pixels: Grid | None = None
    pixel_size: tuple[float, float] | None = None
    spacing: float | None = None
    #: From an image on the window's last two dimensions to one on `pixels`, NaN where it has none.
    to_pixels: Callable[[Array], Array] = np.asarray
    has_twins: bool = False  #: whether a pixel may have two values at one time


def place(product: Product, region: Region | None, source: str) -> Placement:
    """The window to read for a region, and the footprint of each value in it."""
    dataset = product.dataset
    field = product.dataset[product.variable]
    lon, lat = cf.find_position(dataset, field, source)
    placed = {*dataset[lon].dims, *dataset[lat].dims, *product.times.dims, "pass"}
    if extra := [dim for dim in field.dims if dim not in placed and field.sizes[dim] > 1]:
        raise InputError(
            f"{field.name} in {source} also varies along {extra[0]}; select one {extra[0]} first."
        )
    placer = _place_grid if is_gridded(dataset, lon, lat) else _place_points
    placer = _place_projected if projections.WIDTH in dataset else placer
    placement = placer(product, dataset.variables[lon], dataset.variables[lat], region, source)
    count = math.prod(map(len, placement.window.values()))
    limits.check_limit(count, limits.MAX_VALUES, "values", source, "choose a smaller --bbox")
    return placement


def _place_grid(
    product: Product, lon: xr.Variable, lat: xr.Variable, region: Region | None, source: str
) -> Placement:
    """The window runs over time, then latitude, then longitude, all ascending."""
    field = product.dataset.variables[product.variable]
    (x,), (y,) = lon.dims, lat.dims
    whole, rows, columns = sort_axes(
        packing.values_of(lon, "position", source),
        packing.values_of(lat, "position", source),
        source,
    )
    pixels: Grid | None = whole
    if region is not None:
        pixels, in_rows, in_columns = crop(whole, region) or (None, np.arange(0), np.arange(0))
        rows, columns = rows.only(in_rows), columns.only(in_columns)
    limits.check_pixels(len(rows.stored) * len(columns.stored), source)

    window, steps = _over_time(product, (x, y), source)
    window |= {y: rows.stored, x: columns.stored}
    if pixels is None:
        return Placement(window, [_ZERO] * 4, whole.region, pixel_size=whole.cell_size)

    def along(dim: Hashable, values: Array) -> xr.Variable:
        spread = np.full(field.sizes[dim], np.nan)
        spread[window[dim]] = values[(columns if dim == x else rows).pixel]
        return xr.Variable((dim,), spread)

    axes = ((x, pixels.lon_edges), (y, pixels.lat_edges))
    footprint = [along(dim, of(edges)) for of in (midpoints, np.diff) for dim, edges in axes]
    has_twins = rows.has_twins or columns.has_twins

    def to_pixels(image: Array) -> Array:
        if not has_twins:
            return image
        return np.fmax.reduceat(np.fmax.reduceat(image, rows.starts), columns.starts, axis=1)

    size = whole.cell_size
    placed = Placement(window, footprint, whole.region, steps, pixels=pixels, pixel_size=size)
    return placed._replace(to_pixels=to_pixels, has_twins=has_twins)


def _over_time(
    product: Product, plane: tuple, source: str
) -> tuple[dict[Hashable, Array], xr.Variable]:
    """The window on the dimensions beside an image's, and the numbers of its time steps."""
    field = product.dataset.variables[product.variable]
    times = product.times
    others = sorted((d for d in field.dims if d not in plane), key=lambda d: d not in times.dims)
    window = {dim: np.arange(field.sizes[dim]) for dim in others}
    if times.ndim != 1 or times.dims[0] not in others:
        return window, _ZERO
    days = len(np.unique(times.values.astype("M8[D]")))
    limits.check_limit(days, limits.MAX_DAYS, "days", source, "cut out the days that you need")
    window[times.dims[0]] = times.values.argsort(kind="stable")
    return window, xr.Variable(times.dims, np.arange(times.size))


def _place_projected(
    product: Product, lon: xr.Variable, lat: xr.Variable, region: Region | None, source: str
) -> Placement:
    """Pixels with footprints of their own, under a longitude-latitude grid that is as fine."""
    dataset = product.dataset
    swath = _place_points(product, lon, lat, region, source)
    window, steps = _over_time(product, lon.dims, source)
    window |= {dim: swath.window[dim] for dim in lon.dims}
    footprint = [*swath.footprint[:2], *(dataset.variables[n] for n in projections.SIZES)]
    x, y, width, height = (each.values[np.ix_(*list(window.values())[-2:])] for each in footprint)
    known = is_on_earth(x, y) & (width > 0) & (height > 0)
    if region is not None:
        known &= region.holds(np.where(known, x, 0), y)
    nominal = dataset.encoding.get("nominal_size") or float(np.nanmedian(footprint[3].values))
    found = swath._replace(
        window=window,
        footprint=footprint,
        coverage=dataset.encoding.get("coverage") or swath.coverage,
        steps=steps,
        pixel_size=(nominal, nominal),
    )
    if not known.any():
        return found
    x, y = x[known], y[known]
    pixels = _cells_under(
        Region.around(x, y), np.median(width[known]), np.median(height[known]), source
    )

    def to_pixels(image: Array) -> Array:
        from scipy import ndimage  # slow to import

        binned = bin_means(pixels, x, y, image[known])
        away, nearest = ndimage.distance_transform_edt(np.isnan(binned), return_indices=True)
        return np.where(away < 2, binned[tuple(nearest)], np.nan)

    return found._replace(
        pixels=pixels, to_pixels=to_pixels, coverage=found.coverage or pixels.region
    )


def _cells_under(box: Region, width: float, height: float, source: str) -> Grid:
    """Of a round size and on its multiples, so that tiles and other days have the same ones."""
    width, height = (float(f"{size:.2g}") for size in (width, height))
    width = 360 / round(360 / width)
    west, east = np.floor(np.array(box[:2]) / width) + np.array([0, 1])
    south, north = np.floor(np.array(box[2:]) / height) + np.array([0, 1])
    limits.check_pixels(int((east - west) * (north - south)), source)
    lon_edges = width * np.arange(west, min(east, west + round(360 / width)) + 1)
    lat_edges = np.unique((height * np.arange(south, north + 1)).clip(-90, 90))
    return Grid(
        midpoints(lon_edges), midpoints(lat_edges), lon_edges=lon_edges, lat_edges=lat_edges
    )


def _place_points(
    product: Product, lon: xr.Variable, lat: xr.Variable, region: Region | None, source: str
) -> Placement:
    """The window is the smallest block of a swath, or run of points, that holds the region."""
    field = product.dataset.variables[product.variable]
    sizes = {**lon.sizes, **lat.sizes}
    limits.check_positions(math.prod(sizes.values()), source)
    x, y = (
        xr.Variable(v.dims, packing.values_of(v, "position", source)).set_dims(sizes)
        for v in (lon, lat)
    )
    dims = sorted(field.dims, key=lambda dim: dim in sizes)
    window = {dim: np.arange(field.sizes[dim]) for dim in dims}
    known = is_on_earth(x.values, y.values)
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
