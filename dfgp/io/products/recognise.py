"""Choosing the family that a dataset belongs to, by its contents."""

from dataclasses import replace

import xarray as xr

from dfgp.io import cf, projections, quality
from dfgp.io.formats import bytemap
from dfgp.io.products import generic, ghrsst, insitu, obpg, remss
from dfgp.io.products.product import Product
from dfgp.io.request import Request


def recognise(dataset: xr.Dataset, request: Request, source: str) -> Product:
    product = generic.table(dataset, request, source) or _by_family(dataset, request, source)
    screens, unclear = quality.declared_screens(
        product.dataset, product.unadjusted or product.sst, request.quality, product.screens
    )
    return replace(
        product, screens=(*product.screens, *screens), cautions=(*product.cautions, *unclear)
    )


def _by_family(dataset: xr.Dataset, request: Request, source: str) -> Product:
    if dataset.encoding.get("format") != bytemap.FORMAT:
        sst = cf.find_temperature(dataset, request.variable, source)
        dataset = projections.georeference(dataset, sst, request, source)
        dataset = insitu.at_the_station(dataset, sst, request)
    for family in (remss.match, insitu.match, obpg.match, ghrsst.match):
        if product := family(dataset, request, source):
            return product
    return generic.describe(dataset, request, source)
