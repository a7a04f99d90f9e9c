"""Putting a table's date, clock and zone columns together as UTC."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfgp._types import Array
from dfgp.io.tabular import spellings
from dfgp.io.tabular.column import Column, read_numbers
from dfgp.io.tabular.spellings import CLOCKS, STAMPS, fits, month_as_digits, split_fields

_NOT_A_CLOCK = "is not a time of day; write it as 13:30"
_CLOCK_PARTS = {"hour": (3600, 24), "minute": (60, 59), "second": (1, 61)}
NOT_A_DATE = "is not a date; write it as 2010-01-31 or 2010-01-31 12:00"
_SINCE = re.compile(r"(day|hour|minute|second|millisecond)s? since (.+)", re.IGNORECASE)
_SECONDS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}
_FILL = re.compile(r"-?9{3,}(\.[09]*)?")
_EXCEL_EPOCH = np.datetime64("1899-12-30", "ms")
_UNIX_EPOCH = np.datetime64("1970-01-01", "ms")
# Earlier serials cannot be told from recent counts of days since 1950 or 1970.
_EARLIEST_COUNT = np.datetime64("1980-01-01")
_ORDER_OPTION = "--date-order dmy or mdy"


class Stamps(NamedTuple):
    """Each row's time as the table gives it."""

    day: Array
    clock: Array  #: seconds since midnight; NaN for a bare date
    offset: Array  #: seconds ahead of UTC; NaN if the value does not say


def read_times(columns: dict[str, Column], date_order: str | None, stated_zone: str) -> Array:
    """Naive UTC times. A date without a clock stays on its day, whatever the zone."""
    stamps, used = _read_days(columns, date_order)
    if not (stamps.clock > 0).any() and (clock := _find_clock(columns, used)):
        seconds, offset = _read_clock(clock, columns)
        stamps = Stamps(stamps.day, seconds, offset)
        used = [clock, *used]
    local = stamps.day.astype("M8[ms]") + as_duration(np.nan_to_num(stamps.clock))
    offset = stamps.offset.copy()
    unzoned = np.isnan(offset) & ~np.isnan(stamps.clock)
    for zone, rows in _zones(columns.get("zone"), used, stated_zone):
        if zone and (rows := rows & unzoned).any():
            some = np.where(rows, local, np.datetime64("NaT", "ms"))
            offset[rows] = spellings.offsets(some, zone, used[0])[rows]
    return (local - as_duration(np.nan_to_num(offset))).astype("M8[ns]")


def _zones(column: Column | None, used: list[Column], stated: str) -> list[tuple[str, Array]]:
    """Each zone, and the rows that are in it."""
    named = next(filter(None, (spellings.zone_in(each.label.units) for each in used)), "")
    default = named or spellings.zone_in(stated) or stated
    if column is None or spellings.offset_seconds(named) is not None:
        return [(default, np.array(True))]
    names = [f"+{text}" if text.isdigit() else text or default for text in column.texts]
    return [(name, column.codes == index) for index, name in enumerate(names)]


def _read_days(columns: dict[str, Column], date_order: str | None) -> tuple[Stamps, list[Column]]:
    time = columns.get("time")
    if time and not time.first_text().isdigit() and fits(time.first_text(), STAMPS):
        whole = time
    elif "date" in columns:
        whole = columns["date"]
    elif {"year", "month", "day"} <= columns.keys() or {"year", "yearday"} <= columns.keys():
        return _from_parts(columns), [columns["year"]]
    else:
        whole = time or columns["day"]
    return read_dates(whole, date_order), [whole]


def _from_parts(columns: dict[str, Column]) -> Stamps:
    """From columns of the year, with the month and the day or with the day of the year."""
    year = read_numbers(columns["year"])
    if {"month", "day"} <= columns.keys():
        last = columns["day"]
        months = columns["month"]
        month = read_numbers(months.with_texts([month_as_digits(text) for text in months.texts]))
        months.refuse((month < 1) | (month > 12), "is not a month; give 1 to 12")
        day = read_numbers(last)
        days = calendar_days(year, month, np.floor(day))
    else:
        last = columns["yearday"]
        month = np.ones(len(year))
        day = read_numbers(last)
        january = calendar_days(year, month, month)
        days = january + np.floor(day.clip(0, 367) - 1).astype("m8[D]")
        days[days.astype("M8[Y]") != january.astype("M8[Y]")] = np.datetime64("NaT", "D")
    last.refuse(
        np.isnat(days) & ~np.isnan(year + month + day),
        "is not a day of the month and year in its row; correct the date",
    )
    clock = day % 1 * 86400 if (day % 1 > 0).any() else np.full(len(day), np.nan)
    return Stamps(days, clock, np.full(len(day), np.nan))


