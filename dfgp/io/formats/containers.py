"""Opening NetCDF, Zarr, GeoTIFF, a bytemap or a table by its contents, perhaps compressed."""

import bz2
import gzip
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from dfgp.data.report import GIVEN_TWICE
from dfgp.errors import InputError
from dfgp.io import limits
from dfgp.io.formats import bytemap, damage, frames, geotiff
from dfgp.io.formats.netcdf import AS_STORED, open_stored, open_zarr
from dfgp.io.options import ReadingOptions
from dfgp.io.tabular.read import looks_like_table, read_table

_UNPACKERS: dict[str | None, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open}
_CHUNK_BYTES = 2**22
_GZIP_FLAGS, _GZIP_HAS_NAME, _GZIP_NAME = 3, 8, 10  # a byte's place, a value, a place


@contextmanager
def open_contents(
    path: Path, options: ReadingOptions, max_bytes: int | None = None
) -> Iterator[xr.Dataset]:
    """A file's values as they are stored. What only the opening can know is in `encoding`."""
    source = str(path)
    max_bytes = max_bytes or limits.MAX_UNPACKED_BYTES
    with unpacked(path, max_bytes) as plain, ExitStack() as stack:
        kind = "zarr" if plain.is_dir() else damage.kind_of_file(plain)
        damage.refuse_hopeless(kind, source)
        if kind == "zarr":
            yield stack.enter_context(open_zarr(plain, **AS_STORED))
        elif kind in ("netcdf3", "netcdf4"):
            yield stack.enter_context(open_stored(plain, source))
        elif kind == "tiff":
            yield stack.enter_context(geotiff.open_geotiff(plain, source, options.date_order))
        elif bytemap.has_bytemap_size(plain) and not _is_text(plain):
            yield bytemap.open_bytemap(plain, [path.name, _name_in_gzip(path)], source)
        else:
            if kind == "zip":
                _check_archive(plain, source, max_bytes)
            yield _open_table(plain, options, source)


@contextmanager
def unpacked(path: Path, max_bytes: int) -> Iterator[Path]:
    """The file itself, or a plain copy if it is compressed. Damage is reported under its name."""
    with damage.reporting_damage(path):
        unpacker = None if path.is_dir() else _UNPACKERS.get(damage.kind_of_file(path))
        if unpacker is None:
            yield path
            return
        with tempfile.TemporaryDirectory(prefix="dfgp-") as folder:
            yield _unpack(path, unpacker, Path(folder, path.stem), max_bytes)


def _unpack(path: Path, unpacker: Callable[..., Any], target: Path, max_bytes: int) -> Path:
    """What is neither a known format nor text can only be a bytemap, and no larger than one."""
    with unpacker(path) as packed, target.open("wb") as plain:
        head = packed.peek(damage.HEAD_BYTES)[: damage.HEAD_BYTES]
        if damage.kind_of(head) is None and not _has_lines(head):
            max_bytes = min(max_bytes, bytemap.LARGEST)
        while chunk := packed.read(_CHUNK_BYTES):
            if plain.tell() + len(chunk) > max_bytes:
                raise InputError(
                    f"{path} unpacks to over the limit of {max_bytes:,} bytes for its kind; "
                    "check that it is a data file, and unpack it yourself if so."
                )
            plain.write(chunk)
    return target


def _has_lines(head: bytes) -> bool:
    """Whether bytes may be text. A bytemap starts with land codes, which no text is made of."""
    return sum(32 <= byte < 127 for byte in head) > len(head) / 3


def _is_text(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(8 * damage.HEAD_BYTES)
    return b"\n" in head and _has_lines(head) and looks_like_table(path)


def _name_in_gzip(path: Path) -> str:
    """gzip may record the name that a file had, which outlasts renaming."""
    with path.open("rb") as file:
        head = file.read(damage.HEAD_BYTES)
    has_name = damage.kind_of(head) == "gzip" and head[_GZIP_FLAGS] == _GZIP_HAS_NAME
    return head[_GZIP_NAME:].partition(b"\0")[0].decode("latin-1") if has_name else ""


def _check_archive(path: Path, source: str, max_bytes: int) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except zipfile.BadZipFile:
        raise damage.corrupt(source, "it is a truncated or corrupt workbook or archive") from None
    size = sum(member.file_size for member in members)
    limits.check_limit(size, max_bytes, "bytes once unpacked", source, "split the file")
    if not any(member.filename.startswith("xl/") for member in members):
        raise InputError(f"{source} is a zip archive; unpack it, and name what was inside.")


def _open_table(path: Path, options: ReadingOptions, source: str) -> xr.Dataset:
    """A table's rows as a dataset, which is a grid if they lie on a lattice."""
    if not looks_like_table(path):
        raise damage.corrupt(
            source,
            f"its {path.stat().st_size:,} bytes are not NetCDF, TIFF, a whole bytemap or a table",
            "it may be truncated or corrupt, so download it again",
        )
    try:
        table = read_table(path, options, source)
    except InputError as error:
        # A fault that no option can settle lies in the file.
        kind = InputError if " --" in error.args[0] else damage.CorruptFile
        raise kind(error.args[0]) from None
    identified = table.attrs.pop("identified", None)
    dataset = frames.as_grid_if_regular(frames.as_dataset(table))
    repeated = dataset.encoding.get("repeated", 0)
    dataset.encoding = {
        "table": table.attrs["format"],
        "variable": "sst",
        "identified": identified,
        "dropped": table.attrs.get("dropped", {}) | {GIVEN_TWICE: repeated},
        "acted": table.attrs.get("acted", set()),
        "is_screened": "is_screened" in table.attrs,
    }
    return dataset
