"""Opening instruments from files and from objects in memory."""

import itertools
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date as Date
from functools import partial
from os import PathLike
from pathlib import Path

from dfgp.data.instrument import Instrument
from dfgp.data.quantity import Quantity, only_one
from dfgp.data.region import ORDER_HINT, Region
from dfgp.data.report import NOT_POSITIVE, OUT_OF_RANGE, combine, losses, some_of
from dfgp.errors import InputError, warn
from dfgp.io.collection.assembly import Group, are_tiles, group_files, join, name_of
from dfgp.io.collection.copies import once_each
from dfgp.io.collection.sources import Source, as_list, find_files, read_files, read_object
from dfgp.io.options import ReadingOptions, option_for
from dfgp.io.read import Judge, check_is_one_day, read_piece

_NEEDS = {
    "date": "lacks dates of its own",
    "position": "is a station without a position",
    "crs": "has x and y axes",
    "scale_factor": "holds counts without a scale factor",
}
_OF_ONE_FILE = {
    "date": "put each file's date in its name",
    "position": "give each table its columns lon and lat",
}


def open_instrument(
    source: Source | Sequence[Source],
    region: Sequence[float] | None = None,
    *,
    name: str | None = None,
    variable: str | None = None,
    units: str | None = None,
    footprint_km: float | Mapping[str, float] | None = None,
    quality: str = "acceptable",
    passes: str = "both",
    correct_bias: bool = True,
    composites: bool = False,
    skip_corrupt: bool = False,
    date_order: str | None = None,
    date: str | Date | None = None,
    position: Sequence[float] | None = None,
    crs: str | None = None,
    mask: str = "auto",
    missing: float | str | None = None,
    valid_range: Sequence[float] | None = None,
    scale_factor: float | None = None,
    add_offset: float | None = None,
    transform: str | None = None,
) -> Instrument:
    """Read one instrument's observations.

    Parameters
    ----------
    source : path, list, or xarray or pandas object
        Files in any of the formats of docs/formats.md (a path, folder, glob or list), an
        `xarray.DataArray` or `Dataset`, or a `pandas.DataFrame` with columns time, lon, lat and
        sst. A `weight` variable or column is the factor v in the noise variance σ²·v, and a `sea`
        variable marks the cells to map.
    region : tuple of float, optional
        (west, east, south, north) to read. It may cross the date line.
    name : str, optional
        The default is the `sensor` attribute, or else the file's name.
    variable, units : str, optional
        The variable to map and its units, where the input does not say or is wrong. SST,
        chlorophyll and salinity are found unasked; anything else must be named.
    footprint_km : float or mapping, optional
        The side of the square that each observation averages over, or sides by instrument, as in
        `{"AMSR2": 25}`. The default is a microwave sensor's real footprint, or else the pixel for
        a grid, and a point for anything else.
    quality : str
        The lowest to keep: "best", "acceptable", "low", "worst", or "any" to ignore all flags.
    passes : str
        "day", "night" or "both".
    correct_bias : bool
        Whether to subtract the producer's bias field, if there is one.
    composites : bool
        Whether to take a mean of several days as data for its middle day, rather than refuse it.
    skip_corrupt : bool
        Whether to leave damaged files out, with a warning, rather than stop.
    date_order : str, optional
        "dmy" or "mdy", for a table or a file's name with dates such as 01/02/2024.
    date : str or datetime.date, optional
        For a file that has none: its date, or that of the first of its images, a day apart.
    position : tuple of float, optional
        The longitude and the latitude of a station whose file has none.
    crs : str, optional
        The projection of x and y axes, such as "EPSG:32618", in place of any that is stated.
    mask : str
        Which cells are water. "auto" takes the file's own mask, or else the shoreline and what is
        observed day after day; "shoreline" takes only that; and with "none" all of them are.
    missing : float or str, optional
        A value that stands for no measurement, in the file's units; or "none" to infer none.
    valid_range : tuple of float, optional
        The lowest and the highest value to keep, in place of the file's range. For SST, in °C.
    scale_factor, add_offset : float, optional
        For packed counts that have lost these attributes.
    transform : str, optional
        "log10" to fit the logarithm, or "none". The default is "log10" for chlorophyll alone.

    Returns
    -------
    Instrument
        Its `report` says what was dropped and why.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"time": "2010-01-01", "lon": [180, 190], "lat": 0, "sst": [29, 28]})
    >>> open_instrument(table, name="buoys")
    <Instrument 'buoys': 2 observations, points, 2010-01-01 to 2010-01-01>
    """
    instrument = one_instrument(source, ReadingOptions.among(locals()))
    return replace(instrument, name=name) if name else instrument


