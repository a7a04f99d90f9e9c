"""Which files are one instrument, and what it is called."""

from difflib import SequenceMatcher
from pathlib import Path

import numpy as np

from dfgp.data.region import Region
from dfgp.io.read import InputPiece, as_composite
from dfgp.io.time import names, periods

Group = list[tuple[Path | None, InputPiece]]

_SAME_SIZE = 0.03  # pixels that differ by less do so through rounded axes
_SEAM = 0.5  # the share of the smaller region up to which two files are tiles


def group_files(pieces: list[tuple[Path, InputPiece]]) -> list[Group]:
    """Files belong together if they share product, sensor, platform and pixel size.

    Files that name no sensor are told apart by their names, digits aside, if they cover the same
    water on the same day.
    """
    sizes: list[tuple[float, float]] = []
    kinds: dict[tuple, dict[str, Group]] = {}
    for path, piece in pieces:
        kind = *(part.lower() for part in piece.identity), _size(path, piece, sizes)
        stem = "" if piece.identity.sensor else names.series_of(path)
        kinds.setdefault(kind, {}).setdefault(stem, []).append((path, piece))
    order = {path: number for number, (path, _) in enumerate(pieces)}

    def place(item: tuple[Path | None, InputPiece]) -> int:
        return order[item[0] or Path()]

    groups = [sorted(group, key=place) for stems in kinds.values() for group in _joined(stems)]
    return [_with_composites(group) for group in sorted(groups, key=lambda each: place(each[0]))]


def name_of(group: Group) -> str:
    platform, sensor, variant, _ = group[0][1].identity
    stems = sorted({names.stem(path) for path, _ in group if path})
    if len(stems) > 1 and len({piece.coverage for _, piece in group}) > 1:  # tiles
        words = [word for word in stems[0].split("_") if all(word in s.split("_") for s in stems)]
        stems = ["_".join(words)] if words else stems
    name = f"{platform} {sensor}".strip() or (stems[0] if stems else "") or "instrument"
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
    days = {stem: set(np.concatenate([p.days for _, p in own])) for stem, own in stems.items()}
    regions = {stem: {piece.coverage for _, piece in own} for stem, own in stems.items()}

    def lie_apart(one: str, other: str) -> bool:
        return all(are_tiles(a, b) for a in regions[one] for b in regions[other])

    by_day: dict[np.datetime64, list[str]] = {}
    for stem, own in days.items():
        for day in own:
            by_day.setdefault(day, []).append(stem)
    if all(lie_apart(a, b) for own in by_day.values() for a in own for b in own if a < b):
        return [[item for own in stems.values() for item in own]]
    mosaics: list[list[str]] = []
    for stem in sorted(stems):
        fitting = [own for own in mosaics if all(lie_apart(stem, other) for other in own)]
        if fitting:
            max(fitting, key=lambda own: SequenceMatcher(None, stem, own[0]).ratio()).append(stem)
        else:
            mosaics.append([stem])
    return [[item for stem in own for item in stems[stem]] for own in mosaics]


def _with_composites(group: Group) -> Group:
    """Single images that say nothing of their period, and yet come every so many days."""
    pieces = [piece for _, piece in group]
    if not all(piece.may_be_mean and len(piece.days) == 1 for piece in pieces):
        return group
    days = periods.days_by_spacing(np.concatenate([piece.days for piece in pieces]), False)
    return [(path, as_composite(piece, days)) for path, piece in group]
