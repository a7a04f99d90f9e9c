"""Longitudes and latitudes: signed, with hemisphere letters, or in degrees and minutes."""

import re
from functools import partial

import numpy as np

from dfgp._types import Array
from dfgp.io.tabular.column import Column
from dfgp.io.tabular.numbers import TWO_NINES, is_among, read_numbers, to_number

_AXES = {"lon": ("E", "W", "west", 360), "lat": ("N", "S", "south", 90)}
_PART = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>[-+])?(?P<degrees>{_PART}) ?°?"
    rf"(?:(?<=[° ]) ?(?P<minutes>{_PART}) ?['′’]?"
    rf"(?:(?<=['′’ ]) ?(?P<seconds>{_PART}) ?(?:\"|”|''|′′)?)?)? ?(?P<after>[NSEW])?"
)
_NOT_DEGREES = re.compile(r"\b(rad(ians?)?|k?m|met(er|re)s?)\b")


def read_degrees(column: Column, beside: Column | None) -> Array:
    """Degrees east or north. The next column may hold the hemispheres."""
    positive, negative, negative_word, limit = _AXES[str(column.label.role)]
    units = column.label.units.lower()
    if _NOT_DEGREES.search(units):
        raise column.error(0, f"is in {units!r}; give positions in degrees")
    fix = f"write decimal degrees, such as -12.5 or 12.5{negative}"
    parse = partial(_to_degrees, letters=positive + negative)
    degrees = read_numbers(column, parse, f"is not a position; {fix}")
    if limit == 90:
        degrees[is_among(np.abs(degrees), TWO_NINES)] = np.nan
    column.refuse(
        np.abs(degrees) > limit,
        f"is beyond ±{limit}°; check that longitude and latitude are not swapped, and {fix}",
    )
    words = set(re.findall("[a-z]+", re.sub("deg(rees?)?", " ", units)))
    opposite = {positive.lower(), "east", "north"}
    flipped = np.full(len(degrees), bool(words & {negative.lower(), negative_word}))
    flipped &= not words & opposite
    if beside and {text.upper() for text in beside.texts} <= {positive, negative, ""}:
        flipped |= np.array([text.upper() == negative for text in beside.texts])[beside.codes]
    if flipped.any():
        flipped &= ~np.array([text[-1:].isalpha() for text in column.texts])[column.codes]
        column.refuse(
            flipped & (degrees < 0),
            f"is negative and also marked as {negative_word}; keep either the sign or the mark",
        )
    return np.where(flipped, -degrees, degrees)


def _to_degrees(text: str, letters: str) -> float:
    angle = _ANGLE.fullmatch(text.upper().replace(":", " "))
    if angle is None:
        return to_number(text)
    letter = (angle["before"] or "") + (angle["after"] or "")
    degrees, minutes, seconds = (
        to_number(angle[part] or "0") for part in ("degrees", "minutes", "seconds")
    )
    if letter and (letter not in tuple(letters) or angle["sign"]):
        raise ValueError(text)
    if max(minutes, seconds) >= 60 or (angle["minutes"] and not angle["degrees"].isdigit()):
        raise ValueError(text)
    sign = -1 if letter == letters[1] or angle["sign"] == "-" else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)
