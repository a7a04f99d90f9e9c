"""Telling a table from other files by its contents."""

from pathlib import Path

from dfgp._types import PathName
from dfgp.errors import InputError
from dfgp.io.tabular import limits
from dfgp.io.tabular.delimited import DELIMITERS, open_delimited, split
from dfgp.io.tabular.header import Sheet, count_numbers, is_header
from dfgp.io.tabular.text import decode_head, read_head
from dfgp.io.tabular.workbook import ZIP_MARK, is_workbook, open_workbook

_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"


def looks_like_table(path: PathName) -> bool:
    """Whether a file is an .xlsx workbook or delimited text, gzipped or not."""
    try:
        head = read_head(Path(path))
        if head.startswith(ZIP_MARK):
            return is_workbook(Path(path))
    except (OSError, InputError):
        return False
    lines = (decode_head(head) or "").splitlines()[: limits.HEADER_ROWS]
    return any(_is_table_row(line, delimiter) for line in lines for delimiter in DELIMITERS)


def open_sheet(path: Path, may_be_a_station: bool) -> Sheet:
    head = read_head(path)
    if head.startswith(ZIP_MARK) and is_workbook(path):
        return open_workbook(path, may_be_a_station)
    if head.startswith(_OLD_EXCEL_MARK):
        raise InputError(f"{path} is an old or encrypted Excel file; save it as .xlsx or CSV.")
    if decode_head(head) is None:
        raise InputError(
            f"{path} is not a table, but a web page, markup or binary data: it begins with "
            f"{head[:30]!r}. Give delimited text or an .xlsx workbook."
        )
    return open_delimited(path, may_be_a_station)


def _is_table_row(line: str, delimiter: str) -> bool:
    cells = split([line], delimiter)
    if delimiter == " ":  # prose is parted by spaces too
        return count_numbers(cells) >= max(3, len(cells) / 2)
    return count_numbers(cells) >= 2 or is_header(cells)
