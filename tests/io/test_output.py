"""Files that dfgp writes: CF, whole or absent, versioned, and safe to open."""

import csv

import pandas as pd
import pytest
import xarray as xr
from cases import small_sea

import dfgp
from dfgp.io.write.output import FORMAT_VERSION, check_outputs, replacing, write_csv


@pytest.fixture(scope="module")
def fit():
    return dfgp.DFGP().fit(small_sea()[1:])


def cf_complaints(path):
    """Everything that the newest CF check objects to, at any level."""
    suite = pytest.importorskip("compliance_checker.suite").CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as dataset:
        results, crashes = suite.run_all(dataset, ["cf"])["cf"]
    assert results
    return [*crashes, *(message for result in results for message in result.msgs)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "make",
    [lambda fit: fit.smooth(parts=True), lambda fit: fit.mean((176, 182, 16, 19))],
    ids=["maps", "means"],
)
def test_a_result_passes_the_cf_checker(fit, tmp_path, make):
    result = make(fit)
    dfgp.save(result, tmp_path / "good.nc")
    assert cf_complaints(tmp_path / "good.nc") == []
    dfgp.save(result.assign(sst=result["sst"].assign_attrs(units="m")), tmp_path / "bad.nc")
    assert cf_complaints(tmp_path / "bad.nc")


def test_maps_load_without_the_descriptive_attributes(fit, tmp_path):
    maps = fit.smooth()
    del maps.attrs["history"], maps["time"].attrs["units_metadata"]
    dfgp.save(maps, tmp_path / "maps.nc")
    assert dfgp.load_maps(tmp_path / "maps.nc")["bias"].sel(instrument="sharp") == 0


@pytest.mark.parametrize("version", [FORMAT_VERSION + 1, "2.0"])
def test_maps_in_a_newer_format_are_refused(fit, tmp_path, version):
    dfgp.save(fit.smooth().assign_attrs(dfgp_format=version), tmp_path / "maps.nc")
    with pytest.raises(dfgp.InputError, match=r"maps\.nc .* newer format; upgrade"):
        dfgp.load_maps(tmp_path / "maps.nc")


@pytest.mark.parametrize("failure", [OSError("disk full"), KeyboardInterrupt()])
@pytest.mark.parametrize("before", [{}, {"out.nc": "older"}])
def test_a_failed_write_leaves_the_folder_as_it_was(tmp_path, failure, before):
    for name, text in before.items():
        (tmp_path / name).write_text(text)
    with (
        pytest.raises((dfgp.InputError, KeyboardInterrupt)),
        replacing(tmp_path / "out.nc") as draft,
    ):
        draft.write_text("half")
        raise failure
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_an_input_is_safe_under_another_name(tmp_path, link):
    (tmp_path / "in.nc").touch()
    getattr(tmp_path / "out.nc", link)(tmp_path / "in.nc")
    with pytest.raises(dfgp.InputError, match="is also an input"):
        check_outputs([tmp_path / "out.nc"], [tmp_path / "in.nc"])


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_nothing_is_written_over_or_into_a_zarr_store(tmp_path, zarr_format):
    store = tmp_path / "in.zarr"
    xr.Dataset({"sst": ("x", [1.0])}).to_zarr(store, zarr_format=zarr_format, consolidated=False)
    for output in (store, store / "out.nc", *store.rglob("*")):
        with pytest.raises(dfgp.InputError, match=r"also an input|inside the Zarr store"):
            check_outputs([output], [store])
    check_outputs([tmp_path / "out.nc"], [store])


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_no_text_in_a_csv_is_a_formula(tmp_path, dtype):
    formulas = ["=1+1", "+1", "-A1", "@SUM(A1)", "\t=1", " =1"]
    table = pd.DataFrame({"=name": pd.Series([*formulas, "a-b", None], dtype=dtype), "x": -1.5})
    write_csv(table, tmp_path / "table.csv", simulated=False)
    with (tmp_path / "table.csv").open(newline="") as file:
        text, numbers = zip(*csv.reader(file), strict=True)
    assert text == ("'=name", *(f"'{formula}" for formula in formulas), "a-b", "")
    assert set(numbers[1:]) == {"-1.5"}
