"""Measurements in the water: profiles, moorings, trajectories and iQuam's points."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.io import cf, limits
from dfgp.io.options import ReadingOptions
from dfgp.io.product import Identity, Product
from dfgp.io.products import generic, profiles
from dfgp.io.space.layout import is_gridded
from dfgp.io.values import packing, quality

_FEATURES = ("point", "timeseries", "trajectory", "profile")
_ONE_PER_TIME = ("LATITUDE", "LONGITUDE", "POSITION")


def match(dataset: xr.Dataset, request: ReadingOptions, source: str) -> Product | None:
    attrs = cf.attributes(dataset)
    is_feature = attrs.get("featuretype", "").lower().startswith(_FEATURES)
    lon, lat = cf.find(dataset, "lon"), cf.find(dataset, "lat")
    if lon is None or lat is None:
        return None
    sst = cf.find_temperature(dataset, request.variable, source)
    axes = {*dataset[lon].dims, *dataset[lat].dims}
    is_image = is_gridded(dataset, lon, lat) and axes <= set(dataset[sst].dims)
    is_satellite = dataset[lon].ndim > 1 or cf.named(dataset, "sst_dtime", "analysed_sst")
    is_pixel = attrs.get("cdm_data_type", "").lower() == "grid" and not is_feature
    if is_image or is_pixel or (is_satellite and not is_feature):
        return None

    limits.check_pixels(dataset[sst].size, source)
    dataset = _with_positions_on_values(dataset, sst)
    notes = []
    if request.variable is None and quality.find_adjusted(dataset, sst):
        notes.append("Adjusted values are used in the profiles that have them.")
        for name in filter(None, (sst, profiles.find_depth(dataset, sst))):
            dataset = profiles.with_adjusted_values(dataset, name)
    where_and_when = [lon, lat, cf.find(dataset, "time") or "time"]
    screens = [*quality.in_situ_screens(dataset, sst, where_and_when, request.quality)]
    screens += profiles.level_screens(dataset, sst, request.quality)
    dataset = profiles.at_the_surface(dataset, sst, screens)
    product = generic.describe(
        dataset, replace(request, variable=sst), source, _times_from_parts(dataset, source)
    )
    dataset, screens = profiles.one_for_each_ascent(
        dataset, sst, [*product.screens, *screens], product.times
    )
    product = replace(
        product,
        dataset=dataset,
        screens=tuple(screens),
        footprint_km=None,
        is_in_situ=True,
        notes=(*product.notes, *notes),
    )
    if "iquam" in f"{source} {attrs.get('title')} {attrs.get('id')}".lower():
        return replace(product, format="iQuam", identity=Identity(sensor="iQuam"))
    if generic.erddap_name(dataset):
        return product
    identity = product.identity._replace(series="in situ")
    return replace(product, format="in-situ NetCDF", identity=identity)


def at_the_station(dataset: xr.Dataset, sst: str, request: ReadingOptions) -> xr.Dataset:
    """With the position that the user gave, if it has none and is not an image."""
    long_axes = [dim for dim, size in dataset[sst].sizes.items() if size > 1]
    has_position = cf.find(dataset, "lon") or cf.find(dataset, "lat")
    if (
        request.position is None
        or has_position
        or len(long_axes) > 1 + bool(profiles.find_depth(dataset, sst))
    ):
        return dataset
    dataset = dataset.assign_coords(lon=request.position[0], lat=request.position[1])
    dataset.encoding = dataset.encoding | {"options": {"position"}}
    return dataset


def _with_positions_on_values(dataset: xr.Dataset, sst: str) -> xr.Dataset:
    """Give each value its station's or profile's position and time, wherever those are kept."""
    if not dataset[sst].ndim:
        return dataset
    along = dataset[sst].dims[0]
    count, owners = dataset.sizes[along], {}
    for variable in dataset.variables.values():
        if variable.attrs.get("sample_dimension") == along:  # CF's contiguous ragged array
            ends = np.nan_to_num(packing.unpack(variable.values, variable.attrs)).cumsum()
            owners[variable.dims[0]] = np.searchsorted(ends[:-1], np.arange(count), side="right")
        elif variable.dims == (along,) and "instance_dimension" in variable.attrs:
            owners[variable.attrs["instance_dimension"]] = variable.values.astype(int)
    for dim, size in dataset.sizes.items():
        if dim not in dataset[sst].dims and dim not in owners:
            if size == 1:
                owners[dim] = np.zeros(count, int)
            elif dim in _ONE_PER_TIME and size == count:  # Copernicus and OceanSITES
                owners[dim] = np.arange(count)
    moved = {
        name: xr.Variable(along, variable.values[owners[variable.dims[0]]], variable.attrs)
        for name, variable in dataset.variables.items()
        if variable.ndim == 1 and variable.dims[0] in owners
    }
    return dataset.drop_vars(list(moved)).assign(moved)


def _times_from_parts(dataset: xr.Dataset, source: str) -> xr.Variable | None:
    """iQuam's year, month, day, hour and minute. The first two may be only in the name."""
    day = cf.named(dataset, "day")
    if day is None or cf.named(dataset, "time") or not cf.named(dataset, "hour"):
        return None
    parts: dict[str, Array | int] = {
        part: _unpacked(dataset.variables[name]).ravel()
        for part in ("year", "month", "day", "hour", "minute")
        if (name := cf.named(dataset, part))
    }
    if not {"year", "month"} <= set(parts):
        start = cf.attributes(dataset).get("time_coverage_start", Path(source).name)
        if not (month := re.match(r"(\d{4})-?(\d\d)", start)):
            raise InputError(f"{source} gives days but no month; start its name with YYYYMM.")
        parts |= {"year": int(month[1]), "month": int(month[2])}
    times = pd.to_datetime(pd.DataFrame(parts), errors="coerce").to_numpy("M8[s]")
    return xr.Variable(dataset[day].dims, times.reshape(dataset[day].shape))


def _unpacked(variable: xr.Variable) -> Array:
    return packing.unpack(variable.values, variable.attrs)
