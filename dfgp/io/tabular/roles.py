"""Choosing the columns to read."""

import re
from collections.abc import Collection

from dfgp.errors import InputError
from dfgp.io.tabular.labels import Label, parse_label, temperature_unit
from dfgp.io.tabular.zones import offset_seconds, zone_in

_TEMPERATURES = ("sst", "water temperature", "temperature")  # the surest first
_OTHER_QUANTITY = re.compile(
    r"air|atmp|dew|anom|ssta|err|bias|std|dev|uncert|diff|sses|bottom|clim|qc|flag|qual"
)
_DATE_SETS = ({"time"}, {"date"}, {"day"}, {"year", "yearday"})
_ESSENTIAL = ("lon", "lat", "time", "date", "year", "month", "day", "depth", "weight")


def assign_roles(
    labels: list[Label], variable: str | None, source: str, needs_sst: bool, needs_dates: bool
) -> dict[str, int]:
    """The position of the column that plays each role."""
    chosen = {}
    try:
        chosen["sst"] = _find_temperature(labels, variable, source)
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
        raise InputError(f"{variable!r} in {source} is a position; give the SST's column instead.")
    if not has_dates(chosen) and (needs_dates or {"year", "month"} & chosen.keys()):
        raise InputError(
            f"{source} has no dates among its columns {_listed(labels)}; add a column named time "
            "or date, or the three columns year, month and day."
        )
    return chosen


def has_dates(roles: Collection[str | None]) -> bool:
    return any(needed <= set(roles) for needed in _DATE_SETS)


def _find_temperature(labels: list[Label], variable: str | None, source: str) -> int:
    numbered = list(enumerate(labels))
    if variable is not None:
        wanted = parse_label(variable)
        tiers = [
            [i for i, label in numbered if label.text == wanted.text],
            [i for i, label in numbered if label.text.lower() == wanted.text.lower()],
            [i for i, label in numbered if label.name == wanted.name and not wanted.units],
        ]
    else:
        tiers = [[i for i, label in numbered if label.role == role] for role in _TEMPERATURES]
        unnamed = [i for i, x in numbered if not x.role and not _OTHER_QUANTITY.search(x.name)]
        tiers.append([i for i in unnamed if "sst" in labels[i].name.split()])
        tiers.append([i for i in unnamed if temperature_unit(labels[i].units)])
    found = next(filter(None, tiers), [])
    if len(found) == 1:
        return found[0]
    if variable is not None and not found:
        raise InputError(f"{source} has no column {variable!r}; choose from {_listed(labels)}.")
    raise InputError(
        f"Cannot tell which column of {source} is the SST, among "
        f"{_listed([labels[i] for i in found] or labels)}; name it with --variable."
    )


def _listed(labels: list[Label]) -> str:
    return ", ".join(repr(label.text[:60]) for label in labels[:40] if label.text)
