"""Finding and decoding a dataset's times, however oddly their unit and epoch are stated."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.io import cf
from dfgp.io.values import packing

_STEPS = {
    "nanoseconds": r"nanosec(ond)?s?|ns",
    "microseconds": r"microsec(ond)?s?|us",
    "milliseconds": r"millisec(ond)?s?|msecs?|ms",
    "seconds": r"sec(ond)?s?|s",
    "minutes": r"min(ute)?s?",
    "hours": r"hours?|hrs?|h",
    "days": r"days?|d",
    "months": r"months?",
}
_FROM = r"(?:since|after|from|relative to|starting(?: at| from)?)"
_EPOCH_KEYS = ("time_origin", "origin", "epoch", "reference_time", "reference_date")
_PROSE_KEYS = ("units", "long_name", "comment", "description", "conventions")
_CLOCK = r"\d\d?:\d\d?(?::\d\d?(?:\.\d*)?)?"
_DATE = re.compile(
    r"(?P<iso>\d{1,4}(?P<gap>[-/.])\d\d?(?P=gap)\d\d?)(?!\d)"
    r"|(?P<worded>\d\d?[- ][a-z]{3,9}[- ,]+\d{4}|[a-z]{3,9}\.? \d\d?(?:st)?,? \d{4}|\d{8})"
    r"|(?P<level>(?P<same>0?1)[-/.](?P=same)[-/.](?P<year>\d{4}))"
)
#: Each as a count of days or seconds at the start of 1970.
_KNOWN_EPOCHS = {
    r"\b(unix|posix|epoch time)|since (the )?epoch": ("seconds", 0.0),
    r"datenum|matlab|days (since|from) 0{1,4}-0?[01]-0?0\b": ("days", 719_529.0),
    r"modified julian|\bmjd\b": ("days", 40_587.0),
}
_LARGEST_COUNT = 1e30  # beyond it lies NetCDF's default fill
_RECORD = 1850, 2100  # the years of observations
_SECONDS = {"nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1.0}
_SECONDS |= {"minutes": 60.0, "hours": 3600.0, "days": 86_400.0}
_JULIAN_1970 = 2_440_587.5  # a Julian day is also what many call the day of the year


class Undated(InputError):
    """Times that are plain numbers."""

    variable = ""


def find_times(dataset: xr.Dataset, field: xr.DataArray, source: str) -> xr.Variable | None:
    """The UTC time of each value, or else the middle of the coverage."""
    alone = [name for name, variable in dataset.variables.items() if variable.size == 1]
    beside = cf.companions(dataset, field)
    if name := cf.find(dataset, "time", beside) or cf.find(dataset, "time", alone):
        try:
            times = decode_times(dataset.variables[name], source)
        except Undated as error:
            error.variable = name
            if dataset[name].size > 1 or find_coverage(dataset, source) is None:
                raise
        else:
            return times if name in beside else times.squeeze()
    if (ends := find_coverage(dataset, source)) is None:
        return None
    return xr.Variable((), (ends[0] + (ends[1] - ends[0]) / 2).astype("M8[s]"))


def find_coverage(dataset: xr.Dataset, source: str) -> Array | None:
    start, end = (cf.attributes(dataset).get(f"time_coverage_{end}") for end in ("start", "end"))
    if not start:
        return None
    ends = _parse_dates(np.array([start, end or start]), source)
    return None if np.isnat(ends).any() else ends


def decode_times(time: xr.Variable, source: str) -> xr.Variable:
    """Times to the second. Other calendars keep their dates, and lose those like 30 February."""
    values = time.values
    if values.dtype.kind in "iuf":
        values = _count_times(packing.unpack(values, time.attrs), cf.attributes(time), source)
    if values.dtype.kind != "M":
        values = _parse_dates(values.ravel(), source).reshape(values.shape)
    years = values.astype("M8[Y]").astype(int) + 1970
    is_recent = (years >= _RECORD[0]) & (years <= _RECORD[1])
    if is_recent.any():  # so that the others are fill values which the file does not declare
        is_far = abs(years - np.median(years[is_recent])) > _RECORD[1] - _RECORD[0]
        values = np.where(is_far, np.datetime64("NaT", "ms"), values)
    # Days as floats can fall just short of midnight.
    return xr.Variable(time.dims, (values + np.timedelta64(1, "ms")).astype("M8[s]"))


def seconds_in(offsets: xr.Variable) -> float | None:
    """The unit of a variable of times after some other, if it states one."""
    words = re.findall("[a-z]+", cf.attributes(offsets).get("units", "").lower())
    return next((_SECONDS[step] for step in map(_step, words) if step in _SECONDS), None)


def _count_times(counts: Array, attrs: dict[str, str], source: str) -> Array:
    """Times from numbers that count them. xarray decodes all but real calendar months."""
    counts = np.where(np.abs(counts) < _LARGEST_COUNT, counts, np.nan)
    if (restated := restate(counts, attrs)) is None:
        raise Undated(
            f"The times of {source} are plain numbers, and no dates; give them units such as "
            "'days since 2010-01-01', or use dates."
        )
    counts, step, origin = restated
    known = np.isfinite(counts)
    calendar = re.sub("^360$", "360_day", attrs.get("calendar", "standard").lower())
    coding = {"units": f"{step} since {origin}", "calendar": calendar}
    if step == "months" and not calendar.startswith("360"):
        year, month = map(int, origin.split("-")[:2])
        months = (12 * (year - 1970) + month - 1 + np.floor(counts)).astype("m8[M]")
        return (np.datetime64("1970-01") + months).astype("M8[ms]")
    times = np.full(counts.shape, "NaT", "M8[ms]")
    if known.any():
        try:
            with warnings.catch_warnings(action="ignore"):
                coded = xr.Variable("n", counts[known], coding)
                dates = xr.coders.CFDatetimeCoder().decode(coded).values
        except (ValueError, OverflowError):
            raise InputError(
                f"Cannot read the times of {source}, in {attrs.get('units', '')!r}; "
                "give them in days, hours or seconds since a date."
            ) from None
        times[known] = dates if dates.dtype.kind == "M" else _parse_dates(dates, source)
    return times


def _parse_dates(values: Array, source: str) -> Array:
    """ISO text, or date objects of any calendar. Other spellings could swap day and month."""
    known = pd.Series(values, dtype=object).map(str, na_action="ignore")
    parsed = pd.to_datetime(known, format="ISO8601", utc=True, errors="coerce")
    is_of_a_calendar = np.array([hasattr(value, "calendar") for value in values], bool)
    if (unread := parsed.isna() & known.notna() & ~is_of_a_calendar).any():
        raise InputError(
            f"Cannot read the time {known[unread].iloc[0]!r} in {source}; "
            "write real dates as 2010-01-31."
        )
    dates = parsed.dt.tz_localize(None).to_numpy().astype("M8[us]")
    # pandas 2 stops short of a climatology's year 1. What NumPy refuses too is like 30 February.
    for index in np.flatnonzero(np.isnat(dates) & is_of_a_calendar):
        with suppress(ValueError):
            dates[index] = np.datetime64(known[index])
    return dates


def restate(counts: Array, attrs: Mapping[str, str]) -> tuple[Array, str, str] | None:
    """The counts, their unit and their epoch as CF spells them. None if they are not dates.

    >>> restate(np.zeros(1), {"units": "Secs", "comment": "time from 1-Jan-1981 00:00 UTC"})[1:]
    ('seconds', '1981-01-01 00:00')
    """
    texts = [re.sub(r"[\s_]+", " ", attrs.get(key, "").lower()) for key in _PROSE_KEYS]
    step = next(filter(None, map(_step, texts)), None)
    for words, (unit, at_1970) in _KNOWN_EPOCHS.items():
        if re.search(words, " ".join(texts)) and not _epoch_after_word(texts[0], r"[1-9]"):
            return counts - at_1970, step or unit, "1970-01-01"
    epochs = [*map(_epoch_after_word, texts), *(_epoch(attrs.get(k, "")) for k in _EPOCH_KEYS)]
    if step and (epoch := next(filter(None, epochs), None)):
        return counts, step, epoch
    if "julian" in " ".join(texts) and (abs(counts - _JULIAN_1970) < 50_000).any():
        return counts - _JULIAN_1970, "days", "1970-01-01"
    if (days := _spelt_in_digits(counts)) is not None:
        return days, "days", "1970-01-01"
    return None


def _step(text: str) -> str | None:
    """The unit of time in text such as secs since, or decimal days."""
    word = re.search(rf"([a-z]+)\)? (?:elapsed )?{_FROM}\b", text) or re.fullmatch(
        r"(?:julian |decimal )?([a-z]+)", text
    )
    return next((n for n, words in _STEPS.items() if word and re.fullmatch(words, word[1])), None)


def _epoch_after_word(text: str, start: str = "") -> str | None:
    found = re.search(rf"\b{_FROM}:? ?({start}.*)", text)
    return _epoch(found[1]) if found else None


def _epoch(text: str) -> str | None:
    """The date, clock and zone that some text holds, as CF spells them."""
    text = text.lower().strip()
    date = _DATE.search(text)
    if date is None:
        return f"{text[:4]}-01-01" if re.fullmatch(r"\d{4}(\.0)?", text) else None
    if date["iso"]:
        day = re.sub(r"[/.]", "-", date["iso"])
    elif date["level"]:
        day = f"{date['year']}-01-01"
    elif pd.isna(worded := pd.to_datetime(date["worded"], errors="coerce")):
        return None
    else:
        day = str(worded.date())
    rest = f"{text[: date.start()]} {text[date.end() :]}"
    clock = re.search(rf"(?<![-+\d:])({_CLOCK}|(?<=[ t])\d\d?(?=z?$))", rest)
    zone = re.search(r"[-+]\d\d?(:?\d\d)?\s*$", rest[clock.end() :] if clock else rest)
    time = clock and (clock[0] if ":" in clock[0] else f"{clock[0]}:00")
    return " ".join(filter(None, (day, time or (zone and "00:00"), zone and zone[0].strip())))


def _spelt_in_digits(counts: Array) -> Array | None:
    """20210601, perhaps with a part of a day as CDO writes it, or 2021152."""
    known = np.isfinite(counts)
    whole = np.floor(counts[known])
    for spelling, size in (("%Y%m%d", 1e4), ("%Y%j", 1e3)):
        if len(whole) and whole.min() >= 1900 * size and whole.max() < 2100 * size:
            dates = pd.to_datetime(whole.astype(int).astype(str), format=spelling, errors="coerce")
            if not dates.isna().any():
                days = np.full(counts.shape, np.nan)
                days[known] = dates.to_numpy("M8[D]").astype(int) + counts[known] - whole
                return days
    return None
