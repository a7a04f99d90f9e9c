"""Multi-resolution bisquare basis functions, averaged over cells."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from scipy import sparse

from dfgp._summary import card
from dfgp._types import Array, Sparse
from dfgp.data.grid import Fingerprinted, Grid, cell_numbers
from dfgp.data.sphere import EARTH_RADIUS_KM, KM_PER_DEGREE
from dfgp.errors import InputError

MAX_FUNCTIONS = 3000
RADIUS_PER_SPACING = 1.5  # wider functions are smoother, and fill more of the matrix; by judgement
#: One resolution's squared functions add up to this on average, away from the edges.
MEAN_SQUARE_SUM = np.pi * RADIUS_PER_SPACING**2 / 5
# Resolution l has this many functions times (l + 1)², close to the paper's 99 and 181.
_COUNT_FACTOR = 3.42
_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


@dataclass(frozen=True, eq=False, repr=False)
class Basis(Fingerprinted):
    """Functions (1 - d²/radius²)² of the chordal distance d from their centres."""

    lon: Array  #: centres, in degrees
    lat: Array
    level: Array  #: each function's resolution, from 0 for the coarsest
    spacing_km: Array  #: the distance between centres, by resolution

    @property
    def radius_km(self) -> Array:
        return RADIUS_PER_SPACING * self.spacing_km[self.level]

    def _identity(self) -> tuple[Array, ...]:
        return self.lon, self.lat, self.radius_km

    def __len__(self) -> int:
        return len(self.lon)

    def _repr_html_(self) -> str:
        columns = {
            "Resolution": range(1, len(self.spacing_km) + 1),
            "Functions": list(np.bincount(self.level, minlength=len(self.spacing_km))),
            "Spacing, km": [f"{km:,.0f}" for km in self.spacing_km],
            "Radius, km": [f"{RADIUS_PER_SPACING * km:,.0f}" for km in self.spacing_km],
        }
        return card(f"Basis of {len(self)} bisquare functions", {}, columns)

    def __repr__(self) -> str:
        counts = np.bincount(self.level, minlength=len(self.spacing_km))
        levels = ", ".join(map("{} at {:.0f} km".format, counts, self.spacing_km))
        return f"<Basis of {len(self)} functions: {levels}>"


def lay_basis(grid: Grid, resolutions: int | Sequence[float], density: float = 1.0) -> Basis:
    """Lay rows of functions over the sea, at a number of resolutions or at spacings in km."""
    box = _sea_box(grid)
    if isinstance(resolutions, int | Integral):
        spacings = _spacings(grid, box, int(resolutions), density)
    else:
        spacings = np.sort(np.asarray(resolutions, float))[::-1] / np.sqrt(density)
    _check_count(int(np.sum(_sea_area_km2(grid) / spacings**2)))
    centres = [
        (lon, lat, level)
        for level, spacing in enumerate(spacings)
        for lon, lat in _lattice(box, spacing)
        if _reaches_sea(grid, lon, lat, RADIUS_PER_SPACING * spacing)
    ]
    _check_count(len(centres))
    lon, lat, level = np.array(centres).reshape(-1, 3).T
    return Basis(lon.copy(), lat.copy(), level.astype(int), spacings)


@functools.lru_cache(maxsize=2)
def basis_matrix(basis: Basis, grid: Grid) -> Sparse:
    """The matrix S: each function's average over each sea cell."""
    functions = zip(basis.lon, basis.lat, basis.radius_km, strict=True)
    columns = [_on_cells(grid, *function) for function in functions]
    cells, values = (np.concatenate(part) for part in zip(*columns, strict=True))
    starts = np.cumsum([0, *(len(column[0]) for column in columns)])
    if starts[-1] < 2**31:
        starts = starts.astype(np.int32)
    return sparse.csc_array((values, cells, starts), shape=(grid.size, len(basis))).tocsr()


