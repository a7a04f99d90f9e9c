"""Choosing the cells for a set of instruments, and which of them are water."""

from collections.abc import Iterable, Sequence

import numpy as np

from dfgp._types import Array
from dfgp.data import land
from dfgp.data.grid import Grid, cell_of, midpoints, with_mask
from dfgp.data.instrument import Instrument, already_opened, takes_images
from dfgp.data.region import ORDER_HINT, Region, continuous_longitudes
from dfgp.errors import InputError

_ROUND_SIZES: tuple[float, ...] = (0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0)
# The most cells that are laid unasked. More show finer detail, and take longer; by judgement.
_CELLS_FOR_POINTS = 20_000
_CELLS_FOR_SWATHS = 500_000
_FEWEST_CELLS_ACROSS = 9  # so that one mooring still has a map round it
# These two trade missed lagoons against land that is mapped as water, and are set by judgement.
_FEWEST_DAYS = 2  # one day's pixel on land is more often a misplaced one
#: In a longer series, water is seen on these shares of the days that the sea is: the heart of a
#: lagoon, and its rim. Stray pixels add up, and would pass any fixed number of days.
_OFTEN_SHARE, _STRAY_SHARE = 0.3, 0.12
_SAMPLED_CELLS = 2000
#: Land that is seen this well, beside the sea, is in a product that does not mask its land.
_UNMASKED = 0.8
_QUARTERS = ((-0.25, -0.25), (-0.25, 0.25), (0.25, -0.25), (0.25, 0.25))


def choose_grid(
    instruments: Instrument | Sequence[Instrument],
    grid: Grid | None = None,
    region: Sequence[float] | None = None,
    resolution: float | None = None,
) -> Grid:
    """Give the cells that a fit of these instruments would use.

    Parameters
    ----------
    instruments : Instrument, or list of them
        With nothing else given, the cells are the finest one's pixels.
    grid : Grid, optional
        Your own cells.
    region : tuple of float, optional
        Instead of a grid: (west, east, south, north).
    resolution : float, optional
        Instead of a grid: the size of the cells, in degrees.

    Returns
    -------
    Grid
        With the mask that docs/input.md describes.
    """
    opened = already_opened(instruments) if grid is None else []
    return with_some_sea(lay_cells(opened, grid, region, resolution))


def lay_cells(
    instruments: Sequence[Instrument],
    grid: Grid | None,
    region: Sequence[float] | None,
    resolution: float | None,
    parts: Iterable[Sequence[Instrument]] | None = None,
) -> Grid:
    """The cells, with the water that the observations show. `parts` is as in `account.draw_up`."""
    if grid is not None:
        if region is not None or resolution is not None:
            raise InputError(
                "A grid already fixes the region and resolution; give one or the other."
            )
        return grid
    grid = _grid_from_inputs(instruments, region, resolution)
    sharpest = finest(instruments)
    if sharpest.mask == "none":
        return with_mask(grid, np.ones(grid.shape, bool))
    if sharpest.mask == "shoreline" or grid.has_own_mask:
        return grid
    # A coarser instrument's pixels reach over the shore.
    counts = [each is sharpest or not takes_images(each) for each in instruments]
    return _with_observed_water(grid, counts, [instruments] if parts is None else parts)


def with_some_sea(grid: Grid) -> Grid:
    if not grid.size:
        raise InputError(
            f"Every cell in {grid.region} is land; choose a --bbox with sea in it ({ORDER_HINT}), "
            "or map every cell with --mask none, or add a `sea` variable that marks those to map."
        )
    return grid


def finest(instruments: Sequence[Instrument]) -> Instrument:
    """The gridded instrument with the smallest pixels, or else swath; of equals, the first."""

    def pixel_area(instrument: Instrument) -> float:
        pixels = instrument.pixels
        return np.inf if pixels is None else float(f"{np.prod(pixels.cell_size):.3g}")

    return min(instruments, key=lambda each: (pixel_area(each), each.spacing or np.inf))