def one_instrument(source: object, options: ReadingOptions) -> Instrument:
    groups, skipped = _read_groups(source, options, join_objects=True)
    only_one((piece.source, piece.quantity) for group in groups for _, piece in group)
    if len(groups) > 1:
        raise InputError(
            f"These files hold {len(groups)} instruments ({', '.join(map(name_of, groups))}); "
            "open each by itself, or all with `open_instruments`."
        )
    return assemble(groups, skipped, options)[0]


def open_instruments(
    sources: Source | Sequence[Source],
    region: Sequence[float] | None = None,
    *,
    variable: str | None = None,
    units: str | None = None,
    footprint_km: float | Mapping[str, float] | None = None,
    quality: str = "acceptable",
    passes: str = "both",
    correct_bias: bool = True,
    composites: bool = False,
    skip_corrupt: bool = False,
    date_order: str | None = None,
    date: str | Date | None = None,
    position: Sequence[float] | None = None,
    crs: str | None = None,
    mask: str = "auto",
    missing: float | str | None = None,
    valid_range: Sequence[float] | None = None,
    scale_factor: float | None = None,
    add_offset: float | None = None,
    transform: str | None = None,
) -> list[Instrument]:
    """Read the files of several instruments, grouped by sensor and product.

    Parameters
    ----------
    sources : path, list, or xarray or pandas object
        As for `open_instrument`.
    region, variable, units, footprint_km, quality, passes : optional
        As for `open_instrument`.
    correct_bias, composites, skip_corrupt, date_order, date, position, crs : optional
        Likewise.
    mask, missing, valid_range, scale_factor, add_offset, transform : optional
        Likewise.

    Returns
    -------
    list of Instrument
        In the order in which they were named. Values that two share are kept, and a fit
        counts them once.
    """
    options = ReadingOptions.among(locals())
    return distinctly_named(assemble(*_read_groups(sources, options), options))


def as_instruments(
    sources: object, region: Sequence[float] | None, judge: Judge = None
) -> list[Instrument]:
    """Instruments as they are, and anything else opened with the default options."""
    return read_instruments(sources, ReadingOptions.of(region), judge=judge)


def read_instruments(
    sources: object, options: ReadingOptions, may_be_empty: bool = False, judge: Judge = None
) -> list[Instrument]:
    """Instruments as they are, and anything else opened.

    They `may_be_empty` for a running filter, to which a day of cloud is a day like any other.
    """
    named = as_list(sources)
    if not named:
        raise InputError("There are no inputs; give at least one instrument.")
    if options.keywords() and all(isinstance(each, Instrument) for each in named):
        raise InputError(
            f"The instruments are already read, so {next(iter(options.keywords()))} can do "
            "nothing; give it to open_instrument."
        )
    join_all = _assemble_even_if_empty if may_be_empty else assemble
    instruments: list[Instrument] = []
    for is_read, run in itertools.groupby(named, lambda each: isinstance(each, Instrument)):
        items = list(run)
        options = _expecting(options, (each.quantity for each in instruments))
        instruments += (
            items if is_read else join_all(*_read_groups(items, options, judge=judge), options)
        )
    return counted_once(distinctly_named(instruments))


def _expecting(options: ReadingOptions, earlier: Iterable[Quantity]) -> ReadingOptions:
    return replace(options, expected=options.expected or next(iter(earlier), None))


def counted_once(instruments: Sequence[Instrument]) -> list[Instrument]:
    kept, notes = once_each(instruments)
    for note in notes:
        warn(note)
    return kept


def distinctly_named(instruments: Sequence[Instrument]) -> list[Instrument]:
    named: dict[str, Instrument] = {}
    for instrument in instruments:
        name = unused_name(instrument.name, named)
        named[name] = replace(instrument, name=name)
    return list(named.values())


def unused_name(wanted: str, taken: Container[str]) -> str:
    numbered = (f"{wanted} {number}" for number in itertools.count(2))
    return next(name for name in itertools.chain([wanted], numbered) if name not in taken)


def check_footprints(options: ReadingOptions, names: Sequence[str]) -> None:
    for part in options.footprints:
        if not any(part.lower() in name.lower() for name in names):
            raise InputError(f"A footprint is given for {part!r}; choose from {', '.join(names)}.")


def check_groups(groups: list[Group], options: ReadingOptions) -> None:
    """Refuse what only all the files together can show, and warn once of what was inferred."""
    check_options(groups, options)
    for group in groups:
        name = name_of(group)
        pieces = [piece for _, piece in group]
        files = some_of([piece.source for piece in pieces], "files")
        check_is_one_day(pieces[0].days_averaged, options, f"By their spacing, each of {files}")
        for caution in dict.fromkeys(each for piece in pieces for each in piece.report.cautions):
            warn(f"{name}: {caution}")


