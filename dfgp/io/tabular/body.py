"""Separating the observations from unit rows, comments, blank rows and footers."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from dfgp.errors import InputError
from dfgp.io.tabular.column import Column
from dfgp.io.tabular.header import Row, Sheet, count_numbers
from dfgp.io.tabular.labels import Label, parse_label, plain
from dfgp.io.tabular.spellings import STAMPS, fits

_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+!$|\d+$)|%|//|```")
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|mean|average|avg|median|min(imum)?|max(imum)?|count|std)\b",
    re.IGNORECASE,
)
_DATE_ROLES = ("time", "date", "year", "day")
_WORD = re.compile(r"[^\W\d_]{3}|[^\W\d_a-zA-Z]")
_WIDTH_SAMPLE = 200


def take_unit_rows(sheet: Sheet) -> list[list[str]]:
    """Take the rows between the names and the first observation off the sheet."""
    roles = [parse_label(name).role for name in sheet.names]
    taken = []
    for line, cells in sheet.rows:
        located = [c for c, role in zip(cells, roles, strict=False) if role in ("lon", "lat")]
        dated = [c for c, role in zip(cells, roles, strict=False) if role in _DATE_ROLES]
        has_values = count_numbers(located) or any(map(_is_date, dated))
        if has_values and not _COMMENT.match(cells[0]):
            sheet.rows = chain([(line, cells)], sheet.rows)
            break
        marks = located if "lon" in roles else dated * 2
        if len(marks) >= 2 and not count_numbers(marks) and any(cells):
            taken.append(cells)
    return taken


def shows_dates(sheet: Sheet) -> bool:
    """Whether the first observation holds something like a date, under whatever name."""
    first = list(islice(sheet.rows, 1))
    sheet.rows = chain(first, sheet.rows)
    cells = (plain(cell) for _, row in first for cell in row)
    return any(
        fits(cell, STAMPS) and not re.fullmatch(r"[-+]?\d{0,7}([.,]\d*)?", cell) for cell in cells
    )


def read_columns(
    sheet: Sheet, labels: dict[int, Label], unit_rows: list[list[str]], dropped: Counter[str]
) -> dict[int, Column]:
    """The cells of the columns at these positions."""
    pick = itemgetter(*labels)
    lines: list[int] = []
    cells: list[str] = []
    for line, row in _observations(sheet, labels, [sheet.names, *unit_rows], dropped):
        lines.append(line)
        cells.extend(pick(row))
    if not lines:
        raise InputError(f"{sheet.source} has column names but no rows of data; export it again.")
    numbers = np.array(lines)
    return {
        index: Column.of(label, cells[offset :: len(labels)], numbers, sheet.place)
        for offset, (index, label) in enumerate(labels.items())
    }


def _observations(
    sheet: Sheet, labels: dict[int, Label], headings: list[list[str]], dropped: Counter[str]
) -> Iterator[Row]:
    width = len(sheet.names)
    dates = [index for index in labels if labels[index].role in _DATE_ROLES]
    located = [i for role in ("lon", "lat") for i in labels if labels[i].role == role]
    # A table has dates or positions, if not both, and either shows which rows are observations.
    date, lon, lat = (dates or located)[0], (located or dates)[0], (located or dates)[-1]
    sample = list(islice(sheet.rows, _WIDTH_SAMPLE))
    shortest = 0 if sheet.is_workbook else _shortest_row(sample, labels, width)
    repeats = [[plain(cell) for cell in row] for row in headings]
    for line, row in chain(sample, sheet.rows):
        usual = len(row) == width and row[date][:1].isdigit() and row[lat][-1:].isdigit()
        if not usual or row[0].startswith("#"):
            row = [plain(cell) for cell in row]
            if not any(row) or row in repeats:
                continue
            if _COMMENT.match(row[0]):
                dropped["commented out"] += count_numbers(row) >= 3
                continue
            count = len(row)
            row += [""] * (width - count)
            if _is_note(row, row[date], [row[lon], row[lat]]):
                dropped["a total or a note"] += 1
                continue
            if count < shortest or (any(row[width:]) and not sheet.is_workbook):
                raise InputError(
                    f"{sheet.place(line)}: {' | '.join(row[:count])[:80]!r} has {count} cells "
                    f"under {width} names. Complete or remove a row that was cut short, and quote "
                    "values that hold the separator."
                )
        yield line, row


def _is_date(cell: str) -> bool:
    return fits(plain(cell), STAMPS) or bool(re.fullmatch(r"[-\d.,]*\d", plain(cell)))


def _shortest_row(sample: list[Row], labels: dict[int, Label], width: int) -> int:
    """Rows may omit remarks at their end, but a missing number would shift the others."""
    numeric = [
        i for _, row in sample for i, cell in enumerate(row[:width]) if count_numbers([cell])
    ]
    used = [index for index, label in labels.items() if label.role]
    return max(numeric + used) + 1


def _is_note(row: list[str], date: str, position: list[str]) -> bool:
    if not re.search(r"\d", date) and any(_SUMMARY.match(cell) for cell in row):
        return True
    if count_numbers(row) > 1 or all(re.search(r"\d", cell) for cell in position):
        return False
    first = next(filter(None, row))
    return bool(_WORD.search(first)) or not re.search(r"\d", "".join(row))
