"""Times that are stored as numbers, however oddly their unit and their epoch are stated."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from dfgp._types import Array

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
_JULIAN_1970 = 2_440_587.5  # a Julian day is also what many call the day of the year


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
    word = re.search(rf"([a-z]+)\)? (?:elapsed )?{_FROM}\b", text) or re.fullmatch(
        r"(?:julian |decimal )?([a-z]+)", text
    )
    return next((n for n, words in _STEPS.items() if word and re.fullmatch(words, word[1])), None)


def _epoch_after_word(text: str, start: str = "") -> str | None:
    found = re.search(rf"\b{_FROM}:? ?({start}.*)", text)
    return _epoch(found[1]) if found else None


def _epoch(text: str) -> str | None:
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
