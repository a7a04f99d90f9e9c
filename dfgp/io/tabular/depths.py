"""Keeping the surface of a table that has several depths."""

import re

import numpy as np
import pandas as pd

from dfgp._types import Array
from dfgp.errors import warn
from dfgp.io.tabular.column import Column
from dfgp.io.tabular.numbers import read_amounts

SURFACE_METRES = 10.0
_SAME_LEVEL_METRES = 1.0
_METRES = {"ft": 0.3048, "feet": 0.3048, "cm": 0.01, "km": 1000.0}
_LOWEST_AIR_PRESSURE = 850  # hPa


def find_depths(columns: dict[str, Column], decimal_comma: bool) -> tuple[Column, Array] | None:
    """The column of depths and its values in metres, of which a decibar is about one."""
    column = columns.get("depth") or columns.get("pressure")
    if column is None:
        return None
    units = column.label.units.lower()
    in_decibars = re.search(r"\b(db|dbars?|decibars?)\b", units)
    if column.label.role == "pressure" and not in_decibars:
        if units or not column.label.text.upper().startswith(("PRES", "SEA")):
            return None
        if not (read_amounts(column, True) < _LOWEST_AIR_PRESSURE).any():
            return None
    metres = np.abs(read_amounts(column, decimal_comma)) * _METRES.get(units, 1.0)
    return None if np.isnan(metres).all() else (column, metres)


def below_surface(table: pd.DataFrame, column: Column, metres: Array, is_sst: bool) -> dict:
    """The rows to leave out, by reason: all but the shallowest of each profile, near the top."""
    profile = pd.Series(metres).groupby([table[key] for key in table if key != "sst"], dropna=False)
    under_another = metres > profile.transform("min").to_numpy()
    deep = metres > SURFACE_METRES
    where = f"{column.place(column.lines[0])}: the column {column.label.text!r}"
    if is_sst and not under_another.any() and not (metres <= SURFACE_METRES).any():
        warn(
            f"{where} is taken for the depth of the sea floor, since the temperatures are named "
            "as the surface's. Rename it bottom_depth if so; otherwise these are not SST."
        )
        return {}
    kept = metres[~deep & ~under_another & ~np.isnan(metres)]
    if not len(kept):
        raise column.error(
            int(np.nanargmin(metres)),
            f"is the shallowest depth, and SST needs one within {SURFACE_METRES:g} m; "
            "if this is the depth of the sea floor, rename the column bottom_depth",
        )
    if np.ptp(kept) > _SAME_LEVEL_METRES:
        warn(
            f"{where} puts the shallowest readings at {kept.min():g} to {kept.max():g} m, and all "
            "are used as SST. Remove rows to keep to one depth."
        )
    return {
        "no depth": np.isnan(metres),
        f"deeper than {SURFACE_METRES:g} m": deep,
        "below a shallower reading": under_another,
    }
