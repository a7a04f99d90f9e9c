"""How large a table may be."""

from pathlib import Path

from dfgp.errors import InputError

MAX_BYTES = 10**9  #: once unpacked
MAX_ROWS = 20_000_000
MAX_LINE_BYTES = 10**6
HEADER_ROWS = 1000  #: the column names must lie within these

_FIX = "split it by period, or convert it to NetCDF"


def check_size(unpacked: int, path: Path) -> None:
    if unpacked > MAX_BYTES:
        raise InputError(
            f"{path} unpacks to over {MAX_BYTES / 1e6:,.0f} MB, the limit for a table; {_FIX}."
        )


def check_rows(rows: int, source: object) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{source} has over {MAX_ROWS:,} rows, the limit for a table; {_FIX}.")


def check_lines(content: bytes, path: Path) -> None:
    """Refuse too many lines, or one so long that splitting it would fill the memory."""
    check_rows(max(content.count(b"\n"), content.count(b"\r")), path)
    for end in range(MAX_LINE_BYTES, len(content), MAX_LINE_BYTES):
        if all(content.find(mark, end - MAX_LINE_BYTES, end) < 0 for mark in (b"\n", b"\r")):
            raise InputError(
                f"{path} has a line of over {MAX_LINE_BYTES / 1e6:g} MB; "
                "give one observation a line."
            )
