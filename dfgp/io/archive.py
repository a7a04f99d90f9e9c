"""Instruments whose observations stay in their files until their days are wanted."""

import hashlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np

from dfgp.data.instrument import Instrument, all_days, keep
from dfgp.errors import DFGPWarning, InputError
from dfgp.io.assembly import joint_ice, joint_observations
from dfgp.io.grouping import group_files
from dfgp.io.instruments import as_instruments, assemble, distinctly_named, open_instruments
from dfgp.io.repeats import find_repeats
from dfgp.io.request import Request, make_request
from dfgp.io.slabs import Scan, Slab, read_slab
from dfgp.io.sources import as_list, find_files, read_files
from dfgp.parallel.progress import Progress, track

_DAYS_IN_A_PART = 32


@dataclass(frozen=True, eq=False)
class Archive:
    instruments: list[Instrument]
    slabs: Sequence[Sequence[Slab]] = ()  #: by instrument, if they came from files
    request: Request = field(default_factory=Request)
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
        return found

    def parts(self) -> Iterator[list[Instrument]] | None:
        """Where the instruments hold only a sample: all of them, some days at a time."""
        if self.is_whole:
            return None
        days = all_days(self.instruments)
        spans = (
            days[start : start + _DAYS_IN_A_PART] for start in range(0, len(days), _DAYS_IN_A_PART)
        )
        return (self.read(span[0], span[-1]) for span in spans)

    def between(self, first: np.datetime64, last: np.datetime64) -> "Archive":
        """What a worker needs in order to read these days: from files, nothing but their names."""
        if not self.slabs:
            return Archive(self.read(first, last))
        empty = [
            replace(
                keep(each, np.arange(0)),
                pixels=None,
                spacing=each.pixels.cell_size[1]
                if each.pixels
                else each.spacing,  # still an imager
                sources=(),
                report=None,
                ice=None if each.ice is None else each.ice[np.arange(0)],
            )
            for each in self.instruments
        ]
        return Archive(
            empty, [_meeting(own, first, last) for own in self.slabs], self.request, False
        )

    def fingerprint(self) -> bytes:
        """Equal for the same observations, wherever their files now lie."""
        digest = hashlib.blake2b(repr(self.request).encode())
        for number, each in enumerate(self.instruments):
            digest.update(f"{each.name} {each.first_day} {each.last_day}".encode())
            for column in (
                *vars(each.observations).values(),
                *(vars(each.ice).values() if each.ice else ()),
            ):
                digest.update(np.ascontiguousarray(column).view(np.uint8).data)
            for slab in self.slabs[number] if self.slabs else ():
                digest.update(slab.fingerprint)
        return digest.digest()

    def _from_files(self, outline: Instrument, slabs: Sequence[Slab]) -> Instrument:
        if not slabs:
            return keep(outline, np.arange(0))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DFGPWarning)  # the scan gave them
            pieces = [read_slab(slab, self.request) for slab in slabs]
        seen = joint_observations(pieces, find_repeats(pieces), self.request, slabs[0].instrument)
        ice = joint_ice(pieces)
        return replace(outline, observations=seen, ice=outline.ice if ice is None else ice)


def open_archive(
    sources: object,
    region: Sequence[float] | None,
    most_days: int,
    progress: Progress,
    **options: Any,
) -> Archive:
    """`open_instruments`, except that files of over `most_days` in all are only sampled."""
    named = as_list(sources)
    if not named or not all(isinstance(each, str | PathLike) for each in named):
        if options and all(isinstance(each, Instrument) for each in named):
            raise InputError(
                f"The instruments are already read, so {next(iter(options))} can do nothing; give "
                "it to open_instrument."
            )
        return Archive(as_instruments(named, region, lambda *a: open_instruments(*a, **options)))
    request, files = make_request(region, **options), find_files(named)
    with track(progress, "Reading the files", len(files)) as advance:
        scan = Scan(most_days, advance)
        pieces, skipped = read_files(files, request, scan)
    if scan.whole is not None:
        pieces = [(path, scan.whole[str(path)]) for path, _ in pieces]
    groups = group_files(pieces)
    instruments = assemble(groups, skipped, request)
    filled = [group for group in groups if any(len(piece.observations) for _, piece in group)]
    slabs = [
        sorted(
            (slab._replace(instrument=each.name) for p, _ in group for slab in scan.slabs[str(p)]),
            key=lambda slab: (slab.first_day, str(slab.path)),
        )
        for each, group in zip(instruments, filled, strict=True)
    ]
    return Archive(distinctly_named(instruments), slabs, request, scan.whole is not None)


def _meeting(slabs: Sequence[Slab], first: np.datetime64, last: np.datetime64) -> list[Slab]:
    return [slab for slab in slabs if slab.first_day <= last and slab.last_day >= first]