def crop(pixels: Grid, region: Region) -> tuple[Grid, Array, Array] | None:
    """The pixels whose centres lie in a region, and their rows and columns in the whole."""
    rows = np.flatnonzero(region.holds_lat(pixels.lat))
    columns = np.flatnonzero(region.holds_lon(pixels.lon))
    if not len(rows) or not len(columns):
        return None
    lon = pixels.lon[columns]
    if (np.diff(columns) > 1).any():  # the region takes both ends of the axis
        if pixels.periodic:
            lon = continuous_longitudes(region.wrap(lon))
            lon = lon - 360 if lon.max() >= 360 else lon + 360 if lon.min() < -180 else lon
            columns, lon = columns[lon.argsort()], np.sort(lon)
        else:
            columns = np.arange(len(pixels.lon))
            lon = pixels.lon
    shift = 360 * np.round((lon - pixels.lon[columns]) / 360)
    east = pixels.lon_edges[columns[-1] + 1] + shift[-1]
    lon_edges = np.append(pixels.lon_edges[columns] + shift, east)
    sea = pixels.sea[np.ix_(rows, columns)] if pixels.has_own_mask else None
    lat_edges = pixels.lat_edges[rows[0] : rows[-1] + 2]
    return Grid(lon, pixels.lat[rows], sea, lon_edges=lon_edges, lat_edges=lat_edges), rows, columns


def borrow_masks(grid: Grid, sources: Sequence[Grid]) -> Grid:
    """Take the mask of other grids where they have their own, and the packaged one elsewhere."""
    sources = [source for source in sources if source.has_own_mask]
    if not sources:
        return grid
    sea = grid.sea.copy()
    lon, lat = midpoints(grid.lon_edges), midpoints(grid.lat_edges)
    for source in sources:
        rows, columns = source.region.holds_lat(lat), source.region.holds_lon(lon)
        its_rows = np.searchsorted(source.lat_edges[1:-1], lat[rows])
        its_columns = np.searchsorted(source.lon_edges[1:-1], source.region.wrap(lon[columns]))
        sea[np.ix_(rows, columns)] = source.sea[np.ix_(its_rows, its_columns)]
    return with_mask(grid, sea)


def _grid_from_inputs(
    instruments: Sequence[Instrument], bounds: Sequence[float] | None, resolution: float | None
) -> Grid:
    """The sharpest instrument's pixels; or square cells, for points or at a given resolution."""
    sharpest = finest(instruments)
    pixels = sharpest.pixels
    region = sharpest.region if bounds is None else Region.parse(bounds)
    if pixels is not None and resolution is None:
        if bounds is None or region is None:
            return pixels
        if cropped := crop(pixels, region):
            return cropped[0]
        raise InputError(
            f"No pixels of {sharpest.name} fall inside {region}, as they cover {pixels.region}; "
            f"change the region ({ORDER_HINT})."
        )
    if region is None:
        region = _around_points(instruments, resolution) if pixels is None else pixels.region
    elif region.east > 360:
        region = region._replace(west=region.west - 360, east=region.east - 360)
    size = _size_for_points(instruments, region) if resolution is None else resolution
    grid = Grid.from_region(region, size)
    return grid if pixels is None else borrow_masks(grid, [pixels])


def _around_points(instruments: Sequence[Instrument], resolution: float | None) -> Region:
    """A region that holds every observation, with its edges on whole cells."""
    lon = np.concatenate([each.observations.lon for each in instruments])
    lat = np.concatenate([each.observations.lat for each in instruments])
    box = Region.around(lon, lat)
    step = resolution if resolution and resolution > 0 else _size_for_points(instruments, box)
    west, south = (step * np.floor(edge / step) for edge in (box.west, box.south))
    east, north = (step * (np.floor(edge / step) + 1) for edge in (box.east, box.north))
    wider, taller = (
        step * max(0, np.ceil((_FEWEST_CELLS_ACROSS - round(span / step)) / 2)) * (not resolution)
        for span in (east - west, north - south)
    )
    west, east, south, north = west - wider, east + wider, south - taller, north + taller
    return Region(west, min(east, west + 360), max(south, -90), min(north, 90))


def _size_for_points(instruments: Sequence[Instrument], region: Region) -> float:
    """The round size that is nearest to a swath's spacing, or else as fine as a budget allows."""
    area = (region.east - region.west) * (region.north - region.south)
    # Cells finer than a footprint amplify the errors that overlapping footprints share.
    spacings = [
        max(each.spacing, np.median(each.observations.height) if len(each) else 0)
        for each in instruments
        if each.spacing
    ]
    first = int(np.abs(np.log(np.divide(_ROUND_SIZES, min(spacings)))).argmin()) if spacings else 0
    most = _CELLS_FOR_SWATHS if spacings else _CELLS_FOR_POINTS
    return next(size for size in _ROUND_SIZES[first:] if area / size**2 <= most)


