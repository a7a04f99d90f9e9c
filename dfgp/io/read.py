"""Reading one dataset's observations: a grid, a swath or points."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.instrument import Observations
from dfgp.data.quantity import Quantity
from dfgp.data.region import Region, is_on_earth
from dfgp.data.report import GIVEN_TWICE, Report, some_of
from dfgp.errors import InputError, warn
from dfgp.io import cf
from dfgp.io.options import ReadingOptions
from dfgp.io.product import Identity, Product
from dfgp.io.products.generic import erddap_name
from dfgp.io.products.platforms import read_platforms
from dfgp.io.products.recognise import recognise
from dfgp.io.space import masks
from dfgp.io.space.placement import Placement, place
from dfgp.io.time import names
from dfgp.io.time.periods import Period
from dfgp.io.values import packing, quality
from dfgp.io.values.amounts import impossible, read_amounts
from dfgp.io.values.packing import Sample
from dfgp.io.values.quality import Sieve
from dfgp.io.values.temperatures import Measured, read_temperatures

# Errors that give a weight of 1, in a quantity's `scale`. So v does not depend on what is read.
_TYPICAL_ERROR, _TYPICAL_MICROWAVE_ERROR = 0.4, 0.6
_LEAST_ERROR = 0.1
_UNPLACED = "with no valid time or position"
_NAMING = ("product_name", "id", "processing_version")  # attributes that may say "quick look"
_VAST = 30_000_000  # pixels in an image
Judge = Callable[[Grid], None] | None


class Image(NamedTuple):
    """One time step's observations."""

    fingerprint: bytes
    rows: slice
    size: int  #: even where the rows hold only a sample
    day: np.datetime64 | None


class InputPiece(NamedTuple):
    """What one dataset holds."""

    source: str
    identity: Identity
    observations: Observations
    images: list[Image]
    days: Array  #: every day that it speaks of, with or without data
    period: Period | None  #: from its first day to its last, or the days that it is the mean of
    pixels: Grid | None  #: within the region
    coverage: Region | None  #: before the region was cut out
    pixel_size: tuple[float, float] | None
    spacing: float | None  #: between a swath's pixels, in degrees
    footprint_km: float | None  #: the sensor's own
    simulated: bool
    report: Report
    stated_error: float | None  #: as in `Instrument`, like `ice`
    ice: Observations | None
    extent: Region | None  #: of what was kept, if anything was
    is_quick_look: bool
    told_by: str | None  #: as in `Product`, like `may_be_mean`
    may_be_mean: bool
    days_averaged: int
    acted: frozenset[str]  #: the options that acted on it, among those that suit only some files
    quantity: Quantity


def read_piece(
    dataset: xr.Dataset, options: ReadingOptions, source: str, judge: Judge = None
) -> InputPiece:
    return read_product(judged(dataset, options, source, judge), dataset, options, source)


def judged(dataset: xr.Dataset, options: ReadingOptions, source: str, judge: Judge) -> Product:
    """`recognise`, and let the `judge` refuse a vast image by its pixels alone."""
    product = recognise(dataset, options, source)
    is_vast = np.prod(product.dataset[product.variable].shape[-2:], dtype=float) > _VAST
    if judge and is_vast and (pixels := place(product, options.region, source).pixels):
        judge(pixels)
    return product


