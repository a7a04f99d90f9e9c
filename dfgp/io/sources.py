"""Turning what the user names (files, folders, globs, xarray and pandas objects) into pieces."""

import glob
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import xarray as xr

from dfgp._types import PathName
from dfgp.errors import InputError, warn
from dfgp.io.netcdf import open_netcdf
from dfgp.io.read import Piece, Request, read_piece

Source: TypeAlias = PathName | xr.DataArray | xr.Dataset | pd.DataFrame

_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
_NOT_OBSERVATIONS = ("maps", "parameters", "truth")


def as_list(sources: object) -> list:
    single = isinstance(sources, str | PathLike | xr.DataArray | xr.Dataset | pd.DataFrame)
    return list(sources) if isinstance(sources, Iterable) and not single else [sources]


def find_files(names: Iterable[PathName]) -> list[Path]:
    """Expand folders and globs. A file that is named twice counts once."""
    found: dict[Path, Path] = {}
    for name in names:
        path = Path(name).expanduser()
        if path.is_dir():
            files = sorted(file for file in path.iterdir() if file.suffix.lower() in _SUFFIXES)
            if not files:
                raise InputError(f"The folder {name} has no NetCDF files; name the files to read.")
        elif path.exists():
            files = [path]
        elif not (files := sorted(map(Path, glob.glob(str(path), recursive=True)))):  # noqa: PTH207
            raise InputError(f"No file matches {name}; check the name and the folder.")
        for file in files:
            found.setdefault(file.resolve(), file)
    return list(found.values())


def own_product(file: Path) -> str | None:
    """Which of dfgp's products a file is, if it is one."""
    content = _global_attributes(file).get("dfgp_content")
    return content if content in _NOT_OBSERVATIONS else None


def is_simulated(file: Path) -> bool:
    return _global_attributes(file).get("simulated") == "true"


def _global_attributes(file: Path) -> dict:
    try:
        with open_netcdf(file) as dataset:
            return dataset.attrs
    except InputError:
        return {}


def read_files(files: list[Path], request: Request) -> list[tuple[Path, Piece]]:
    """Read each file, passing over dfgp's own products when they lie among observations."""
    pieces, passed_over = [], []
    for file in files:
        with open_netcdf(file) as dataset:
            content = dataset.attrs.get("dfgp_content")
            if content in _NOT_OBSERVATIONS:
                passed_over.append(f"{file} holds dfgp's own {content}, not observations")
            else:
                pieces.append((file, read_piece(dataset, request, str(file))))
    if not pieces:
        raise InputError(f"{passed_over[0]}; give the instruments' files instead.")
    for reason in passed_over:
        warn(f"{reason}, and is left out.")
    return pieces


def read_object(source: object, request: Request) -> Piece:
    if isinstance(source, xr.DataArray):
        return read_piece(source.to_dataset(name="sst"), request, "the DataArray")
    if isinstance(source, xr.Dataset):
        return read_piece(source, request, "the Dataset")
    if isinstance(source, pd.DataFrame):
        return read_piece(_table_as_dataset(source), request, "the DataFrame")
    raise InputError(
        f"Cannot read a {type(source).__name__}; give file names, an xarray DataArray or Dataset, "
        "or a pandas DataFrame."
    )


def _table_as_dataset(table: pd.DataFrame) -> xr.Dataset:
    attrs = dict(table.attrs)
    named = [name for name in table.index.names if name is not None and name not in table.columns]
    if named or isinstance(table.index, pd.DatetimeIndex):
        table = table.reset_index(named or None)
    columns = {}
    for name, column in table.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            column = column.dt.tz_convert(None)
        if pd.api.types.is_numeric_dtype(column):
            column = column.astype(float)
        units = {"units": attrs["units"]} if "units" in attrs else {}
        columns[str(name)] = ("_row", column.to_numpy(), units)
    return xr.Dataset(columns, attrs=attrs)
