"""Writing files whole or not at all, with a stamp that says what they are."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from dfgp._types import PathName
from dfgp._version import __version__
from dfgp.data.quantity import Quantity
from dfgp.errors import InputError
from dfgp.io.formats import damage
from dfgp.io.formats.netcdf import is_named_zarr, is_zarr, open_netcdf, writable
from dfgp.io.write.locks import draft_folder
from dfgp.io.write.storage import as_saved

FORMAT_VERSION = 3
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")

_SUFFIXES = {"NetCDF": (".nc", ".nc4", ".zarr"), "a table": (".csv",)}
_OTHER_FORMATS = (".tif", ".tiff", ".png", ".json", ".geojson", ".xlsx", ".parquet", ".tsv")

_FORMULA_START = re.compile(r"[\t\r\n]|\s*[=+\-@]")


def stamp(content: str, title: str, simulated: bool) -> dict[str, Any]:
    """The global attributes that every file of ours starts with."""
    return {
        "Conventions": "CF-1.11",
        "title": f"{title} (simulated data)" if simulated else title,
        "history": f"Made by dfgp {__version__}",  # with no time, so that a rerun is identical
        "simulated": "true" if simulated else "false",
        "dfgp_content": content,
        "dfgp_format": FORMAT_VERSION,
        "dfgp_version": __version__,
    }


def check_stamp(dataset: xr.Dataset, content: str, path: PathName, fix: str) -> None:
    if dataset.attrs.get("dfgp_content") == "unfinished":
        raise InputError(f"{path} is only half written; repeat the run that was making it.")
    if dataset.attrs.get("dfgp_content") != content:
        raise InputError(f"{path} does not hold dfgp {content}; {fix}.")
    version = dataset.attrs.get("dfgp_format", 0)
    if not isinstance(version, Real) or float(version) > FORMAT_VERSION:
        raise InputError(
            f"{path} was written by dfgp {dataset.attrs.get('dfgp_version')} in a newer format; "
            "upgrade dfgp to read it."
        )


def save_whole(dataset: xr.Dataset, path: PathName) -> None:
    """For parameters, states and downloads, which are NetCDF or Zarr."""
    check_holds(path, "NetCDF")
    with replacing(path) as draft:
        write_dataset(dataset, draft)


def check_holds(path: PathName, kind: str) -> None:
    """Refuse a name that promises another format than this one, which is NetCDF or a table."""
    suffix = Path(path).suffix.lower()
    if suffix in _OTHER_FORMATS or any(suffix in _SUFFIXES[k] for k in _SUFFIXES if k != kind):
        raise InputError(f"{path} would hold {kind}; end its name in {_SUFFIXES[kind][0]}.")


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    if is_named_zarr(path):
        # Version 2 is the one that every reader has, and it can hold the instruments' names.
        dataset.to_zarr(path, zarr_format=2, consolidated=True)
    else:
        with writable(path) as plain:
            dataset.to_netcdf(plain, engine="netcdf4")


@contextmanager
def open_own(path: PathName, fix: str, stays_open: bool = False) -> Iterator[xr.Dataset]:
    """`open_netcdf` for a file that dfgp wrote, which cannot be downloaded again."""
    try:
        with open_netcdf(path, stays_open=stays_open) as dataset:
            yield dataset
    except damage.CorruptFile as error:
        raise damage.CorruptFile(error.args[0].replace(damage.ADVICE, fix)) from None


def load_maps(path: PathName, *, lazy: bool = False) -> xr.Dataset:
    """Read a result that `save` or `dfgp fuse` wrote.

    Parameters
    ----------
    path : str or path
        A NetCDF file or a Zarr store, from this or any earlier release.
    lazy : bool
        Read values only when they are used. Close the dataset to let go of the file.

    Returns
    -------
    xarray.Dataset
        As it was saved.
    """
    with open_own(path, "make the result again, or restore it from a copy", lazy) as dataset:
        check_stamp(dataset, "maps", path, "give a file that `dfgp fuse` or `dfgp.save` wrote")
        quantity = Quantity.of(dataset.attrs)
        for name in (quantity.name, quantity.se_name):
            if name not in dataset or dataset[name].dims != ("time", "lat", "lon"):
                raise InputError(
                    f"{path} has no {name} on (time, lat, lon); make the result again."
                )
        return as_saved(dataset if lazy else dataset.load())


def check_outputs(outputs: Iterable[PathName], inputs: Iterable[PathName] = ()) -> None:
    """Refuse, before any long work, what could not be written or would destroy another file."""
    taken = {Path(path).resolve(): "an input" for path in inputs}
    for path in map(Path, outputs):
        place = path.resolve()
        for other, role in taken.items():
            if _same_file(place, other):
                raise InputError(f"The output {path} is also {role}; choose another name.")
        for parent in place.parents:
            if any(os.path.lexists(parent / marker) for marker in _ZARR_MARKERS):
                raise InputError(
                    f"The output {path} is inside the Zarr store {parent}; choose another folder."
                )
        if is_zarr(place):
            if not _is_ours(place) or any(place in other.parents for other in taken):
                raise InputError(
                    f"The output {path} is a Zarr store that holds more than an earlier result; "
                    "choose another name."
                )
        elif place.exists() and not place.is_file():
            raise InputError(f"The output {path} is not an ordinary file; give a file's name.")
        folder = next(parent for parent in place.parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(
                f"Cannot write {path} in {folder}; choose a folder that you may write."
            )
        taken[place] = "another output"


def _is_ours(store: Path) -> bool:
    try:
        with open_netcdf(store) as dataset:
            return "dfgp_content" in dataset.attrs
    except InputError:
        return False


def _same_file(one: Path, other: Path) -> bool:
    """Names can differ and still be one file, as on a disk that ignores letter case."""
    try:
        return one.samefile(other)
    except OSError:
        return one == other


@contextmanager
def replacing(path: PathName, drafts: Path | None = None) -> Iterator[Path]:
    """Give a draft path, which takes the place of `path` only if the block succeeds.

    It lies in a hidden folder beside `path`, or within `drafts`.
    """
    check_outputs([path])
    target = Path(path).resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft_folder(drafts or target.parent) as folder:
            yield folder / target.name
            _move(folder / target.name, target)
    except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as a RuntimeError
        raise InputError(
            f"Could not write {path} ({error}); check the free space and the permissions."
        ) from error


def _move(draft: Path, target: Path) -> None:
    """A store is a folder, which cannot be replaced in one step."""
    if not target.exists() or not (draft.is_dir() or target.is_dir()):
        draft.replace(target)
        return
    aside = target.rename(draft.with_name(f"{draft.name}.older"))
    try:
        draft.rename(target)
    except BaseException:
        aside.rename(target)
        raise


def write_csv(table: pd.DataFrame, path: Path, simulated: bool, append: bool = False) -> None:
    """Text is marked so that no spreadsheet runs it, and simulated data say so in a last column."""
    safe = table.apply(lambda column: column.map(_inert) if column.dtype.kind in "OU" else column)
    labelled = safe.assign(data="simulated") if simulated else safe
    rows = labelled.rename(columns=_inert)
    rows.to_csv(
        path, mode="a" if append else "w", header=not append, index=False, float_format="%.7g"
    )


def _inert(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA_START.match(value) else value