def read_product(
    product: Product, dataset: xr.Dataset, options: ReadingOptions, source: str
) -> InputPiece:
    """Read the values in the region, sieve them, and note all that was chosen or left out.

    `dataset` is the one that was opened, whose `encoding` has what its container knows.
    """
    check_is_one_day(product.days_averaged, options, source)
    field = product.dataset.variables[product.variable]
    placement = place(product, options.region, source)
    sample = Sample(field, placement.window, source, placement.inside)
    if product.unadjusted and not len(sample.values):
        plain = replace(product, variable=product.unadjusted, unadjusted=None)
        return read_product(plain, dataset, options, source)
    lon, lat, width, height = (sample.numbers(v, "position") for v in placement.footprint)
    day, moment = _days_and_moments(product, sample)
    screens = [*_screens(product, sample)]
    unflagged = np.logical_and.reduce([np.ones(len(day), bool), *(each for _, each in screens)])
    quantity = product.quantity
    if quantity.in_degrees:
        found = read_temperatures(field, sample, unflagged, options, source)
    else:
        found = read_amounts(field, sample.values, unflagged, quantity, options)
    values = found.fitted
    steps = sample.stored(placement.steps)

    sieve = Sieve(len(values))
    for reason, is_faulty in found.faults:
        sieve.require(~is_faulty, reason)
    valid = int(sieve.kept.sum())
    valid_mean = float(quantity.from_fitted(values[sieve.kept]).mean()) if valid else np.nan
    for reason, passes in screens:
        sieve.require(passes, reason)
    _require_a_place(day, lon, lat, sieve, source)
    if options.passes != "both":
        if not quantity.warms_by_day:
            raise InputError(
                f"{source} holds {quantity.noun}, for which day and night are alike; leave out "
                "--passes."
            )
        if (by_day := _by_day(product, sample, moment, lon, sieve)) is None:
            warn(f"{source} does not tell day from night, so all its values are kept.")
        else:
            sieve.require(by_day == (options.passes == "day"), f"not from {options.passes} passes")
    if placement.has_twins:
        places = pd.DataFrame({"step": steps, "lon": lon, "lat": lat, "kept": sieve.kept})
        sieve.require(~places.duplicated().to_numpy(), GIVEN_TWICE)
    for fault in (_UNPLACED, impossible(quantity)):
        if count := sieve.dropped[fault]:
            warn(f"{count:,} values in {source} have {fault[5:]} and are left out.")

    cautions = (*product.cautions, *found.cautions, *_idle_quality(product, options))
    notes = [*product.notes, *cautions]
    if product.unadjusted:
        notes.append(
            f"{product.variable} is read; --variable {product.unadjusted} gives the unadjusted "
            "field."
        )
    if placement.has_twins:
        notes.append("Positions that differ only by rounding are taken as one.")
    is_corrected = options.correct_bias and quantity.in_degrees
    if is_corrected and (bias := quality.find_bias(product.dataset, product.variable)):
        values -= np.nan_to_num(sample.numbers(product.dataset.variables[bias], bias)) * found.unit
        notes.append(f"{bias} is subtracted.")
    weight, stated_error = _weights(product, sample, found, sieve.kept, notes, source)
    hour, daylight = _time_of_day(product, sample, placement.pixels, moment, lon)
    daylight *= quantity.warms_by_day
    observations = Observations(day, lon, lat, values, weight, width, height, hour, daylight)
    is_listed = product.is_in_situ or "table" in product.dataset.encoding
    are_points = is_listed and placement.pixel_size is None and not placement.spacing
    if are_points and (platforms := read_platforms(product, sample, moment, lon, lat)):
        observations = replace(observations, platform=platforms[0], kind=platforms[1])
        for reason, is_faulty in found.faults:  # a stuck sensor looks like a fill value
            if len(faulty := np.unique(platforms[0][is_faulty])):
                notes.append(f"The values {reason} are from {some_of(list(faulty), 'platforms')}.")
    if not sieve.kept.all():
        observations = observations[sieve.kept]
    pixels = placement.pixels
    mask = None
    if options.mask == "auto":
        pixels, mask = masks.with_own_mask(product, placement, observations)
    if mask and mask.lower() != "sea":
        notes.append(f"The variable {mask} says where the water is; --mask shoreline ignores it.")
    days = _days_spoken_of(product, day)
    dropped = +(sieve.dropped + Counter(dataset.encoding.get("dropped", {})))
    outside = 0  # counted only in a list, where that costs no more reading
    if options.region and is_listed:
        outside = int(np.isfinite(packing.values_of(field, "field", source)).sum()) - len(values)
    attrs = cf.attributes(dataset) | cf.attributes(field)
    titles = [Path(source).name, erddap_name(dataset) or "", *(attrs.get(k, "") for k in _NAMING)]
    acted = {*found.acted, *product.dataset.encoding.get("acted", ())}
    report = Report(product.format, valid, valid_mean, len(observations), dropped)
    piece = InputPiece(
        source,
        product.identity,
        observations,
        fingerprint_images(observations, steps[sieve.kept]),
        days,
        product.period or (Period(days[0], days[-1]) if len(days) else None),
        pixels,
        placement.coverage,
        placement.pixel_size,
        placement.spacing,
        product.footprint_km,
        attrs.get("simulated", "").lower() in ("true", "yes", "1"),
        replace(report, notes=tuple(notes), outside=outside, cautions=cautions),
        stated_error,
        _ice(product, placement, source) if quantity.freezes else None,
        _extent(observations, placement),
        any(map(names.is_quick_look, titles)),
        product.told_by,
        product.may_be_mean,
        days_averaged=1,
        acted=frozenset(acted | ({"date"} if product.told_by == "option" else set())),
        quantity=quantity,
    )
    return as_composite(piece, product.days_averaged)


