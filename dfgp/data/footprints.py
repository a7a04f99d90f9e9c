"""Change of support: how much each sea cell contributes to each observation."""

import numpy as np
from scipy import sparse

from dfgp._types import Array, Sparse
from dfgp.data.grid import Grid, cell_numbers
from dfgp.data.instrument import Observations

# Overlaps thinner than this share of the cell and of the footprint come from rounded coordinates.
# Keeping them would tie every pixel to its neighbours and fill in the factorisation.
_SLIVER = 0.01


def footprint_matrix(grid: Grid, observations: Observations) -> Sparse:
    """The matrix B (observations × sea cells) whose rows average over footprints, by area.

    A row is empty if its footprint has no sea under it or its centre is off the grid.
    """
    lon = grid.region.wrap(observations.lon)
    lon_edges = grid.lon_edges
    if grid.periodic:
        turn = lon_edges[:-1]
        lon_edges = np.concatenate([turn - 360, turn, turn + 360, turn[:1] + 720])
    columns, west, east = _overlaps(lon_edges, lon, observations.width)
    rows, south, north = _overlaps(grid.lat_edges, observations.lat, observations.height)
    band = np.sin(np.radians(north)) - np.sin(np.radians(south))
    area = band[:, :, None] * (east - west)[:, None, :]

    cells = cell_numbers(grid)[rows[:, :, None], columns[:, None, :] % len(grid.lon)]
    on_grid = grid.region.holds_lat(observations.lat) & (grid.periodic | grid.region.holds_lon(lon))
    area *= (cells >= 0) & on_grid[:, None, None]
    used = area > 0
    owner = np.nonzero(used)[0].astype(np.int32)
    shares = area[used] / area.sum(axis=(1, 2))[owner]
    return sparse.csr_array((shares, (owner, cells[used])), shape=(len(observations), grid.size))


def means_on_cells(footprints: Sparse, values: Array) -> Array:
    """The mean of the observations over each sea cell, and NaN where there are none."""
    cover = footprints.sum(axis=0)
    return (values @ footprints) / np.where(cover > 0, cover, np.nan)


def _overlaps(edges: Array, centre: Array, size: Array) -> tuple[Array, Array, Array]:
    """Along one axis: the cells under each footprint, and where each overlap starts and ends.

    Rows are padded with overlaps of no length. A point takes the whole cell that it lies in.
    """
    margin = _SLIVER * np.minimum(size, np.diff(edges).min())
    low, high = centre - size / 2, centre + size / 2
    first, last = (
        (np.searchsorted(edges, end, side="right") - 1).clip(0, len(edges) - 2)
        for end in (low + margin, high - margin)
    )
    cells = first[:, None] + np.arange((last - first).max(initial=0) + 1)
    padding = cells > last[:, None]
    cells = np.minimum(cells, last[:, None])
    point = (size == 0)[:, None]
    start = np.where(point, edges[cells], np.maximum(edges[cells], low[:, None]))
    end = np.where(point, edges[cells + 1], np.minimum(edges[cells + 1], high[:, None]))
    return cells, start, np.where(padding, start, np.maximum(start, end))
