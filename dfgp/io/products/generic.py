"""CF datasets, ERDDAP exports and tables. The other families start from this description."""

import re
from dataclasses import replace

import xarray as xr

from dfgp.errors import InputError
from dfgp.io import cf, periods
from dfgp.io.layout import is_gridded
from dfgp.io.products.product import Identity, Product, microwave_footprint
from dfgp.io.quality import satellite_screens
from dfgp.io.request import Request


def describe(
    dataset: xr.Dataset, request: Request, source: str, times: xr.Variable | None = None
) -> Product:
    sst = cf.find_temperature(dataset, request.variable, source)
    lon, lat = cf.find_position(dataset, dataset[sst], source)
    attrs = cf.attributes(dataset) | cf.attributes(dataset[sst])
    sensor = attrs.get("sensor") or attrs.get("instrument", "")
    if times is None and (times := cf.find_times(dataset, dataset[sst], source)) is None:
        raise InputError(f"{source} has no dates; add a `time` coordinate or column.")
    gridded = is_gridded(dataset, lon, lat)
    shape = "grid" if gridded else "swath" if dataset[lon].ndim > 1 else "points"
    product = Product(
        f"CF {shape} ({dataset.encoding['container']})"
        if "container" in dataset.encoding
        else f"CF {shape}",
        dataset,
        sst,
        Identity(attrs.get("platform", ""), sensor),
        times,
        days_averaged=periods.days_averaged(dataset, times, source) if gridded else 1,
        screens=tuple(satellite_screens(dataset, sst, request.quality)),
    )
    if (name := erddap_name(dataset)) is None:
        return product
    said = set(re.findall(r"\b(day ?time|night)", attrs.get("title", "").lower()))
    has_both = len(said) != 1 or re.search(r"day\W+(and\W+)?night", attrs["title"].lower())
    return replace(
        product,
        format="ERDDAP NetCDF",
        identity=product.identity._replace(series=name),
        daylight=None if has_both else xr.Variable((), said != {"night"}),
        footprint_km=microwave_footprint(sensor),
    )


def erddap_name(dataset: xr.Dataset) -> str | None:
    """The dataset's name on the server, from the request that ends its history."""
    requests = re.findall(r"/(?:grid|table)dap/([\w-]+)", cf.attributes(dataset).get("history", ""))
    return re.sub(r"_Lon(PM180|0360)$", "", requests[-1]) if requests else None


def table(dataset: xr.Dataset, request: Request, source: str) -> Product | None:
    """Rows from pandas, or from a file whose reader has already chosen the column."""
    if "table" not in dataset.encoding:
        return None
    variable = dataset.encoding.get("variable", request.variable)
    product = describe(dataset, replace(request, variable=variable), source)
    return replace(product, format=dataset.encoding["table"])
