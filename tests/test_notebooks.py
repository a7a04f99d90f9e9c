"""The notebooks on real data and in real JupyterLab, and the examples in the manual.

nbval runs the notebooks on the simulated scene, with their solutions and claims.py: see the top
conftest.py.
"""

import ast
import importlib.util
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import claims
import nbformat
import numpy as np
import pytest
import sharing
from browsing import notebook_run
from cases import small_sea
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

import dfgp

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
EXAMPLES = {
    page.name: blocks
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
    and page.name != "architecture.md"  # whose entry changes the package: test_other_quantities.py
}
_, SHARP, COARSE = small_sea()
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
each_for_any_files = pytest.mark.parametrize("path", NOTEBOOKS[:6], ids=lambda path: path.stem)

_spec = importlib.util.spec_from_file_location("refresh", ROOT / "notebooks" / "refresh.py")
refresh = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(refresh)


def tags(cell):
    return cell.metadata.get("tags", [])


def text_of(notebook):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")


def parameters_of(notebook):
    (cell,) = (cell for cell in notebook.cells if "parameters" in tags(cell))
    return cell


def switched(path, files, region):
    """A notebook with no outputs, as a user would set it for these files."""
    notebook = nbformat.read(path, as_version=4)
    cell = parameters_of(notebook)
    assert re.findall(r"^(\w+) = None", cell.source, re.M) == ["FILES", "REGION"]
    cell.source = f"FILES = {list(map(str, files))!r}\nREGION = {region!r}"
    # These do not depend on the files, and nbval has run them.
    notebook.cells = [cell for cell in notebook.cells if "scene-only" not in tags(cell)]
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = []
    return notebook


