"""Instruments whose observations stay in their files until their days are wanted.

A first `Scan` reads every file, a slab of days at a time, and keeps only a sample of a long
series. The `Archive` then reads again just the slabs that a window of days needs.
"""

import hashlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument, Observations, all_days, keep, quantity_of
from dfgp.data.report import combine
from dfgp.errors import DFGPWarning, InputError
from dfgp.io.collection.assembly import find_repeats, group_files, joint_ice, joint_observations
from dfgp.io.collection.copies import once_each
from dfgp.io.collection.instruments import (
    assemble,
    counted_once,
    distinctly_named,
    read_instruments,
)
from dfgp.io.collection.sources import as_list, find_files, read_files
from dfgp.io.formats.containers import open_contents
from dfgp.io.options import ReadingOptions
from dfgp.io.product import Product
from dfgp.io.products.recognise import recognise
from dfgp.io.read import InputPiece, Judge, fingerprint_images, judged, read_product
from dfgp.parallel.progress import Progress, track

_SLAB_DAYS = 16
_SAMPLED = 32  # observations of each day in each file
_DAYS_IN_A_PART = 32


class Slab(NamedTuple):
    """Where some days' observations lie."""

    path: Path
    steps: Array | None  #: of the file's time axis; None for all of them
    first_day: np.datetime64
    last_day: np.datetime64
    fingerprint: bytes
    instrument: str = ""  #: its name before any renumbering, which chooses its footprint
    held: InputPiece | None = None  #: for a list, which could only be read again as a whole


class Scan:
    """Reads datasets in place of `read_piece`, gives samples of them, and notes their slabs.

    It also keeps them whole, for as long as they all lie within `most_days`.
    """

    def __init__(self, most_days: int, advance: Callable[[], object], judge: Judge) -> None:
        self._judge = judge
        self.slabs: dict[str, list[Slab]] = {}
        self.whole: dict[str, InputPiece] | None = {}
        self._most_days = most_days
        self._advance = advance
        self._ends = np.empty(0, "M8[D]")
        self._grids: list[Grid] = []

    def __call__(self, dataset: xr.Dataset, options: ReadingOptions, source: str) -> InputPiece:
        product = judged(dataset, options, source, self._judge)
        samples = []
        slabs = []
        for steps in _cuts(product, dataset, self._most_days):
            piece = read_product(_part(product, steps), dataset, options, source)
            piece = piece._replace(pixels=self._shared(piece.pixels))
            samples.append(_sample(piece))
            is_held = steps is None and _span(piece.days) > self._most_days
            for part in _by_slab(piece) if is_held else [piece]:
                icy = part.observations.day[:0] if part.ice is None else part.ice.day
                if len(seen := np.append(part.observations.day, icy)):
                    where = Path(source).absolute(), steps, seen.min(), seen.max()
                    slabs.append(Slab(*where, _fingerprint(part), held=part if is_held else None))
            if len(days := piece.days):
                self._ends = np.sort(np.append(self._ends, days))[[0, -1]]
            if steps is not None or _span(self._ends) > self._most_days:
                self.whole = None
            if self.whole is not None:
                self.whole[source] = piece
        self.slabs[source] = slabs
        self._advance()
        return _joined(samples)

    def _shared(self, pixels: Grid | None) -> Grid | None:
        """One copy of a grid and its mask serves all the files that have it."""
        if pixels is None:
            return None
        for known in self._grids:
            names = ("lon", "lat", "has_own_mask", *["sea"] * pixels.has_own_mask)
            if all(np.array_equal(getattr(known, name), getattr(pixels, name)) for name in names):
                return known
        self._grids = [pixels, *self._grids[:7]]
        return pixels


def read_slab(slab: Slab, options: ReadingOptions) -> InputPiece:
    """Read a slab again, and refuse it if it is not what the scan saw."""
    if slab.held is not None:
        return slab.held
    source = str(slab.path)
    if not slab.path.exists():
        raise InputError(
            f"There is no longer a file {source}; leave the inputs in place until the run ends, "
            "where every worker can see them under the same name."
        )
    with open_contents(slab.path, options) as dataset:
        product = _part(recognise(dataset, options, source), slab.steps)
        piece = read_product(product, dataset, options, source)
    if _fingerprint(piece) != slab.fingerprint:
        raise InputError(f"{source} has changed since the run began; start it again.")
    return piece


