"""Local kriging against dense textbook formulas."""

import numpy as np
import pytest
from cases import drawn_from_model, problem_of, small_sea
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import dfgp
from dfgp.engines import engine_named
from dfgp.engines.base import Options
from dfgp.engines.local_kriging import (
    Finder,
    LocalModel,
    _Sites,
    as_points,
    fit_locally,
    pilot_parameters,
)
from dfgp.parallel.executor import Executor

LOGS = np.log([0.8, 120, 3, 0.05, 0.15])


def covariance(logs, place, day, other_place, other_day):
    sill, reach, memory = np.exp(logs[:3])
    h = np.linalg.norm(place[:, None] - other_place, axis=-1)
    return sill * np.exp(-np.hypot(h / reach, (day[:, None] - other_day) / memory))


def total_covariance(logs, points):
    noise = np.exp(logs[3:])[points.instrument] * points.weight
    return covariance(logs, points.place, points.day, points.place, points.day) + np.diag(noise)


def ordinary_kriging(logs, points, place, day):
    count = len(points.day)
    system = np.block([[total_covariance(logs, points), np.ones((count, 1))], [np.ones(count), 0]])
    cross = covariance(logs, points.place, points.day, place, np.full(len(place), day))
    right = np.vstack([cross, np.ones(len(place))])
    weights = np.linalg.solve(system, right)
    return points.value @ weights[:-1], np.exp(logs[0]) - (weights * right).sum(axis=0)


def levels_of(problem):
    found = engine_named("local-kriging").estimate(problem, Options(), Executor(1, "superlu"))
    return found.parameters.offsets, found.parameters.bias


@pytest.fixture(scope="module")
def points():
    rng = np.random.default_rng(0)
    blank = _Sites(
        rng.uniform(0, 300, (200, 3)) * [1, 1, 0.01],
        rng.integers(0, 4, 200),
        None,
        rng.uniform(0.5, 2, 200),
        rng.integers(0, 2, 200),
    )
    return blank._replace(value=rng.multivariate_normal([20] * 200, total_covariance(LOGS, blank)))


@pytest.mark.slow
def test_the_fit_reaches_the_maximum_of_the_dense_likelihood(points):
    pilot = LOGS + np.array([1, -1, 0.5, 1, -1])

    def deviance(free):
        density = multivariate_normal([free[-1]] * 200, total_covariance(free[:-1], points))
        return ((free[:-1] - pilot) ** 2).sum() / 8 - density.logpdf(points.value)

    model = fit_locally(points, pilot)
    best = minimize(deviance, [*LOGS, 20], tol=1e-3)
    assert deviance(np.append(model.logs, model.mean)) - best.fun < 0.5
    assert deviance(np.append(pilot, model.mean)) - best.fun > 10


def test_the_gradient_matches_differences(points):
    def likelihood(logs):
        return LocalModel(points, logs).log_likelihood

    differences = [(likelihood(LOGS + h) - likelihood(LOGS - h)) / 2e-5 for h in 1e-5 * np.eye(5)]
    assert_allclose(LocalModel(points, LOGS).score()[0], differences, atol=1e-5)


@pytest.mark.slow
def test_a_whole_map_matches_dense_kriging_when_every_observation_is_a_neighbour():
    _, *views = small_sea(days=2, shape=(9, 9))
    method = dfgp.LocalKriging()
    maps, problem = method.smooth(views), problem_of(method, views)
    offsets, biases = levels_of(problem)
    points = as_points(problem).levelled(offsets, biases)
    assert len(points.day) < 500
    logs = fit_locally(points, pilot_parameters(points, 2, 0.5 * 111.19493, 500)).logs
    lon, lat = (np.radians(axis.ravel()) for axis in np.meshgrid(maps["lon"], maps["lat"]))
    place = 6371 * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]).T
    for day in range(2):
        mean, variance = ordinary_kriging(logs, points, place, day)
        assert_allclose(maps["sst"][day].values.ravel(), mean + offsets[day], atol=1e-6)
        assert_allclose(maps["sst_se"][day].values.ravel() ** 2, variance, atol=1e-6)


def test_the_neighbours_are_the_nearest_in_space_and_time(points):
    nearby, radius = Finder(points, 40, 30).nearest(np.array([100, 100, 0]), 1)
    distance = np.hypot(np.linalg.norm(points.place - [100, 100, 0], axis=1), 40 * (points.day - 1))
    assert sorted(nearby.value) == sorted(points.value[distance.argsort()[:30]])
    assert radius == pytest.approx(np.sort(distance)[29])


@pytest.mark.slow
def test_sharing_a_neighbourhood_changes_little():
    _, *views = drawn_from_model(1, days=3)
    holdouts = [dfgp.Block((201.5, 202.7, -38.5, -37.3), days=[2]), dfgp.RandomFraction(0.05)]
    methods = {"shared": dfgp.LocalKriging(), "own": dfgp.LocalKriging(sharing=0)}
    result = dfgp.cross_validate(views, holdouts, methods)
    shared, own = (result.predictions.query(f"method == '{name}'") for name in methods)
    moved = (shared["mean"].values - own["mean"].values) / own["sd"].values
    assert 0 < np.sqrt((moved**2).mean()) < 0.1
    scores = result.summary.query("holdout == 'all'")[["rmspe", "crps"]].values
    assert_allclose(scores[0], scores[1], rtol=0.02)


@pytest.mark.slow
def test_the_bias_and_the_days_offsets_are_found():
    _, sharp, coarse = small_sea(shape=(24, 36))
    step = np.array([0, 2, 0, 0])[:, None, None]
    offsets, biases = levels_of(problem_of(dfgp.LocalKriging(), [sharp + step, coarse + step]))
    assert_allclose(biases, [0, 0.3], atol=0.06)
    assert_allclose(offsets - offsets[0], step.ravel(), atol=0.1)
