"""A table's positions, measurements and depths, in the ways that people write them."""

import re
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from dfgp._types import Array
from dfgp.data.quantity import BUILT_IN
from dfgp.errors import warn
from dfgp.io.options import ReadingOptions
from dfgp.io.tabular.column import (
    TWO_NINES,
    Column,
    Label,
    is_among,
    read_amounts,
    read_numbers,
    temperature_unit,
    to_number,
)
from dfgp.io.tabular.sheet import as_heading_of
from dfgp.io.values.identify import Identified, identify

_AXES = {"lon": ("E", "W", "west", 360), "lat": ("N", "S", "south", 90)}
_PART = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>[-+])?(?P<degrees>{_PART}) ?°?"
    rf"(?:(?<=[° ]) ?(?P<minutes>{_PART}) ?['′’]?"
    rf"(?:(?<=['′’ ]) ?(?P<seconds>{_PART}) ?(?:\"|”|''|′′)?)?)? ?(?P<after>[NSEW])?"
)
_NOT_DEGREES = re.compile(r"\b(rad(ians?)?|k?m|met(er|re)s?)\b")
_WITH_UNIT = re.compile(r"(.*\d) ?((?:°|deg) ?[CFK]?|[CFK])")
_QUALIFIER = re.compile(
    r"(10|\d([.,]\d+)?) ?m|skin|subskin|bulk|day|night|mean|avg|its-?90|°|deg(rees?)?"
)
_FILL_KEYS = ("missing", "missingvalue", "fillvalue", "nodata")
_TOO_COLD = [-9, -9.9, -9.99, -9.999]
_SAME_LEVEL_METRES = 1.0
_METRES = {"ft": 0.3048, "feet": 0.3048, "cm": 0.01, "km": 1000.0}
_LOWEST_AIR_PRESSURE = 850  # hPa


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
    """Decimal degrees, or degrees, minutes and seconds. `letters` are the two hemispheres."""
    angle = _ANGLE.fullmatch(text.upper().replace(":", " "))
    if angle is None:
        return to_number(text)
    letter = (angle["before"] or "") + (angle["after"] or "")
    parts = angle.group("degrees", "minutes", "seconds")
    degrees, minutes, seconds = (to_number(part or "0") for part in parts)
    if letter and (letter not in tuple(letters) or angle["sign"]):
        raise ValueError(text)
    if max(minutes, seconds) >= 60 or (angle["minutes"] and not angle["degrees"].isdigit()):
        raise ValueError(text)
    sign = -1 if letter == letters[1] or angle["sign"] == "-" else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)


def read_values(
    columns: dict[str, Column], options: ReadingOptions, above: dict[str, str], source: str
) -> tuple[Array, str | None, Identified]:
    """The values, their units and their quantity. `above` is what the rows above the names say."""
    column, unit_column = columns["sst"], columns.get("units")
    label = column.label
    headings = (as_heading_of(each, label) for each in BUILT_IN if not each.in_degrees)
    name, units = next(filter(None, headings), (_as_written(label), label.units))
    name = _as_written(label) if name == _as_written(label).lower() else name
    if label.role in ("sst", "water temperature", "temperature"):
        name = "sst"
    elif temperature_unit(units) or _WITH_UNIT.fullmatch(column.first_text()):
        units = "C"  # or another scale, which the reading tells
    elif _QUALIFIER.fullmatch(units.lower()) and not (options.variable and units == "1"):
        units = ""
    in_rows = unit_column.first_text() if unit_column else above.get("units", "")
    units = units or ("C" if temperature_unit(in_rows) else in_rows)
    identified = identify(name, {"units": units}, options, source)
    fills = []
    for key in above.keys() & _FILL_KEYS:
        with suppress(ValueError):  # a word, such as NaN, is missing already
            fills.append(float(np.clip(to_number(above[key]), -1e30, 1e30)))
    if identified.quantity.in_degrees:
        values, stated = _read_temperatures(column, unit_column, options.units, above)
    else:
        # Nines above zero may be real here, so they are judged later, beside the other values.
        values = read_numbers(column, keeps_nines=True)
        stated = identified.quantity.units
        if unit_column and not options.units:
            is_other = [text not in ("", in_rows) for text in unit_column.texts]
            unit_column.refuse(
                np.array(is_other)[unit_column.codes] & ~np.isnan(values),
                f"is not {in_rows}; give all rows in one unit",
            )
    return (
        np.where(is_among(values, fills), np.nan, values) if fills else values,
        stated,
        identified,
    )


