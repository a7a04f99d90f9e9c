"""Writing tables."""

from pathlib import Path

import pandas as pd

_FORMULA_START = r"^(?=[=+\-@\t\r])"


def write_csv(table: pd.DataFrame, path: Path, simulated: bool) -> None:
    """Text is marked so that no spreadsheet runs it, and simulated data say so in a last column."""
    safe = table.assign(
        **{
            name: column.str.replace(_FORMULA_START, "'", regex=True)
            for name, column in table.items()
            if pd.api.types.is_string_dtype(column)
        }
    )
    (safe.assign(data="simulated") if simulated else safe).to_csv(
        path, index=False, float_format="%.7g"
    )
