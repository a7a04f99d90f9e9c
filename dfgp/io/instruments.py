"""Opening instruments: grouping what was read by sensor and product."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from dfgp.data.cells import borrow_masks
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument, Observations
from dfgp.data.region import ORDER_HINT, Region, continuous_longitudes
from dfgp.errors import InputError, warn
from dfgp.io.read import Piece, Request
from dfgp.io.sources import Source, as_list, find_files, read_files, read_object

_Group = list[tuple[Path | None, Piece]]


def open_instrument(
    source: Source | Sequence[Source],
    region: Sequence[float] | None = None,
    *,
    name: str | None = None,
    variable: str | None = None,
    units: str | None = None,
    footprint_km: float | None = None,
) -> Instrument:
    """Read one instrument's observations.

    Parameters
    ----------
    source
        NetCDF files (a path, folder, glob or list), an `xarray.DataArray` or `Dataset`, or a
        `pandas.DataFrame` with columns time, lon, lat and sst. A `weight` variable or column is
        the factor v in the noise variance σ²·v, and a `sea` variable marks the cells to map.
    region
        (west, east, south, north) to read. It may cross the date line.
    name
        The default is the `sensor` attribute, or else the file's name.
    variable, units
        The SST variable and its units, where the input does not say or is wrong.
    footprint_km
        The side of the square that each observation averages over. The default is the pixel for a
        grid, and a point for anything else.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"time": "2010-01-01", "lon": [180, 190], "lat": 0, "sst": [29, 28]})
    >>> open_instrument(table, name="buoys")
    <Instrument 'buoys': 2 observations, points, 2010-01-01 to 2010-01-01>
    """
    request = _request(region, variable, units, footprint_km)
    groups = _read_groups(source, request, join_objects=True)
    if len(groups) > 1:
        raise InputError(
            f"These files hold {len(groups)} instruments ({', '.join(map(_name, groups))}); "
            "open each by itself, or all with `open_instruments`."
        )
    (instrument,) = _assemble(groups, request.region)
    return replace(instrument, name=name) if name else instrument


def open_instruments(
    sources: Source | Sequence[Source],
    region: Sequence[float] | None = None,
    *,
    variable: str | None = None,
    units: str | None = None,
    footprint_km: float | None = None,
) -> list[Instrument]:
    """Read files of several instruments, grouped by sensor and product, in the order named.

    The arguments are those of `open_instrument`.
    """
    request = _request(region, variable, units, footprint_km)
    return distinctly_named(_assemble(_read_groups(sources, request), request.region))


def as_instruments(sources: object, region: Sequence[float] | None) -> list[Instrument]:
    """Instruments as they are, and anything else opened."""
    instruments: list[Instrument] = []
    for ready, run in itertools.groupby(as_list(sources), lambda s: isinstance(s, Instrument)):
        items = list(run)
        instruments += items if ready else open_instruments(items, region)
    if not instruments:
        raise InputError("There are no inputs; give at least one instrument.")
    return distinctly_named(instruments)


def distinctly_named(instruments: Sequence[Instrument]) -> list[Instrument]:
    named: dict[str, Instrument] = {}
    for instrument in instruments:
        numbered = (f"{instrument.name} {number}" for number in itertools.count(2))
        name = next(n for n in itertools.chain([instrument.name], numbered) if n not in named)
        named[name] = replace(instrument, name=name)
    return list(named.values())


def _request(
    region: Sequence[float] | None, variable: str | None, units: str | None, size: float | None
) -> Request:
    if size is not None and not 0 <= size < np.inf:
        raise InputError(f"The footprint is {size} km; give a width, or 0 for points.")
    return Request(None if region is None else Region.parse(region), variable, units, size)


def _read_groups(sources: object, request: Request, join_objects: bool = False) -> list[_Group]:
    groups: list[_Group] = []
    for named, run in itertools.groupby(as_list(sources), lambda s: isinstance(s, str | PathLike)):
        if named:
            groups += _group_files(read_files(find_files(run), request))
        else:
            pieces: _Group = [(None, read_object(source, request)) for source in run]
            groups += [pieces] if join_objects else [[piece] for piece in pieces]
    if not groups:
        raise InputError("There are no inputs; name at least one file.")
    return groups


def _group_files(pieces: list[tuple[Path, Piece]]) -> list[_Group]:
    """Files belong together if they share sensor, platform and pixel size.

    Files that name no sensor are told apart by their names, digits aside, if they share a day.
    """

    def kind(piece: Piece) -> tuple[str, ...]:
        size = (f"{step:.3g}" for step in piece.pixel_size or ())
        return piece.sensor.lower(), piece.product.lower(), *size

    stems_by_day: dict[tuple, set[str]] = {}
    for path, piece in pieces:
        for day in piece.days:
            stems_by_day.setdefault((kind(piece), day), set()).add(_stem(path))
    contested = {key[0] for key, stems in stems_by_day.items() if len(stems) > 1}
    groups: dict[tuple, _Group] = {}
    for path, piece in pieces:
        stem = _stem(path) if not piece.sensor and kind(piece) in contested else ""
        groups.setdefault((kind(piece), stem), []).append((path, piece))
    return list(groups.values())


def _stem(path: Path) -> str:
    return re.sub(r"[\W_]*\d[\d\W_]*", "_", path.stem).strip("_")


def _name(group: _Group) -> str:
    piece = group[0][1]
    stems = sorted(_stem(path) for path, _ in group if path)
    labelled = " ".join(filter(None, (piece.product, piece.sensor)))
    return labelled or (stems[0] if stems else "") or "instrument"


def _assemble(groups: list[_Group], region: Region | None) -> list[Instrument]:
    filled = [group for group in groups if any(len(piece.observations) for _, piece in group)]
    if not filled:
        raise InputError(_nothing_message([piece for g in groups for _, piece in g], region))
    for group in groups:
        if not any(group is other for other in filled):
            warn(f"{_name(group)} has no observations in {region or 'its files'} and is left out.")
    return [_join(group, region) for group in filled]


def _join(group: _Group, region: Region | None) -> Instrument:
    # A fixed order makes the result independent of how the files were listed.
    group = sorted(group, key=lambda item: (str(item[1].days[:1]), str(item[0])))
    pieces = [piece for _, piece in group]
    days = np.concatenate([piece.days for piece in pieces])
    return Instrument(
        _name(group),
        Observations.concatenate([piece.observations for piece in pieces]),
        days.min(),
        days.max(),
        _joint_pixels([piece.pixels for piece in pieces if piece.pixels is not None]),
        region,
        tuple(path.name for path, _ in group if path),
        any(piece.simulated for piece in pieces),
    )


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
    joint = Grid(
        lon.min() + width * np.arange(columns),
        np.linspace(lat.min(), lat.max(), round(np.ptp(lat) / height) + 1),
    )
    return borrow_masks(joint, grids)


def _nothing_message(pieces: list[Piece], region: Region | None) -> str:
    covered = list(dict.fromkeys(str(piece.coverage) for piece in pieces if piece.coverage))
    if region is None or not covered:
        return "The input has no observations, as every value is missing; choose other days."
    return (
        f"No observations fall inside the region {region}, and the input covers "
        f"{' and '.join(covered[:3])}; choose a --bbox with data ({ORDER_HINT})."
    )
