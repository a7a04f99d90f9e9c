"""Longitude-latitude boxes, which may cross the date line."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.errors import InputError

ORDER_HINT = "the order is west, east, south, north"
_TOLERANCE = 1e-9


class Region(NamedTuple):
    """A box in degrees, with `west < east <= west + 360`.

    >>> Region.parse((120, -70, -30, 30))
    Region(west=120.0, east=290.0, south=-30.0, north=30.0)
    """

    west: float
    east: float
    south: float
    north: float

    @classmethod
    def parse(cls, bounds: Sequence[float]) -> "Region":
        try:
            west, east, south, north = (float(bound) for bound in bounds)
        except (TypeError, ValueError):
            raise InputError(f"A region needs four numbers, not {bounds}; {ORDER_HINT}.") from None
        given = f"{west:g} {east:g} {south:g} {north:g}"
        if not -90 <= south < north <= 90:
            raise InputError(
                f"The region {given} needs latitudes that rise within -90 to 90; {ORDER_HINT}."
            )
        if east < west:
            east += 360
        if not 0 < east - west <= 360 + _TOLERANCE:
            raise InputError(
                f"The region {given} must be over 0° and at most 360° wide; {ORDER_HINT}."
            )
        return cls(west, east, south, north)

    @classmethod
    def around(cls, lon: Array, lat: Array, margin: float = 0.0) -> "Region":
        """The narrowest box that holds these points, widened by a margin."""
        axis = continuous_longitudes(np.unique(lon))
        west = float(axis.min() - margin)
        east = min(float(axis.max() + margin), west + 360)
        south = max(float(lat.min() - margin), -90.0)
        return cls(west, east, south, min(float(lat.max() + margin), 90.0))

    def wrap(self, lon: Array) -> Array:
        """The same longitudes, within 180° of the box's middle."""
        return lon - 360 * np.floor((lon - (self.west + self.east) / 2 + 180) / 360)

    def holds_lon(self, lon: Array) -> Array:
        lon = self.wrap(lon)
        return (lon >= self.west - _TOLERANCE) & (lon <= self.east + _TOLERANCE)

    def holds_lat(self, lat: Array) -> Array:
        return (lat >= self.south - _TOLERANCE) & (lat <= self.north + _TOLERANCE)

    def holds(self, lon: Array, lat: Array) -> Array:
        return self.holds_lon(lon) & self.holds_lat(lat)

    def __str__(self) -> str:
        west, east, south, north = self
        return f"{format_lon(west)}-{format_lon(east)}, {format_lat(south)}-{format_lat(north)}"


def turn_towards(region: Region, box: Sequence[float]) -> float:
    """The multiple of 360° that brings a box into a region's longitudes."""
    middle = (box[0] + box[1]) / 2
    return 360 * round((float(region.wrap(np.array(middle))) - middle) / 360)


def is_on_earth(lon: Array | float, lat: Array | float) -> Array:
    """False for NaN and for fill values. A longitude may be a turn beyond either convention."""
    return (np.abs(lon) <= 720) & (np.abs(lat) <= 90)


def continuous_longitudes(lon: Array) -> Array:
    """Shift longitudes by whole turns so that no seam lies among them. The order is kept.

    Values that are already continuous are left alone.

    >>> continuous_longitudes(np.array([-175.0, 170.0, 175.0]))
    array([185., 170., 175.])
    >>> continuous_longitudes(np.array([0.0, 5.0, 355.0]))
    array([ 0.,  5., -5.])
    """
    ordered = np.unique(lon)
    if len(ordered) < 2:
        return lon
    if ordered[-1] - ordered[0] > 360 + _TOLERANCE:  # both conventions at once
        return continuous_longitudes(lon % 360)
    gaps = np.diff(ordered)
    seam = max(360 - (ordered[-1] - ordered[0]), float(np.median(gaps)) if len(gaps) > 2 else 0.0)
    if gaps.max() <= 1.5 * seam:
        return lon
    west = ordered[gaps.argmax() + 1]
    shifted = np.where(lon < west, lon + 360, lon)
    return shifted - 360 if shifted.max() >= 360 else shifted


def format_lon(lon: float) -> str:
    lon = round((lon + 180) % 360 - 180, 2)
    return f"{abs(lon):g}°" + ("" if lon in (0, -180, 180) else "E" if lon > 0 else "W")


def format_lat(lat: float) -> str:
    lat = round(lat, 2)
    return f"{abs(lat):g}°" + ("" if lat == 0 else "N" if lat > 0 else "S")
