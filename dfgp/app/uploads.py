"""Reading a visitor's files, with advice that they can follow on the page."""

import os
import re
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dfgp.app.sources import Source, open_source
from dfgp.errors import InputError
from dfgp.io.formats.containers import open_contents
from dfgp.io.options import ReadingOptions

MAX_UPLOAD_MB = 200
MAX_UPLOAD_VALUES = 100_000_000  # once unpacked, and in the maps that they would make
#: The reading options that the page offers, with the labels of their fields.
FIELDS = {
    name: name.capitalize() for name in ("variable", "units", "transform", "position", "composites")
}
_MAX_UNPACKED_BYTES = 1_000_000_000
_UNSAFE = re.compile(r'[\x00-\x1f\\<>:"|?*]' if os.name == "nt" else r"[\x00-\x1f]")
_LONGEST_NAME = 240  # bytes
_FLAG = re.compile(r"(?<!\S)--([a-z-]+)")


def open_uploads(
    uploads: Mapping[str, bytes], in_view: Source | None = None, **options: Any
) -> Source:
    """Read from a private folder. The files' names never serve as paths."""
    with tempfile.TemporaryDirectory(prefix="dfgp-") as folder:

        def for_the_page(message: str) -> str:
            return _with_fields(re.sub(re.escape(folder) + r".\d+.", "", message))

        try:
            source = _read(uploads, Path(folder), ReadingOptions(**options), in_view)
        except InputError as error:
            raise InputError(for_the_page(error.args[0])) from None
    return replace(
        source,
        accounts=list(map(for_the_page, source.accounts)),
        cautions=list(map(for_the_page, source.cautions)),
    )


def _read(
    uploads: Mapping[str, bytes], folder: Path, options: ReadingOptions, in_view: Source | None
) -> Source:
    """Each file goes in a folder of its own, since two may have one name."""
    files = []
    for number, (name, content) in enumerate(uploads.items(), 1):
        files.append(folder / str(number) / _file_name(name))
        files[-1].parent.mkdir()
        files[-1].write_bytes(content)
    _check_size(sum(_count_values(file, options) for file in files))
    source = open_source(files, options, in_view=in_view)
    if source.saved is not None and source.base is None:  # its file is about to go
        with source.saved:
            source = replace(source, saved=source.saved.load(), on_disk=False)
        if options.keywords():
            raise InputError("A saved result is read as it is; clear the fields under Files.")
    _check_size(len(source.days) * np.prod(source.grid.shape))
    return source


def _file_name(name: str) -> str:
    """As near to the visitor's as is safe, since it names instruments and stands in the script."""
    plain = _UNSAFE.sub("_", name.rpartition("/")[2])
    plain = plain.encode(errors="replace")[-_LONGEST_NAME:].decode(errors="ignore")
    return plain if plain.strip(". ") else "upload"


def _count_values(file: Path, options: ReadingOptions) -> int:
    with open_contents(file, options, _MAX_UNPACKED_BYTES) as dataset:
        return max((variable.size for variable in dataset.variables.values()), default=0)


def _check_size(values: int | np.integer) -> None:
    if values > MAX_UPLOAD_VALUES:
        raise InputError(
            f"These files make {values:,} values, over the limit of {MAX_UPLOAD_VALUES:,} for an "
            "upload; cut out a region, or name them on the command line."
        )


def _with_fields(message: str) -> str:
    """The readers name command-line options. Name their fields, or say where they can be given."""
    named = list(dict.fromkeys(_FLAG.findall(message)))
    message = _FLAG.sub(lambda m: f"“{FIELDS[m[1]]}”" if m[1] in FIELDS else m[0], message)
    if set(named) & set(FIELDS):
        message += " Fill that in under Files, and open the files again."
    if flags := [f"--{name}" for name in named if name not in FIELDS]:
        message += f" For {' or '.join(flags)}, name the files after the command dfgp dashboard."
    return message
