"""Short names for instruments, from whatever their files call the sensor and the platform."""

import re
from collections.abc import Sequence
from dataclasses import replace

from dfgp.data.instrument import Instrument
from dfgp.errors import printable

_LONGEST = 40  # characters


def tidy(platform: str, sensor: str) -> str:
    """
    >>> tidy("Suomi-NPP", "Visible Infrared Imaging Radiometer Suite (VIIRS)")
    'Suomi-NPP VIIRS'
    >>> tidy("Aqua, Terra, NOAA-19, MetOp-A, GCOM-W1", "MODIS, AVHRR, AMSR2, in situ")
    'MODIS and 3 more'
    """
    name = printable(f"{platform} {sensor}").strip()
    if len(name) <= _LONGEST:
        return name
    platforms, sensors = _listed(platform), _listed(sensor)
    if len(sensors) > 1 or not sensors:
        first, *others = sensors or platforms or ["instrument"]
        return f"{first} and {len(others)} more" if others else first
    return f"{platforms[0]} {sensors[0]}" if len(platforms) == 1 else sensors[0]


def _listed(text: str) -> list[str]:
    """Each distinct entry of a list, by its abbreviation if it gives one."""
    entries = []
    for entry in filter(str.strip, re.split(r"[,;|]", printable(text))):
        in_brackets = re.findall(r"\((.*?)\)", entry)
        forms = [each.strip() for each in (*re.sub(r"\(.*?\)", "", entry).split(">"), *in_brackets)]
        abbreviations = [each for each in forms if re.fullmatch(r"\S*[A-Z]\S*", each)]
        shortest = min(abbreviations or filter(None, forms), key=len, default="")
        entries.append(shortest if len(shortest) <= _LONGEST / 2 else _initials(shortest))
    return list(dict.fromkeys(filter(None, entries)))


def _initials(words: str) -> str:
    """As in VIIRS, for Visible Infrared Imaging Radiometer Suite; or else the start."""
    capitals = re.findall(r"\b[A-Z]|\b\d+", words)
    return "".join(capitals) if 2 < len(capitals) < 9 else words[: _LONGEST // 2].strip()


def as_stored(instruments: Sequence[Instrument], stored: Sequence[str]) -> list[Instrument]:
    """Under the long names that parameters and states of earlier releases have for them."""
    current = {each.name for each in instruments}
    renamed = {}
    for old in set(stored) - current:
        letters = re.sub(r"\W", "", old)
        patterns = {name: ".*".join(re.sub(r" and \d+ more|\W", "", name)) for name in current}
        alike = [name for name in current - set(stored) if re.search(patterns[name], letters)]
        if (len(old) > _LONGEST or old != printable(old)) and len(alike) == 1:
            renamed[alike[0]] = old
    return [replace(each, name=renamed.get(each.name, each.name)) for each in instruments]
