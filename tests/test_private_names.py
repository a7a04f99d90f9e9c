"""Other libraries' private and undocumented names, which any new release may take away.

Each stands in one file, its library has a ceiling, and a test here shows that it does its job. To
raise a ceiling, install the new release and run this file. For Panel or Bokeh run the tests in a
browser too, since the dashboard's scripts and styles name parts of BokehJS.
"""

import ast
import asyncio
import functools
import importlib
import os
import sys
import time
import tomllib
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import numba
import numpy as np
import panel as pn
import pytest
from bokeh.document import Document
from packaging.requirements import Requirement

from dfgp.app import server
from dfgp.app.waiting import Waiting
from dfgp.engines import compiling, lanes
from dfgp.parallel import executor
from dfgp.plot.interactive import ExplainedButtons, Html

ROOT = Path(__file__).parent.parent
SOURCES = {
    file.relative_to(ROOT / "dfgp").as_posix(): file.read_text("utf-8")
    for file in (ROOT / "dfgp").rglob("*.py")
}
#: By library and file, the names that are marked as private.
PRIVATE = {
    ("panel", "plot/interactive.py"): {"_get_properties", "_update"},
    ("bokeh", "app/server.py"): {"_tornado"},
    ("loky", "parallel/executor.py"): {"_MAX_MEMORY_LEAK_SIZE"},
    ("numba", "engines/lanes.py"): {"numba.core.cgutils"},
}
#: Likewise those that only their absence from the library's manual gives away.
UNDOCUMENTED = {
    ("bokeh", "app/waiting.py"): {"application_context"},
    ("tornado", "app/server.py"): {"OutputTransform", "add_transform"},
    ("numba", "engines/compiling.py"): {
        *('"_nrt"', "no_cpython_wrapper", "no_cfunc_wrapper", "numba.config"),
    },
}
#: These look private, and are not at risk.
SAFE = {
    *("_replace", "_make", "_asdict", "_fields", "_field_defaults", "_exit"),  # Python's manual
    "_ActionsContainer",  # argparse's, in annotations only
    *("_template", "_scripts"),  # Panel's guide to ReactiveHTML
    "xarray.core.indexing",  # xarray's guide to writing a backend
}


def is_private(name):
    return name.startswith("_") and not name.endswith("_")


@functools.cache
def defined_in(source):
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            if isinstance(node, ast.Name):
                names.add(node.id)
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self":
                names.add(node.attr)
    return names


def used_in(source, inherited=()):
    """The private attributes that a file reaches without defining them, and its private imports."""
    defined = defined_in(source)
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and is_private(node.attr):
            is_inherited = ast.unparse(node.value) in ("self", "super()") and node.attr in inherited
            if node.attr not in defined and not is_inherited:
                yield node.attr
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("getattr", "setattr"):
            name = getattr(node.args[1], "value", None)
            if isinstance(name, str) and is_private(name) and name not in defined:
                yield name
        elif isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (start + each.name for each in node.names):
                library, *parts = name.split(".")
                is_inside = any(is_private(part) or part in ("core", "internals") for part in parts)
                if library != "dfgp" and is_inside:
                    yield name


def overridden_in(module):
    """The private names that a module's classes take over from another library's."""
    for kind in vars(module).values():
        if isinstance(kind, type) and kind.__module__ == module.__name__:
            written = defined_in(Path(module.__file__).read_text("utf-8")) & set(vars(kind))
            for base in kind.__mro__:
                if base.__module__.partition(".")[0] not in {"dfgp", *sys.stdlib_module_names}:
                    yield from filter(is_private, written & set(vars(base)))


def test_private_names_stand_only_where_they_are_listed():
    ours = {name for source in SOURCES.values() for name in defined_in(source)}
    found = {}
    for file, source in SOURCES.items():
        names = set(used_in(source, ours))
        if "\nclass " in source:
            module = f"dfgp/{file}".removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            names.update(overridden_in(importlib.import_module(module)))
        if names - SAFE:
            found[file] = names - SAFE
    listed = {file: names for (_, file), names in PRIVATE.items()}
    assert found == listed, "Use a public name; or list this one, with a ceiling and a test."


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("pane._models.clear()", "_models"),
        ("library.module._LIMIT = 1", "_LIMIT"),
        ("getattr(pane, '_models')", "_models"),
        ("class Ours(Theirs):\n def draw(self): self._link_props()", "_link_props"),
        ("from scipy.sparse import _sputils", "scipy.sparse._sputils"),
        ("import pandas.core.common", "pandas.core.common"),
    ],
)
def test_each_way_to_a_private_name_is_noticed(source, name):
    assert list(used_in(source)) == [name]