def _reaches_sea(grid: Grid, lon: float, lat: float, radius_km: float) -> bool:
    row = np.searchsorted(grid.lat_edges[1:-1], lat)
    column = np.searchsorted(grid.lon_edges[1:-1], lon)
    if grid.sea[row, column] and radius_km > 1.4 * KM_PER_DEGREE * max(grid.cell_size):
        return True
    return len(_on_cells(grid, lon, lat, radius_km)[0]) > 0


def _on_cells(grid: Grid, lon: float, lat: float, radius_km: float) -> tuple[Array, Array]:
    """The sea cells under one function, and its averages there.

    The average is the 2 × 2 Gauss rule in longitude and the sine of latitude, so it is by area.
    """
    sines = np.sin(np.radians(grid.lat_edges))
    node_lat = np.arcsin(sines[:-1] + np.outer(_GAUSS_NODES, np.diff(sines)))
    node_lon = np.radians(grid.lon_edges[:-1] + np.outer(_GAUSS_NODES, np.diff(grid.lon_edges)))
    # The squared chord, in radii, splits as north[row] + shrink[row] * east[column].
    scale = (2 * EARTH_RADIUS_KM / radius_km) ** 2
    north = scale * np.sin((node_lat - np.radians(lat)) / 2) ** 2
    shrink = np.cos(node_lat) * np.cos(np.radians(lat))
    east = scale * np.sin((node_lon - np.radians(lon)) / 2) ** 2
    rows = np.flatnonzero(north.min(axis=0) < 1)
    columns = np.flatnonzero(east.min(axis=0) * shrink[:, rows].min(initial=1) < 1)

    total = np.zeros((len(rows), len(columns)))
    for i, j in np.ndindex(2, 2):
        squared = north[i, rows, None] + shrink[i, rows, None] * east[j, columns]
        total += np.maximum(1 - squared, 0) ** 2
    cells = cell_numbers(grid)[np.ix_(rows, columns)]
    under = (cells >= 0) & (total > 0)
    return cells[under], total[under] / 4


def _sea_box(grid: Grid) -> tuple[float, float, float, float]:
    rows, columns = np.flatnonzero(grid.sea.any(axis=1)), np.flatnonzero(grid.sea.any(axis=0))
    west, east = grid.lon_edges[[columns[0], columns[-1] + 1]]
    south, north = grid.lat_edges[[rows[0], rows[-1] + 1]]
    return west, east, south, north


def _sea_area_km2(grid: Grid) -> float:
    bands = np.diff(np.sin(np.radians(grid.lat_edges)))
    return float(EARTH_RADIUS_KM**2 * bands @ grid.sea @ np.radians(np.diff(grid.lon_edges)))


def _spacings(grid: Grid, box: Sequence[float], resolutions: int, density: float) -> Array:
    """In km: what spreads each resolution's functions over the box, and at least a cell."""
    west, east, south, north = box
    height = KM_PER_DEGREE * (north - south)
    width = KM_PER_DEGREE * (east - west) * np.cos(np.radians(np.linspace(south, north))).mean()
    counts = _COUNT_FACTOR * density * np.arange(2, resolutions + 2) ** 2
    along_a_strip = max(width, height) / counts
    one_cell = KM_PER_DEGREE * max(grid.cell_size)
    return np.maximum(np.sqrt(width * height / counts), np.maximum(along_a_strip, one_cell))


def _lattice(box: Sequence[float], spacing_km: float) -> list[tuple[float, float]]:
    """Centres about `spacing_km` apart. Rows hold fewer of them towards the poles."""
    west, east, south, north = box

    def spread(start: float, stop: float, km_per_degree: float) -> Array:
        count = max(1, round((stop - start) * km_per_degree / spacing_km))
        return start + (stop - start) * (np.arange(count) + 0.5) / count

    return [
        (lon, lat)
        for lat in spread(south, north, KM_PER_DEGREE)
        for lon in spread(west, east, KM_PER_DEGREE * np.cos(np.radians(lat)))
    ]


def _check_count(count: int) -> None:
    if count > MAX_FUNCTIONS:
        raise InputError(
            f"These settings make about {count:,} basis functions, over the limit of "
            f"{MAX_FUNCTIONS:,}; use fewer resolutions, a lower density or wider spacings."
        )
