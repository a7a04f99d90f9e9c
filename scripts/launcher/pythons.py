"""Finding a Python that can work, and making .venv from it."""

import json
import os
import shutil
import sys
from typing import Iterator, List, NamedTuple, Optional, Sequence

from launcher import IS_WINDOWS, PYTHON, RUN, VENV, output_of, say, succeeds
from launcher.platforms import OLDEST_PYTHON, PLATFORMS, Platform, platform_of
from launcher.system import apt_install

# Windows names the processor, even to a Python that was built for another.
_PROBE = """
import json, platform, re, sys, sysconfig
from importlib.util import find_spec
built = sysconfig.get_platform()
windows = {"win-amd64": "AMD64"}.get(built, built)
machine = windows if sys.platform == "win32" else platform.machine()
version = platform.release() if sys.platform == "darwin" else ""
if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
    version = platform.libc_ver()[1]
is_plain = sys.implementation.name == "cpython" and sys.maxsize > 2**32
print(json.dumps([
    sys.executable, sys.version_info[1], sys.platform, machine,
    [int(part) for part in re.findall("[0-9]+", version)],
    is_plain and not sysconfig.get_config_var("Py_GIL_DISABLED"),
    bool(find_spec("ensurepip")), bool(find_spec("pip")),
]))
"""


class Python(NamedTuple):
    path: str
    minor: int
    system: str
    machine: str
    system_version: Sequence[int]
    is_plain: bool  #: 64-bit CPython, and not free-threaded
    can_seed: bool  #: whether it can put pip into a virtual environment
    has_pip: bool

    @property
    def platform(self) -> Optional[Platform]:
        return platform_of(self.system, self.machine, tuple(self.system_version))

    @property
    def fault(self) -> Optional[str]:
        if self.minor < OLDEST_PYTHON:
            return f"is 3.{self.minor}, which is too old"
        if not self.is_plain:
            return "is not the usual 64-bit build"
        if self.platform is None:
            return f"is for a system ({self.system}, {self.machine}) that some packages lack"
        if self.minor > self.platform.newest_python:
            return f"is 3.{self.minor}, which some packages lack for {self.platform.name}"
        return None


def probe(*command: object) -> Optional[Python]:
    printed = output_of(*command, "-c", _PROBE)
    try:
        return Python(*json.loads(printed.splitlines()[-1])) if printed else None
    except ValueError:
        return None


def _commands() -> Iterator[List[str]]:
    yield from ([name] for name in (sys.executable, "python3", "python"))
    for minor in range(max(each.newest_python for each in PLATFORMS), OLDEST_PYTHON - 1, -1):
        yield [f"python3.{minor}"]
        if IS_WINDOWS:
            yield ["py", f"-3.{minor}"]


def choose(named: Optional[str]) -> Python:
    """The one named; or else the first that can work, and best one that brings its own pip."""
    found = []
    for command in [[named]] if named else _commands():
        python = probe(*command)
        if python and not python.fault and python.can_seed:
            return python
        found += [python] if python else []
    for python in found:
        if not python.fault:
            return python
    if not found:
        sys.exit(f"PYTHON={named} does not start Python 3; correct it, or unset it.")
    sys.exit(refusal(found[0]))


def refusal(python: Python) -> str:
    cause = f"Nothing was installed: {python.path} {python.fault}."
    # An old or a 32-bit Python misreports its system, and ARM Windows runs the Python for x86.
    is_misleading = python.system == "win32" or python.minor < 8 or not python.is_plain
    alike = [each for each in PLATFORMS if each.system == python.system and is_misleading]
    platform = python.platform or next(iter(alike), None)
    if platform is None:
        names = "; ".join(each.name for each in PLATFORMS)
        return (
            f"{cause}\n{RUN} serves these: {names}. Linux needs glibc 2.28.\n"
            "Elsewhere, try: conda env create -f environment.yml"
        )
    newest = f"3.{platform.newest_python}"
    return (
        f"{cause}\nGet Python {newest} (any from 3.{OLDEST_PYTHON} will do) for {platform.name}, "
        f"from python.org or with `uv python install {newest}`.\n"
        "If it is then not found, set the variable PYTHON to its path."
    )


def prepare_venv() -> None:
    named, present = os.environ.get("PYTHON"), probe(PYTHON)
    if present and not present.fault and present.has_pip:
        if named and choose(named).minor != present.minor:
            sys.exit(
                f".venv was made with Python 3.{present.minor}, and PYTHON={named} is another; "
                "delete .venv, or unset PYTHON."
            )
        return
    python = choose(named)
    say(f"Making .venv with Python 3.{python.minor} ...")
    command = [python.path, "-m", "venv", "--clear"]
    package = f"python3.{python.minor}-venv"
    if not python.can_seed and not apt_install(package):
        if not shutil.which("uv"):
            sys.exit(f"This Python cannot make .venv. Run: sudo apt-get install {package}")
        shutil.rmtree(VENV, ignore_errors=True)
        command = ["uv", "venv", "--quiet", "--seed", "--python", python.path]
    if not succeeds(*command, VENV):
        sys.exit(f"Could not make {VENV}; check the free space, and that you may write there.")
