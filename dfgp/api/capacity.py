"""How much memory this process may use."""

from collections.abc import Iterator
from pathlib import Path

import psutil


def memory_limit(root: Path = Path("/")) -> int:
    """The machine's memory in bytes, or less where a container or a scheduler allows less."""
    limits = [psutil.virtual_memory().total]
    for file in _cgroup_limit_files(root):
        if (text := _read(file).strip()).isdigit():  # "max" means no limit
            limits.append(int(text))
    return int(min(limits))


def _cgroup_limit_files(root: Path) -> Iterator[Path]:
    """A limit on any ancestor of the process's group binds it too."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:  # version 2
                yield root / "sys/fs/cgroup" / level / "memory.max"
            elif "memory" in controllers.split(","):
                yield root / "sys/fs/cgroup/memory" / level / "memory.limit_in_bytes"


def _read(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""
