"""Paths that the NetCDF library can open.

On Windows it takes a path's UTF-8 bytes for the local code page. It then misses a file in a folder
such as José, and writes é.nc under another name with no complaint.
"""

import ctypes
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from dfgp.errors import InputError

_LONGEST_PATH = 32768
#: What the library reads paths in, if that is not what Python gives it.
CODE_PAGE = "mbcs" if sys.platform == "win32" else None


def open_root(path: Path) -> netCDF4.Dataset:
    name, options = _readable(path)
    return netCDF4.Dataset(name, **options)


def open_lazily(path: Path, **decoding: Any) -> xr.Dataset:
    name, options = _readable(path)
    if not options:
        return xr.open_dataset(name, engine="netcdf4", **decoding)
    opener: Any = netCDF4.Dataset
    manager = xr.backends.CachingFileManager(opener, name, mode="r", kwargs=options)
    return xr.open_dataset(xr.backends.NetCDF4DataStore(manager, mode="r"), **decoding)


@contextmanager
def writable(path: Path) -> Iterator[Path]:
    """Give a name to write a new file under. It is at `path` once the block has succeeded."""
    if _is_plain(path):
        yield path
        return
    folders = map(_short, (path.absolute().parent, Path(tempfile.gettempdir())))
    if (plain := next(filter(_is_plain, folders), None)) is None:
        raise _refusal(path)
    with tempfile.TemporaryDirectory(prefix=".dfgp-", dir=plain) as folder:
        yield (draft := Path(folder, "draft.nc"))
        shutil.move(draft, path)


def _readable(path: Path) -> tuple[Path, dict[str, Any]]:
    if _is_plain(path):
        return path, {}
    if _is_plain(short := _short(path.absolute())):
        return short, {}
    try:
        str(path.absolute()).encode(str(CODE_PAGE))
    except UnicodeEncodeError:
        raise _refusal(path) from None
    return path.absolute(), {"encoding": CODE_PAGE}


def _is_plain(path: Path) -> bool:
    return CODE_PAGE is None or str(path.absolute()).isascii()


def _short(path: Path) -> Path:
    """The 8.3 name of what exists. A disk may keep none, and then this is the long one."""
    if sys.platform == "win32":
        found = ctypes.create_unicode_buffer(_LONGEST_PATH)
        if ctypes.windll.kernel32.GetShortPathNameW(str(path), found, _LONGEST_PATH):
            return Path(found.value)
    return path


def _refusal(path: Path) -> InputError:
    return InputError(
        f"On Windows the NetCDF library cannot spell {path.absolute()}; use a file and folders "
        "whose names have only the letters A to Z."
    )
