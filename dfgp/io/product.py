"""What has to be known of a dataset in order to read it."""

import math
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import xarray as xr

from dfgp.data.quantity import SST, Quantity
from dfgp.io.time.periods import Period
from dfgp.io.values.quality import Screen

# The axes of the footprint, in km, of the channel that SST chiefly comes from.
_MICROWAVE_ELLIPSES = {
    "amsre": (43, 75),
    "amsr2": (35, 62),
    "amsr3": (34, 58),
    "tmi": (37, 63),
    "windsat": (39, 71),
    "gmi": (19, 32),
}


class Identity(NamedTuple):
    """Files with the same identity and pixel size are one instrument."""

    platform: str = ""
    sensor: str = ""
    variant: str = ""  #: ends the instrument's name, as in "night"
    series: str = ""  #: tells products of one sensor apart, and is not shown


@dataclass(frozen=True, eq=False)
class Product:
    format: str
    dataset: xr.Dataset
    variable: str  #: the one to be mapped
    identity: Identity
    times: xr.Variable  #: UTC, on whichever dimensions they vary
    offsets: xr.Variable | None = None  #: each pixel's time after `times`, as stored
    offset_seconds: float = 1.0  #: the unit of the offsets
    is_one_day: bool = False  #: whether pixels keep the day of `times`, whatever their offsets
    has_nominal_times: bool = False  #: whether their hour is only a label, as noon often is
    daylight: xr.Variable | None = None  #: where the product itself says day or night
    days_averaged: int = 1
    period: Period | None = None  #: the days of a single composite
    screens: tuple[Screen, ...] = ()
    footprint_km: float | None = None
    is_in_situ: bool = False
    unadjusted: str | None = None  #: the field that `variable` was preferred to
    told_by: str | None = None  #: as in `Dating`
    may_be_mean: bool = False  #: whether it is an image that says nothing of its period
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()  #: notes that are also warnings
    quantity: Quantity = SST

    def over(self, period: Period) -> "Product":
        """As one day's data, or one composite."""
        return replace(self, times=period.as_time, days_averaged=period.days, period=period)


def short_name(sensor: str) -> str:
    """Without the long name that NASA's keywords add, as in "AMSR2 > Advanced …"."""
    return re.split(r" ?[>(]", sensor)[0] or sensor


def microwave_footprint(sensor: str) -> float | None:
    """The side of a square that is as wide as the sensor's ellipse, on the geometric mean."""
    word = re.sub(r"[\W_]|for|the", "", short_name(sensor).lower())
    word = word.replace("advancedmicrowavescanningradiometer", "amsr")
    axes = _MICROWAVE_ELLIPSES.get(re.sub("eos|earthobservingsystem", "e", word))
    return float(round(math.sqrt(math.prod(axes)))) if axes else None
