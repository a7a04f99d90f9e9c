"""Water that is under ice, never seen, not there at all, or suddenly changed."""

import numpy as np
import pytest
import xarray as xr
from cases import clouds, gridded, pattern
from layouts import DAYS, sea
from numpy.testing import assert_allclose

import dfgp

pytestmark = pytest.mark.slow
MODELS = pytest.mark.parametrize("model", ["default", "car"])


@MODELS
@pytest.mark.usefixtures("rough_fits")
def test_a_sea_that_was_never_seen_is_named_and_has_wide_errors(model):
    image = sea(shape=(16, 24))
    water = np.ones((16, 24), bool)
    water[:, 14:16] = False
    grid = dfgp.Grid(image["lon"].values, image["lat"].values, water)
    west = image.where(image["lon"] < image["lon"][14])
    fit = dfgp.DFGP(1, model=model, grid=grid).fit(west)
    with pytest.warns(dfgp.DFGPWarning, match="128 cells lie in water that was never observed"):
        maps = fit.smooth()
    assert "never observed" in maps.attrs["account"]
    assert maps["sst_se"][..., 16:].min() > 3 > 1 > maps["sst_se"][..., :14].max()
    assert fit.mean((-38.4, -37.6, 30, 31.6))["sst_se"].min() > 3
    assert fit.sample(20)[..., 16:].std("draw").min() > 2

    west[0, :, 16:] = image[0, :, 16:]
    assert dfgp.DFGP(1, model=model, grid=grid).fit(west).smooth()["sst_se"].max() < 2


@pytest.mark.usefixtures("rough_fits")
def test_an_unseen_pond_has_a_wide_error_and_needs_no_warning():
    image = sea(shape=(16, 24))
    water = np.ones((16, 24), bool)
    water[5:9, 5:9], water[6:8, 6:8] = False, True
    image[:, 5:9, 5:9] = np.nan
    grid = dfgp.Grid(image["lon"].values, image["lat"].values, water)
    assert dfgp.DFGP(1, grid=grid).fit(image).smooth()["sst_se"][:, 6:8, 6:8].min() > 1


@MODELS
@pytest.mark.usefixtures("rough_fits")
def test_water_under_ice_is_near_freezing(model, tmp_path):
    image = sea(west=-10, south=72, mean=3, shape=(20, 16))
    ice = xr.zeros_like(image).fillna(0).assign_attrs(units="1")
    ice[:, 12], ice[:, 13:] = 0.5, 0.95
    given = xr.Dataset({"sst": image.where(ice == 0), "sea_ice_fraction": ice})
    fit = dfgp.DFGP(1, model=model).fit(given)
    for maps in (fit.smooth(), fit.filter()):
        assert_allclose(maps["sst"][:, 13:], -1.8, atol=0.11)
        assert maps["sst_se"][:, 13:].max() < 0.5 < maps["sst_se"][:, 12].min()
        assert abs(maps["sst"][:, :12] - image).mean() < 0.15
    assert_allclose(fit.mean((-10, -8.4, 73.3, 74))["sst"], -1.8, atol=0.11)
    assert_allclose(fit.sample(20)[:, :, 13:].mean(), -1.8, atol=0.2)


def test_stray_pixels_make_no_sea_of_a_marsh_but_a_lagoon_is_mapped_and_named(tmp_path):
    rng = np.random.default_rng(0)
    image = sea(-82.0, 25.0, 27, 0.3, (20, 24), 0.08, DAYS[0] + np.arange(50))
    shoreline = dfgp.Grid.from_region((-82, -80.08, 25, 26.6), 0.08).sea
    strays = image.where(shoreline | (rng.random(image.shape) < 0.04))
    assert np.array_equal(dfgp.choose_grid(dfgp.open_instruments(strays)).sea, shoreline)

    lagoon = np.zeros_like(shoreline)
    lagoon[10:13, 14:17] = True
    maps = dfgp.DFGP(1, model="car").fit(image[:10].where(shoreline | lagoon)).smooth()
    assert maps["sst"][0].notnull().values[lagoon].all()
    assert "9 cells that the shoreline has as land" in maps.attrs["account"]


def stormy(change, seed=11):
    """A cold wake appears on day 7, under cloud, where only a microwave sees it."""
    rng = np.random.default_rng(seed)
    shape = 12, 36, 44
    t, y, x = np.indices(shape)
    wake = np.exp(-((x - 26) ** 2) / 40 - (y - 15) ** 2 / 120)
    truth = 27 + 0.5 * pattern(rng, (40, 60, 60), (4, 6, 6))[:12, :36, :44]
    truth += change * wake * (t >= 6)
    lon, lat = 200.05 + 0.1 * np.arange(44), 10.05 + 0.1 * np.arange(36)
    hidden = clouds(rng, shape) | (abs(t - 6) <= 1)
    infrared = np.where(hidden, np.nan, rng.normal(truth, 0.15))
    microwave = rng.normal(truth.reshape(12, 9, 4, 11, 4).mean(axis=(2, 4)), 0.35)
    views = [
        gridded(infrared, lon, lat, "infrared"),
        gridded(microwave, lon[1::4] + 0.05, lat[1::4] + 0.05, "microwave"),
    ]
    return truth, views, (wake > 0.5) & (abs(t - 6) <= 1)


def test_errors_widen_around_a_sudden_change_and_nowhere_else():
    truth, views, at_the_jump = stormy(-3)
    fit = dfgp.DFGP(1).fit(views)
    calm = dfgp.DFGP(1).fit(stormy(0)[1], fit.parameters)
    for mode in ("smooth", "filter"):
        maps, usual = (getattr(each, mode)() for each in (fit, calm))
        is_out = abs(maps["sst"] - truth) > 3 * maps["sst_se"]
        assert is_out.values[at_the_jump].mean() < 0.1
        widening = (maps["sst_se"] / usual["sst_se"]).values
        assert np.median(widening[6][at_the_jump[6]]) > 1.5
        assert widening[:3].max() < 1.1
        assert np.median(widening[6, :, :8]) < 1.2
    assert_allclose(maps["sst_se"][:6], usual["sst_se"][:6])  # a filter cannot see it coming
    wake = 202.3, 202.9, 11, 12
    assert fit.mean(wake)["sst_se"][6] > 1.5 * calm.mean(wake)["sst_se"][6]
