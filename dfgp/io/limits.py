"""Limits on what is read, which are checked before the memory is taken."""

import psutil

from dfgp.data.grid import MAX_CELLS
from dfgp.errors import InputError

MAX_UNPACKED_BYTES = 4_000_000_000
MAX_AXIS = 50_000_000
MAX_POSITIONS = 100_000_000  # in one swath or list of points
MAX_DAYS = 20_000
MAX_VALUES = 20_000_000_000  # in one file, within the region
_BYTES_HELD, _BYTES_WHILE_READING = 56, 160  # for each observation


def check_limit(count: int, limit: int, what: str, source: str, fix: str) -> None:
    if count > limit:
        raise InputError(f"{source} has {count:,} {what}, over the limit of {limit:,}; {fix}.")


def check_axis(name: str, size: int, source: str) -> None:
    """xarray loads every axis on opening."""
    check_limit(size, MAX_AXIS, f"values along {name}", source, "split the file")


def check_pixels(count: int, source: str) -> None:
    check_limit(count, MAX_CELLS, "pixels to read at a time", source, "choose a smaller --bbox")


def check_room(observations: int, source: str, held: bool = False) -> None:
    """Observations that are `held` already need room only for the copy that joins them."""
    free = psutil.virtual_memory().available
    if observations * (_BYTES_HELD if held else _BYTES_WHILE_READING) > free:
        raise InputError(
            f"{source} has at least {observations:,} values, too many for the {free / 1e9:.1f} GB "
            "of free memory; choose a smaller --bbox or fewer days."
        )
