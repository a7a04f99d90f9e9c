"""Copy the notebooks, and the manual that they link to, into a folder."""

import argparse
import shutil
import sys
from pathlib import Path

from dfgp.cli.shared import command_line
from dfgp.errors import InputError

_PACKAGE = Path(__file__).parent.parent
_PATTERNS = ("notebooks/*.ipynb", "docs/*.md", "docs/images/*")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        nargs="?",
        default="dfgp-course",
        type=Path,
        metavar="DIR",
        help="default: dfgp-course. Files that are there already are kept as they are",
    )


def run(arguments: argparse.Namespace) -> None:
    # A wheel has them inside the package, and a clone beside it.
    home = _PACKAGE / "course" if (_PACKAGE / "course").is_dir() else _PACKAGE.parent
    if not any(home.glob(_PATTERNS[0])):
        raise InputError("This copy of dfgp lacks its notebooks; install it again.")
    files = [file.relative_to(home) for each in _PATTERNS for file in sorted(home.glob(each))]
    new = [file for file in files if not (arguments.folder / file).exists()]
    try:
        for file in new:
            (arguments.folder / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(home / file, arguments.folder / file)
    except OSError as error:
        raise InputError(
            f"Cannot write in {arguments.folder} ({error.strerror}); choose another folder."
        ) from None
    kept = f", and kept {len(files) - len(new)} that were there" * (len(new) < len(files))
    print(
        f"Wrote {len(new)} files to {arguments.folder}{kept}. To open them, with JupyterLab from "
        "the extra `notebooks`:",
        file=sys.stderr,
    )
    print(command_line(["jupyter", "lab", arguments.folder]))
