"""From stored values to numbers: fills, scaling, the valid range, and reading by windows.

xarray ignores valid ranges and netCDF4 applies them to flags too, so both are left out of it.
"""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.io import limits

_NARROWEST_RANGE = 5.0  # degrees; a range that is narrower once scaled was given already scaled
Indices = Mapping[Hashable, Array]  #: the indices wanted along each dimension, in the order wanted

_BLOCK_VALUES = 4_000_000
_MOST_RUNS = 4
_SHORT_AXIS = 100_000  # quicker to read whole than to slice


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


def values_of(variable: Any, what: str = "data", source: str = "the input") -> Array:
    """A whole variable, unpacked. The rest names it, should it not be numbers."""
    return unpack(as_numbers(variable.values, what, source), variable.attrs)


def as_numbers(values: Array, what: str, source: str) -> Array:
    if values.dtype.kind in "iuf":
        return values
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The {what} of {source} is not all numbers ({error}); mark missing values as NaN."
        ) from None


def valid_range(variable: xr.Variable, is_temperature: bool = True) -> tuple[float, float]:
    """The bounds on unpacked values."""
    attrs, encoding = variable.attrs, variable.encoding
    if variable.dtype.kind == "f" and "dtype" not in encoding:
        return -np.inf, np.inf  # computed in memory, so the attributes may be of other units
    given = numbers_in(attrs.get("valid_range"))
    if len(given) != 2:
        low, high = (numbers_in(attrs.get(key)) for key in ("valid_min", "valid_max"))
        given = [low[0] if low else -np.inf, high[0] if high else np.inf]
    stated = {**encoding, **attrs}  # xarray moves what it has applied to the encoding
    bounds = np.array(given)
    stored_as = np.dtype(encoding.get("dtype", variable.dtype))
    if _is_unsigned(stated) and bounds[1] < 0:
        bounds[1] += 256**stored_as.itemsize
    scale, offset = scaling(stated)
    if stored_as.kind == "f":
        slack = 1e-4 if is_temperature else 1e-6 * abs(bounds[np.isfinite(bounds)]).max(initial=0)
    else:
        slack = abs(scale) / 2
        limits = (attrs[key] for key in ("valid_range", "valid_min", "valid_max") if key in attrs)
        is_scaled = any(np.asarray(limit).dtype.kind == "f" for limit in limits)  # as CF has it
        if is_temperature:
            is_scaled = (bounds[1] - bounds[0]) * abs(scale) < _NARROWEST_RANGE
        if is_scaled:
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


class Sample:
    """The places in a window where a field has a value.

    The window is read in blocks along its first dimension, so only those places fill memory.
    """

    def __init__(
        self, field: xr.Variable, window: Indices, source: str, among: xr.Variable | None = None
    ) -> None:
        self._source = source
        self._blocks: list[tuple[Indices, Array]] = []
        values = []
        count = 0
        self.uses_declared_fill = False
        declares = not {"_FillValue", "missing_value"}.isdisjoint({**field.attrs, **field.encoding})
        for block in _blocks(window):
            stored = as_numbers(_spread(field, block), "field", source)
            present = is_present(stored, field.attrs)
            self.uses_declared_fill |= declares and not present.all()
            if among is not None:
                present &= _spread(among, block)
            count += int(present.sum())
            limits.check_room(count, source)
            self._blocks.append((block, np.flatnonzero(present)))
            values.append(stored[present])
        self.values = unpack(np.concatenate(values), field.attrs)

    def stored(self, variable: xr.Variable) -> Array:
        """Another variable at the same places."""
        if extra := [d for d in variable.dims if d not in self._blocks[0][0]]:
            if any(variable.sizes[dim] != 1 for dim in extra):
                raise InputError(
                    f"{self._source} has flags or weights that vary along {extra[0]}, as its "
                    f"field does not; select one {extra[0]} first."
                )
            variable = variable.isel(dict.fromkeys(extra, 0))
        parts = [_spread(variable, block).ravel()[at] for block, at in self._blocks if len(at)]
        return np.concatenate(parts) if parts else np.empty(0, variable.dtype)

    def numbers(self, variable: xr.Variable, what: str) -> Array:
        stored = as_numbers(self.stored(variable), what, self._source)
        return unpack(stored, variable.attrs)


def read_window(variable: xr.Variable, window: Indices) -> Array:
    """Values on the variable's own dimensions, read by slices: lists of indices are far slower."""
    dim = next((dim for dim in variable.dims if dim in window), None)
    if dim is None:
        return variable.values
    wanted = window[dim]
    rest = {d: indices for d, indices in window.items() if d != dim}
    if not len(wanted):
        shape = [len(window[d]) if d in window else n for d, n in variable.sizes.items()]
        return np.empty(shape, variable.dtype)
    if variable.ndim == 1 and variable.size <= _SHORT_AXIS:
        return variable.values[wanted]
    if len(wanted) == variable.sizes[dim] and np.array_equal(wanted, np.arange(len(wanted))):
        return read_window(variable, rest)
    ordered = np.sort(wanted)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    if len(runs) > _MOST_RUNS and variable.ndim == 1:
        runs = [np.arange(ordered[0], ordered[-1] + 1)]
    axis = variable.get_axis_num(dim)
    parts = [read_window(variable.isel({dim: slice(r[0], r[-1] + 1)}), rest) for r in runs]
    values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis)
    read = np.concatenate(runs)
    if np.array_equal(read, wanted):
        return values
    return values.take(np.searchsorted(read, wanted), axis)


def _spread(variable: xr.Variable, window: Indices) -> Array:
    """A variable's values on all the dimensions of a window, in its order."""
    sizes = {dim: len(indices) for dim, indices in window.items()}
    order = [variable.dims.index(dim) for dim in sizes if dim in variable.dims]
    shape = [size if dim in variable.dims else 1 for dim, size in sizes.items()]
    values = read_window(variable, window).transpose(order).reshape(shape)
    return np.broadcast_to(values, tuple(sizes.values()))


def _blocks(window: Indices) -> list[Indices]:
    if len(window) < 3:  # one image, whose compressed chunks are best unpacked once
        return [window]
    first, *others = window
    step = max(1, _BLOCK_VALUES // max(1, math.prod(len(window[dim]) for dim in others)))
    starts = range(0, max(1, len(window[first])), step)
    return [{**window, first: window[first][start : start + step]} for start in starts]
