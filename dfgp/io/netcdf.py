"""Opening NetCDF files, with errors that name the file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from dfgp._types import PathName
from dfgp.errors import InputError
from dfgp.io import damage, limits
from dfgp.io.netcdf3 import promised_length
from dfgp.io.stores import is_zarr, open_zarr

AS_STORED: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "decode_coords": False,
    "concat_characters": False,
}


@contextmanager
def open_netcdf(path: PathName, decode_times: bool = True) -> Iterator[xr.Dataset]:
    """Open a file or a Zarr store lazily. Damage that shows on reading is reported likewise."""
    path, decoding = Path(path), {"decode_times": decode_times, "decode_timedelta": False}
    if not path.is_file() and not is_zarr(path):
        raise InputError(f"There is no file {path}; check the name and the folder.")
    with damage.reporting_damage(path), warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        dataset = open_zarr(path, **decoding) if path.is_dir() else _open_file(path, decoding)
    with dataset:
        try:
            yield dataset
        except (OSError, RuntimeError) as error:
            raise damage.corrupt(path, str(error)) from None


@contextmanager
def open_stored(path: Path, source: str, groups: tuple[str, ...]) -> Iterator[xr.Dataset]:
    """Open lazily and decode nothing. The variables of these groups, if any, join the root's."""
    _check_whole(path, source)
    with netCDF4.Dataset(path) as root:
        parts = [root, *(root.groups[name] for name in groups if name in root.groups)]
        for part in parts:
            _check_axes(part, source)
        dataset, *others = (
            xr.open_dataset(xr.backends.NetCDF4DataStore(part), cache=False, **AS_STORED)
            for part in parts
        )
        yield dataset.assign({n: v for other in others for n, v in other.variables.items()})


def _open_file(path: Path, decoding: dict[str, Any]) -> xr.Dataset:
    _check_whole(path, str(path))
    with netCDF4.Dataset(path) as root:
        _check_axes(root, str(path))
    return xr.open_dataset(path, engine="netcdf4", **decoding)


def _check_axes(group: netCDF4.Dataset, source: str) -> None:
    for name, variable in group.variables.items():
        if variable.dimensions == (name,):
            limits.check_axis(name, variable.size, source)


def _check_whole(path: Path, source: str) -> None:
    kind = damage.kind_of_file(path)
    damage.refuse_hopeless(kind, source)
    if kind == "netcdf3":
        with path.open("rb") as file:
            promised, actual = promised_length(file), path.stat().st_size
        if actual < promised:
            raise damage.corrupt(source, f"it is truncated, to {actual:,} of {promised:,} bytes")
