"""What an interactive map can show of a result, and within which colour limits."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument
from dfgp.data.quantity import SST, Quantity

Fields = Mapping[str, xr.DataArray]
_DAYS_SAMPLED = 16
_PARTS = "Part: trend", "Part: basis", "Part: fine scale"


class Layer(NamedTuple):
    fields: Fields  #: on (time, lat, lon), for each result
    kind: str  #: as `style.MapKind` knows them
    limits: tuple[float, float]  #: the same for every day and result
    gaps: bool = False  #: whether a missing value may be sea
    quantity: Quantity = SST


def result_layers(results: Mapping[str, xr.Dataset], observed: Fields) -> dict[str, Layer]:
    """The observations, the estimate, its standard error, and the parts that all results have."""
    quantity = Quantity.of(next(iter(results.values())).attrs)

    def each(name: str) -> Fields:
        return {label: maps[name] for label, maps in results.items()}

    estimate = Layer(each(quantity.name), "value", _range(each(quantity.name)), quantity=quantity)
    errors = each(quantity.se_name)
    layers = observed_layers(observed, results, estimate.limits, quantity)
    layers["Estimate"] = estimate
    layers["Standard error"] = Layer(errors, "error", (0, _range(errors)[1]), quantity=quantity)
    if all("days_since_seen" in maps for maps in results.values()):
        unseen = each("days_since_seen")
        layers["Days since seen"] = Layer(unseen, "days", (0, max(_range(unseen)[1], 1)), gaps=True)
    if all(set(quantity.part_names) <= set(maps) for maps in results.values()):
        trend, *others = map(each, quantity.part_names)
        values = {label: quantity.from_fitted(field) for label, field in trend.items()}
        parts = estimate._replace(fields=values), *(difference(part, quantity) for part in others)
        layers |= dict(zip(_PARTS, parts, strict=True))
    return layers


def observed_layers(
    observed: Fields,
    results: Collection[str],
    limits: tuple[float, float] | None,
    quantity: Quantity,
    label: str = "Observed",
) -> dict[str, Layer]:
    limits = limits or _range(observed)
    return {
        f"{label}: {name}": Layer(dict.fromkeys(results, seen), "value", limits, True, quantity)
        for name, seen in observed.items()
    }


def difference(fields: Fields, quantity: Quantity, gaps: bool = False) -> Layer:
    """Of fitted values."""
    reach = max(*np.abs(_range(fields)), 0.005 * quantity.scale)
    return Layer(fields, "difference", (-reach, reach), gaps, quantity)


def observed_fields(instruments: Sequence[Instrument], grid: Grid, days: Array) -> Fields:
    """Each instrument in its own pixels or else the cells, on these days and longitudes."""
    fields = {}
    for each in instruments:
        has_image = each.pixels is not None and min(each.pixels.shape) > 1
        seen = each.to_xarray(None if has_image else grid).astype("f4")
        seen = seen.assign_coords(lon=grid.region.wrap(seen["lon"].values)).sortby("lon")
        fields[each.name] = seen.reindex(time=days.astype("datetime64[ns]"))
    return fields


def _range(fields: Fields) -> tuple[float, float]:
    """Limits that a few extreme cells do not set."""
    samples = []
    for field in fields.values():
        days = range(0, len(field), -(-len(field) // _DAYS_SAMPLED))  # a year may still be on disk
        stride = 1 + len(days) * field[0].size // 500_000
        samples += [field[day].values.ravel()[::stride].copy() for day in days]
    values = np.concatenate(samples)
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [0.005, 0.997]) if len(values) else (0.01, 0.01)
    return float(low), float(high if high > low else low + (0.01 * abs(low) or 0.01))
