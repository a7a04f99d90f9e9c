"""Turning what the user names (files, folders, globs, xarray and pandas objects) into pieces."""

import glob
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import xarray as xr

from dfgp._types import PathName
from dfgp.data.quantity import recognised
from dfgp.errors import InputError, advice_for_missing, warn
from dfgp.io import limits
from dfgp.io.formats import bytemap, damage, frames
from dfgp.io.formats.containers import open_contents
from dfgp.io.formats.netcdf import is_zarr, open_netcdf
from dfgp.io.options import ReadingOptions
from dfgp.io.read import InputPiece, read_piece
from dfgp.io.values.units import scale_named

Source: TypeAlias = PathName | xr.DataArray | xr.Dataset | pd.DataFrame
Reader: TypeAlias = Callable[[xr.Dataset, ReadingOptions, str], InputPiece]

_SUFFIXES = (
    *(".nc", ".nc4", ".cdf", ".netcdf", ".tif", ".tiff"),
    *(".csv", ".csvp", ".tsv", ".xlsx", ".gz", ".bz2"),
)
_MOST_NAMED = 5
_UNFINISHED = (".part", ".partial", ".tmp", ".crdownload")
_OWN_TABLES = {
    "scores": rb"method,(time,)?holdout,",
    "matchups": rb"instrument,platform,time,readings,",
    # Observations of another quantity may have a column of errors too, and so need a further sign.
    "estimates": rb"time,(region,|lat,lon,|lon,lat,(observed,)?(platform,)?)?(sst,sst_se\b"
    rb"|(?P<log>\w+),(?P=log)_log10_se,|(?P<any>\w+),(?P=any)_se,point_sd\b)",
}
_NOT_OBSERVATIONS = ("maps", "means", "parameters", "state", "truth", "unfinished")


def as_list(sources: object) -> list:
    single = isinstance(sources, str | PathLike | xr.DataArray | xr.Dataset | pd.DataFrame)
    return list(sources) if isinstance(sources, Iterable) and not single else [sources]


def find_files(names: Iterable[PathName]) -> list[Path]:
    """Expand folders and globs. A file that is named twice counts once."""
    found: dict[Path, Path] = {}
    for name in names:
        path = Path(name).expanduser()
        matches = [path] if path.exists() else glob.glob(str(path), recursive=True)  # noqa: PTH207
        if not matches:
            raise InputError(f"No file matches {name}; {advice_for_missing(path)}.")
        files = [file for match in sorted(map(Path, matches)) for file in _data_in(match)]
        if not files:
            raise InputError(f"The folder {name} has no data files; name the files to read.")
        for file in files:
            found.setdefault(file.resolve(), file)
    return list(found.values())


def _data_in(path: Path) -> list[Path]:
    """A file itself, or a folder's data files, or those of its subfolders if it has none."""
    if not path.is_dir() or is_zarr(path):
        return [path]
    if path.suffix == ".partial":  # the checkpoints of a run
        return []
    with damage.reporting_damage(path):
        entries = sorted(each for each in path.iterdir() if not each.name.startswith((".", "~$")))
        if files := list(filter(_is_data, entries)):
            return files
    folders = (entry for entry in entries if entry.is_dir() and not entry.is_symlink())
    return [file for folder in folders for file in _data_in(folder)]


def _is_data(path: Path) -> bool:
    """By contents, or by a suffix that promises data, so that a damaged file is not overlooked."""
    if not path.is_file() or path.suffix.lower() in _UNFINISHED:
        return is_zarr(path)
    return (
        path.suffix.lower() in _SUFFIXES
        or damage.kind_of_file(path) in ("netcdf3", "netcdf4", "hdf4")
        or bytemap.has_bytemap_size(path)
    )


def own_product(file: Path) -> str | None:
    """Which of dfgp's products a file is, if it is one."""
    if table := _own_table(file):
        return table
    if file.is_file() and damage.kind_of_file(file) == "tiff":
        with suppress(InputError), open_contents(file, ReadingOptions()) as image:
            return "maps for a GIS" if "dfgp_content" in image.attrs else None
    content = _global_attributes(file).get("dfgp_content")
    return content if content in _NOT_OBSERVATIONS else None


