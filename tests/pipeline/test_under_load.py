"""Runs that collide or are killed, inputs that are vast, and advice that fits the cause."""

import os
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from layouts import DAYS, saved, sea
from long_series import names_in

import dfgp
from dfgp.app.sources import open_source
from dfgp.io import read
from dfgp.io.collection import archive
from dfgp.io.write.locks import draft_folder
from dfgp.pipeline import memory

pytestmark = pytest.mark.usefixtures("rough_fits")
HOLD = """
import sys, pathlib
from dfgp.io.write.locks import draft_folder
from dfgp.pipeline.checkpoints import sole_writer
with sole_writer("maps.nc"), draft_folder(pathlib.Path()) as folder:
    (folder / "maps.nc").write_text("half")
    print(folder, flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(sea(), tmp_path / "sst.nc")


def test_a_second_run_gives_way_and_a_killed_one_leaves_nothing_for_ever(cli, tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOLD], **pipes) as first:
        draft = Path(first.stdout.readline().strip())
        os.utime(draft / ".lock", (0, 0))
        status, _, errors = cli("fuse", "sst.nc", "-o", "maps.nc")
        assert (status, "Another run is writing maps.nc" in errors) == (1, True)
        assert cli("fuse", "sst.nc", "-o", "other.nc")[0] == 0
        assert draft.exists()
        first.kill()
    assert cli("fuse", "sst.nc", "-o", "maps.nc")[0] == 0
    assert names_in(tmp_path) == ["maps.nc", "other.nc", "sst.nc"]


def test_a_store_that_was_moved_aside_is_never_swept(tmp_path):
    (only_copy := tmp_path / ".dfgp-killed" / "maps.zarr.older").mkdir(parents=True)
    os.utime(only_copy.parent, (0, 0))
    with draft_folder(tmp_path):
        assert only_copy.exists()


@pytest.mark.slow
def test_a_long_table_is_read_once(monkeypatch):
    field = sea(shape=(6, 6), days=DAYS[0] + np.arange(130))
    field.to_dataframe().dropna().to_csv("long.csv")
    reads = []
    monkeypatch.setattr(
        archive, "read_product", lambda *given: reads.append(1) or read.read_product(*given)
    )
    dfgp.DFGP(1, workers=1).fuse("long.csv", "maps.nc")
    assert len(reads) == 1
    assert np.array_equal(dfgp.load_maps("maps.nc")["n_obs"], field.notnull())


def test_a_vast_image_is_refused_by_its_axes(cli, monkeypatch):
    with netCDF4.Dataset("vast_20210601.nc", "w") as file:
        for name, start in (("lat", -35), ("lon", -170)):
            file.createDimension(name, 14_000)
            file.createVariable(name, "f8", name)[:] = start + 0.005 * np.arange(14_000)
        sst = file.createVariable("sst", "f4", ("lat", "lon"), zlib=True, fill_value=-999)
        sst.units, sst[:9, :9] = "degC", 20
    monkeypatch.setattr(memory, "memory_limit", lambda: 16e9)
    monkeypatch.setattr(read, "Sample", None)  # which reads the values
    for command, output in (("fuse", "maps.nc"), ("cv", "scores.csv")):
        status, _, errors = cli(command, "vast_20210601.nc", "-o", output)
        assert (status, "coarser --resolution" in errors) == (1, True)
    for call in (dfgp.DFGP().fit, dfgp.cross_validate, open_source):
        with pytest.raises(dfgp.InputError, match="coarser --resolution"):
            call("vast_20210601.nc")


@pytest.mark.slow
def test_advice_fits_the_cause(cli):
    assert cli("fuse", "sst.nc", "-o", "maps.nc", "--save-state", "state.nc")[0] == 0
    for name in ("maps.nc", "state.nc"):
        Path(f"cut-{name}").write_bytes(Path(name).read_bytes()[:3000])
    for command, advice, wrong in (
        ("fuse sst.nc --state cut-state.nc -o x.nc", "write it again", "download"),
        ("plot cut-maps.nc -o x.png", "make the result again", "download"),
        ("fuse sst.nc --ensemble 1000000000 -o x.nc", "draws", "--resolution"),
        ("fuse sst.nc --resolution 1e-300 -o x.nc", "under a metre", "nan"),
    ):
        status, _, errors = cli(*command.split())
        assert (status, advice in errors, wrong in errors) == (1, True, False), errors

    for name, days in (("range.png", "2021-06-02..2021-06-04"), ("list.png", "2,3,4")):
        assert cli("plot", "maps.nc", "-o", name, "--days", days, "--dpi", 40)[0] == 0
    assert Path("range.png").read_bytes() == Path("list.png").read_bytes()


def test_control_characters_reach_no_terminal(cli):
    saved(sea().assign_attrs(sensor="A\x1b]0;title\x07B"), "odd.nc")
    assert not set("\x1b\x07") & set("".join(cli("inspect", "odd.nc")[1:]))
    assert not set("\x1b\x07") & set(cli("inspect", "\x1b[2J\x07.nc")[2])
