"""Telling a dataset's producer by its contents, and each satellite producer's rules."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from dfgp.errors import InputError
from dfgp.io import cf
from dfgp.io.formats import bytemap, geotiff
from dfgp.io.options import ReadingOptions
from dfgp.io.product import Identity, Product, microwave_footprint, short_name
from dfgp.io.products import generic, insitu
from dfgp.io.space import projections
from dfgp.io.time import decoding, periods
from dfgp.io.time.periods import Period
from dfgp.io.values import packing, quality
from dfgp.io.values.identify import find_variable, identify

_UNSIZED = "The sensor's footprint is not known, so it is taken for the pixel; see --footprint."
_NIGHT_SUITES = {"NSST": "night", "SST4": "SST4", "SST3": "SST3"}
_GHRSST_MARKS = ("sst_dtime", "quality_level", "sses_bias", "l2p_flags", "analysis_error")
_GHRSST_LEVEL = r"L2P|L3[UCS]|L4"
_SMAP_FOOTPRINTS = {"sss_smap": 70.0, "sss_smap_40km": 40.0, "smap_sss": 60.0}  # km
_OF_MANY_SENSORS = ("L3S", "L4")


def recognise(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product:
    """Describe a dataset by the first family that claims it, and add its declared flags."""
    if "variable" in dataset.encoding or dataset.encoding.get("format") == bytemap.FORMAT:
        options = replace(options, variable=dataset.encoding.get("variable"))
    name = find_variable(dataset, options, source)
    quantity, cautions = dataset.encoding.get("identified") or identify(
        name, cf.attributes(dataset[name]), options, source
    )
    options = replace(options, expected=quantity)
    describe = generic.table if "table" in dataset.encoding else _by_family
    product = describe(dataset, options, source)
    known = [screen for screen in product.screens if screen.is_flag]
    measured = product.unadjusted or product.variable
    screens, unclear = quality.declared_screens(product.dataset, measured, options.quality, known)
    cautions = *cautions, *product.cautions, *unclear
    return replace(product, screens=(*product.screens, *screens), cautions=cautions)


def _by_family(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product:
    notes: list[str] = []
    if dataset.encoding.get("format") != bytemap.FORMAT:
        measured = find_variable(dataset, options, source)
        dataset = projections.georeference(dataset, measured, options, source)
        dataset = insitu.at_the_station(dataset, measured, options)
        dataset, notes = _top_level(dataset, measured, options, source)
    families = _remss, insitu.match, _smap, _obpg, _ghrsst, generic.describe
    product = next(filter(None, (family(dataset, options, source) for family in families)))
    return replace(product, notes=(*notes, *product.notes))


def _top_level(
    dataset: xr.Dataset, measured: str, options: ReadingOptions, source: str
) -> tuple[xr.Dataset, list[str]]:
    """Of a model's grid with several depths, and a note on that."""
    field = dataset[measured]
    position = [cf.find(dataset, role, cf.companions(dataset, field)) for role in ("lon", "lat")]
    if None in position or len({dim for name in position for dim in dataset[name].dims}) < 2:
        return dataset, []
    for dim in (each for each in field.dims if field.sizes[each] > 1 and each in dataset.variables):
        attrs = cf.attributes(dataset[dim])
        metres = cf.metres_in(attrs.get("units", "m"))
        is_depth = "positive" in attrs or attrs.get("standard_name") == "depth"
        if metres and (is_depth or re.fullmatch(r"depth\w*|deph|z", str(dim).lower())):
            depths = abs(packing.values_of(dataset[dim], "depth", source)) * metres
            if depths.min() > quality.deepest_metres(options.quality):
                raise InputError(
                    f"The top level of {source} is {depths.min():g} m deep, which is no surface; "
                    "give a shallower one, or add --quality any."
                )
            note = f"Of its {len(depths)} depths, the top one is read: {depths.min():.3g} m."
            return dataset.isel({dim: int(depths.argmin())}), [note]
    return dataset, []


