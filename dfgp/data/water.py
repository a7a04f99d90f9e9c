"""Water that the shoreline lacks, and the observations show: lakes, lagoons and harbours."""

from collections.abc import Iterable, Sequence

import numpy as np

from dfgp._types import Array
from dfgp.data import land
from dfgp.data.grid import Grid, cell_of, midpoints, with_mask
from dfgp.data.instrument import Instrument

_FEWEST_DAYS = 2  # one day's pixel on land is more often a misplaced one
#: Land that is seen this well, beside the sea, is in a product that does not mask its land.
_UNMASKED = 0.8
_QUARTERS = ((-0.25, -0.25), (-0.25, 0.25), (0.25, -0.25), (0.25, 0.25))


class _Sightings:
    """On how many days one instrument has seen each cell. Only land is counted beyond one."""

    def __init__(self, grid: Grid, instrument: Instrument) -> None:
        # Through its own pixels, a cell is judged by its centre whichever of the two is larger.
        self._frame = instrument.pixels or grid
        lon, lat = np.meshgrid(midpoints(grid.lon_edges), midpoints(grid.lat_edges), sparse=True)
        self._place = cell_of(self._frame, lon, lat)
        size = int(np.prod(self._frame.shape)) + 1  # the last stands for all that is off it
        self._is_land, self._days = np.zeros(size, bool), np.zeros(size, np.int16)
        self._is_land[self._place[~grid.sea]] = True
        self.takes_images = instrument.pixels is not None or bool(instrument.spacing)
        self.first = self.last = None

    def add(self, instrument: Instrument) -> None:
        """Its days must be later than any before."""
        seen = instrument.observations
        if not len(seen):
            return
        self.first, self.last = self.first or seen.day.min(), seen.day.max()
        keys, days = [], (seen.day - seen.day.min()).astype(int)
        # Pixels that lie askew to the cells would leave a moiré of cells without a centre.
        for east, north in _QUARTERS if instrument.spacing and seen.width.any() else [(0, 0)]:
            at = cell_of(self._frame, seen.lon + east * seen.width, seen.lat + north * seen.height)
            ashore = self._is_land[at] & (at >= 0)
            self._days[at[~ashore]] = 1
            keys.append(days[ashore] * len(self._days) + at[ashore])
        places = np.unique(np.concatenate(keys)) % len(self._days)
        self._days += np.bincount(places, minlength=len(self._days)).astype(np.int16)
        self._days[-1] = 0

    @property
    def days(self) -> Array:
        return self._days[self._place]


def with_observed_water(
    grid: Grid, witnesses: Sequence[int], parts: Iterable[Sequence[Instrument]]
) -> Grid:
    """Add what these instruments, by number, have seen day after day.

    `parts` holds all the instruments, for one span of days after another.
    """
    if grid.sea.all():
        return grid
    sightings: dict[int, _Sightings] = {}
    for instruments in parts:
        for number in witnesses:
            if number not in sightings:
                sightings[number] = _Sightings(grid, instruments[number])
            sightings[number].add(instruments[number])
    water = grid.sea
    for each in sightings.values():
        water = water | _water_seen(grid, each)
    return grid if np.array_equal(water, grid.sea) else with_mask(grid, water)


def _water_seen(grid: Grid, sightings: _Sightings) -> Array:
    """What is often seen, with all that joins it and is a known lake or was seen at all."""
    days = sightings.days
    seen = (days > 0) & ~grid.sea
    if not seen.any():
        return seen
    from scipy import ndimage  # slow to import

    lake = land.lake_mask(grid.lon_edges, grid.lat_edges) & ~grid.sea
    ashore, at_sea = ~grid.sea & ~lake, (days[grid.sea] > 0).mean() if grid.size else 1
    if ashore.any() and seen[ashore].mean() > _UNMASKED * at_sea > 0:
        seen &= lake
    is_one_image = sightings.takes_images and sightings.first == sightings.last
    often = seen & (days >= (1 if is_one_image else _FEWEST_DAYS))
    bodies = ndimage.label(seen | lake)[0]
    return np.isin(bodies, bodies[often])
