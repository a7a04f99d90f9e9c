"""Finding a dataset's variables by their CF roles, such as the longitude or the SST."""

import re
from collections.abc import Hashable, Iterable, Sequence

import xarray as xr

from dfgp.data.quantity import SST
from dfgp.errors import InputError

NAMES = {
    "lon": ("lon", "longitude", "long", "nav_lon"),
    "lat": ("lat", "latitude", "nav_lat"),
    "time": ("time", "date", "datetime", "juld", "day"),
    "sst": SST.names,
    "sea": ("sea",),
    "weight": ("weight",),
}
_LENGTHS = {r"m|met(er|re)s?": 1.0, r"km|kilomet(er|re)s?": 1e3, r"ft|feet|foot": 0.3048}
_LENGTHS[r"cm|centimet(er|re)s?"] = 0.01
_AXIS_UNITS = {"lon": ("degreeseast", "degreeeast"), "lat": ("degreesnorth", "degreenorth")}


def attributes(holder: xr.Dataset | xr.DataArray | xr.Variable) -> dict[str, str]:
    """Attributes as text, under lower-case names."""
    return {str(key).lower(): str(value).strip() for key, value in holder.attrs.items()}


def named(dataset: xr.Dataset, *names: str) -> str | None:
    """The first of these variables that the dataset has, in any letter case."""
    known = {str(name).lower(): str(name) for name in dataset.variables}
    return next((known[name.lower()] for name in names if name.lower() in known), None)


def called(dataset: xr.Dataset, words: Sequence[str], among: Sequence[str]) -> str | None:
    """The variable that has the first of these words as its name, or else as its standard name."""
    # A name may follow its group's, as in insitu.lat.
    by_name = {name.rpartition(".")[2].strip().lower(): name for name in reversed(among)}
    if match := next((by_name[word] for word in words if word in by_name), None):
        return match
    by_standard = {
        attributes(dataset.variables[name]).get("standard_name", "").lower(): name
        for name in reversed(among)
    }
    return next((by_standard[word] for word in words if word in by_standard), None)


def find(dataset: xr.Dataset, role: str, among: Iterable[Hashable] | None = None) -> str | None:
    """The variable that plays a role: by its name, then its standard name, then its units."""
    names = [str(name) for name in (dataset.variables if among is None else among)]
    if match := called(dataset, NAMES[role], names):
        return match
    for name in names:
        variable = dataset.variables[name]
        units = attributes(variable).get("units", "").lower().replace("_", "").replace(" ", "")
        is_time = variable.dtype.kind == "M" or "since" in units
        if units in _AXIS_UNITS.get(role, ()) or (role == "time" and is_time):
            return name
    return None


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


def companions(dataset: xr.Dataset, field: xr.DataArray) -> list[Hashable]:
    """The other variables that have a value for each of the field's."""
    return [
        name
        for name, variable in dataset.variables.items()
        if name != field.name and set(variable.dims) <= set(field.dims)
    ]
