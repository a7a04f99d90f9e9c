"""Finding the temperature, the coordinates and the dates in a CF dataset."""

import re
import warnings
from collections.abc import Hashable, Iterable
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.io.time import epochs
from dfgp.io.values import packing
from dfgp.io.values.units import scale_named

NAMES = {
    "lon": ("lon", "longitude", "long", "nav_lon"),
    "lat": ("lat", "latitude", "nav_lat"),
    "time": ("time", "date", "datetime", "juld", "day"),
    "sst": (
        "sst",
        "sea_surface_temperature",
        "analysed_sst",
        "adjusted_sea_surface_temperature",
        "sst4",
        "sea_surface_skin_temperature",
        "sea_surface_subskin_temperature",
        "sea_surface_foundation_temperature",
        "sea_water_temperature",
        "surface_temperature",
        "temperature",
        "temp",
        "wtmp",
    ),
    "sea": ("sea",),
    "weight": ("weight",),
}
_LARGEST_COUNT = 1e30  # beyond it lies NetCDF's default fill
_LENGTHS = {r"m|met(er|re)s?": 1.0, r"km|kilomet(er|re)s?": 1e3, r"ft|feet|foot": 0.3048}
_AXIS_UNITS = {"lon": ("degreeseast", "degreeeast"), "lat": ("degreesnorth", "degreenorth")}


class Undated(InputError):
    """Times that are plain numbers."""

    variable = ""


def attributes(holder: xr.Dataset | xr.DataArray | xr.Variable) -> dict[str, str]:
    """Attributes as text, under lower-case names."""
    return {str(key).lower(): str(value).strip() for key, value in holder.attrs.items()}


def named(dataset: xr.Dataset, *names: str) -> str | None:
    """The first of these variables that the dataset has, in any letter case."""
    known = {str(name).lower(): str(name) for name in dataset.variables}
    return next((known[name.lower()] for name in names if name.lower() in known), None)


def find(dataset: xr.Dataset, role: str, among: Iterable[Hashable] | None = None) -> str | None:
    """The variable that plays a role: by its name, then its standard name, then its units."""
    candidates = {
        str(name): dataset.variables[name]
        for name in (dataset.variables if among is None else among)
    }
    # A name may follow its group's, as in insitu.lat.
    by_name = {name.rpartition(".")[2].strip().lower(): name for name in reversed(candidates)}
    if match := next((by_name[word] for word in NAMES[role] if word in by_name), None):
        return match
    by_standard = {
        attributes(v).get("standard_name", "").lower(): n for n, v in reversed(candidates.items())
    }
    if match := next((by_standard[word] for word in NAMES[role] if word in by_standard), None):
        return match
    for name, variable in candidates.items():
        units = attributes(variable).get("units", "").lower().replace("_", "").replace(" ", "")
        is_time = variable.dtype.kind == "M" or "since" in units
        if units in _AXIS_UNITS.get(role, ()) or (role == "time" and is_time):
            return name
    return None


def find_temperature(dataset: xr.Dataset, wanted: str | None, source: str) -> str:
    names = [str(name) for name in dataset.data_vars]
    if wanted is not None:
        if match := wanted if wanted in names else named(dataset, wanted):
            return match
        raise InputError(
            f"{source} has no variable {wanted!r}; choose from {', '.join(names) or 'none'}."
        )
    if match := find(dataset, "sst", names):
        return match
    helpers = {find(dataset, role) for role in NAMES}
    others = {n: attributes(dataset[n]) for n in names if n not in helpers and dataset[n].ndim}
    with_units = {name: attrs for name, attrs in others.items() if attrs.get("units")}
    temperatures = [name for name, attrs in with_units.items() if scale_named(attrs["units"])]
    if len(temperatures) == 1:
        return temperatures[0]
    if with_units and not temperatures:
        held = [
            f"{name} ({attrs.get('long_name', 'a quantity')}, in {attrs['units']})"
            for name, attrs in with_units.items()
        ]
        raise InputError(
            f"{source} holds {', '.join(held[:3])}, which is not a temperature; "
            "give a sea surface temperature (SST) product, or name the SST with --variable."
        )
    if len(others) == 1:
        return next(iter(others))
    raise InputError(
        f"Cannot tell which variable of {source} is the SST, among {', '.join(names) or 'none'}; "
        "name it with --variable."
    )


def find_position(dataset: xr.Dataset, field: xr.DataArray, source: str) -> tuple[str, str]:
    """The names of the longitude and the latitude that belong to a field."""
    lon, lat = (find(dataset, role, companions(dataset, field)) for role in ("lon", "lat"))
    if lon is None or lat is None:
        raise InputError(
            f"{source} has no {'longitude' if lon is None else 'latitude'} among "
            f"{', '.join(map(str, dataset.variables))}; name the coordinates lon and lat, or "
            "for one station, give --position LON LAT."
        )
    for name in (lon, lat):
        if not is_in_degrees(dataset[name]):
            raise InputError(
                f"The {name} of {source} has units of {dataset[name].attrs['units']}; convert "
                "the positions to degrees, and set their units to degrees."
            )
    return lon, lat


