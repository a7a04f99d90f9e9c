"""Installing sets of pinned packages into .venv, with uv where it can be had and else with pip."""

import ast
import hashlib
import json
import os
import shutil
import sys
from pathlib import Path
from typing import Dict, Iterable, List, Optional, Set

from launcher import IS_WINDOWS, PYTHON, ROOT, RUN, VENV, output_of, say, succeeds

PIP = (str(PYTHON), "-m", "pip", "install", "--disable-pip-version-check", "--no-compile")
_STAMP, _LOG = VENV / "installed", VENV / "install.log"
_WHEELS = ("--no-deps", "--only-binary", ":all:")
#: What uv calls the settings of pip's that say where the packages are.
_FOR_UV = {"index-url": "UV_DEFAULT_INDEX", "cert": "SSL_CERT_FILE", "proxy": "HTTPS_PROXY"}


def pins(sets: Iterable[str]) -> List[str]:
    """The lines of the lock that these sets need. An installer judges their markers."""
    wanted = set(sets)
    rows = (line.partition("#") for line in (ROOT / "requirements.lock").read_text().splitlines())
    return [pin.strip() for pin, _, users in rows if pin and wanted & set(users.split())]


def fingerprint() -> str:
    """Changes with the dependencies, and with the folder's place."""
    digest = hashlib.sha256(os.fsencode(ROOT))
    for file in (ROOT / "requirements.lock", ROOT / "pyproject.toml"):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def install(sets: Iterable[str]) -> None:
    """Do nothing, and ask no server, if they are there already."""
    try:
        known, present = json.loads(_STAMP.read_text())
    except (OSError, ValueError):
        known, present = None, []
    wanted, is_current = {"core", *sets, *present}, known == fingerprint()
    missing = wanted - set(present) if is_current else wanted
    if not missing:
        return
    say(f"Installing the pinned packages into .venv, once: {', '.join(sorted(missing))} ...")
    steps = [[*_WHEELS, "-r", _listed(missing)]]
    if not is_current:
        steps.append(["--no-deps", "--no-build-isolation", "-e", str(ROOT)])
    if not _with_uv(steps) and not all(_attempt([*PIP, *step]) for step in steps):
        if _LOG.exists():
            say(*_LOG.read_text(errors="replace").splitlines()[-5:])
        sys.exit(
            f"The packages could not be installed. Check the network and the free space, and {RUN} "
            "again: it keeps what has arrived. docs/install.md says how to do without a network."
        )
    _point_at_checkout()
    _STAMP.write_text(json.dumps([fingerprint(), sorted(wanted)]))


def _point_at_checkout() -> None:
    """By a relative path, since Python before 3.13 misreads one like C:/Users/José there."""
    for pattern in ("Lib/site-packages/*dfgp.pth", "lib/*/site-packages/*dfgp.pth"):
        for pointer in VENV.glob(pattern):
            pointer.write_text(os.path.relpath(ROOT, pointer.parent))


def _listed(sets: Set[str]) -> str:
    file = VENV / f"{'installer' if 'installer' in sets else 'wanted'}.txt"
    file.write_text("\n".join(pins(sets)))
    return str(file)


def _attempt(command: List[str], environment: Optional[Dict[str, str]] = None) -> bool:
    """In a terminal the installer shows its progress, since a slow network can take minutes."""
    if _LOG.exists():
        _LOG.unlink()
    return succeeds(*command, log=None if sys.stderr.isatty() else _LOG, env=environment)


def _with_uv(steps: List[List[str]]) -> bool:
    choice = os.environ.get("DFGP_INSTALLER", "")
    if choice not in ("", "pip"):
        sys.exit(f"DFGP_INSTALLER is {choice!r}; set it to pip, or unset it.")
    environment = None if choice else uv_environment(_pip_settings())
    uv = environment and _find_uv()
    if not uv:
        return False
    command = [uv, "pip", "install", "--python", str(PYTHON)]
    if all(_attempt([*command, *step], environment) for step in steps):
        return True
    say("uv could not install them; trying pip ...")
    return False


def _find_uv() -> Optional[str]:
    own = PYTHON.with_name("uv.exe" if IS_WINDOWS else "uv")
    if not own.exists() and not shutil.which("uv"):
        _attempt([*PIP, *_WHEELS, "--retries", "1", "-r", _listed({"installer"})])
    return str(own) if own.exists() else shutil.which("uv")


def _pip_settings() -> Dict[str, str]:
    listed = output_of(PYTHON, "-m", "pip", "config", "list") or ""
    found = dict(line.split("=", 1) for line in listed.splitlines() if "=" in line)
    return {
        key[len(section) :]: ast.literal_eval(value)
        for section in ("global.", "install.", ":env:.")
        for key, value in found.items()
        if key.startswith(section)
    }


def uv_environment(settings: Dict[str, str]) -> Optional[Dict[str, str]]:
    """uv reads none of pip's settings. None if they forbid the index, as for a memory stick."""
    if settings.get("no-index", "no").lower() not in ("0", "no", "n", "false", "f", "off"):
        return None
    told = {variable: settings[name] for name, variable in _FOR_UV.items() if name in settings}
    folders = [each for each in settings.get("find-links", "").split() if Path(each).is_dir()]
    if folders:
        told["UV_FIND_LINKS"] = ",".join(folders)
    return {**told, **os.environ}
