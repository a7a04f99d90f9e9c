"""From a file to a clean table of observations, as docs/tables.md describes."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from dfgp._types import Array
from dfgp.data.quantity import SST
from dfgp.errors import InputError
from dfgp.io import limits
from dfgp.io.options import ReadingOptions
from dfgp.io.tabular.column import LABELS, Column, Label, read_amounts
from dfgp.io.tabular.flags import flagged_by, screen_rows
from dfgp.io.tabular.quantities import below_surface, find_depths, read_degrees, read_values
from dfgp.io.tabular.sheet import (
    Sheet,
    assign_roles,
    count_numbers,
    has_dates,
    is_header,
    label_columns,
    read_columns,
    shows_dates,
    take_unit_rows,
)
from dfgp.io.tabular.text import DELIMITERS, decode_head, open_delimited, read_head, split
from dfgp.io.tabular.times import read_times
from dfgp.io.tabular.workbook import ZIP_MARK, is_workbook, open_workbook
from dfgp.io.values.identify import Identified
from dfgp.io.values.quality import Sieve, deepest_metres

_AXES = "lon", "lat"
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"


def read_table(
    path: Path, options: ReadingOptions, source: str, as_points: bool = False
) -> pd.DataFrame:
    """Read delimited text or an .xlsx workbook. `source` is its name in messages.

    The columns are time (naive UTC), lon, lat, sst (any quantity, in the file's units; or NaN) and
    perhaps weight and the `LABELS`. An image that shows no dates has no time. `attrs` holds
    "format" and, where they apply, "units", "sensor", "simulated", "dropped" (the count for each
    reason), "is_screened" (by flags), "acted" (options) and "identified" (the quantity).

    Read `as_points`, a table needs no SST, and its unusable rows stay, with their SST missing.
    """
    sheet = _open_sheet(path, source, may_be_a_station=options.position is not None)
    stated = sheet.statements()
    unit_rows = take_unit_rows(sheet)
    labels = label_columns(sheet.names, unit_rows)
    needs_dates = as_points or shows_dates(sheet)
    roles = assign_roles(labels, options, sheet.source, not as_points, needs_dates)
    flagged = {
        index: subject
        for index, label in enumerate(labels)
        if "sst" in roles and (subject := flagged_by(label, labels[roles["sst"]]))
    }
    hemispheres = {roles[axis] + 1 for axis in _AXES if axis in roles} & set(range(len(labels)))
    wanted = {index: labels[index] for index in sorted({*roles.values(), *flagged, *hemispheres})}
    skipped: Counter[str] = Counter()
    cells = read_columns(sheet, wanted, unit_rows, skipped)
    columns = {role: cells[index] for role, index in roles.items()}

    if "sst" in roles:
        sst, units, identified = read_values(columns, options, stated, sheet.source)
    table = pd.DataFrame(index=range(len(next(iter(cells.values())).codes)))
    if has_dates(roles):
        table["time"] = read_times(columns, options.date_order, stated.get("timezone", ""))
    for axis, given in zip(_AXES, options.position or (None, None), strict=True):
        table[axis] = (
            read_degrees(columns[axis], cells.get(roles[axis] + 1)) if axis in roles else given
        )
    table.attrs = {} if "lon" in roles else {"acted": {"position"}}
    labelled = {r: np.array(columns[r].texts)[columns[r].codes] for r in LABELS if r in columns}
    if "sst" not in roles:
        return table.assign(**labelled)
    table["sst"] = sst

    decimal_comma = any("," in "".join(columns[r].texts) for r in {*_AXES, "sst"} & set(roles))
    depths = find_depths(columns, decimal_comma)
    screens = []
    for subject in ("sst", "place", *([depths[0].label.role] if depths else [])):
        for index in (index for index in flagged if flagged[index] == subject):
            screens += screen_rows(cells[index], flagged[index], options.quality)
    sieve = Sieve(len(table))
    sieve.dropped.update({f"rows: {reason}": count for reason, count in skipped.items()})
    is_placed = table.drop(columns="sst").notna().all(axis=1).to_numpy()
    sieve.require(is_placed, "rows: no time or position")
    for reason, passes in screens:
        sieve.require(passes | np.isnan(sst), reason)  # a flag on no value drops none
        sieve.kept &= passes
    if depths:
        is_sst = columns["sst"].label.role == "sst"
        deep = below_surface(table, *depths, sieve.kept, deepest_metres(options.quality), is_sst)
        for reason, rows in deep.items():
            sieve.require(~rows, f"rows: {reason}")
    if "weight" in columns and not as_points:
        needed = sieve.kept & ~np.isnan(sst)
        table["weight"] = _read_weights(columns["weight"], decimal_comma, needed)
    if not (as_points or is_placed.any()):
        skipped["no time or position"] = len(table)
        reasons = ", ".join(f"{reason} ({count:,})" for reason, count in (+skipped).items())
        raise InputError(f"{sheet.source} has no usable rows: {reasons}. Check those columns.")
    table = table.assign(sst=table["sst"].where(sieve.kept), **labelled)
    if not as_points:  # where every value is flagged, the rows still tell which days are empty
        table = table[sieve.kept if sieve.kept.any() else is_placed].reset_index(drop=True)

    attrs = {
        "format": _format(sheet, labels, unit_rows),
        "units": units,
        "sensor": stated.get("sensor") or stated.get("instrument"),
        "simulated": "true" if stated.get("simulated", "").lower() in ("true", "yes") else None,
        "dropped": dict(+sieve.dropped),
        "is_screened": bool(screens),
        "identified": identified if identified != Identified(SST) else None,
    }
    table.attrs |= {key: value for key, value in attrs.items() if value}
    return table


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


def looks_like_table(path: Path) -> bool:
    """Whether a file is an .xlsx workbook or delimited text."""
    head = read_head(path)
    if head.startswith(ZIP_MARK):
        return is_workbook(path)
    lines = (decode_head(head) or "").splitlines()[: limits.HEADER_ROWS]
    return any(_is_table_row(line, delimiter) for line in lines for delimiter in DELIMITERS)


def _open_sheet(path: Path, source: str, may_be_a_station: bool) -> Sheet:
    head = read_head(path)
    if head.startswith(ZIP_MARK) and is_workbook(path):
        return open_workbook(path, source, may_be_a_station)
    if head.startswith(_OLD_EXCEL_MARK):
        raise InputError(f"{source} is an old or encrypted Excel file; save it as .xlsx or CSV.")
    if decode_head(head) is None:
        raise InputError(
            f"{source} is not a table, but a web page, markup or binary data: it begins with "
            f"{head[:30]!r}. Give delimited text or an .xlsx workbook."
        )
    return open_delimited(path, source, may_be_a_station)


def _is_table_row(line: str, delimiter: str) -> bool:
    cells = split([line], delimiter)
    if delimiter == " ":  # prose is parted by spaces too
        return count_numbers(cells) >= max(3, len(cells) / 2)
    return count_numbers(cells) >= 2 or is_header(cells)
