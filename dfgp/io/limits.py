"""Limits on what is read, which are checked before the memory is taken."""

import psutil

from dfgp.data.grid import MAX_CELLS
from dfgp.errors import InputError

MAX_UNPACKED_BYTES = 4_000_000_000
MAX_AXIS = 50_000_000
MAX_POSITIONS = 100_000_000  # in one swath or list of points
MAX_DAYS = 20_000
MAX_VALUES = 20_000_000_000  # in one file, within the region
MAX_TABLE_BYTES = 1_000_000_000  # once unpacked
MAX_ROWS = 20_000_000
MAX_LINE_BYTES = 1_000_000  # splitting a longer one could fill the memory
HEADER_ROWS = 1000  # a table's column names must lie within these
_BYTES_HELD, _BYTES_WHILE_READING = 56, 160  # for each observation


def check_limit(count: int, limit: int, what: str, source: str, fix: str) -> None:
    if count > limit:
        raise InputError(f"{source} has {count:,} {what}, over the limit of {limit:,}; {fix}.")


def check_axis(name: str, size: int, source: str) -> None:
    """xarray loads every axis on opening."""
    check_limit(size, MAX_AXIS, f"values along {name}", source, "split the file")


def check_pixels(count: int, source: str) -> None:
    check_limit(count, MAX_CELLS, "pixels to read at a time", source, "choose a smaller --bbox")


def check_positions(count: int, source: str) -> None:
    check_limit(count, MAX_POSITIONS, "positions", source, "split the file")


def check_table(source: str, size: int = 0, rows: int = 0) -> None:
    fix = "the limit for a table; split it by period, or convert it to NetCDF"
    if size > MAX_TABLE_BYTES:
        raise InputError(f"{source} unpacks to over {MAX_TABLE_BYTES / 1e6:,.0f} MB, {fix}.")
    if rows > MAX_ROWS:
        raise InputError(f"{source} has over {MAX_ROWS:,} rows, {fix}.")


def check_room(observations: int, source: str, held: bool = False) -> None:
    """Observations that are `held` already need room only for the copy that joins them."""
    free = psutil.virtual_memory().available
    if observations * (_BYTES_HELD if held else _BYTES_WHILE_READING) > free:
        raise InputError(
            f"{source} has at least {observations:,} values, too many for the {free / 1e9:.1f} GB "
            "of free memory; choose a smaller --bbox or fewer days."
        )
