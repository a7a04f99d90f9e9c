"""Temperature units, and checks that the values agree with them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.data.instrument import Instrument
from dfgp.errors import InputError


class Scale(NamedTuple):
    name: str
    zero: float  #: the reading at 0 °C
    degree: float  #: the size of one unit, in °C


CELSIUS = Scale("Celsius", 0.0, 1.0)
KELVIN = Scale("kelvin", 273.15, 1.0)
FAHRENHEIT = Scale("Fahrenheit", 32.0, 5 / 9)
_SPELLINGS = {
    **dict.fromkeys(("c", "celsius", "centigrade", "℃"), CELSIUS),
    **dict.fromkeys(("k", "kelvin", "kelvins"), KELVIN),
    **dict.fromkeys(("f", "fahrenheit"), FAHRENHEIT),
}
_PLAUSIBLE = (-30.0, 60.0)  # °C, for the median; wide enough for ice and for land surfaces
_POSSIBLE = (-90.0, 90.0)  # °C, for any one value
_WARMEST_SEA = 36.0
_MAX_DISAGREEMENT = 12.0  # °C between instruments over the same water
_FIX = "correct the units attribute, or state the units with --units (`units=` in Python)"


def scale_named(units: str) -> Scale | None:
    return _SPELLINGS.get(re.sub(r"deg(rees?)?|[°º\s_.\-]", "", units.lower()))


def temperature_scale(units: str | None, values: Array, source: str) -> Scale:
    """The scale that `units` names, or that unlabelled values can only be in."""
    readings = values[(values > -90) & (values < 400)]  # the rest are fill values in any scale
    values = readings if len(readings) else values
    typical = float(np.median(values)) if len(values) else np.nan
    if not units:
        if 200 < typical < 350:
            return KELVIN
        if typical > _WARMEST_SEA or typical < _PLAUSIBLE[0]:
            raise InputError(f"{source} has no units and values near {typical:.0f}; {_FIX}.")
        return CELSIUS
    scale = scale_named(units)
    if scale is None:
        raise InputError(
            f"{source} is in units of {units!r}, which is not a temperature; "
            "give SST in Celsius, kelvin or Fahrenheit."
        )
    if len(values) and not _PLAUSIBLE[0] <= (typical - scale.zero) * scale.degree <= _PLAUSIBLE[1]:
        raise InputError(
            f"{source} has units of {scale.name} but values near {typical:.0f}; {_FIX}."
        )
    return scale


def possible(celsius: Array) -> Array:
    """False for undeclared fill values, such as -999."""
    return (celsius >= _POSSIBLE[0]) & (celsius <= _POSSIBLE[1])


def check_agreement(instruments: Sequence[Instrument]) -> None:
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
        if gap > _MAX_DISAGREEMENT:
            raise InputError(
                f"{instruments[0].name} and {other.name} differ by {gap:.0f} °C over the same "
                f"water, so their units do not match; {_FIX}."
            )
