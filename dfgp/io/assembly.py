"""Which files are one instrument, what it is called, and joining what was read from them."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from dfgp.data.cells import borrow_masks
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument, Observations
from dfgp.data.region import continuous_longitudes
from dfgp.data.report import Report, combine
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.io import limits
from dfgp.io.read import Image, Piece
from dfgp.io.request import Request

Group = list[tuple[Path | None, Piece]]


def group_files(pieces: list[tuple[Path, Piece]]) -> list[Group]:
    """Files belong together if they share product, sensor, platform and pixel size.

    Files that name no sensor are told apart by their names, digits aside, if they share a day.
    """

    def kind(piece: Piece) -> tuple[str, ...]:
        size = (f"{step:.3g}" for step in piece.pixel_size or ())
        return *(part.lower() for part in piece.identity), *size

    stems_by_day: dict[tuple, set[str]] = {}
    for path, piece in pieces:
        for day in piece.days:
            stems_by_day.setdefault((kind(piece), day), set()).add(_stem(path))
    contested = {key[0] for key, stems in stems_by_day.items() if len(stems) > 1}
    groups: dict[tuple, Group] = {}
    for path, piece in pieces:
        stem = _stem(path) if not piece.identity.sensor and kind(piece) in contested else ""
        groups.setdefault((kind(piece), stem), []).append((path, piece))
    return list(groups.values())


def name_of(group: Group) -> str:
    platform, sensor, variant, _ = group[0][1].identity
    stems = sorted(_stem(path) for path, _ in group if path)
    name = f"{platform} {sensor}".strip() or (stems[0] if stems else "") or "instrument"
    return f"{name} {variant}".strip()


def _stem(path: Path) -> str:
    plain = Path(path.stem) if path.suffix.lower() in (".gz", ".bz2") else path
    return re.sub(r"[\W_]*\d[\d\W_]*", "_", plain.stem).strip("_")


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
    spacings = [piece.spacing for piece in pieces if piece.spacing]
    return Instrument(
        name,
        joint_observations(pieces, request, name),
        days.min(),
        days.max(),
        _joint_pixels([piece.pixels for piece in pieces if piece.pixels is not None]),
        request.region,
        tuple(path.name for path, _ in group if path),
        any(piece.simulated for piece in pieces),
        float(np.median(spacings)) if spacings else None,
        joint_report(pieces, skipped),
        next((piece.stated_error for piece in pieces if piece.stated_error), None),
        joint_ice(pieces),
    )


def joint_ice(pieces: list[Piece]) -> Observations | None:
    reports = [piece.ice for piece in pieces if piece.ice is not None]
    return Observations.concatenate(reports) if reports else None


def joint_observations(pieces: list[Piece], request: Request, name: str) -> Observations:
    """Each time step once, with the instrument's footprint."""
    parts = []
    for piece, repeats in zip(pieces, _repeats(pieces), strict=True):
        new = np.ones(len(piece.observations), bool)
        for image in repeats:
            new[image.rows] = False
        parts.append(piece.observations if new.all() else piece.observations[new])
    observations = Observations.concatenate(parts)
    chosen = [km for part, km in sorted(request.footprints.items()) if part.lower() in name.lower()]
    if chosen:
        return _with_footprint(observations, chosen[-1], at_least_the_pixel=False)
    if pieces[0].footprint_km:
        return _with_footprint(observations, pieces[0].footprint_km, at_least_the_pixel=True)
    return observations


def joint_report(pieces: list[Piece], skipped: list[Path]) -> Report:
    report = combine([piece.report for piece in pieces])
    kept = report.kept - sum(image.size for own in _repeats(pieces) for image in own)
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


def _repeats(pieces: list[Piece]) -> list[list[Image]]:
    """Each piece's time steps that are copies of earlier ones."""
    seen: set[bytes] = set()
    repeats: list[list[Image]] = [[] for _ in pieces]
    for piece, own in zip(pieces, repeats, strict=True):
        for image in piece.images:
            if image.fingerprint in seen:
                own.append(image)
            seen.add(image.fingerprint)
    return repeats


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
