"""Putting a table's date, clock and zone columns together as UTC."""

import re

import numpy as np

from dfgp._types import Array
from dfgp.io.tabular import zones
from dfgp.io.tabular.column import Column
from dfgp.io.tabular.dates import Stamps, as_duration, calendar_days, read_dates
from dfgp.io.tabular.numbers import read_numbers
from dfgp.io.tabular.spellings import CLOCKS, STAMPS, fits, month_as_digits, split_fields

_NOT_A_CLOCK = "is not a time of day; write it as 13:30"
_CLOCK_PARTS = {"hour": (3600, 24), "minute": (60, 59), "second": (1, 61)}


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
            offset[rows] = zones.offsets(some, zone, used[0])[rows]
    return (local - as_duration(np.nan_to_num(offset))).astype("M8[ns]")


def _zones(column: Column | None, used: list[Column], stated: str) -> list[tuple[str, Array]]:
    """Each zone, and the rows that are in it."""
    named = next(filter(None, (zones.zone_in(each.label.units) for each in used)), "")
    default = named or zones.zone_in(stated) or stated
    if column is None or zones.offset_seconds(named) is not None:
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
    year = read_numbers(columns["year"])
    if {"month", "day"} <= columns.keys():
        last, months = columns["day"], columns["month"]
        month = read_numbers(months.with_texts([month_as_digits(text) for text in months.texts]))
        months.refuse((month < 1) | (month > 12), "is not a month; give 1 to 12")
        day = read_numbers(last)
        days = calendar_days(year, month, np.floor(day))
    else:
        last, month = columns["yearday"], np.ones(len(year))
        day, january = read_numbers(last), calendar_days(year, month, month)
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
