"""The days that one field stands for, which tell a composite from a day's data."""

import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.io import cf

DAY = np.timedelta64(1, "D")
_LONGEST_DAY = np.timedelta64(47, "h")  # daily files run over midnight at both ends
_MEAN = r"(?:composite|mean|average)"
_SHORTEST_UNSAID = 5  # days; closer images at even steps are more often chosen days than means
_UNITS = {"day": 1, "week": 7, "month": 30, "season": 91, "year": 365}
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
    return Period(month.astype("M8[D]"), (month + np.timedelta64(1, "M")).astype("M8[D]") - DAY)


def covered(dataset: xr.Dataset, source: str) -> Period | None:
    """The whole days that the coverage attributes amount to."""
    ends = cf.find_coverage(dataset, source)
    return None if ends is None else between(*ends)


def between(start: np.datetime64, end: np.datetime64) -> Period:
    if end - start <= _LONGEST_DAY:
        middle = (start + (end - start) / 2).astype("M8[D]")
        return Period(middle, middle)
    first, after = ((edge + np.timedelta64(12, "h")).astype("M8[D]") for edge in (start, end))
    return Period(first, after - DAY)


def days_averaged(
    dataset: xr.Dataset, field: xr.DataArray, times: xr.Variable, source: str
) -> int | None:
    """How many days each step of a grid stands for, by the best evidence, if there is any."""
    name = cf.find(dataset, "time")
    axis = dataset.variables[name] if name else None
    if axis is not None and (bounds := axis.attrs.get("bounds") or axis.attrs.get("climatology")):
        edges = dataset.variables.get(bounds)
        if edges is not None and edges.size and edges.shape[-1:] == (2,):
            edges = xr.Variable(edges.dims, edges.values, axis.attrs | edges.attrs)
            with suppress(cf.Undated):
                lengths = np.diff(cf.decode_times(edges, source).values)
                if not np.isnat(lengths).all():
                    return max(1, round(np.nanmax(np.abs(lengths)) / DAY))
    own = cf.attributes(field)
    if stated := _stated_days(cf.attributes(dataset) | own):
        return stated
    if axis is not None and cf.attributes(axis).get("units", "").lower().startswith("month"):
        return _WORDS["monthly"]
    method = re.search(r"\btime: *(\w+)", own.get("cell_methods", "").lower())
    if method and method[1] == "point":
        return 1
    stamps = np.unique(times.values[~np.isnat(times.values)].astype("M8[D]"))
    if len(stamps) != 1:
        return days_by_spacing(stamps, is_mean=bool(method))
    # A day cut from a longer file keeps its coverage, but seldom lies in the middle of it.
    period = covered(dataset, source)
    return period.days if period and abs(stamps[0] - period.middle) <= DAY else None


def days_by_spacing(days: Array, is_mean: bool) -> int:
    """Composites come at even steps, but for a short one at a year's end, or a missing one."""
    gaps = (np.diff(np.unique(days)) / DAY).astype(int)
    if len(gaps) < (1 if is_mean else 2) or gaps.min() < 2:
        return 1
    if ((gaps >= 28) & (gaps <= 31)).all():
        return _WORDS["monthly"]
    usual = int(np.bincount(gaps).argmax())
    is_even = (gaps == usual).mean() > 0.6 or (usual == 10 and (abs(gaps - 10) <= 2).all())
    return usual if is_even and (is_mean or usual >= _SHORTEST_UNSAID) else 1


def _stated_days(attrs: dict[str, str]) -> int | None:
    for key in ("title", "long_name"):
        text = attrs.get(key, "").lower()
        if found := re.search(rf"(\d+)[- ]?days?(?: {_MEAN}|\)|,|$)", text):
            return int(found[1])
        if found := re.search(rf"({'|'.join(_WORDS)})(?: {_MEAN}|\)|,|$)", text):
            return _WORDS[found[1]]
    methods = attrs.get("cell_methods", "").lower()
    if re.search(r"time: *\w+ over years", methods):
        return _WORDS["annual"]
    # CF's interval is that of the data which were averaged, so the mean is no shorter.
    for text in (*re.findall(r"time: *\w+ *\((.*?)\)", methods), attrs.get("temporal_range", "")):
        if (days := _days_in(text.lower())) > 1:
            return days
    resolution = attrs.get("time_coverage_resolution", "").upper()
    if found := re.fullmatch(r"P(\d+)([DWMY])", resolution):
        return int(found[1]) * _ISO_UNITS[found[2]]
    return None


def _days_in(text: str) -> int:
    found = re.search(r"(\d*)[- ]?(day|week|month|season|year)", text)
    return int(found[1] or 1) * _UNITS[found[2]] if found else 1