class _Sightings:
    """On how many days one instrument has seen each cell. At sea, few are counted beyond one."""

    def __init__(self, grid: Grid, instrument: Instrument) -> None:
        # Through its own pixels, a cell is judged by its centre whichever of the two is larger.
        self._frame = instrument.pixels or grid
        lon, lat = np.meshgrid(midpoints(grid.lon_edges), midpoints(grid.lat_edges), sparse=True)
        self._place = cell_of(self._frame, lon, lat)
        size = int(np.prod(self._frame.shape)) + 1  # the last stands for all that is off it
        self._days = np.zeros(size, np.int16)
        at_sea = self._place[grid.sea]
        self._sampled = at_sea[:: 1 + len(at_sea) // _SAMPLED_CELLS]
        self._is_counted = np.zeros(size, bool)
        self._is_counted[np.append(self._place[~grid.sea], self._sampled)] = True
        self.takes_images = takes_images(instrument)
        self.first = self.last = None

    def add(self, instrument: Instrument) -> None:
        """Its days must be later than any before."""
        seen = instrument.observations
        if not len(seen):
            return
        self.first, self.last = self.first or seen.day.min(), seen.day.max()
        days = (seen.day - seen.day.min()).astype(int)
        keys = []  # one for each day and counted pixel
        # Pixels that lie askew to the cells would leave a moiré of cells without a centre.
        for east, north in _QUARTERS if instrument.spacing and seen.width.any() else [(0, 0)]:
            at = cell_of(self._frame, seen.lon + east * seen.width, seen.lat + north * seen.height)
            counted = self._is_counted[at] & (at >= 0)
            self._days[at[~counted]] = 1
            keys.append(days[counted] * len(self._days) + at[counted])
        places = np.unique(np.concatenate(keys)) % len(self._days)
        self._days += np.bincount(places, minlength=len(self._days)).astype(np.int16)
        self._days[-1] = 0

    @property
    def days(self) -> Array:
        return self._days[self._place]

    @property
    def usual_days(self) -> float:
        """On how many an imager has seen a cell at sea."""
        is_known = self.takes_images and len(self._sampled)
        return float(np.median(self._days[self._sampled])) if is_known else 0.0


def _with_observed_water(
    grid: Grid, counts: Sequence[bool], parts: Iterable[Sequence[Instrument]]
) -> Grid:
    """Add the lakes, lagoons and harbours that the instruments which count have often seen."""
    if grid.sea.all():
        return grid
    sightings: dict[int, _Sightings] = {}
    for instruments in parts:
        for number in np.flatnonzero(counts).tolist():
            if number not in sightings:
                sightings[number] = _Sightings(grid, instruments[number])
            sightings[number].add(instruments[number])
    water = np.any([grid.sea, *(_water_seen(grid, each) for each in sightings.values())], axis=0)
    return grid if np.array_equal(water, grid.sea) else with_mask(grid, water)


def _water_seen(grid: Grid, sightings: _Sightings) -> Array:
    """What is often seen, with all that joins it and is a known lake or was seen at times."""
    days = sightings.days
    seen = (days > _STRAY_SHARE * sightings.usual_days) & ~grid.sea
    if not seen.any():
        return seen
    from scipy import ndimage  # slow to import

    lake = land.lake_mask(grid.lon_edges, grid.lat_edges) & ~grid.sea
    ashore = ~grid.sea & ~lake
    at_sea = (days[grid.sea] > 0).mean() if grid.size else 1
    if ashore.any() and seen[ashore].mean() > _UNMASKED * at_sea > 0:
        seen &= lake
    is_one_image = sightings.takes_images and sightings.first == sightings.last
    fewest = max(1 if is_one_image else _FEWEST_DAYS, _OFTEN_SHARE * sightings.usual_days)
    often = seen & (days >= fewest)
    bodies = ndimage.label(seen | lake)[0]
    return np.isin(bodies, bodies[often])
