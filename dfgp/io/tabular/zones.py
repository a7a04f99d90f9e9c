"""Time zones, as written after a clock or in a heading."""

import re
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from dfgp._types import Array
from dfgp.io.tabular.column import Column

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
