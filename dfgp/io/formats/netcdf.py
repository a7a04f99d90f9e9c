"""Opening NetCDF files and Zarr stores, with errors that name the file."""

import math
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
from dfgp.io.formats.plain_paths import open_lazily, open_root

AS_STORED: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "decode_coords": False,
    "concat_characters": False,
}

_SWATH_GROUPS = ("geophysical_data", "navigation_data", "scan_line_attributes")  # OBPG's L2
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}  # by type code


@contextmanager
def open_netcdf(
    path: PathName, decode_times: bool = True, stays_open: bool = False
) -> Iterator[xr.Dataset]:
    """Open a file or a Zarr store lazily. Damage that shows on reading is reported likewise.

    A closed dataset opens its file again when it is read, and can then never be closed. Windows
    cannot move such a file, so one that outlives the block `stays_open` for its taker to close.
    """
    path, decoding = Path(path), {"decode_times": decode_times, "decode_timedelta": False}
    if not path.is_file() and not is_zarr(path):
        raise InputError(f"There is no file {path}; {advice_for_missing(path)}.")
    with damage.reporting_damage(path), warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        dataset = open_zarr(path, **decoding) if path.is_dir() else _open_file(path, decoding)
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
    _check_whole(path, source)
    with open_root(path) as root:
        parts = [root, *(root.groups[name] for name in _SWATH_GROUPS if name in root.groups)]
        for part in parts:
            _check_axes(part, source)
        dataset, *others = (
            xr.open_dataset(xr.backends.NetCDF4DataStore(part), cache=False, **AS_STORED)
            for part in parts
        )
        yield dataset.assign({n: v for other in others for n, v in other.variables.items()})


def _open_file(path: Path, decoding: dict[str, Any]) -> xr.Dataset:
    _check_whole(path, str(path))
    with open_root(path) as root:
        _check_axes(root, str(path))
    return open_lazily(path, **decoding)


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

    ends, in_record = [0], []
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
