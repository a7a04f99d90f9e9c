"""REMSS bytemaps: stacks of one-byte global maps, with no header."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp.errors import InputError
from dfgp.io.formats.damage import corrupt
from dfgp.io.time.periods import Period, date_from_digits, ending_on, month_of

FORMAT = "REMSS bytemap"
_COLUMNS = 1440
_STEP = 0.25
_LAST_DATA_BYTE = 250  # the rest are codes for rain, ice, bad, unseen and land
_SENSORS = {
    **dict.fromkeys(("f32", "amsre", "amsr-e", "amsr_e"), "AMSR-E"),
    **dict.fromkeys(("f34", "amsr2"), "AMSR2"),
    **dict.fromkeys(("f35", "gmi"), "GMI"),
    **dict.fromkeys(("f12", "tmi"), "TMI"),
    **dict.fromkeys(("wsat", "windsat"), "WindSat"),
}
_WITHOUT_SST = {
    r"f(08|1[013-9])|ssmis?": "an SSM/I or SSMIS",
    r"qscat|ascat[abc]?|seawinds": "a scatterometer",
}


class BytemapLayout(NamedTuple):
    passes: int  #: two in a daily file, where each starts with a map of times; one in an average
    maps: int
    rows: int
    sensors: tuple[str, ...]

    @property
    def size(self) -> int:
        return self.passes * self.maps * self.rows * _COLUMNS


_SEVEN_MAPS = ("AMSR-E", "AMSR2", "TMI", "GMI")
_LAYOUTS = {
    layout.size: layout
    for maps, rows, sensors in (
        (7, 720, _SEVEN_MAPS),
        (6, 720, ("AMSR-E",)),  # versions 4 and 5
        (9, 720, ("WindSat",)),
        (7, 320, ("TMI",)),  # version 4
    )
    for layout in (BytemapLayout(2, maps, rows, sensors), BytemapLayout(1, maps - 1, rows, sensors))
}
_SSMI_SIZES = tuple(BytemapLayout(*shape, 720, ()).size for shape in ((2, 5), (1, 4)))
LARGEST = max(_LAYOUTS)


def has_bytemap_size(path: Path) -> bool:
    return path.stat().st_size in (*_LAYOUTS, *_SSMI_SIZES)


def open_bytemap(path: Path, names: Sequence[str], source: str) -> xr.Dataset:
    """The SST and the hours as packed variables. Only `names` tell the sensor and the date."""
    size = path.stat().st_size
    name = " ".join(names).lower()
    sensor = next((known for word, known in _SENSORS.items() if _mentions(name, word)), None)
    other = next((kind for words, kind in _WITHOUT_SST.items() if _mentions(name, words)), None)
    if sensor is None and (other or size in _SSMI_SIZES):
        raise InputError(
            f"{source} is {other or 'an SSM/I or SSMIS'} bytemap, which holds no SST; "
            "use AMSR-E, AMSR2, TMI, GMI or WindSat."
        )
    layout = _LAYOUTS.get(size)
    if layout is None or (sensor and sensor not in layout.sensors):
        raise corrupt(
            source,
            f"no {sensor} bytemap has {size:,} bytes, so it is truncated or misnamed",
            "download it again, and keep its name",
        )
    period = _period(name, layout, source)
    if sensor is None and layout.passes == 1 and layout.sensors == ("WindSat",):
        raise InputError(
            f"{source} may be a WindSat average or a scatterometer's winds; "
            "give it its REMSS name again, such as wsat_20100109v7.0.1.gz."
        )
    stack = np.fromfile(path, np.uint8).reshape(layout.passes, layout.maps, layout.rows, _COLUMNS)
    dims = ("pass", "lat", "lon")
    codes = list(range(_LAST_DATA_BYTE + 1, 256))

    def packed(number: int, scale: float, offset: float, units: str) -> xr.Variable:
        attrs = {"scale_factor": scale, "add_offset": offset, "missing_value": codes}
        return xr.Variable(dims, stack[:, number], attrs | {"units": units})

    is_daily = layout.passes == 2
    dataset = xr.Dataset(
        {"sst": packed(int(is_daily), 0.15, -3.0, "degree_C")},
        {
            "lat": _STEP * (np.arange(layout.rows) + 0.5 - layout.rows / 2),
            "lon": _STEP * (np.arange(_COLUMNS) + 0.5),
        },
        {"sensor": sensor or (layout.sensors[0] if len(layout.sensors) == 1 else "microwave")},
    )
    if is_daily:
        dataset["time"] = packed(0, 0.1, 0.0, f"hours since {period.first}")
    dataset.encoding = {"format": FORMAT, "period": period}
    return dataset


def _mentions(name: str, words: str) -> bool:
    return bool(re.search(rf"(?<![a-z\d])({words})(?![a-z\d])", name))


def _period(name: str, layout: BytemapLayout, source: str) -> Period:
    """The day, the 3 or 7 days that end on it, or the month, by REMSS's way of naming files."""
    found = re.search(r"(?<!\d)((?:19|20)\d\d)-?(\d\d)(?:-?(\d\d))?(?!\d)", name)
    date = date_from_digits(found[1] + found[2] + (found[3] or "01")) if found else None
    if found is None or date is None:
        raise InputError(
            f"{source} is a REMSS bytemap, whose date is only in its name; "
            "give it its name again, such as f34_20160808v8.gz."
        )
    if layout.passes == 1:
        return ending_on(date, 3 if "d3d" in name else 7) if found[3] else month_of(date)
    if "d3d" in name or not found[3]:
        raise InputError(
            f"{source} is named as an average but holds one day's passes; give it its name again."
        )
    return Period(date, date)
