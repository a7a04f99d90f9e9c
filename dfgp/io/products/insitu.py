"""Measurements in the water: profiles, moorings, trajectories and iQuam's points.

Each profile gives one surface value, by the rules of the Argo user's manual.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dfgp._types import Array
from dfgp.data.quantity import SST
from dfgp.data.report import some_of
from dfgp.errors import InputError
from dfgp.io import cf, limits
from dfgp.io.options import ReadingOptions
from dfgp.io.product import Identity, Product
from dfgp.io.products import generic
from dfgp.io.products.platforms import with_whole_labels
from dfgp.io.space.placement import is_gridded
from dfgp.io.values import packing, quality
from dfgp.io.values.identify import find_variable
from dfgp.io.values.quality import Screen

_FEATURES = ("point", "timeseries", "trajectory", "profile")
_ONE_PER_TIME = ("LATITUDE", "LONGITUDE", "POSITION")
_DEPTHS = ("depth", "deph", "pres", "pressure", "nominal_depth", "z")  # a decibar is about a metre
_ASCENT = ("platform_number", "cycle_number", "direction")
_REJECTED, _UNDER_ANOTHER = "_rejected", "_under_another"


def match(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product | None:
    """Claim what is neither an image nor a swath, and keep only its readings of the surface."""
    attrs = cf.attributes(dataset)
    is_feature = attrs.get("featuretype", "").lower().startswith(_FEATURES)
    lon, lat = cf.find(dataset, "lon"), cf.find(dataset, "lat")
    if lon is None or lat is None:
        return None
    measured = find_variable(dataset, options, source)
    axes = {*dataset[lon].dims, *dataset[lat].dims}
    is_image = is_gridded(dataset, lon, lat) and axes <= set(dataset[measured].dims)
    is_satellite = dataset[lon].ndim > 1 or cf.named(dataset, "sst_dtime", "analysed_sst")
    is_pixel = attrs.get("cdm_data_type", "").lower() == "grid" and not is_feature
    if is_image or is_pixel or (is_satellite and not is_feature):
        return None

    limits.check_pixels(dataset[measured].size, source)
    notes = []
    names = (options.expected or SST).names
    if options.variable is None and len(sensors := _sensors(dataset, measured, names)) > 1:
        measured = sensors[0]
        notes.append(
            f"{measured} is read; --variable chooses {some_of(sensors[1:], 'others')} instead."
        )
    dataset = _with_positions_on_values(with_whole_labels(dataset), measured)
    if options.variable is None and quality.find_adjusted(dataset, measured):
        notes.append("Adjusted values are used in the profiles that have them.")
        for name in filter(None, (measured, _find_depth(dataset, measured))):
            dataset = _with_adjusted_values(dataset, name)
    screens = [*quality.in_situ_screens(dataset, measured, options.quality)]
    screens += _level_screens(dataset, measured, options.quality)
    dataset = _at_the_surface(dataset, measured, screens)
    product = generic.describe(
        dataset, replace(options, variable=measured), source, _times_from_parts(dataset, source)
    )
    dataset, screens = _one_for_each_ascent(
        dataset, measured, [*product.screens, *screens], product.times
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


def _sensors(dataset: xr.Dataset, measured: str, names: tuple[str, ...]) -> list[str]:
    """A platform's sensors of a quantity with these `names`, if theirs favour none.

    The best is first. One in the water comes before a radiometer, a CTD before others that have
    about as many readings, and else the one with most.
    """
    if measured.rpartition(".")[2].lower() in names:
        return [measured]
    kinds = {
        str(name): standard
        for name, variable in dataset.items()
        if (standard := cf.attributes(variable).get("standard_name", "")) in names
        and variable.dims == dataset[measured].dims
        and not re.search(r"std|adjusted|err", str(name).lower())
    }
    counts = {name: np.isfinite(packing.values_of(dataset[name])).sum() for name in kinds}

    def rank(name: str) -> tuple:
        is_full = counts[name] >= max(counts.values()) / 2
        is_ctd = re.search("ctd|sbe", name.lower()) and "o2" not in name.lower()
        return counts[name] > 0, "skin" not in kinds[name], is_full, bool(is_ctd), counts[name]

    return sorted(kinds, key=rank, reverse=True)


def at_the_station(dataset: xr.Dataset, measured: str, options: ReadingOptions) -> xr.Dataset:
    """With the position that the user gave, if it has none and is not an image."""
    long_axes = [dim for dim, size in dataset[measured].sizes.items() if size > 1]
    has_position = cf.find(dataset, "lon") or cf.find(dataset, "lat")
    is_image = len(long_axes) > 1 + bool(_find_depth(dataset, measured))
    if options.position is None or has_position or is_image:
        return dataset
    dataset = dataset.assign_coords(lon=options.position[0], lat=options.position[1])
    dataset.encoding = dataset.encoding | {"acted": {"position"}}
    return dataset


def _with_positions_on_values(dataset: xr.Dataset, measured: str) -> xr.Dataset:
    """Give each value its station's or profile's position and time, wherever those are kept."""
    if not dataset[measured].ndim:
        return dataset
    along = dataset[measured].dims[0]
    count = dataset.sizes[along]
    owners = {}
    for variable in dataset.variables.values():
        if variable.attrs.get("sample_dimension") == along:  # CF's contiguous ragged array
            ends = np.nan_to_num(packing.values_of(variable)).cumsum()
            owners[variable.dims[0]] = np.searchsorted(ends[:-1], np.arange(count), side="right")
        elif variable.dims == (along,) and "instance_dimension" in variable.attrs:
            owners[variable.attrs["instance_dimension"]] = variable.values.astype(int)
    for dim, size in dataset.sizes.items():
        if dim not in dataset[measured].dims and dim not in owners:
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
        part: packing.values_of(dataset.variables[name]).ravel()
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


def _find_depth(dataset: xr.Dataset, measured: str) -> str | None:
    names = (cf.named(dataset, name) for name in _DEPTHS)
    return next(
        (n for n in names if n and set(dataset[n].dims) <= set(dataset[measured].dims)), None
    )


def _with_adjusted_values(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """A quantity and its flags as calibrated, in the profiles that have been.

    There, a level with no adjusted value was rejected, and its raw value must not stand in.
    """
    twin = quality.find_adjusted(dataset, name)
    if twin is None:
        return dataset
    raw, adjusted = dataset.variables[name], _numbers(dataset.variables[twin])
    flags, twin_flags = quality.flags_of(dataset, name), quality.flags_of(dataset, twin)
    is_judged = adjusted.notnull()
    if twin_flags:
        is_judged = is_judged | _numbers(dataset.variables[twin_flags]).notnull()
    is_calibrated = is_judged.any(_levels(dataset, name)) if _levels(dataset, name) else is_judged
    if (mode := cf.named(dataset, "data_mode")) and set(dataset[mode].dims) <= set(raw.dims):
        modes = _numbers(dataset.variables[mode])
        is_calibrated = (modes == ord("A")) | (modes == ord("D"))
    is_calibrated = is_calibrated.set_dims(raw.sizes).transpose(*raw.dims)
    has = is_calibrated & adjusted.notnull()
    attrs = {key: v for key, v in raw.attrs.items() if key in ("units", "standard_name")}
    attrs["valid_min"], attrs["valid_max"] = packing.valid_range(raw)
    merged = adjusted.where(has, _numbers(raw)).values
    rejected = is_calibrated & ~has
    changes: dict[str, Any] = {name: xr.Variable(raw.dims, merged, attrs, {"dtype": float})}
    changes[_REJECTED] = rejected | dataset.variables.get(_REJECTED, False)
    if flags and twin_flags:
        raw_flags = _numbers(dataset.variables[flags])
        changes[flags] = _numbers(dataset.variables[twin_flags]).where(has, raw_flags)
    return dataset.assign(changes)


def _at_the_surface(dataset: xr.Dataset, measured: str, screens: list[Screen]) -> xr.Dataset:
    """Keep each profile's top level that passes the screens, or else its top one with a value."""
    field = dataset.variables[measured]
    depth = _find_depth(dataset, measured)
    levels = _levels(dataset, measured)
    if depth is None or len(levels) != 1 or not field.size:
        return dataset
    top = _preference(dataset, measured, depth, screens).argmin(levels[0])
    assert isinstance(top, xr.Variable)
    chosen = {
        name: variable.load().isel({levels[0]: top}).copy(deep=False)
        for name in {measured, depth, *(screen.variable for screen in screens)}
        if levels[0] in (variable := dataset.variables[name].to_base_variable()).dims
    }
    return dataset.drop_dims(levels).assign(chosen)


