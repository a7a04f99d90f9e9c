"""Giving each pixel of a projected grid its longitude, its latitude and its true size."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.region import Region, is_on_earth
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.errors import InputError
from dfgp.io import cf, limits
from dfgp.io.options import ReadingOptions
from dfgp.io.values import packing

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

SIZES = WIDTH, HEIGHT = "_footprint_width", "_footprint_height"
_AXIS_NAMES = {
    "x": ("x", "xc", "rlon", "easting", "projection_x_coordinate", "grid_longitude"),
    "y": ("y", "yc", "rlat", "northing", "projection_y_coordinate", "grid_latitude"),
}
_DEFINITIONS = ("crs_wkt", "spatial_ref", "proj4", "proj4_string", "proj4text", "epsg_code")
_CONIC = ("lambert_conformal_conic", "albers_conical_equal_area")
_WIDEST_SCAN = 0.16  # radians from the middle of the Earth's disc to its edge
_LONGEST_IN_KM = 20_000
_SKETCH = 128  # points along each side, to find the part that holds a region
_MOST_STRETCH = 16  # of a footprint's width over its height, which only the poles exceed
_FIX = "name the projection with --crs, as in --crs EPSG:32618, or EPSG:4326 for degrees"


class _MapAxis(NamedTuple):
    name: str
    dim: Any
    values: Array
    units: str


def georeference(
    dataset: xr.Dataset, measured: str, options: ReadingOptions, source: str
) -> xr.Dataset:
    """The dataset with a `lon` and a `lat` in degrees, and if projected, cut to the region."""
    field = dataset[measured]
    lon, lat = (cf.find(dataset, role, cf.companions(dataset, field)) for role in ("lon", "lat"))
    mapping = _mapping(dataset, field)
    if lon and lat and dataset[lon].ndim == 2 and cf.is_in_degrees(dataset[lon]):
        is_projected = mapping and mapping.get("grid_mapping_name") != "latitude_longitude"
        return _with_sizes(dataset, lon, lat, source) if is_projected else dataset
    x, y = (_axis(dataset, field, *each, source) for each in (("x", lon), ("y", lat)))
    if x is None or y is None or x.dim == y.dim or _are_degrees(x, y, (lon, lat), mapping):
        return dataset
    if options.crs is None and not mapping:
        units = f"in {x.units}" if x.units else "of no stated units"
        raise InputError(
            f"{source} has the axes {x.name} and {y.name} {units}, and no grid_mapping that "
            f"places them on the Earth; {_FIX}."
        )
    dataset = dataset.drop_vars(filter(None, {lon, lat, x.name, y.name}))
    dataset.encoding = dataset.encoding | ({"acted": {"crs"}} if options.crs else {})
    is_plain = not options.crs and mapping.get("grid_mapping_name") == "latitude_longitude"
    crs = None if is_plain else _crs(options.crs or mapping, x, source)
    skew = dataset.encoding.get("skew", (0.0, 0.0))
    if crs is None or (crs.is_geographic and not crs.is_derived and not any(skew)):
        if cf.metres_in(x.units) or cf.is_angle(x.units) or np.abs(y.values).max() > 90:
            raise InputError(
                f"The axes of {source} are in {x.units or 'large units'}, but its projection is "
                f"said to be degrees; {_FIX}."
            )
        east = x.values + (0 if crs is None else crs.prime_meridian.longitude)  # type: ignore[union-attr]
        return _placed(dataset, (x.dim, east), (y.dim, y.values))
    return _unprojected(dataset, crs, x, y, options.region, source)


def _mapping(dataset: xr.Dataset, field: xr.DataArray) -> dict[str, Any]:
    """Arithmetic in xarray drops the attribute that names it, and leaves the variable."""
    named = str((field.encoding | field.attrs).get("grid_mapping", "")).partition(":")[0].strip()
    if named in dataset.variables:
        return dict(dataset[named].attrs)
    marks = {"grid_mapping_name", *_DEFINITIONS}
    found = [v.attrs for v in dataset.variables.values() if v.size == 1 and marks & set(v.attrs)]
    return dict(found[0]) if len(found) == 1 else {}


def _axis(
    dataset: xr.Dataset, field: xr.DataArray, role: str, named: str | None, source: str
) -> _MapAxis | None:
    """The field's x or y axis: the one `named` as lon or lat, or else one that is called so."""

    def is_one(name: Any) -> bool:
        attrs = cf.attributes(dataset.variables[name])
        standard = attrs.get("standard_name", "").replace("_angular", "")
        words = {str(name).lower(), standard, attrs.get("axis", "").lower()}
        return bool(words & set(_AXIS_NAMES[role]))

    lines = [name for name in cf.companions(dataset, field) if dataset.variables[name].ndim == 1]
    name = named if named in lines else next(map(str, filter(is_one, lines)), None)
    if name is None:
        return None
    axis = dataset.variables[name]
    values = packing.values_of(axis, "position", source)
    return _MapAxis(name, axis.dims[0], values, cf.attributes(axis).get("units", ""))


