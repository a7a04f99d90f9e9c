"""One column of a table: what its heading says, its cells, and the numbers in them."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfgp._types import Array
from dfgp.errors import InputError

_NAMES = {
    "lon": "lon long longitude lng londd longdd lons longitud longitudine lange laenge navlon "
    "decimallongitude",
    "lat": "lat latitude latdd lats latitud latitudine breite navlat decimallatitude",
    "date": "date dates datum fecha data eventdate yyyymmdd ymd",
    "time": "time datetime dateandtime timestamp zeit uhrzeit hora heure hhmm hhmmss timeofday "
    "epoch unixtime juld",
    "year": "year yr yyyy yy",
    "month": "month mon mo mm",
    "day": "day dy dd",
    "yearday": "doy dayofyear yearday yday",
    "hour": "hour hr hh",
    "minute": "minute min mn",
    "second": "second sec ss",
    "zone": "timezone tz tzcd utcoffset",
    "sst": "sst analysedsst analyzedsst seasurfacetemperature seasurfacetemp tsm "
    "seasurfaceskintemperature seasurfacesubskintemperature seasurfacefoundationtemperature "
    "adjustedseasurfacetemperature",
    "water temperature": "wtmp watertemp watertemperature seawatertemperature seatemp wtemp "
    "seatemperature surfacetemperature surfacetemp wassertemperatur tempadjusted",
    "temperature": "temperature temp temperatur temperatura",
    "units": "unit units",
    "weight": "weight",
    "depth": "depth deph dep z zlev sampledepth sensordepth tiefe profondeur profundidad",
    "pressure": "pres pressure presadjusted seawaterpressure",
    "platform": "platform platformid platformcode platformnumber platformname wmo wmoid "
    "wmoplatformcode station stationid stationname stationcode stn buoy buoyid callsign ship site",
    "id": "id name",
    "platform_type": "platformtype platformkind stationtype kind type",
}
LABELS = ("platform", "id", "platform_type")  #: the roles whose cells are names, and not numbers
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]?")
_PREFIX = re.compile(r"^(obs|observation|observed|sample|sampling|gps|iso|decimal|mean) ")
_SUFFIX = re.compile(
    r"(in )?(dec(imal)? ?)?(deg(rees?)? ?)?"
    r"([cfknsewm]|celsius|kelvin|fahrenheit|north|south|east|west|dd|met(er|re)s|ft|cm|dbar)?"
    r"|utc( \d+)*|gmt( \d+)*|local|[a-z]{1,3}[sd]t|[cew]et|iso( ?8601)?"
)
_TEMPERATURE_UNIT = re.compile(
    r"(?:^|[\s,;_])(?:deg(?:rees?)?[\s_.]*|[°o] ?)?(c|celsius|centigrade|k|kelvins?|f|fahrenheit)"
    r"(?:$|[\s,;])"
)
_UNIT_NAMES = {"c": "degree_C", "k": "kelvin", "f": "degree_F"}
_MISSING = frozenset(
    {"", "-", "--", "---", ".", "?", "*", "na", "n/a", "n.a.", "#n/a", "nan", "-nan", "nat", "nd"}
    | {"null", "none", "missing", "no data", "nodata", "mm", "<na>", "\\n", "n.d.", "inf", "-inf"}
    | {"#value!", "#div/0!", "#num!", "#ref!"}
)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_GROUPED_FILL = re.compile(r"-?9{1,3}([., ]999)+([.,][09]+)?")
_GROUPED = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_NINES = [999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999, 999999, 9999999]
_PACKED_FILLS = [-327.68, -327.67, -32768, -32767, 32767, 65535]
TWO_NINES = [99, 99.9, 99.99, 99.999, 99.9999]  #: a fill only where it cannot be a reading
NOT_A_NUMBER = "is not a number; correct it, or leave the cell empty if the value is missing"


class Label(NamedTuple):
    text: str  #: as written
    name: str  #: lower-case words, without what was in brackets
    role: str | None
    units: str  #: whatever qualifies the name: units, a time zone, a date pattern


def plain(text: str) -> str:
    """Without padding, full-width forms and typographic minus signs."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", text))
        text = re.sub("[\ufeff\u200b\u200e\u200f]", "", re.sub("[−–—‐]", "-", text))
    return text.strip()


