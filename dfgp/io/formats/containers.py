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
from dfgp.io import limits, tabular
from dfgp.io.formats import bytemap, damage, frames, geotiff
from dfgp.io.formats.netcdf import AS_STORED, open_stored, open_zarr
from dfgp.io.options import ReadingOptions
from dfgp.io.products.obpg import SWATH_GROUPS
from dfgp.io.values.quality import least_level

_UNPACKERS: dict[str | None, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open}
_CHUNK_BYTES = 2**22
_GZIP_FLAGS, _GZIP_HAS_NAME, _GZIP_NAME = 3, 8, 10  # a byte's place, a value, a place


@contextmanager
def open_contents(
    path: Path, request: ReadingOptions, max_bytes: int | None = None
) -> Iterator[xr.Dataset]:
    """A file's values as they are stored. What only the opening can know is in `encoding`."""
    source, max_bytes = str(path), max_bytes or limits.MAX_UNPACKED_BYTES
    with damage.reporting_damage(source), ExitStack() as stack:
        if path.is_dir():
            yield stack.enter_context(open_zarr(path, **AS_STORED))
            return
        names, kind = [path.name], damage.kind_of_file(path)
        if kind in _UNPACKERS:
            names += _name_in_gzip(path) if kind == "gzip" else []
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dfgp-")))
            path = _unpack(path, _UNPACKERS[kind], folder / path.stem, max_bytes)
            kind = damage.kind_of_file(path)
        damage.refuse_hopeless(kind, source)
        if kind in ("netcdf3", "netcdf4"):
            yield stack.enter_context(open_stored(path, source, SWATH_GROUPS))
        elif kind == "tiff":
            yield stack.enter_context(geotiff.open_geotiff(path, source, request.date_order))
        elif bytemap.has_bytemap_size(path) and not _is_text(path):
            yield bytemap.open_bytemap(path, names, source)
        else:
            if kind == "zip":
                _check_archive(path, source, max_bytes)
            yield _open_table(path, request, source)


def _unpack(path: Path, unpacker: Callable[..., Any], target: Path, max_bytes: int) -> Path:
    with unpacker(path) as packed, target.open("wb") as plain:
        head = packed.peek(damage.HEAD_BYTES)[: damage.HEAD_BYTES]
        if damage.kind_of(head) is None and not _has_lines(head):
            max_bytes = min(max_bytes, bytemap.LARGEST)
        while chunk := packed.read(_CHUNK_BYTES):
            if plain.tell() + len(chunk) > max_bytes:
                raise InputError(
                    f"{path} unpacks to over the limit of {max_bytes:,} bytes for its kind; "
                    "check that it is an SST file, and unpack it yourself if so."
                )
            plain.write(chunk)
    return target


def _has_lines(head: bytes) -> bool:
    """Whether bytes may be text. A bytemap starts with land codes, which no text is made of."""
    return sum(32 <= byte < 127 for byte in head) > len(head) / 3


def _is_text(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(8 * damage.HEAD_BYTES)
    return b"\n" in head and _has_lines(head) and tabular.looks_like_table(path)


def _name_in_gzip(path: Path) -> list[str]:
    """gzip may record the name that a file had, which outlasts renaming."""
    with path.open("rb") as file:
        head = file.read(damage.HEAD_BYTES)
    if len(head) > _GZIP_NAME and head[_GZIP_FLAGS] == _GZIP_HAS_NAME:
        return [head[_GZIP_NAME:].partition(b"\0")[0].decode("latin-1")]
    return []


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


def _open_table(path: Path, request: ReadingOptions, source: str) -> xr.Dataset:
    if not tabular.looks_like_table(path):
        raise damage.corrupt(
            source,
            f"its {path.stat().st_size:,} bytes are not NetCDF, TIFF, a whole bytemap or a table",
            "it may be truncated or corrupt, so download it again",
        )
    try:
        table = tabular.read_table(
            path,
            variable=request.variable,
            units=request.units,
            date_order=request.date_order,
            min_quality=least_level(request.quality),
            position=request.position,
            needs_dates=False,
        )
    except InputError as error:
        # A fault that no option can settle lies in the file.
        kind = InputError if " --" in error.args[0] else damage.CorruptFile
        raise kind(error.args[0].replace(str(path), source)) from None
    dataset = frames.as_grid_if_regular(frames.as_dataset(table))
    dropped = {f"rows: {why}": count for why, count in table.attrs.get("dropped", {}).items()}
    dropped[GIVEN_TWICE] = dataset.encoding.get("repeated", 0)
    dataset.encoding = {"table": table.attrs["format"], "variable": "sst", "dropped": dropped}
    dataset.encoding["options"] = table.attrs.get("options", set())
    return dataset
