"""The layout of a result: a CF dataset on (time, lat, lon)."""

import functools
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.grid import Grid, to_map
from dfgp.data.quantity import Quantity
from dfgp.errors import InputError

MAP_DIMS = ("time", "lat", "lon")
RESULTS = "maps", "means", "unfinished"  #: as their attribute `dfgp_content` has them
BOUNDS = "time_bnds"
COMPRESSED = {"zlib": True, "complevel": 1, "shuffle": True}
_ATTRIBUTES: dict[str, dict[str, Any]] = {
    # In the plural, the unit would make xarray read these as time spans.
    "days_since_seen": {"long_name": "days since an observation covered the cell", "units": "day"},
    "unseen_weather": {"long_name": "share of the recent weather that was missed", "units": "1"},
    "days_above": {"long_name": "expected number of days above the threshold", "units": "day"},
    "heat_stress_days": {"long_name": "days of the last 84 that the maps hold", "units": "day"},
    "days": {"long_name": "days in the mean", "units": "day"},
    "complete": {
        "long_name": "whether the maps hold every day of the period",
        "flag_values": np.array([0, 1], "i4"),
        "flag_meanings": "part_filled complete",
    },
    "cells": {"long_name": "number of sea cells that the region touches", "units": "1"},
    "n_obs": {"long_name": "number of observations whose footprint covers the cell", "units": "1"},
    "sea_ice_fraction": {
        "standard_name": "sea_ice_area_fraction",
        "long_name": "largest ice fraction that any input reported, and zero where none did",
        "units": "1",
    },
    "n_screened": {"long_name": "number of observations screened out as outliers", "units": "1"},
}
#: Those that are differences of fitted values.
_ERRORS = {
    "shared_error_sd": "standard deviation of the error that neighbouring pixels share",
    "day_night_difference": "bias by day less bias by night",
    "bias": "bias relative to the reference instrument",
    "bias_se": "standard error of the bias",
    "daily_bias": "bias that was taken off on each day",
}


@functools.lru_cache(maxsize=4)
def _variables(quantity: Quantity) -> dict[str, dict[str, Any]]:
    """The attributes of every variable that a result of this quantity may have."""
    name, se_name, fitted = quantity.name, quantity.se_name, quantity.fitted_name
    value, difference = ({"units": quantity.units, **quantity.attrs} for _ in range(2))
    if quantity.in_degrees:
        value["units_metadata"] = "temperature: on_scale"
        difference["units_metadata"] = "temperature: difference"
    error = difference | {"units": "1"} if quantity.is_log else difference
    in_log = ", in log10" * quantity.is_log

    def said(long_name: str, units: dict[str, str]) -> dict[str, str]:
        return {"long_name": long_name + in_log * (units is error), **units}

    sensor = "thermometer" if quantity.in_degrees else "station"
    trend, basis, fine = quantity.part_names
    found = {
        name: said(f"{'median of ' * quantity.is_log}{quantity.long_name}", value),
        se_name: said("standard error of the true field, without measurement noise", error),
        "point_sd": said(f"standard deviation of a {sensor}'s daily mean about its cell's", error),
        "station_factor": said(f"factor by which stations changed {se_name}²", {"units": "1"}),
        "probability": said(f"probability that {name} exceeds the threshold", {"units": "1"}),
        "anomaly": said(f"{name} less the climatology", difference),
        "anomaly_se": {"long_name": "standard error of the anomaly", **difference},
        "maximum_monthly_mean": said("temperature of the usual warmest month", value),
        "degree_heating_weeks": said(
            "heat stress of the last 12 weeks", difference | {"units": "K week"}
        ),
        trend: said(f"trend term of {name}", error if quantity.is_log else value),
        basis: said(f"basis term of {name}", error),
        fine: said(f"fine-scale term of {name}", error),
        f"period_{name}": said(f"mean of {name} over all the days", value),
        f"period_{se_name}": said(f"standard error of period_{name}", error),
        "noise_sd": said(
            f"whole error of an observation about {name} plus bias, for a weight of one", error
        ),
        **{each: said(words, error) for each, words in _ERRORS.items()},
    }
    if standard := quantity.standard_name:
        found[name] = {"standard_name": standard, **found[name]}
        if name == fitted:
            found[se_name] = {"standard_name": f"{standard} standard_error", **found[se_name]}
    return _ATTRIBUTES | found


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
    quantity = Quantity.of(attrs)
    variables = _variables(quantity)
    stem, _, side = name.rpartition("_")
    described = dict(variables.get(name) or variables[stem])
    if name not in variables:
        described.pop("standard_name", None)
        described["long_name"] = f"{'lower' if side == 'low' else 'upper'} 95% limit of {stem}"
    if attrs.get("simulated") == "true":
        described["simulated"] = "true"
    asked = json.loads(attrs.get("derived", "{}"))
    if name in ("probability", "days_above"):
        described["long_name"] += f" of {quantity.value(asked['exceed'], 'g')}"
    value, *of_its_error = quantity.fields(0, 0)
    if attrs.get("dfgp_content") in RESULTS and name in (value, "anomaly"):
        others = " ".join(of_its_error) if name == value else "anomaly_se"
        described |= {"cell_methods": "time: mean", "ancillary_variables": others}
    if (instrument := attrs.get("as_seen_by")) and name in (value, quantity.se_name):
        is_value = name == value
        what = described["long_name"] if is_value else f"standard error of {quantity.fitted_name}"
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
    convexity: Array,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """A regional mean by day, and over all the days if the variance of their sum is known."""
    quantity = Quantity.of(attrs)

    def published(value: Any, variance: Any, convexity: Any) -> dict[str, Any]:
        return quantity.fields(*quantity.of_a_mean(value, np.sqrt(variance), convexity))

    labels = quantity.attrs
    fields: dict[str, Any] = {
        name: (
            "time",
            each,
            field_attributes(name, labels) | {"cell_methods": "area: mean where sea"},
        )
        for name, each in published(mean, variance, convexity).items()
    }
    if total_variance is not None:
        period = published(mean.mean(), total_variance / len(days) ** 2, convexity.mean())
        for name, each in period.items():
            fields[f"period_{name}"] = (), each, field_attributes(f"period_{name}", labels)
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
    described = _variables(Quantity.of(dataset.attrs))
    for name, values in variables.items():
        dataset[name] = ("instrument", "time")[: values.ndim], values, described[name]
    return dataset


