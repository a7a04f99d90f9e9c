"""Remote Sensing Systems' microwave maps, as bytemaps or NetCDF."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from dfgp.errors import InputError
from dfgp.io import cf
from dfgp.io.formats import bytemap
from dfgp.io.options import ReadingOptions
from dfgp.io.product import Product, microwave_footprint, over_period, short_name
from dfgp.io.products import generic
from dfgp.io.time import periods
from dfgp.io.time.periods import Period

_SECONDS = {"hour": 3600.0, "minute": 60.0, "second": 1.0}


def match(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product | None:
    is_bytemap = dataset.encoding.get("format") == bytemap.FORMAT
    has_passes = "pass" in dataset.dims and cf.named(dataset, "sst")
    if not (is_bytemap or has_passes or cf.named(dataset, "noobs_mask", "wind_speed_lf")):
        return None
    clock = dataset.variables.get(cf.named(dataset, "time"))
    if clock is not None and clock.ndim < 2:
        return None  # days that someone has stacked, which are an ordinary grid
    if is_bytemap:
        period, options = dataset.encoding["period"], replace(options, variable=None)
    else:
        period = _period(dataset, clock, source)
    product = generic.describe(dataset, options, source, over_period(period)["times"])
    sensor = short_name(product.identity.sensor)
    if not sensor and (named := re.match(r"RSS_([^_]+)_", Path(source).name)):
        sensor = named[1]
    kind = bytemap.FORMAT if is_bytemap else "REMSS NetCDF"
    product = replace(
        product,
        **over_period(period),
        format=kind,
        identity=product.identity._replace(sensor=sensor, series=kind),
        is_one_day=True,
        footprint_km=microwave_footprint(sensor),
        may_be_mean=False,
    )
    if product.footprint_km is None and not options.footprints:
        caution = (
            "The sensor's footprint is not known, so it is taken for the pixel; see --footprint."
        )
        product = replace(product, cautions=(caution,))
    if sensor.upper().startswith("AMSR") and dataset.sizes.get("pass") == 2:
        # The orbit ascends at 13:30. The other sensors' passes drift, or lie at dawn and dusk.
        return replace(product, daylight=xr.Variable("pass", [True, False]))
    if clock is None or clock.dtype.kind not in "iuf":
        return product
    unit = next((s for word, s in _SECONDS.items() if word in clock.attrs.get("units", "")), 3600.0)
    return replace(product, offsets=clock, offset_seconds=unit)


def _period(dataset: xr.Dataset, clock: xr.Variable | None, source: str) -> Period:
    name = Path(source).name.lower()
    found = re.search(r"(daily|3day|weekly|monthly)_(\d{4})-(\d\d)(?:-(\d\d))?", name)
    if found and (day := periods.date_from_digits(found[2] + found[3] + (found[4] or "01"))):
        if found[1] == "monthly":
            return periods.month_of(day)
        return periods.ending_on(day, {"daily": 1, "3day": 3, "weekly": 7}[found[1]])
    if period := periods.covered(dataset, source):
        return period
    units = "" if clock is None else str((clock.encoding | clock.attrs).get("units"))
    if since := re.search(r"\d{4}-\d\d-\d\d", units):
        return periods.ending_on(np.datetime64(since[0]), 1)
    raise InputError(
        f"{source} has no dates in its attributes or its name; give it its name again, "
        "such as RSS_AMSR2_ocean_L3_daily_2023-07-01_v08.2.nc."
    )