def _level_screens(dataset: xr.Dataset, measured: str, wanted: str) -> list[Screen]:
    """Those that only values with a depth have."""
    screens = []
    depth = _find_depth(dataset, measured)
    if _REJECTED in dataset:
        screens.append(Screen("rejected in delayed mode", _REJECTED, np.logical_not))
    if wanted != "any" and depth:
        deepest = quality.deepest_metres(wanted)
        reason = f"deeper than {deepest:g} m"
        screens.append(Screen(reason, depth, lambda m: ~(abs(m) > deepest), is_flag=False))
        if flags := quality.flags_of(dataset, depth):
            screens.append(quality.in_situ_screen(flags, wanted, "depth"))
    return screens


def _one_for_each_ascent(
    dataset: xr.Dataset, measured: str, screens: list[Screen], times: xr.Variable
) -> tuple[xr.Dataset, list[Screen]]:
    """Argo's near-surface profile repeats the primary one, and a flat list has every level."""
    field = dataset.variables[measured]
    depth = _find_depth(dataset, measured)
    if depth is None or field.ndim != 1 or not field.size:
        return dataset, screens
    names = [cf.named(dataset, name) for name in _ASCENT]
    names += [cf.find(dataset, role) for role in ("lon", "lat")]
    # An ascent's profiles may differ in their time. Drifters in Argo's format count no cycles.
    cycle = cf.named(dataset, "cycle_number")
    if cycle and (_numbers(dataset.variables[cycle]) > 0).any():
        times = xr.Variable(times.dims, times.values.astype("M8[D]").astype(int))
    keys = [times, *(dataset.variables[name] for name in names if name)]
    codes = [_codes(key, field.dims[0]) for key in keys if field.dims[0] in key.dims]
    if not codes:
        return dataset, screens
    order = np.lexsort([_preference(dataset, measured, depth, screens).values, *codes])
    repeated = np.zeros(field.size, bool)
    repeated[order[1:]] = (np.diff(np.array(codes)[:, order]) == 0).all(axis=0)
    under = Screen("below a shallower reading", _UNDER_ANOTHER, np.logical_not, is_flag=False)
    return dataset.assign({_UNDER_ANOTHER: (field.dims, repeated)}), [*screens, under]


