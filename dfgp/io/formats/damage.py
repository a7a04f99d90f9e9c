"""Telling what a file is from its first bytes, and saying what is wrong with it."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dfgp._types import PathName
from dfgp.errors import InputError

HEAD_BYTES = 512
_SIGNATURES = {
    (b"CDF\x01", b"CDF\x02", b"CDF\x05"): "netcdf3",
    (b"\x89HDF\r\n\x1a\n",): "netcdf4",
    (b"\x0e\x03\x13\x01",): "hdf4",
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): "tiff",
    (b"\x1f\x8b\x08",): "gzip",
    (b"BZh",): "bzip2",
    (b"PK\x03\x04",): "zip",
    (b"\x89PNG\r\n\x1a\n",): "a PNG picture",
    (b"\xff\xd8\xff\xe0", b"\xff\xd8\xff\xe1", b"\xff\xd8\xff\xdb"): "a JPEG picture",
    (b"GIF87a", b"GIF89a"): "a GIF picture",
    (b"%PDF-",): "a PDF document",
}
_PAGE_STARTS = (b"<!doctype", b"<html", b"<head", b"<body", b"<?xml", b"<!--", b"error {")
ADVICE = "download it again"
# What the NetCDF, Zarr and compression libraries raise on meeting bytes that make no sense.
_SYMPTOMS = (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError, EOFError)


class CorruptFile(InputError):
    """A file is damaged, as opposed to being whole and unsuitable."""


def corrupt(source: PathName, cause: str, advice: str = ADVICE) -> CorruptFile:
    return CorruptFile(f"Cannot read {source} ({cause}); {advice}.")


def kind_of(head: bytes) -> str | None:
    if not head:
        return "empty"
    if head.lstrip(b"\xef\xbb\xbf \t\r\n").lower().startswith(_PAGE_STARTS):
        return "page"
    return next((kind for starts, kind in _SIGNATURES.items() if head.startswith(starts)), None)


def kind_of_file(path: Path) -> str | None:
    with path.open("rb") as file:
        return kind_of(file.read(HEAD_BYTES))


def refuse_hopeless(kind: str | None, source: PathName) -> None:
    if kind == "empty":
        raise corrupt(source, "the file is empty")
    if kind == "page":
        raise corrupt(
            source,
            "it is an HTML web page, probably a login or error page, and not data",
            "log in to the archive and download it again",
        )
    if kind and kind.endswith(("picture", "document")):
        raise corrupt(
            source,
            f"it is {kind}, which holds no temperatures",
            "give the data that it was drawn from, as NetCDF, GeoTIFF or a table",
        )
    if kind == "hdf4":
        raise InputError(
            f"{source} is HDF4, which dfgp does not read; download the product's NetCDF version."
        )


@contextmanager
def reporting_damage(source: PathName) -> Iterator[None]:
    """Turn a library's failure, on opening or on reading, into an error that names the file."""
    try:
        yield
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"Cannot read {source} (permission denied); make it readable.") from None
    except (*_SYMPTOMS, OverflowError, zlib.error) as error:
        detail = getattr(error, "strerror", None) or str(error).split(". ")[0].split("\n")[0]
        raise corrupt(source, f"it is truncated or corrupt: {detail}") from error
