"""The table in an Excel workbook, as rows of text."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any

from dfgp.errors import InputError
from dfgp.io import limits
from dfgp.io.tabular.sheet import Row, Sheet, is_header, no_header

ZIP_MARK = b"PK\x03\x04"


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        # A truncated workbook has lost its index, but its first entries name its parts.
        with path.open("rb") as file:
            return b"xl/" in file.read(2**13)


def open_workbook(path: Path, source: str, may_be_a_station: bool) -> Sheet:
    """The one visible sheet that has a row of column names."""
    import openpyxl  # slow to import, and seldom needed

    limits.check_table(source, size=path.stat().st_size)
    with _reading(source):
        with zipfile.ZipFile(path) as archive:
            # zipfile never unpacks more than the stated sizes.
            limits.check_table(source, size=sum(entry.file_size for entry in archive.infolist()))
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
        worksheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    tables = {}
    heads = []
    for worksheet in worksheets:
        rows = _rows(worksheet, source)
        head = list(islice(rows, limits.HEADER_ROWS))
        heads.append(cells := [row for _, row in head])
        kinds = (False, True) if may_be_a_station else (False,)
        found = (n for kind in kinds for n, row in enumerate(cells) if is_header(row, kind))
        start = next(found, None)
        if start is not None:
            place = f"{source}, sheet {worksheet.title!r}"
            body = chain(head[start + 1 :], rows)
            tables[worksheet.title] = Sheet(place, cells[start], body, cells[:start], True)
    if not tables:
        raise no_header(source, max(heads, key=len, default=[]))
    if len(tables) > 1:
        raise InputError(
            f"{source} has observations on the sheets {', '.join(map(repr, tables))}; "
            "save each one that you want as a file of its own."
        )
    return tables.popitem()[1]


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(
            f"{source} is not a whole Excel workbook ({error}); save it again as .xlsx or CSV."
        ) from None


def _rows(worksheet: Any, source: str) -> Iterator[Row]:
    worksheet.reset_dimensions()  # some writers state too few rows
    numbered = enumerate(worksheet.iter_rows(values_only=True), start=1)
    while True:
        with _reading(source):
            batch = list(islice(numbered, limits.HEADER_ROWS))
        if not batch:
            return
        limits.check_table(source, rows=batch[-1][0])
        for number, values in batch:
            yield number, [_as_text(value) for value in values]


def _as_text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()  # a workbook stores a date as its midnight
    return "" if value is None else str(value)
