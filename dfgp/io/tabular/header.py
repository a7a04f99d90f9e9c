"""Finding the column names among the titles, comments and unit rows."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from dfgp.errors import InputError
from dfgp.io.tabular.labels import Label, parse_label, plain
from dfgp.io.tabular.roles import has_dates

Row: TypeAlias = tuple[int, list[str]]  #: a line number, and the cells

_NUMBER = re.compile(r"[-+(]?[NSEW]? ?[.,]?\d")
_STATEMENT = re.compile(r"[#%\s]*([A-Za-z_][\w ]*?)\s*[:=\t]\s*([^\t]+)")
_NO_UNITS = ("", "-", "--", "none", "n/a", "na", "nan", "unitless")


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
