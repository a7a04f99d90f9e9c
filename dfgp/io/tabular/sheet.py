"""A table's structure: the names among its titles, each column's role, and the rows of data."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter
from typing import TypeAlias

import numpy as np

from dfgp.data.quantity import BUILT_IN, Quantity
from dfgp.errors import InputError
from dfgp.io.options import ReadingOptions
from dfgp.io.tabular.column import LABELS, Column, Label, parse_label, plain, temperature_unit
from dfgp.io.tabular.spellings import STAMPS, fits, offset_seconds, zone_in

Row: TypeAlias = tuple[int, list[str]]  #: a line number, and the cells

_NUMBER = re.compile(r"[-+(]?[NSEW]? ?[.,]?\d")
_STATEMENT = re.compile(r"[#%\s]*([A-Za-z_][\w ]*?)\s*[:=\t]\s*([^\t]+)")
_NO_UNITS = ("", "-", "--", "none", "n/a", "na", "nan", "unitless")
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+!$|\d+$)|%|//|```")
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|mean|average|avg|median|min(imum)?|max(imum)?|count|std)\b",
    re.IGNORECASE,
)
_DATE_ROLES = ("time", "date", "year", "day")
_WORD = re.compile(r"[^\W\d_]{3}|[^\W\d_a-zA-Z]")
_WIDTH_SAMPLE = 200
_TEMPERATURES = ("sst", "water temperature", "temperature")  # the surest first
_OTHER_QUANTITY = re.compile(
    r"air|atmp|dew|anom|ssta|err|bias|std|dev|uncert|diff|sses|bottom|clim|qc|flag|qual"
)
_DATE_SETS = ({"time"}, {"date"}, {"day"}, {"year", "yearday"})
_ESSENTIAL = ("lon", "lat", "time", "date", "year", "month", "day", "depth", "weight")


@dataclass
class Sheet:
    """A table whose names have been found, and whose rows are still to be read."""

    source: str  #: how messages name it
    names: list[str]
    rows: Iterator[Row]
    preamble: list[list[str]]
    is_workbook: bool = False

    def place(self, line: int) -> str:
        return f"{self.source}, {'row' if self.is_workbook else 'line'} {line}"

    def statements(self) -> dict[str, str]:
        """What the rows above the names say in the form `key: value`."""
        lines = ("\t".join(cell for cell in row if cell.strip()) for row in self.preamble)
        matches = (_STATEMENT.match(plain(line)) for line in lines)
        return {re.sub("[ _]", "", m[1].lower()): m[2].strip(" ,;\"'") for m in matches if m}


def count_numbers(cells: Iterable[str]) -> int:
    return sum(bool(_NUMBER.match(plain(cell))) for cell in cells)


def is_header(cells: list[str], of_a_station: bool = False) -> bool:
    roles = {parse_label(cell).role for cell in cells if len(cell) < 200}
    if of_a_station:
        return has_dates(roles) and not roles & {"lon", "lat"} and not count_numbers(cells)
    return {"lon", "lat"} <= roles


def is_data(cells: list[str]) -> bool:
    return count_numbers(cells) >= 2 and not cells[0].lstrip().startswith("#")


def label_columns(names: list[str], unit_rows: list[list[str]]) -> list[Label]:
    labels: list[Label] = []
    for index, name in enumerate(names):
        label = parse_label(name)
        below = (plain(row[index]).strip("#()[] ") for row in unit_rows if index < len(row))
        stated = next((units for units in below if units.lower() not in _NO_UNITS), "")
        if label.name == "mm" and labels and labels[-1].role == "hour":
            label = label._replace(role="minute")
        labels.append(label._replace(units=f"{label.units} {stated}".strip()))
    return labels


def no_header(source: str, rows: list[list[str]]) -> InputError:
    """Why these first rows have no column names that can be used."""
    rows = [row for row in rows if any(cell.strip() for cell in row)]
    if not rows:
        return InputError(f"{source} is empty; export or download it again.")
    first_data = next((index for index, row in enumerate(rows) if is_data(row)), 1)
    if first_data == 0:
        return InputError(
            f"{source} has no column names: it begins with {','.join(rows[0])[:80]!r}. Add a first "
            "line such as time,lat,lon,sst; from ERDDAP, ask for .csv or .csvp instead of .csv0."
        )
    names = max(rows[:first_data], key=lambda row: sum(bool(parse_label(c).role) for c in row))
    roles = {parse_label(name).role for name in names}
    lacking = [full for full in ("longitude", "latitude") if full[:3] not in roles]
    return InputError(
        f"{source} has no {' or '.join(lacking) or 'position'} among its columns "
        f"{', '.join(names)[:200]!r}; give each row a position, in columns named lon and lat"
        + ", or for one station, give --position LON LAT" * (len(lacking) == 2)
        + "."
    )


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
    """The rows of data, without comments, totals and repeated names. A broken row is refused."""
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
    used = [index for index, label in labels.items() if label.role not in (None, *LABELS)]
    return max(numeric + used) + 1


def _is_note(row: list[str], date: str, position: list[str]) -> bool:
    if not re.search(r"\d", date) and any(_SUMMARY.match(cell) for cell in row):
        return True
    if count_numbers(row) > 1 or all(re.search(r"\d", cell) for cell in position):
        return False
    first = next(filter(None, row))
    return bool(_WORD.search(first)) or not re.search(r"\d", "".join(row))


def assign_roles(
    labels: list[Label], options: ReadingOptions, source: str, needs_sst: bool, needs_dates: bool
) -> dict[str, int]:
    """The position of the column that plays each role. "sst" is that of any quantity's values."""
    chosen = {}
    try:
        chosen["sst"] = _find_values(labels, options, source)
    except InputError:
        if needs_sst:
            raise
    sst = chosen.get("sst")
    for role in sorted({label.role for label in labels if label.role} - set(_TEMPERATURES)):
        rivals = [i for i, label in enumerate(labels) if label.role == role and i != sst]
        if role in ("time", "date"):
            in_utc = [i for i in rivals if offset_seconds(zone_in(labels[i].units)) == 0]
            rivals = in_utc or rivals
        if len(rivals) > 1 and role in _ESSENTIAL:
            raise InputError(
                f"{source} has several columns for the {role}: "
                f"{_listed([labels[i] for i in rivals])}. Remove or rename all but one."
            )
        if rivals:
            chosen[role] = rivals[0]
    if sst is not None and labels[sst].role in ("lon", "lat"):
        raise InputError(
            f"{options.variable!r} in {source} is a position; give the values' column instead."
        )
    if not has_dates(chosen) and (needs_dates or {"year", "month"} & chosen.keys()):
        raise InputError(
            f"{source} has no dates among its columns {_listed(labels)}; add a column named time "
            "or date, or the three columns year, month and day."
        )
    return chosen


