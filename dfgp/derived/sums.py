"""Sums over days with their errors: means, days above a value, and degree heating weeks.

Each takes the days one by one, so a long series needs no more memory than a short one.
"""

from collections import deque
from typing import Any

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtr

from dfgp._types import Array
from dfgp.data.quantity import Quantity
from dfgp.derived.days import ResultDay

#: NOAA Coral Reef Watch's definition (Skirving et al. 2020): the days of the last 12 weeks count
#: on which the sea was at least this much warmer than its maximum monthly mean.
STRESS_DAYS, LEAST_HOTSPOT = 84, 1.0
_ROUNDING = 1e-4  # °C; so that single precision does not decide a day that is just on the limit
_TERMS = "value", "se", "convexity"
_TAILS = 0.025, 0.975
_OFFSET_SHARE = 0.5  # of a thermometer's variance about its cell, which stays from day to day
_SHAPES = np.geomspace(1e-4, 1e7, 600)
_GAMMA_LIMITS = [gammaincinv(_SHAPES, tail) / _SHAPES for tail in _TAILS]  # over the mean


class _Covariances:
    """Of each new term with a sum's earlier terms."""

    def __init__(self) -> None:
        self._carried: Any = 0.0

    def add(self, sd: Array, kept: Array) -> Array:
        """What the term adds to the sum's variance. The arguments are as in `ErrorParts`."""
        carried = self._carried * kept
        self._carried = carried + sd
        return (sd * (sd + 2 * carried)).sum(axis=0, dtype=float)


def _scaled(day: ResultDay, variance: Array) -> Array:
    """The parts of a function of the field that has this variance.

    It takes the field's correlations, which are the most that it can have (Gebelein 1941).
    """
    return (day.errors.sd / _error(day) * np.sqrt(variance.clip(0))).astype("f4")


def _error(day: ResultDay) -> Array:
    return day.fields["se"].astype(float).clip(1e-30)


def chance_above(fields: dict[str, Array], value: float, quantity: Quantity) -> Array:
    mean, se = _as_fitted(fields, quantity)
    return ndtr((mean - quantity.to_fitted(value)) / se.clip(1e-6 * quantity.scale))


def published(fields: dict[str, Array], quantity: Quantity) -> dict[str, Array]:
    """A day's or a period's fields, as a result has them."""
    others = {name: each for name, each in fields.items() if name not in _TERMS}
    return quantity.fields(*_as_fitted(fields, quantity)) | others


def _as_fitted(fields: dict[str, Array], quantity: Quantity) -> tuple[Array, Array]:
    return quantity.of_a_mean(*(np.asarray(fields.get(name, 0), float) for name in _TERMS))


class PeriodMean:
    """Of every field that is given, but that counts are added up."""

    def __init__(self) -> None:
        self._days = 0
        self._sums: dict[str, Array] = {}
        self._covariances = _Covariances()
        self._variance: Any = 0.0

    def add(self, day: ResultDay) -> None:
        self._days += 1
        self._variance += self._covariances.add(*day.errors)
        for name, field in day.fields.items():
            self._sums[name] = self._sums.get(name, 0) + field.astype(float)

    def result(self) -> dict[str, Array]:
        means = {name: total / self._days for name, total in self._sums.items()}
        means["se"] = np.sqrt(self._variance) / self._days
        if "point_sd" in means:
            means["point_sd"] *= np.sqrt(_OFFSET_SHARE + (1 - _OFFSET_SHARE) / self._days)
        if "n_obs" in means:
            means["n_obs"] = self._sums["n_obs"].astype(np.int32)
        return means


class DaysAbove:
    """The expected count. Its limits are a beta distribution's, of that mean and variance."""

    def __init__(self, value: float, quantity: Quantity) -> None:
        self._value = value
        self._quantity = quantity
        self._days = 0
        self._covariances = _Covariances()
        self._expected: Any = 0.0
        self._variance: Any = 0.0

    def add(self, day: ResultDay) -> None:
        chance = chance_above(day.fields, self._value, self._quantity)
        self._days += 1
        self._expected += chance
        sd = _scaled(day, chance * (1 - chance))
        self._variance += self._covariances.add(sd, day.errors.kept)

    def result(self) -> dict[str, Array]:
        expected = self._expected
        is_open = self._variance > 1e-6
        share = expected[is_open] / self._days
        weight = (share * (1 - share) * self._days**2 / self._variance[is_open] - 1).clip(1e-3)
        low, high = limits = np.array([expected, expected])
        for limit, tail in zip(limits, _TAILS, strict=True):
            limit[is_open] = self._days * betaincinv(weight * share, weight * (1 - share), tail)
        return _with_limits("days_above", expected, low.round(), high.round())


class HeatStress:
    """Degree heating weeks, of the maps as they stand.

    The limits are those of the true sea's: a gamma distribution's, of its mean and variance.
    """

    def __init__(self) -> None:
        self._covariances = _Covariances()
        self._window: deque[Array] = deque()
        self._totals: Any = 0.0

    def add(self, day: ResultDay) -> dict[str, Array]:
        """The stress up to this day, whose fields hold the `maximum_monthly_mean`."""
        hotspot = day.fields["value"].astype(float) - day.fields["maximum_monthly_mean"]
        error = _error(day).clip(1e-6)
        beyond = (hotspot - LEAST_HOTSPOT) / error
        chance = ndtr(beyond)
        density = np.exp(-(beyond**2) / 2) / np.sqrt(2 * np.pi)
        expected = hotspot * chance + error * density
        square = (hotspot**2 + error**2) * chance + error * (hotspot + LEAST_HOTSPOT) * density
        sd = _scaled(day, square - expected**2)
        passing = self._covariances.add(sd[:-1], day.errors.kept[:-1])
        as_mapped = hotspot * (hotspot >= LEAST_HOTSPOT - _ROUNDING)
        self._window.append(np.array([as_mapped, expected, passing, sd[-1]], "f4"))
        self._totals += self._window[-1].astype(float)
        if len(self._window) > STRESS_DAYS:
            self._totals -= self._window.popleft()

        as_mapped, expected, passing, staying = self._totals.clip(0)
        shape = np.log((expected**2 / (passing + staying**2).clip(1e-12)).clip(1e-12))
        low, high = (expected * np.interp(shape, np.log(_SHAPES), each) for each in _GAMMA_LIMITS)
        low[low < LEAST_HOTSPOT] = 0  # no sum lies between none and one day's
        return _with_limits("degree_heating_weeks", as_mapped / 7, low / 7, high / 7)


def _with_limits(name: str, value: Array, low: Array, high: Array) -> dict[str, Array]:
    return {
        name: value,
        f"{name}_low": np.minimum(low, value),
        f"{name}_high": np.maximum(high, value),
    }
