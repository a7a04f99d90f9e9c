"""What an interactive map can show of a result, and within which colour limits."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument

Fields = Mapping[str, xr.DataArray]
_DAYS_SAMPLED = 16
_PARTS = {"sst_trend": "Part: trend", "sst_basis": "Part: basis", "sst_fine": "Part: fine scale"}


class Layer(NamedTuple):
    fields: Fields  #: on (time, lat, lon), for each result
    kind: str  #: as in `style.MAP_KINDS`
    limits: tuple[float, float]  #: the same for every day and result
    gaps: bool = False  #: whether a missing value may be sea


def result_layers(results: Mapping[str, xr.Dataset], observed: Fields) -> dict[str, Layer]:
    """The observations, the estimate, its standard error, and the parts that all results have."""

    def each(name: str) -> Fields:
        return {label: maps[name] for label, maps in results.items()}

    warmth = _range(each("sst"))
    layers = observed_layers(observed, results, warmth)
    layers["Estimate"] = Layer(each("sst"), "temperature", warmth)
    layers["Standard error"] = Layer(each("sst_se"), "error", (0, _range(each("sst_se"))[1]))
    if all("days_since_seen" in maps for maps in results.values()):
        unseen = each("days_since_seen")
        layers["Days since seen"] = Layer(unseen, "days", (0, max(_range(unseen)[1], 1)), gaps=True)
    for name, label in _PARTS.items():
        if all(name in maps for maps in results.values()):
            part = each(name)
            is_trend = name == "sst_trend"
            layers[label] = Layer(part, "temperature", warmth) if is_trend else difference(part)
    return layers


def observed_layers(
    observed: Fields,
    results: Collection[str],
    limits: tuple[float, float] | None,
    label: str = "Observed",
) -> dict[str, Layer]:
    limits = limits or _range(observed)
    return {
        f"{label}: {name}": Layer(dict.fromkeys(results, seen), "temperature", limits, gaps=True)
        for name, seen in observed.items()
    }


def difference(fields: Fields, gaps: bool = False) -> Layer:
    reach = max(np.abs(_range(fields)))
    return Layer(fields, "difference", (-reach, reach), gaps)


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
    low, high = np.quantile(values, [0.005, 0.997]) if len(values) else (0, 0)
    return float(low), float(max(high, low + 0.01))