def _cuts(product: Product, dataset: xr.Dataset, most_days: int) -> list[Array | None]:
    """Only a long stack of images is cut. A table has been read whole by now."""
    field = product.dataset.variables[product.variable]
    times = product.times
    is_stack = field.ndim >= 3 and times.ndim == 1 and times.dims[0] in field.dims
    days = times.values.astype("M8[D]")
    if not is_stack or "table" in dataset.encoding or _span(days[~np.isnat(days)]) <= most_days:
        return [None]
    first = np.nanmin(days)
    slab = (np.where(np.isnat(days), first, days) - first).astype(int) // _SLAB_DAYS
    return [np.flatnonzero(slab == number) for number in np.unique(slab)]


def _by_slab(piece: InputPiece) -> Iterator[InputPiece]:
    """A piece of many days, some days at a time."""

    def slab_of(days: Array) -> Array:
        return days.astype(int) // _SLAB_DAYS

    seen, ice = piece.observations, piece.ice
    images = np.repeat(np.arange(len(piece.images)), [image.size for image in piece.images])
    numbers = slab_of(seen.day)
    order = np.argsort(numbers, kind="stable")
    numbers = numbers[order]
    for number in np.unique(slab_of(piece.days)):
        rows = order[slice(*np.searchsorted(numbers, [number, number + 1]))]
        some = seen[rows]
        yield piece._replace(
            observations=some,
            images=fingerprint_images(some, images[rows]),
            days=piece.days[slab_of(piece.days) == number],
            ice=None if ice is None else ice[slab_of(ice.day) == number],
        )


def _span(days: Array) -> int:
    return int(np.ptp(days).astype(int)) + 1 if len(days) else 0


def _part(product: Product, steps: Array | None) -> Product:
    """The product at these steps of its time axis, or whole."""
    if steps is None:
        return product
    in_a_row = steps[-1] - steps[0] + 1 == len(steps)
    chosen = {product.times.dims[0]: slice(steps[0], steps[-1] + 1) if in_a_row else steps}
    along_time = {
        name: values.isel(chosen, missing_dims="ignore")
        for name in ("dataset", "times", "offsets", "daylight")
        if (values := getattr(product, name)) is not None
    }
    return replace(product, **along_time)


def _fingerprint(piece: InputPiece) -> bytes:
    digest = hashlib.blake2b(b"".join(image.fingerprint for image in piece.images), digest_size=16)
    digest.update(np.ascontiguousarray(piece.observations.weight).data)
    digest.update(piece.observations.hour.data)
    if piece.ice is not None:
        digest.update(piece.ice.sst.data)
    return digest.digest()


def _sample(piece: InputPiece) -> InputPiece:
    """A few observations of every day, and those that mark how far the others reach."""
    seen = piece.observations
    if piece.ice is not None:
        piece = piece._replace(ice=piece.ice[np.arange(0)])
    if not len(seen):
        return piece
    firsts = np.flatnonzero(np.append(True, seen.day[1:] != seen.day[:-1]))
    firsts = firsts[np.unique(seen.day[firsts], return_index=True)[1]]
    spread = np.linspace(0, len(seen) - 1, _SAMPLED * len(firsts)).astype(int)
    axes = seen.lat, seen.lon % 360, (seen.lon + 180) % 360
    ends = [find(axis) for axis in axes for find in (np.argmin, np.argmax)]
    kept = np.unique(np.concatenate([firsts, spread, ends]))
    images = [
        image._replace(rows=slice(*np.searchsorted(kept, [image.rows.start, image.rows.stop])))
        for image in piece.images
    ]
    return piece._replace(observations=seen[kept], images=images)


def _joined(pieces: list[InputPiece]) -> InputPiece:
    """One file's slabs as one piece."""
    starts = np.cumsum([0, *(len(piece.observations) for piece in pieces[:-1])])
    return pieces[0]._replace(
        observations=Observations.concatenate([piece.observations for piece in pieces]),
        images=[
            image._replace(rows=slice(start + image.rows.start, start + image.rows.stop))
            for piece, start in zip(pieces, starts, strict=True)
            for image in piece.images
        ],
        days=np.unique(np.concatenate([piece.days for piece in pieces])),
        report=combine([piece.report for piece in pieces]),
        acted=frozenset().union(*(piece.acted for piece in pieces)),
    )