def _remss(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product | None:
    """Remote Sensing Systems' microwave maps, as bytemaps or NetCDF."""
    is_bytemap = dataset.encoding.get("format") == bytemap.FORMAT
    has_passes = "pass" in dataset.dims and cf.named(dataset, "sst")
    if not (is_bytemap or has_passes or cf.named(dataset, "noobs_mask", "wind_speed_lf")):
        return None
    clock = dataset.variables.get(cf.named(dataset, "time"))
    if clock is not None and clock.ndim < 2:
        return None  # days that someone has stacked, which are an ordinary grid
    period = dataset.encoding["period"] if is_bytemap else _remss_period(dataset, clock, source)
    product = generic.describe(dataset, options, source, period.as_time)
    sensor = short_name(product.identity.sensor)
    if not sensor and (named := re.match(r"RSS_([^_]+)_", Path(source).name)):
        sensor = named[1]
    kind = bytemap.FORMAT if is_bytemap else "REMSS NetCDF"
    product = replace(
        product.over(period),
        format=kind,
        identity=product.identity._replace(sensor=sensor, series=kind),
        is_one_day=True,
        footprint_km=microwave_footprint(sensor),
        may_be_mean=False,
    )
    if product.footprint_km is None and not options.footprints:
        product = replace(product, cautions=(_UNSIZED,))
    if sensor.upper().startswith("AMSR") and dataset.sizes.get("pass") == 2:
        # The orbit ascends at 13:30. The other sensors' passes drift, or lie at dawn and dusk.
        product = replace(product, daylight=xr.Variable("pass", [True, False]))
    if clock is None or clock.dtype.kind not in "iuf":
        return replace(product, has_nominal_times=True)
    return replace(product, offsets=clock, offset_seconds=decoding.seconds_in(clock) or 3600.0)


def _remss_period(dataset: xr.Dataset, clock: xr.Variable | None, source: str) -> Period:
    """From the file's name, its coverage, or the epoch of its times."""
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


def _smap(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product | None:
    """The level 3 salinity of Remote Sensing Systems and of JPL, each of which is smoothed."""
    footprint = _SMAP_FOOTPRINTS.get(find_variable(dataset, options, source).lower())
    if footprint is None:
        return None
    # JPL's `weight` adds up the data behind a value, which is the reverse of a noise factor.
    product = generic.describe(dataset.drop_vars("weight", errors="ignore"), options, source)
    identity = Identity(sensor="SMAP", series=product.variable)
    return replace(product, format="SMAP", identity=identity, footprint_km=footprint)


def _obpg(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product | None:
    """NASA's Ocean Biology Processing Group: Level-3 maps and Level-2 swaths."""
    attrs = cf.attributes(dataset)
    names = [attrs.get("product_name", ""), Path(source).name]
    if generic.erddap_name(dataset) or dataset.encoding.get("container") == geotiff.FORMAT:
        return None
    if "number_of_lines" in dataset.dims and cf.named(dataset, "msec"):
        return _obpg_swath(dataset, options, source)
    is_mapped = "L3m" in names[0] or "mapped" in attrs.get("processing_level", "").lower()
    if not (is_mapped or "temporal_range" in attrs or ".L3m" in names[1]):
        return None

    measured = find_variable(dataset, options, source)
    period = None if cf.find(dataset, "time") else _obpg_period(dataset, names, source)
    product = generic.describe(dataset, options, source, period and period.as_time)
    if period and product.told_by is None and period.days >= product.days_averaged:
        product = product.over(period)
    words = re.split(r"[._ ]", f"{names[0] or names[1]} {measured}".upper())
    variant = next((name for suite, name in _NIGHT_SUITES.items() if suite in words), "")
    return replace(
        product,
        format="OBPG L3m",
        has_nominal_times=True,
        may_be_mean=False,
        identity=product.identity._replace(variant=variant, series="L3m"),
        # DAY in a name is the period. The suite tells the time of day.
        daylight=xr.Variable((), not variant),
    )


def _obpg_period(dataset: xr.Dataset, names: list[str], source: str) -> Period | None:
    """From a name if possible, since a daily file's coverage runs into the days on both sides."""
    for name in names:
        found = re.search(r"(?<!\d)(?:(\d{8})(?:_(\d{8}))?|(\d{7})(\d{7})?)(?!\d)", name)
        dates = [periods.date_from_digits(d) for d in found.groups() if d] if found else [None]
        first, last = dates[0], dates[-1]
        if first is not None and last is not None and first <= last:
            return Period(first, last)
    return periods.covered(dataset, source)


def _obpg_swath(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product:
    """Its times are a year, a day of the year and a millisecond for each scan line."""
    for name in ("longitude", "latitude"):
        moved = dataset.variables[name].copy(deep=False)
        moved.dims = [str(d).replace("pixel_control_points", "pixels_per_line") for d in moved.dims]
        dataset = dataset.assign({name: moved})
    year, day, millisecond = (packing.values_of(dataset[name]) for name in ("year", "day", "msec"))
    seconds = (day - 1) * 86_400 + millisecond // 1000
    times = np.where(np.isnan(year), np.nan, year - 1970).astype("m8[Y]") + np.datetime64("1970")
    times = xr.Variable("number_of_lines", times.astype("M8[s]") + seconds.astype("m8[s]"))
    product = generic.describe(dataset, options, source, times)
    variant = "SST4" if product.variable == "sst4" else ""
    identity = product.identity._replace(variant=variant, series="L2")
    return replace(product, format="OBPG L2", identity=identity)


def _ghrsst(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product | None:
    """GHRSST swaths (L2P), maps (L3) and analyses (L4)."""
    attrs = cf.attributes(dataset)
    stated = re.search(_GHRSST_LEVEL, attrs.get("processing_level", "").upper())
    if not (stated or "gds_version_id" in attrs or cf.named(dataset, *_GHRSST_MARKS)):
        return None
    if options.expected and not options.expected.in_degrees and "gds_version_id" not in attrs:
        return None  # ocean colour has levels too
    product = generic.describe(dataset, options, source)
    is_analysis = product.variable.lower() == "analysed_sst"
    inferred = "L2P" if "swath" in product.format else "L4" if is_analysis else "L3"
    level = stated[0] if stated else inferred
    footprint = microwave_footprint(product.identity.sensor) if level != "L4" else None
    offsets = dataset.variables.get(cf.named(dataset, "sst_dtime"))
    if offsets is not None and offsets.dtype.kind == "m":  # xarray has decoded it
        offsets = xr.Variable(offsets.dims, offsets.values / periods.DAY * 86_400)
    product = replace(
        product,
        offsets=offsets,
        offset_seconds=(offsets is not None and decoding.seconds_in(offsets)) or 1.0,
        has_nominal_times=offsets is None and (product.has_nominal_times or level in ("L3S", "L4")),
        # Collated files, and REMSS's maps of both passes, are each made for one day.
        is_one_day=level in ("L3C", "L3S") or (level != "L2P" and footprint is not None),
        footprint_km=footprint,
        may_be_mean=product.may_be_mean and "gds_version_id" not in attrs,
    )
    if generic.erddap_name(dataset):
        return product

    name = re.sub(r"[-_]?[vV]\d[\w.]*$", "", attrs.get("id", ""))
    identity = product.identity._replace(series=level + re.sub(r"\d{6,}", "", name))
    if level in _OF_MANY_SENSORS and name:  # whose list of sensors changes from day to day
        identity = Identity(sensor=name, series=level)
    product = replace(product, format=f"GHRSST {level}", identity=identity)
    period = periods.covered(dataset, source)
    # An analysis may give the window of its inputs as its coverage.
    trusts_coverage = "gds_version_id" in attrs and (level != "L4" or product.days_averaged > 1)
    if trusts_coverage and period and period.days > 1 and product.times.size == 1:
        return replace(product, days_averaged=period.days, period=period, is_one_day=True)
    return product
