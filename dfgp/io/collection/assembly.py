"""Joining what was read from one instrument's files."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfgp._types import Array
from dfgp.data.cells import borrow_masks
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument, Observations
from dfgp.data.region import continuous_longitudes
from dfgp.data.report import GIVEN_TWICE, SUPERSEDED, Report, combine
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.io import limits
from dfgp.io.collection.grouping import Group, are_tiles, name_of, overlap
from dfgp.io.options import ReadingOptions
from dfgp.io.read import Image, InputPiece
from dfgp.io.space.layout import ROUNDING
from dfgp.io.time import names


class Repeats(NamedTuple):
    new: list[Array]  #: by piece, which of its observations count
    dropped: Counter[str]


def in_order(group: Group) -> Group:
    """A fixed order makes the result independent of how the files were listed."""
    return sorted(group, key=lambda item: (str(item[1].days[:1]), str(item[0])))


def join(group: Group, options: ReadingOptions, skipped: list[Path]) -> Instrument:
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
        joint_observations(pieces, repeats, options, name),
        days.min(),
        days.max(),
        _joint_pixels(pieces),
        options.region,
        tuple(path.name for path, _ in group if path),
        any(piece.simulated for piece in pieces),
        float(np.median(spacings)) if spacings else None,
        joint_report(pieces, repeats, skipped),
        next((piece.stated_error for piece in pieces if piece.stated_error), None),
        joint_ice(pieces),
        options.mask,
    )


def joint_ice(pieces: list[InputPiece]) -> Observations | None:
    reports = [piece.ice for piece in pieces if piece.ice is not None]
    return Observations.concatenate(reports) if reports else None


def joint_observations(
    pieces: list[InputPiece], repeats: Repeats, options: ReadingOptions, name: str
) -> Observations:
    """Each value once, with the instrument's footprint."""
    pairs = zip(pieces, repeats.new, strict=True)
    observations = Observations.concatenate(
        [piece.observations if new.all() else piece.observations[new] for piece, new in pairs]
    )
    chosen = [km for part, km in sorted(options.footprints.items()) if part.lower() in name.lower()]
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


def find_repeats(pieces: Sequence[InputPiece]) -> Repeats:
    found = Repeats([np.ones(len(piece.observations), bool) for piece in pieces], Counter())
    finals: dict[object, list[InputPiece]] = {}
    for piece in pieces if any(piece.is_quick_look for piece in pieces) else ():
        for image in () if piece.is_quick_look else piece.images:
            finals.setdefault(_subject(piece, image), []).append(piece)
    seen: set[bytes] = set()
    for piece, new in zip(pieces, found.new, strict=True):
        for image in piece.images:
            rivals = (
                finals.get(_subject(piece, image), ()) if finals and piece.is_quick_look else ()
            )
            if any(not are_tiles(piece.coverage, final.coverage) for final in rivals):
                reason = SUPERSEDED
            elif image.fingerprint in seen:
                reason = GIVEN_TWICE
            else:
                seen.add(image.fingerprint)
                continue
            new[image.rows] = False
            found.dropped[reason] += image.size
    for one, other in _overlapping(pieces):
        step = pieces[one].pixels.cell_size if pieces[one].pixels else None  # type: ignore[union-attr]
        earlier, later = (_keys(pieces[n], pieces[one], step) for n in (one, other))
        again = found.new[other] & np.isin(later, earlier[found.new[one]])
        found.new[other][again] = False
        found.dropped[GIVEN_TWICE] += int(again.sum())
    return found


def _subject(piece: InputPiece, image: Image) -> object:
    """What a quick look and its final version share: a map's day, or else the file's name."""
    if piece.pixels is not None and piece.spacing is None:
        return image.day
    return names.without_stage(Path(piece.source).name)


def _overlapping(pieces: Sequence[InputPiece]) -> Iterator[tuple[int, int]]:
    """Pairs with a day in common that may share some pixels or points, though not all."""
    by_day: dict[np.datetime64, dict[object, list[int]]] = {}
    for number, piece in enumerate(pieces):
        if piece.spacing is None and len(piece.observations):
            # Equal grids share all their pixels or none, which their fingerprints show.
            frame = piece.pixels and (piece.pixels.lon.tobytes(), piece.pixels.lat.tobytes())
            for day in piece.days:
                by_day.setdefault(day, {}).setdefault(frame or number, []).append(number)
    pairs = {
        (min(pair), max(pair))
        for frames in by_day.values()
        for two in itertools.combinations(frames.values(), 2)
        for pair in itertools.product(*two)
    }
    return (pair for pair in sorted(pairs) if overlap(*(pieces[n].extent for n in pair)) > 0)


def _keys(piece: InputPiece, frame: InputPiece, step: tuple[float, float] | None) -> Array:
    """Equal for the same value at the same time, in the same one of `frame`'s pixels."""
    seen, origin = piece.observations, frame.observations
    width, height = step or (1e-6, 1e-6)
    east, north = (seen.lon - origin.lon[0] + 180) % 360 - 180, seen.lat - origin.lat[0]
    columns = [seen.day.astype(int), np.nan_to_num(seen.hour) * 3600, east / width, north / height]
    whole = np.round([*columns, seen.sst * 1000]).astype(np.int64)
    return pd.util.hash_pandas_object(pd.DataFrame(whole.T), index=False).to_numpy()
