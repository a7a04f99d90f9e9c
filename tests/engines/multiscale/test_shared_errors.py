"""Errors that a pass's pixels share, on simulated seas whose true field is known."""

import functools
import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from cases import FIRST_DAY, gridded, small_sea
from scipy import ndimage

import dfgp

DAYS, SHAPE = 8, (54, 72)
LON, LAT = 220 + 0.1 * np.arange(SHAPE[1]), -30 + 0.1 * np.arange(SHAPE[0])
HONEST = pytest.approx((0.94, 0.94), abs=0.04)
_, SHARP, COARSE = small_sea()
pytestmark = pytest.mark.usefixtures("shared_fits")


def without_lasting_errors(fit):
    """Its maps. A lone instrument's errors are assumed to last, and in these seas none does."""
    plain = replace(fit.parameters, anchoring=None)
    return dfgp.DFGP().fit(fit.instruments, plain).smooth()


def seen_sea(shared, hours=(10,), microwave=True, day_night=0.0):
    """The truth, and instruments with `shared` °C of shared error. It is night at 10:00 UTC."""
    rng = np.random.default_rng(3)

    def blurred(length):
        wide = ndimage.gaussian_filter(rng.normal(size=np.add(SHAPE, 60)), length, mode="wrap")
        return (wide / wide.std())[30:-30, 30:-30]

    truth = np.full((DAYS, *SHAPE), 20.0)
    for length, sd, memory in ((1.2, 0.12, 0.7), (3, 0.3, 0.85), (8, 0.5, 0.92)):
        now = blurred(length)
        for day in truth:
            day += sd * now
            now = memory * now + np.sqrt(1 - memory**2) * blurred(length)

    def seen(field, bias):
        error = shared * (0.7 * blurred(2) + 0.7 * blurred(6)) + rng.normal(bias, 0.12, SHAPE)
        return np.where(blurred(5) > 0, field + error, np.nan)

    images = [seen(day, day_night * (0.5 if h > 15 else -0.5)) for day in truth for h in hours]
    times = (FIRST_DAY + np.arange(DAYS))[:, None] + np.array(hours, "m8[h]")
    views = [
        gridded(np.array(images), LON, LAT, "infrared").assign_coords(
            time=times.ravel().astype("M8[ns]")
        )
    ]
    if microwave:
        wide = [
            ndimage.uniform_filter(day + shared * blurred(6), 3, mode="nearest") for day in truth
        ]
        wide = np.array(wide)[:, 1::3, 1::3] + rng.normal(0.3, 0.2, (DAYS, 18, 24))
        views.append(gridded(wide, LON[1::3], LAT[1::3], "microwave"))
    return truth, views


def coverages(maps, truth, view):
    """Of the true field, where the instrument had data that day and where it had none."""
    inside = (abs(maps["sst"] - truth) < 1.96 * maps["sst_se"]).values
    observed = view.notnull().values.reshape(DAYS, -1, *SHAPE).any(axis=1)
    return inside[observed].mean(), inside[~observed].mean()


def sources(maps):
    return list(json.loads(maps.attrs["shared_error_source"]).values())


@functools.cache
def lone():
    truth, views = seen_sea(0.3, microwave=False)
    return truth, views, dfgp.DFGP().fit(views)


@pytest.mark.slow
@pytest.mark.parametrize("shared", [0.06, 0.3, 0.9])
def test_two_instruments_show_their_shared_errors_and_the_intervals_hold(shared):
    truth, views = seen_sea(shared)
    maps = dfgp.DFGP().fit(views).smooth()
    assert sources(maps) == ["data", "data"]
    np.testing.assert_allclose(maps["shared_error_sd"][:, 0], shared, rtol=0.3, atol=0.03)
    np.testing.assert_allclose(maps["noise_sd"][0], np.hypot(shared, 0.12), rtol=0.3)
    assert abs(maps["bias"][1] - 0.3) < 3 * maps["bias_se"][1]
    assert coverages(maps, truth, views[0]) == HONEST


