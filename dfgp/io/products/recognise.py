"""Choosing the family that a dataset belongs to, by its contents."""

from dataclasses import replace

import xarray as xr

from dfgp.io.formats import bytemap
from dfgp.io.options import ReadingOptions
from dfgp.io.product import Product
from dfgp.io.products import generic, ghrsst, insitu, obpg, remss
from dfgp.io.space import projections
from dfgp.io.values import quality
from dfgp.io.values.temperatures import find_temperature


def recognise(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product:
    product = generic.table(dataset, options, source) or _by_family(dataset, options, source)
    known = [screen for screen in product.screens if screen.is_flag]
    sst = product.unadjusted or product.sst
    screens, unclear = quality.declared_screens(product.dataset, sst, options.quality, known)
    return replace(
        product, screens=(*product.screens, *screens), cautions=(*product.cautions, *unclear)
    )


def _by_family(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product:
    if dataset.encoding.get("format") != bytemap.FORMAT:
        sst = find_temperature(dataset, options.variable, source)
        dataset = projections.georeference(dataset, sst, options, source)
        dataset = insitu.at_the_station(dataset, sst, options)
    for family in (remss.match, insitu.match, obpg.match, ghrsst.match):
        if product := family(dataset, options, source):
            return product
    return generic.describe(dataset, options, source)
