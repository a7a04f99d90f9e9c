"""CF datasets, ERDDAP exports and tables. The other families start from this description."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from dfgp.data.quantity import SST
from dfgp.io import cf
from dfgp.io.formats import geotiff
from dfgp.io.options import ReadingOptions
from dfgp.io.product import Identity, Product, microwave_footprint
from dfgp.io.space import projections
from dfgp.io.space.placement import is_gridded
from dfgp.io.time import periods
from dfgp.io.time.periods import date_field
from dfgp.io.values import quality
from dfgp.io.values.identify import find_variable

_MODIS_BY_DAY = "erdMH1sstd"  # how the names of these datasets start, whatever their titles say
_NO_FLAGS = (
    "This dataset keeps pixels of every quality and has no flags, so --quality cannot act on it; "
    "`dfgp fetch --source nasa` gets files that have them."
)


def describe(
    dataset: xr.Dataset, options: ReadingOptions, source: str, times: xr.Variable | None = None
) -> Product:
    """What CF's conventions tell of a dataset. A family that knows the `times` gives them.

    By now, the `expected` quantity is this dataset's own.
    """
    plain = find_variable(dataset, options, source)
    measured = (options.variable is None and quality.find_adjusted(dataset, plain)) or plain
    lon, lat = cf.find_position(dataset, dataset[measured], source)
    attrs = cf.attributes(dataset) | cf.attributes(dataset[measured])
    sensor = attrs.get("sensor") or attrs.get("instrument", "")
    placed = {*dataset[lon].dims, *dataset[lat].dims}
    times, period, told_by = date_field(dataset, dataset[measured], placed, options, source, times)
    gridded = is_gridded(dataset, lon, lat)
    shape = "grid" if gridded else "swath" if dataset[lon].ndim > 1 else "points"
    shape = "projected grid" if projections.WIDTH in dataset else shape
    days = period.days if period else None
    if "grid" in shape and not period and told_by != "option":
        days = periods.days_averaged(dataset, dataset[measured], times, source)
    container = dataset.encoding.get("container")
    kind = f"CF {shape}" + f" ({container})" * bool(container)
    quantity = options.expected or SST
    screens = quality.satellite_screens(dataset, plain, options.quality)
    product = Product(
        geotiff.FORMAT if container == geotiff.FORMAT else kind,
        dataset,
        measured,
        Identity(attrs.get("platform", ""), sensor, series=attrs.get("platform_id", "")),
        times,
        days_averaged=days or 1,
        period=period,
        screens=tuple(screens) if quantity.in_degrees else (),
        unadjusted=plain if measured != plain else None,
        told_by=told_by,
        may_be_mean="grid" in shape and days is None,
        notes=("The date is taken from the file's name.",) * (told_by == "name"),
        quantity=quantity,
    )
    if (name := erddap_name(dataset)) is None:
        return product
    title = attrs.get("title", "").lower()
    said = set(re.findall(r"\b(day ?time|night)", title))
    if not said and name.startswith(_MODIS_BY_DAY):
        said = {"daytime"}
    has_both = len(said) != 1 or re.search(r"day\W+(and\W+)?night", title)
    clocks = np.unique(times.values.astype("M8[s]").astype(int) % 86_400)
    is_unflagged = name.startswith(_MODIS_BY_DAY) and not cf.named(dataset, "qual_sst")
    return replace(
        product,
        format="ERDDAP NetCDF",
        # One instrument's record is spread over datasets of several processings.
        identity=product.identity._replace(series=re.sub(r"(?<=day)_?R20\d\d.*", "", name)),
        has_nominal_times=gridded and len(clocks) == 1 and clocks[0] in (0, 43_200),
        daylight=None if has_both else xr.Variable((), said != {"night"}),
        footprint_km=microwave_footprint(sensor),
        notes=product.notes + (_NO_FLAGS,) * is_unflagged,
    )


def erddap_name(dataset: xr.Dataset) -> str | None:
    """The dataset's name on the server, from the request that ends its history."""
    requests = re.findall(r"/(?:grid|table)dap/([\w-]+)", cf.attributes(dataset).get("history", ""))
    return re.sub(r"_Lon(PM180|0360)$", "", requests[-1]) if requests else None


def table(dataset: xr.Dataset, options: ReadingOptions, source: str) -> Product:
    """Rows from pandas, or from a file whose reader has already chosen the column."""
    product = describe(dataset, options, source)
    flagged = quality.in_situ_screens(dataset, product.variable, options.quality)
    return replace(product, format=dataset.encoding["table"], screens=(*product.screens, *flagged))
