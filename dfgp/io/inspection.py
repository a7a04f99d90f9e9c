"""Describing files as they would be read, whether or not they could be fitted."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from dfgp._types import PathName
from dfgp.data.account import Account, before_the_cells, draw_up, total, warn_of_losses
from dfgp.data.cells import lay_cells
from dfgp.data.instrument import Observations
from dfgp.data.quantity import Quantity
from dfgp.data.region import Region
from dfgp.data.report import Report, combine
from dfgp.errors import InputError, warn
from dfgp.io.collection.assembly import (
    Group,
    find_repeats,
    group_files,
    in_order,
    join,
    joint_report,
    name_of,
)
from dfgp.io.collection.instruments import check_options, counted_once, distinctly_named
from dfgp.io.collection.sources import find_files, read_files
from dfgp.io.options import ReadingOptions
from dfgp.io.time.periods import Period


class Contents(NamedTuple):
    """One instrument's files."""

    instrument: str
    files: list[str]
    period: Period | None
    region: Region | None  #: around the values that are kept
    layout: str
    is_composite: bool
    simulated: bool
    report: Report
    account: Account  #: on the cells that a fit of all these instruments would have
    quantity: Quantity


def inspect_files(
    names: Iterable[PathName], options: ReadingOptions, resolution: float | None = None
) -> list[Contents]:
    """Each instrument's contents, composites included, with the account that a fit would give."""
    pieces, skipped = read_files(find_files(names), replace(options, composites=True))
    groups = group_files(pieces)
    check_options(groups, options)
    found = [_contents(group, skipped) for group in groups]
    filled = [number for number, each in enumerate(found) if each.report.kept]
    try:
        joined = [join(groups[number], options, skipped) for number in filled]
        instruments = counted_once(distinctly_named(joined))
        grid = lay_cells(instruments, None, options.region, resolution) if filled else None
    except InputError as error:
        warn(f"These files cannot be put on cells, so none is counted as on land. {error.args[0]}")
        return found
    accounts = draw_up(instruments, grid, options.region) if grid else ()
    for number, account in zip(filled, accounts, strict=True):
        found[number] = found[number]._replace(account=account)
        warn_of_losses(found[number].instrument, account)
    return found


def as_record(instruments: list[Contents]) -> dict[str, Any]:
    """Totals, and the same keys for each instrument, as plain values for JSON."""
    return _totals(instruments) | {"instruments": [_totals([each]) for each in instruments]}


def _totals(instruments: list[Contents]) -> dict[str, Any]:
    report = combine([each.report for each in instruments])
    period = _span([each.period for each in instruments])
    quantity = instruments[0].quantity
    has_mean = report.valid and all(each.quantity.matches(quantity) for each in instruments)
    mean = report.valid_mean if has_mean else None
    return {
        "format": report.format,
        "instrument": ", ".join(each.instrument for each in instruments),
        "first_date": period and str(period.first),
        "last_date": period and str(period.last),
        "valid": report.valid,
        "valid_mean_degc": mean if quantity.in_degrees else None,
        "valid_mean": mean,
        "quantity": ", ".join(dict.fromkeys(each.quantity.noun for each in instruments)),
        "units": ", ".join(dict.fromkeys(each.quantity.units for each in instruments)),
        "kept": report.kept,
        "dropped": report.dropped,
        **total([each.account for each in instruments]).as_record(),
        "empty_days": report.empty_days,
        "skipped_files": report.skipped_files,
        "composite": any(each.is_composite for each in instruments),
        "simulated": any(each.simulated for each in instruments),
        "notes": report.notes,
        "files": [file for each in instruments for file in each.files],
    }


def _contents(group: Group, skipped: list[Path]) -> Contents:
    pieces = [piece for _, piece in group]
    ordered = [piece for _, piece in in_order(group)]
    report = joint_report(ordered, find_repeats(ordered), skipped)
    first = pieces[0]
    layout = "points"
    if first.pixel_size:
        layout = f"{first.pixel_size[1]:.3g}° pixels"
    elif first.spacing:
        layout = f"pixels {first.spacing:.2g}° apart"
    if first.footprint_km:
        layout += f"; the sensor's footprint is {first.footprint_km:g} km"
    seen = Observations.concatenate([piece.observations for piece in pieces])
    return Contents(
        name_of(group),
        [piece.source for piece in pieces],
        _span([piece.period for piece in pieces]),
        Region.around(seen.lon, seen.lat) if len(seen) else None,
        layout,
        first.identity.variant.endswith("composite"),
        any(piece.simulated for piece in pieces),
        report,
        before_the_cells(report),
        first.quantity,
    )


def _span(periods: list[Period | None]) -> Period | None:
    known = [period for period in periods if period]
    return Period(min(p.first for p in known), max(p.last for p in known)) if known else None
