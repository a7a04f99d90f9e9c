"""The temperatures, and the units that the table states for them."""

import re

import numpy as np

from dfgp._types import Array
from dfgp.io.tabular.column import Column
from dfgp.io.tabular.labels import temperature_unit
from dfgp.io.tabular.numbers import TWO_NINES, is_among, read_numbers

_WITH_UNIT = re.compile(r"(.*\d) ?((?:°|deg) ?[CFK]?|[CFK])")
_QUALIFIER = re.compile(
    r"(10|\d([.,]\d+)?) ?m|skin|subskin|bulk|day|night|mean|avg|its-?90|°|deg(rees?)?"
)
_TOO_COLD = [-9, -9.9, -9.99, -9.999]


def read_temperatures(
    column: Column, unit_column: Column | None, given: str | None, above: str
) -> tuple[Array, str | None]:
    """The values and their units. `above` is what the rows above the names say of those."""
    carriers = []
    if unit_column and any(map(temperature_unit, unit_column.texts)):
        carriers.append((unit_column, unit_column.texts))
    if re.search("[CFK°g]", "".join(column.texts)):
        parts = [_WITH_UNIT.fullmatch(text) for text in column.texts]
        carriers.append((column, [part[2].rstrip("°") if part else "" for part in parts]))
        column = column.with_texts(
            [part[1] if part else text for part, text in zip(parts, column.texts, strict=True)]
        )
    stated = temperature_unit(column.label.units)
    for carrier, texts in carriers:
        for index, text in enumerate(texts):
            unit = temperature_unit(text) or text
            if unit and unit != (stated := stated or unit):
                raise carrier.text_error(index, f"is not in {stated}; give all rows in one unit")
    if not stated and not _QUALIFIER.fullmatch(column.label.units.lower()):
        stated = column.label.units  # refused later, unless it is a temperature
    units = given or stated or temperature_unit(above)

    values = read_numbers(column)
    fills = _TOO_COLD + [-nines for nines in TWO_NINES]
    if temperature_unit(units or "") != "degree_F":
        fills += TWO_NINES
    return np.where(is_among(values, fills), np.nan, values), units
