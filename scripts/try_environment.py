"""Build another environment than ./run's in a temporary folder, and run the quick tests in it.

conda   environment.yml, built by micromamba, with its scikit-sparse
lowest  the lowest versions that pyproject.toml allows
pins    the pins of the first platform whose name has the words of --platform

Run it with the Python in .venv. Further arguments go to pytest.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from check_wheels import pins_for
from launcher import IS_WINDOWS, ROOT
from launcher.platforms import PLATFORMS
from launcher.pythons import probe

_QUICK_TOOLS = ["hypothesis", "nbval", "numpydoc", "pytest", "pytest-xdist", "scoringrules"]
_UV = sys.executable, "-m", "uv"
_EXTRAS = [f"--extra={name}" for name in ("notebooks", "cluster", "nasa", "test")]


def call(*command: object) -> None:
    if subprocess.call([str(word) for word in command]):
        sys.exit(f"This failed: {' '.join(map(str, command))}")


def copy_checkout(folder: Path) -> None:
    """So that the other environment's kernels do not replace this one's."""
    listed = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True)
    for name in filter(None, listed.split("\0")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)


def build_conda(prefix: Path) -> list[object]:
    if not shutil.which("micromamba"):
        sys.exit("This needs micromamba on the PATH.")
    call("micromamba", "create", "-qy", "-p", prefix, "-f", "environment.yml")
    python: list[object] = ["micromamba", "run", "-p", prefix, "python"]
    call(*python, "-m", "dfgp", "--version")
    call("micromamba", "install", "-qy", "-p", prefix, "-c", "conda-forge", *_QUICK_TOOLS)
    os.environ["DFGP_SOLVER"] = "cholmod"  # so that its absence is a failure, and not a skip
    call(*python, "-c", "import sksparse; print('scikit-sparse', sksparse.__version__)")
    return python


def build_venv(prefix: Path, arguments: argparse.Namespace) -> list[object]:
    call(*_UV, "venv", "-q", "--seed", "--python", arguments.python, prefix)
    python = prefix / ("Scripts/python.exe" if IS_WINDOWS else "bin/python")
    install = *_UV, "pip", "install", "-q", "--python", python, "--only-binary", ":all:"
    if arguments.kind == "lowest":
        call(*install, "--resolution", "lowest-direct", "-r", "pyproject.toml", *_EXTRAS)
    else:
        platform = next((each for each in PLATFORMS if arguments.platform in each.name), None)
        found = probe(python)
        if not platform or not found:
            sys.exit(f"Choose --platform from: {'; '.join(each.name for each in PLATFORMS)}.")
        call(*install, "--no-deps", *pins_for(platform, found.minor))
    call(*install[:-2], "--no-deps", "-e", ".")
    return [python]


def main() -> None:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("kind", choices=["conda", "lowest", "pins"])
    parser.add_argument("--python", default=sys.executable, help="for lowest and pins")
    parser.add_argument("--platform", default=PLATFORMS[0].name, help="for pins")
    arguments, further = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        copy_checkout(source := Path(name, "source"))
        os.chdir(source)
        try:
            prefix = Path(name, "environment")
            is_conda = arguments.kind == "conda"
            python = build_conda(prefix) if is_conda else build_venv(prefix, arguments)
            call(*python, "scripts/compile_kernels.py")
            call(*python, "-m", "pytest", "--quick", "-q", "-n", 2, "--dist", "loadfile", *further)
        finally:
            os.chdir(ROOT)


if __name__ == "__main__":
    main()
