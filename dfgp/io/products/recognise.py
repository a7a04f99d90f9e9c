"""Choosing the family that a dataset belongs to, by its contents."""

from dataclasses import replace

import xarray as xr

from dfgp.io import cf
from dfgp.io.formats import bytemap
from dfgp.io.options import ReadingOptions
from dfgp.io.product import Product
from dfgp.io.products import generic, ghrsst, insitu, obpg, remss
from dfgp.io.space import projections
from dfgp.io.values import quality


def recognise(dataset: xr.Dataset, request: ReadingOptions, source: str) -> Product:
    product = generic.table(dataset, request, source) or _by_family(dataset, request, source)
    screens, unclear = quality.declared_screens(
        product.dataset, product.unadjusted or product.sst, request.quality, product.screens
    )
    return replace(
        product, screens=(*product.screens, *screens), cautions=(*product.cautions, *unclear)
    )


def _by_family(dataset: xr.Dataset, request: ReadingOptions, source: str) -> Product:
    if dataset.encoding.get("format") != bytemap.FORMAT:
        sst = cf.find_temperature(dataset, request.variable, source)
        dataset = projections.georeference(dataset, sst, request, source)
        dataset = insitu.at_the_station(dataset, sst, request)
    for family in (remss.match, insitu.match, obpg.match, ghrsst.match):
        if product := family(dataset, request, source):
            return product
    return generic.describe(dataset, request, source)
