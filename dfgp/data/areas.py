"""Boxes and polygons, which may cross the date line, and the weights that average over them."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely
import xarray as xr
from shapely.affinity import translate
from shapely.geometry import shape

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.region import Region, continuous_longitudes, is_on_earth, turn_towards
from dfgp.errors import InputError, warn

_NOTICEABLE = 0.01  # the share of a region that may lie off the grid without a warning


class Outline(NamedTuple):
    box: Region  #: the bounds
    polygon: Any  #: a shapely polygon within them; the box itself if `is_box`
    is_box: bool

    @classmethod
    def parse(cls, outline: Any) -> "Outline":
        """From (west, east, south, north), (lon, lat) corners, shapely, WKT or GeoJSON."""
        if isinstance(outline, cls):
            return outline
        if isinstance(outline, str | Mapping) or hasattr(outline, "__geo_interface__"):
            area = _area_of(outline)
            west, south, east, north = area.bounds
            return cls(Region.parse((west, east, south, north)), area, False)
        try:
            corners = np.array(outline, float)
        except (TypeError, ValueError):
            corners = np.empty(0)
        if corners.ndim < 2:
            box = Region.parse(outline)
            return cls(box, shapely.box(box.west, box.south, box.east, box.north), True)
        if corners.shape[1:] == (2,) and len(corners) > 2 and np.isfinite(corners).all():
            corners[:, 0] = continuous_longitudes(corners[:, 0])
            polygon = shapely.Polygon(corners)
            if polygon.is_valid:
                west, south, east, north = polygon.bounds
                return cls(Region.parse((west, east, south, north)), polygon, False)
        raise InputError(
            "The polygon is not a simple outline; give three or more (lon, lat) corners in order, "
            "with no edges that cross."
        )

    def holds(self, lon: Array, lat: Array) -> Array:
        if self.is_box:
            return self.box.holds(lon, lat)
        return shapely.intersects_xy(self.polygon, self.box.wrap(lon), lat)

    def ring(self, beside: Region) -> Array:
        """The closed row of (lon, lat) corners, in the longitudes of another region."""
        outer = self.polygon if self.polygon.geom_type == "Polygon" else self.polygon.convex_hull
        return np.add(outer.exterior.coords, [turn_towards(beside, self.box), 0])

    def __str__(self) -> str:
        return str(self.box) if self.is_box else f"the polygon within {self.box}"


def _area_of(given: Any) -> Any:
    """All the polygons of a geometry, with their holes, joined across the date line."""
    try:
        parts = list(_polygons(given))
    except (shapely.errors.ShapelyError, ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError(
            f"The region is no polygon ({error}); give one as shapely, WKT or GeoJSON."
        ) from None
    if not parts:
        raise InputError("The region has no area; give a polygon, and not points or lines.")
    if not is_on_earth(*shapely.get_coordinates(parts).T).all():
        raise InputError("The polygon is not in degrees; give it as longitude, then latitude.")
    parts = [shapely.transform(part, _unbroken) for part in parts]
    centres = [part.centroid.x for part in parts]
    turns = [360 * round((centres[0] - centre) / 360) for centre in centres]
    parts = [translate(part, turn) for part, turn in zip(parts, turns, strict=True)]
    area = shapely.union_all(shapely.make_valid(parts)).buffer(0)
    if area.is_empty:
        raise InputError("The region has no area; give a polygon with three or more corners.")
    return translate(area, 360 * (area.bounds[0] < -180))


def _polygons(given: Any) -> Iterator[Any]:
    if isinstance(given, str):
        given = json.loads(given) if given.lstrip().startswith("{") else shapely.from_wkt(given)
    record = getattr(given, "__geo_interface__", given)
    if record["type"] == "Feature":
        yield from _polygons(record["geometry"]) if record["geometry"] else ()
    elif record["type"].endswith("Collection"):
        for each in record.get("features", record.get("geometries")):
            yield from _polygons(each)
    elif record["type"].endswith("Polygon"):
        yield from filter(None, shapely.get_parts(shapely.force_2d(shape(record))))


def _unbroken(corners: Array) -> Array:
    """A polygon that was not cut at the date line jumps there. A band round the globe does not."""
    steps = abs(np.diff(corners[:, 0]))
    if ((steps > 180) & (steps < 360)).any() and np.ptp(corners[:, 0] % 360) < 180:
        return np.column_stack([corners[:, 0] % 360, corners[:, 1]])
    return corners


def area_weights(grid: Grid, region: Any, name: str = "") -> tuple[Array, str]:
    """Each sea cell's share of the region's sea area, and the region in words."""
    if _is_mask(grid, region):
        name = "the mask"
        areas = _mask_on_cells(grid, region) * _overlaps(grid, *grid.region)
    else:
        outline = Outline.parse(region)
        name = name or str(outline)
        areas = np.sum([_inside(grid, outline, turn) for turn in (-360, 0, 360)], axis=0)
        mapped = areas.sum() / _equal_area(outline.polygon.segmentize(min(grid.cell_size))).area
        if areas[grid.sea].any() and mapped < 1 - _NOTICEABLE:
            warn(f"Only {mapped:.0%} of {name} lies on the maps; the mean is of that part.")
    weights = areas[grid.sea]
    if not weights.any():
        raise InputError(f"There are no sea cells in {name}; choose a place within {grid.region}.")
    return weights / weights.sum(), name


def _is_mask(grid: Grid, region: Any) -> bool:
    if isinstance(region, xr.DataArray):
        return True
    if isinstance(region, Outline):
        return False
    try:
        values = np.asarray(region)
    except ValueError:
        return False
    # Numbers in two columns are a polygon's corners, even on a grid of that shape.
    has_weights = values.shape == grid.shape and values.shape[1] != 2
    return has_weights or (values.ndim == 2 and values.dtype == bool)


def _mask_on_cells(grid: Grid, mask: Any) -> Array:
    """A mask's weights on (lat, lon). One with coordinates gives each cell its nearest value."""
    if isinstance(mask, xr.DataArray):
        if set(mask.dims) != {"lat", "lon"}:
            raise InputError(f"The mask is on {mask.dims}; give one on lat and lon alone.")
        if {"lat", "lon"} <= set(mask.coords):
            mask = mask.assign_coords(lon=grid.region.wrap(mask["lon"].values))
            mask = mask.drop_duplicates("lon").sortby(["lat", "lon"])
            for axis in ("lat", "lon"):
                reach = 0.51 * np.diff(mask[axis]).max(initial=1e-3)
                centres = {axis: getattr(grid, axis)}
                mask = mask.astype(float).reindex(centres, method="nearest", tolerance=reach)
        mask = mask.transpose("lat", "lon")
    values = np.nan_to_num(np.asarray(mask, float), posinf=-1)
    if values.shape != grid.shape or (values < 0).any():
        raise InputError(
            f"The mask must hold True and False, or weights from 0 up, in the maps' shape "
            f"{grid.shape}; give it lat and lon coordinates if it is on other cells."
        )
    return values


def _overlaps(grid: Grid, west: float, east: float, south: float, north: float) -> Array:
    bands = np.diff(np.sin(np.radians(grid.lat_edges.clip(south, north))))
    return np.outer(bands, np.diff(grid.lon_edges.clip(west, east)))


def _inside(grid: Grid, outline: Outline, turn: float) -> Array:
    """The area that each cell shares with the outline, once that is moved by whole turns."""
    west, east, south, north = outline.box
    areas = _overlaps(grid, west + turn, east + turn, south, north)
    if not outline.is_box:
        rows, columns = np.nonzero(areas)
        x, y = grid.lon_edges - turn, grid.lat_edges
        cells = shapely.box(x[columns], y[rows], x[columns + 1], y[rows + 1])
        shapely.prepare(outline.polygon)
        cut = ~shapely.contains(outline.polygon, cells)
        pieces = shapely.intersection(cells[cut], outline.polygon)
        areas[rows[cut], columns[cut]] = shapely.area(_equal_area(pieces))
    return areas


def _equal_area(shapes: Any) -> Any:
    return shapely.transform(shapes, lambda xy: np.c_[xy[:, 0], np.sin(np.radians(xy[:, 1]))])
