"""Write requirements.lock from pyproject.toml. Pins that still fit stay, unless --upgrade is given.

Run it with the Python in .venv, and then scripts/check_wheels.py.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parent.parent
LOCK = ROOT / "requirements.lock"
HEADER = "# Written by scripts/lock.py. After each pin come the sets of packages that need it.\n"
_GROUPS = ("installer", "build", "docs")

_MAC = "sys_platform == 'darwin'"
_INTEL_MAC = f"{_MAC} and platform_machine == 'x86_64'"
_ARM_MAC = f"{_MAC} and platform_machine != 'x86_64'"
# No marker gives the version of macOS, and some pips fail on comparing platform_release.
_MACOS_13 = "'Version 22.' in platform_version"
#: The last releases with wheels for older Macs.
_CEILINGS = {
    _INTEL_MAC: [
        *("netcdf4<1.7.5", "rasterio<1.4.4", "pyproj<3.8", "numba<0.63", "llvmlite<0.46"),
        *("argon2-cffi-bindings<26", "nbconvert<7.18"),  # the later one needs turbohtml
    ],
    f"{_ARM_MAC} and {_MACOS_13.replace(' in ', ' not in ')}": ["netcdf4<1.7.5", "rasterio<1.5.2"],
    # This netCDF4 was built before NumPy 2, and does not say so.
    f"{_ARM_MAC} and {_MACOS_13}": ["netcdf4<1.7", "numpy<2", "rasterio<1.4.2", "pyproj<3.7"],
}


def package_sets() -> dict[str, list[str]]:
    """The requirements of each set that the launcher can install."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    groups = {name: project["dependency-groups"][name] for name in _GROUPS}
    core = project["project"]["dependencies"] + groups.pop("build")
    extras = project["project"]["optional-dependencies"]
    del extras["cholmod"]  # which has no wheels; the launcher pins and builds it
    return {"core": core, **extras, **groups}


def resolve(requirements: list[str], options: list[str]) -> dict[str, set[str]]:
    """Each pin, with its marker, and the packages that ask for it."""
    ceilings = [f"{each} ; {where}" for where, listed in _CEILINGS.items() for each in listed]
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in {"wanted": requirements, "ceilings": ceilings}.items():
            Path(folder, name).write_text("\n".join(lines))
        (found := Path(folder, "found")).write_bytes(LOCK.read_bytes())
        command = [sys.executable, "-m", "uv", "pip", "compile", "wanted", "-c", "ceilings"]
        command += ["-o", "found", "--universal", "--python-version", "3.11", "--no-header", "-q"]
        subprocess.run([*command, "--annotation-style", "line", *options], cwd=folder, check=True)
        rows = (line.partition("#") for line in found.read_text().splitlines())
        return {pin.strip(): set(re.split(r"[,\s]+", askers)) for pin, _, askers in rows if pin}


def needed_by(requirements: list[str], pins: dict[str, set[str]]) -> set[str]:
    """The pins of these requirements, and of all that they need in turn."""
    names = {str(canonicalize_name(Requirement(each).name)) for each in requirements}
    while True:
        found = {pin for pin, askers in pins.items() if _name(pin) in names or askers & names}
        if set(map(_name, found)) <= names:
            return found
        names |= set(map(_name, found))


def _name(pin: str) -> str:
    return pin.partition("==")[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Further options go to uv.")
    _, options = parser.parse_known_args()
    sets = package_sets()
    pins = resolve([each for listed in sets.values() for each in listed], options)
    members = {name: needed_by(listed, pins) for name, listed in sets.items()}
    lines = []
    for pin in pins:
        users = [name for name in sets if pin in members[name]]
        lines.append(f"{pin}  # {'core' if 'core' in users else ' '.join(users)}\n")
    LOCK.write_text(HEADER + "".join(lines), "utf-8", newline="\n")


if __name__ == "__main__":
    main()