@lru_cache(maxsize=4096)
def parse_label(text: str) -> Label:
    """
    >>> parse_label("Water Temp. [°F]")[1:]
    ('water temp', 'water temperature', '°F')
    """
    text = plain(text).lstrip("#%").strip(" '\"")
    units = " ".join(_BRACKETS.findall(text)).strip()
    bare = unicodedata.normalize("NFKD", _BRACKETS.sub(" ", text))
    bare = re.sub("[\u0300-\u036f]", "", bare).lower()
    words = list(re.finditer(r"[^\W_]+", bare))
    name = " ".join(word[0] for word in words)
    for count in range(min(len(words), 5), 0, -1):
        if count > 1 and len(words[count - 1][0]) == 1:
            continue  # lat_S is not lats
        stem = " ".join(word[0] for word in words[:count])
        role = _ROLES.get(stem.replace(" ", "")) or _ROLES.get(
            _PREFIX.sub("", stem).replace(" ", "")
        )
        if role and _SUFFIX.fullmatch(name[len(stem) + 1 :]):
            suffix = bare[words[count].start() :].strip() if count < len(words) else ""
            return Label(text, stem, role, f"{suffix} {units}".strip())
    if match := re.fullmatch(r"(utc|gmt|local) (date|time|date ?time)", name):
        return Label(text, name, _ROLES[match[2].replace(" ", "")], units or match[1])
    if match := re.fullmatch(r"(sst|temp)(?:deg)?([cfk])", name):
        return Label(text, match[1], _ROLES[match[1]], match[2])
    return Label(text, name, None, units)


def temperature_unit(text: str) -> str | None:
    """The CF spelling of the temperature unit that some text names."""
    match = _TEMPERATURE_UNIT.search(plain(text).lower())
    return _UNIT_NAMES[match[1][0]] if match else None


@dataclass(frozen=True)
class Column:
    """Each distinct text is held, and so parsed, once."""

    label: Label
    texts: list[str]  #: in order of first appearance; empty for a missing value
    codes: Array  #: each row's index into `texts`
    lines: Array
    place: Callable[[int], str]

    @classmethod
    def of(
        cls, label: Label, cells: list[str], lines: Array, place: Callable[[int], str]
    ) -> "Column":
        if "\0" in "".join(cells):  # pandas would compare the texts only up to that character
            cells = [cell.replace("\0", "\ufffd") for cell in cells]
        codes, distinct = pd.factorize(np.array(cells, object))
        texts = ["" if text.lower() in _MISSING else text for text in map(plain, distinct)]
        return cls(label, texts, codes, lines, place)

    def with_texts(self, texts: list[str]) -> "Column":
        return replace(self, texts=texts)

    def first_text(self) -> str:
        return next(filter(None, self.texts), "")

    def error(self, row: int, problem: str) -> InputError:
        return InputError(
            f"{self.place(self.lines[row])}: {self.texts[self.codes[row]][:60]!r} in the column "
            f"{self.label.text!r} {problem}."
        )

    def text_error(self, index: int, problem: str) -> InputError:
        """The error for the first row that holds `texts[index]`."""
        return self.error(int(np.argmax(self.codes == index)), problem)

    def refuse(self, wrong: Array, problem: str) -> None:
        """Raise for the first of the rows that are wrong, if any is."""
        if wrong.any():
            raise self.error(int(np.argmax(wrong)), problem)


def to_number(text: str) -> float:
    """
    >>> to_number("12,5"), to_number("(3.5)"), to_number("3.5-")
    (12.5, -3.5, -3.5)
    """
    if match := _NEGATIVE.fullmatch(text):
        text = f"-{match[1] or match[2]}"
    if not _NUMBER.fullmatch(text):
        raise ValueError(text)
    return float(text.replace(",", "."))


def read_numbers(
    column: Column,
    parse: Callable[[str], float] = to_number,
    problem: str = NOT_A_NUMBER,
    keeps_nines: bool = False,
) -> Array:
    """Each row's number, and NaN for blanks and for fills such as -999, and by default 999."""
    everything = " ".join(column.texts)
    try:
        if re.search(r"[^-+.,\deE ]", everything) or ("," in everything and "." in everything):
            raise ValueError
        values = np.array([float(text.replace(",", ".") or "nan") for text in column.texts])
    except ValueError:
        values = _parse_each(column, parse, problem)
    fill = is_among(np.abs(values), _NINES) | is_among(values, _PACKED_FILLS)
    fill &= (values < 0) | (not keeps_nines)
    return np.where(fill | (np.abs(values) > 1e19), np.nan, values)[column.codes]


def read_amounts(column: Column, decimal_comma: bool) -> Array:
    """Numbers that may reach the thousands, where 1,234 has two readings."""
    if not decimal_comma:
        grouped = np.array([bool(_GROUPED.fullmatch(text)) for text in column.texts])
        column.refuse(
            grouped[column.codes],
            "could hold a decimal comma or a thousands separator; write it without the comma",
        )
    return read_numbers(column)


def is_among(values: Array, fills: list[float]) -> Array:
    """Equality that allows for a fill having passed through single precision."""
    return np.logical_or.reduce([np.abs(values - fill) <= abs(fill) * 1e-7 for fill in fills])


def _parse_each(column: Column, parse: Callable[[str], float], problem: str) -> Array:
    values = np.full(len(column.texts), np.nan)
    points = sum("." in text for text in column.texts) >= sum("," in text for text in column.texts)
    thousands = "," if points else "."
    for index, text in enumerate(column.texts):
        if text and not (thousands in text and _GROUPED_FILL.fullmatch(text)):
            try:
                values[index] = parse(text)
            except ValueError:
                raise column.text_error(index, problem) from None
    return values