def check_options(groups: list[Group], options: ReadingOptions) -> None:
    """Those that suit only some files must suit one, and must not make two files alike."""
    for name, need in _NEEDS.items():
        if getattr(options, name) is None:
            continue
        flag = option_for(name)
        users = [piece for group in groups for _, piece in group if name in piece.acted]
        if not users:
            raise InputError(f"No input {need}, so {flag} can do nothing; leave it out.")
        for one, other in itertools.combinations(users if name in _OF_ONE_FILE else (), 2):
            if set(one.days) & set(other.days) and not are_tiles(one.coverage, other.coverage):
                raise InputError(
                    f"{flag} would give {one.source} and {other.source} the same "
                    f"{name}; {_OF_ONE_FILE[name]}, or open each by itself in Python."
                )


def _read_groups(
    sources: object, options: ReadingOptions, join_objects: bool = False, judge: Judge = None
) -> tuple[list[Group], list[Path]]:
    """The groups, and the corrupt files. An object is an instrument, unless `join_objects`."""
    groups: list[Group] = []
    skipped: list[Path] = []
    for named, run in itertools.groupby(as_list(sources), lambda s: isinstance(s, str | PathLike)):
        options = _expecting(options, (group[0][1].quantity for group in groups))
        if named:
            read, damaged = read_files(find_files(run), options, partial(read_piece, judge=judge))
            groups += group_files(read)
            skipped += damaged
        else:
            pieces: Group = [(None, read_object(source, options)) for source in run]
            groups += [pieces] if join_objects else [[piece] for piece in pieces]
    if not groups:
        raise InputError("There are no inputs; name at least one file.")
    return groups, skipped


def assemble(groups: list[Group], skipped: list[Path], options: ReadingOptions) -> list[Instrument]:
    """An instrument for each group that has observations, with a warning for the others."""
    check_footprints(options, list(map(name_of, groups)))
    check_groups(groups, options)
    filled = [group for group in groups if any(len(piece.observations) for _, piece in group)]
    if not filled:
        raise InputError(_why_nothing([item for group in groups for item in group], options.region))
    for group in groups:
        if not any(group is other for other in filled):
            why = _why_nothing(group, options.region)
            warn(f"{name_of(group)} has no observations and is left out. {why}")
    instruments = [join(group, options, skipped) for group in filled]
    for group, instrument in zip(filled, instruments, strict=True):
        _warn_of_unusable_files(group, instrument)
    return instruments


def _assemble_even_if_empty(
    groups: list[Group], skipped: list[Path], options: ReadingOptions
) -> list[Instrument]:
    check_groups(groups, options)
    dated = [group for group in groups if any(len(piece.days) for _, piece in group)]
    if not dated:
        raise InputError(_why_nothing([item for group in groups for item in group], options.region))
    return [join(group, options, skipped) for group in dated]


def _warn_of_unusable_files(group: Group, instrument: Instrument) -> None:
    """Only those that leave a day empty: most swaths miss any one region."""
    empty_days = set(instrument.report.empty_days if instrument.report else ())
    unusable = [
        path.name
        for path, piece in group
        if path and not len(piece.observations) and empty_days & set(map(str, piece.days))
    ]
    if unusable:
        warn(f"Nothing is usable in {some_of(unusable, 'files')}; the other days go on.")


def _option_against(dropped: str) -> str:
    fixes = {OUT_OF_RANGE: "--valid-range", "marks missing data": "--missing, such as none"}
    fixes |= {NOT_POSITIVE: "--transform, such as none", "impossible": "--units"}
    return next((o for words, o in fixes.items() if words in dropped), "--quality or --passes")


def _why_nothing(group: Group, region: Region | None) -> str:
    """The cause and the fix: all values are dropped, missing, or outside the region."""
    pieces = [piece for _, piece in group]
    sources = some_of(list(dict.fromkeys(piece.source for piece in pieces)), "files")
    if dropped := losses(combine([piece.report for piece in pieces])).get("Dropped"):
        return (
            f"Nothing is usable in {sources}, as every value is dropped ({dropped}); "
            f"choose other files, or another {_option_against(dropped)}."
        )
    covered = list(dict.fromkeys(str(piece.coverage) for piece in pieces if piece.coverage))
    if region is None or not covered or any(piece.pixels for piece in pieces):
        where, fix = (f" in {region}", " or another --bbox") if region else ("", "")
        return (
            f"There are no observations in {sources}, as every value is missing{where}; "
            f"choose other days{fix}."
        )
    return (
        f"No observations fall inside the region {region}, and the input covers "
        f"{' and '.join(covered[:3])} ({sources}); choose a --bbox with data ({ORDER_HINT})."
    )
