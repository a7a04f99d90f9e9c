"""What a run collects: with --quick less, and otherwise the notebooks' folded solutions too."""

import os
import re
from collections import defaultdict

import pytest

_FOLDED = re.compile(r"<details>(.*?)</details>", re.DOTALL)
_PYTHON = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out slow tests and notebooks")


def pytest_configure(config):
    """Nothing, the notebooks included, may ask the samples' real home."""
    os.environ["DFGP_SAMPLE_URL"] = "http://127.0.0.1:1"


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        slow = {i for i in items if i.get_closest_marker("slow") or i.path.suffix == ".ipynb"}
        config.hook.pytest_deselected(items=list(slow))
        items[:] = [item for item in items if item not in slow]


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """Solutions run as further cells, in the kernel that nbval started."""
    report = yield
    if report.passed and isinstance(collector, pytest.File) and collector.path.suffix == ".ipynb":
        report.result.extend(list(_solutions(collector, first=len(report.result))))
    return report


def _solutions(file, first):
    from nbformat.v4 import new_code_cell
    from nbval.plugin import IPyNbCell

    text = "\n".join(cell.source for cell in file.nb.cells if cell.cell_type == "markdown")
    sources = [code for folded in _FOLDED.findall(text) for code in _PYTHON.findall(folded)]
    for index, source in enumerate(sources):
        yield IPyNbCell.from_parent(
            file,
            name=f"Solution {index + 1}",
            cell_num=first + index,
            cell=new_code_cell(source),
            options=defaultdict(bool),
        )
