"""NASA's Ocean Biology Processing Group: Level-3 maps and Level-2 swaths."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from dfgp.io import cf
from dfgp.io.formats import geotiff
from dfgp.io.options import ReadingOptions
from dfgp.io.product import Product, over_period
from dfgp.io.products import generic
from dfgp.io.time import periods
from dfgp.io.time.periods import Period
from dfgp.io.values import packing
from dfgp.io.values.temperatures import find_temperature

_NIGHT_SUITES = {"NSST": "night", "SST4": "SST4", "SST3": "SST3"}


def match(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product | None:
    attrs = cf.attributes(dataset)
    names = [attrs.get("product_name", ""), Path(source).name]
    if generic.erddap_name(dataset) or dataset.encoding.get("container") == geotiff.FORMAT:
        return None
    if "number_of_lines" in dataset.dims and cf.named(dataset, "msec"):
        return _swath(dataset, options, source)
    is_mapped = "L3m" in names[0] or "mapped" in attrs.get("processing_level", "").lower()
    if not (is_mapped or "temporal_range" in attrs or ".L3m" in names[1]):
        return None

    sst = find_temperature(dataset, options.variable, source)
    period = None if cf.find(dataset, "time") else _period(dataset, names, source)
    product = generic.describe(dataset, options, source, period and over_period(period)["times"])
    if period and product.told_by is None and period.days >= product.days_averaged:
        product = replace(product, **over_period(period))
    words = re.split(r"[._ ]", f"{names[0] or names[1]} {sst}".upper())
    variant = next((name for suite, name in _NIGHT_SUITES.items() if suite in words), "")
    return replace(
        product,
        format="OBPG L3m",
        may_be_mean=False,
        identity=product.identity._replace(variant=variant, series="L3m"),
        # DAY in a name is the period. The suite tells the time of day.
        daylight=xr.Variable((), not variant),
    )


def _period(dataset: xr.Dataset, names: list[str], source: str) -> Period | None:
    """From a name if possible, since a daily file's coverage runs into the days on both sides."""
    for name in names:
        found = re.search(r"(?<!\d)(?:(\d{8})(?:_(\d{8}))?|(\d{7})(\d{7})?)(?!\d)", name)
        dates = [periods.date_from_digits(d) for d in found.groups() if d] if found else [None]
        first, last = dates[0], dates[-1]
        if first is not None and last is not None and first <= last:
            return Period(first, last)
    return periods.covered(dataset, source)


def _swath(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product:
    def on_pixels(variable: xr.Variable) -> xr.Variable:
        moved = variable.copy(deep=False)
        moved.dims = tuple(
            "pixels_per_line" if dim == "pixel_control_points" else dim for dim in variable.dims
        )
        return moved

    dataset = dataset.assign(
        {n: on_pixels(dataset.variables[n]) for n in ("longitude", "latitude")}
    )
    year, day, millisecond = (
        packing.unpack(dataset[name].values, dataset[name].attrs)
        for name in ("year", "day", "msec")
    )
    seconds = (day - 1) * 86_400 + millisecond // 1000
    times = np.where(np.isnan(year), np.nan, year - 1970).astype("m8[Y]") + np.datetime64("1970")
    times = xr.Variable("number_of_lines", times.astype("M8[s]") + seconds.astype("m8[s]"))
    product = generic.describe(dataset, options, source, times)
    variant = "SST4" if product.sst == "sst4" else ""
    identity = product.identity._replace(variant=variant, series="L2")
    return replace(product, format="OBPG L2", identity=identity)
