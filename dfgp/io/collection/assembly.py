"""Joining what was read from one instrument's files."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from dfgp.data.cells import borrow_masks
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument, Observations
from dfgp.data.region import continuous_longitudes
from dfgp.data.report import SUPERSEDED, Report, combine
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.io import limits
from dfgp.io.collection.grouping import Group, name_of
from dfgp.io.collection.repeats import Repeats, find_repeats
from dfgp.io.options import ReadingOptions
from dfgp.io.read import InputPiece
from dfgp.io.space.layout import ROUNDING


def in_order(group: Group) -> Group:
    """A fixed order makes the result independent of how the files were listed."""
    return sorted(group, key=lambda item: (str(item[1].days[:1]), str(item[0])))


def join(group: Group, request: ReadingOptions, skipped: list[Path]) -> Instrument:
    group = in_order(group)
    pieces, name = [piece for _, piece in group], name_of(group)
    days = np.concatenate([piece.days for piece in pieces])
    limits.check_limit(
        int(np.ptp(days).astype(int)) + 1,
        limits.MAX_DAYS,
        f"days, from {days.min()} to {days.max()}",
        name,
        "check the dates",
    )
    spacings = [piece.spacing for piece in pieces if piece.spacing]
    repeats = find_repeats(pieces)
    return Instrument(
        name,
        joint_observations(pieces, repeats, request, name),
        days.min(),
        days.max(),
        _joint_pixels(pieces),
        request.region,
        tuple(path.name for path, _ in group if path),
        any(piece.simulated for piece in pieces),
        float(np.median(spacings)) if spacings else None,
        joint_report(pieces, repeats, skipped),
        next((piece.stated_error for piece in pieces if piece.stated_error), None),
        joint_ice(pieces),
        request.mask,
    )


def joint_ice(pieces: list[InputPiece]) -> Observations | None:
    reports = [piece.ice for piece in pieces if piece.ice is not None]
    return Observations.concatenate(reports) if reports else None


def joint_observations(
    pieces: list[InputPiece], repeats: Repeats, request: ReadingOptions, name: str
) -> Observations:
    """Each value once, with the instrument's footprint."""
    pairs = zip(pieces, repeats.new, strict=True)
    observations = Observations.concatenate(
        [piece.observations if new.all() else piece.observations[new] for piece, new in pairs]
    )
    chosen = [km for part, km in sorted(request.footprints.items()) if part.lower() in name.lower()]
    if chosen:
        return _with_footprint(observations, chosen[-1], at_least_the_pixel=False)
    if pieces[0].footprint_km:
        return _with_footprint(observations, pieces[0].footprint_km, at_least_the_pixel=True)
    return observations


def joint_report(pieces: list[InputPiece], repeats: Repeats, skipped: list[Path]) -> Report:
    pairs = zip(pieces, repeats.new, strict=True)
    report = combine(
        [
            # What a final file replaces is not among the valid values.
            replace(p.report, valid=0)
            if p.is_quick_look and len(new) and not new.any()
            else p.report
            for p, new in pairs
        ]
    )
    empty = np.setdiff1d(
        np.concatenate([piece.days for piece in pieces]),
        np.concatenate([np.unique(piece.observations.day) for piece in pieces]),
    )
    chosen = ("Final files are used in place of quick looks.",) * bool(repeats.dropped[SUPERSEDED])
    return replace(
        report,
        kept=report.kept - repeats.dropped.total(),
        dropped=dict(Counter(report.dropped) + repeats.dropped),
        notes=report.notes + chosen,
        empty_days=tuple(map(str, empty)),
        skipped_files=tuple(path.name for path in skipped),
    )


def _with_footprint(seen: Observations, km: float, at_least_the_pixel: bool) -> Observations:
    height = np.full(len(seen), km / KM_PER_DEGREE)
    width = np.minimum(height / np.cos(np.radians(seen.lat.clip(-89, 89))), 360)
    if at_least_the_pixel:
        width, height = np.maximum(width, seen.width), np.maximum(height, seen.height)
    return replace(seen, width=width, height=height)


def _joint_pixels(pieces: list[InputPiece]) -> Grid | None:
    """One grid that spans every file's, which may be tiles of a product."""
    grids = list({id(p.pixels): p.pixels for p in pieces if p.pixels is not None}.values())
    if not grids:
        return None
    # A table's image may be too cloudy to show its grid, or to show more than every other row.
    loose = [p.observations for p in pieces if p.pixels is None and len(p.observations)]
    first = min(grids, key=lambda grid: float(f"{np.prod(grid.cell_size):.1g}"))
    width, height = first.cell_size

    def is_the_same(grid: Grid) -> bool:
        apart = (np.subtract(grid.region, first.region) + 180) % 360 - 180
        return grid.shape == first.shape and np.abs(apart).max() <= ROUNDING * min(width, height)

    if not loose and all(map(is_the_same, grids)):
        return next((grid for grid in grids if grid.has_own_mask), first)
    spanned: list[Grid | Observations] = [*grids, *loose]
    lon = continuous_longitudes(np.concatenate([each.lon for each in spanned]))
    lat = np.concatenate([each.lat for each in spanned])
    columns, rows = round(np.ptp(lon) / width) + 1, round(np.ptp(lat) / height) + 1
    limits.check_pixels(columns * rows, "The input")
    east = np.linspace(lon.min(), lon.max(), columns)
    joint = Grid(east[east < east[0] + 360 - width / 2], np.linspace(lat.min(), lat.max(), rows))
    return borrow_masks(joint, grids)
