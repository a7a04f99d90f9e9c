"""The layout of a result: a CF dataset on (time, lat, lon)."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.grid import Grid, to_map

MAP_DIMS = ("time", "lat", "lon")
_CELSIUS = {"units": "degree_C", "units_metadata": "temperature: on_scale"}
_DIFFERENCE = {"units": "degree_C", "units_metadata": "temperature: difference"}
BOUNDS = "time_bnds"
COMPRESSED = {"zlib": True, "complevel": 1, "shuffle": True}
_ATTRIBUTES: dict[str, dict[str, Any]] = {
    "sst": {
        "standard_name": "sea_surface_temperature",
        "long_name": "sea surface temperature",
        **_CELSIUS,
    },
    "sst_se": {
        "standard_name": "sea_surface_temperature standard_error",
        "long_name": "standard error of the true field, without measurement noise",
        **_DIFFERENCE,
    },
    "point_sd": {
        "long_name": "standard deviation of a thermometer's daily mean about its cell's",
        **_DIFFERENCE,
    },
    # In the plural, the unit would make xarray read these as time spans.
    "days_since_seen": {"long_name": "days since an observation covered the cell", "units": "day"},
    "unseen_weather": {"long_name": "share of the recent weather that was missed", "units": "1"},
    "station_factor": {"long_name": "factor by which stations changed sst_se²", "units": "1"},
    "probability": {"long_name": "probability that sst exceeds the threshold", "units": "1"},
    "days_above": {"long_name": "expected number of days above the threshold", "units": "day"},
    "anomaly": {"long_name": "sst less the climatology", **_DIFFERENCE},
    "anomaly_se": {"long_name": "standard error of the anomaly", **_DIFFERENCE},
    "maximum_monthly_mean": {"long_name": "temperature of the usual warmest month", **_CELSIUS},
    "degree_heating_weeks": {
        "long_name": "heat stress of the last 12 weeks",
        **_DIFFERENCE,
        "units": "K week",
    },
    "heat_stress_days": {"long_name": "days of the last 84 that the maps hold", "units": "day"},
    "days": {"long_name": "days in the mean", "units": "day"},
    "complete": {
        "long_name": "whether the maps hold every day of the period",
        "flag_values": np.array([0, 1], "i4"),
        "flag_meanings": "part_filled complete",
    },
    "cells": {"long_name": "number of sea cells that the region touches", "units": "1"},
    "sst_trend": {"long_name": "trend term of sst", **_CELSIUS},
    "sst_basis": {"long_name": "basis term of sst", **_DIFFERENCE},
    "sst_fine": {"long_name": "fine-scale term of sst", **_DIFFERENCE},
    "period_sst": {"long_name": "mean of sst over all the days", **_CELSIUS},
    "period_sst_se": {"long_name": "standard error of period_sst", **_DIFFERENCE},
    "n_obs": {"long_name": "number of observations whose footprint covers the cell", "units": "1"},
    "sea_ice_fraction": {
        "standard_name": "sea_ice_area_fraction",
        "long_name": "largest ice fraction that any input reported, and zero where none did",
        "units": "1",
    },
    "noise_sd": {
        "long_name": "whole error of an observation about sst plus bias, for a weight of one",
        **_DIFFERENCE,
    },
    "shared_error_sd": {
        "long_name": "standard deviation of the error that neighbouring pixels share",
        **_DIFFERENCE,
    },
    "day_night_difference": {"long_name": "bias by day less bias by night", **_DIFFERENCE},
    "bias": {"long_name": "bias relative to the reference instrument", **_DIFFERENCE},
    "bias_se": {"long_name": "standard error of the bias", **_DIFFERENCE},
    "daily_bias": {"long_name": "bias that was taken off on each day", **_DIFFERENCE},
    "n_screened": {"long_name": "number of observations screened out as outliers", "units": "1"},
}


def grid_dataset(
    grid: Grid, days: Array, fields: Mapping[str, Array], attrs: Mapping[str, Any]
) -> xr.Dataset:
    """A dataset of fields given on the sea cells, each shaped ([draw,] day, cell)."""
    dataset = xr.Dataset(
        coords={
            "time": _time(days),
            "lat": ("lat", grid.lat, _axis("latitude", "degrees_north", "Y")),
            "lon": ("lon", grid.lon, _axis("longitude", "degrees_east", "X")),
        },
        attrs=dict(attrs),
    )
    for axis in ("lat", "lon"):
        dataset[axis].encoding = {"_FillValue": None}
    for name, values in fields.items():
        dataset[name] = map_variable(name, as_image(grid, values), attrs)
    return dataset


def as_image(grid: Grid, values: Array) -> Array:
    """On land, a count is zero and anything else is NaN."""
    return to_map(grid, values, 0 if values.dtype.kind == "i" else np.nan)


def map_variable(name: str, images: Array, attrs: Mapping[str, Any]) -> xr.Variable:
    """A field on ([draw,] time, lat, lon), for a dataset with these attributes."""
    kind = "int32" if images.dtype.kind == "i" else "float32"
    stored = COMPRESSED | {"dtype": kind, "chunksizes": daily_chunks(images.shape)}
    dims = ("draw", *MAP_DIMS)[-images.ndim :]
    return xr.Variable(dims, images, field_attributes(name, attrs), stored)


def field_attributes(name: str, attrs: Mapping[str, Any]) -> dict[str, Any]:
    """A field that is taken out of its dataset must still say that it is simulated."""
    stem, _, side = name.rpartition("_")
    described = dict(_ATTRIBUTES[stem if side in ("low", "high") else name])
    if side in ("low", "high"):
        described["long_name"] = f"{'lower' if side == 'low' else 'upper'} 95% limit of {stem}"
    if attrs.get("simulated") == "true":
        described["simulated"] = "true"
    asked = json.loads(attrs.get("derived", "{}"))
    if name in ("probability", "days_above"):
        described["long_name"] += f" of {asked['exceed']:g} °C"
    is_result = attrs.get("dfgp_content") in ("maps", "means", "unfinished")
    if is_result and name in ("sst", "anomaly"):
        described |= {"cell_methods": "time: mean", "ancillary_variables": f"{name}_se"}
    if (instrument := attrs.get("as_seen_by")) and name in ("sst", "sst_se"):
        what = "sea surface temperature" if name == "sst" else "standard error of sst"
        described["long_name"] = f"{what} as seen by {instrument}, with its bias and shared error"
    return described


def daily_chunks(shape: tuple[int, ...], side: int = 128) -> tuple[int, ...]:
    """So that one day, or one cell through a year, is quick to read."""
    return (*[1] * (len(shape) - 2), *(min(size, side) for size in shape[-2:]))


def mean_dataset(
    days: Array,
    mean: Array,
    variance: Array,
    total_variance: float | None,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """A regional mean by day, and over all the days if the variance of their sum is known."""
    by_area = {"cell_methods": "area: mean where sea"}
    fields: dict[str, Any] = {
        "sst": ("time", mean, _ATTRIBUTES["sst"] | by_area),
        "sst_se": ("time", np.sqrt(variance), _ATTRIBUTES["sst_se"] | by_area),
    }
    if total_variance is not None:
        fields["period_sst"] = (), mean.mean(), _ATTRIBUTES["period_sst"]
        error = np.sqrt(total_variance) / len(days)
        fields["period_sst_se"] = (), error, _ATTRIBUTES["period_sst_se"]
    return xr.Dataset(fields, {"time": _time(days)}, dict(attrs))


def region_dataset(
    names: Sequence[str], cells: Sequence[int], days: Array, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """With no series yet."""
    counts = "region", np.array(cells, "i4"), _ATTRIBUTES["cells"]
    coords = {"time": _time(days), "region": labels("region", names)}
    return xr.Dataset({"cells": counts}, coords, dict(attrs))


def by_time(name: str, counts: Array) -> xr.Variable:
    return xr.Variable("time", counts.astype("i4"), _ATTRIBUTES[name])


def with_periods(dataset: xr.Dataset, days: Array, lengths: Array) -> xr.Dataset:
    """Each time is the first of so many `days`, in a period that is so long when complete."""
    dataset = dataset.assign(days=by_time("days", days))
    return with_bounds(dataset, days).assign(complete=by_time("complete", days == lengths))


def with_bounds(dataset: xr.Dataset, days: Array | int) -> xr.Dataset:
    starts = dataset["time"].values
    bounds = np.column_stack([starts, starts + days * np.timedelta64(1, "D")])
    time = dataset["time"].variable.copy()
    time.attrs["bounds"] = BOUNDS
    time.encoding = time.encoding or _time(starts).encoding
    stored = {"dtype": time.encoding.get("dtype", "float64"), "_FillValue": None}
    variable = xr.Variable(("time", "nv"), bounds, encoding=stored)
    return dataset.assign_coords(time=time).assign({BOUNDS: variable})


def labels(dim: str, names: Sequence[str]) -> xr.Variable:
    # As strings, the labels would count in CF as a coordinate variable, which must be numeric.
    stored = {"dtype": "S1", "char_dim_name": "name_length"}
    return xr.Variable(dim, list(names), {"long_name": f"name of the {dim}"}, stored)


def with_instruments(
    dataset: xr.Dataset, names: Sequence[str], variables: Mapping[str, Array]
) -> xr.Dataset:
    """Add what is known of each instrument. Each variable is shaped (instrument[, day])."""
    dataset = dataset.assign_coords(instrument=labels("instrument", names))
    for name, values in variables.items():
        dataset[name] = ("instrument", "time")[: values.ndim], values, _ATTRIBUTES[name]
    return dataset


def with_leads(dataset: xr.Dataset, leads: Array) -> xr.Dataset:
    # In the plural, the unit would make xarray read these as time spans.
    attrs = {"standard_name": "forecast_period", "long_name": "days after the data", "units": "day"}
    return dataset.assign(lead_days=("time", leads.astype("int32"), attrs))


def with_forecast(maps: xr.Dataset, forecast: xr.Dataset) -> xr.Dataset:
    """The forecast's days after the maps', whose `lead_days` are zero."""
    return joined_in_time(with_leads(maps, np.zeros(maps.sizes["time"])), forecast)


def joined_in_time(earlier: xr.Dataset, later: xr.Dataset) -> xr.Dataset:
    """What does not vary by day is the earlier one's."""
    if "daily_bias" in earlier:
        later = later.assign(daily_bias=later["bias"].broadcast_like(later["noise_sd"]))
    if "lead_days" in later and "lead_days" not in earlier:
        earlier = with_leads(earlier, np.zeros(earlier.sizes["time"]))
    both = [earlier, later]
    joined = xr.concat(both, "time", data_vars="minimal", coords="minimal", compat="override")
    return joined.assign_coords(time=_time(joined["time"].values))


def with_ensemble(maps: xr.Dataset, draws: xr.DataArray) -> xr.Dataset:
    attrs = draws.attrs | {"long_name": "joint draws of sea surface temperature given the data"}
    member = {"standard_name": "realization", "long_name": "number of the draw", "units": "1"}
    maps = maps.assign(sst_ensemble=xr.Variable(draws.dims, draws.values, attrs, draws.encoding))
    return maps.assign_coords(draw=("draw", np.arange(len(draws), dtype="int32"), member))


def _time(days: Array) -> xr.Variable:
    stored = {"units": "days since 1970-01-01", "dtype": "int32"}
    attrs = {"standard_name": "time", "axis": "T", "units_metadata": "leap_seconds: none"}
    return xr.Variable("time", days.astype("datetime64[ns]"), attrs, stored)


def _axis(name: str, units: str, axis: str) -> dict[str, str]:
    return {"standard_name": name, "units": units, "axis": axis}
