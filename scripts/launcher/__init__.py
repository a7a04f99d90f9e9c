"""What `./run` does: choose a Python, install what a job needs into .venv, and start the job.

It runs before anything is installed, and on whichever Python the computer came with. So it uses
the standard library alone, as of Python 3.6.
"""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any, Optional

ROOT = Path(__file__).resolve().parents[2]
VENV = ROOT / ".venv"
IS_WINDOWS = os.name == "nt"
PYTHON = VENV / ("Scripts/python.exe" if IS_WINDOWS else "bin/python")
RUN = "python run" if IS_WINDOWS else "./run"


def say(*lines: str) -> None:
    print(*lines, sep="\n", file=sys.stderr, flush=True)


def succeeds(*command: object, log: Optional[Path] = None, **options: Any) -> bool:
    """Run a command. What it prints goes to the log, if there is one."""
    words = [str(word) for word in command]
    try:
        if log is None:
            return subprocess.call(words, **options) == 0
        with log.open("wb") as file:
            return subprocess.call(words, stdout=file, stderr=file, **options) == 0
    except OSError:
        return False


def output_of(*command: object) -> Optional[str]:
    """What a command prints, or None if it fails."""
    try:
        printed = subprocess.check_output(
            [str(word) for word in command], stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    return printed.decode(errors="replace")
