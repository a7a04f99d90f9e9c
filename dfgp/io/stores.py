"""Telling and opening Zarr stores."""

from pathlib import Path
from typing import Any

import xarray as xr

from dfgp._types import PathName
from dfgp.io import limits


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
