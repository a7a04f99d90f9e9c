"""Which files are one instrument, and what it is called."""

import re
from pathlib import Path

from dfgp.io.read import Piece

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
