"""The Python interface, on ordinary and on awkward data."""

import json
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import FIRST_DAY, drawn_from_model, gridded, small_sea
from numpy.testing import assert_allclose

import dfgp

pytestmark = pytest.mark.usefixtures("shared_fits")

TRUTH, SHARP, COARSE = small_sea()


@pytest.fixture(params=["multiscale", "car"])
def model(request):
    return request.param


@pytest.fixture
def fuse(model):
    def smoothed(inputs, **settings):
        maps = dfgp.DFGP(2, model=model, **settings).fit(inputs).smooth()
        assert (maps["sst"].notnull() == (maps["sst_se"] > 0)).all()
        assert maps["sst"].notnull().any()
        return maps

    return smoothed


def rmse(maps, truth=TRUTH):
    return float(np.sqrt(((maps["sst"] - truth) ** 2).mean(skipna=False)))


def test_the_result_has_the_promised_layout_and_record(fuse, model):
    maps = fuse([SHARP, COARSE], seed=7)
    assert maps["sst"].dims == maps["sst_se"].dims == maps["n_obs"].dims == ("time", "lat", "lon")
    assert maps["noise_sd"].dims == ("instrument", "time")
    assert maps["instrument"].values.tolist() == ["sharp", "coarse"]
    assert_allclose(maps["bias"], [0, 0.3], atol=0.08)
    under_coarse = COARSE.notnull().values.repeat(3, axis=1).repeat(3, axis=2)
    assert (maps["n_obs"] == SHARP.notnull().astype(int) + under_coarse).all()
    assert (maps.attrs["model"], maps.attrs["mode"], maps.attrs["seed"]) == (model, "smooth", 7)
    assert json.loads(maps.attrs["settings"])["resolutions"] == 2
    assert json.loads(maps.attrs["inputs"])[1]["observations"] == COARSE.count()
    assert maps.attrs["dfgp_version"] == dfgp.__version__


@pytest.mark.slow
def test_a_second_instrument_helps_under_cloud(fuse):
    truth, sharp, coarse = drawn_from_model(0, days=4, side=30, noise=(0.1, 0.05))
    assert rmse(fuse([sharp, coarse]), truth) < 0.9 * rmse(fuse([sharp]), truth)


@pytest.mark.slow
def test_the_first_instrument_is_the_reference_and_the_finest_gives_the_cells(fuse):
    maps = fuse([COARSE, SHARP])
    assert maps["sst"].shape == SHARP.shape
    assert_allclose(maps["bias"], [0, -0.3], atol=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("day", [0, 1, 3])
def test_an_empty_day_borrows_from_the_others(fuse, day):
    maps = fuse(SHARP.where(SHARP["time"] != SHARP["time"][day]))
    assert rmse(maps) < 0.4
    assert maps["sst_se"].mean(("lat", "lon")).argmax("time") == day


@pytest.mark.slow
def test_an_absent_day_is_on_the_time_axis(fuse):
    assert (fuse(SHARP.drop_isel(time=1))["time"] == SHARP["time"]).all()


@pytest.mark.slow
def test_a_day_with_one_observation(fuse):
    thin = SHARP.copy()
    thin[2] = np.nan
    thin[2, 5, 5] = TRUTH[2, 5, 5]
    maps = fuse(thin)
    assert rmse(maps) < 0.4
    assert maps["noise_sd"][0, 2] < 2 * maps["noise_sd"].median()


def test_one_observation_in_all(fuse):
    single = SHARP * np.nan
    single[1, 5, 5] = 26.0
    maps = fuse(single)
    assert_allclose(maps["sst"], 26, atol=1e-6)
    assert maps["sst_se"][3, 0, 0] > 0.5


@pytest.mark.slow
def test_duplicate_observations(fuse):
    again = SHARP.copy(data=np.random.default_rng(0).normal(SHARP.values, 0.01))
    maps = fuse(xr.concat([SHARP, again], "time"))
    assert maps["n_obs"].max() == 2
    assert rmse(maps) < 0.35


def test_a_single_day(fuse):
    assert rmse(fuse([SHARP.isel(time=0), COARSE.isel(time=0)])) < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("value", [0.0, 21.5])
def test_a_constant_field(fuse, value):
    fields = SHARP * 0 + value, COARSE * 0 + value
    # Nothing but zeros is otherwise taken for cloud.
    maps = fuse([dfgp.open_instrument(each, missing=None if value else "none") for each in fields])
    assert_allclose(maps["sst"], value, atol=1e-6)
    assert maps["sst_se"].max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["one pond", "chessboard", "one cell"])
def test_isolated_sea_cells(fuse, pattern):
    y, x = np.indices(SHARP.shape[1:])
    corner = (y == 0) & (x == 0)
    sea = {"one pond": (y > 1) | corner, "chessboard": (x + y) % 2 == 0, "one cell": corner}[
        pattern
    ]
    seen = TRUTH.where(SHARP.notnull() | (corner & (np.arange(4) % 2 == 0)[:, None, None]))
    lost = pytest.warns(dfgp.DFGPWarning, match="on cells that are land")
    with lost if sea.mean() < 0.8 else nullcontext():
        maps = fuse(seen.to_dataset().assign(sea=(("lat", "lon"), sea)))
    assert (maps["sst"].notnull() == sea).all()
    assert abs(maps["sst"] - TRUTH).max() < 1.5
    assert maps["sst_se"].max() < 1.5


