"""The built-in scene looks like the tropical Pacific, and says that it is simulated."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import dfgp
from dfgp.plot import overview


def box(scene, west, east, south, north):
    return scene.truth["sst"].sel(lon=slice(west, east), lat=slice(south, north))


@pytest.mark.slow
def test_size_and_seed(scene):
    assert scene.truth["sst"].count() / 8 == pytest.approx(30_000, rel=0.05)
    assert dfgp.simulate().infrared.identical(scene.infrared)
    assert not dfgp.simulate(seed=1).truth["sst"].equals(scene.truth["sst"])


def test_warm_pool_and_cold_tongue(scene):
    tongue = box(scene, 240, 265, -2, 1).mean()
    assert 29 < box(scene, 150, 180, -10, 2).mean() < 30.5
    assert tongue + 2 < box(scene, 240, 265, 7, 11).mean()
    assert tongue + 0.5 < box(scene, 240, 265, -10, -7).mean()


def test_waves_run_west_along_the_front(scene):
    front = box(scene, 215, 260, 1.5, 3).mean("lat").values
    front = front - ndimage.uniform_filter1d(front, 20, axis=1)
    shift = max(range(-9, 10), key=lambda cells: np.roll(front[0], cells) @ front[-1])
    assert -0.7 < shift * 5 / 9 / 7 < -0.3


def test_eddies_persist(scene):
    field = box(scene, 150, 200, 22, 29).values
    eddies = field - ndimage.uniform_filter(field, (1, 9, 9))
    assert np.corrcoef(eddies[0].ravel(), eddies[4].ravel())[0, 1] > 0.6


def test_what_the_instruments_miss(scene):
    clear = scene.infrared["sst"].notnull().sel(lon=slice(200, 260))
    assert clear.sel(lat=slice(5, 9)).mean() < 0.4 * clear.sel(lat=slice(-3, 1)).mean()
    seen = scene.microwave["sst"].notnull()
    assert 0.35 < seen.sel(lon=slice(200, 260)).mean() < 0.6
    near_land = ndimage.binary_dilation(scene.infrared["sea"].values == 0)
    assert not (seen.any("time").values.repeat(3, axis=0).repeat(3, axis=1) & near_land).any()


def test_the_truth_records_the_noise_and_bias(scene):
    error = scene.microwave["sst"] - scene.truth["sst"].coarsen(lat=3, lon=3).mean().values
    stated = scene.truth.sel(instrument="microwave")
    assert error.mean() == pytest.approx(float(stated["bias"]), abs=0.02)
    assert error.std() == pytest.approx(float(stated["noise_sd"]), abs=0.02)


@pytest.mark.slow
def test_from_simulate_to_a_labelled_map(cli, scene, shared_fits, tmp_path):
    assert "simulated" in cli("simulate", "-o", tmp_path / "scene")[1]
    outputs = "-o", tmp_path / "maps.nc", "--save-params", tmp_path / "p.nc"
    status, out, _ = cli("fuse", tmp_path / "scene", *outputs)
    assert status == 0
    assert "simulated" in out
    for file in tmp_path.rglob("*.nc"):
        assert "simulated" in xr.load_dataset(file).attrs["title"]
    maps = xr.load_dataset(tmp_path / "maps.nc")
    assert "simulated" in overview(maps, scene.instruments).get_suptitle()
    assert (maps["sst"].notnull() == scene.truth["sst"].notnull()).all()
    assert np.sqrt(((maps["sst"] - scene.truth["sst"]) ** 2).mean()) < 0.35
    assert maps["bias"][1] == pytest.approx(0.3, abs=0.05)


@pytest.mark.slow
def test_shared_errors_are_added_to_the_same_sea_and_clouds(scene):
    other = dfgp.simulate(shared_errors=True)
    assert other.truth["sst"].equals(scene.truth["sst"])
    for name in ("infrared", "microwave"):
        added = getattr(other, name)["sst"] - getattr(scene, name)["sst"]
        stated = other.truth["shared_error_sd"].sel(instrument=name)
        assert added.count() == getattr(scene, name)["sst"].count()
        assert abs(added.std() / stated - 1) < 0.15
        assert added.diff("lon").std() < 0.8 * stated < added.diff("time").std()
