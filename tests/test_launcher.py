"""./run: its choice of Python, and what it installs for each job. Nothing is really installed."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from launcher import ROOT, jobs, packages, pythons
from launcher.pythons import Python

LINUX = "linux", "x86_64", [2, 36]


def python(minor, where=LINUX, is_plain=True, can_seed=True):
    return Python(f"python3.{minor}", minor, *where, is_plain, can_seed, True)


def names(*sets):
    return {pin.partition("==")[0] for pin in packages.pins(sets)}


def test_help_needs_no_set_up_and_names_every_job(tmp_path):
    shutil.copy(ROOT / "run", tmp_path)
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    said = subprocess.check_output([sys.executable, "-S", tmp_path / "run", "--help"], text=True)
    assert all(f"run {job} " in said for job in jobs.JOBS)
    assert not (tmp_path / ".venv").exists()


def test_it_is_written_for_an_old_python_and_its_library():
    for file in [ROOT / "run", *(ROOT / "scripts" / "launcher").glob("*.py")]:
        for node in ast.walk(ast.parse(file.read_bytes(), feature_version=(3, 6))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", node.names[0].name).partition(".")[0]
                assert module in {"launcher", *sys.stdlib_module_names} - {"tomllib"}, file


def test_a_python_is_seen_as_it_is():
    found = pythons.probe(sys.executable)
    assert (found.minor, found.system) == (sys.version_info.minor, sys.platform)
    assert pythons.probe("no-such-python") is None


@pytest.mark.parametrize(
    ("only", "advice"),
    [
        (python(9), "too old.\nGet Python 3.14"),
        (python(15), "some packages lack for Linux on x86.\nGet Python 3.14"),
        (python(14, is_plain=False), "not the usual 64-bit build"),
        (python(14, ("darwin", "x86_64", [24, 1])), "Get Python 3.13"),
        (python(13, ("darwin", "arm64", [22, 6])), "Get Python 3.12"),
        (python(12, ("darwin", "arm64", [21, 6])), "conda env create"),
        (python(12, ("linux", "x86_64", [2, 17])), "conda env create"),
        (python(12, ("win32", "win-arm64", [])), "Get Python 3.14 .* for Windows on x86"),
    ],
)
def test_a_python_that_cannot_work_is_refused_with_the_one_to_get(monkeypatch, only, advice):
    monkeypatch.setattr(pythons, "probe", lambda *_: only)
    with pytest.raises(SystemExit, match=advice):
        pythons.choose(None)


@pytest.mark.parametrize("first", [python(9), python(15), python(11, can_seed=False)])
def test_another_python_is_found_unless_one_is_named(monkeypatch, first):
    there = {sys.executable: first, "python3.12": python(12), "named": python(15)}
    monkeypatch.setattr(pythons, "probe", lambda name, *_: there.get(name))
    assert pythons.choose(None).minor == 12
    for named, words in (("named", "3.15"), ("absent", "PYTHON=absent does not start")):
        with pytest.raises(SystemExit, match=words):
            pythons.choose(named)


def test_naming_another_python_leaves_a_working_environment_alone(monkeypatch):
    monkeypatch.setattr(pythons, "probe", lambda name: python(13 if name == "other" else 12))
    monkeypatch.setenv("PYTHON", "other")
    with pytest.raises(SystemExit, match=r"delete \.venv"):
        pythons.prepare_venv()


def test_the_demo_and_the_dashboard_need_no_tools():
    tools = {"pytest", "ruff", "mypy", "playwright", "jupyterlab", "dask", "botocore", "sphinx"}
    assert {"numba", "panel", "pooch"} < names("core")
    assert not tools & names("core")
    assert tools & names("core", "notebooks") == {"jupyterlab"}
    assert tools - names("core", *jobs._FOR_TESTS) == {"botocore"}


@pytest.fixture
def installs(monkeypatch, tmp_path):
    """Each installer that is started, with the packages that it is asked for."""
    asked = []

    def attempt(command, environment=None):
        tool = "uv" if command[0] == "uv" else "pip"
        pins = Path(command[-1]).read_text().split() if "-r" in command else ["dfgp"]
        asked.append((tool, {pin.partition("==")[0] for pin in pins}))
        return tool not in attempt.failing

    attempt.failing = ()
    monkeypatch.delenv("DFGP_INSTALLER", raising=False)
    for name, value in {
        "VENV": tmp_path,
        "_STAMP": tmp_path / "installed",
        "_LOG": tmp_path / "log",
        "_attempt": attempt,
        "_find_uv": lambda: "uv",
        "_pip_settings": dict,
    }.items():
        monkeypatch.setattr(packages, name, value)
    return asked


def test_only_what_is_missing_is_installed_and_a_change_renews_it_all(installs, monkeypatch):
    packages.install([])
    assert ["numpy" in installs[0][1], installs[1:]] == [True, [("uv", {"dfgp"})]]
    installs.clear()
    for sets in (["notebooks"], ["notebooks"], []):
        packages.install(sets)
    ((_, added),) = installs
    assert {"numpy", "jupyterlab"} & added == {"jupyterlab"}
    monkeypatch.setattr(packages, "fingerprint", lambda: "after a pull")
    packages.install([])
    assert {"numpy", "jupyterlab"} < installs[1][1]


def test_pip_takes_over_and_a_failure_is_not_taken_for_done(installs):
    packages._attempt.failing = "uv", "pip"
    with pytest.raises(SystemExit, match="Check the network"):
        packages.install([])
    packages._attempt.failing = ("uv",)
    packages.install([])
    assert [tool for tool, _ in installs] == ["uv", "pip", "uv", "pip", "pip"]


def test_a_memory_stick_goes_to_pip_and_a_mirror_to_uv(installs, monkeypatch):
    monkeypatch.setattr(packages, "_pip_settings", lambda: {"no-index": "1"})
    packages.install([])
    assert {tool for tool, _ in installs} == {"pip"}
    monkeypatch.delenv("UV_DEFAULT_INDEX", raising=False)
    mirror = "http://localhost/simple"
    assert packages.uv_environment({"index-url": mirror})["UV_DEFAULT_INDEX"] == mirror
