"""Inputs of the kinds that users have reported, against answers worked out without this package."""

import json

import numpy as np
import pytest
import xarray as xr

import dfgp

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*taken for missing")]


@pytest.fixture(scope="module")
def faults(real_cases):
    return lambda name: next((real_cases.parent / "faults").glob(f"*/{name}*"))


@pytest.mark.parametrize(
    ("name", "count", "mean", "days"),
    [
        ("jittered_axes", 2340, 19.981, None),
        ("two_tiles", 2340, None, None),
        ("cloud_as_zero", 2340, 26.059, None),
        ("own_quality_flag", 2170, 25.169, None),
        ("geostationary.", 450, 25.767, None),
        ("geostationary_renamed", 450, 25.767, None),
        ("adjusted_l3s", 2340, 19.911, None),
        ("quick_look_and_final", 2340, None, None),
        ("date_in_name", 2340, None, ("2021-06-01", "2021-06-04")),
        ("x_y_axes", 1755, 20.083, None),
        ("iquam", 2, None, ("2023-01-01", "2023-01-02")),
        ("geotiff", 67970, 26.930, ("2023-04-01", "2023-04-03")),
        ("viirs_tables", 3671, 21.731, ("2026-04-25", "2026-04-25")),
        ("2902269_prof", 54, None, None),
        ("insitu_0", 37221, 5.962, None),
        ("44013", 185, 14.299, None),
        ("AQUA_MODIS.20230708", 3022, None, None),
        ("LC08", 288, None, ("2015-07-08", "2015-07-08")),
        ("two_depths", 792, None, None),
        ("pixel_times", 480, None, ("2021-06-01", "2021-06-01")),
    ],
)
def test_the_values_that_should_be_kept(faults, name, count, mean, days):
    options = {
        "44013": {"position": (-70.65, 42.35)},
        "AQUA_MODIS.20230708": {"region": (-83.5, -79.5, 24, 26.5)},
    }
    read = dfgp.open_instrument(faults(name), **options.get(name, {}))
    assert len(read) == count
    assert mean is None or read.observations.sst.mean() == pytest.approx(mean, abs=1e-3)
    assert days is None or (str(read.first_day), str(read.last_day)) == days
    if count == 2340:
        assert dfgp.choose_grid([read]).shape == (30, 30)


def test_a_cone_with_one_parallel_is_placed(faults):
    seen = dfgp.open_instrument(faults("one_parallel")).observations
    assert [seen.lon.mean(), seen.lat.mean()] == pytest.approx([-54.07, 38.80], abs=0.01)


def test_scan_angles_are_placed(faults):
    image = xr.load_dataset(faults("geostationary."))
    seen = dfgp.open_instrument(
        image.assign(SST=image["SST"].fillna(299)), quality="any", missing="none"
    ).observations
    ends = [seen.lon.min(), seen.lon.max(), seen.lat.min(), seen.lat.max()]
    assert ends == pytest.approx([-64.245, -63.588, 23.158, 23.769], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("eight_day", "composite of 8"),
        ("undated", "time has no dates"),
        ("scale_f", "scale factor"),
    ],
)
def test_what_should_be_refused(faults, name, cause):
    with pytest.raises(dfgp.InputError, match=cause):
        dfgp.open_instrument(faults(name))


@pytest.mark.usefixtures("rough_fits")
def test_the_lake_is_mapped_and_no_sea_is_below_freezing(faults, cli, tmp_path):
    def fused(name):
        assert cli("fuse", faults(name), "-o", tmp_path / "maps.nc")[0] == 0
        return xr.load_dataset(tmp_path / "maps.nc")

    water = xr.load_dataset(faults("lake_with_mask"))["mask"].values == 1
    assert np.array_equal(fused("lake_with_mask")["sst"][0].notnull(), water)
    maps = fused("lake_and_gulf")
    assert maps["sst"][0].notnull().values[water].all()
    assert json.loads(maps.attrs["account"])[0]["used"] == 339
    maps = fused("ice_edge")
    assert maps["sst"].min() >= np.float32(-1.9)
    assert maps["sea_ice_fraction"].max() > 0.5
