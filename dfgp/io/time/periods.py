"""The dates of a field, and the days that it stands for, which tell a composite from one day."""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.io import cf
from dfgp.io.options import ReadingOptions
from dfgp.io.time import decoding, names

DAY = np.timedelta64(1, "D")
_LONGEST_DAY = np.timedelta64(47, "h")  # daily files run over midnight at both ends
_MEAN = r"(?:composite|mean|average)"
_SHORTEST_UNSAID = 5  # days; closer images at even steps are more often chosen days than means
_UNITS = {"day": 1, "week": 7, "month": 30, "season": 91, "year": 365}
_ISO_UNITS = {"D": 1, "W": 7, "M": 30, "Y": 365}
_WORDS = {"daily": 1, "weekly": 7, "monthly": 30, "seasonal": 91, "annual": 365, "yearly": 365}
_NOT_LAYERS_IN_TIME = ("pass", "depth", "deph", "lev", "zlev", "z", "alt", "pres", "draw", "member")


class Period(NamedTuple):
    first: np.datetime64
    last: np.datetime64

    @property
    def days(self) -> int:
        return int((self.last - self.first) / DAY) + 1

    @property
    def middle(self) -> np.datetime64:
        return self.first + (self.days - 1) // 2 * DAY

    @property
    def as_time(self) -> xr.Variable:
        return xr.Variable((), self.middle.astype("M8[s]"))


def date_from_digits(digits: str) -> np.datetime64 | None:
    """YYYYMMDD, or YYYYDDD with the day of the year."""
    try:
        spelling = "%Y%j" if len(digits) == 7 else "%Y%m%d"
        return np.datetime64(datetime.strptime(digits, spelling), "D")
    except ValueError:
        return None


def ending_on(last: np.datetime64, days: int) -> Period:
    return Period(last - (days - 1) * DAY, last)


def month_of(day: np.datetime64) -> Period:
    month = day.astype("M8[M]")
    return Period(month.astype("M8[D]"), (month + np.timedelta64(1, "M")).astype("M8[D]") - DAY)


def covered(dataset: xr.Dataset, source: str) -> Period | None:
    """The whole days that the coverage attributes amount to."""
    ends = decoding.find_coverage(dataset, source)
    return None if ends is None else between(*ends)


def between(start: np.datetime64, end: np.datetime64) -> Period:
    """The days from one time to another. Up to two days count as the one in the middle."""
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
            with suppress(decoding.Undated):
                lengths = np.diff(decoding.decode_times(edges, source).values)
                if not np.isnat(lengths).all():
                    return max(1, round(np.nanmax(np.abs(lengths)) / DAY))
    of_field = cf.attributes(field)
    if stated := _stated_days(cf.attributes(dataset) | of_field):
        return stated
    if axis is not None and cf.attributes(axis).get("units", "").lower().startswith("month"):
        return _WORDS["monthly"]
    method = re.search(r"\btime: *(\w+)", of_field.get("cell_methods", "").lower())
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
    """By a title such as 8-day mean, the cell methods, or the stated time resolution."""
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


class Dating(NamedTuple):
    times: xr.Variable
    period: Period | None = None  #: of a single composite
    told_by: str | None = None  #: "name" or "option", where the file itself does not tell


def date_field(
    dataset: xr.Dataset,
    field: xr.DataArray,
    placed: set,
    options: ReadingOptions,
    source: str,
    times: xr.Variable | None,
) -> Dating:
    """`placed` are the dimensions of the position, and `times` any that the product knows."""
    numbered = None
    if times is None:
        try:
            times = decoding.find_times(dataset, field, source)
        except decoding.Undated as error:
            numbered = error
    layers = [
        dim
        for dim, size in field.sizes.items()
        if size > 1 and dim not in placed and not str(dim).lower().startswith(_NOT_LAYERS_IN_TIME)
    ]
    if times is not None and (times.ndim or not layers):
        return Dating(times)
    if numbered and not _counts_layers(dataset, numbered.variable, layers):
        raise numbered
    if not layers:
        return _one_image(options, source)
    layer = layers[0]
    count = field.sizes[layers[0]]
    first, told_by = options.first_day, "option"
    if first is None and (named := names.dates_in(Path(source).name, options.date_order)):
        # Only a period of just so many days shows what each layer is.
        first, told_by = (named.first if _period(named).days == count else None), "name"
    if first is None:
        raise InputError(
            f"{source} is a stack of {count} images, and its {layer} has no dates"
            f"{', only plain numbers' * bool(numbered)}; give each its date, or name the first "
            "with --date if they are days in a row."
        )
    return Dating(xr.Variable(layer, first + DAY * np.arange(count)), None, told_by)


def _counts_layers(dataset: xr.Dataset, name: str, layers: list) -> bool:
    """Whether plain numbers only count the images, and so hide no gap between them."""
    numbers = dataset.variables[name]
    return numbers.size == 1 or (
        list(numbers.dims) == layers and bool((np.diff(numbers.values) == 1).all())
    )


def _one_image(options: ReadingOptions, source: str) -> Dating:
    """The date that --date gives, or else the day or the period in the file's name."""
    if options.first_day is not None:
        return Dating(xr.Variable((), options.first_day), None, "option")
    named = names.dates_in(Path(source).name, options.date_order)
    if named is None:
        raise InputError(
            f"{source} has no dates, in itself or in its name; add a `time` coordinate or column, "
            "put the date in its name, as in sst_2021-06-01, or give --date."
        )
    period = _period(named)
    if period.days == 1 and (days := names.days_in(named.rest) or 1) > 1:
        period = Period(period.first, period.first + (days - 1) * DAY)
    if period.days == 1:
        return Dating(xr.Variable((), named.first + (named.last - named.first) // 2), None, "name")
    return Dating(period.as_time, period, "name")


def _period(named: names.Dated) -> Period:
    ends = np.array([named.first, named.last])
    days = ends.astype("M8[D]")
    return Period(*days) if (days == ends).all() else between(*ends)
