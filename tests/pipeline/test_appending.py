"""An archive that grows by the day: whole or not at all, and the same if the run is repeated."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr
from cases import small_sea

import dfgp
from dfgp.io.write.streaming import Stream

_, SHARP, COARSE = small_sea(days=34, shape=(6, 9))
FORMAT_2 = Path(__file__).parents[1] / "releases" / "format-2"
APPEND = "--state s.nc -o archive.nc --append"


def write_days(folder, start, stop, change=0.0):
    Path(folder).mkdir()
    for name, view in ("sharp", SHARP), ("coarse", COARSE):
        (view[start:stop] + change).assign_attrs(view.attrs).to_netcdf(f"{folder}/{name}.nc")


@pytest.fixture(scope="module")
def parameters():
    return dfgp.DFGP(1).fit([SHARP[:6], COARSE[:6]]).parameters


@pytest.fixture
def fuse(cli, parameters, tmp_path, monkeypatch):
    """Runs the command in a folder with an archive of days 0-3, and folders of days 4 and 5."""
    monkeypatch.chdir(tmp_path)
    parameters.save("p.nc")
    for name, days in {"past": (0, 4), "4": (4, 5), "5": (5, 6)}.items():
        write_days(name, *days)

    def run(arguments):
        status, printed, complaint = cli("fuse", *arguments.split())
        return complaint if status else printed

    run("past --params p.nc -o archive.nc --save-state s.nc")
    return run


def on_disk():
    return {file.name: file.read_bytes() for file in Path().glob("*.nc")}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["archive.nc", "archive.zarr"])
def test_an_archive_that_grew_is_the_one_that_a_single_run_gives(fuse, name):
    for folder, days in {"month": (0, 31), "a": (31, 32), "b": (32, 34), "all": (0, 34)}.items():
        write_days(folder, *days)
    fuse(f"month --params p.nc -o {name} --save-state s.nc --forecast 2")
    before = dfgp.load_maps(name)
    assert "1 of those days are new" in fuse(f"a --state s.nc -o {name} --append --forecast 1")
    assert "Wrote" in fuse(f"b --state s.nc -o {name} --append")
    fuse("all --params p.nc -o whole.nc")
    grown, whole = dfgp.load_maps(name), dfgp.load_maps("whole.nc")
    xr.testing.assert_allclose(grown, whole, rtol=0, atol=1e-3)
    assert abs(grown["sst"][30] - before["sst"][30]).max() > 0.01
    for each in ("mode", "error_model", "inputs"):
        assert grown.attrs[each] == whole.attrs[each]


def test_repeating_changes_nothing_even_if_the_state_was_not_moved_on(fuse):
    shutil.copy("s.nc", "old-state")
    fuse(f"4 {APPEND}")
    once, maps = on_disk(), dfgp.load_maps("archive.nc")
    assert "nothing was written" in fuse(f"4 {APPEND}")
    assert on_disk() == once
    shutil.copy("old-state", "s.nc")  # as if the run had died between its two files
    assert "Wrote" in fuse(f"4 {APPEND}")
    xr.testing.assert_identical(dfgp.load_maps("archive.nc"), maps)


def test_a_growing_folder_may_be_named_every_day(fuse):
    write_days("incoming", 0, 6)
    fuse(f"incoming {APPEND}")
    fuse("incoming --params p.nc -o whole.nc")
    xr.testing.assert_allclose(dfgp.load_maps("archive.nc"), dfgp.load_maps("whole.nc"), atol=1e-4)


def test_a_failure_leaves_the_archive_and_the_state_as_they_were(fuse, monkeypatch):
    def fail(stream, path):
        path.write_text("half")
        raise OSError("disk full")

    before = on_disk()
    with monkeypatch.context() as patch:
        patch.setattr(Stream, "write", fail)
        assert "disk full" in fuse(f"4 {APPEND}")
    assert on_disk() == before
    assert "Wrote" in fuse(f"4 {APPEND}")


def test_what_would_lose_or_mix_days_is_refused(fuse):
    write_days("changed", 3, 5, change=0.5)
    fuse("past --params p.nc -o cut.nc --bbox 176 178 16 18")
    fuse(f"4 {APPEND} --save-state later.nc")
    before = on_disk()
    for arguments, words in {
        f"5 {APPEND}": "observations that neither the state",
        f"changed {APPEND}": "has values for 2020-03-01 that the state lacks",
        f"4 {APPEND} --filter": "leave out --filter",
        f"4 {APPEND} --as-seen-by sharp": "leave out --as-seen-by",
        "4 --state s.nc -o cut.nc --append": "differ in their cells",
        "4 --state s.nc -o absent.nc --append": "There is no file absent.nc",
        "4 -o archive.nc --append": "--append needs --state",
        "4 --state s.nc -o cut.nc": "holds 4 days, from 2020-02-27 to 2020-03-01",
        "5 --state later.nc -o archive.nc": "add --append, or choose another output",
    }.items():
        assert words in fuse(arguments), arguments
    assert on_disk() == before


def test_the_daily_map_may_replace_the_last_and_the_archive_catches_up(fuse):
    daily = "--state s.nc --save-state s.nc -o today.nc --forecast 2"
    assert "Wrote" in fuse(f"4 {daily}")
    assert "Wrote" in fuse(f"5 {daily}")
    write_days("6", 6, 7)
    fuse(f"6 {APPEND}")
    assert (dfgp.load_maps("archive.nc")["n_obs"].sum(["lat", "lon"]) > 0).sum() == 7


def test_a_filtered_archive_keeps_its_days_as_they_were(fuse):
    fuse("past --params p.nc -o archive.nc --save-state s.nc --filter")
    before = dfgp.load_maps("archive.nc")
    fuse(f"4 {APPEND}")
    after = dfgp.load_maps("archive.nc")
    xr.testing.assert_equal(after.isel(time=slice(4)), before)
    assert (after.sizes["time"], after.attrs["mode"]) == (5, "filter")


def test_an_archive_of_an_earlier_format_grows_too(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FORMAT_2, tmp_path / "release"))
    later = "later-sharp.nc", "later-coarse.nc"
    old = dfgp.load_maps("multiscale-filter.nc")
    assert (
        cli("fuse", *later, "--state", "state.nc", "-o", "multiscale-filter.nc", "--append")[0] == 0
    )
    grown = dfgp.load_maps("multiscale-filter.nc")
    resumed = dfgp.load_maps("resumed.nc")["sst"]
    xr.testing.assert_allclose(grown["sst"], xr.concat([old["sst"], resumed], "time"), atol=1e-4)
    assert len(json.loads(grown.attrs["error_model"])) == 1
    with pytest.warns(dfgp.DFGPWarning, match=f"on {old.sizes['time']} of its days"):
        assert dfgp.derive(grown, mean="all")["point_sd"].count() == old["sst"][0].count()