def _preference(
    dataset: xr.Dataset, measured: str, depth: str, screens: list[Screen]
) -> xr.Variable:
    """Least for the shallowest good level. A value of unknown depth still comes before no value."""
    metres = abs(_numbers(dataset.variables[depth]))
    values = _numbers(dataset.variables[measured])
    # Some floats fill lost levels with zeros, of which the first passes the automatic checks.
    order = metres.fillna(1e5) + 1e4 * ((metres == 0) & (values == 0))
    for screen in screens:
        marks = _numbers(dataset.variables[screen.variable])
        order = order.where(marks.copy(data=screen.passes(marks.values)), 1e6 + order % 1e6)
    return order.where(values.notnull(), np.inf)


def _levels(dataset: xr.Dataset, name: str) -> list:
    """The dimensions along which the depth varies, and the place and time do not."""
    depth = _find_depth(dataset, name)
    placing = filter(None, (cf.find(dataset, role) for role in ("lon", "lat", "time")))
    placed = {dim for each in placing for dim in dataset[each].dims}
    return [dim for dim in dataset[depth].dims if dim not in placed] if depth else []


def _codes(key: xr.Variable, along: Any) -> Array:
    """A number for each distinct value, or row of characters."""
    rows = key.transpose(along, ...).values.reshape(key.sizes[along], -1)
    rows = rows.astype(bytes) if rows.dtype.kind in "OU" else rows
    as_bytes = np.ascontiguousarray(rows).view(np.uint8)
    return np.unique(as_bytes, axis=0, return_inverse=True)[1].ravel()


def _numbers(variable: xr.Variable) -> xr.Variable:
    return xr.Variable(variable.dims, quality.as_codes(variable.values, variable.attrs))
