"""What a column's heading says: its role, and its units."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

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
}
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
