"""Opening NetCDF files and Zarr stores, with errors that name the file.

On Windows the NetCDF library takes a path's UTF-8 bytes for the local code page. It then misses a
file in a folder such as José, and writes é.nc under another name with no complaint. So every path
reaches it through `open_root`, `open_lazily` or `writable`.
"""

import ctypes
import math
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import netCDF4
import xarray as xr

from dfgp._types import PathName
from dfgp.errors import InputError, advice_for_missing
from dfgp.io import limits
from dfgp.io.formats import damage

AS_STORED: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "decode_coords": False,
    "concat_characters": False,
}

_SWATH_GROUPS = ("geophysical_data", "navigation_data", "scan_line_attributes")  # OBPG's L2
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}  # by type code
_LONGEST_PATH = 32768
#: What the library reads paths in, if that is not what Python gives it.
CODE_PAGE = "mbcs" if sys.platform == "win32" else None


@contextmanager
def open_netcdf(
    path: PathName, decode_times: bool = True, stays_open: bool = False
) -> Iterator[xr.Dataset]:
    """Open a file or a Zarr store lazily. Damage that shows on reading is reported likewise.

    A closed dataset opens its file again when it is read, and can then never be closed. Windows
    cannot move such a file, so one that outlives the block `stays_open` for its taker to close.
    """
    path = Path(path)
    decoding = {"decode_times": decode_times, "decode_timedelta": False}
    if not path.is_file() and not is_zarr(path):
        raise InputError(f"There is no file {path}; {advice_for_missing(path)}.")
    with damage.reporting_damage(path), warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        if path.is_file():
            with _checked_groups(path, str(path)):
                pass
        dataset = (open_zarr if path.is_dir() else open_lazily)(path, **decoding)
    with ExitStack() as closing:
        closing.enter_context(dataset)
        try:
            yield dataset
        except (OSError, RuntimeError) as error:
            raise damage.corrupt(path, str(error)) from None
        if stays_open:
            closing.pop_all()


@contextmanager
def open_stored(path: Path, source: str) -> Iterator[xr.Dataset]:
    """Open lazily and decode nothing. The variables in a swath's groups join the root's."""
    with _checked_groups(path, source) as groups:
        stores = map(xr.backends.NetCDF4DataStore, groups)
        dataset, *others = (xr.open_dataset(store, cache=False, **AS_STORED) for store in stores)
        yield dataset.assign({n: v for other in others for n, v in other.variables.items()})


@contextmanager
def _checked_groups(path: Path, source: str) -> Iterator[list[netCDF4.Dataset]]:
    """The root and any groups of a swath, if the file is whole and no axis is too long."""
    kind = damage.kind_of_file(path)
    damage.refuse_hopeless(kind, source)
    if kind == "netcdf3":
        with path.open("rb") as file:
            promised, actual = promised_length(file), path.stat().st_size
        if actual < promised:
            raise damage.corrupt(source, f"it is truncated, to {actual:,} of {promised:,} bytes")
    with open_root(path) as root:
        groups = [root, *(root.groups[name] for name in _SWATH_GROUPS if name in root.groups)]
        for name, variable in (item for group in groups for item in group.variables.items()):
            if variable.dimensions == (name,):
                limits.check_axis(name, variable.size, source)
        yield groups


def promised_length(file: BinaryIO) -> int:
    """Where the last value of a NetCDF-3 file ends, by its header, in any of the classic formats.

    The library itself would read missing bytes as zeros.
    """
    version = file.read(4)[3]
    count_bytes, offset_bytes = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def number(size: int = count_bytes) -> int:
        if len(raw := file.read(size)) < size:
            raise EOFError("the header is cut short")
        return int.from_bytes(raw)

    def skip(item_bytes: int) -> None:
        file.seek(_padded(number() * item_bytes), 1)

    def entries() -> range:
        number(4)  # the tag of the list
        return range(number())

    def skip_attributes() -> None:
        for _ in entries():
            skip(1)
            skip(_ITEM_BYTES[number(4)])

    records = number()
    lengths = []
    for _ in entries():
        skip(1)
        lengths.append(number())
    skip_attributes()

    ends = [0]
    in_record = []
    for _ in entries():
        skip(1)
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _ITEM_BYTES[number(4)] * math.prod(filter(None, shape))
        number()  # the size again, which overflows for large variables
        end = number(offset_bytes) + size
        if 0 in shape:  # the record dimension
            in_record.append((end, size))
        else:
            ends.append(end)
    is_stream = records == 256**count_bytes - 1
    if in_record and records and not is_stream:
        sizes = [size for _, size in in_record]
        stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
        ends += [end + stride * (records - 1) for end, _ in in_record]
    return max(ends)


def _padded(size: int) -> int:
    return size + -size % 4


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in ("zarr.json", ".zgroup", ".zmetadata"))


def is_named_zarr(path: PathName) -> bool:
    return Path(path).suffix.lower() == ".zarr"


def open_zarr(path: Path, **decoding: Any) -> xr.Dataset:
    import zarr  # slow to import, and seldom needed

    for name, array in zarr.open_group(path, mode="r").arrays():
        if array.ndim == 1:
            limits.check_axis(name, array.size, str(path))
    dataset = xr.open_dataset(path, engine="zarr", consolidated=False, cache=False, **decoding)
    dataset.encoding["container"] = "Zarr"
    return dataset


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
