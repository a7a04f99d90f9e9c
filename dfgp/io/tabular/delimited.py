"""Splitting text into rows and cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from dfgp.errors import InputError
from dfgp.io.tabular import limits
from dfgp.io.tabular.header import Row, Sheet, is_data, is_header, no_header
from dfgp.io.tabular.labels import parse_label
from dfgp.io.tabular.text import open_text

DELIMITERS = "\t;,| "
_LINES_IN_HEADER = 8  # a spreadsheet's headings may hold line breaks
_ATTACHED = re.compile(r"\d\d?:\d\d.*|[AaPp][Mm]|UTC|GMT|[NSEW]")


def open_delimited(path: Path, may_be_a_station: bool) -> Sheet:
    text = open_text(path)
    head = list(islice(text, limits.HEADER_ROWS))
    found = _find_header(head, False) or (_find_header(head, True) if may_be_a_station else None)
    if found is None:
        delimiter = max(DELIMITERS[:-1], key="".join(head).count)
        delimiter = delimiter if delimiter in "".join(head) else " "
        raise no_header(str(path), [split([line], delimiter) for line in head])
    start, delimiter = found
    rows = _rows(chain(head[start:], text), delimiter, start, path)
    _, names = next(rows)
    if delimiter == " ":
        names = _attach_brackets(names)
        rows = _rejoin(rows, len(names))
    above = delimiter.strip() or "\t"
    return Sheet(str(path), names, rows, [split([line], above) for line in head[:start]])


def split(lines: list[str], delimiter: str) -> list[str]:
    """The cells of the row that begins on the first of these lines."""
    try:
        return next(csv.reader(_padless(lines, delimiter), **_dialect(delimiter)), [])
    except csv.Error:
        return lines[:1]


def _dialect(delimiter: str) -> dict:
    return {"delimiter": delimiter, "skipinitialspace": True}


def _padless(lines: Iterable[str], delimiter: str) -> Iterable[str]:
    return (" ".join(line.split()) for line in lines) if delimiter == " " else lines


def _find_header(lines: list[str], of_a_station: bool) -> tuple[int, str] | None:
    """The last row of names before the data, since a comment may list the columns too."""
    found = None
    for index, line in enumerate(lines):
        if found and is_data(split([line], found[1])):
            break
        for delimiter in DELIMITERS:
            if delimiter == " " and found and found[1] != " ":
                continue
            cells = split(lines[index : index + _LINES_IN_HEADER], delimiter)
            if len(cells) == 1 and set(cells[0].strip()) & set(DELIMITERS):
                continue  # or a station's `time,sst` would pass for one column, of times
            if is_header(cells, of_a_station):
                if of_a_station and found and not any(map(_names_a_temperature, cells)):
                    break  # a row of units, such as NDBC's yr mo dy
                if not (found and lines[found[0]].count('"') % 2):
                    found = index, delimiter
                break
    return found


def _names_a_temperature(cell: str) -> bool:
    return "temperature" in str(parse_label(cell).role) or parse_label(cell).role == "sst"


def _rows(lines: Iterable[str], delimiter: str, skipped: int, path: Path) -> Iterator[Row]:
    reader = csv.reader(_padless(lines, delimiter), strict=True, **_dialect(delimiter))
    line = skipped + 1
    try:
        for cells in reader:
            yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: cannot split the row ({error}); check its quotation marks."
        ) from None
    except UnicodeError as error:
        raise InputError(f"{path} is damaged text ({error}); save it again as UTF-8.") from None


def _attach_brackets(words: list[str]) -> list[str]:
    """In names parted by spaces, keep `sst (deg C)` whole."""
    names: list[str] = []
    for word in words[1:] if words[0] in "#%" else words:
        if names and (word.startswith(("(", "[")) or re.search(r"[(\[][^)\]]*$", names[-1])):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _rejoin(rows: Iterator[Row], width: int) -> Iterator[Row]:
    """In rows parted by spaces, give a clock back to its date and a hemisphere to its degrees."""
    for line, words in rows:
        if len(words) > width:
            cells = words[:1]
            for word in words[1:]:
                if _ATTACHED.fullmatch(word):
                    cells[-1] += f" {word}"
                else:
                    cells.append(word)
            words = cells if len(cells) == width else words
        yield line, words