def _as_written(label: Label) -> str:
    return re.sub(r"\W+", "_", re.split(r"[(\[{]", label.text)[0]).strip("_")


def _read_temperatures(
    column: Column, unit_column: Column | None, given: str | None, above: dict[str, str]
) -> tuple[Array, str | None]:
    carriers = []
    if unit_column and any(map(temperature_unit, unit_column.texts)):
        carriers.append((unit_column, unit_column.texts))
    if re.search("[CFK°g]", "".join(column.texts)):
        parts = [_WITH_UNIT.fullmatch(text) for text in column.texts]
        carriers.append((column, [part[2].rstrip("°") if part else "" for part in parts]))
        column = column.with_texts(
            [part[1] if part else text for part, text in zip(parts, column.texts, strict=True)]
        )
    stated = temperature_unit(column.label.units)
    for carrier, texts in carriers:
        for index, text in enumerate(texts):
            unit = temperature_unit(text) or text
            if unit and unit != (stated := stated or unit):
                raise carrier.text_error(index, f"is not in {stated}; give all rows in one unit")
    if not stated and not _QUALIFIER.fullmatch(column.label.units.lower()):
        stated = column.label.units  # refused later, unless it is a temperature
    units = given or stated or temperature_unit(above.get("units", ""))

    values = read_numbers(column)
    fills = _TOO_COLD + [-nines for nines in TWO_NINES]
    if temperature_unit(units or "") != "degree_F":
        fills += TWO_NINES
    return np.where(is_among(values, fills), np.nan, values), units


def find_depths(columns: dict[str, Column], decimal_comma: bool) -> tuple[Column, Array] | None:
    """The column of depths and its values in metres, of which a decibar is about one."""
    column = columns.get("depth") or columns.get("pressure")
    if column is None:
        return None
    units = column.label.units.lower()
    in_decibars = re.search(r"\b(db|dbars?|decibars?)\b", units)
    if column.label.role == "pressure" and not in_decibars:
        if units or not column.label.text.upper().startswith(("PRES", "SEA")):
            return None
        if not (read_amounts(column, True) < _LOWEST_AIR_PRESSURE).any():
            return None
    metres = np.abs(read_amounts(column, decimal_comma)) * _METRES.get(units, 1.0)
    return None if np.isnan(metres).all() else (column, metres)


def below_surface(
    table: pd.DataFrame, column: Column, metres: Array, is_good: Array, deepest: float, is_sst: bool
) -> dict[str, Array]:
    """The rows to leave out, by reason: all but each profile's top good one, near the surface.

    `is_sst` says that the temperatures are named as the surface's.
    """
    time_and_place = [table[key] for key in table if key != "sst"]
    profile = pd.Series(np.where(is_good, metres, np.nan)).groupby(time_and_place, dropna=False)
    under_another = metres > profile.transform("min").to_numpy()
    deep = metres > deepest
    where = f"{column.place(column.lines[0])}: the column {column.label.text!r}"
    if is_sst and not under_another.any() and not (metres <= deepest).any():
        warn(
            f"{where} is taken for the depth of the sea floor, since the temperatures are named "
            "as the surface's. Rename it bottom_depth if so; otherwise these are not SST."
        )
        return {}
    if not (metres <= deepest).any():
        raise column.error(
            int(np.nanargmin(metres)),
            f"is the shallowest depth, and a map needs one within {deepest:g} m; "
            "if this is the depth of the sea floor, rename the column bottom_depth",
        )
    kept = metres[is_good & ~deep & ~under_another & ~np.isnan(metres)]
    if len(kept) and np.ptp(kept) > _SAME_LEVEL_METRES:
        warn(
            f"{where} puts the shallowest readings at {kept.min():g} to {kept.max():g} m, and all "
            "are used as the surface's. Remove rows to keep to one depth."
        )
    return {
        "no depth": np.isnan(metres),
        f"deeper than {deepest:g} m": deep,
        "below a shallower reading": under_another,
    }
