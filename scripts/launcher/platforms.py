"""The computers and Pythons that the pins have wheels for. scripts/check_wheels.py tests this."""

from typing import NamedTuple, Optional, Tuple

OLDEST_PYTHON = 11
OLDEST_GLIBC = (2, 28)
DARWIN = {13: 22, 14: 23}  #: the kernel's version in each macOS


class Platform(NamedTuple):
    name: str
    system: str  #: as sys.platform
    machine: str  #: as platform.machine()
    oldest: Tuple[int, ...]  #: glibc on Linux, and the kernel on macOS
    newest_python: int


#: The first that fits is the one.
PLATFORMS = [
    Platform("Linux on x86", "linux", "x86_64", OLDEST_GLIBC, 14),
    Platform("Linux on ARM", "linux", "aarch64", OLDEST_GLIBC, 14),
    Platform("macOS 13 or later on Intel", "darwin", "x86_64", (DARWIN[13],), 13),
    Platform("macOS 14 or later on ARM", "darwin", "arm64", (DARWIN[14],), 14),
    Platform("macOS 13 on ARM", "darwin", "arm64", (DARWIN[13],), 12),
    Platform("Windows on x86", "win32", "AMD64", (), 14),
]


def platform_of(system: str, machine: str, version: Tuple[int, ...]) -> Optional[Platform]:
    for each in PLATFORMS:
        if (each.system, each.machine) == (system, machine) and version >= each.oldest:
            return each
    return None
