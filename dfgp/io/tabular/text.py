"""Delimited text: from a file's bytes, in any usual encoding, to its rows and cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import charset_normalizer

from dfgp.data.quantity import BUILT_IN
from dfgp.errors import InputError
from dfgp.io import limits
from dfgp.io.tabular.column import parse_label
from dfgp.io.tabular.sheet import Row, Sheet, as_heading_of, is_data, is_header, no_header

_HEAD_BYTES = 2**18
_MARKS = (  # UTF-32 comes first, since its mark begins with that of UTF-16
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "mac_roman", "cp850"]
_DEGREES = re.compile(r"[°º] ?[CFKNSEW]\b|℃|\d°")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_MARKUP = re.compile(r"\s*(<[!?a-zA-Z]|\{|\[\s*[\[{]|%PDF)")
DELIMITERS = "\t;,| "
_LINES_IN_HEADER = 8  # a spreadsheet's headings may hold line breaks
_ATTACHED = re.compile(r"\d\d?:\d\d.*|[AaPp][Mm]|UTC|GMT|[NSEW]")


def read_head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def decode_head(head: bytes) -> str | None:
    """The text that a file begins with, or None for binary data and markup."""
    text = head.decode(_wide_or_marked(head) or "latin-1", errors="replace")
    binary = len(_CONTROL.findall(text)) > len(text) / 100 or head.startswith(b"CDF\x01")
    return None if binary or _MARKUP.match(text) else text


def _open_text(path: Path, source: str) -> io.TextIOWrapper:
    limits.check_table(source, size=path.stat().st_size)
    content = path.read_bytes()
    limits.check_table(source, rows=max(content.count(b"\n"), content.count(b"\r")))
    longest = limits.MAX_LINE_BYTES
    for end in range(longest, len(content), longest):
        if all(content.find(mark, end - longest, end) < 0 for mark in (b"\n", b"\r")):
            raise InputError(
                f"{source} has a line of over {longest / 1e6:g} MB; give one observation a line."
            )
    encoding = _wide_or_marked(content[:_HEAD_BYTES]) or _narrow_encoding(content)
    # A byte that does not decode is harmless in a remark, and is refused in a number.
    return io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace")


def _wide_or_marked(head: bytes) -> str | None:
    """The encoding that a byte-order mark names, or that UTF-16's many zero bytes betray."""
    for marks, encoding in _MARKS:
        if head.startswith(marks):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _narrow_encoding(content: bytes) -> str:
    """Digits are the same in every code page, so the one that yields degree signs is best."""
    head = content[:_HEAD_BYTES]
    if head.isascii() and not content.isascii():
        first = re.search(rb"[\x80-\xff]", content)
        head = content[first.start() - 1 : first.start() + _HEAD_BYTES] if first else head
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        for encoding in ("utf-8", *_CODE_PAGES):
            if _DEGREES.search(head.decode(encoding, errors="replace")):
                return encoding
        guess = charset_normalizer.from_bytes(head, cp_isolation=_CODE_PAGES).best()
        return guess.encoding if guess else _CODE_PAGES[0]
    return "utf-8"


def open_delimited(path: Path, source: str, may_be_a_station: bool) -> Sheet:
    """Find the row of names and the delimiter. A station's names need no lon and lat."""
    text = _open_text(path, source)
    head = list(islice(text, limits.HEADER_ROWS))
    found = _find_header(head, False) or (_find_header(head, True) if may_be_a_station else None)
    if found is None:
        delimiter = max(DELIMITERS[:-1], key="".join(head).count)
        delimiter = delimiter if delimiter in "".join(head) else " "
        raise no_header(source, [split([line], delimiter) for line in head])
    start, delimiter = found
    rows = _rows(chain(head[start:], text), delimiter, start, source)
    _, names = next(rows)
    if delimiter == " ":
        names = _attach_brackets(names)
        rows = _rejoin(rows, len(names))
    above = delimiter.strip() or "\t"
    return Sheet(source, names, rows, [split([line], above) for line in head[:start]])


def split(lines: list[str], delimiter: str) -> list[str]:
    """The cells of the row that begins on the first of these lines."""
    try:
        return next(_reader(lines, delimiter), [])
    except csv.Error:
        return lines[:1]


def _reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    if delimiter == " ":  # any run of spaces and tabs
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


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
                if of_a_station and found and not any(map(_names_a_quantity, cells)):
                    break  # a row of units, such as NDBC's yr mo dy
                if not (found and lines[found[0]].count('"') % 2):
                    found = index, delimiter
                break
    return found


def _names_a_quantity(cell: str) -> bool:
    label = parse_label(cell)
    is_built_in = any(as_heading_of(each, label) for each in BUILT_IN)
    return is_built_in or "temperature" in str(label.role) or label.role == "sst"


def _rows(lines: Iterable[str], delimiter: str, skipped: int, source: str) -> Iterator[Row]:
    reader = _reader(lines, delimiter, strict=True)
    line = skipped + 1
    try:
        for cells in reader:
            yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, line {line}: cannot split the row ({error}); check its quotation marks."
        ) from None
    except UnicodeError as error:
        raise InputError(f"{source} is damaged text ({error}); save it again as UTF-8.") from None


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