def test_undocumented_names_stand_only_where_they_are_listed():
    for (_, file), names in UNDOCUMENTED.items():
        for name in names:
            assert [each for each, source in SOURCES.items() if name in source] == [file], name


def test_each_of_those_libraries_has_a_ceiling():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    capped = {
        requirement.name
        for requirement in map(Requirement, project["dependencies"])
        if any(bound.operator == "<" for bound in requirement.specifier)
    }
    assert {library for library, _ in PRIVATE | UNDOCUMENTED} <= capped


def test_panel_gives_each_page_our_tooltip():
    buttons = ExplainedButtons(options=["a", "b"], description="Why")
    for page in Document(), Document():
        page.add_root(model := buttons.get_root(page))
        shown = model.tooltip.content, model.tooltip.position
        assert shown == ("Why", "bottom"), "Panel no longer calls _get_properties."


def test_panel_changes_a_text_and_leaves_its_styles():
    pane = Html("before")
    model = pane.get_root(Document())
    model.stylesheets = ["inline"]
    pane.object = "after"
    assert (model.text, model.stylesheets) == ("after", ["inline"]), "Panel's _update has changed."


def served(page, visit):
    """Serve a page on localhost, and call `visit` with the server from another thread."""

    async def run():
        options = {"address": "localhost", "websocket_origin": "localhost:1", "verbose": False}
        running = pn.serve(page, port=0, show=False, start=False, **options)
        running.start()
        try:
            return await asyncio.to_thread(visit, running)
        finally:
            running.stop()

    return asyncio.run(run())


def status(running, path, headers):
    with closing(HTTPConnection("localhost", running.port)) as connection:
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status


def test_bokeh_and_tornado_let_a_tunnel_be_admitted():
    tunnel = {"Host": "localhost:9001", "Origin": "http://localhost:9001"}
    tunnel |= {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    tunnel |= {"Sec-WebSocket-Key": "x" * 22 + "==", "Sec-Fetch-Site": "same-site"}

    def visit(running):
        before = status(running, "/ws", tunnel)
        server._admit_tunnels(running)
        return before, status(running, "/ws", tunnel)

    assert served(pn.Row, visit) == (403, 101), "Bokeh's _tornado, or its transforms, have changed."


def test_bokeh_tells_another_thread_which_loop_serves_a_page():
    made = []

    def page():
        made.append(Waiting(print, print))
        return pn.Row()

    def visit(running):
        assert status(running, "/", {}) == 200
        return made[0]._loop() is running.io_loop.asyncio_loop

    assert served(page, visit), "Bokeh's application_context has changed."


@pytest.mark.slow
def test_loky_keeps_a_worker_that_has_filled_its_caches():
    def fill():
        sys.modules["dfgp"].cache = np.ones(50_000_000)  # 400 MB, where loky allows 300
        time.sleep(1.1)  # loky looks once a second

    with executor._pool(1) as pool:
        first = pool.submit(os.getpid).result()
        pool.submit(fill).result()
        assert pool.submit(os.getpid).result() == first, "loky ignores _MAX_MEMORY_LEAK_SIZE."


@pytest.mark.parametrize(
    ("option", "mark"),
    [
        ("_nrt", "@NRT_incref"),
        ("no_cpython_wrapper", "@_ZN7cpython"),
        ("no_cfunc_wrapper", "@cfunc."),
    ],
)
def test_numba_gives_an_inner_kernel_no_wrappers_and_no_counting(option, mark):
    def pair(values):
        return values, values

    def code(decorator):
        function = decorator(pair)
        function.compile((numba.float64[::1],))
        return function.inspect_llvm(function.signatures[0])

    assert mark in code(numba.njit)
    assert mark not in code(compiling.inner), f"numba ignores {option}."


def test_numba_keeps_kernels_in_our_folder():
    def nothing():
        pass

    kept = Path(compiling.kernel(nothing).stats.cache_path)
    assert kept.is_relative_to(compiling._folder()), "numba ignores config.CACHE_DIR."


def test_numba_finds_the_addresses_of_lanes():
    @numba.njit
    def root_of_second_row(rows):
        lanes.store(rows, (0, 0), lanes.sqrt(lanes.load(rows, (1, 0))))

    rows = np.arange(2.0 * lanes.WIDTH).reshape(2, -1)
    root_of_second_row(rows)
    assert (rows[0] == np.sqrt(rows[1])).all(), "numba's cgutils have changed."
