"""Reading the values that are present in a window of a field, and their companions."""

import math
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.io import limits
from dfgp.io.values import packing

Window = Mapping[Hashable, Array]  #: the indices wanted along each dimension, in the order wanted

_BLOCK_VALUES = 4_000_000
_MOST_RUNS = 4
_SHORT_AXIS = 100_000  # quicker to read whole than to slice


class Sample:
    """The places in a window where a field has a value.

    The window is read in blocks along its first dimension, so only those places fill memory.
    """

    def __init__(
        self, field: xr.Variable, window: Window, source: str, among: xr.Variable | None = None
    ) -> None:
        self._source = source
        self._blocks: list[tuple[Window, Array]] = []
        values, count = [], 0
        for block in _blocks(window):
            stored = packing.as_numbers(_spread(field, block), "temperature", source)
            present = packing.is_present(stored, field.attrs)
            if among is not None:
                present &= _spread(among, block)
            count += int(present.sum())
            limits.check_room(count, source)
            self._blocks.append((block, np.flatnonzero(present)))
            values.append(stored[present])
        self.values = packing.unpack(np.concatenate(values), field.attrs)

    def stored(self, variable: xr.Variable) -> Array:
        """Another variable at the same places."""
        if extra := [d for d in variable.dims if d not in self._blocks[0][0]]:
            if any(variable.sizes[dim] != 1 for dim in extra):
                raise InputError(
                    f"{self._source} has flags or weights that vary along {extra[0]}, as its "
                    f"temperature does not; select one {extra[0]} first."
                )
            variable = variable.isel(dict.fromkeys(extra, 0))
        parts = [_spread(variable, block).ravel()[at] for block, at in self._blocks if len(at)]
        return np.concatenate(parts) if parts else np.empty(0, variable.dtype)

    def numbers(self, variable: xr.Variable, what: str) -> Array:
        stored = packing.as_numbers(self.stored(variable), what, self._source)
        return packing.unpack(stored, variable.attrs)


def read_window(variable: xr.Variable, window: Window) -> Array:
    """Values on the variable's own dimensions, read by slices: lists of indices are far slower."""
    dim = next((dim for dim in variable.dims if dim in window), None)
    if dim is None:
        return variable.values
    wanted, rest = window[dim], {d: indices for d, indices in window.items() if d != dim}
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


def _spread(variable: xr.Variable, window: Window) -> Array:
    """A variable's values on all the dimensions of a window, in its order."""
    sizes = {dim: len(indices) for dim, indices in window.items()}
    order = [variable.dims.index(dim) for dim in sizes if dim in variable.dims]
    shape = [size if dim in variable.dims else 1 for dim, size in sizes.items()]
    values = read_window(variable, window).transpose(order).reshape(shape)
    return np.broadcast_to(values, tuple(sizes.values()))


def _blocks(window: Window) -> list[Window]:
    if len(window) < 3:  # one image, whose compressed chunks are best unpacked once
        return [window]
    first, *others = window
    step = max(1, _BLOCK_VALUES // max(1, math.prod(len(window[dim]) for dim in others)))
    starts = range(0, max(1, len(window[first])), step)
    return [{**window, first: window[first][start : start + step]} for start in starts]
