"""Temperature units, and checks that the values agree with them."""

import difflib
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.data.instrument import Instrument
from dfgp.data.quantity import SST, Quantity
from dfgp.errors import InputError


class TemperatureScale(NamedTuple):
    name: str
    zero: float  #: the reading at 0 °C
    degree: float  #: the size of one unit, in °C

    def to_celsius(self, readings: Any) -> Any:
        return (readings - self.zero) * self.degree


CELSIUS = TemperatureScale("Celsius", 0.0, 1.0)
KELVIN = TemperatureScale("kelvin", 273.15, 1.0)
FAHRENHEIT = TemperatureScale("Fahrenheit", 32.0, 5 / 9)
_SPELLINGS = {
    **dict.fromkeys(("c", "celsius", "centigrade", "℃"), CELSIUS),
    **dict.fromkeys(("k", "kelvin", "kelvins"), KELVIN),
    **dict.fromkeys(("f", "fahrenheit"), FAHRENHEIT),
}
_PLAUSIBLE = (-30.0, 60.0)  # °C, for the median; wide enough for ice and for land surfaces
_COLDEST_SEA, _WARMEST_SEA = -3.0, 36.0
_OPTIONS = {CELSIUS: "C", KELVIN: "K", FAHRENHEIT: "F"}
_SAMPLED = 4096
_FEWEST_COUNTS = 10
_WARMEST_COUNT = 45.0
_FIX = "correct the units attribute, or state the units with --units"


def scale_named(units: str) -> TemperatureScale | None:
    """
    >>> [scale_named(units).name for units in ("deg. C", "Celcius", "Farenheit")]
    ['Celsius', 'Celsius', 'Fahrenheit']
    """
    word = re.sub(r"deg(rees?)?|its-?90|[°º\s_.\-()]", "", units.lower())
    near = difflib.get_close_matches(word, _SPELLINGS, 1, 0.8) if word.isalpha() else [word]
    return _SPELLINGS.get(near[0]) if near else None


def temperature_scale(units: str | None, values: Array, source: str) -> TemperatureScale:
    """The scale that `units` names, or that unlabelled values can only be in."""
    readings = values[(values > -90) & (values < 400)]  # the rest are fill values in any scale
    typical = float(np.median(readings if len(readings) else values)) if len(values) else np.nan
    scale = scale_named(units) if units else KELVIN if 200 < typical < 350 else CELSIUS
    if scale is None:
        raise InputError(
            f"{source} is in units of {units!r}, which is not a temperature; give SST in Celsius, "
            "kelvin or Fahrenheit, or if it is one of those, say which with --units. Another "
            "quantity is named with --variable."
        )
    said = f"units of {scale.name}" if units else "no units"
    warmest = _PLAUSIBLE[1] if units or scale == KELVIN else _WARMEST_SEA
    is_plausible = not len(values) or _PLAUSIBLE[0] <= scale.to_celsius(typical) <= warmest
    fitting = [each for each in _OPTIONS if is_like_sea(each.to_celsius(typical))]
    if_other = fitting and f"they are {fitting[0].name}, give --units {_OPTIONS[fitting[0]]}."
    if_none = " If it is no temperature, give its --variable and its --units." * (not units)
    if are_counts(values, scale) or not (is_plausible or fitting):
        other = f" If {if_other}" if fitting else ""
        raise InputError(
            f"{source} has {said} but values near {np.median(values):.0f}, like packed counts "
            "that have lost their scale factor; give the product's scale_factor with "
            f"--scale-factor, and its add_offset, if any, with --add-offset.{other}{if_none}"
        )
    if not is_plausible:
        raise InputError(
            f"{source} has {said} but values near {typical:.0f}; correct the units attribute, or "
            f"if {if_other}{if_none}"
        )
    return scale


def are_counts(values: Array, scale: TemperatureScale = CELSIUS) -> bool:
    """Varied numbers beyond any scale, or whole ones of which many do not suit the sea."""
    distinct = np.unique(values[:: max(1, len(values) // _SAMPLED)])
    if len(distinct) < _FEWEST_COUNTS:
        return False
    if (np.abs(distinct) > 400).mean() > 0.8:
        return True
    celsius = scale.to_celsius(distinct)
    # Cloud tops are cold, but an image of nothing else is not one of the sea.
    is_unlike = (celsius > _WARMEST_COUNT).mean() > 0.25 or not is_like_sea(celsius).any()
    return bool(is_unlike and (distinct == np.round(distinct)).all())


def is_like_sea(celsius: Any) -> Any:
    return (celsius >= _COLDEST_SEA) & (celsius <= _WARMEST_SEA)


def possible(celsius: Array) -> Array:
    """False for undeclared fill values, such as -999."""
    return (celsius >= SST.possible[0]) & (celsius <= SST.possible[1])


def check_agreement(instruments: Sequence[Instrument], quantity: Quantity) -> None:
    """Refuse instruments that differ over the same water by more than any bias could."""

    def by_box(instrument: Instrument) -> tuple[Array, Array]:
        seen = instrument.observations
        month = seen.day.astype("datetime64[M]").astype(int)
        box = (month * 200 + np.floor(seen.lat / 2)) * 200 + np.floor(seen.lon % 360 / 2)
        boxes, member = np.unique(box, return_inverse=True)
        return boxes, np.bincount(member, seen.sst) / np.bincount(member)

    if len(instruments) < 2:
        return
    boxes, means = by_box(instruments[0])
    for other in instruments[1:]:
        other_boxes, other_means = by_box(other)
        _, here, there = np.intersect1d(boxes, other_boxes, return_indices=True)
        gap = abs(np.median(means[here] - other_means[there])) if len(here) else 0
        if gap > quantity.most_apart:
            raise InputError(
                f"{instruments[0].name} and {other.name} differ by "
                f"{quantity.error(gap, more=-2)} over the same water, so their units do not match; "
                f"{_FIX}."
            )
