"""Joining what was read from a group of files into one instrument."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from dfgp._types import Array
from dfgp.data.cells import borrow_masks
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument, Observations
from dfgp.data.region import continuous_longitudes
from dfgp.data.report import Report, combine
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.io import limits
from dfgp.io.grouping import Group, name_of
from dfgp.io.read import Piece
from dfgp.io.request import Request


def join(group: Group, request: Request, skipped: list[Path]) -> Instrument:
    # A fixed order makes the result independent of how the files were listed.
    group = sorted(group, key=lambda item: (str(item[1].days[:1]), str(item[0])))
    pieces, name = [piece for _, piece in group], name_of(group)
    days = np.concatenate([piece.days for piece in pieces])
    limits.check_limit(
        int(np.ptp(days).astype(int)) + 1,
        limits.MAX_DAYS,
        f"days, from {days.min()} to {days.max()}",
        name,
        "check the dates",
    )
    observations = Observations.concatenate(
        [
            piece.observations if new.all() else piece.observations[new]
            for piece, new in zip(pieces, _not_repeated(pieces), strict=True)
        ]
    )
    chosen = [km for part, km in sorted(request.footprints.items()) if part.lower() in name.lower()]
    if chosen:
        observations = _with_footprint(observations, chosen[-1], at_least_the_pixel=False)
    elif pieces[0].footprint_km:
        observations = _with_footprint(
            observations, pieces[0].footprint_km, at_least_the_pixel=True
        )
    spacings = [piece.spacing for piece in pieces if piece.spacing]
    return Instrument(
        name,
        observations,
        days.min(),
        days.max(),
        _joint_pixels([piece.pixels for piece in pieces if piece.pixels is not None]),
        request.region,
        tuple(path.name for path, _ in group if path),
        any(piece.simulated for piece in pieces),
        float(np.median(spacings)) if spacings else None,
        joint_report(pieces, skipped),
    )


def joint_report(pieces: list[Piece], skipped: list[Path]) -> Report:
    report = combine([piece.report for piece in pieces])
    kept = sum(int(new.sum()) for new in _not_repeated(pieces))
    empty = np.setdiff1d(
        np.concatenate([piece.days for piece in pieces]),
        np.concatenate([np.unique(piece.observations.day) for piece in pieces]),
    )
    dropped = Counter(report.dropped) + Counter({"given twice": report.kept - kept})
    return replace(
        report,
        kept=kept,
        dropped=dict(dropped),
        empty_days=tuple(map(str, empty)),
        skipped_files=tuple(path.name for path in skipped),
    )


def _not_repeated(pieces: list[Piece]) -> list[Array]:
    """False for the observations of a time step that is a copy of an earlier one."""
    seen: set[bytes] = set()
    masks = [np.ones(len(piece.observations), bool) for piece in pieces]
    for piece, mask in zip(pieces, masks, strict=True):
        for fingerprint, rows in piece.images:
            mask[rows] = fingerprint not in seen
            seen.add(fingerprint)
    return masks


def _with_footprint(seen: Observations, km: float, at_least_the_pixel: bool) -> Observations:
    height = np.full(len(seen), km / KM_PER_DEGREE)
    width = np.minimum(height / np.cos(np.radians(seen.lat.clip(-89, 89))), 360)
    if at_least_the_pixel:
        width, height = np.maximum(width, seen.width), np.maximum(height, seen.height)
    return replace(seen, width=width, height=height)


def _joint_pixels(grids: list[Grid]) -> Grid | None:
    """One grid that spans every file's, which may be tiles of a product."""
    if not grids:
        return None
    first = grids[0]
    if all(g.shape == first.shape and np.allclose(g.region, first.region) for g in grids):
        return next((grid for grid in grids if grid.has_own_mask), first)
    width, height = first.cell_size
    lon = continuous_longitudes(np.concatenate([grid.lon for grid in grids]))
    lat = np.concatenate([grid.lat for grid in grids])
    columns = min(round(np.ptp(lon) / width) + 1, round(360 / width))
    limits.check_pixels(columns * (round(np.ptp(lat) / height) + 1), "The input")
    joint = Grid(
        lon.min() + width * np.arange(columns),
        np.linspace(lat.min(), lat.max(), round(np.ptp(lat) / height) + 1),
    )
    return borrow_masks(joint, grids)
