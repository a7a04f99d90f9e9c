"""From a field's stored values to temperatures, and which of them are no measurements."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.report import OUT_OF_RANGE
from dfgp.errors import InputError
from dfgp.io import cf
from dfgp.io.options import ReadingOptions
from dfgp.io.values import disguises, packing, units

IMPOSSIBLE = "with an impossible temperature"
_FINEST_UNPACKED = 0.2  # a smaller scale factor is for counts, and never for degrees


class Temperatures(NamedTuple):
    celsius: Array
    degree: float  #: the size of the file's unit, in °C
    faults: list[tuple[str, Array]]  #: each reason, with the values that it applies to
    cautions: list[str]
    options: set[str]  #: those that acted


def read_temperatures(
    field: xr.Variable, values: Array, unflagged: Array, request: ReadingOptions, source: str
) -> Temperatures:
    """`values` are unpacked. Flagged ones may be cloud tops, which say nothing of the units."""
    stated = request.units or cf.attributes(field).get("units")
    faults, cautions, options = [], [], set()
    judged = unflagged.copy() if stated else np.ones(len(values), bool)
    if request.missing not in (None, "none"):
        is_marked = np.isclose(values, request.missing, rtol=1e-6, atol=0)
        faults.append((f"equal to {request.missing:g}, which marks missing data", is_marked))
        judged &= ~is_marked
    low, high = packing.valid_range(field)
    if (rescaled := _rescaled(field.attrs, values, judged, stated, request, source)) is not None:
        values, low, high = rescaled, -np.inf, np.inf
        options.add("scale_factor")
    outside = (values < low) | (values > high)
    if request.valid_range is not None:
        outside[:] = False
    elif outside.any() and disguises.is_stale(low, high, values[judged], stated):
        outside[:] = False
        cautions.append(
            f"The valid range, {low:.4g} to {high:.4g}, is of other units than the values, so it "
            "is ignored; --valid-range gives one in °C."
        )
    is_hidden = 2 * outside.sum() > len(outside) and packing.scaling(field.attrs)[0] == 1
    if is_hidden and units.are_counts(values[judged & outside]):
        units.temperature_scale(stated, values[judged], source)  # names the real cause
    judged &= ~outside
    if request.missing != "none":
        searched = judged & unflagged
        suspects = disguises.find_stand_ins(values[searched], stated)
        for constant in suspects.constants:
            is_constant = values == constant
            is_constant[searched] &= suspects.missing
            faults.append((f"equal to {constant:.6g}, which marks missing data", is_constant))
            cautions.append(
                f"Values of exactly {constant:.6g} are taken for missing, as no water beside them "
                "is like them; --missing none keeps them."
            )
        for constant in suspects.doubtful:
            cautions.append(
                f"Many values are exactly {constant:g}, and are kept as water; if they stand for "
                f"cloud or land, give --missing {constant:g}."
            )
        for _, marks in faults:
            judged &= ~marks
    scale = units.temperature_scale(stated, values[judged], source)
    if not stated and scale == units.KELVIN and _are_whole(values[judged][:999]):
        cautions.append(
            "Its whole numbers have no units, and are taken for kelvin; --units K confirms that, "
            "and --scale-factor 0.1 takes them for tenths of a degree."
        )
    celsius = scale.to_celsius(values)
    if request.valid_range is not None:
        outside = (celsius < request.valid_range[0]) | (celsius > request.valid_range[1])
    faults += [(OUT_OF_RANGE, outside), (IMPOSSIBLE, ~units.possible(celsius))]
    return Temperatures(celsius, scale.degree, faults, cautions, options)


def _rescaled(
    attrs: Mapping[str, Any],
    values: Array,
    judged: Array,
    stated: str | None,
    request: ReadingOptions,
    source: str,
) -> Array | None:
    """By the user's scale factor, if the file has lost its own, or has had it applied already."""
    scale, offset = packing.scaling(attrs)
    some = values[judged][:: max(1, len(values) // 1000)]
    stored = (some - offset) / scale
    if scale == 1:
        is_needed = request.scale_factor and not (
            _are_temperatures(stored, stated) and not _are_whole(stored)
        )
    else:
        is_needed = abs(scale) <= _FINEST_UNPACKED and not _are_whole(stored)
        is_needed = is_needed and _are_temperatures(stored, stated)
        if is_needed and request.scale_factor is None:
            raise InputError(
                f"{source} holds temperatures near {np.median(stored):.1f}, and yet has a "
                f"scale_factor of {scale:g}, which seems to have been applied already; if so, give "
                "--scale-factor 1, or remove that attribute."
            )
    if not is_needed or request.scale_factor is None:
        return None
    return (values - offset) / scale * request.scale_factor + (request.add_offset or 0)


def _are_whole(numbers: Array) -> bool:
    return bool((np.abs(numbers - np.round(numbers)) < 1e-3).all())


def _are_temperatures(numbers: Array, stated: str | None) -> bool:
    try:
        scale = units.temperature_scale(stated, numbers, "")
    except InputError:
        return False
    return bool(units.is_like_sea(scale.to_celsius(numbers)).mean() > 0.5) if len(numbers) else True