@dataclass(frozen=True, eq=False)
class Archive:
    instruments: list[Instrument]
    slabs: Sequence[Sequence[Slab]] = ()  #: by instrument, if they came from files
    options: ReadingOptions = field(default_factory=ReadingOptions)
    is_whole: bool = True  #: if not, the instruments hold only a sample of their observations

    def read(self, first: np.datetime64, last: np.datetime64) -> list[Instrument]:
        """Every instrument on just these days, with all its observations there."""
        found = []
        for number, each in enumerate(self.instruments):
            if not self.is_whole:
                each = self._from_files(each, _meeting(self.slabs[number], first, last))
            inside = (each.observations.day >= first) & (each.observations.day <= last)
            each = each if inside.all() else keep(each, inside)
            found.append(replace(each, first_day=first, last_day=last))
        return found if self.is_whole else once_each(found)[0]  # the accounts count these copies

    def parts(self) -> Iterator[list[Instrument]] | None:
        """Where the instruments hold only a sample: all of them, some days at a time."""
        if self.is_whole:
            return None
        days = all_days(self.instruments)
        spans = np.split(days, range(_DAYS_IN_A_PART, len(days), _DAYS_IN_A_PART))
        return (self.read(span[0], span[-1]) for span in spans)

    def between(self, first: np.datetime64, last: np.datetime64) -> "Archive":
        """What a worker needs in order to read these days: from files, nothing but their names."""
        if not self.slabs:
            return Archive(self.read(first, last))
        outlines = []
        for each in self.instruments:
            spacing = each.pixels.cell_size[1] if each.pixels else each.spacing  # still an imager
            ice = None if each.ice is None else each.ice[np.arange(0)]
            empty = replace(keep(each, np.arange(0)), pixels=None, sources=(), report=None)
            outlines.append(replace(empty, spacing=spacing, ice=ice))
        slabs = [_meeting(each, first, last) for each in self.slabs]
        return Archive(outlines, slabs, self.options, is_whole=False)

    def fingerprint(self) -> bytes:
        """Equal for the same observations, wherever their files now lie."""
        digest = hashlib.blake2b(repr(self.options).encode())
        for number, each in enumerate(self.instruments):
            digest.update(f"{each.name} {each.first_day} {each.last_day}".encode())
            ice = each.ice.columns.values() if each.ice else ()
            for column in (*each.observations.columns.values(), *ice):
                digest.update(np.ascontiguousarray(column).view(np.uint8).data)
            for slab in self.slabs[number] if self.slabs else ():
                digest.update(slab.fingerprint)
        return digest.digest()

    def _from_files(self, outline: Instrument, slabs: Sequence[Slab]) -> Instrument:
        if not slabs:
            return keep(outline, np.arange(0))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DFGPWarning)  # the scan gave them
            pieces = [read_slab(slab, self.options) for slab in slabs]
        seen = joint_observations(pieces, find_repeats(pieces), self.options, slabs[0].instrument)
        ice = joint_ice(pieces)
        return replace(outline, observations=seen, ice=outline.ice if ice is None else ice)


def open_archive(
    sources: object,
    options: ReadingOptions,
    most_days: int,
    progress: Progress,
    judge: Judge = None,
) -> Archive:
    """`read_instruments`, except that files of over `most_days` in all are only sampled."""
    named = as_list(sources)
    if not named or not all(isinstance(each, str | PathLike) for each in named):
        return Archive(read_instruments(named, options, judge=judge))
    files = find_files(named)
    with track(progress, "Reading the files", len(files)) as advance:
        scan = Scan(most_days, advance, judge)
        pieces, skipped = read_files(files, options, scan)
    if scan.whole is not None:
        pieces = [(path, scan.whole[str(path)]) for path, _ in pieces]
    groups = group_files(pieces)
    instruments = assemble(groups, skipped, options)
    filled = [group for group in groups if any(len(piece.observations) for _, piece in group)]
    slabs = [
        sorted(
            (slab._replace(instrument=each.name) for p, _ in group for slab in scan.slabs[str(p)]),
            key=lambda slab: (slab.first_day, str(slab.path)),
        )
        for each, group in zip(instruments, filled, strict=True)
    ]
    instruments = distinctly_named(instruments)
    options = replace(options, expected=options.expected or quantity_of(instruments))
    if scan.whole is None:
        return Archive(instruments, slabs, options, is_whole=False)
    return Archive(counted_once(instruments), slabs, options)


def _meeting(slabs: Sequence[Slab], first: np.datetime64, last: np.datetime64) -> list[Slab]:
    return [slab for slab in slabs if slab.first_day <= last and slab.last_day >= first]
