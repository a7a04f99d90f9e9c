"""GHRSST swaths (L2P), maps (L3) and analyses (L4)."""

import re
from dataclasses import replace

import xarray as xr

from dfgp.io import cf
from dfgp.io.options import ReadingOptions
from dfgp.io.product import Identity, Product, microwave_footprint
from dfgp.io.products import generic
from dfgp.io.time import periods

_MARKS = ("sst_dtime", "quality_level", "sses_bias", "l2p_flags", "analysis_error")
_LEVEL = r"L2P|L3[UCS]|L4"
_OF_MANY_SENSORS = ("L3S", "L4")


def match(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product | None:
    attrs = cf.attributes(dataset)
    stated = re.search(_LEVEL, attrs.get("processing_level", "").upper())
    if not (stated or "gds_version_id" in attrs or cf.named(dataset, *_MARKS)):
        return None
    product = generic.describe(dataset, options, source)
    is_analysis = product.sst.lower() == "analysed_sst"
    inferred = "L2P" if "swath" in product.format else "L4" if is_analysis else "L3"
    level = stated[0] if stated else inferred
    footprint = microwave_footprint(product.identity.sensor) if level != "L4" else None
    offsets = dataset.variables.get(cf.named(dataset, "sst_dtime"))
    if offsets is not None and offsets.dtype.kind == "m":  # xarray has decoded it
        offsets = xr.Variable(offsets.dims, offsets.values / periods.DAY * 86_400)
    product = replace(
        product,
        offsets=offsets,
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