def written(path, *cells):
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    cells = [new_code_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
    return path


@pytest.fixture
def files(tmp_path):
    """Two simulated instruments in the paper's held-out block, under the manual's names."""
    paths = tmp_path / "modis.nc", tmp_path / "amsre.nc"
    for seen, path in zip((SHARP, COARSE), paths, strict=True):
        seen.assign_coords(lat=seen["lat"] - 20).assign_attrs(simulated="true").to_netcdf(path)
    return list(map(str, paths))


@pytest.fixture
def home(tmp_path):
    """The Jupyter folder of a user whose own `python3` kernel would not run dfgp."""
    folder = tmp_path / "home" / "kernels" / "python3"
    folder.mkdir(parents=True)
    kernel = {"argv": [str(folder / "gone")], "display_name": "Other", "language": "python"}
    (folder / "kernel.json").write_text(json.dumps(kernel))
    return tmp_path / "home"


@pytest.fixture(scope="module")
def run_in_turn():
    """Runs notebooks in one kernel, to import once. Under nbval each has a kernel of its own."""
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(new_notebook(), manager, record_timing=False, timeout=600)
    client.comm_open_handlers.clear()  # as in refresh.py

    def run(notebook, folder):
        notebook.cells.insert(0, new_code_cell(f"%reset -f\n%cd -q {folder}"))
        client.nb = notebook
        client.execute(cleanup_kc=False)

    with client.setup_kernel(cleanup_kc=True):
        run(new_notebook(cells=[new_code_cell(f"{sharing.START}\n{sharing.ROUGHEN}")]), ROOT)
        yield run


@each_for_any_files
def test_a_notebook_runs_on_one_real_instrument(path, real_cases, run_in_turn, tmp_path):
    files = [(real_cases / "florida" / "train.nc").resolve()]
    notebook = switched(path, files, (-82, -81, 24, 25))
    # With one instrument, these solutions fit nothing.
    comparing = re.findall(r"```python\n(if len\(instruments\).*?)```", text_of(notebook), re.S)
    assert len(comparing) == (path.name[0] in "45")
    notebook.cells += map(new_code_cell, comparing)
    run_in_turn(notebook, tmp_path)
    assert "jupyter.widget-view" not in json.dumps(notebook.cells), "an error when it is reopened"
    for cell in notebook.cells:
        if cell.cell_type == "code" and "display(" in cell.source:
            assert cell.outputs, f"neither a result nor a reason from\n{cell.source}"


@each_for_any_files
def test_the_region_cuts_the_scene_too(path, scene, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dfgp, "simulate", lambda: scene)
    cells = switched(path, [], (-170, -160, -5, 5)).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    steps, names = iter(ast.parse(code).body), {}
    while "instruments" not in names:
        exec(ast.unparse(next(steps)), names)
    assert tuple(dfgp.choose_grid(names["instruments"]).region) == pytest.approx((190, 200, -5, 5))


@each_notebook
def test_each_claim_quotes_its_notebook(path):
    text = " ".join(text_of(nbformat.read(path, as_version=4)).split())
    found = [each for name, each in vars(claims).items() if name.startswith(f"in_{path.name[0]}_")]
    quotes = [line for claim in found for line in inspect.getdoc(claim).splitlines()]
    assert quotes
    assert [quote for quote in quotes if quote not in text] == []


def test_the_sixth_notebook_maps_the_real_sample(real_sample, tmp_path):
    notebook = nbformat.read(NOTEBOOKS[5], as_version=4)
    notebook.cells = [new_code_cell(f"import dfgp\n{sharing.START}")] + [
        cell for cell in notebook.cells if "real-sample" in tags(cell)
    ]
    assert "image/png" not in json.dumps(notebook), "its pictures are not ours to store"
    refresh.execute(notebook, tmp_path)
    assert all(words in json.dumps(notebook) for words in ("image/png", "Copernicus"))


@each_notebook
def test_a_notebook_can_be_read_without_running_it(path):
    notebook = nbformat.read(path, as_version=4)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(output.output_type == "error" for output in outputs)
    assert any("<summary>Solution</summary>" in cell.source for cell in notebook.cells)
    for output in outputs:
        output.get("data", {}).pop("image/png", None)  # base64 can spell anything
    own = "|".join(re.escape(f"{folder}/") for folder in (ROOT, sys.prefix))
    pattern = rf"(?<![\w./-])(?:{own}|/(?:home|Users|root|tmp|var)/)\S*"
    assert not re.findall(pattern, json.dumps(notebook).replace("\\n", " "))


def test_the_notebooks_are_small():
    assert NOTEBOOKS
    assert sum(path.stat().st_size for path in NOTEBOOKS) < 8e6


def test_a_broken_solution_or_a_false_claim_fails(tmp_path):
    def solution(code):
        fold = "<details><summary>Solution</summary>\n\n```python\n{}\n```\n\n</details>"
        return new_markdown_cell(fold.format(code))

    shutil.copy(ROOT / "conftest.py", tmp_path)
    (tmp_path / "tests").mkdir()
    checks = "def in_9_true(x): assert x == 0\ndef in_9_false(x): assert x == 1\n"
    source = f"import inspect\n{inspect.getsource(claims.check)}{checks}"
    (tmp_path / "tests" / "claims.py").write_text(source)
    written(tmp_path / "9-lesson.ipynb", "x = 0", solution("x + 1"), solution("1 / x"))
    command = sys.executable, "-m", "pytest", "--nbval-lax", "--nbval-current-env"
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "2 failed, 3 passed" in said
    assert re.findall(r"FAILED 9-lesson.ipynb::(\w+(?: \d)?)", said) == ["Solution 2", "in_9_false"]


def test_progress_bars_leave_nothing_however_the_work_ends(tmp_path):
    start = """
from dfgp.parallel import progress
from dfgp.parallel.executor import Executor
progress._QUIET_SECONDS, work, drawn = 0, Executor(1, "superlu", True), []
get_ipython().display_pub.register_hook(lambda m: drawn.append(m["content"]["data"]) or m)
"""
    nested = "for _ in work.tracked(range(3), 'Outer', 3):\n    work.map(abs, [(1,)], 'Inner')"
    held_open = "steps = work.tracked(range(3), 'Held', 3)\nfor _ in steps:\n    1 / 0"
    interrupted = "with work.track('Cut', 3):\n    raise KeyboardInterrupt"
    report = "steps.close()\nprint(*(each.get('text/plain') for each in drawn))"
    cells = [
        new_code_cell(source, metadata={"tags": ["raises-exception"]})
        for source in (start, f"print('before')\n{nested}\nprint('after')", held_open, interrupted)
    ]
    notebook = new_notebook(cells=[*cells, new_code_cell(report)])
    refresh.execute(notebook, tmp_path)
    *left, (said,) = (
        [output.get("text") or output.get("ename") or output.data for output in cell.outputs]
        for cell in notebook.cells[1:]
    )
    assert left == [
        ["before\n", {}, "after\n"],
        [{}, "ZeroDivisionError"],
        [{}, "KeyboardInterrupt"],
    ]
    assert re.search(r"Outer: +0%.*\nInner: +0%.*Held: +0%.*Cut: +0%", said, re.S)


def test_the_map_of_notebook_4_works_in_jupyterlab(browser, home, tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / "4-filter-and-smooth.ipynb", as_version=4)
    parameters_of(notebook).source += f"\n{sharing.START}"
    while "plot.explore(" not in notebook.cells[-1].source:  # nbval runs the rest
        notebook.cells.pop()
    nbformat.write(notebook, path := tmp_path / "4-filter-and-smooth.ipynb")
    with notebook_run(browser, path, home) as visitor:
        visitor.scroll_to_cell("plot.explore(")
        (first,) = before = visitor.drawn(1)
        assert first["count"] > 1000
        assert visitor.page.get_by_text("Simulated data", exact=True).first.is_visible()
        visitor.nudge("day", "ArrowLeft")
        day = visitor.changed(before, panel=0)
        visitor.press("Filtered")
        filtered = visitor.changed(day, panel=0)
        assert first["limits"] == day[0]["limits"] == filtered[0]["limits"]

        visitor.page.mouse.move(*visitor.point(np.mean(first["x"]), np.mean(first["y"]), 0))
        visitor.page.mouse.wheel(0, -400)
        assert visitor.changed(filtered, panel=0)[0]["shape"][1] < first["shape"][1]
        visitor.press("Zoom out")
        visitor.until(lambda: visitor.maps() == filtered)


def test_the_dashboard_and_its_views_work_in_jupyterlab(browser, files, home, tmp_path):
    start = f"from dfgp import app\nstate = app.State({files!r})\nstate.percent = 10\nstate.refit()"
    start = f"{sharing.START}\n{sharing.ROUGHEN}\n{start}"
    cells = start, "state.wait()\napp.Dashboard(state)", "app.Scores(state)"
    path = written(tmp_path / "views.ipynb", *cells)
    with notebook_run(browser, path, home, size=(1440, 2000)) as visitor:
        before = visitor.drawn(5)
        assert visitor.page.get_by_text("Simulated data", exact=True).count() == 2
        visitor.nudge("day", "ArrowLeft")
        visitor.changed(before)
        visitor.click(182.5, -2.5)
        visitor.reads("series", "°W, 2.")
        visitor.page.mouse.wheel(0, -400)  # the other cell's map follows
        visitor.until(lambda: np.ptp(visitor.maps()[4]["x"]) < np.ptp(before[4]["x"]))
        visitor.nudge("dynamic_scales", "ArrowLeft")
        visitor.until(lambda: visitor.page.locator(".runs tbody tr").count() == 2)


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_in_the_manual_run(page, files, shared_fits, tmp_path, monkeypatch, request):
    if "sample_data(" in "".join(EXAMPLES[page]):
        request.getfixturevalue("real_sample" if os.environ.get("DFGP_TEST_DATA") else "stand_in")
    if page not in ("README.md", "figures.md"):  # whose full fits the notebooks need too
        request.getfixturevalue("rough_fits")
    monkeypatch.chdir(tmp_path)
    names = {"dfgp": dfgp, "instruments": dfgp.open_instruments(files)}
    for block in EXAMPLES[page]:
        exec(compile(block, page, "exec"), names)


@pytest.mark.parametrize(
    ("solver", "ending"), [("superlu", "ready"), ("abacus", "not ready: DFGP_SOLVER is 'abacus'")]
)
def test_the_set_up_check_ends_with_its_verdict(solver, ending, monkeypatch):
    monkeypatch.setenv("DFGP_SOLVER", solver)
    monkeypatch.chdir(ROOT / "scripts")
    roughly = "-c", f"{sharing.ROUGHEN}\nrunpy.run_path('check.py', run_name='__main__')"
    command = sys.executable, *(roughly if ending == "ready" else ["check.py"])
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.stdout.splitlines()[-1].startswith(ending), done.stdout
    assert (done.returncode == 0) == (ending == "ready")
    assert ("dfgp fetch --sample alboran" in done.stdout) == (ending == "ready")