def check_is_one_day(days: int, options: ReadingOptions, source: str) -> None:
    if days > 1 and not options.composites:
        raise InputError(
            f"{source} is a composite of {days} days, not one day's data; use daily files, or add "
            "--composites to take it as its middle day."
        )


def as_composite(piece: InputPiece, days: int) -> InputPiece:
    if days == 1:
        return piece
    notes = f"Each field is a composite of {days} days.", *piece.report.notes
    return piece._replace(
        identity=piece.identity._replace(variant=f"{piece.identity.variant} composite".strip()),
        report=replace(piece.report, notes=notes),
        days_averaged=days,
        may_be_mean=False,
    )


def _require_a_place(day: Array, lon: Array, lat: Array, sieve: Sieve, source: str) -> None:
    located = ~np.isnat(day) & is_on_earth(lon, lat)
    if sieve.kept.any() and not located.any():
        raise InputError(
            f"No value in {source} has a date and a latitude within ±90°; "
            "check that longitude and latitude are in degrees, and not swapped."
        )
    sieve.require(located, _UNPLACED)


def _idle_quality(product: Product, options: ReadingOptions) -> list[str]:
    """A caution, if a quality was asked of data that have no flags."""
    has_flags = any(screen.is_flag for screen in product.screens)
    has_flags |= product.dataset.encoding.get("is_screened", False)
    if has_flags or options.quality in (ReadingOptions.quality, "any"):
        return []
    return [f"There are no quality flags, so --quality {options.quality} does nothing here."]


def _extent(seen: Observations, placement: Placement) -> Region | None:
    if not len(seen) or placement.spacing:
        return None
    if placement.pixels is not None:
        return placement.pixels.region
    return Region.around(seen.lon, seen.lat, 1e-6)


def _screens(product: Product, sample: Sample) -> Iterator[tuple[str, Array]]:
    read: dict[str, Array] = {}
    for reason, name, passes, _ in product.screens:
        if name not in read:
            variable = product.dataset.variables[name]
            read[name] = quality.as_codes(sample.stored(variable), variable.attrs)
        yield reason, passes(read[name])


def _days_and_moments(product: Product, sample: Sample) -> tuple[Array, Array]:
    """The day that each value counts for, and when it was measured, which may be unknown."""
    times = sample.stored(product.times)
    if product.offsets is None:
        return times.astype("M8[D]"), times
    seconds = sample.numbers(product.offsets, "time") * product.offset_seconds
    moment = times + np.where(np.abs(seconds) < 1e9, seconds.round(), np.nan).astype("m8[s]")
    day = times if product.is_one_day else np.where(np.isnat(moment), times, moment)
    return day.astype("M8[D]"), moment


def _days_spoken_of(product: Product, observed: Array) -> Array:
    days = product.times.values.astype("M8[D]")
    if product.offsets is not None and not product.is_one_day:
        days = np.append(days, observed)
    return np.unique(days[~np.isnat(days)])


def _by_day(
    product: Product, sample: Sample, moment: Array, lon: Array, sieve: Sieve
) -> Array | None:
    """Day is from 06:00 to 18:00 in local solar time, unless the product itself tells."""
    if product.daylight is not None:
        return sample.stored(product.daylight)
    stamps = product.times.values
    if product.offsets is None and len(np.unique(_hour(stamps[~np.isnat(stamps)]))) < 2:
        return None
    sieve.require(~np.isnat(moment), "with no time of day")
    return _is_day(_hour(moment), lon)


