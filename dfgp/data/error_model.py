"""How the errors of a result go together, from day to day and from place to place.

A map's error is a sum of independent parts: what kriging leaves at each of a few scales; weather
that no satellite saw; the satellites' error that passes in days; and their error that stays. Each
part is an autoregression from day to day. A result stores a few dozen numbers for each set of
parameters, and these split any cell's `sst_se` into the parts. docs/method.md has the reasons.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfgp._types import Array

SCALES = 8
#: The data's noise at a scale falls as this power of its length. White noise alone would give 2,
#: but a gap hides the fine scales wholly. From 2 to 4, a weekly mean's error moves by 5%.
_NOISE_POWER = 3
_LEVELS = np.linspace(-9, 5, 512)  # of the logarithm of a variance, in a table of its split


class ErrorParts(NamedTuple):
    """One day's errors at some places. Both arrays are (part, place), and the last part stays."""

    sd: Array
    kept: Array  #: the correlation of each with its own value of the day before


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Each array's last axis is the scale. Variances are in the quantity's `scale`, squared."""

    length: Array  #: of a Gaussian correlation, in degrees of latitude
    sea: Array  #: the variance before any data
    sea_kept: Array  #: its correlation after one day
    of_a_pass: Array  #: the variance of the error that a pass's pixels share
    lasting: Array  #: (3, scale): of unseen weather, the passing error and the error that stays
    lasting_kept: Array  #: (3,): the correlation of each after one day

    @classmethod
    def unknown(cls) -> "ErrorModel":
        """Errors that are the same on every day and cell, which gives any sum its largest error."""
        nothing = np.zeros(SCALES)
        lasting = np.array([nothing, nothing, nothing + 1e9])
        return cls(nothing + 1e9, nothing + 1, nothing + 0.5, nothing, lasting, np.ones(3))

    def as_record(self) -> dict[str, list]:
        rounded = np.vectorize(lambda number: float(f"{number:.4g}"))
        return {name: rounded(getattr(self, name)).tolist() for name in self.__annotations__}

    @property
    def spectra(self) -> Array:
        """Each part's share of variance at each scale, (part, scale)."""
        totals = self.lasting.sum(axis=1, keepdims=True)
        return np.vstack([np.eye(SCALES), self.lasting / totals.clip(1e-30)])

    def split(self, variance: Array, unseen_weather: Array, station_factor: Array) -> Array:
        """The parts' variances, (part, cell), from the result's variables of these names."""
        weather, *others = self.lasting.sum(axis=1)
        lasting = np.array(np.broadcast_arrays(weather * unseen_weather, *others), "f4")
        kriged = np.fmax(variance / station_factor - lasting.sum(axis=0), 1e-9)
        level = np.interp(np.log(kriged), _LEVELS, np.arange(len(_LEVELS))).round().astype(int)
        parts = np.vstack([self._shares[:, level] * kriged, lasting], dtype="f4")
        return parts * (variance / parts.sum(axis=0))

    def parts(self, today: Array, yesterday: Array, is_filtered: bool) -> ErrorParts:
        """From what `split` gave for two days.

        Whatever was observed, the errors of an autoregression on two days running have a
        covariance that follows from their two variances. So no more needs to be stored.
        """
        now, before = (
            np.minimum(each[:SCALES], self.sea[:, None], dtype="f4") for each in (today, yesterday)
        )
        correlation = self.sea_kept.astype("f4")[:, None]
        innovation = self.sea.astype("f4")[:, None] * (1 - correlation**2)
        both = correlation * np.sqrt(now * before)
        if is_filtered:
            kriged = both / (correlation**2 * before + innovation)
        else:
            kriged = 2 * both / (innovation + np.hypot(innovation, 2 * both))
        lasting = np.broadcast_to(self.lasting_kept[:, None], (3, today.shape[1]))
        return ErrorParts(np.sqrt(today), np.vstack([kriged, lasting], dtype="f4"))

    @cached_property
    def _shares(self) -> Array:
        """Of each scale in what kriging leaves, (scale, level).

        Each scale is taken as observed daily, with noise. The more noise, the more is left.
        """
        strength = np.logspace(-8, 16, 300)[:, None]
        noise = self.of_a_pass + strength * (self.length / self.length[0]) ** -_NOISE_POWER
        innovation = self.sea * (1 - self.sea_kept**2)
        precision = 1 / noise + (1 + self.sea_kept**2) / innovation
        left = (precision**2 - (2 * self.sea_kept / innovation) ** 2) ** -0.5
        total = left.sum(axis=1)
        return np.array([np.interp(_LEVELS, np.log(total), each / total) for each in left.T], "f4")


def as_attribute(dates: Array, models: Iterable[ErrorModel | None]) -> str:
    """JSON: each model under the first date on which it holds."""
    record: dict[str, dict | None] = {}
    last: dict | None = None
    for date, model in zip(dates, models, strict=True):
        if (entry := None if model is None else model.as_record()) != last:
            record[str(date)] = last = entry
    return json.dumps(record, separators=(",", ":"))


def models_on(attribute: str, dates: Array) -> list[ErrorModel | None]:
    """The reverse of `as_attribute`, for any dates."""
    record = json.loads(attribute)
    models = [
        entry and ErrorModel(**{name: np.array(values) for name, values in entry.items()})
        for entry in record.values()
    ]
    places = np.searchsorted(np.array(list(record), "M8[D]"), dates, side="right")
    return [models[place - 1] if place else None for place in places]
