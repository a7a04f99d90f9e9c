"""Kernels on disk: never stale, and no obstacle where nothing can be written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dfgp

CALLER = """
from dfgp.engines.callee import step
from dfgp.engines.compiling import kernel

@kernel
def walk():
    return step()
"""
CALLEE = """
from dfgp.engines.compiling import inlined
from dfgp.lengths import STEP

@inlined
def step():
    return {} * STEP
"""
SCRIPT = "from dfgp.engines.caller import walk; print(walk(), sum(walk.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    """Just what compiles, with one kernel that calls another."""
    folder = tmp_path / "dfgp"
    (folder / "engines").mkdir(parents=True)
    for name in ("_types.py", "caches.py", "errors.py", "engines/compiling.py"):
        shutil.copy(Path(dfgp.__file__).parent / name, folder / name)
    files = {"engines/caller": CALLER, "engines/callee": CALLEE.format(1), "lengths": "STEP = 1"}
    for name, text in (files | {"__init__": ""}).items():
        (folder / f"{name}.py").write_text(text)
    return folder


def walk(package):
    own = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(package.parent / "cache")}
    command = sys.executable, "-B", "-c", SCRIPT
    done = subprocess.run(
        command, cwd=package.parent, env=os.environ | own, capture_output=True, text=True
    )
    return done.stdout.strip(), done.stderr


@pytest.mark.slow
def test_a_change_in_a_callee_or_a_constant_is_noticed(package):
    assert [walk(package)[0] for _ in range(2)] == ["1 0", "1 1"]
    (package / "engines" / "callee.py").write_text(CALLEE.format(2))
    assert walk(package)[0] == "2 0"
    (package / "lengths.py").write_text("STEP = 3")
    assert walk(package)[0] == "6 0"
    assert len(list(package.glob("__pycache__/kernels-*"))) == 1


@pytest.mark.slow
def test_kernels_run_where_they_cannot_be_kept(package):
    # A file in a folder's place stops even root.
    (package / "__pycache__").touch()
    assert walk(package) == ("1 0", "")
    assert list(package.parent.glob("cache/dfgp/kernels/**/*.nbi"))
    shutil.rmtree(package.parent / "cache")
    (package.parent / "cache").touch()
    printed, said = walk(package)
    assert printed == "1 0"
    assert "set NUMBA_CACHE_DIR" in said