def with_leads(dataset: xr.Dataset, leads: Array) -> xr.Dataset:
    # In the plural, the unit would make xarray read these as time spans.
    attrs = {"standard_name": "forecast_period", "long_name": "days after the data", "units": "day"}
    return dataset.assign(lead_days=("time", leads.astype("int32"), attrs))


def with_forecast(maps: xr.Dataset, forecast: xr.Dataset) -> xr.Dataset:
    """The forecast's days after the maps', whose `lead_days` are zero."""
    return joined_in_time(with_leads(maps, np.zeros(maps.sizes["time"])), forecast)


def without_forecast(maps: xr.Dataset) -> xr.Dataset:
    if "lead_days" not in maps:
        return maps
    return maps.isel(time=slice(int((maps["lead_days"] == 0).sum()))).drop_vars("lead_days")


def quantity_in(maps: object, *others: str) -> Quantity:
    """That of a result, which must have its estimate, its error and these others as maps."""
    quantity = Quantity.of(getattr(maps, "attrs", {}))
    *names, last = needed = quantity.name, quantity.se_name, *others
    if not isinstance(maps, xr.Dataset) or any(
        name not in maps or maps[name].dims != MAP_DIMS for name in needed
    ):
        raise InputError(
            f"The maps need {', '.join(names)} and {last} on (time, lat, lon); give what "
            "`Fit.smooth` returns, or the name of a result, as the first argument."
        )
    return quantity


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
    quantity = Quantity.of(maps.attrs)
    attrs = draws.attrs | {"long_name": f"joint draws of {quantity.long_name} given the data"}
    member = {"standard_name": "realization", "long_name": "number of the draw", "units": "1"}
    ensemble = xr.Variable(draws.dims, draws.values, attrs, draws.encoding)
    maps = maps.assign({f"{quantity.name}_ensemble": ensemble})
    return maps.assign_coords(draw=("draw", np.arange(len(draws), dtype="int32"), member))


def _time(days: Array) -> xr.Variable:
    stored = {"units": "days since 1970-01-01", "dtype": "int32"}
    attrs = {"standard_name": "time", "axis": "T", "units_metadata": "leap_seconds: none"}
    return xr.Variable("time", days.astype("datetime64[ns]"), attrs, stored)


def _axis(name: str, units: str, axis: str) -> dict[str, str]:
    return {"standard_name": name, "units": units, "axis": axis}