def has_dates(roles: Collection[str | None]) -> bool:
    return any(needed <= set(roles) for needed in _DATE_SETS)


def as_heading_of(quantity: Quantity, label: Label) -> tuple[str, str] | None:
    """The name and the units, if a label is of this quantity, as Chl-a (µg/L) and sal_psu are."""
    words = label.name.split()
    for count in range(len(words), 0, -1):
        name, units = "_".join(words[:count]), " ".join(words[count:])
        if name in quantity.names and (not units or quantity.as_given(name, units)):
            return name, label.units or (units and quantity.units)
    return None


def _find_values(labels: list[Label], options: ReadingOptions, source: str) -> int:
    """The column that is named; else the expected quantity's, the SST, or a built-in one's."""
    variable = options.variable
    numbered = list(enumerate(labels))
    if variable is not None:
        wanted = parse_label(variable)
        tiers = [
            [i for i, label in numbered if label.text == wanted.text],
            [i for i, label in numbered if label.text.lower() == wanted.text.lower()],
            [i for i, label in numbered if label.name == wanted.name and not wanted.units],
        ]
    else:

        def headed(quantities: Iterable[Quantity | None]) -> list[int]:
            others = [each for each in quantities if each and not each.in_degrees]
            return [i for i, x in numbered if any(as_heading_of(each, x) for each in others)]

        tiers = [headed([options.expected])]
        tiers += [[i for i, label in numbered if label.role == role] for role in _TEMPERATURES]
        unnamed = [i for i, x in numbered if not x.role and not _OTHER_QUANTITY.search(x.name)]
        tiers.append([i for i in unnamed if "sst" in labels[i].name.split()])
        tiers.append([i for i in unnamed if temperature_unit(labels[i].units)])
        tiers.append(headed(BUILT_IN))
    found = next(filter(None, tiers), [])
    if len(found) == 1:
        return found[0]
    if variable is not None and not found:
        raise InputError(f"{source} has no column {variable!r}; choose from {_listed(labels)}.")
    raise InputError(
        f"Cannot tell which column of {source} is the SST, or is to be mapped, among "
        f"{_listed([labels[i] for i in found] or labels)}; name it with --variable."
    )


def _listed(labels: list[Label]) -> str:
    return ", ".join(repr(label.text[:60]) for label in labels[:40] if label.text)