def _find_clock(columns: dict[str, Column], used: list[Column]) -> Column | None:
    candidates = (columns.get(role) for role in ("time", "hour"))
    return next((c for c in candidates if c and c is not used[0] and c.first_text()), None)


def _read_clock(column: Column, columns: dict[str, Column]) -> tuple[Array, Array]:
    """Seconds since midnight, and the offset that the values state."""
    digits = max(map(len, column.texts))
    numeric = all(re.fullmatch(r"-?\d*[.,]?\d*", text) for text in column.texts)
    whole = all(text.isdigit() for text in column.texts if text)
    if whole and (digits > 2 or "hhmm" in column.label.text.lower()):
        width = 6 if digits > 4 or "hhmmss" in column.label.text.lower() else 4
        column = column.with_texts([text and text.zfill(width) for text in column.texts])
    elif numeric:
        return _count_clock(column, columns), np.full(len(column.codes), np.nan)
    fields = split_fields(column, CLOCKS, _NOT_A_CLOCK)
    return fields["clock"][column.codes], fields["offset"][column.codes]


def _count_clock(column: Column, columns: dict[str, Column]) -> Array:
    """Seconds since midnight, from a part of a day or from hours, minutes and seconds."""
    values = read_numbers(column)
    if column.label.role == "time" and not (values >= 1).any():  # a spreadsheet's part of a day
        column.refuse(values < 0, _NOT_A_CLOCK)
        return np.round(values * 86400)
    if column.label.role == "time" and not re.search(r"\bh(ours?|rs?)?\b", column.label.units):
        column.refuse(values % 1 > 0, _NOT_A_CLOCK)  # 12.30 is half past, or 12:18
    seconds = np.where(np.isnan(values), np.nan, 0)
    for role, (size, largest) in _CLOCK_PARTS.items():
        if part := column if role == "hour" else columns.get(role):
            count = read_numbers(part)
            part.refuse((count < 0) | (count > largest), f"is out of range; give 0 to {largest}")
            seconds += np.nan_to_num(count) * size
    return seconds


def read_dates(column: Column, date_order: str | None) -> Stamps:
    """From one column of dates, which are written out or counted."""
    column = column.with_texts(["" if _FILL.fullmatch(text) else text for text in column.texts])
    first = column.first_text()
    is_count = re.fullmatch(r"-?\d+([.,]\d+)?([eE]\+?\d+)?", first)
    is_compact = re.match("19|20", first) and fits(first, STAMPS)
    if is_count and (_SINCE.search(column.label.units) or not is_compact):
        return _read_counts(column)
    fields = split_fields(column, STAMPS, NOT_A_DATE)
    days = calendar_days(fields["year"], fields["month"], fields["day"])
    unordered = ~np.isnan(fields["first"])
    if unordered.any():
        _check_not_half_converted(column, fields, unordered)
        days = np.where(unordered, _settle_order(column, fields, unordered, date_order), days)
    column.refuse((np.isnat(days) & ~np.isnan(fields["year"]))[column.codes], NOT_A_DATE)
    return Stamps(*(part[column.codes] for part in (days, fields["clock"], fields["offset"])))


def calendar_days(year: Array, month: Array, day: Array) -> Array:
    """NaT where there is no such day. Two-digit years run from 1970 to 2069."""
    year = np.where((year >= 0) & (year < 100), (year - 70) % 100 + 1970, year)
    real = (year >= 1700) & (year < 2200) & np.isin(month, range(1, 13)) & np.isin(day, range(32))
    real &= year == np.floor(year)
    months = np.where(real, (year - 1970) * 12 + month - 1, 0).astype(int).astype("M8[M]")
    days = months.astype("M8[D]") + np.where(real, day - 1, 0).astype(int)
    return np.where(real & (days.astype("M8[M]") == months), days, np.datetime64("NaT", "D"))


