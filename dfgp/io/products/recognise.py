"""Choosing the family that a dataset belongs to, by its contents."""

import xarray as xr

from dfgp.io.products import generic, ghrsst, insitu, obpg, remss
from dfgp.io.products.product import Product
from dfgp.io.request import Request


def recognise(dataset: xr.Dataset, request: Request, source: str) -> Product:
    for family in (generic.table, remss.match, insitu.match, obpg.match, ghrsst.match):
        if product := family(dataset, request, source):
            return product
    return generic.describe(dataset, request, source)
