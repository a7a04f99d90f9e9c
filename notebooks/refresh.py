"""Run notebooks in place, and keep the outputs that can be read without a kernel."""

import argparse
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode

_LIVE = re.compile(r"javascript|vnd\.(bokehjs|holoviews|jupyter\.widget)")
_LIVE_HTML = re.compile(r"<script|data-root-id")
_PROGRESS = re.compile(r"\r|\d+%\||it/s|s/it")
_CELL_SECONDS = 600


def execute(notebook: NotebookNode, folder: Path) -> None:
    """Run the cells in this Python, whichever kernels the user has registered."""
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, manager, record_timing=False, timeout=_CELL_SECONDS)
    # nbclient's stand-in for output widgets writes to the socket that it waits on, and can hang.
    client.comm_open_handlers.clear()
    client.execute(cwd=str(folder), cleanup_kc=True)


def strip(notebook: NotebookNode) -> None:
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if _is_static(output)]


def _is_static(output: NotebookNode) -> bool:
    if output.output_type == "stream":
        return output.name == "stdout" or not _PROGRESS.search(output.text)
    data = output.get("data", {})
    return bool(data) and not (
        any(map(_LIVE.search, data)) or _LIVE_HTML.search(data.get("text/html", ""))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all beside this file")
    paths = parser.parse_args().notebooks or sorted(Path(__file__).parent.glob("*.ipynb"))
    if missing := [str(path) for path in paths if not path.is_file()]:
        parser.error(f"there is no {', '.join(missing)}; give the path of a notebook")
    # The real sample is not ours to store, so the notebooks must find none.
    cache = tempfile.TemporaryDirectory()
    os.environ.update(XDG_CACHE_HOME=cache.name, DFGP_SAMPLE_URL="http://127.0.0.1:1")
    for path in paths:
        notebook, start = nbformat.read(path, as_version=4), time.perf_counter()
        try:
            execute(notebook, path.parent)
        except CellExecutionError as error:
            sys.exit(f"{error}\n{path.name} failed, and is left as it was.")
        strip(notebook)
        nbformat.write(notebook, path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
