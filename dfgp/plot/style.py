"""Colours, proportions and shapes that the static and the interactive figures share."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.data.quantity import ATTRIBUTE, SST, Quantity, any_other, recognised
from dfgp.data.region import Region
from dfgp.data.sphere import EARTH_RADIUS_KM
from dfgp.errors import InputError
from dfgp.io.values.units import scale_named

ERROR_COLOURS = "viridis"
DIFFERENCE_COLOURS = "RdBu_r"
#: The colours, the label and the unit of each kind of map that is the same for any quantity.
_FIXED_KINDS = {
    "chance": ("YlOrRd", "Probability", "%"),
    "days": ("cividis", "Days", ""),
    "share": ("YlGnBu", "Share", "%"),
}
LAND = "#a8a396"
COAST = "#45423b"
UNSEEN = "#eceff3"
#: The Okabe-Ito colours, which people with any colour vision can tell apart.
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


class MapKind(NamedTuple):
    colours: str
    words: str
    unit: str
    is_log: bool = False

    @classmethod
    def of(cls, kind: str, quantity: Quantity) -> "MapKind":
        value = cls(quantity.colours, quantity.title, quantity.symbol, quantity.is_log)
        kinds = {
            "temperature": value,  # as the first release named it
            "value": value,
            "error": cls(ERROR_COLOURS, "Standard error", quantity.error_symbol),
            "difference": cls(DIFFERENCE_COLOURS, "Difference", quantity.error_symbol),
            **{name: cls(*each) for name, each in _FIXED_KINDS.items()},
        }
        if kind not in kinds:
            raise InputError(f"There is no kind of map {kind!r}; choose from {', '.join(kinds)}.")
        return kinds[kind]

    @property
    def label(self) -> str:
        return f"{self.words} ({self.unit})" if self.unit else self.words


def quantity_of_array(array: Any) -> Quantity:
    """As a result's variable records it, or else as the array's name and units suggest."""
    if ATTRIBUTE in array.attrs:
        quantity = Quantity.of(array.attrs)
        is_linear = str(array.name).startswith("anomaly")  # which is in the quantity's own units
        return replace(quantity, transform="none") if is_linear else quantity
    name, attrs = str(array.name or ""), {key: str(each) for key, each in array.attrs.items()}
    units = attrs.get("units", "")
    known = recognised(name, attrs.get("standard_name", ""))
    if scale_named(units) or not (known or units):
        return SST
    return (known and known.as_given(name, units)) or any_other(name, attrs)


def score_names(quantity: Quantity) -> dict[str, str]:
    errors = {"rmspe": quantity.heading("RMSPE"), "crps": quantity.heading("CRPS")}
    return errors | {"coverage95": "95% coverage"}


def log_ticks(low: float, high: float) -> list[float]:
    """Round values for a logarithmic scale.

    >>> log_ticks(0.08, 25)
    [0.1, 0.3, 1.0, 3.0, 10.0]
    """
    powers = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    for steps in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7)):
        ticks = [tick for p in powers for s in steps if low <= (tick := float(f"{s}e{p}")) <= high]
        if len(ticks) > 3:
            return ticks[:: 1 + len(ticks) // 8]
    return [float(f"{tick:.3g}") for tick in np.geomspace(low, high, 5)[1:-1]]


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


def with_band(estimate: Any, quantity: Quantity, error: str = "") -> tuple[Array, Array, Array]:
    """A result's estimate, and the edges of its 95% band by its own `error` or by this one."""
    value = np.asarray(estimate[quantity.name])
    reach = 1.96 * np.asarray(estimate[error or quantity.se_name])
    low, high = (quantity.from_fitted(quantity.to_fitted(value) + each) for each in (-reach, reach))
    return value, low, high


def day_ticks(time: Array, most: int) -> tuple[Array, Array]:
    """At most this many whole days, evenly spaced; and the first and the last day."""
    days = np.asarray(time).astype("datetime64[D]")
    span = np.arange(days.min(), days.max() + np.timedelta64(1, "D"))
    return span[:: -(-len(span) // most)], span[[0, -1]]
