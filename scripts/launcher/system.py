"""What has no wheel: CHOLMOD, a browser, GDAL, NCO and CDO. Only the tests of these need them."""

import os
import shutil
from pathlib import Path

from launcher import IS_WINDOWS, PYTHON, ROOT, RUN, VENV, output_of, say, succeeds
from launcher.packages import PIP

SCIKIT_SPARSE = "scikit-sparse==0.4.16"
_SUITESPARSE = {
    "apt-get": "sudo apt-get install g++ python3-dev libsuitesparse-dev libopenblas0-pthread",
    "dnf": "sudo dnf install gcc-c++ python3-devel suitesparse-devel openblas",
    "pacman": "sudo pacman -S gcc suitesparse blas-openblas",
    "brew": "brew install suite-sparse",
}
_MISSING_HEADERS = """
import os, sys, sysconfig
if not os.path.exists(sysconfig.get_path("include") + "/Python.h"):
    print("python%d.%d-dev" % sys.version_info[:2])
"""


def _can_install() -> bool:
    return not IS_WINDOWS and os.geteuid() == 0 and bool(shutil.which("apt-get"))


def apt_install(*packages: str) -> bool:
    """Only as root on Debian and its kin."""
    if not _can_install():
        return False
    say(f"Installing {' '.join(packages)} ...")
    quiet = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
    command = "apt-get", "install", "-y", "-qq", "--no-install-recommends", *packages
    return succeeds("apt-get", "update", "-qq") and succeeds(
        *command, env=quiet, log=Path(os.devnull)
    )


def install_cholmod() -> None:
    if output_of(PYTHON, "-c", "import sksparse.cholmod") is not None:
        return
    log = VENV / "cholmod.log"
    if not os.environ.get("PIP_NO_INDEX"):
        headers = (output_of(PYTHON, "-c", _MISSING_HEADERS) or "").split()
        apt_install("g++", "libsuitesparse-dev", "libopenblas0-pthread", *headers)
        if _build_cholmod(log):
            return
    say(
        "CHOLMOD is not installed. It speeds up the car and paper models on large grids, and the",
        "default model does not use it. conda has it built: see docs/install.md.",
    )
    for tool, line in _SUITESPARSE.items():
        if shutil.which(tool):
            say(f"Or run this, and then {RUN} setup:", f"  {line}")
            break


def _build_cholmod(log: Path) -> bool:
    prefixes = ["/usr", "/usr/local", "/opt/homebrew", os.environ.get("CONDA_PREFIX", "/usr")]
    for prefix in map(Path, prefixes):
        for include in (prefix / "include" / "suitesparse", prefix / "include"):
            if (include / "cholmod.h").exists():
                say("Building scikit-sparse ...")
                told = {
                    "SUITESPARSE_INCLUDE_DIR": str(include),
                    "SUITESPARSE_LIBRARY_DIR": str(prefix / "lib"),
                }
                options = "--no-deps", "--force-reinstall", "--no-cache-dir", "--retries", "1"
                if succeeds(*PIP, *options, SCIKIT_SPARSE, log=log, env={**os.environ, **told}):
                    return True
                say(f"That failed; see {log.relative_to(ROOT)}.")
                return False
    return False


def install_readers() -> None:
    """The programs that the tests open our files with."""
    packages = {"gdalwarp": "gdal-bin", "ncra": "nco", "cdo": "cdo"}
    missing = [package for program, package in packages.items() if not shutil.which(program)]
    if missing and not apt_install(*missing):
        say(f"The tests that need {', '.join(missing)} will be skipped.")


def install_chromium() -> None:
    def is_there() -> bool:
        return succeeds(PYTHON, ROOT / "tests" / "browsing.py")

    if is_there():
        return
    if _can_install():
        # Ubuntu packages Chromium only as a snap, so there Playwright brings its own.
        if "ID=ubuntu" in Path("/etc/os-release").read_text().split():
            succeeds(PYTHON, "-m", "playwright", "install", "--with-deps", "chromium")
        else:
            apt_install("chromium", "fonts-dejavu-core")
        if is_there():
            return
    say(
        "The browser tests need Chromium and will be skipped. To get it:",
        f"  {PYTHON.relative_to(ROOT)} -m playwright install chromium",
    )
