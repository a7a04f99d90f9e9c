"""Each way to install, from a fresh clone and empty caches.

It needs the package index, and for the conda route micromamba. It measures what is committed.
"""

import argparse
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from measure import machine
from real_cases import print_head, print_row
from release import ROOT

_PORT = 8917
_SERVE = f"--no-browser --port {_PORT}"
_PYTHON = Path(sys.base_prefix, "bin", "python3")
_OWN = f"{_PYTHON} -m venv .venv && .venv/bin/pip"
_FUSE = (
    ".venv/bin/dfgp simulate -o scene && "
    ".venv/bin/dfgp fuse scene/infrared.nc scene/microwave.nc -o demo.nc --plot demo.png"
)
Arrived = Callable[[Path], bool]


def has_first_maps(folder: Path) -> bool:
    return any(folder.glob("cache/dfgp/scene/smooth-*.nc"))


def is_listening(_: Path) -> bool:
    with socket.socket() as probe:
        return not probe.connect_ex(("localhost", _PORT))


#: Each route's command, and for a server what shows that it has arrived.
ROUTES: dict[str, tuple[str, Arrived | None]] = {
    "demo": ("./run demo", None),
    "pip": ("DFGP_INSTALLER=pip ./run demo", None),
    "dashboard": (f"./run {_SERVE}", has_first_maps),
    "lab": (f"./run lab {_SERVE}", is_listening),
    "check": ("./run check", None),
    "test": ("./run test dfgp/data", None),
    "wheel": (f"{_OWN} wheel --no-deps . && .venv/bin/pip install *.whl && {_FUSE}", None),
    "git": (f"{_OWN} install git+file://$PWD && {_FUSE}", None),
    "conda": (f"micromamba create -y -p $PWD/.venv -f environment.yml && {_FUSE}", None),
}


def measure(command: str, arrived: Arrived | None) -> tuple[int, float, float] | None:
    """Packages, megabytes on disk and seconds; or None if the route fails."""
    with tempfile.TemporaryDirectory() as name:
        folder, clone = Path(name), Path(name, "clone")
        subprocess.run(["git", "clone", "-q", ROOT, clone], check=True)
        caches = ("XDG_CACHE_HOME", "PIP_CACHE_DIR", "UV_CACHE_DIR", "CONDA_PKGS_DIRS")
        own = os.environ | dict.fromkeys(caches, str(folder / "cache")) | {"PYTHON": str(_PYTHON)}
        start, quiet = time.perf_counter(), subprocess.DEVNULL
        job = subprocess.Popen(
            command, shell=True, cwd=clone, env=own, stdout=quiet, stderr=quiet, process_group=0
        )
        while job.poll() is None and not (arrived and arrived(folder)):
            time.sleep(0.1)
        seconds = time.perf_counter() - start
        if job.returncode is None:
            os.killpg(job.pid, signal.SIGKILL)
            job.wait()
        elif job.returncode or arrived:
            return None
        packages = [*clone.glob(".venv/conda-meta/*.json")] or [
            *clone.glob(".venv/lib/*/site-packages/*.dist-info")
        ]
        kibibytes = int(subprocess.check_output(["du", "-sk", clone / ".venv"]).split()[0])
        return len(packages), kibibytes * 1024 / 1e6, seconds


def in_words(found: tuple[int, float, float] | None) -> str:
    return "{}, {:,.0f} MB, {:.0f} s".format(*found) if found else "Fails"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=ROUTES, default=list(ROUTES))
    arguments = parser.parse_args()
    print(f"{machine()}; packages, megabytes, seconds\n", flush=True)
    print_head("Route", "Cost")
    for route in arguments.only:
        print_row(route, in_words(measure(*ROUTES[route])))


if __name__ == "__main__":
    main()
