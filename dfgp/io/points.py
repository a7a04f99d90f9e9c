"""Reading the places and times at which estimates are wanted."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from dfgp.data.instrument import Instrument
from dfgp.errors import InputError
from dfgp.io import cf, limits
from dfgp.io.collection.instruments import open_instrument
from dfgp.io.formats import frames
from dfgp.io.formats.containers import open_contents, unpacked
from dfgp.io.formats.netcdf import open_netcdf
from dfgp.io.options import ReadingOptions
from dfgp.io.products.platforms import as_text, id_variable, position_names, with_whole_labels
from dfgp.io.tabular.read import looks_like_table, read_table
from dfgp.io.time import decoding
from dfgp.io.values import units


def read_points(
    points: object, date_order: str | None = None, position: Sequence[float] | None = None
) -> pd.DataFrame:
    """The columns time (naive UTC), lon, lat, and any `observed` SST in °C and `platform`.

    `position` is for a station's file that has none. The attribute `took_position` says if it was.
    """
    if isinstance(points, pd.DataFrame):
        return _from_frame(points, "the DataFrame")
    if isinstance(points, Instrument):
        seen = points.observations
        table = pd.DataFrame({"time": seen.day, "lon": seen.lon, "lat": seen.lat, "sst": seen.sst})
        if (
            seen.platform is not None
            and (seen.platform != position_names(seen.lon, seen.lat)).any()
        ):
            table["platform"] = seen.platform
        table.attrs = {"units": "degree_C", "simulated": str(points.simulated).lower()}
        return _from_frame(table, points.name)
    if not isinstance(points, str | PathLike):
        raise InputError(
            f"Cannot take points from a {type(points).__name__}; give a DataFrame with time, lon "
            "and lat, or the name of a table or an in-situ file."
        )
    path = Path(points).expanduser()
    if path.is_file():
        with unpacked(path, limits.MAX_UNPACKED_BYTES) as plain:
            if looks_like_table(plain):
                options = ReadingOptions(date_order=date_order, position=position)
                table = read_table(plain, options, str(path), as_points=True)
                found = _from_frame(table, str(path))
                return _placed(found) if "acted" in table.attrs else found
    if (bare := _bare(path)) is not None:
        return _from_frame(bare, str(path))
    if position is not None and _lacks_position(path):
        return _placed(read_points(open_instrument(path, position=position)))
    return read_points(open_instrument(path))


def _placed(points: pd.DataFrame) -> pd.DataFrame:
    points.attrs["took_position"] = True
    return points


def _lacks_position(path: Path) -> bool:
    with open_contents(path, ReadingOptions()) as dataset:
        return cf.find(dataset, "lon") is None


def _bare(path: Path) -> pd.DataFrame | None:
    """The rows of a NetCDF file that holds times and positions, and no temperature."""
    try:
        with open_netcdf(path) as dataset:
            names = [cf.find(dataset, role) for role in ("time", "lon", "lat")]
            if None in names or _has_temperature(dataset):
                return None
            dataset = with_whole_labels(dataset)
            names += filter(None, [id_variable(dataset)])
            columns = [each.values.ravel() for each in xr.broadcast(*(dataset[n] for n in names))]
    except InputError:
        return None  # the instruments' reader knows more formats, and names any fault
    return pd.DataFrame(dict(zip(("time", "lon", "lat", "platform"), columns, strict=False)))


def _has_temperature(dataset: xr.Dataset) -> bool:
    stated = (cf.attributes(variable).get("units", "") for variable in dataset.values())
    return bool(cf.find(dataset, "sst")) or any(map(units.scale_named, stated))


def _from_frame(table: pd.DataFrame, source: str) -> pd.DataFrame:
    rows = frames.as_dataset(table)
    names = {role: cf.find(rows, role) for role in ("time", "lon", "lat")}
    if missing := [role for role, name in names.items() if name is None]:
        raise InputError(f"There is no {missing[0]} in {source}; give columns time, lon and lat.")
    if table.empty:
        raise InputError(f"There are no points in {source}; give at least one row.")
    columns = {"time": decoding.decode_times(rows.variables[names["time"]], source).values}
    temperature = cf.named(rows, "observed") or cf.find(rows, "sst")
    for role, name in {"lon": names["lon"], "lat": names["lat"], "observed": temperature}.items():
        if name is not None:
            try:
                columns[role] = rows[name].values.astype(float)
            except (TypeError, ValueError):
                raise InputError(f"The {name} of {source} is text; give numbers.") from None
    if temperature:
        scale = units.temperature_scale(table.attrs.get("units"), columns["observed"], source)
        celsius = scale.to_celsius(columns["observed"])
        columns["observed"] = np.where(units.possible(celsius), celsius, np.nan)
    if ids := id_variable(rows):
        columns["platform"] = as_text(rows[ids].values)
    points = pd.DataFrame(columns, table.index)
    points.attrs = {"simulated": str(table.attrs.get("simulated", "false")).lower()}
    return points
