"""Which files are one instrument, and joining what was read from them, each value once."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfgp._types import Array
from dfgp.data.cells import borrow_masks
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument, Observations
from dfgp.data.region import Region, continuous_longitudes
from dfgp.data.report import GIVEN_TWICE, SUPERSEDED, Report, combine
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.errors import printable
from dfgp.io import limits
from dfgp.io.collection.naming import tidy
from dfgp.io.options import ReadingOptions
from dfgp.io.products.samples import credit_for
from dfgp.io.read import Image, InputPiece, as_composite
from dfgp.io.space.placement import ROUNDING
from dfgp.io.time import names, periods

Group = list[tuple[Path | None, InputPiece]]

_SAME_SIZE = 0.03  # pixels that differ by less do so through rounded axes
_SEAM = 0.5  # the share of the smaller region up to which two files are tiles


class Repeats(NamedTuple):
    new: list[Array]  #: by piece, which of its observations count
    dropped: Counter[str]


def group_files(pieces: list[tuple[Path, InputPiece]]) -> list[Group]:
    """Files belong together if they share quantity, product, sensor, platform and pixel size.

    Files that name no sensor are told apart by their names, digits aside, if they cover the same
    water on the same day.
    """
    sizes: list[tuple[float, float]] = []
    kinds: dict[tuple, dict[str, Group]] = {}
    for path, piece in pieces:
        what = piece.quantity.noun, piece.quantity.symbol, *piece.identity
        kind = *(part.lower() for part in what), _size(path, piece, sizes)
        stem = "" if piece.identity.sensor else names.series_of(path)
        kinds.setdefault(kind, {}).setdefault(stem, []).append((path, piece))
    order = {path: number for number, (path, _) in enumerate(pieces)}

    def place(item: tuple[Path | None, InputPiece]) -> int:
        return order[item[0] or Path()]

    groups = [sorted(group, key=place) for stems in kinds.values() for group in _joined(stems)]
    return [_with_composites(group) for group in sorted(groups, key=lambda each: place(each[0]))]


def name_of(group: Group) -> str:
    """The platform and the sensor, or else what the files' names have in common."""
    platform, sensor, variant, _ = group[0][1].identity
    stems = sorted({names.stem(path) for path, _ in group if path})
    if len(stems) > 1 and len({piece.coverage for _, piece in group}) > 1:  # tiles
        words = [word for word in stems[0].split("_") if all(word in s.split("_") for s in stems)]
        stems = ["_".join(words)] if words else stems
    name = tidy(platform, sensor) or printable(stems[0] if stems else "") or "instrument"
    return f"{name} {variant}".strip()


def overlap(one: Region | None, other: Region | None) -> float:
    """The share of the smaller region that lies in both. Points and swaths may lie anywhere."""
    if one is None or other is None:
        return 1.0
    wide = sum(
        max(0.0, min(one.east, other.east + turn) - max(one.west, other.west + turn))
        for turn in (-360, 0, 360)
    )
    tall = max(0.0, min(one.north, other.north) - max(one.south, other.south))
    least = min((each.east - each.west) * (each.north - each.south) for each in (one, other))
    return wide * tall / least if least else 1.0


def are_tiles(one: Region | None, other: Region | None) -> bool:
    return overlap(one, other) < _SEAM


def _size(path: Path, piece: InputPiece, known: list[tuple[float, float]]) -> object:
    """What tells one pixel size from another."""
    if "table" in piece.report.format and piece.told_by == "name":
        # Cloud decides whether each image's rows look like a grid, so only the names can tell.
        return getattr(names.dates_in(names.without_stage(path.name), "dmy"), "rest", None)
    if piece.pixel_size is None:
        return None
    for size in known:
        if np.allclose(size, piece.pixel_size, rtol=_SAME_SIZE, atol=0):
            return size
    known.append(piece.pixel_size)
    return piece.pixel_size


