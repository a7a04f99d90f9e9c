"""What a run collects: with --quick less, and otherwise the notebooks' solutions and claims too."""

import importlib
import os
import re
import tempfile
from collections import defaultdict
from pathlib import Path

import pytest

_FOLDED = re.compile(r"<details>(.*?)</details>", re.DOTALL)
_PYTHON = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
_LONGEST = ["test_browser.py", "test_notebooks.py", "test_real_data.py", "test_walks.py"]

# Idle BLAS and OpenMP threads would spin, on the core that another worker needs. The libraries
# read this as they load.
os.environ.update(OPENBLAS_THREAD_TIMEOUT="4", OMP_WAIT_POLICY="passive")
# Nor is there a core to spare for dfgp's own workers, unless a test asks for them.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out slow tests and notebooks")


def pytest_configure(config):
    # Nothing, the notebooks included, may ask the samples' real home.
    os.environ["DFGP_SAMPLE_URL"] = "http://127.0.0.1:1"
    if not hasattr(config, "workerinput"):  # xdist's workers inherit it: see tests/sharing.py
        results = tempfile.TemporaryDirectory(prefix="dfgp-results-")
        config.add_cleanup(results.cleanup)
        os.environ["DFGP_TEST_RESULTS"] = results.name


@pytest.fixture(autouse=True)
def docstrings_share(request, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        sharing = importlib.import_module("sharing")
        sharing.start(monkeypatch.setattr)
        sharing.roughen(monkeypatch.setattr)


def pytest_collection_modifyitems(config, items):
    items.sort(key=_turn)
    if config.getoption("--quick"):
        slow = {i for i in items if i.get_closest_marker("slow") or i.path.suffix == ".ipynb"}
        config.hook.pytest_deselected(items=list(slow))
        items[:] = [item for item in items if item not in slow]


def _turn(item):
    """Long files come first, so that the workers end together. A file's own order stays."""
    if item.path.name in _LONGEST:
        return _LONGEST.index(item.path.name)
    return len(_LONGEST) + (item.path.suffix != ".ipynb")


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """Solutions, then claims, run as further cells in the kernel that nbval started."""
    report = yield
    if report.passed and isinstance(collector, pytest.File) and collector.path.suffix == ".ipynb":
        from nbformat.v4 import new_code_cell
        from nbval.plugin import IPyNbCell

        for item in report.result:
            if "parameters" in item.cell.metadata.get("tags", []):
                item.cell.source += "\n" + importlib.import_module("sharing").START
        for name, source in (*_solutions(collector), *_claims(collector)):
            cell = {"cell": new_code_cell(source), "cell_num": len(report.result)}
            report.result.append(
                IPyNbCell.from_parent(collector, name=name, options=defaultdict(bool), **cell)
            )
    return report


def _solutions(file):
    text = "\n".join(cell.source for cell in file.nb.cells if cell.cell_type == "markdown")
    sources = [code for folded in _FOLDED.findall(text) for code in _PYTHON.findall(folded)]
    return [(f"Solution {number}", source) for number, source in enumerate(sources, 1)]


def _claims(file):
    """Each function of notebook N in tests/claims.py, given the variables that it names."""
    claims = Path(__file__).parent / "tests" / "claims.py"
    number = file.path.name.partition("-")[0]
    for name in re.findall(rf"^def (in_{number}_\w+)", claims.read_text("utf-8"), re.MULTILINE):
        yield name, f"import runpy\nrunpy.run_path({str(claims)!r})['check']({name!r}, globals())"