def _are_degrees(x: _MapAxis, y: _MapAxis, named: tuple, mapping: Mapping[str, Any]) -> bool:
    """Axes called lon and lat are, unless something shows that they were only renamed."""
    if (x.name, y.name) != named or cf.metres_in(x.units) or cf.is_angle(x.units):
        return False
    if x.units or not mapping:
        return True
    reach = max(np.abs(x.values).max(initial=0), np.abs(y.values).max(initial=0))
    is_scan = mapping.get("grid_mapping_name") == "geostationary" and reach < _WIDEST_SCAN
    return not is_scan and reach <= 720


def _crs(given: str | Mapping[str, Any], x: _MapAxis, source: str) -> "CRS":
    """The projection, from the user's text or from a grid mapping's attributes."""
    import pyproj  # slow to import, and seldom needed

    try:
        if isinstance(given, str):
            return pyproj.CRS.from_user_input(given)
        if text := next((given[key] for key in _DEFINITIONS[:2] if key in given), None):
            return pyproj.CRS.from_user_input(str(text))
        if "grid_mapping_name" not in given:
            return pyproj.CRS.from_user_input(
                next(str(given[k]) for k in _DEFINITIONS if k in given)
            )
        # CF gives these in the units of the axes, and pyproj takes them for metres.
        shifts = {
            key: float(given[key]) * (cf.metres_in(x.units) or 1)
            for key in ("false_easting", "false_northing")
            if abs(float(given.get(key, np.inf))) < _LONGEST_IN_KM
        }
        plain = {key: np.asarray(value).tolist() for key, value in {**given, **shifts}.items()}
        # pyproj takes a lone parallel for the origin, or the equator for a second one.
        is_conic = plain["grid_mapping_name"] in _CONIC and "latitude_of_projection_origin" in plain
        if is_conic and np.size(plain["standard_parallel"]) == 1:
            plain["standard_parallel"] = [float(np.ravel(plain["standard_parallel"])[0])] * 2
        if (meridian := plain.get("longitude_of_projection_origin")) is not None:
            plain.setdefault("straight_vertical_longitude_from_pole", meridian)  # its older name
        return pyproj.CRS.from_cf({"prime_meridian_name": "Greenwich"} | plain)
    except (pyproj.exceptions.ProjError, KeyError, ValueError, TypeError, StopIteration) as error:
        cause = str(error).split(": (")[0][:120]
        raise InputError(f"Cannot read the projection of {source} ({cause}); {_FIX}.") from None


def _unit(crs: "CRS", x: _MapAxis, y: _MapAxis, source: str) -> float:
    """What turns the axes' values into the projection's own units."""
    if crs.is_geographic:
        return float(np.degrees(1)) if cf.is_angle(x.units) else 1.0
    native_metres = crs.axis_info[0].unit_conversion_factor
    if metres := cf.metres_in(x.units):
        return metres / native_metres
    reach = max(np.abs(x.values).max(), np.abs(y.values).max())
    height = crs.to_cf().get("perspective_point_height")
    if height and (cf.is_angle(x.units) or (not x.units and reach < _WIDEST_SCAN)):
        return height / native_metres * (1e-6 if x.units.lower().startswith(("u", "micro")) else 1)
    if x.units or reach < _LONGEST_IN_KM:
        raise InputError(
            f"The axes of {source} are {f'in {x.units}' if x.units else 'of no stated units'}, "
            f"which leaves their place in the projection unclear; give {x.name} and {y.name} "
            "the attribute units, as m or km."
        )
    return 1.0


def _unprojected(
    dataset: xr.Dataset, crs: "CRS", x: _MapAxis, y: _MapAxis, region: Region | None, source: str
) -> xr.Dataset:
    """Cut to the region, which a coarse sketch finds, and then place and size every pixel."""
    unit = _unit(crs, x, y, source)
    wkt = crs.to_wkt()
    east = x.values * unit
    north = y.values * unit
    skew = dataset.encoding.get("skew", (0.0, 0.0))
    rows, columns = (
        np.unique(np.linspace(0, len(v) - 1, _SKETCH).astype(int)) for v in (north, east)
    )
    sketch = _to_degrees(wkt, east[columns], north[rows], skew[0] * rows, skew[1] * columns)
    known = np.isfinite(sketch[0])
    cut = slice(None), slice(None)
    if region is not None and not any(skew):
        hit = np.nonzero(known & region.holds(*np.nan_to_num(sketch)))
        seen = _in_projection(wkt, region)
        cut = _span(north, rows[hit[0]], seen[1]), _span(east, columns[hit[1]], seen[0])
    north, east = north[cut[0]], east[cut[1]]
    limits.check_limit(
        north.size * east.size, limits.MAX_POSITIONS, "pixels", source, "choose a smaller --bbox"
    )
    lon, lat, width, height = _pixels(wkt, east.tobytes(), north.tobytes(), skew)
    dims = y.dim, x.dim
    dataset = dataset.isel(dict(zip(dims, cut, strict=True)))
    dataset = _placed(dataset, (dims, lon), (dims, lat))
    step = max(np.abs(np.diff(axis.values[:2] * unit)).sum() for axis in (x, y))
    metres = crs.axis_info[0].unit_conversion_factor
    dataset.encoding = dataset.encoding | {
        "coverage": Region.around(sketch[0][known], sketch[1][known]) if known.any() else None,
        "nominal_size": step if crs.is_geographic else step * metres / 1000 / KM_PER_DEGREE,
    }
    return dataset.assign_coords({WIDTH: (dims, width), HEIGHT: (dims, height)})