def _hour(times: Array) -> Array:
    return (times - times.astype("M8[D]")) / np.timedelta64(1, "h")


def _is_day(hour: Array, lon: Array | float) -> Array:
    days_since_dawn = (hour + lon / 15 - 6) / 24
    return days_since_dawn - np.floor(days_since_dawn) < 0.5  # several times as fast as %


def _time_of_day(
    product: Product, sample: Sample, pixels: Grid | None, moment: Array, lon: Array
) -> tuple[Array, Array]:
    """`Observations.hour` and `daylight`.

    An image with one time is judged at its middle, since that time may be only nominal and must not
    cut it in two. Points dated at midnight have only a date.
    """
    hour = _hour(moment) + (np.nan if product.has_nominal_times else 0)
    known = ~np.isnan(hour)
    if product.daylight is not None:
        return hour.astype("f4"), np.where(sample.stored(product.daylight), 1, -1).astype("i1")
    if product.offsets is None and pixels is not None:
        by_day = _is_day(hour, float(np.mean(pixels.lon_edges[[0, -1]])))
    else:
        by_day = _is_day(hour, lon)
        known &= (hour != 0) | (product.offsets is not None)
    return hour.astype("f4"), (np.where(by_day, 1, -1) * known).astype("i1")


def _ice(product: Product, placement: Placement, source: str) -> Observations | None:
    """The pixels with any ice. They are read apart, as most of them have no temperature."""
    name = quality.find_ice(product.dataset, product.variable)
    if name is None:
        return None
    field = product.dataset.variables[name]
    sample = Sample(field, placement.window, source, placement.inside)
    lon, lat, width, height = (sample.numbers(v, "position") for v in placement.footprint)
    day = _days_and_moments(product, sample)[0]
    fraction = quality.ice_fractions(name, field, sample.values)
    icy = (fraction > 0) & ~np.isnat(day) & is_on_earth(lon, lat)
    return Observations(day, lon, lat, fraction, np.ones(len(day)), width, height)[icy]


def _weights(
    product: Product, sample: Sample, found: Measured, needed: Array, notes: list[str], source: str
) -> tuple[Array, float | None]:
    """The factors v: as given, or 1; or from the producer's errors, with the error of a 1."""
    dataset = product.dataset
    if name := cf.find(dataset, "weight"):
        weight = sample.numbers(dataset.variables[name], name)
        if not (np.isfinite(weight) & (weight > 0))[needed].all():
            raise InputError(
                f"{source} has weights that are missing or not above zero; give each observation "
                "a positive factor for its noise variance."
            )
        return weight, None
    quantity = product.quantity
    name = quality.find_error(dataset, product.variable, quantity.in_degrees)
    if name and quantity.scale:
        typical = _TYPICAL_MICROWAVE_ERROR if product.footprint_km else _TYPICAL_ERROR
        typical *= quantity.scale
        error = sample.numbers(dataset.variables[name], name) * found.unit
        if cf.attributes(dataset[name]).get("units") in ("%", "percent"):
            error *= quantity.from_fitted(found.fitted) / 100
        if quantity.is_log and "log10" not in name:
            error = np.log10(1 + error.clip(0) / quantity.from_fitted(found.fitted).clip(1e-30))
        notes.append(f"The weight v is ({name} / {quantity.error(typical, more=-1)})².")
        error = np.where(error > 0, np.maximum(error, _LEAST_ERROR * quantity.scale), typical)
        return (error / typical) ** 2, typical
    return np.ones(len(needed)), None


def fingerprint_images(observations: Observations, steps: Array) -> list[Image]:
    """What finds a time step that is given twice, in one file or in two."""
    starts = np.append(0, np.flatnonzero(np.diff(steps)) + 1)
    images = []
    for rows in map(slice, starts, np.append(starts[1:], len(steps))):
        digest = hashlib.blake2b(digest_size=16)
        for column in (observations.day.view(int), observations.lon, observations.lat):
            digest.update(column[rows].data)
        digest.update(observations.sst[rows].data)
        size = int(rows.stop - rows.start)
        day = observations.day[rows.start] if size else None
        images.append(Image(digest.digest(), rows, size, day))
    return images
