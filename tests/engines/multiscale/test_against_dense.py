"""The multiscale model's patches against the dense Gaussian, on simulated data drawn from it."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from cases import FIRST_DAY
from drawn_seas import (
    COVARIATES,
    DAYS,
    dense_with_passes,
    drawn_in,
    in_double_precision,
    paced,
    seen_in_passes,
    with_passes,
)
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from dfgp.data.quantity import SST
from dfgp.engines.multiscale import tuning
from dfgp.engines.multiscale.blocks import BlockAverages
from dfgp.engines.multiscale.covariance import COMPONENT_COUNT
from dfgp.engines.multiscale.gaps import Trial, make_gaps
from dfgp.engines.multiscale.starting import pack, unpack
from dfgp.pipeline.series import lay_out

#: By degrees from the equator, since averages count as round and cells narrow towards the poles:
#: the RMS and the worst difference in standard errors, and the range of the standard errors' ratio.
TOLERANCES = {
    "date line": {(0, 45): (0.11, 1.0, 0.97, 1.06)},
    "north": {(45, 65): (0.12, 1.4, 0.97, 1.07)},
    # A patch is taken as flat, and on this globe its window spans 96° of latitude.
    "globe": {
        (0, 45): (0.08, 0.3, 0.8, 1.02),
        (45, 65): (0.14, 0.55, 0.75, 1.02),
        (65, 90): (0.55, 3.0, 0.97, 2.3),
    },
}


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@pytest.fixture(
    params=["date line", *(pytest.param(p, marks=pytest.mark.slow) for p in ("north", "globe"))]
)
def drawn(request):
    return drawn_in(request.param)


@pytest.mark.parametrize("smooth", [True, False])
def test_maps_are_near_the_dense_gaussians(drawn, smooth):
    fit = drawn.fit()
    maps = fit.smooth() if smooth else fit.filter()
    mean, se = drawn.moments(np.eye(drawn.grid.size), smooth)
    apart, ratio = (drawn.on_cells(maps["sst"]) - mean) / se, drawn.on_cells(maps["sst_se"]) / se
    for (low, high), (typical, worst, least, most) in TOLERANCES[drawn.place].items():
        band = (low <= drawn.latitude) & (drawn.latitude < high)
        assert rms(apart[:, band]) < typical
        assert abs(apart[:, band]).max() < worst
        assert least < ratio[:, band].min() <= ratio[:, band].max() < most
    assert np.median(ratio) == pytest.approx(1, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize(
    "rows, columns", [(slice(None), slice(None)), (slice(5, 11), slice(7, 16))]
)
def test_regional_means_are_near_the_dense_gaussians(drawn, rows, columns, smooth):
    grid, mask = drawn.grid, np.zeros(drawn.grid.shape, bool)
    mask[rows, columns] = True
    area = (mask * np.diff(np.sin(np.radians(grid.lat_edges)))[:, None])[grid.sea]
    weights = area / area.sum()
    region = xr.DataArray(mask, {"lat": grid.lat, "lon": grid.lon}, ("lat", "lon"))
    found = drawn.fit().mean(region, filter=not smooth)
    mean, se = drawn.moments(weights[None], smooth)[..., 0]
    own_mean, own_se = found["sst"].values, found["sst_se"].values
    if smooth:
        (field, covariance), period = drawn.posterior(DAYS - 1), np.tile(weights, DAYS) / DAYS
        mean, se = (
            np.append(mean, period @ field),
            np.append(se, (period @ covariance @ period) ** 0.5),
        )
        own_mean = np.append(own_mean, found["period_sst"])
        own_se = np.append(own_se, found["period_sst_se"])
    apart, ratio = (own_mean - mean) / se, own_se / se
    assert abs(apart).max() < 0.25
    assert 0.99 < ratio.min() <= ratio.max() < 1.04


@pytest.mark.slow
def test_draws_have_the_dense_gaussians_spread_and_correlations(drawn):
    count, size = 300, drawn.grid.size
    fit, (_, covariance) = drawn.fit(), drawn.posterior(DAYS - 1)
    draws = drawn.on_cells(fit.sample(count)).reshape(count, -1)
    se = np.sqrt(covariance.diagonal())
    ratio = draws.std(axis=0, ddof=1) / se
    off_centre = (draws.mean(axis=0) - drawn.on_cells(fit.smooth()["sst"]).ravel()) / se
    own, dense = np.corrcoef(draws.T), covariance / np.outer(se, se)
    strong = (dense > 0.3) & ~np.eye(len(se), dtype=bool)
    day = np.arange(len(se)) // size
    same_day = day[:, None] == day
    assert rms(off_centre) < 1.2 / np.sqrt(count)
    # Towards the poles the map's errors exceed the dense ones, and the draws must show the map's.
    shown = drawn.on_cells(fit.smooth()["sst_se"]).ravel() / se
    temperate = np.tile(drawn.latitude < 65, DAYS)
    least, most = (0.55, 1.45) if drawn.grid.periodic else (0.84, 1.22)
    for each in (ratio[temperate], ratio / shown):
        assert each.mean() == pytest.approx(1, abs=0.03)
        assert least < each.min() <= each.max() < most
    assert rms(own - dense) < 1.05 / np.sqrt(count)
    for pairs in (strong & same_day, strong & ~same_day):
        assert abs((own - dense)[pairs].mean()) < 0.03


@pytest.mark.slow
def test_prior_draws_have_the_dense_gaussians_variogram(drawn):
    fit = drawn.fit()
    seas = [fit.draw_prior(seed) for seed in range(120)]
    xr.testing.assert_allclose(seas[0]["sst"], sum(seas[0][name] for name in SST.part_names))
    assert seas[0].attrs["simulated"] == "true"
    field, covariance = drawn.dense.field, drawn.dense.covariance
    draws = np.array([drawn.on_cells(sea["sst"]).ravel() for sea in seas]) - drawn.dense.mean[field]
    number = np.full((DAYS, *drawn.grid.shape), -1)
    number[:, drawn.grid.sea] = np.arange(draws.shape[1]).reshape(DAYS, -1)
    # On this coarse globe some lengths pass the Earth's radius, where rows of cells are not flat.
    tolerance = 0.35 if drawn.grid.periodic else 0.2
    for axis, lag in [(0, 1), (0, 3), (1, 1), (1, 5), (2, 1), (2, 5)]:
        along = np.moveaxis(number, axis, 0)
        a, b = (
            each[(along[lag:] >= 0) & (along[:-lag] >= 0)] for each in (along[lag:], along[:-lag])
        )
        expected = np.mean(covariance[a, a] + covariance[b, b] - 2 * covariance[a, b])
        assert np.mean((draws[:, a] - draws[:, b]) ** 2) == pytest.approx(expected, rel=tolerance)


def assert_near(drawn, maps, mean, se, typical=0.14, most=1.08):
    apart, ratio = (drawn.on_cells(maps["sst"]) - mean) / se, drawn.on_cells(maps["sst_se"]) / se
    assert rms(apart) < typical
    assert 0.97 < ratio.min() <= ratio.max() < most
    assert np.median(ratio) == pytest.approx(1, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("pace", [0.0, 0.9])
def test_shared_errors_are_near_the_dense_gaussians_in_maps_means_and_draws(pace):
    drawn, _ = with_passes(pace=pace)
    fit, cells = drawn.fit(), np.eye(drawn.grid.size)
    assert_near(drawn, fit.smooth(), *drawn.moments(cells, True))
    area = np.diff(np.sin(np.radians(drawn.grid.lat_edges)))[np.nonzero(drawn.grid.sea)[0]]
    weights = area[None] / area.sum()
    mean, se = drawn.moments(weights, True)[..., 0]
    assert se[0] > 3 * drawn_in("date line").moments(weights, True)[1, 0, 0]
    found = fit.mean(drawn.grid.region)
    assert abs((found["sst"] - mean) / se).max() < 0.2
    np.testing.assert_allclose(found["sst_se"], se, rtol=0.02)
    draws = drawn.on_cells(fit.sample(150))
    np.testing.assert_allclose((draws @ weights[0]).std(axis=0), se, rtol=0.25)


@pytest.mark.slow
def test_an_instruments_image_is_near_the_dense_gaussians():
    (drawn, places), day = with_passes(pace=0.0), 1
    size, seen = drawn.grid.size, drawn.instruments[0].observations
    today = seen.daylight[seen.day == FIRST_DAY + np.timedelta64(day, "D")]
    views = {
        "sharp": {(day, 0, n): np.mean(today == n) for n in (-1, 1)},
        "coarse": {(day, 1, 0): 1},
    }
    for bias, (name, shares) in zip(drawn.parameters.bias, views.items(), strict=True):
        wanted = (slice(day * size, (day + 1) * size), *(places[label] for label in shares))
        mean, covariance = drawn.dense.posterior(DAYS - 1, wanted)
        image = np.hstack([share * np.eye(size) for share in (1, *shares.values())])
        se = np.sqrt((image @ covariance * image).sum(axis=1))
        maps = drawn.fit().smooth(as_seen_by=name).isel(time=day)
        assert_near(drawn, maps, image @ mean + bias, se, typical=0.22, most=1.22)


@pytest.mark.slow
def test_a_covariance_along_fronts_is_near_the_dense_gaussians():
    (drawn, _), day = with_passes(fronts=True), 3
    fit, own = drawn.fit(), slice(day * drawn.grid.size, (day + 1) * drawn.grid.size)
    ((*_, predictor),) = fit._posterior._predictors([day], True)
    dense = dense_with_passes(drawn, predictor.fronts.on_cells.T[[0, 2]])[0]
    mean, covariance = dense.posterior(wanted=own)
    se = np.sqrt(covariance.diagonal())
    unbent = seen_in_passes(pace=0.0).fit().smooth()["sst_se"][day]
    assert abs(se / drawn.on_cells(unbent) - 1).max() > 0.2
    assert_near(drawn, fit.smooth().isel(time=day), mean, se)


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "roughness"), [(1, 1), (0.1, 0.1), (0.01, 0.01), (1e-5, 1e-5)])
def test_single_precision_is_used_only_where_it_changes_nothing(noise, roughness):
    drawn = drawn_in("date line")
    own, finest = drawn.parameters, np.where(np.arange(COMPONENT_COUNT) < 3, roughness, 1)
    lasting, daily = own.components.lasting * finest, own.components.daily * finest
    components = replace(own.components, lasting=lasting, daily=daily)
    own = replace(own, noise_variance=own.noise_variance * noise, components=components)
    fit = replace(drawn, parameters=own).fit()
    values = np.concatenate(fit._posterior.draw_observations(np.random.default_rng(0))[:1])
    first = [each.observations[each.observations.day == FIRST_DAY] for each in drawn.instruments]
    instruments = [
        replace(each, observations=replace(seen, sst=sst))
        for each, seen, sst in zip(
            drawn.instruments, first, np.split(values, [len(first[0])]), strict=True
        )
    ]
    fit = replace(drawn, parameters=own, instruments=instruments).fit()
    found = fit.smooth()
    with in_double_precision():
        exact = fit.smooth()
    assert abs((found["sst"] - exact["sst"]) / exact["sst_se"]).max() < 0.02
    assert abs(found["sst_se"] / exact["sst_se"] - 1).max() < 0.01
    assert noise < 1 or not found["sst"].equals(exact["sst"])


@pytest.mark.slow
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 2**16))
def test_the_slopes_of_estimation_match_finite_differences(seed):
    drawn, _ = with_passes(fronts=True)
    drawn = replace(drawn, parameters=paced(drawn.parameters, 0.7))
    rng, executor = np.random.default_rng(seed), drawn.fit()._posterior.executor
    problem = lay_out(drawn.instruments, drawn.grid, COVARIATES)
    days, trend = list(problem.days), drawn.parameters.trend
    here = pack(drawn.parameters) + rng.normal(0, 0.3, len(pack(drawn.parameters)))
    averages, count = BlockAverages.of(drawn.grid, days, drawn.parameters, executor), 12
    trial = Trial.of(
        averages, days, trend, make_gaps(averages, count, rng), drawn.parameters, executor
    )

    def errors(packed, with_slopes=False):
        with in_double_precision():  # differences would magnify the rounding
            return trial.errors(unpack(drawn.parameters, packed), count, with_slopes, executor)

    def moments(found):
        loss = found.loss(found.from_field + found.from_noise, tuning.HUBER)
        return np.stack([-found.error, found.from_field + found.from_noise], -1), loss

    at, step = errors(here, True), 0.002
    real, gradient = at.weight > 0, at.quadratic(np.ones_like(at.error))[0]
    slopes = np.stack([at.slopes[:, :, 0], at.slopes[:, :, 1:].sum(axis=2)], 2)[real]
    single = trial.errors(unpack(drawn.parameters, here), count, True, executor)
    np.testing.assert_allclose(single.slopes, at.slopes, 0.01, 5e-4)
    for index, move in enumerate(step * np.eye(len(here))):
        (up, up_loss), (down, down_loss) = (moments(errors(here + m)) for m in (move, -move))
        numerical = (up - down)[real] / (2 * step)
        np.testing.assert_allclose(slopes[..., index], numerical, 0.01, 5e-4, err_msg=str(index))
        assert gradient[index] == pytest.approx((down_loss - up_loss) / (2 * step), 0.02, 0.02)
