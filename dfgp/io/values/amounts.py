"""From a field's stored values to the fitted values of any quantity but a temperature."""

from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.quantity import Quantity
from dfgp.data.report import NOT_POSITIVE, OUT_OF_RANGE
from dfgp.io.options import ReadingOptions
from dfgp.io.values import packing
from dfgp.io.values.temperatures import Measured, marked_missing, stand_in, too_common

_USUAL_FILLS = [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 99999, 32767, 32768, 65535, 9.96921e36]
#: A fill lies this many times the others' range beyond them. A rain gauge's zeros do not.
_APART = 2.0
_VAST = 1e30


def read_amounts(
    field: xr.Variable, values: Array, unflagged: Array, quantity: Quantity, options: ReadingOptions
) -> Measured:
    """Each rule is in proportion to the values, so that their units do not matter."""
    faults = marked_missing(values, options)
    cautions = []
    acted = set()
    low, high = packing.valid_range(field, is_temperature=False)
    if options.scale_factor is not None and packing.scaling(field.attrs)[0] == 1:
        values = values * options.scale_factor + (options.add_offset or 0)
        low, high = -np.inf, np.inf
        acted.add("scale_factor")
    low, high = options.valid_range or (low, high)
    if quantity.is_log:
        faults.append((NOT_POSITIVE, values <= 0))
    faults.append((OUT_OF_RANGE, (values < low) | (values > high)))
    judged = unflagged & ~np.any([marks for _, marks in faults], axis=0)
    for constant in _stand_ins(values[judged], quantity) if options.missing != "none" else ():
        reason, caution = stand_in(constant)
        faults.append((reason, values == constant))
        cautions.append(caution)
    faults.append((impossible(quantity), ~is_possible(values, quantity)))
    return Measured(quantity.to_fitted(values), 1.0, faults, cautions, acted)


def impossible(quantity: Quantity) -> str:
    return f"with an impossible {quantity.noun}"


def is_possible(values: Any, quantity: Quantity) -> Any:
    low, high = np.clip(quantity.possible, -_VAST, _VAST)
    return (values >= low) & (values <= high) & ((values > 0) | (not quantity.is_log))


def _stand_ins(values: Array, quantity: Quantity) -> list[float]:
    """Undeclared fills: too common, or one of the usual ones, and far from all other values."""
    ends = [values.min(), values.max()] if len(values) else []
    usual = [end for end in ends if np.isclose(abs(end), _USUAL_FILLS, rtol=1e-6).any()]
    candidates = np.unique([*too_common(values), *usual])
    others = quantity.to_fitted(values[~np.isin(values, candidates)])
    if not len(candidates) or len(others) < 2 or not (span := np.ptp(others)):
        return []
    fitted = quantity.to_fitted(candidates)
    beyond = np.maximum(others.min() - fitted, fitted - others.max())
    return candidates[beyond > _APART * span].tolist()
