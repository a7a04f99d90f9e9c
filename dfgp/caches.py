"""Where dfgp keeps what it can make or download again."""

import os
from pathlib import Path

from dfgp._types import PathName


def user_cache(name: str, instead: PathName | None = None) -> Path:
    """The same place on every system, so that one instruction serves a whole class."""
    if instead is not None:
        return Path(instead).expanduser()
    home = os.path.expanduser("~")  # noqa: PTH111 (pathlib's raises for a user with no home)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path(home, ".cache"), "dfgp", name)
