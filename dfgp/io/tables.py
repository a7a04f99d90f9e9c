"""Writing tables."""

import re
from pathlib import Path

import pandas as pd

_FORMULA_START = re.compile(r"[\t\r\n]|\s*[=+\-@]")


def write_csv(table: pd.DataFrame, path: Path, simulated: bool) -> None:
    """Text is marked so that no spreadsheet runs it, and simulated data say so in a last column."""
    safe = table.apply(lambda column: column.map(_inert) if column.dtype.kind in "OU" else column)
    (safe.assign(data="simulated") if simulated else safe).rename(columns=_inert).to_csv(
        path, index=False, float_format="%.7g"
    )


def _inert(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA_START.match(value) else value
