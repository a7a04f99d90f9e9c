"""The dates of a field: its own, or else those that the user or the file's name gives."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp.errors import InputError
from dfgp.io import cf
from dfgp.io.options import ReadingOptions
from dfgp.io.time import names, periods
from dfgp.io.time.periods import DAY, Period

_NOT_LAYERS_IN_TIME = ("pass", "depth", "deph", "lev", "zlev", "z", "alt", "pres", "draw", "member")


class Dating(NamedTuple):
    times: xr.Variable
    period: Period | None = None  #: of a single composite
    told_by: str | None = None  #: "name" or "option", where the file itself does not tell


def date_field(
    dataset: xr.Dataset,
    field: xr.DataArray,
    placed: set,
    request: ReadingOptions,
    source: str,
    times: xr.Variable | None,
) -> Dating:
    """`placed` are the dimensions of the position, and `times` any that the product knows."""
    numbered = None
    if times is None:
        try:
            times = cf.find_times(dataset, field, source)
        except cf.Undated as error:
            numbered = error
    layers = [
        dim
        for dim, size in field.sizes.items()
        if size > 1 and dim not in placed and not str(dim).lower().startswith(_NOT_LAYERS_IN_TIME)
    ]
    if times is not None and (times.ndim or not layers):
        return Dating(times)
    if numbered and not _counts_layers(dataset, numbered.variable, layers):
        raise numbered
    if not layers:
        return _one_image(request, source)
    layer, count = layers[0], field.sizes[layers[0]]
    first, told_by = request.first_day, "option"
    if first is None and (named := names.dates_in(Path(source).name, request.date_order)):
        # Only a period of just so many days shows what each layer is.
        first, told_by = (named.first if _period(named).days == count else None), "name"
    if first is None:
        raise InputError(
            f"{source} is a stack of {count} images, and its {layer} has no dates"
            f"{', only plain numbers' * bool(numbered)}; give each its date, or name the first "
            "with --date if they are days in a row."
        )
    return Dating(xr.Variable(layer, first + DAY * np.arange(count)), None, told_by)


def _counts_layers(dataset: xr.Dataset, name: str, layers: list) -> bool:
    """Whether plain numbers only count the images, and so hide no gap between them."""
    numbers = dataset.variables[name]
    return numbers.size == 1 or (
        list(numbers.dims) == layers and bool((np.diff(numbers.values) == 1).all())
    )


def _one_image(request: ReadingOptions, source: str) -> Dating:
    if request.first_day is not None:
        return Dating(xr.Variable((), request.first_day), None, "option")
    named = names.dates_in(Path(source).name, request.date_order)
    if named is None:
        raise InputError(
            f"{source} has no dates, in itself or in its name; add a `time` coordinate or column, "
            "put the date in its name, as in sst_2021-06-01, or give --date."
        )
    period = _period(named)
    if period.days == 1 and (days := names.days_in(named.rest) or 1) > 1:
        period = Period(period.first, period.first + (days - 1) * DAY)
    if period.days == 1:
        return Dating(xr.Variable((), named.first + (named.last - named.first) // 2), None, "name")
    return Dating(xr.Variable((), period.middle.astype("M8[s]")), period, "name")


def _period(named: names.Dated) -> Period:
    ends = np.array([named.first, named.last])
    days = ends.astype("M8[D]")
    return Period(*days) if (days == ends).all() else periods.between(*ends)
