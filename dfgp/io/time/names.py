"""What a file's name says: its dates, and whether it is a quick look."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfgp.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR = r"(?P<year>19[7-9]\d|20\d\d)"
_MONTH, _DAY = r"(?P<month>0[1-9]|1[0-2])", r"(?P<day>[0-3]\d)"
_NAME = (
    r"(?<![a-z])(?P<name>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?"
    r"|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)(?![a-z])"
)
_GAP = r"[-_. ]"
_HOUR = r"(?P<hour>[01]\d|2[0-3])"
# Two digits after a gap are as often a version or a tile, so they count only after a T.
_CLOCK = (
    rf"(?:(?:_?t|{_GAP}(?=\d{{4}}|\d\d[:h]\d\d)|(?=\d)){_HOUR}"
    r"(?:[-_:h]?(?P<minute>[0-5]\d)(?:[-_:m]?[0-5]\d(?:(?<=t\d{6})\d)?)?)?z?)?"
)
_SPELLINGS = [  # the surest first
    re.compile(rf"(?<!\d){spelling}(?!\d)")
    for spelling in (
        rf"(?<=_[se]){_YEAR}(?P<yearday>[0-3]\d\d){_HOUR}(?P<minute>[0-5]\d)\d\d\d",  # GOES
        rf"{_YEAR}(?P<gap>{_GAP}?){_MONTH}(?P=gap){_DAY}{_CLOCK}",
        rf"{_YEAR}(?P<gap>{_GAP})(?P<month>\d\d?)(?P=gap)(?P<day>\d\d?)",
        rf"{_YEAR}{_GAP}?{_NAME}{_GAP}?(?P<day>\d\d?)",
        rf"(?P<day>\d\d?){_GAP}?{_NAME}{_GAP}?{_YEAR}{_CLOCK}",
        rf"{_NAME}{_GAP}?(?P<day>\d\d?),?{_GAP}{_YEAR}",
        rf"(?P<one>\d\d?)(?P<gap>{_GAP})(?P<other>\d\d?)(?P=gap){_YEAR}",
        rf"(?P<one>[0-3]\d)(?P<other>[0-3]\d){_YEAR}",
        rf"{_YEAR}(?:{_GAP}?(?:doy|d)?{_GAP}?)(?P<yearday>[0-3]\d\d)(?!k?m\b|k?m_){_CLOCK}",
        rf"{_YEAR}{_GAP}?{_MONTH}(?!k?m)",
        rf"{_NAME}{_GAP}?{_YEAR}",
    )
]
_OLD_OBPG_PERIOD = re.compile(r"(?<![a-z\d])([atv]\d{7})(\d{7})(?=\.l3)")
# Its second date is the day on which it was processed.
_LANDSAT = re.compile(r"(?<![a-z])l[ceotm]0\d_(l[12][a-z]{2}|cu|ak|hi)_\d{6}_")
_UNTIL = re.compile(rf"{_GAP}*(to|until|e)?{_GAP}*")
_SPANS = {r"(\d+)[-_]?(?:d|days?)": 0, "weekly": 7, "monthly|mo|mday": 30}
_QUICK = r"nrt|rt|ql|quick[-_ ]?look|prelim(?:inary)?|interim|provisional"
_STAGE = re.compile(rf"(?<![a-z])(?:(?P<quick>{_QUICK})|final|refined|sq)(?![a-z])", re.IGNORECASE)
_ARGO_STAGE = re.compile(r"^(?:(?P<quick>R)|D)(?=\d{5,7}_\d{3})")
_ERDDAP_STAGE = re.compile(r"(?<=_R\d{4})(?:(?P<quick>NRT)|SQ)(?:Not)?Masked")


class Dated(NamedTuple):
    first: np.datetime64  #: to the second
    last: np.datetime64  #: the same, unless the name gives a period
    rest: str  #: the name without them


def dates_in(name: str, order: str | None = None) -> Dated | None:
    """
    >>> [str(dates_in(name).first) for name in ("n20_20260425_1830.csv", "MOD_doy2021152.tif")]
    ['2026-04-25T18:30:00', '2021-06-01T00:00:00']
    """
    text = _OLD_OBPG_PERIOD.sub(r"\1_to_\2", name.lower())
    for spelling in _SPELLINGS:
        if not (found := list(_read_all(spelling, text, order, name))):
            continue
        match, first = found[0]
        last = found[0][1]
        end = match.end()
        is_period = len(found) > 1 and _UNTIL.fullmatch(text[end : found[1][0].start()])
        if is_period and not _LANDSAT.search(text):
            last = max(first, found[1][1])
            end = found[1][0].end()
        if not {"day", "yearday", "one"} & set(spelling.groupindex):
            next_month = last.astype("M8[M]") + np.timedelta64(1, "M")
            last = (next_month.astype("M8[D]") - np.timedelta64(1, "D")).astype("M8[s]")
        return Dated(first, last, text[: match.start()] + text[end:])
    return None


def days_in(name: str) -> int | None:
    """The length of a composite, where a word such as 8day or monthly gives it."""
    for words, days in _SPANS.items():
        if found := re.search(rf"(?<![a-z\d])(?:{words})(?![a-z\d])", name.lower()):
            return days or (int(found[1]) if int(found[1]) <= 31 else None)
    return None


def is_quick_look(name: str) -> bool:
    stages = (_STAGE, _ARGO_STAGE, _ERDDAP_STAGE)
    return any(found["quick"] for stage in stages for found in stage.finditer(name))


def without_stage(name: str) -> str:
    """What a quick look's name and the final file's have in common.

    >>> without_stage("A.20210601.sst.NRT.nc") == without_stage("A.20210601.sst.nc")
    True
    """
    for stage in (_ERDDAP_STAGE, _ARGO_STAGE, _STAGE):
        name = stage.sub("", name)
    return re.sub(r"[\W_]+", "_", name).strip("_")


def stem(path: Path) -> str:
    """A name without its digits and its ending."""
    plain = Path(path.stem) if path.suffix.lower() in (".gz", ".bz2") else path
    return re.sub(r"[\W_]*\d[\d\W_]*", "_", plain.stem).strip("_")


def series_of(path: Path) -> str:
    """`stem`, without the words that may change within a series."""
    return without_stage(re.sub(rf"(?i){_NAME}", "", stem(Path(_ARGO_STAGE.sub("", path.name)))))


def _read_all(
    spelling: re.Pattern, text: str, order: str | None, name: str
) -> Iterator[tuple[re.Match, np.datetime64]]:
    """Every real date in the text that has this spelling."""
    for match in spelling.finditer(text):
        parts = {k: int(v) for k, v in match.groupdict().items() if v and v.isdigit()}
        if word := match.groupdict().get("name"):
            parts["month"] = _MONTHS.index(word[:3]) + 1
        if "one" in parts:
            parts["day"], parts["month"] = _day_and_month(parts["one"], parts["other"], order, name)
        clock = parts.get("hour", 0), parts.get("minute", 0)
        try:
            moment = datetime(parts["year"], parts.get("month", 1), parts.get("day", 1), *clock)
        except ValueError:
            continue
        moment += timedelta(parts.get("yearday", 1) - 1)
        if moment.year == parts["year"]:
            yield match, np.datetime64(moment, "s")


def _day_and_month(one: int, other: int, order: str | None, name: str) -> tuple[int, int]:
    if order is None and one != other and 0 < min(one, other) <= max(one, other) <= 12:
        raise InputError(
            f"The date in the name {name} could start with the day or with the month; say which "
            "with --date-order dmy or --date-order mdy."
        )
    return (one, other) if order == "dmy" or (order is None and other <= 12) else (other, one)
