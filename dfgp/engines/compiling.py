"""Compiling kernels with numba, and keeping them on disk.

numba notices a change only in a kernel's own file, though it compiles in its callees and constants
from others. So the kernels are kept in a folder that is named for all of that source.
"""

import contextlib
import functools
import hashlib
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from dfgp.caches import user_cache
from dfgp.errors import DFGPWarning

_PACKAGE = Path(__file__).parent.parent
_CONFIG: Any = numba.config
_COMPILES = re.compile(rb"^(from|import) (numba|dfgp\.engines\.compiling)\b", re.MULTILINE)
_IMPORTS = re.compile(rb"^from dfgp\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_FAST: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}
_INNER: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def fingerprint(package: Path = _PACKAGE) -> str:
    """Of the files that have kernels, and of the modules that they import from."""
    files = set()
    for file in (package / "engines").rglob("*.py"):
        if _COMPILES.search(source := file.read_bytes()):
            files.add(file)
            for module, names in _IMPORTS.findall(source):
                place = package.joinpath(*module.decode().split("."))
                files.add(place.with_suffix(".py"))
                files.update(place / f"{name}.py" for name in re.findall(r"\w+", names.decode()))
    sources = (file.read_bytes() for file in sorted(files) if file.is_file())
    return hashlib.blake2b(b"".join(sources), digest_size=6).hexdigest()


@functools.cache
def _folder() -> Path | None:
    """The first place where the kernels can be kept. Stale ones in the package are removed."""
    name = f"kernels-{fingerprint()}"
    in_package = _PACKAGE / "__pycache__"
    named = [Path(_CONFIG.CACHE_DIR)] if _CONFIG.CACHE_DIR else []
    for parent in (*named, in_package, user_cache("kernels")):
        with contextlib.suppress(OSError):
            (parent / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=parent / name).close()
            if parent == in_package:  # the others may serve other installations too
                for old in set(parent.glob("kernels-*")) - {parent / name}:
                    shutil.rmtree(old, ignore_errors=True)
            return parent / name
    warnings.warn(
        "The compiled kernels cannot be kept, so each run takes half a minute longer; set "
        "NUMBA_CACHE_DIR to a folder that you may write.",
        DFGPWarning,
        stacklevel=1,
    )
    return None


def _kept(**options: Any) -> Any:
    def decorate(function: Callable[..., Any]) -> Any:
        # numba reads this as it decorates. Other packages' kernels must not come here.
        theirs, folder = _CONFIG.CACHE_DIR, _folder()
        _CONFIG.CACHE_DIR = str(folder or theirs)
        try:
            return numba.njit(cache=folder is not None, **options)(function)
        finally:
            _CONFIG.CACHE_DIR = theirs

    return decorate


#: Compiles a kernel that releases the GIL. Sums may be reordered; infinities and NaN still work.
kernel: Any = _kept(**_FAST)
#: Compiles one with Python's own order of sums, and its errors.
strict_kernel: Any = _kept()
#: For what only kernels call, and makes no array. It then need not count references, which would
#: cost more than a short loop's arithmetic.
inner: Any = numba.njit(**_FAST, **_INNER)
inlined: Any = numba.njit(forceinline=True, **_FAST, **_INNER)  #: and merged into its caller
