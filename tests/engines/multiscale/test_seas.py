"""The default model as people use it, on simulated seas that its covariance did not make."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from cases import clouds, gridded, pattern, small_sea
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import ndimage

import dfgp

PATCH = 8  # cells


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def eddies(rng, shape):
    return pattern(rng, shape, (2, 6, 6)) + 0.25 * pattern(rng, shape, (1, 1.5, 1.5))


def fit_to(values, sea=None, parameters=None, **options):
    rows, columns = values.shape[1:]
    lon, lat = 200.025 + 0.05 * np.arange(columns), 10.025 + 0.05 * np.arange(rows)
    grid = dfgp.Grid(lon, lat, np.ones((rows, columns), bool) if sea is None else sea)
    return dfgp.DFGP(grid=grid, **options).fit([gridded(values, lon, lat, "sharp")], parameters)


def seen_through(cloudy, truth, rng, noise=0.1):
    return np.where(cloudy, np.nan, truth + rng.normal(0, noise, truth.shape))


def coverage(maps, truth, where):
    return (abs(maps["sst"].values - truth) < 1.96 * maps["sst_se"].values)[where].mean()


def front(rng, days=14, side=48):
    """10 °C over about five cells, along meanders that drift slowly east."""
    t, y, x = np.indices((days, side, side))
    path = side / 2 + 7 * np.sin((x - 0.3 * t) / 6) + 2 * np.sin(x / 2.7 + t / 15)
    return 18 - 5 * np.tanh((y - path) / 2.5) + 0.2 * eddies(rng, t.shape)


@pytest.fixture(scope="module")
def views():
    return list(small_sea(days=6, shape=(24, 36))[1:])


@pytest.fixture(scope="module")
def fit(views):
    return dfgp.DFGP().fit(views)


@pytest.mark.slow
def test_patches_leave_no_seams_in_a_large_gap():
    rng = np.random.default_rng(0)
    truth = 20 + eddies(rng, (3, 80, 80))
    cloudy = clouds(rng, truth.shape, 0.3)
    cloudy[:, 14:66, 14:66] = True
    maps = fit_to(seen_through(cloudy, truth, rng)).smooth()
    for name in ("sst", "sst_se"):
        inside = maps[name].values[:, 20:61, 20:61]
        steps = np.diff([inside, inside.swapaxes(-1, -2)])
        # Steps grow towards the gap's rim, which untapered would favour the outermost phases.
        tapered = steps * np.sin(np.pi * (np.arange(40) + 0.5) / 40)
        by_phase = [rms(tapered[..., phase::PATCH]) for phase in range(PATCH)]
        assert max(by_phase) < 1.25 * min(by_phase)
        # Speckle would show as kinks, whatever its phase.
        assert max(map(rms, np.diff(steps))) < 0.03 * maps["sst_se"].values[:, 20:61, 20:61].mean()


@settings(max_examples=4, phases=[Phase.generate])
@given(day=st.integers(1, 5), change=st.floats(0.5, 5), dropped=st.booleans())
def test_a_later_day_moves_no_filtered_map(views, fit, day, change, dropped):
    changed = [view.copy() for view in views]
    changed[0][day:, :, ::2] += np.nan if dropped else change
    changed[1][day:] -= change
    maps = dfgp.DFGP(grid=fit.grid).fit(changed, fit.parameters).filter()[["sst", "sst_se"]]
    before, past = fit.filter()[["sst", "sst_se"]], {"time": slice(day)}
    xr.testing.assert_equal(maps.isel(past), before.isel(past))
    assert abs(maps["sst"][day] - before["sst"][day]).max() > 0.01


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_the_number_of_workers_changes_nothing():
    views = list(small_sea(days=3, shape=(48, 60))[1:])  # more patches than one batch
    one, two = (dfgp.DFGP(workers=workers).fit(views) for workers in (1, 2))
    xr.testing.assert_equal(one.parameters.to_xarray(), two.parameters.to_xarray())
    xr.testing.assert_equal(one.smooth(), two.smooth())
    xr.testing.assert_equal(one.sample(2), two.sample(2))


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0, 0.5])
def test_warm_water_does_not_leak_through_a_thin_wall(slope):
    rng = np.random.default_rng(1)
    _, y, x = np.indices((4, 40, 56))
    east = x - np.round(29 + slope * (y - 20))
    truth = 15 + 5 * (east > 0) + 0.2 * eddies(rng, x.shape)
    beside = (east < 0) & (east > -11) & (abs(y - 20) < 9)
    values = seen_through(beside | (east == 0) | clouds(rng, x.shape, 0.2), truth, rng)
    error = fit_to(values, east[0] != 0).smooth()["sst"].values - truth
    assert abs(error[beside & (east == -1)].mean()) < 0.25
    assert abs(error[beside]).max() < 1


@pytest.mark.slow
def test_cold_cloud_edges_leave_no_cold_spots():
    rng = np.random.default_rng(2)
    truth = 22 + 0.4 * eddies(rng, (4, 48, 48))
    cloudy = clouds(rng, truth.shape, 0.35)
    edge = ndimage.binary_dilation(cloudy, np.ones((1, 3, 3))) & ~cloudy
    spoiled = edge & (rng.random(truth.shape) < 0.06)
    values = seen_through(cloudy, truth, rng) - spoiled * rng.uniform(1.5, 4, truth.shape)
    fit = fit_to(values)
    screened, kept = fit.smooth(), fit_to(values, parameters=fit.parameters, screen=False).smooth()
    error, kept_error = ((maps["sst"].values - truth)[spoiled] for maps in (screened, kept))
    counts = screened["n_screened"].squeeze().values
    np.testing.assert_allclose(counts, spoiled.sum(axis=(1, 2)), atol=3)
    assert abs(error.mean()) < 0.05
    assert error.min() > -0.5
    assert kept_error.mean() < -0.3
    assert "n_screened" not in kept or not kept["n_screened"].any()


@pytest.mark.usefixtures("rough_fits")
@pytest.mark.parametrize(("neighbours", "screened"), [(9, 0), (10, 1)])
def test_a_pixel_is_judged_from_ten_neighbours_on(neighbours, screened):
    """Stored parameters give their maps only while the same pixels are screened."""
    values = np.random.default_rng(0).normal(20, 0.1, (1, 16, 16))
    window = np.full(49, np.nan)
    window[:neighbours], window[24] = 20, 16
    values[0, 4:11, 4:11] = window.reshape(7, 7)
    assert fit_to(values).smooth()["n_screened"].sum() == screened


@pytest.fixture(scope="module")
def lone_cluster():
    """A few cold and ragged pixels, alone in a large gap."""
    rng = np.random.default_rng(5)
    truth = 22 + 0.4 * eddies(rng, (1, 96, 96))
    apart = np.hypot(*(np.indices(truth.shape)[1:] - 48))
    values = seen_through((apart > 2.5) & (apart < 20), truth, rng)
    values -= (apart <= 2.5) * rng.uniform(0, 5, truth.shape)
    return truth, apart, values, fit_to(values, screen=False)


def as_of_format_2(values, fit, **options):
    """The same parameters, as if a release that discounted rough data had fitted them."""
    return fit_to(values, parameters=replace(fit.parameters, fitted_format=2), **options)


@pytest.mark.slow
def test_parameters_of_format_2_still_discount_a_lone_ragged_cluster(lone_cluster):
    truth, apart, values, fit = lone_cluster
    around = (apart > 8) & (apart < 20)
    discounting = as_of_format_2(values, fit, screen=False).smooth()
    error = rms((discounting["sst"].values - truth)[around])
    assert error < 0.75 * rms((fit.smooth()["sst"].values - truth)[around])


@pytest.mark.slow
def test_draws_spread_as_the_standard_errors_say_beside_rough_data(lone_cluster):
    _, apart, values, fit = lone_cluster
    fit = as_of_format_2(values, fit, screen=False)
    ratio = (fit.sample(200).std("draw") / fit.smooth()["sst_se"]).values
    for ring in (apart <= 2.5, (apart > 2.5) & (apart < 6), (apart > 6) & (apart < 20)):
        assert 0.75 < np.median(ratio[ring]) < 1.25


@pytest.fixture(scope="module")
def frontal():
    rng = np.random.default_rng(3)
    truth = front(rng)
    values = seen_through(clouds(rng, truth.shape), truth, rng)
    fit = fit_to(values)
    return truth, values, fit.smooth(), fit


@pytest.mark.slow
def test_a_sharp_front_is_not_screened(frontal):
    _, values, maps, _ = frontal
    assert maps["n_screened"].sum() < 0.001 * np.isfinite(values).sum()


def baselines(values):
    """Each pixel's mean over the days, and each day's nearest clear pixel."""
    cloudy = np.isnan(values)
    nearest = np.array(
        [
            day[tuple(ndimage.distance_transform_edt(gap, return_indices=True)[1])]
            for day, gap in zip(values, cloudy, strict=True)
        ]
    )
    composite = np.ma.masked_invalid(values).mean(axis=0).filled(np.nanmean(values))
    return np.broadcast_to(composite, values.shape), nearest


@pytest.mark.slow
def test_a_lasting_front_is_followed_under_clouds(frontal):
    truth, values, maps, _ = frontal
    cloudy = np.isnan(values)
    error = rms((maps["sst"].values - truth)[cloudy])
    simple = [rms((each - truth)[cloudy]) for each in baselines(values)]
    steep = cloudy & (abs(truth - 18) < 4)
    assert error < 0.5 * min(simple)
    assert 0.9 < coverage(maps, truth, cloudy) < 0.99
    assert coverage(maps, truth, steep) > 0.85


@pytest.mark.slow
def test_discounting_rough_data_does_not_blur_a_front(frontal):
    truth, values, maps, fit = frontal
    discounting = as_of_format_2(values, fit).smooth()
    errors = [rms(each["sst"].values - truth) for each in (discounting, maps)]
    assert errors[0] < 1.05 * errors[1]


@pytest.mark.slow
def test_a_flat_tropical_sea_stays_flat():
    rng = np.random.default_rng(4)
    truth = 29 + 0.08 * eddies(rng, (8, 48, 48)) + rng.normal(0, 0.05, (8, 1, 1))
    cloudy = clouds(rng, truth.shape, 0.6)
    values = seen_through(cloudy, truth, rng, noise=0.2)
    maps = fit_to(values, fixed={"shared_error_sd": 0}).smooth()  # which these data do not have
    error = rms((maps["sst"].values - truth)[cloudy])
    simple = [rms((each - truth)[cloudy]) for each in baselines(values)]
    assert error < 0.5 * min(simple)
    assert 0.9 < coverage(maps, truth, cloudy) < 0.99
    np.testing.assert_allclose(maps["noise_sd"], 0.2, rtol=0.1)


@pytest.mark.slow
def test_intervals_and_the_bias_hold_on_the_built_in_scene(scene, shared_fits):
    maps, truth = dfgp.DFGP().fit(scene.instruments).smooth(), scene.truth["sst"].values
    sea, clear = np.isfinite(truth), scene.infrared["sst"].notnull().values
    for where in (sea & clear, sea & ~clear):
        assert 0.92 <= coverage(maps, truth, where) <= 0.975
    assert abs(maps["bias"] - scene.truth["bias"]).max() < 0.05


def test_saved_parameters_give_the_same_maps(views, fit, tmp_path):
    fit.parameters.save(tmp_path / "parameters.nc")
    again = dfgp.DFGP().fit(views, tmp_path / "parameters.nc")
    xr.testing.assert_equal(again.smooth(parts=True), fit.smooth(parts=True))
    xr.testing.assert_equal(again.filter(), fit.filter())


DAMAGE = {
    "missing": lambda stored: stored.drop_vars("memory_days"),
    "a component short": lambda stored: stored.isel(component=slice(1, None)),
    "other lengths": lambda stored: stored.assign_coords(length=2 * stored["length"]),
    "negative variance": lambda stored: stored.assign(daily_variance=-stored["daily_variance"]),
    "no memory": lambda stored: stored.assign(memory_days=0 * stored["memory_days"]),
    "not a covariance": lambda stored: stored.assign(memory_shape=2.5),
    "not a number": lambda stored: stored.assign(liveliness_level=np.nan),
    "no format": lambda stored: stored.drop_vars("fitted_format"),
    "an unknown format": lambda stored: stored.assign(fitted_format=99),
    "no errors": lambda stored: stored.assign(liveliness_level=0.0),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_parameters_are_refused(fit, tmp_path, damage):
    DAMAGE[damage](fit.parameters.to_xarray()).to_netcdf(tmp_path / "parameters.nc")
    with pytest.raises(dfgp.InputError, match="damaged"):
        dfgp.load_parameters(tmp_path / "parameters.nc")


@pytest.mark.slow
def test_the_bootstrap_measures_the_errors_of_the_estimates(fit):
    errors, stored = fit.bootstrap(4), fit.parameters.to_xarray()
    assert (errors["lasting_variance"] > 0).all()
    assert errors["bias"][0] == 0
    # The coarse instrument has several hundred pixels, a noise of 0.2 °C and a bias of 0.3 °C.
    assert 0.002 < errors["bias"][1] < 0.05
    assert abs(stored["bias"][1] - 0.3) < 0.05
    relative = errors["noise_variance"] / stored["noise_variance"]
    assert ((relative > 0.01) & (relative < 1)).all()


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_a_bootstrap_draws_a_screened_pixel_with_the_ordinary_noise():
    _, sharp, _ = small_sea(shape=(24, 24))
    spoiled = sharp.copy()
    spoiled[:, 6::6, 6::6] -= 5
    fit = dfgp.DFGP(1).fit(spoiled)
    assert fit.smooth()["n_screened"].sum() > 5
    drawn = np.concatenate(fit._posterior.draw_observations(np.random.default_rng(0)))
    assert np.abs(drawn - float(sharp.mean())).max() < 10


@pytest.mark.slow
def test_hindsight_helps_and_so_does_each_scales_memory(scene):
    instruments = dfgp.open_instruments([scene.infrared, scene.microwave], (160, 195, 0, 25))
    fit = dfgp.DFGP().fit(instruments)
    smoothed, forgetful = fit.smooth(), dfgp.DFGP(dynamic_scales=1).fit(instruments)
    ratio = smoothed["sst_se"] / fit.filter()["sst_se"]
    assert (ratio > 1.05).sum() < 0.03 * ratio.count()
    lasting = forgetful.parameters.to_xarray()["lasting_variance"].values
    assert (lasting > 0).tolist() == [False] * 5 + [True] * 3
    errors = [
        ((m["sst"] - scene.truth["sst"]) ** 2).mean() ** 0.5 for m in (smoothed, forgetful.smooth())
    ]
    assert errors[1] > 1.1 * errors[0]


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_a_sea_does_not_freeze_and_its_ice_is_marked():
    truth, sharp, _ = small_sea()
    cold = (
        (-1.8 + 0.8 * (18 - sharp["lat"]) + 0 * sharp)
        .transpose(*sharp.dims)
        .assign_attrs(sharp.attrs)
    )
    ice = (80.0 * (truth["lat"] > 18) + 0 * truth).transpose(*sharp.dims).assign_attrs(units="%")
    data = xr.Dataset({"sst": cold.where(ice == 0), "sea_ice_concentration": ice})
    fit = dfgp.DFGP(1).fit(data)
    maps = fit.smooth(parts=True)
    for lowest in (
        maps["sst"],
        fit.forecast(1)["sst"],
        fit.sample(2),
    ):
        assert lowest.min() == pytest.approx(-1.9, abs=1e-5)
    np.testing.assert_allclose(
        maps["sst"], maps["sst_trend"] + maps["sst_basis"] + maps["sst_fine"], atol=1e-4
    )
    north = maps["sst"].sel(lat=20.75).mean("lon")
    np.testing.assert_allclose(fit.mean((175, 184, 20.5, 21))["sst"], north, atol=1e-4)
    np.testing.assert_allclose(maps["sea_ice_fraction"], ice / 100, atol=1e-6)
    land = dfgp.DFGP(1).fit((cold - 12).assign_attrs(cold.attrs)).smooth()
    assert land["sst"].max() < -9
    assert "sea_ice_fraction" not in land


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_a_long_series_keeps_its_ice_and_its_passes(tmp_path):
    _, sharp, _ = small_sea(days=124, shape=(6, 6))
    times = (
        sharp["time"].values[0] + np.arange(124) * np.timedelta64(12, "h") + np.timedelta64(1, "h")
    )
    sharp = sharp.assign_coords(time=times)
    ice = xr.zeros_like(sharp).assign_attrs(units="1")
    ice[100:102, 0, 0] = 0.5
    xr.Dataset({"sst": sharp, "sea_ice_fraction": ice}, attrs={"sensor": "sharp"}).to_netcdf(
        source := tmp_path / "in.nc"
    )
    model = dfgp.DFGP(1)
    parameters = model.fit(sharp[:16]).parameters
    model.fuse(source, tmp_path / "out.nc", parameters=parameters, as_seen_by="sharp")
    maps, whole = (
        dfgp.load_maps(tmp_path / "out.nc"),
        model.fit(source, parameters).smooth(as_seen_by="sharp"),
    )
    assert maps["sea_ice_fraction"][50, 0, 0] == maps["sea_ice_fraction"].sum() == 0.5
    for name in ("sst", "sst_se", "noise_sd"):
        np.testing.assert_allclose(maps[name], whole[name], atol=1e-4)