def metres_in(units: str) -> float | None:
    return next((m for words, m in _LENGTHS.items() if re.fullmatch(words, units.lower())), None)


def is_angle(units: str) -> bool:
    """Other than in degrees."""
    return bool(re.fullmatch(r"(u|micro)?rad(ians?)?", units.lower()))


def is_in_degrees(position: xr.DataArray) -> bool:
    units = attributes(position).get("units", "")
    return not (metres_in(units) or is_angle(units))


def find_days(dataset: xr.Dataset, field: xr.DataArray, source: str) -> xr.Variable | None:
    """The UTC day of each value, on whichever dimensions it varies."""
    times = find_times(dataset, field, source)
    return None if times is None else times.copy(data=times.values.astype("M8[D]").astype("M8[s]"))


def find_times(dataset: xr.Dataset, field: xr.DataArray, source: str) -> xr.Variable | None:
    """The UTC time of each value, or else the middle of the coverage."""
    alone = [name for name, variable in dataset.variables.items() if variable.size == 1]
    beside = companions(dataset, field)
    if name := find(dataset, "time", beside) or find(dataset, "time", alone):
        try:
            times = decode_times(dataset.variables[name], source)
        except Undated as error:
            error.variable = name
            if dataset[name].size > 1 or find_coverage(dataset, source) is None:
                raise
        else:
            return times if name in beside else times.squeeze()
    if (ends := find_coverage(dataset, source)) is None:
        return None
    return xr.Variable((), (ends[0] + (ends[1] - ends[0]) / 2).astype("M8[s]"))


def find_coverage(dataset: xr.Dataset, source: str) -> Array | None:
    start, end = (attributes(dataset).get(f"time_coverage_{end}") for end in ("start", "end"))
    if not start:
        return None
    ends = _parse_dates(np.array([start, end or start]), source)
    return None if np.isnat(ends).any() else ends


def decode_times(time: xr.Variable, source: str) -> xr.Variable:
    """Times to the second. Other calendars keep their dates, and lose those like 30 February."""
    values = time.values
    if values.dtype.kind in "iuf":
        values = _count_times(packing.unpack(values, time.attrs), attributes(time), source)
    if values.dtype.kind != "M":
        values = _parse_dates(values.ravel(), source).reshape(values.shape)
    # Days as floats can fall just short of midnight.
    return xr.Variable(time.dims, (values + np.timedelta64(1, "ms")).astype("M8[s]"))


def _count_times(counts: Array, attrs: dict[str, str], source: str) -> Array:
    units, counts = (
        attrs.get("units", ""),
        np.where(np.abs(counts) < _LARGEST_COUNT, counts, np.nan),
    )
    if (restated := epochs.restate(counts, attrs)) is None:
        raise Undated(
            f"The times of {source} are plain numbers, and no dates; give them units such as "
            "'days since 2010-01-01', or use dates."
        )
    counts, step, origin = restated
    known = np.isfinite(counts)
    coding = {
        "units": f"{step} since {origin}",
        "calendar": attrs.get("calendar", "standard").lower(),
    }
    coding["calendar"] = "360_day" if coding["calendar"] == "360" else coding["calendar"]
    if step == "months" and not coding["calendar"].startswith("360"):
        year, month = map(int, origin.split("-")[:2])
        months = (12 * (year - 1970) + month - 1 + np.floor(counts)).astype("m8[M]")
        return (np.datetime64("1970-01") + months).astype("M8[ms]")
    times = np.full(counts.shape, "NaT", "M8[ms]")
    if known.any():
        try:
            with warnings.catch_warnings(action="ignore"):
                coded = xr.Variable("n", counts[known], coding)
                dates = xr.coders.CFDatetimeCoder().decode(coded).values
        except (ValueError, OverflowError):
            raise InputError(
                f"Cannot read the times of {source}, in {units!r}; "
                "give them in days, hours or seconds since a date."
            ) from None
        times[known] = dates if dates.dtype.kind == "M" else _parse_dates(dates, source)
    return times


def _parse_dates(values: Array, source: str) -> Array:
    """ISO text, or date objects of any calendar. Other spellings could swap day and month."""
    known = pd.Series(values, dtype=object).map(str, na_action="ignore")
    parsed = pd.to_datetime(known, format="ISO8601", utc=True, errors="coerce")
    is_of_a_calendar = np.array([hasattr(value, "calendar") for value in values], bool)
    if (unread := parsed.isna() & known.notna() & ~is_of_a_calendar).any():
        raise InputError(
            f"Cannot read the time {known[unread].iloc[0]!r} in {source}; "
            "write real dates as 2010-01-31."
        )
    dates = parsed.dt.tz_localize(None).to_numpy().astype("M8[us]")
    # pandas 2 stops short of a climatology's year 1. What NumPy refuses too is like 30 February.
    for index in np.flatnonzero(np.isnat(dates) & is_of_a_calendar):
        with suppress(ValueError):
            dates[index] = np.datetime64(known[index])
    return dates


def companions(dataset: xr.Dataset, field: xr.DataArray) -> list[Hashable]:
    """The other variables that have a value for each of the field's."""
    return [
        name
        for name, variable in dataset.variables.items()
        if name != field.name and set(variable.dims) <= set(field.dims)
    ]