def test_a_single_row_of_pixels(fuse):
    assert rmse(fuse(SHARP.isel(lat=[4]))) < 0.6


@pytest.mark.slow
def test_pixels_finer_than_the_cells_and_grids_that_do_not_nest(fuse):
    maps = fuse([SHARP, COARSE], resolution=0.8)
    assert_allclose(np.diff(maps["lon"]), 0.8)
    inner = maps.isel(lon=slice(0, -1), lat=slice(0, -1))
    assert rmse(inner, TRUTH.interp(lon=inner["lon"], lat=inner["lat"])) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("model", ["multiscale"])  # the cells are chosen before any model
def test_points_alone_get_cells_of_a_round_size(fuse):
    table = SHARP.to_dataframe().dropna()
    maps = fuse(table, resolution=0.5)
    assert_allclose(maps["sst"], fuse(SHARP)["sst"], atol=1e-6)
    assert_allclose(np.diff(fuse(table.iloc[::5])["lat"]), 0.05)


@pytest.mark.slow
def test_buoys_join_a_satellite(fuse):
    buoys = (TRUTH[:, ::3, ::4] - 0.4).to_dataframe().reset_index()
    maps = fuse([SHARP, dfgp.open_instrument(buoys, name="buoys")])
    assert maps.attrs["reference"] == "buoys"
    assert maps["bias"].values == pytest.approx([0.4, 0], abs=0.06)


@pytest.mark.slow
def test_a_large_weight_silences_an_observation(model):
    table = SHARP.to_dataframe().dropna().reset_index().assign(weight=1.0)
    wild = table.iloc[[40]].assign(sst=35.0, weight=1e8)
    parameters = dfgp.DFGP(2, model=model, resolution=0.5).fit(table).parameters
    without, with_it = (
        dfgp.DFGP(resolution=0.5).fit(rows, parameters).smooth()["sst"]
        for rows in (table, pd.concat([table, wild]))
    )
    assert_allclose(with_it, without, atol=1e-5)


@pytest.mark.slow
def test_the_globe_has_no_seam(fuse):
    lon, lat = np.arange(5, 360, 10.0), np.arange(-85, 90, 10.0)
    field = 15 + 10 * np.cos(np.radians(lat))[:, None] * (1 + 0.3 * np.sin(np.radians(lon)))
    truth = gridded(np.array([field, field + 0.2]), lon, lat)
    seen = truth.where((truth["lon"] > 20) & (truth["lon"] < 350))
    maps = fuse(dfgp.open_instrument(seen, mask="none"))
    assert abs(maps["sst"] - truth).max() < 0.6


@pytest.mark.slow
def test_covariates_replace_latitude(fuse, model):
    rng = np.random.default_rng(1)
    rough = TRUTH.copy(data=rng.normal(0, 1, TRUTH.shape))
    for covariate in (rough, rough.isel(time=0, drop=True)):
        with_it = fuse(SHARP + covariate, covariates={"rough": covariate[..., ::-1, :]})
        helped, alone = (rmse(m, TRUTH + covariate) for m in (with_it, fuse(SHARP + covariate)))
        assert helped < min(alone, 0.35)
        # The multiscale model learns a pattern that never moves from the other days.
        assert (alone < 0.35) == (model == "multiscale" and "time" not in covariate.dims)
    fit = dfgp.DFGP(2, model=model, covariates={"east": lambda lon, lat: lon}).fit(SHARP)
    assert fit.parameters.trend.names == ("constant", "east")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "krige"}, "choose from default"),
        ({"resolutions": 0}, "at least 1"),
        ({"resolutions": 2.5}, "whole number"),
        ({"resolutions": [100, -1]}, "above zero"),
        ({"workers": 0}, "at least 1"),
        ({"seed": -1}, "at least 0"),
        ({"resolution": 0}, "positive size"),
        ({"resolution": 1e-5}, "coarser --resolution"),
        ({"grid": dfgp.Grid([0, 1], [0, 1]), "resolution": 1}, "one or the other"),
        ({"grid": dfgp.Grid([0, 1], [0, 1])}, "No observations fall on sea cells"),
        ({"covariates": {"part": TRUTH[0, :4]}}, "reach beyond"),
        ({"covariates": {"short": TRUTH[:2]}}, f"no {FIRST_DAY + np.timedelta64(2, 'D')}"),
        ({"covariates": {"three": 3}}, "DataArray or a function"),
    ],
)
def test_bad_settings_name_the_fix(settings, message):
    with pytest.raises(dfgp.InputError, match=message):
        dfgp.DFGP(**settings).fit(SHARP)
