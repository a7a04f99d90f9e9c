"""Reading the places and times at which estimates are wanted."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from dfgp.data.instrument import Instrument
from dfgp.data.quantity import SST, Quantity
from dfgp.errors import InputError
from dfgp.io import cf, limits
from dfgp.io.collection.instruments import one_instrument
from dfgp.io.formats import frames
from dfgp.io.formats.containers import open_contents, unpacked
from dfgp.io.formats.netcdf import open_netcdf
from dfgp.io.options import ReadingOptions
from dfgp.io.products.platforms import as_text, id_variable, position_names, with_whole_labels
from dfgp.io.tabular.read import looks_like_table, read_table
from dfgp.io.time import decoding
from dfgp.io.values import units
from dfgp.io.values.amounts import is_possible


def read_points(
    points: object,
    date_order: str | None = None,
    position: Sequence[float] | None = None,
    quantity: Quantity = SST,
) -> pd.DataFrame:
    """The columns time (naive UTC), lon, lat, and any `platform` and `observed` of this quantity.

    `position` is for a station's file that has none. The attribute `took_position` says if it was.
    """
    if isinstance(points, pd.DataFrame):
        return _from_frame(points, "the DataFrame", quantity)
    if isinstance(points, Instrument):
        seen = points.observations
        table = pd.DataFrame({"time": seen.day, "lon": seen.lon, "lat": seen.lat})
        if points.quantity.matches(quantity):
            table["observed"] = quantity.from_fitted(seen.sst)
        if (
            seen.platform is not None
            and (seen.platform != position_names(seen.lon, seen.lat)).any()
        ):
            table["platform"] = seen.platform
        table.attrs = {"units": quantity.units, "simulated": str(points.simulated).lower()}
        return _from_frame(table, points.name, quantity)
    if not isinstance(points, str | PathLike):
        raise InputError(
            f"Cannot take points from a {type(points).__name__}; give a DataFrame with time, lon "
            "and lat, or the name of a table or an in-situ file."
        )
    path = Path(points).expanduser()
    options = ReadingOptions(date_order=date_order, position=position, expected=quantity)
    if path.is_file():
        with unpacked(path, limits.MAX_UNPACKED_BYTES) as plain:
            if looks_like_table(plain):
                table = read_table(plain, options, str(path), as_points=True)
                held = table.attrs.pop("identified", [SST])[0]
                table = table.rename(columns={"sst": "observed" if held.matches(quantity) else "_"})
                found = _from_frame(table, str(path), quantity)
                return _placed(found) if "acted" in table.attrs else found
    if (bare := _bare(path, quantity)) is not None:
        return _from_frame(bare, str(path), quantity)
    if position is None or not _lacks_position(path):
        options = replace(options, position=None)
    found = read_points(one_instrument(path, options), quantity=quantity)
    return found if options.position is None else _placed(found)


def _placed(points: pd.DataFrame) -> pd.DataFrame:
    points.attrs["took_position"] = True
    return points


def _lacks_position(path: Path) -> bool:
    with open_contents(path, ReadingOptions()) as dataset:
        return cf.find(dataset, "lon") is None


def _bare(path: Path, quantity: Quantity) -> pd.DataFrame | None:
    """The rows of a NetCDF file that holds times and positions, and not the quantity."""
    try:
        with open_netcdf(path) as dataset:
            names = [cf.find(dataset, role) for role in ("time", "lon", "lat")]
            if None in names or _holds(dataset, quantity):
                return None
            dataset = with_whole_labels(dataset)
            names += filter(None, [id_variable(dataset)])
            columns = [each.values.ravel() for each in xr.broadcast(*(dataset[n] for n in names))]
    except InputError:
        return None  # the instruments' reader knows more formats, and names any fault
    return pd.DataFrame(dict(zip(("time", "lon", "lat", "platform"), columns, strict=False)))


def _holds(dataset: xr.Dataset, quantity: Quantity) -> bool:
    stated = (cf.attributes(variable).get("units", "") for variable in dataset.values())
    is_named = cf.called(dataset, quantity.names, list(map(str, dataset.variables)))
    return bool(is_named) or (quantity.in_degrees and any(map(units.scale_named, stated)))


def _from_frame(table: pd.DataFrame, source: str, quantity: Quantity) -> pd.DataFrame:
    rows = frames.as_dataset(table)
    names = {role: cf.find(rows, role) for role in ("time", "lon", "lat")}
    if missing := [role for role, name in names.items() if name is None]:
        raise InputError(f"There is no {missing[0]} in {source}; give columns time, lon and lat.")
    if table.empty:
        raise InputError(f"There are no points in {source}; give at least one row.")
    columns = {"time": decoding.decode_times(rows.variables[names["time"]], source).values}
    observed = cf.named(rows, "observed") or cf.called(rows, quantity.names, list(map(str, rows)))
    for role, name in {"lon": names["lon"], "lat": names["lat"], "observed": observed}.items():
        if name is not None:
            try:
                columns[role] = rows[name].values.astype(float)
            except (TypeError, ValueError):
                raise InputError(f"The {name} of {source} is text; give numbers.") from None
    if observed:
        values = columns["observed"]
        if quantity.in_degrees:
            scale = units.temperature_scale(table.attrs.get("units"), values, source)
            values = scale.to_celsius(values)
        columns["observed"] = np.where(is_possible(values, quantity), values, np.nan)
    if ids := id_variable(rows):
        columns["platform"] = as_text(rows[ids].values)
    points = pd.DataFrame(columns, table.index)
    points.attrs = {"simulated": str(table.attrs.get("simulated", "false")).lower()}
    return points
