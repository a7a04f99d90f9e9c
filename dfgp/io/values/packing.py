"""From stored values to numbers: fill values, scaling and the valid range.

xarray ignores valid ranges and netCDF4 applies them to flags too, so both are left out of it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.errors import InputError

_NARROWEST_RANGE = 5.0  # degrees; a range that is narrower once scaled was given already scaled


def is_present(stored: Array, attrs: Mapping[str, Any]) -> Array:
    """False for NaN and for the declared fill values."""
    present = np.isfinite(stored)
    for key in ("_FillValue", "missing_value"):
        for fill in numbers_in(attrs.get(key)):
            # A float's fill may be declared in higher precision than it is stored.
            with np.errstate(over="ignore"):
                present &= stored != (stored.dtype.type(fill) if stored.dtype.kind == "f" else fill)
    return present


def unpack(stored: Array, attrs: Mapping[str, Any]) -> Array:
    """Scaled values in float64, and NaN for fill."""
    present = is_present(stored, attrs)
    if stored.dtype.kind == "i" and _is_unsigned(attrs):
        stored = stored.astype(f"u{stored.itemsize}")
    scale, offset = scaling(attrs)
    numbers = np.array(stored, float)
    if scale != 1:
        numbers *= scale
    numbers += offset
    numbers[~present] = np.nan
    return numbers


def as_numbers(values: Array, what: str, source: str) -> Array:
    if values.dtype.kind in "iuf":
        return values
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The {what} of {source} is not all numbers ({error}); mark missing values as NaN."
        ) from None


def valid_range(variable: xr.Variable) -> tuple[float, float]:
    """The bounds on unpacked values."""
    attrs, encoding = variable.attrs, variable.encoding
    if variable.dtype.kind == "f" and "dtype" not in encoding:
        return -np.inf, np.inf  # computed in memory, so the attributes may be of other units
    given = numbers_in(attrs.get("valid_range"))
    if len(given) != 2:
        low, high = (numbers_in(attrs.get(key)) for key in ("valid_min", "valid_max"))
        given = [low[0] if low else -np.inf, high[0] if high else np.inf]
    packing = {**encoding, **attrs}  # xarray moves what it has applied to the encoding
    bounds, stored_as = np.array(given), np.dtype(encoding.get("dtype", variable.dtype))
    if _is_unsigned(packing) and bounds[1] < 0:
        bounds[1] += 256**stored_as.itemsize
    scale, offset = scaling(packing)
    if stored_as.kind == "f":
        slack = 1e-4
    else:
        slack = abs(scale) / 2
        if (bounds[1] - bounds[0]) * abs(scale) < _NARROWEST_RANGE:
            scale, offset = 1.0, 0.0
    least, most = np.sort(bounds * scale + offset)
    return least - slack, most + slack


def scaling(attrs: Mapping[str, Any]) -> tuple[float, float]:
    scale, offset = (numbers_in(attrs.get(key)) for key in ("scale_factor", "add_offset"))
    return scale[0] if scale else 1.0, offset[0] if offset else 0.0


def _is_unsigned(attrs: Mapping[str, Any]) -> bool:
    return str(attrs.get("_Unsigned")).lower() == "true"


def numbers_in(attribute: Any) -> list[float]:
    try:
        return [] if attribute is None else np.asarray(attribute, float).ravel().tolist()
    except ValueError:
        return []