def as_duration(seconds: Array) -> Array:
    return np.round(seconds * 1000).astype("m8[ms]")


def _settle_order(
    column: Column, fields: dict[str, Array], unordered: Array, date_order: str | None
) -> Array:
    """The days under the one order of day and month that fits every row."""
    first, second, last = fields["first"], fields["second"], fields["year"]
    readings = {
        "dmy": calendar_days(last, second, first),
        "mdy": calendar_days(last, first, second),
    }
    if (last[unordered] < 100).all():
        readings["ymd"] = calendar_days(first, second, last)
    pattern = re.sub(r"(.)\1+", r"\1", re.sub("[^a-z]", "", column.label.units.lower()))[:3]
    if order := date_order or (pattern if pattern in readings else None):
        column.refuse(
            (unordered & np.isnat(readings[order]))[column.codes],
            f"is not a date in the order {order}; correct it, or change {_ORDER_OPTION}",
        )
        return readings[order]
    failures = {order: unordered & np.isnat(days) for order, days in readings.items()}
    possible = [readings[order] for order, failed in failures.items() if not failed.any()]
    if not possible:
        closest = min(failures, key=lambda order: failures[order].sum())
        raise column.text_error(
            int(np.argmax(failures[closest])),
            f"is not a date in the order {closest}, which fits the column best; "
            "write all dates one way, such as 2010-01-31",
        )
    for other in possible[1:]:
        if (differs := unordered & (other != possible[0])).any():
            index = int(np.argmax(differs))
            raise column.text_error(
                index,
                f"could be {possible[0][index]} or {other[index]}; say which with {_ORDER_OPTION}, "
                "or write the year first and in full",
            )
    return possible[0]


def _check_not_half_converted(column: Column, fields: dict[str, Array], unordered: Array) -> None:
    """A spreadsheet in another locale swaps the dates that it can, and leaves the rest as text."""
    converted = fields["day"][~np.isnan(fields["day"])]
    left = np.maximum(fields["first"], fields["second"])[unordered]
    if len(converted) > 1 and (converted <= 12).all() and (left > 12).all():
        raise column.text_error(
            int(np.argmax(unordered)),
            "is spelled unlike the dates up to the 12th, so a spreadsheet may have swapped their "
            "day and month; check them, and write all dates one way",
        )


def _read_counts(column: Column) -> Stamps:
    """Counted from the heading's epoch, or as Unix time, or as Excel's serial days."""
    counts = read_numbers(column, problem=NOT_A_DATE)
    problem = (
        "is a number that cannot be told as a date; write dates as 2010-01-31, or put units such "
        "as (days since 1950-01-01) in the heading"
    )
    earliest, latest = _EARLIEST_COUNT, np.datetime64("today") + np.timedelta64(366, "D")
    offset = np.nan
    if since := _SINCE.search(column.label.units):
        start = pd.to_datetime(since[2], utc=True, errors="coerce")
        if pd.isna(start) or not re.match(r"(1[6-9]|2\d)\d\d-", since[2]):
            raise column.error(0, problem)
        epoch, step = start.tz_convert(None).to_datetime64(), _SECONDS[since[1].lower()]
        earliest = np.datetime64("1700")
        latest = np.datetime64("2200")
        offset = 0
    elif re.search("unix|epoch|timestamp", column.label.text.lower()) and (counts > 1e8).any():
        epoch = _UNIX_EPOCH
        step = 1e-3 if (counts > 1e11).any() else 1
        offset = 0
    else:
        epoch, step = _EXCEL_EPOCH, 86400
    # Whole seconds, so that 0.9999999 of a day is not left on the day before.
    times = epoch.astype("M8[ms]") + as_duration(np.round((counts * step).clip(-1e12, 1e12)))
    column.refuse((times < earliest) | (times > latest), problem)
    days = times.astype("M8[D]")
    clock = (times - days) / np.timedelta64(1, "s")
    bare = step == 86400 and not (clock > 0).any()
    return Stamps(days, np.full(len(days), np.nan) if bare else clock, np.full(len(days), offset))
