"""Finding the temperature, the coordinates and the dates in a CF dataset."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
import xarray as xr

from dfgp._types import Array
from dfgp.errors import InputError

NAMES = {
    "lon": ("lon", "longitude", "long", "nav_lon"),
    "lat": ("lat", "latitude", "nav_lat"),
    "time": ("time", "date", "datetime", "day"),
    "sst": (
        "sst",
        "sea_surface_temperature",
        "analysed_sst",
        "sea_surface_skin_temperature",
        "sea_surface_subskin_temperature",
        "sea_surface_foundation_temperature",
        "sea_water_temperature",
        "surface_temperature",
        "temperature",
        "temp",
    ),
    "sea": ("sea",),
    "weight": ("weight",),
}
_AXIS_UNITS = {"lon": ("degreeseast", "degreeeast"), "lat": ("degreesnorth", "degreenorth")}


def find(dataset: xr.Dataset, role: str, among: Iterable[Hashable] | None = None) -> str | None:
    """The variable that plays a role: by its name, then its standard name, then its units."""
    candidates = {
        str(name): dataset.variables[name]
        for name in (dataset.variables if among is None else among)
    }
    by_name = {name.strip().lower(): name for name in candidates}
    by_standard = {str(v.attrs.get("standard_name")): name for name, v in candidates.items()}
    for known in (by_name, by_standard):
        if match := next((known[word] for word in NAMES[role] if word in known), None):
            return match
    for name, variable in candidates.items():
        units = str(variable.attrs.get("units", "")).lower().replace("_", "").replace(" ", "")
        if units in _AXIS_UNITS.get(role, ()) or (role == "time" and variable.dtype.kind == "M"):
            return name
    return None


def find_temperature(dataset: xr.Dataset, wanted: str | None, source: str) -> str:
    names = [str(name) for name in dataset.data_vars]
    if wanted is not None:
        if wanted in names:
            return wanted
        raise InputError(
            f"{source} has no variable {wanted!r}; choose from {', '.join(names) or 'none'}."
        )
    if match := find(dataset, "sst", names):
        return match
    helpers = {find(dataset, role) for role in NAMES}
    others = [name for name in names if name not in helpers and dataset[name].ndim]
    if len(others) == 1:
        return others[0]
    raise InputError(
        f"Cannot tell which variable of {source} is the SST, among {', '.join(names) or 'none'}; "
        "name it with --variable (`variable=` in Python)."
    )


def find_position(dataset: xr.Dataset, field: xr.DataArray, source: str) -> tuple[str, str]:
    """The names of the longitude and the latitude that belong to a field."""
    lon, lat = (find(dataset, role, _companions(dataset, field)) for role in ("lon", "lat"))
    if lon is None or lat is None:
        raise InputError(
            f"{source} has no {'longitude' if lon is None else 'latitude'} among "
            f"{', '.join(map(str, dataset.variables))}; name the coordinates lon and lat."
        )
    return lon, lat


def find_days(dataset: xr.Dataset, field: xr.DataArray, source: str) -> xr.Variable | None:
    """The UTC day of each value, on whichever dimensions it varies."""
    if name := find(dataset, "time", _companions(dataset, field)):
        time = dataset.variables[name]
        return xr.Variable(time.dims, to_days(time.values, source).astype("datetime64[s]"))
    ends = [dataset.attrs.get(f"time_coverage_{end}") for end in ("start", "end")]
    if ends[0] is None:
        return None
    start, end = _parse_dates(np.array([ends[0], ends[1] or ends[0]]), source)
    return xr.Variable((), (start + (end - start) / 2).astype("M8[D]").astype("M8[s]"))


def to_days(times: Array, source: str) -> Array:
    if times.dtype.kind in "iuf":
        raise InputError(
            f"The times of {source} are plain numbers; give them units such as "
            "'days since 2010-01-01', or use dates."
        )
    if times.dtype.kind != "M":
        times = _parse_dates(times.ravel(), source).reshape(times.shape)
    return times.astype("datetime64[D]")


def _parse_dates(values: Array, source: str) -> Array:
    """ISO text, or date objects of any calendar. Other spellings could swap day and month."""
    known = pd.Series(values, dtype=object).map(str, na_action="ignore")
    parsed = pd.to_datetime(known, format="ISO8601", utc=True, errors="coerce")
    if (unread := parsed.isna() & known.notna()).any():
        raise InputError(
            f"Cannot read the time {known[unread].iloc[0]!r} in {source}; "
            "write real dates as 2010-01-31."
        )
    return parsed.dt.tz_localize(None).to_numpy()


def _companions(dataset: xr.Dataset, field: xr.DataArray) -> list[Hashable]:
    """The other variables that have a value for each of the field's."""
    return [
        name
        for name, variable in dataset.variables.items()
        if name != field.name and set(variable.dims) <= set(field.dims)
    ]