def _joined(stems: dict[str, Group]) -> list[Group]:
    """All as one, unless some are rivals. Then each tile joins those with the likest name."""
    regions = {stem: {piece.coverage for _, piece in group} for stem, group in stems.items()}

    def lie_apart(one: str, other: str) -> bool:
        return all(are_tiles(a, b) for a in regions[one] for b in regions[other])

    by_day: dict[np.datetime64, set[str]] = {}
    for stem, group in stems.items():
        for day in np.concatenate([piece.days for _, piece in group]):
            by_day.setdefault(day, set()).add(stem)
    if all(lie_apart(*two) for same in by_day.values() for two in combinations(same, 2)):
        return [[item for group in stems.values() for item in group]]
    mosaics: list[list[str]] = []
    for stem in sorted(stems):
        if fitting := [tiles for tiles in mosaics if all(lie_apart(stem, tile) for tile in tiles)]:
            max(fitting, key=lambda each: SequenceMatcher(None, stem, each[0]).ratio()).append(stem)
        else:
            mosaics.append([stem])
    return [[item for stem in tiles for item in stems[stem]] for tiles in mosaics]


def _with_composites(group: Group) -> Group:
    """Single images that say nothing of their period, and yet come every so many days."""
    pieces = [piece for _, piece in group]
    if not all(piece.may_be_mean and len(piece.days) == 1 for piece in pieces):
        return group
    days = periods.days_by_spacing(np.concatenate([piece.days for piece in pieces]), False)
    return [(path, as_composite(piece, days)) for path, piece in group]


def in_order(group: Group) -> Group:
    """A fixed order makes the result independent of how the files were listed."""
    return sorted(group, key=lambda item: (str(item[1].days[:1]), str(item[0])))


def join(group: Group, options: ReadingOptions, skipped: list[Path]) -> Instrument:
    """One instrument from its files' pieces. `skipped` are the corrupt files, for its report."""
    group = in_order(group)
    pieces = [piece for _, piece in group]
    name = name_of(group)
    days = np.concatenate([piece.days for piece in pieces])
    span = int(np.ptp(days).astype(int)) + 1
    what = f"days, from {days.min()} to {days.max()}"
    limits.check_limit(span, limits.MAX_DAYS, what, name, "check the dates")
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
        credit_for(group[0][0]) if len(group) == 1 and group[0][0] else "",
        pieces[0].quantity,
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
    """The pieces' reports as one. What a final file replaces is not among the valid values."""
    reports = []
    for piece, new in zip(pieces, repeats.new, strict=True):
        is_replaced = piece.is_quick_look and len(new) and not new.any()
        reports.append(replace(piece.report, valid=0) if is_replaced else piece.report)
    report = combine(reports)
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
    """Quick looks that a final file replaces, images given twice, and pixels that tiles share."""
    found = Repeats([np.ones(len(piece.observations), bool) for piece in pieces], Counter())
    finals: dict[object, list[InputPiece]] = {}
    for piece in pieces if any(piece.is_quick_look for piece in pieces) else ():
        for image in () if piece.is_quick_look else piece.images:
            finals.setdefault(_subject(piece, image), []).append(piece)
    seen: set[bytes] = set()
    for piece, new in zip(pieces, found.new, strict=True):
        for image in piece.images:
            is_rivalled = finals and piece.is_quick_look
            rivals = finals.get(_subject(piece, image), ()) if is_rivalled else ()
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
        for two in combinations(frames.values(), 2)
        for pair in product(*two)
    }
    return (pair for pair in sorted(pairs) if overlap(*(pieces[n].extent for n in pair)) > 0)


def _keys(piece: InputPiece, frame: InputPiece, step: tuple[float, float] | None) -> Array:
    """Equal for the same value at the same time, in the same one of `frame`'s pixels."""
    seen, origin = piece.observations, frame.observations
    width, height = step or (1e-6, 1e-6)
    east, north = (seen.lon - origin.lon[0] + 180) % 360 - 180, seen.lat - origin.lat[0]
    columns = [seen.day.astype(int), np.nan_to_num(seen.hour) * 3600, east / width, north / height]
    scale = frame.quantity.with_priors_from(origin.sst).scale
    whole = np.round([*columns, seen.sst / scale * 1000]).astype(np.int64)
    return pd.util.hash_pandas_object(pd.DataFrame(whole.T), index=False).to_numpy()