@pytest.mark.slow
def test_passes_of_one_day_stay_apart_and_have_a_bias_by_daylight(tmp_path):
    truth, (view,) = seen_sea(0.3, (10, 22), microwave=False, day_night=0.6)
    fit = dfgp.DFGP().fit(view)
    maps = fit.smooth()
    assert sources(maps) == ["data"]
    assert maps["day_night_difference"][0, 0] == pytest.approx(0.6, abs=0.2)
    assert abs((maps["sst"] - truth).mean()) < 0.1
    assert coverages(without_lasting_errors(fit), truth, view) == HONEST

    dfgp.DFGP().fit(view[:-2], fit.parameters).save_state(tmp_path / "state.nc")
    resumed, whole = dfgp.DFGP().resume(tmp_path / "state.nc", view[-2:]).filter(), fit.filter()
    for name in ("sst", "sst_se", "noise_sd", "shared_error_sd"):
        xr.testing.assert_allclose(resumed[name], whole[name].isel(time=[-1]), atol=1e-4)


@pytest.mark.slow
def test_a_sea_that_stands_still_all_day_is_found_to():
    _, (view,) = seen_sea(0.06, (10, 22), microwave=False)
    assert dfgp.DFGP().fit(view).parameters.to_xarray()["pace_within_day"] < 0.3


@pytest.mark.slow
def test_a_sea_that_moves_between_passes_is_not_taken_for_their_errors():
    rng, hours = np.random.default_rng(1), np.array([4, 10, 16])

    def blurred(times, *widths):
        noise = ndimage.gaussian_filter(rng.normal(size=(times, 48, 48)), widths, mode="wrap")
        return noise / noise.std()

    sea = 20 + blurred(4 * DAYS, 4, 5, 5) + 0.4 * blurred(4 * DAYS, 3, 2, 2)  # every six hours
    sea = sea.reshape(DAYS, 4, 48, 48)
    passes = sea[:, :3].reshape(-1, 48, 48) + 0.1 * blurred(3 * DAYS, 0, 4, 4)
    passes += rng.normal(0, 0.1, passes.shape)
    passes[blurred(3 * DAYS, 0, 4, 4) > 0] = np.nan
    times = ((FIRST_DAY + np.arange(DAYS))[:, None] + hours.astype("m8[h]")).astype("M8[ns]")
    view = gridded(passes, LON[:48], LAT[:48], "infrared").assign_coords(time=times.ravel())
    fit = dfgp.DFGP().fit(view)
    maps, stored = fit.smooth(), fit.parameters.to_xarray()
    assert stored["pace_within_day"] > 0.8
    assert stored["map_hour"].item() == pytest.approx(10, abs=0.5)
    assert maps["shared_error_sd"][0, 0] < 0.12 < np.diff(sea, axis=1).std() / 2**0.5
    inside = abs(maps["sst"] - sea[:, 1]) < 1.96 * maps["sst_se"]
    assert 0.9 < inside.mean() < 0.995


@pytest.mark.slow
def test_one_pass_a_day_takes_the_default_and_says_so():
    truth, (view,), fit = lone()
    maps = fit.smooth()
    assert sources(maps) == ["default"]
    assert 0.2 < maps["shared_error_sd"][0, 0] < 0.3001
    assert coverages(without_lasting_errors(fit), truth, view) == HONEST


@pytest.mark.slow
def test_an_image_follows_its_instrument_however_the_day_is_divided():
    _, (view,), fit = lone()
    image, field = fit.smooth(as_seen_by="infrared"), fit.smooth()
    naive = dfgp.DFGP(fixed={"shared_error_sd": 0}).fit(view).smooth()
    assert sources(naive) == ["user"]
    assert abs(image["sst"] - naive["sst"]).mean() < 0.1 * abs(image["sst"] - field["sst"]).mean()
    np.testing.assert_allclose(image["noise_sd"], 0.12, rtol=0.2)
    assert image.attrs["as_seen_by"] == "infrared"
    errors = [float(np.nanstd(each["sst"].values - view.values)) for each in (image, field)]
    assert errors[0] < 0.13 < errors[1]


@pytest.mark.slow
def test_withholding_pixels_of_a_pass_flatters_a_model_and_whole_passes_do_not():
    views = seen_sea(0.4, (10, 22), microwave=False)[1][0][:12, :48, :48]
    methods = {"naive": dfgp.DFGP(fixed={"shared_error_sd": 0}), "default": dfgp.DFGP()}
    holdouts = [dfgp.WholePasses(0.3), dfgp.RandomFraction(0.05)]
    scores = dfgp.cross_validate(views, holdouts, methods).summary.set_index(["method", "holdout"])
    assert scores.loc[("default", "random"), "rmspe"] < 0.2
    assert scores.loc[("default", "random"), "coverage95"] == pytest.approx(0.95, abs=0.03)
    assert scores.loc[("default", "pass"), "coverage95_observed"] == pytest.approx(0.95, abs=0.05)
    assert scores.loc[("default", "pass"), "crps"] < scores.loc[("naive", "pass"), "crps"]


