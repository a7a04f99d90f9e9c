"""Telling a whole download from a part of one."""

import gzip
import zlib
from pathlib import Path

import netCDF4

from dfgp.io.damage import kind_of_file
from dfgp.io.netcdf3 import promised_length

_MAP_BYTES = 720 * 1440  # one map of a REMSS bytemap
_MOST_MAPS = 32


def is_whole(file: Path) -> bool:
    """Whether a NetCDF file or a bytemap, as its name says, is there and has its full length."""
    try:
        kind = kind_of_file(file)
        if file.suffix == ".gz":
            # A server may declare the compression as its own, and then the client unpacks it.
            size = _unpacked_size(file) if kind == "gzip" else file.stat().st_size
            return size > 0 and size % _MAP_BYTES == 0
        if kind == "netcdf3":
            with file.open("rb") as stream:
                return promised_length(stream) <= file.stat().st_size
        with netCDF4.Dataset(file) as dataset:  # HDF5 checks the length on opening
            return bool(dataset.variables)
    except (OSError, EOFError, zlib.error, ValueError, LookupError, OverflowError):
        return False


def _unpacked_size(file: Path) -> int:
    with gzip.open(file) as stream:
        return len(stream.read(_MOST_MAPS * _MAP_BYTES + 1))
