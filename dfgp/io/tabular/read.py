"""From a file to a clean table of observations."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from dfgp._types import Array, PathName
from dfgp.errors import InputError
from dfgp.io.options import check_date_order
from dfgp.io.tabular.body import read_columns, shows_dates, take_unit_rows
from dfgp.io.tabular.column import Column
from dfgp.io.tabular.depths import below_surface, find_depths
from dfgp.io.tabular.header import Sheet, label_columns
from dfgp.io.tabular.labels import Label
from dfgp.io.tabular.numbers import is_among, read_amounts, to_number
from dfgp.io.tabular.positions import read_degrees
from dfgp.io.tabular.quality import flagged_rows, is_flag
from dfgp.io.tabular.recognise import open_sheet
from dfgp.io.tabular.roles import assign_roles, has_dates
from dfgp.io.tabular.temperatures import read_temperatures
from dfgp.io.tabular.times import read_times

_AXES = "lon", "lat"
_FILL_KEYS = ("missing", "missingvalue", "fillvalue", "nodata")


def read_table(
    path: PathName,
    *,
    variable: str | None = None,
    units: str | None = None,
    date_order: str | None = None,
    min_quality: int | None = None,
    as_points: bool = False,
    position: Sequence[float] | None = None,
    needs_dates: bool = True,
) -> pd.DataFrame:
    """Read point observations from delimited text or an .xlsx workbook; see docs/tables.md.

    Parameters
    ----------
    variable
        The column that holds the SST, where its name does not tell.
    units
        The units of the SST, in place of any that the file states.
    date_order
        "dmy" or "mdy", for dates such as 01/02/2024.
    min_quality
        The lowest GHRSST `quality_level` to keep, if the table has that column.
    as_points
        Do without an SST column, and keep the unusable rows, with their SST missing.
    position
        The longitude and the latitude of a station whose table has none.
    needs_dates
        If false, a table with no sign of a date is read, and has no column time.

    Returns
    -------
    The columns time (naive UTC), lon, lat, sst (in the file's units; NaN where missing) and, if
    the file has it, weight. `attrs` holds "format" and, where they apply, "units", "sensor",
    "simulated" and "dropped" (the number of rows left out for each reason).
    """
    check_date_order(date_order)
    try:
        sheet = open_sheet(Path(path), position is not None)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    stated = sheet.statements()
    unit_rows = take_unit_rows(sheet)
    labels = label_columns(sheet.names, unit_rows)
    needs_dates = needs_dates or shows_dates(sheet)
    roles = assign_roles(labels, variable, sheet.source, not as_points, needs_dates)
    has_sst = "sst" in roles
    flags = [
        i for i, label in enumerate(labels) if has_sst and is_flag(label, labels[roles["sst"]])
    ]
    hemispheres = {roles[axis] + 1 for axis in _AXES if axis in roles} & set(range(len(labels)))
    wanted = {index: labels[index] for index in sorted({*roles.values(), *flags, *hemispheres})}
    dropped: Counter[str] = Counter()
    cells = read_columns(sheet, wanted, unit_rows, dropped)
    columns = {role: cells[index] for role, index in roles.items()}

    if has_sst:
        sst, units = read_temperatures(
            columns["sst"], columns.get("units"), units, stated.get("units", "")
        )
    table = pd.DataFrame(index=range(len(next(iter(cells.values())).codes)))
    if has_dates(roles):
        table["time"] = read_times(columns, date_order, stated.get("timezone", ""))
    for axis, given in zip(_AXES, position or (None, None), strict=True):
        table[axis] = (
            read_degrees(columns[axis], cells.get(roles[axis] + 1)) if axis in roles else given
        )
    table.attrs = {} if "lon" in roles else {"options": {"position"}}
    if not has_sst:
        return table
    table["sst"] = _without_stated_fill(sst, stated)
    decimal_comma = any(
        "," in "".join(columns[role].texts) for role in {*_AXES, "sst"} & set(roles)
    )
    unusable = {"no time or position": table.drop(columns="sst").isna().any(axis=1).to_numpy()}
    if depths := find_depths(columns, decimal_comma):
        unusable |= below_surface(table, *depths, is_sst=columns["sst"].label.role == "sst")
    unusable |= dict(flagged_rows(cells[index], min_quality) for index in flags)
    keep = np.ones(len(table), bool)
    for reason, rows in unusable.items():
        dropped[reason] += int((rows & keep).sum())
        keep &= ~rows
    if as_points:
        table["sst"], keep = table["sst"].where(keep), np.ones(len(table), bool)
    elif "weight" in columns:
        table["weight"] = _read_weights(
            columns["weight"], decimal_comma, keep & table.sst.notna().to_numpy()
        )
    if not keep.any():
        reasons = ", ".join(f"{reason} ({count:,})" for reason, count in (+dropped).items())
        raise InputError(f"{sheet.source} has no usable rows: {reasons}. Check those columns.")

    table = table[keep].reset_index(drop=True)
    attrs = {
        "format": _format(sheet, labels, unit_rows),
        "units": units,
        "sensor": stated.get("sensor") or stated.get("instrument"),
        "simulated": "true" if stated.get("simulated", "").lower() in ("true", "yes") else None,
        "dropped": dict(+dropped),
    }
    table.attrs |= {key: value for key, value in attrs.items() if value}
    return table


def _without_stated_fill(sst: Array, stated: dict[str, str]) -> Array:
    for key in stated.keys() & _FILL_KEYS:
        with suppress(ValueError):  # a word, such as NaN, is missing already
            sst = np.where(
                is_among(sst, [np.clip(to_number(stated[key]), -1e30, 1e30)]), np.nan, sst
            )
    return sst


def _read_weights(column: Column, decimal_comma: bool, needed: Array) -> Array:
    weights = read_amounts(column, decimal_comma)
    column.refuse(
        needed & ~(weights > 0),
        "is not above zero; give each observation a positive factor for its noise variance",
    )
    return weights


def _format(sheet: Sheet, labels: list[Label], unit_rows: list[list[str]]) -> str:
    if sheet.is_workbook:
        return "Excel table"
    axes = {("time", "UTC"), ("latitude", "degrees_north"), ("longitude", "degrees_east")}
    from_erddap = axes <= {(label.name, label.units) for label in labels} and len(unit_rows) <= 1
    return "ERDDAP CSV" if from_erddap else "table"