def test_the_default_never_exceeds_the_daily_variance():
    maps = dfgp.DFGP(1).fit(SHARP).smooth()
    assert sources(maps) == ["default"]
    assert maps["shared_error_sd"].max() < 0.2


@pytest.mark.slow
def test_a_products_error_field_comes_before_the_default():
    _, (view,), _ = lone()
    stated = xr.full_like(view, 0.2).assign_attrs(units="K")
    maps = dfgp.DFGP().fit(view.to_dataset().assign(sses_standard_deviation=stated)).smooth()
    assert sources(maps) == ["product"]
    assert maps["shared_error_sd"][0, 0] == pytest.approx(np.sqrt(0.2**2 - 0.12**2), abs=0.02)


@pytest.mark.parametrize(
    ("views", "names"),
    [
        ([SHARP], "noise_sd"),
        ([SHARP, COARSE], "shared_error_sd"),
        ([SHARP, COARSE], "noise_sd"),
        ([SHARP], "noise_sd shared_error_sd"),
    ],
)
@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_the_users_errors_are_held_exactly(views, names):
    given = {name: {"noise_sd": 0.5, "shared_error_sd": 0.4}[name] for name in names.split()}
    fit = dfgp.DFGP(1, fixed={name: {"sharp": sd} for name, sd in given.items()}).fit(views)
    maps = fit.smooth()
    for name, sd in given.items():
        np.testing.assert_allclose(maps[name][0], sd, rtol=1e-6)


@pytest.mark.slow
def test_the_command_takes_a_shared_error_and_a_view_and_reports_them(cli, tmp_path):
    SHARP.to_netcdf(source := tmp_path / "in.nc")
    options = [
        "--shared-error",
        "sharp=0.25",
        "--as-seen-by",
        "sharp",
        "--forecast",
        "1",
        "--dynamic-scales",
        "2",
    ]
    status, out, _ = cli("fuse", source, "-o", tmp_path / "out.nc", *options)
    assert status == 0
    assert "as seen by sharp" in out
    assert "0.25 °C, as given by the user" in out
    model = dfgp.DFGP(fixed={"shared_error_sd": {"sharp": 0.25}}, dynamic_scales=2)
    maps, expected = (
        dfgp.load_maps(tmp_path / "out.nc"),
        model.fit(SHARP).smooth(as_seen_by="sharp"),
    )
    np.testing.assert_allclose(maps["sst"][:-1], expected["sst"], atol=1e-4)
    assert maps["noise_sd"][0, 0] < 0.25 < maps["noise_sd"][0, -1]  # no pass saw the forecast's day


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--as-seen-by nobody", "name one instrument of sharp"),
        ("--as-seen-by sharp --ensemble 2", "leave out --ensemble"),
        ("--shared-error -1", "above zero"),
        ("--shared-error other=0.2", "names from sharp"),
        ("--shared-error 0.2 --model car", "has no parameter 'shared_error_sd'"),
        ("--dynamic-scales 7", "give 1 to 6"),
        ("--dynamic-scales 0", "at least 1"),
        ("--dynamic-scales 2 --model car", "set its resolutions"),
    ],
)
def test_a_setting_that_cannot_act_is_refused(cli, tmp_path, options, words):
    SHARP.to_netcdf(tmp_path / "in.nc")
    status, _, err = cli("fuse", tmp_path / "in.nc", "-o", tmp_path / "out.nc", *options.split())
    assert status
    assert words in err


def test_a_model_with_independent_errors_is_seen_with_the_bias_alone():
    fit = dfgp.DFGP(1, model="car").fit([SHARP, COARSE])
    field, image = fit.smooth(), fit.smooth(as_seen_by="coarse")
    np.testing.assert_allclose(image["sst"] - field["sst"], field["bias"][1].item(), atol=1e-4)
    assert "shared_error_sd" not in field
