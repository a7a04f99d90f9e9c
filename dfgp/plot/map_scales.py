"""Colour scales: the limits and the label that maps of one kind share."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import Normalize

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.plot.style import DIFFERENCE_COLOURS, ERROR_COLOURS, TEMPERATURE_COLOURS

_KINDS = {
    "temperature": (TEMPERATURE_COLOURS, "Sea surface temperature (°C)"),
    "error": (ERROR_COLOURS, "Standard error (°C)"),
    "difference": (DIFFERENCE_COLOURS, "Difference (°C)"),
    "share": ("YlGnBu", "Share (%)"),
}
_TAIL = 0.002  # of the values may lie beyond each limit, so that a few outliers flatten no map
_SAMPLE = 500_000


class Scale(NamedTuple):
    colours: str
    label: str
    low: float
    high: float
    extend: str  #: the ends of the bar beyond which values lie, in matplotlib's words

    @property
    def style(self) -> dict[str, Any]:
        return {"cmap": self.colours, "norm": Normalize(self.low, self.high)}


def scale_for(kind: str, arrays: Iterable[Array]) -> Scale:
    """One scale that suits all of these arrays."""
    if kind not in _KINDS:
        raise InputError(f"There is no kind of map {kind!r}; choose from {', '.join(_KINDS)}.")
    values = np.concatenate([np.empty(0, "f4"), *(array[np.isfinite(array)] for array in arrays)])
    if not values.size:
        values = np.zeros(1)
    least, most = float(values.min()), float(values.max())
    low, high = np.quantile(values[:: values.size // _SAMPLE + 1], [_TAIL, 1 - _TAIL]).tolist()
    if low == high:
        low, high = least, most

    if kind == "share":
        low, high = 0, 100
    elif kind == "error":
        low, high = 0, high if high > 0 else 1
    elif kind == "difference":
        high = max(-low, high) or 1
        low = -high
    elif low == high:
        low, high = low - 0.5, high + 0.5
    extend = ("neither", "min", "max", "both")[(least < low) + 2 * (most > high)]
    return Scale(*_KINDS[kind], low, high, extend)
