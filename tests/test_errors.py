"""Messages advise the command line's options there, and what to type in Python elsewhere."""

import ast
import inspect
import operator
import re
from pathlib import Path

import pytest
from layouts import saved, sea

import dfgp
from dfgp.errors import with_python_advice
from dfgp.io.points import read_points

PACKAGE = Path(dfgp.__file__).parent
OPTIONS = sorted(
    {
        option
        for file in PACKAGE.rglob("*.py")
        if file.relative_to(PACKAGE).parts[0] not in ("cli", "app", "errors.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and "\n" not in node.value
        for option in re.findall(r"(?<!\S)--[a-z][a-z-]+", node.value)
    }
    - {"--append", "--layout"}  # no Python call takes these, or meets their messages
)


@pytest.mark.parametrize("option", OPTIONS)
def test_each_option_that_a_message_names_has_python_that_exists(option):
    (advice,) = re.findall(r"`(.*)`", with_python_advice(f"Give {option}."))
    call = ast.parse(f"open_instruments({advice})" if option == "--bbox" else advice).body[0].value
    takes = inspect.signature(operator.attrgetter(ast.unparse(call.func))(dfgp)).parameters
    assert {*(each.arg for each in call.keywords), *(each.id for each in call.args)} <= set(takes)


def test_an_error_advises_python_only_in_python(tmp_path, cli):
    file = saved(sea(), tmp_path / "a.nc")
    with pytest.raises(dfgp.InputError) as caught:
        dfgp.open_instruments(file, (0, 1, 2, 3))
    message, advice = str(caught.value).splitlines()
    assert advice == "In Python, --bbox is `region=(west, east, south, north)`."
    said = cli("fuse", file, "-o", tmp_path / "b.nc", "--bbox", 0, 1, 2, 3)[2]
    assert said == f"dfgp: error: {message}\n"


def test_a_warning_and_a_summary_advise_python_only_in_python(tmp_path, cli):
    file = saved(sea(), tmp_path / "a.nc")
    advice = "In Python, --quality is `open_instruments(quality=...)`."
    with pytest.warns(dfgp.DFGPWarning, match=re.escape(advice)):
        instrument = dfgp.open_instrument(file, quality="best")
    assert advice in instrument._repr_html_()
    said = cli("fuse", file, "-o", tmp_path / "b.nc", "--quality", "best", "--model", "fixed-rank")[
        2
    ]
    assert "--quality best" in said
    assert "Python" not in said


@pytest.mark.parametrize(
    "read",
    [
        dfgp.open_instruments,
        dfgp.load_maps,
        dfgp.load_parameters,
        lambda name: dfgp.DFGP().resume(name, sea()),
        lambda name: dfgp.DFGP(covariates=name).fit(sea()),
        read_points,
    ],
)
@pytest.mark.parametrize("name", ["data/gone.nc", "gone.csv"])
def test_a_missing_relative_path_says_where_it_was_looked_for(read, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(dfgp.InputError, match=re.escape(f"from the folder {Path.cwd()},")):
        read(name)
    with pytest.raises(dfgp.InputError, match="check the name and the folder"):
        read(tmp_path / name)
