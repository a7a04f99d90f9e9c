"""Fields as HoloViews images, aggregated by datashader to the pixels that show them."""

from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.region import Region
from dfgp.plot.interactive import hv


def raster(field: xr.DataArray, view: Region, width: int, height: int) -> hv.Image:
    """The part of a (lat, lon) field in view, in at most width × height pixels.

    Cells larger than a pixel are sent as they are, so their edges and values stay exact.
    """
    grid = Grid(field["lon"].values, field["lat"].values)
    columns = _in_view(grid.lon_edges, view.west, view.east)
    rows = _in_view(grid.lat_edges, view.south, view.north)
    x = grid.lon_edges[columns.start : columns.stop + 1]
    y = grid.lat_edges[rows.start : rows.stop + 1]
    values = field.values[rows, columns].astype("float32")
    if not (_is_even(x) and _is_even(y)):
        values = values[np.ix_(_cell_under_pixels(y, height), _cell_under_pixels(x, width))]
    elif values.shape[0] > height or values.shape[1] > width:
        values = _aggregate(values, width, height)
    return hv.Image(values[::-1], ["lon", "lat"], ["value"], bounds=(x[0], y[0], x[-1], y[-1]))


def _aggregate(values: Array, width: int, height: int) -> Array:
    """The mean over each pixel, of the cells that have a value."""
    import datashader  # slow to import, and a small grid never needs it

    rows, columns = values.shape
    if min(rows, columns) < 2:
        return values
    canvas: Any = datashader.Canvas(min(width, columns), min(height, rows))
    cells = xr.DataArray(values, {"y": np.arange(rows), "x": np.arange(columns)}, ("y", "x"))
    return canvas.raster(cells, agg="mean", interpolate="nearest").values


def _in_view(edges: Array, low: float, high: float) -> slice:
    first = int(np.searchsorted(edges[1:-1], low, side="right"))
    return slice(first, max(int(np.searchsorted(edges[1:-1], high)), first) + 1)


def _is_even(edges: Array) -> bool:
    return bool(np.ptp(np.diff(edges)) < 0.01 * (edges[1] - edges[0]))


def _cell_under_pixels(edges: Array, count: int) -> Array:
    centres = edges[0] + (edges[-1] - edges[0]) * (np.arange(count) + 0.5) / count
    return np.searchsorted(edges[1:-1], centres)
