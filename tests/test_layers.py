"""The package's imports, read from its source, those inside functions included."""

import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import pytest

from dfgp.engines import MODELS

ROOT = Path(__file__).parent.parent
#: From the bottom up.
LAYERS = [
    *("_version", "_types", "errors", "_summary", "caches", "parallel", "data", "io", "scenes"),
    *("engines", "pipeline", "fit", "fusion", "model", "validation", "derived", "__init__"),
    *("plot", "app", "cli", "__main__"),
]
IO_LAYERS = [
    *("__init__", "options", "limits", "cf", "values", "time", "product", "space"),
    *("tabular", "formats", "products", "read", "collection", "inspection", "points"),
    *("covariates", "outlines", "write", "fetch"),
]
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for file in (ROOT / "dfgp").rglob("*.py")
}
TREES = {name: ast.parse(file.read_bytes()) for name, file in FILES.items()}
INSIDE_ENGINES = {
    f"dfgp.engines.{row.engine.split(':')[0].split('.')[0]}" for row in MODELS.values()
}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute, so that this test can follow them"
            for each in node.names:
                yield full if (full := f"{node.module}.{each.name}") in FILES else node.module


IMPORTS = {name: set(imports(tree)) & set(FILES) for name, tree in TREES.items()}


def layer(module):
    return LAYERS.index([*module.split("."), "__init__"][1])


def engine_of(module):
    return {".".join(module.split(".")[:3])} & INSIDE_ENGINES


def test_imports_point_down_the_layers():
    upward = [(name, to) for name in IMPORTS for to in IMPORTS[name] if layer(to) > layer(name)]
    assert not upward


def test_imports_point_down_the_layers_of_io_too():
    inside = {
        name: IO_LAYERS.index([*name.split("."), "__init__"][2])
        for name in FILES
        if layer(name) == LAYERS.index("io")
    }
    upward = [
        (name, to) for name in inside for to in IMPORTS[name] if inside.get(to, 0) > inside[name]
    ]
    assert not upward


def test_io_has_at_most_ten_loose_modules():
    assert 0 < len(list((ROOT / "dfgp" / "io").glob("*.py"))) <= 10


def test_no_imports_go_round_in_a_cycle():
    assert "dfgp.pipeline.fitted" in IMPORTS["dfgp.fit"]
    graphlib.TopologicalSorter(IMPORTS).prepare()


def test_no_two_classes_have_one_name():
    homes = defaultdict(list)
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(module)
    assert homes["Fit"] == ["dfgp.fit"]
    assert not {name: modules for name, modules in homes.items() if len(modules) > 1}


def test_only_an_engine_imports_its_own_modules():
    reaching = [
        (name, to) for name in IMPORTS for to in IMPORTS[name] if engine_of(to) - engine_of(name)
    ]
    assert not reaching


@pytest.mark.parametrize("model", MODELS)
def test_nothing_above_the_engines_compares_with_a_models_name(model):
    asking = [
        f"{name}, line {node.lineno}"
        for name, tree in TREES.items()
        if not name.startswith("dfgp.engines")
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare | ast.MatchValue)
        and any(isinstance(each, ast.Constant) and each.value == model for each in ast.walk(node))
    ]
    assert not asking


def test_the_command_line_reaches_into_nothing_private():
    private = [
        f"{name}: {word}"
        for name, tree in TREES.items()
        if name.startswith("dfgp.cli")
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute | ast.alias)
        and (word := getattr(node, "attr", None) or node.name).startswith("_")
        and not word.endswith("__")
    ]
    assert not private
