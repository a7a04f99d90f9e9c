"""The built-in scene's first result, kept on disk so that later starts need no fit."""

import contextlib
import functools
import hashlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

import dfgp
from dfgp.caches import user_cache


def recall(modes: Mapping[str, str]) -> dict[str, xr.Dataset] | None:
    try:
        return {mode: dfgp.load_maps(_file(mode)) for mode in modes}
    except (dfgp.InputError, OSError):
        return None


def recall_parameters() -> dfgp.Parameters | None:
    try:
        return dfgp.load_parameters(_file("parameters"))
    except (dfgp.InputError, OSError):
        return None


def remember(maps: Mapping[str, xr.Dataset], parameters: dfgp.Parameters) -> None:
    """Replace what was kept. Where nothing can be written, the next start fits again."""
    with contextlib.suppress(dfgp.InputError, OSError):
        for name, dataset in {**maps, "parameters": parameters.to_xarray()}.items():
            for old in _file(name).parent.glob(f"{name}-*.nc"):
                old.unlink()
            dfgp.save(dataset, _file(name))


def _file(name: str) -> Path:
    return user_cache("scene") / f"{name}-{_fingerprint()}.nc"


@functools.cache
def _fingerprint() -> str:
    """Any change to the code, or to NumPy's random streams, makes the kept result stale."""
    digest = hashlib.blake2b(np.__version__.encode(), digest_size=8)
    package = Path(dfgp.__file__).parent
    for file in sorted(package.rglob("*.py")):
        if file.relative_to(package).parts[0] not in ("app", "plot", "cli"):
            digest.update(file.read_bytes())
    return digest.hexdigest()
