"""Finding what an instrument's files give more than once."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfgp._types import Array
from dfgp.data.report import GIVEN_TWICE, SUPERSEDED
from dfgp.io.collection.grouping import are_tiles, overlap
from dfgp.io.read import Image, InputPiece
from dfgp.io.time import names


class Repeats(NamedTuple):
    new: list[Array]  #: by piece, which of its observations count
    dropped: Counter[str]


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
