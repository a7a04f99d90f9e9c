"""Colours, proportions and shapes that the static and the interactive figures share."""

from typing import Any

import numpy as np

from dfgp._types import Array
from dfgp.data.region import Region
from dfgp.data.sphere import EARTH_RADIUS_KM

TEMPERATURE_COLOURS = "plasma"
ERROR_COLOURS = "viridis"
DIFFERENCE_COLOURS = "RdBu_r"
#: The colours and the label of each kind of map.
MAP_KINDS = {
    "temperature": (TEMPERATURE_COLOURS, "Sea surface temperature (°C)"),
    "error": (ERROR_COLOURS, "Standard error (°C)"),
    "difference": (DIFFERENCE_COLOURS, "Difference (°C)"),
    "chance": ("YlOrRd", "Probability (%)"),
    "days": ("cividis", "Days"),
    "share": ("YlGnBu", "Share (%)"),
}
LAND = "#a8a396"
COAST = "#45423b"
UNSEEN = "#eceff3"
SCORE_NAMES = {"rmspe": "RMSPE, °C", "crps": "CRPS, °C", "coverage95": "95% coverage"}
#: The Okabe-Ito colours, which people with any colour vision can tell apart.
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


def stretch_at(region: Region) -> float:
    """How much longer a degree of latitude is than one of longitude, in the region's middle."""
    return 1 / max(float(np.cos(np.radians((region.south + region.north) / 2))), 0.1)


def shape_of(region: Region) -> float:
    """Height over width, on the page."""
    return stretch_at(region) * (region.north - region.south) / (region.east - region.west)


def circle(lon: float, lat: float, chord_km: float, sides: int = 120) -> Array:
    """The (lon, lat) of the points at one chordal distance from a centre."""
    arc = 2 * np.arcsin(min(chord_km / (2 * EARTH_RADIUS_KM), 1))
    bearing = np.linspace(0, 2 * np.pi, sides + 1)
    northward, eastward = np.sin(arc) * np.cos(bearing), np.sin(arc) * np.sin(bearing)
    polar = np.cos(arc) * np.sin(np.radians(lat)) + northward * np.cos(np.radians(lat))
    outward = np.cos(arc) * np.cos(np.radians(lat)) - northward * np.sin(np.radians(lat))
    turn = np.unwrap(np.arctan2(eastward, outward))
    return np.column_stack([lon + np.degrees(turn), np.degrees(np.arcsin(polar.clip(-1, 1)))])


def with_band(estimate: Any) -> tuple[Array, Array, Array]:
    """A result's `sst`, and the lower and the upper edge of its 95% band."""
    mean = estimate["sst"].values
    reach = 1.96 * estimate["sst_se"].values
    return mean, mean - reach, mean + reach


def day_ticks(time: Array, most: int) -> tuple[Array, Array]:
    """At most this many whole days, evenly spaced; and the first and the last day."""
    days = np.asarray(time).astype("datetime64[D]")
    span = np.arange(days.min(), days.max() + np.timedelta64(1, "D"))
    return span[:: -(-len(span) // most)], span[[0, -1]]
