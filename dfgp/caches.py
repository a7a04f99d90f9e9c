"""Where dfgp keeps what it can make or download again."""

import os
from pathlib import Path


def user_cache(name: str) -> Path:
    """The same place on every system, so that one instruction serves a whole class."""
    home = os.path.expanduser("~")  # noqa: PTH111 (pathlib's raises for a user with no home)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path(home, ".cache"), "dfgp", name)
