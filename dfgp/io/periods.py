"""The days that one field stands for, which tell a composite from a day's data."""

import re
from datetime import datetime
from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp.io import cf

DAY = np.timedelta64(1, "D")
_LONGEST_DAY = np.timedelta64(47, "h")  # daily files run over midnight at both ends
_MEAN = r"(?:composite|mean|average)"
_ISO_UNITS = {"D": 1, "W": 7, "M": 30, "Y": 365}
_WORDS = {"daily": 1, "weekly": 7, "monthly": 30, "seasonal": 91, "annual": 365, "yearly": 365}


class Period(NamedTuple):
    first: np.datetime64
    last: np.datetime64

    @property
    def days(self) -> int:
        return int((self.last - self.first) / DAY) + 1

    @property
    def middle(self) -> np.datetime64:
        return self.first + (self.days - 1) // 2 * DAY


def date_from_digits(digits: str) -> np.datetime64 | None:
    """YYYYMMDD, or YYYYDDD with the day of the year."""
    try:
        return np.datetime64(
            datetime.strptime(digits, "%Y%j" if len(digits) == 7 else "%Y%m%d"), "D"
        )
    except ValueError:
        return None


def ending_on(last: np.datetime64, days: int) -> Period:
    return Period(last - (days - 1) * DAY, last)


def month_of(day: np.datetime64) -> Period:
    month = day.astype("M8[M]")
    return Period(month.astype("M8[D]"), (month + 1).astype("M8[D]") - DAY)


def covered(dataset: xr.Dataset, source: str) -> Period | None:
    """The whole days that the coverage attributes amount to."""
    ends = cf.find_coverage(dataset, source)
    if ends is None:
        return None
    start, end = ends
    if end - start <= _LONGEST_DAY:
        middle = (start + (end - start) / 2).astype("M8[D]")
        return Period(middle, middle)
    first, after = ((edge + np.timedelta64(12, "h")).astype("M8[D]") for edge in ends)
    return Period(first, after - DAY)


def days_averaged(dataset: xr.Dataset, times: xr.Variable, source: str) -> int:
    """How many days each step of a grid stands for, by the best evidence that there is."""
    name = cf.find(dataset, "time")
    axis = dataset.variables[name] if name else None
    if axis is not None and (bounds := axis.attrs.get("bounds") or axis.attrs.get("climatology")):
        edges = dataset.variables.get(bounds)
        if edges is not None and edges.size and edges.shape[-1:] == (2,):
            edges = xr.Variable(edges.dims, edges.values, axis.attrs | edges.attrs)
            lengths = np.diff(cf.decode_times(edges, source).values)
            if not np.isnat(lengths).all():
                return max(1, round(np.nanmax(np.abs(lengths)) / DAY))
    if stated := _stated_days(cf.attributes(dataset)):
        return stated
    stamps = np.unique(times.values[~np.isnat(times.values)].astype("M8[D]"))
    gaps = np.diff(stamps) / DAY
    if len(gaps) > 1 and ((gaps >= 28) & (gaps <= 31)).all():
        return _WORDS["monthly"]
    # A day cut from a longer file keeps its coverage, but seldom lies in the middle of it.
    period = covered(dataset, source) if len(stamps) == 1 else None
    return period.days if period and abs(stamps[0] - period.middle) <= DAY else 1


def _stated_days(attrs: dict[str, str]) -> int | None:
    title = attrs.get("title", "").lower()
    if found := re.search(rf"(\d+)[- ]?days? {_MEAN}", title):
        return int(found[1])
    if found := re.search(rf"({'|'.join(_WORDS)})(?: {_MEAN}|\)|,|$)", title):
        return _WORDS[found[1]]
    resolution = attrs.get("time_coverage_resolution", "").upper()
    if found := re.fullmatch(r"P(\d+)([DWMY])", resolution):
        return int(found[1]) * _ISO_UNITS[found[2]]
    return None
