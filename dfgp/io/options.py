"""The one record of how to read, for Python, the command line and the dashboard."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from datetime import date as Date
from datetime import datetime
from typing import Any

import numpy as np

from dfgp.data.quantity import Quantity
from dfgp.data.region import Region
from dfgp.errors import InputError

QUALITIES = ("best", "acceptable", "low", "worst", "any")
PASSES = ("both", "day", "night")
DATE_ORDERS = ("dmy", "mdy")
MASKS = ("auto", "shoreline", "none")
TRANSFORMS = ("log10", "none")


@dataclass(frozen=True)
class ReadingOptions:
    """The fields are the keywords of `open_instrument`, which says what each means."""

    region: Region | None = None
    variable: str | None = None
    units: str | None = None
    footprint_km: float | Mapping[str, float] | None = None
    quality: str = "acceptable"
    passes: str = "both"
    correct_bias: bool = True
    composites: bool = False
    skip_corrupt: bool = False
    date_order: str | None = None
    date: str | Date | None = None
    position: Sequence[float] | None = None
    crs: str | None = None
    mask: str = "auto"
    missing: float | str | None = None
    valid_range: Sequence[float] | None = None
    scale_factor: float | None = None
    add_offset: float | None = None
    transform: str | None = None
    #: No keyword: the quantity of the run so far, to be looked for first in a file of several.
    expected: Quantity | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(cls, region: Sequence[float] | None = None, **keywords: Any) -> "ReadingOptions":
        return cls(None if region is None else Region.parse(region), **keywords)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "ReadingOptions":
        """From those of a function's or a command's arguments that are reading options."""
        names = {each.name for each in fields(cls)} & set(arguments)
        return cls.of(**{name: arguments[name] for name in names})

    def keywords(self) -> dict[str, Any]:
        """What `open_instruments` needs, besides the region, in order to read like this."""
        changed = (f.name for f in fields(self) if repr(getattr(self, f.name)) != repr(f.default))
        return {name: getattr(self, name) for name in changed if name not in ("region", "expected")}

    def __post_init__(self) -> None:
        for name, choices in (("quality", QUALITIES), ("passes", PASSES), ("mask", MASKS)):
            if (given := getattr(self, name)) not in choices:
                raise InputError(f"There is no {name} {given!r}; choose {', '.join(choices)}.")
        for size in self.footprints.values():
            if not 0 <= size < math.inf:
                raise InputError(f"The footprint is {size} km; give a width, or 0 for points.")
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"The date order must be 'dmy' or 'mdy', not {self.date_order!r}.")
        self._check("date", "a date like 2021-06-01", lambda _: self.first_day is not None)
        self._check("position", "a longitude and then a latitude", _is_position)
        self._check("valid_range", "the lowest and the highest", _is_range)
        self._check("transform", " or ".join(TRANSFORMS), TRANSFORMS.__contains__)
        self._check("missing", "a number, or none", lambda v: v == "none" or math.isfinite(v))
        self._check("scale_factor", "a number other than zero", lambda v: 0 < abs(v) < math.inf)
        self._check("add_offset", "a number", math.isfinite)
        if self.add_offset is not None and self.scale_factor is None:
            raise InputError("An --add-offset goes with a --scale-factor; give both.")

    def _check(self, name: str, wanted: str, is_good: Callable[[Any], bool]) -> None:
        if (given := getattr(self, name)) is not None:
            with suppress(TypeError, ValueError):
                if is_good(given):
                    return
            raise InputError(f"The {option_for(name)} is {given!r}; give {wanted}.")

    @property
    def first_day(self) -> np.datetime64 | None:
        if self.date is None:
            return None
        return np.datetime64(datetime.fromisoformat(str(self.date)).replace(tzinfo=None), "s")

    @property
    def footprints(self) -> Mapping[str, float]:
        """Sizes by a part of an instrument's name. The empty part is in every name."""
        if isinstance(self.footprint_km, Mapping):
            return self.footprint_km
        return {} if self.footprint_km is None else {"": self.footprint_km}


def option_for(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _is_position(given: Sequence[float]) -> bool:
    lon, lat = given
    return abs(lon) <= 360 and abs(lat) <= 90


def _is_range(given: Sequence[float]) -> bool:
    low, high = given
    return low - high < 0
