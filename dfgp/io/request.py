"""The user's choices for reading."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dfgp.data.region import Region
from dfgp.errors import InputError

QUALITIES = ("best", "acceptable", "low", "worst", "any")
PASSES = ("both", "day", "night")


@dataclass(frozen=True)
class Request:
    """How to read; see `open_instrument`."""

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

    def __post_init__(self) -> None:
        for name, choices in (("quality", QUALITIES), ("passes", PASSES)):
            if (given := getattr(self, name)) not in choices:
                raise InputError(f"There is no {name} {given!r}; choose {', '.join(choices)}.")
        for size in self.footprints.values():
            if not 0 <= size < math.inf:
                raise InputError(f"The footprint is {size} km; give a width, or 0 for points.")

    @property
    def footprints(self) -> Mapping[str, float]:
        """Sizes by a part of an instrument's name. The empty part is in every name."""
        if isinstance(self.footprint_km, Mapping):
            return self.footprint_km
        return {} if self.footprint_km is None else {"": self.footprint_km}


def make_request(region: Sequence[float] | None, *choices: Any, **named: Any) -> Request:
    return Request(None if region is None else Region.parse(region), *choices, **named)
