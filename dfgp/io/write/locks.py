"""Locks that the system lifts when their process dies, and draft folders that they keep alive."""

import errno
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LOCK = ".lock"
_DRAFT = ".dfgp-"
#: Seconds. A new folder has not been locked yet, and one of an older release never is.
_JUST_MADE, _NEVER_LOCKED = 1, 86_400


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Whether it is ours for the block. On a disk that has no locks, it always is."""
    file = os.open(folder / LOCK, os.O_CREAT | os.O_RDWR, 0o666)
    try:
        yield _take(file)
    finally:
        os.close(file)


def _take(file: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
    return True


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder for the block. Those that killed runs have left beside it are removed."""
    if parent.parent.suffix != ".partial":  # which holds many files, and goes as a whole
        sweep_drafts(parent)
    folder = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=parent))
    try:
        with locked(folder):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def sweep_drafts(parent: Path) -> None:
    for folder in parent.glob(f"{_DRAFT}*"):
        with suppress(OSError):
            if _is_abandoned(folder):
                shutil.rmtree(folder)


def _is_abandoned(folder: Path) -> bool:
    """Never one that holds a store which was moved aside, since that may be its only copy."""
    if any(folder.glob("*.older")):
        return False
    if not (folder / LOCK).exists():
        return time.time() - folder.stat().st_mtime > _NEVER_LOCKED
    if time.time() - (folder / LOCK).stat().st_mtime < _JUST_MADE:
        return False
    with locked(folder) as is_free:
        return is_free