def _placed(dataset: xr.Dataset, lon: tuple, lat: tuple) -> xr.Dataset:
    """Under names that `cf.find` takes for lon and lat, and that no dimension has."""
    return dataset.assign_coords({"placed.lon": lon, "placed.lat": lat})


@functools.lru_cache(maxsize=4)
def _transformer(wkt: str) -> "Transformer":
    import pyproj

    return pyproj.Transformer.from_crs(wkt, "EPSG:4326", always_xy=True)


def _to_degrees(wkt: str, x: Array, y: Array, x_by_row: Array, y_by_column: Array) -> Array:
    """Longitudes and latitudes on (2, y, x), which are NaN off the Earth."""
    found = np.array(_transformer(wkt).transform(x + x_by_row[:, None], y[:, None] + y_by_column))
    found[:, ~np.isfinite(found).all(axis=0)] = np.nan
    return found


@functools.lru_cache(maxsize=1)  # one file after another has the same pixels
def _pixels(wkt: str, east: bytes, north: bytes, skew: tuple) -> tuple[Array, ...]:
    x, y = np.frombuffer(east), np.frombuffer(north)
    lon, lat = _to_degrees(wkt, x, y, skew[0] * np.arange(len(y)), skew[1] * np.arange(len(x)))
    return lon, lat, *_sizes(lon, lat)


def _in_projection(wkt: str, region: Region) -> Array:
    """A lattice over the region, as x and y on (2, row, column)."""
    lattice = np.meshgrid(np.linspace(*region[:2], _SKETCH), np.linspace(*region[2:], _SKETCH))
    found = np.array(_transformer(wkt).transform(*lattice, direction="INVERSE"))
    return np.where(np.isfinite(found), found, np.nan)


def _span(axis: Array, hits: Array, seen: Array) -> slice:
    """The indices round those of a sketch's hits, and round values that the region takes."""
    if np.isfinite(seen).any():
        within = (axis >= np.nanmin(seen)) & (axis <= np.nanmax(seen))
        hits = np.append(hits, np.flatnonzero(within))
        if not within.any():
            hits = np.append(hits, np.abs(axis - np.nanmean(seen)).argmin())
    if not len(hits):
        return slice(0, 2)
    # Towards a disc's edge, the lattice may end well short of what the region holds.
    margin = 2 + (len(axis) // _SKETCH if np.isnan(seen).any() else np.ptp(hits) // _SKETCH)
    return slice(max(hits.min() - margin, 0), hits.max() + margin + 1)


def _with_sizes(dataset: xr.Dataset, lon: str, lat: str, source: str) -> xr.Dataset:
    """For a projected grid that lists its pixels' positions."""
    x, y = dataset.variables[lon], dataset.variables[lat]
    limits.check_positions(x.size, source)
    if x.dims != y.dims:
        return dataset
    east, north = map(packing.values_of, (x, y))
    known = is_on_earth(east, north)
    width, height = _sizes(np.where(known, east, np.nan), np.where(known, north, np.nan))
    return dataset.assign_coords({WIDTH: (x.dims, width), HEIGHT: (x.dims, height)})


def _sizes(lon: Array, lat: Array) -> tuple[Array, Array]:
    """Of the box along the meridians that has the pixel's spread in each of the two directions."""

    def spread(degrees: Array) -> Array:
        squares = np.zeros(degrees.shape, np.float32)
        for axis in (0, 1):
            steps: Array = np.diff(degrees, axis=axis, prepend=np.nan, append=np.nan).astype("f4")
            steps = np.moveaxis(steps - 360 * np.round(steps / 360), axis, 0)
            before, after = steps[:-1], steps[1:]
            step = (np.fmax(before, after) + np.fmin(before, after)) / 2  # or the one that there is
            squares += np.moveaxis(np.nan_to_num(step), 0, axis) ** 2
        return np.sqrt(squares)

    height = spread(lat)
    return np.minimum(spread(lon), _MOST_STRETCH * height), height
