"""Taking written dates, clocks and time zones apart.

Texts that differ only in their digits share a shape, such as `99/99/9999`. Each shape is matched
once and its fields are cut from all of its texts together, which is both strict and fast.
"""

import re
from collections import defaultdict
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from dfgp._types import Array
from dfgp.io.tabular.column import Column

_MONTH_NAMES = (
    "january januar janvier enero ene",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>99?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>9999|99)"
_DATES = (
    r"(?P<year>9999)(?:[-/. ]|\. |年|년 ?)(?P<month>99?)(?:[-/. ]|\. |月|월 ?)(?P<day>99?)[日일.]?",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)",
    rf"(?P<first>99?)(?:[-/. ]|\. )(?P<second>99?)(?:[-/. ]|\. ){_YEAR}",
    rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
    rf"{_NAME}[-/ ]?{_DAY}(?:, ?|[-/ ]){_YEAR}",
    rf"(?P<year>9999)[-/ ]?{_NAME}[-/ ]?{_DAY}",
)
_ZONE = r" ?(?P<zone>[a-z]{1,5}|(?:utc|gmt)? ?[-+]99?(?::?99)?)?"
_CLOCKS = (
    r"(?P<hour>99?)(?:[:h](?P<minute>99)(?::(?P<seconds>99)(?:[.,](?P<fraction>9{1,9}))?)?)?",
    r"(?P<hour>99?)\.(?P<minute>99)\.(?P<seconds>99)",
    r"(?P<hour>99)(?P<minute>99)(?P<seconds>99)?",
)
_TIMES = [rf"{clock} ?(?P<half>[ap]\.?m\.?)?{_ZONE}" for clock in _CLOCKS]
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
STAMPS = [
    re.compile(_WEEKDAY + date + ending)
    for ending in ("z?", *(rf"(?:t|_|:|,? +){time}" for time in _TIMES))
    for date in _DATES
] + [re.compile(_DATES[1] + _CLOCKS[2]), re.compile(_DATES[1] + "(?P<hour>99)")]
CLOCKS = [re.compile(time) for time in _TIMES]
_FIELDS = ("year", "month", "day", "first", "second", "hour", "minute", "seconds", "fraction")
_TO_SHAPE = str.maketrans("012345678", "9" * 9)
# CST, IST, BST and AST are left out: each names zones that are hours apart.
_HOURS = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "HST": -10},
    **{"AKST": -9, "AKDT": -8, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5, "ACDT": 10.5},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "MEZ": 1, "MESZ": 2, "SAST": 2},
}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?")
_IN_HEADING = re.compile(
    r"(?:(?:UTC|GMT) ?|^)[-+][\d:.]+|\b(?:LOCAL|LT|(?!LAST|EAST)[A-Z]{1,3}[SD]T)\b"
    rf"|\b(?:{'|'.join(_HOURS)})\b"
)
UNKNOWN_ZONE = "has a time zone that cannot be told; write it as an offset, such as UTC+10"


def fits(text: str, patterns: list[re.Pattern]) -> bool:
    return _match(text.translate(_TO_SHAPE), patterns) is not None


def split_fields(column: Column, patterns: list[re.Pattern], problem: str) -> dict[str, Array]:
    """The fields of each distinct text, NaN where absent; `clock` and `offset` are in seconds."""
    fields: dict[str, Array] = defaultdict(lambda: np.full(len(column.texts), np.nan))
    texts = np.array(column.texts, object)
    kinds, shapes = pd.factorize(np.array([text.translate(_TO_SHAPE) for text in texts], object))
    groups = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
    for shape, members in zip(shapes, groups, strict=True):
        if not shape:
            continue
        match = _match(shape, patterns)
        if match is None:
            raise column.text_error(members[0], problem)
        found = {name: text for name, text in match.groupdict().items() if text}
        characters = texts[members].astype(f"U{len(shape)}").view(np.uint32).reshape(-1, len(shape))
        for name in found.keys() & _FIELDS:
            digits = characters[:, slice(*match.span(name))] - ord("0")
            fields[name][members] = digits @ 10.0 ** np.arange(digits.shape[1])[::-1]
        if "fraction" in found:
            fields["fraction"][members] /= 10 ** len(found["fraction"])
        if "name" in found:
            fields["month"][members] = _month_number(found["name"])
        if "half" in found:
            hour = fields["hour"][members]
            afternoon = 12 * found["half"].startswith("p")
            fields["hour"][members] = np.where(hour > 12, 99, hour % 12 + afternoon)
        if "zone" in found:
            span = slice(*match.span("zone"))
            codes, zones = pd.factorize(np.array([text[span] for text in texts[members]], object))
            offsets = np.array([offset_seconds(zone.strip()) for zone in zones], float)[codes]
            if np.isnan(offsets).any():
                raise column.text_error(members[np.isnan(offsets)][0], UNKNOWN_ZONE)
            fields["offset"][members] = offsets
    minute, seconds, fraction = (np.nan_to_num(fields[name]) for name in _FIELDS[-3:])
    fields["clock"] = fields["hour"] * 3600 + minute * 60 + seconds + fraction
    column.refuse(
        ((fields["clock"] > 86400) | (minute > 59) | (seconds > 60))[column.codes], problem
    )
    return fields


def month_as_digits(text: str) -> str:
    return str(_month_number(text.lower()) or text) if text.isalpha() else text


def _match(shape: str, patterns: list[re.Pattern]) -> re.Match | None:
    lower = shape.lower()
    if len(lower) != len(shape):
        return None
    return next(filter(None, (pattern.fullmatch(lower) for pattern in patterns)), None)


def _month_number(name: str) -> int:
    """0, which no date has, unless exactly one month begins so."""
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {name}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def offset_seconds(zone: str) -> float | None:
    """How far ahead of UTC a fixed zone is."""
    if (match := _OFFSET.fullmatch(zone.upper())) and int(match[2]) <= 14:
        return int(f"{match[1]}1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)
    return _HOURS[zone.upper()] * 3600 if zone.upper() in _HOURS else None


def zone_in(heading: str) -> str:
    """The zone that a heading names, if any."""
    for name in re.findall(r"[A-Za-z]{3,}/[A-Za-z_/-]{3,}", heading):
        if known := [zone for zone in available_timezones() if zone.lower() == name.lower()]:
            return known[0]
    found = _IN_HEADING.findall(heading.upper())
    return max(found, key=lambda zone: (offset_seconds(zone) is not None, len(zone)), default="")


def offsets(local: Array, zone: str, column: Column) -> Array:
    """The zone's lead over UTC, in seconds, at each of the column's local times."""
    if (fixed := offset_seconds(zone)) is not None:
        return np.full(len(local), fixed)
    if zone not in available_timezones():
        raise column.error(
            int(np.argmax(~np.isnat(local))), f"{UNKNOWN_ZONE}, in place of {zone!r}"
        )
    # The hour that repeats in autumn is taken as standard time.
    aware = pd.DatetimeIndex(local).tz_localize(
        ZoneInfo(zone), ambiguous=np.zeros(len(local), bool), nonexistent="shift_forward"
    )
    return (local - aware.tz_convert(None).to_numpy()) / np.timedelta64(1, "s")
