"""Measurements in the water: profiles, moorings, trajectories and iQuam's points."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.io import cf, limits, packing, quality
from dfgp.io.layout import is_gridded
from dfgp.io.products import generic
from dfgp.io.products.product import Identity, Product
from dfgp.io.quality import Screen
from dfgp.io.request import Request

DEEPEST_M = 10.0
_FEATURES = ("point", "timeseries", "trajectory", "profile")
_DEPTHS = ("depth", "deph", "pres", "pressure", "nominal_depth", "z")  # a decibar is about a metre
_ONE_PER_TIME = ("LATITUDE", "LONGITUDE", "POSITION")


def match(dataset: xr.Dataset, request: Request, source: str) -> Product | None:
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
    if request.variable is None:
        dataset = _with_adjusted_values(dataset, sst)
    dataset = _at_the_surface(dataset, sst)
    product = generic.describe(
        dataset, replace(request, variable=sst), source, _times_from_parts(dataset, source)
    )
    where_and_when = [lon, lat, cf.find(dataset, "time") or "time"]
    screens = [*product.screens]
    screens += quality.in_situ_screens(dataset, sst, where_and_when, request.quality)
    if request.quality != "any" and (depth := _depth(dataset, sst)):
        screens.append(
            Screen(f"deeper than {DEEPEST_M:g} m", depth, lambda m: ~(abs(m) > DEEPEST_M))
        )
    product = replace(product, screens=tuple(screens), footprint_km=None, is_in_situ=True)
    if "iquam" in f"{source} {attrs.get('title')} {attrs.get('id')}".lower():
        return replace(product, format="iQuam", identity=Identity(sensor="iQuam"))
    if generic.erddap_name(dataset):
        return product
    identity = product.identity._replace(series="in situ")
    return replace(product, format="in-situ NetCDF", identity=identity)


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


def _with_adjusted_values(dataset: xr.Dataset, sst: str) -> xr.Dataset:
    """Argo's calibrated values and their flags, where there are any."""
    name = cf.named(dataset, f"{sst}_adjusted")
    if name is None:
        return dataset
    raw, adjusted = dataset.variables[sst], _unpacked(dataset.variables[name])
    has = np.isfinite(adjusted)
    attrs = {key: v for key, v in raw.attrs.items() if key in ("units", "standard_name")}
    low, high = packing.valid_range(raw)
    attrs |= {"valid_min": low, "valid_max": high}
    merged = np.where(has, adjusted, _unpacked(raw))
    changes = {sst: xr.Variable(raw.dims, merged, attrs, {"dtype": float})}
    flags, adjusted_flags = quality.flags_of(dataset, sst), quality.flags_of(dataset, name)
    if flags and adjusted_flags:
        chosen = np.where(has, dataset[adjusted_flags].values, dataset[flags].values)
        changes[flags] = xr.Variable(raw.dims, chosen, dataset[flags].attrs)
    return dataset.assign(changes)


def _at_the_surface(dataset: xr.Dataset, sst: str) -> xr.Dataset:
    """Keep the shallowest level that has a value, in each profile."""
    field, depth = dataset.variables[sst], _depth(dataset, sst)
    if depth is None:
        return dataset
    placing = (cf.find(dataset, role) for role in ("lon", "lat", "time"))
    placed = {dim for name in placing if name for dim in dataset[name].dims}
    levels = [dim for dim in dataset[depth].dims if dim not in placed]
    if len(levels) != 1 or not field.size:
        return dataset
    metres = xr.Variable(dataset[depth].dims, np.abs(_unpacked(dataset.variables[depth])))
    has_value = xr.Variable(field.dims, np.isfinite(_unpacked(field)))
    unknown = np.finfo(float).max  # a value of unknown depth still comes before no value
    top = metres.fillna(unknown).where(has_value, np.inf).argmin(levels[0])
    assert isinstance(top, xr.Variable)
    chosen = {
        name: variable.load().isel({levels[0]: top}).copy(deep=False)
        for name in (sst, depth, quality.flags_of(dataset, sst))
        if name and levels[0] in (variable := dataset.variables[name].to_base_variable()).dims
    }
    return dataset.drop_dims(levels).assign(chosen)


def _depth(dataset: xr.Dataset, sst: str) -> str | None:
    names = (cf.named(dataset, name) for name in _DEPTHS)
    return next((n for n in names if n and set(dataset[n].dims) <= set(dataset[sst].dims)), None)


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
