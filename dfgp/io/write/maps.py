"""The layout of a result: a CF dataset on (time, lat, lon)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.grid import Grid, to_map

MAP_DIMS = ("time", "lat", "lon")
_CELSIUS = {"units": "degree_C", "units_metadata": "temperature: on_scale"}
_DIFFERENCE = {"units": "degree_C", "units_metadata": "temperature: difference"}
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
    described = _ATTRIBUTES[name] | (
        {"simulated": "true"} if attrs.get("simulated") == "true" else {}
    )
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


def with_instruments(
    dataset: xr.Dataset, names: Sequence[str], variables: Mapping[str, Array]
) -> xr.Dataset:
    """Add what is known of each instrument. Each variable is shaped (instrument[, day])."""
    # As strings, the labels would count in CF as a coordinate variable, which must be numeric.
    stored = {"dtype": "S1", "char_dim_name": "name_length"}
    labels = xr.Variable("instrument", list(names), {"long_name": "name of the instrument"}, stored)
    dataset = dataset.assign_coords(instrument=labels)
    for name, values in variables.items():
        dataset[name] = ("instrument", "time")[: values.ndim], values, _ATTRIBUTES[name]
    return dataset


def with_leads(dataset: xr.Dataset, leads: Array) -> xr.Dataset:
    # In the plural, the unit would make xarray read these as time spans.
    attrs = {"standard_name": "forecast_period", "long_name": "days after the data", "units": "day"}
    return dataset.assign(lead_days=("time", leads.astype("int32"), attrs))


def with_forecast(maps: xr.Dataset, forecast: xr.Dataset) -> xr.Dataset:
    """The forecast's days after the maps', whose `lead_days` are zero."""
    if "daily_bias" in maps:
        forecast = forecast.assign(daily_bias=forecast["bias"].broadcast_like(forecast["noise_sd"]))
    both = [with_leads(maps, np.zeros(maps.sizes["time"])), forecast]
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