def _own_table(file: Path) -> str | None:
    """A table has nowhere to say who made it, so it is known by its columns."""
    if not file.is_file():
        return None
    with damage.reporting_damage(file), file.open("rb") as opened:
        header = opened.readline(1000)
    return next((kind for kind, start in _OWN_TABLES.items() if re.match(start, header)), None)


def is_simulated(file: Path) -> bool:
    return _global_attributes(file).get("simulated") == "true"


def _global_attributes(file: Path) -> dict:
    try:
        with open_netcdf(file) as dataset:
            return dataset.attrs
    except InputError:
        return {}


def read_files(
    files: list[Path],
    options: ReadingOptions,
    read: Reader = read_piece,
    takes_analyses: bool = False,
) -> tuple[list[tuple[Path, InputPiece]], list[Path]]:
    """What each file holds, and the corrupt files that were skipped.

    dfgp's own products are passed over when they lie among observations. Its GHRSST files are
    read if there is nothing else. The first file's quantity is looked for in the others.
    """
    pieces = []
    passed_over = {}
    damaged = {}
    count = 0
    for file in files:
        try:
            found = _read_file(file, options, read, takes_analyses)
        except damage.CorruptFile as error:
            if not options.skip_corrupt:
                hint = " --skip-corrupt leaves such files out." * (len(files) > 1)
                raise InputError(f"{error.args[0]}{hint}") from error
            damaged[file] = error.args[0]
            continue
        if isinstance(found, str):
            passed_over[f"{file} holds dfgp's own {found}, not observations"] = found
        else:
            pieces.append((file, found))
            options = replace(options, expected=options.expected or found.quantity)
            count += len(found.observations)
            limits.check_room(count, "The input", held=True)
    if not pieces and not takes_analyses and "analysis" in passed_over.values():
        return read_files(files, options, read, takes_analyses=True)
    if not pieces:
        advice = (f"{reason}; give the instruments' files instead." for reason in passed_over)
        raise InputError([*damaged.values(), *advice][0])
    for reason in list(passed_over)[:_MOST_NAMED]:
        warn(f"{reason}, and is left out.")
    if len(passed_over) > _MOST_NAMED:
        warn(f"So are {len(passed_over) - _MOST_NAMED:,} more of dfgp's own files.")
    for reason in damaged.values():
        warn(f"{reason} It is skipped.")
    return pieces, list(damaged)


def _read_file(
    file: Path, options: ReadingOptions, read: Reader, takes_analyses: bool
) -> InputPiece | str:
    """A file's observations, or which of dfgp's products it is."""
    if (table := _own_table(file)) and (table == "scores" or options.variable is None):
        return table
    with open_contents(file, options) as dataset:
        content = dataset.attrs.get("dfgp_content")
        if content in _NOT_OBSERVATIONS or (content == "analysis" and not takes_analyses):
            return content
        return read(dataset, options, str(file))


def read_object(source: object, options: ReadingOptions) -> InputPiece:
    if isinstance(source, xr.DataArray):
        name = str(source.name or "sst")
        units = str(source.attrs.get("units", ""))
        if source.name and units and not scale_named(units) and not recognised(name):
            options = replace(options, variable=name)
        elif not (options.variable == name or recognised(name)) or name in source.coords:
            name = "sst"
        name = "sst" if options.variable and options.variable.lower() == "sst" else name
        return read_piece(source.to_dataset(name=name), options, "the DataArray")
    if isinstance(source, xr.Dataset):
        return read_piece(source, options, "the Dataset")
    if isinstance(source, pd.DataFrame):
        return read_piece(frames.as_dataset(source), options, "the DataFrame")
    raise InputError(
        f"Cannot read a {type(source).__name__}; give file names, an xarray DataArray or Dataset, "
        "or a pandas DataFrame."
    )
