"""Which of a covariate's images stand for each day."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.io import cf
from dfgp.io.time import decoding

#: The images that make up one day, by number, with shares that add up to one.
Blend = dict[int, float]

_YEAR = 366  # dates are placed in a leap year, so that each has a place
_MONTH = 35  # days; no wider gap is bridged
_DAY_OF_YEAR = ("dayofyear", "day_of_year", "doy", "yearday")


def blends(dataset: xr.Dataset, field: xr.DataArray, days: Array, source: str) -> list[Blend]:
    """`field` has its images along its first dimension. One blend alone serves every day."""
    axis = field[field.dims[0]]
    name = str(axis.name).lower()
    stated = cf.attributes(axis).get("units", "").lower()
    numbered = axis.dtype.kind in "iuf" and "since" not in stated
    numbers = axis.values if axis.name in field.coords else np.arange(axis.size) + 1
    if stated.startswith("months since") and axis.size == 12:
        name = "month"
        numbered = True
        numbers = np.floor(numbers) % 12 + 1
    if numbered and name in _DAY_OF_YEAR:
        wanted = pd.DatetimeIndex(days).day_of_year.to_numpy()
        return _round_the_year(numbers + (numbers.min() == 0), wanted, days, 0.5, source)
    if numbered and name in ("month", "months"):
        middles = (numbers + (numbers.min() == 0) - 0.5) * _YEAR / 12
        return _round_the_year(middles, _place_in_year(days) + 0.5, days, _MONTH / 2, source)

    found = decoding.find_times(dataset, field, source)
    if found is None or found.size != axis.size:
        raise InputError(
            f"Cannot place the {axis.name} of {source} in time; keep only lat, lon and one of "
            "time, dayofyear and month."
        )
    dates = found.values.astype("datetime64[D]")
    if np.isnat(dates).any():
        raise InputError(f"Some dates of {source} cannot be read; number them as dayofyear.")
    return _by_date(dates, days, source)


def blended(blend: Blend, image: Callable[[int], Array]) -> Array:
    """One day's image, from a function that gives each by its number."""
    return np.sum([share * image(number) for number, share in blend.items()], axis=0)


def _by_date(dates: Array, days: Array, source: str) -> list[Blend]:
    """Each day's own image; or the latest, if it is recent; or the images as a climatology."""
    position = {date: index for index, date in enumerate(dates)}
    missing = [day for day in days if day not in position]
    if not missing:
        return [{position[day]: 1.0} for day in days]
    places = _place_in_year(dates)
    within_a_year = np.ptp(dates).astype(int) < _YEAR
    gaps = np.diff(np.sort(places), append=places.min() + _YEAR)
    is_whole_year = within_a_year and gaps.max() <= _MONTH
    lead = (days[0] - dates.max()).astype(int)
    if not is_whole_year and 0 < lead <= _MONTH:
        return [{int(dates.argmax()): 1.0}]
    if is_whole_year or (within_a_year and len(missing) == len(days)):
        return _round_the_year(places, _place_in_year(days), days, 0.5, source)
    raise _no_such_day(missing[0], source)


def _round_the_year(
    places: Array, wanted: Array, days: Array, reach: float, source: str
) -> list[Blend]:
    """Linear between the images on either side, or else the nearer if it is within reach."""
    result = []
    for day, place in zip(days, wanted, strict=True):
        behind, ahead = (place - places) % _YEAR, (places - place) % _YEAR
        before, after = int(behind.argmin()), int(ahead.argmin())
        since, until = float(behind[before]), float(ahead[after])
        if 0 < since + until <= _MONTH:
            result.append({before: until / (since + until), after: since / (since + until)})
        elif min(since, until) <= reach:
            result.append({before if since <= until else after: 1.0})
        else:
            raise _no_such_day(day, source)
    return result


def _place_in_year(dates: Array) -> Array:
    months = dates.astype("datetime64[M]")
    starts = (np.datetime64("2000-01") + months.astype(int) % 12).astype("datetime64[D]")
    return (starts - np.datetime64("2000-01-01") + (dates - months)).astype(int)


def _no_such_day(day: np.datetime64, source: str) -> InputError:
    return InputError(
        f"There is no {day} in {source}; give it for every day, as a climatology, or for one day."
    )
