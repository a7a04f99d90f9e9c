"""The verbs of `./run`."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import Callable, Dict, List

from launcher import (
    IS_WINDOWS,
    PYTHON,
    ROOT,
    RUN,
    VENV,
    output_of,
    packages,
    pythons,
    say,
    succeeds,
    system,
)

HELP = f"""\
Each job first installs what it needs into .venv, once.

{RUN}               serve the dashboard (further arguments go to `dfgp dashboard`)
{RUN} lab           open the notebooks (further arguments go to JupyterLab)
{RUN} check         check that this computer is ready for a workshop
{RUN} demo          fuse the built-in simulated scene into output/
{RUN} test          run the tests and the notebooks (further arguments go to pytest)
{RUN} test --quick  the same without the slow tests, the browser and the notebooks
{RUN} docs          build the manual into build/site/
{RUN} setup         install all that a user can need, and do nothing else
{RUN} setup SET...  or only some of: core notebooks cholmod cluster nasa test lint docs
"""
_FOR_USERS = ["core", "notebooks", "cholmod", "cluster", "nasa"]
_FOR_TESTS = ["notebooks", "cholmod", "cluster", "test", "lint"]
_SCRIPTS = ROOT / "scripts"
_KERNELS_FINGERPRINT = "from dfgp.engines.compiling import fingerprint; print(fingerprint())"


def _set_up(*sets: str, kernels: bool = True) -> None:
    pythons.prepare_venv()
    packages.install(set(sets) - {"cholmod"})
    if "cholmod" in sets:
        system.install_cholmod()
    if kernels:
        _compile_kernels()


def _compile_kernels() -> None:
    """Whatever fails here fails again on first use, where it is explained."""
    stamp, log = VENV / "compiled", VENV / "compile.log"
    wanted = f"{packages.fingerprint()} {output_of(PYTHON, '-c', _KERNELS_FINGERPRINT)}"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    say("Compiling the numerical kernels (about a minute, once) ...")
    if succeeds(PYTHON, _SCRIPTS / "compile_kernels.py", log=log):
        stamp.write_text(wanted)
    else:
        say(f"That failed; see {log.relative_to(ROOT)}.")


def _become(*arguments: object) -> None:
    """Hand over to .venv's Python, with its exit status and with Ctrl-C."""
    command = [str(each) for each in (PYTHON, *arguments)]
    if not IS_WINDOWS:  # where exec would return to the prompt with the job still running
        os.execv(command[0], command)
    job = subprocess.Popen(command)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.exit(job.wait())


def dashboard(arguments: List[str]) -> None:
    _set_up(kernels=False)
    _become("-m", "dfgp", "dashboard", *arguments)


def lab(arguments: List[str]) -> None:
    _set_up("notebooks", kernels=False)
    _become(_SCRIPTS / "lab.py", *arguments)


def check(_: List[str]) -> None:
    _set_up("notebooks", "cholmod")
    _become(_SCRIPTS / "check.py")


def demo(_: List[str]) -> None:
    _set_up(kernels=False)
    os.chdir(ROOT)
    scene = Path("output", "scene")
    if not succeeds(PYTHON, "-m", "dfgp", "simulate", "-o", scene):
        sys.exit(1)
    outputs = "-o", Path("output", "demo.nc"), "--plot", Path("output", "demo.png")
    _become("-m", "dfgp", "fuse", scene / "infrared.nc", scene / "microwave.nc", *outputs)


def test(arguments: List[str]) -> None:
    _set_up(*_FOR_TESTS)
    if "--quick" not in arguments:
        system.install_chromium()
        system.install_readers()
    os.chdir(ROOT)
    # The tests start dozens of Pythons. With no byte code kept, each compiles all that it imports.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # conftest.py puts the longest files first, and xdist must leave them so.
    spread = "--numprocesses=auto", "--maxprocesses=2", "--dist=loadfile", "--no-loadscope-reorder"
    _become("-m", "pytest", "--nbval-lax", "--nbval-current-env", *spread, *arguments)


def docs(arguments: List[str]) -> None:
    _set_up("docs", kernels=False)
    os.chdir(ROOT)
    site = ROOT / "build" / "site"
    strictly = "--fail-on-warning", "--keep-going", "--fresh-env", "--quiet"
    if not succeeds(PYTHON, "-m", "sphinx", *strictly, "-c", "docs", *arguments, ".", site):
        sys.exit("The manual has the faults above.")
    print(f"The manual is at {(site / 'index.html').as_uri()}")


def setup(arguments: List[str]) -> None:
    known = {*_FOR_USERS, *_FOR_TESTS, "docs"}
    if not known.issuperset(arguments):
        sys.exit(f"{RUN} setup takes only these: {' '.join(sorted(known))}.")
    _set_up(*(arguments or _FOR_USERS))


JOBS: Dict[str, Callable[[List[str]], None]] = {
    job.__name__: job for job in (lab, check, demo, test, docs, setup)
}


def main(arguments: List[str]) -> None:
    verb = arguments[0] if arguments else ""
    try:
        if verb in ("help", "-h", "--help"):
            print(HELP, end="")
        elif verb in JOBS:
            JOBS[verb](arguments[1:])
        else:
            dashboard(arguments)
    except KeyboardInterrupt:
        say(f"Interrupted. The next {RUN} goes on from here.")
        sys.exit(130)
    except PermissionError as error:
        sys.exit(f"Cannot write {error.filename}; use a clone of your own, which you may write.")
