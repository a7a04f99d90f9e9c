"""Open JupyterLab on the first notebook, with this Python's kernel and no outside requests."""

import os
import runpy
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
_SETTINGS = {
    "--LabApp.news_url": "None",
    "--LabApp.check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
    "--LabApp.extension_manager": "readonly",
    "--ServerApp.allow_root": "True",
}
_START = {
    "--ServerApp.root_dir": str(HERE.parent),
    "--LabApp.default_url": "/lab/tree/notebooks/1-explore.ipynb",
}


def _put_first(variable: str, folder: Path) -> None:
    os.environ[variable] = os.pathsep.join(filter(None, [str(folder), os.environ.get(variable)]))


def main(arguments: list[str]) -> None:
    _put_first("JUPYTER_PATH", Path(sys.prefix, "share", "jupyter"))  # ahead of the user's kernels
    _put_first("JUPYTER_CONFIG_PATH", HERE)  # for labconfig/
    _put_first("PATH", Path(sys.executable).parent)  # for `!dfgp` in a cell

    given = {argument.partition("=")[0] for argument in arguments}
    elsewhere = given & {"--notebook-dir", "--ServerApp.root_dir"} or any(
        map(os.path.exists, arguments)
    )
    settings = _SETTINGS if elsewhere else _SETTINGS | _START
    options = [f"{name}={value}" for name, value in settings.items() if name not in given]
    # With no display, Python would start a text browser in this terminal.
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        options += {"--no-browser"} - given
    # In this process, since on Windows exec leaves the server behind the prompt, beyond Ctrl-C.
    sys.argv[1:] = [*options, *arguments]
    runpy.run_module("jupyterlab", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main(sys.argv[1:])
