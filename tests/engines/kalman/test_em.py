"""Stochastic EM: each M-step against numerical maximisation, and the whole against known values."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from cases import FIRST_DAY, drawn_from_model, gridded, oracle_basis, random_case, small_sea
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import dfgp
from dfgp.engines.basis import lay_basis
from dfgp.engines.kalman import em
from dfgp.engines.kalman.day import DaySystem, draw_fine_scale
from dfgp.engines.kalman.fine_scale import LogdetTable
from dfgp.parallel.executor import Executor

TRUTH, SHARP, COARSE = small_sea()


@pytest.fixture(scope="module")
def case():
    return random_case(11, free_matrices=True, empty=(False,) * 4, per_day=90)


def cells_of(grid):
    return oracle.Cells(grid.lon_edges, grid.lat_edges, grid.sea)


def complete_data(case, day, draws):
    """A day's E-step moments, and the joint draws that they came from."""
    posterior = case.fit()._posterior
    model = posterior.models[day]
    coefficients = posterior.drawn_days(draws, np.random.default_rng(0))[day][1]
    moments = em.simulate_day(model, coefficients, np.random.default_rng(1))
    system = DaySystem(model)
    residuals = model.day.values[:, None] - system.large_scale(coefficients)[1]
    fine = draw_fine_scale(system, residuals, np.random.default_rng(1))
    return moments, system, residuals - model.day.footprints @ fine, fine


def argmin(objective, start):
    return minimize(objective, start, method="BFGS", jac="3-point", options={"gtol": 1e-8}).x


@pytest.mark.parametrize("draws", [1, 3])
def test_the_trend_step_is_the_maximum(case, draws):
    moments, system, residuals, _ = complete_data(case, 1, draws)
    design = system.model.day.footprints @ system.covariates

    def deviance(change):
        return (system.noise_precision @ (residuals - (design @ change)[:, None]) ** 2).mean()

    step = em.trend_step(moments.gram, system.model.noise_variance)
    assert_allclose(step, argmin(deviance, np.zeros(3)), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("shared", [False, True])
def test_the_noise_step_is_the_maximum(case, shared):
    days = [complete_data(case, day, draws=2) for day in range(4)]
    change = np.random.default_rng(2).normal(0, 0.1, (4, 3))
    shape = (1 if shared else 4, 3)

    def deviance(logs):
        total = 0
        for t, (_, system, residuals, _) in enumerate(days):
            day = system.model.day
            variance = (
                np.exp(np.broadcast_to(logs.reshape(shape), (4, 3)))[t, day.instrument]
                * day.weights
            )
            moved = residuals - (day.footprints @ system.covariates @ change[t])[:, None]
            total += ((moved**2).mean(axis=1) / variance + np.log(variance)).sum()
        return total

    counts = case.fit()._posterior.problem.counts
    step = em.noise_step(np.array([day[0].gram for day in days]), change, counts, shared)
    best = np.exp(argmin(deviance, np.zeros(np.prod(shape)))).reshape(shape)
    assert_allclose(step, np.broadcast_to(best, (4, 3)), rtol=1e-5)


@pytest.mark.parametrize("held", [{}, {"variance": 0.7}, {"dependence": 0.5}])
def test_the_fine_scale_step_is_the_maximum(case, held):
    cells = cells_of(case.grid)
    root = np.linalg.cholesky(oracle.car_precision(cells, 0.9) / 0.5)
    fine = np.linalg.solve(root.T, np.random.default_rng(3).standard_normal((len(cells), 8)))

    def unpack(free):
        return held.get("variance", np.exp(free[0])), held.get("dependence", np.tanh(free[1]))

    def deviance(free):
        variance, dependence = unpack(free)
        precision = oracle.car_precision(cells, dependence) / variance
        return np.vdot(fine, precision @ fine) / 8 - np.linalg.slogdet(precision)[1]

    at_zero, at_one = (np.vdot(fine, oracle.car_precision(cells, g) @ fine) / 8 for g in (0, 1))
    table = LogdetTable(case.grid, "car", Executor(1, "superlu"))
    step = em.fine_step(np.array([at_zero, at_one - at_zero]), len(cells), table, **held)
    assert_allclose(step, unpack(argmin(deviance, [0, 1])), rtol=1e-4)


def test_the_fine_scale_moments_are_those_of_the_draw(case):
    moments, _, _, fine = complete_data(case, 0, draws=2)
    expected = np.vdot(fine, oracle.car_precision(cells_of(case.grid), 0.8) @ fine) / 2
    assert moments.fine @ [1, 0.8] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [(), ("propagator",), ("innovation", "initial_covariance")])
def test_the_dynamics_step_is_the_maximum_in_each_block(case, fixed):
    """The objective is written on simulated paths, whose averages are the moments."""
    paths = np.random.default_rng(4).normal(size=(5, 30, 2)).cumsum(axis=0)
    moments = em.WeightMoments(
        paths.swapaxes(-1, -2) @ paths / 30, paths[1:].swapaxes(-1, -2) @ paths[:-1] / 30
    )
    start = replace(
        case.parameters.dynamics,
        initial_covariance=np.eye(2),
        propagator=np.array([[[0.5, 0.1], [0, 0.4]]] * 2),
        innovation=np.array([np.eye(2)] * 2),
    )

    def unpack(free):
        roots = np.tril(free[8:].reshape(3, 2, 2)) + np.eye(2)
        found = {
            "propagator": free[:8].reshape(2, 2, 2),
            "innovation": (roots @ roots.swapaxes(-1, -2))[:2],
            "initial_covariance": (roots @ roots.swapaxes(-1, -2))[2],
        }
        return found | {name: getattr(start, name) for name in fixed}

    def gaussian(residuals, covariance):
        squares = np.vdot(residuals, residuals @ np.linalg.inv(covariance)) / 30
        return squares + np.linalg.slogdet(covariance)[1]

    def deviance(free):
        H, U, K = (unpack(free)[n] for n in ("propagator", "innovation", "initial_covariance"))
        steps = (gaussian(paths[t + 1] - paths[t] @ H[t // 2].T, U[t // 2]) for t in range(4))
        return gaussian(paths[0], K) + sum(steps)

    step = em.dynamics_step(start, moments, case.parameters.days, fixed, floor=0)
    for name, best in unpack(argmin(deviance, np.zeros(20))).items():
        assert_allclose(getattr(step, name), best, atol=1e-5)


@pytest.mark.slow
def test_the_weight_moments_give_the_gradient_of_the_oracles_likelihood(case):
    """By Fisher's identity, which holds only if the lag-one covariances are right."""
    square, lagged = em.weight_moments(case.fit()._posterior)
    dynamics = case.parameters.dynamics
    H, U, K = dynamics.propagator[0], dynamics.innovation[0], dynamics.initial_covariance
    direction = np.random.default_rng(5).normal(size=H.shape)
    slopes = {
        "propagator": (
            [direction, 0 * direction],
            np.linalg.solve(U, (lagged[:2] - H @ square[:2]).sum(axis=0)),
        ),
        "initial_covariance": (
            (direction + direction.T) / 2,
            np.linalg.inv(K) @ (square[0] - K) @ np.linalg.inv(K) / 2,
        ),
    }
    for name, (step, gradient) in slopes.items():
        up, down = (
            case.oracle(replace(case.parameters, dynamics=replace(dynamics, **{name: moved})))
            for moved in (getattr(dynamics, name) + h * np.array(step) for h in (1e-5, -1e-5))
        )
        difference = (up.log_likelihood() - down.log_likelihood()) / 2e-5
        assert np.vdot(gradient, direction) == pytest.approx(difference, rel=1e-4)


@pytest.mark.slow
def test_the_noise_comes_from_one_joint_draw(case):
    """The residuals' mean square must be the oracle's; mixing a mean with a draw inflates it."""
    moments = complete_data(case, 0, draws=20_000)[0]
    dense = case.oracle()
    mean, covariance = dense.posterior()
    rows = dense.design[dense.day == 0]
    squares = (dense.values[dense.day == 0] - rows @ mean) ** 2 + np.diag(
        rows @ covariance @ rows.T
    )
    found = (moments.gram[:, -1, -1] / case.parameters.noise_variance[0]).sum()
    assert found == pytest.approx((squares / dense.noise[dense.day == 0]).sum(), rel=5e-4)


def test_the_determinant_table_is_accurate_up_to_the_bound():
    grid = random_case(0, "atlantic", (15, 20), land=0.2).grid
    table = LogdetTable(grid, "car", Executor(1, "superlu"))
    for dependence in 1 - np.logspace(-5, 0, 12):
        exact = np.linalg.slogdet(oracle.car_precision(cells_of(grid), dependence))[1]
        assert table(dependence) == pytest.approx(exact, abs=1e-4)


@pytest.mark.slow
def test_known_parameters_come_back_from_a_long_series():
    rng, days, side = np.random.default_rng(6), 200, 16
    lon, lat = 200.25 + 0.5 * np.arange(2 * side), -39.75 + 0.5 * np.arange(side)
    grid = dfgp.Grid(lon, lat, np.ones((side, 2 * side)))
    cells, functions = cells_of(grid), lay_basis(grid, [620])
    assert len(functions) == 2
    S = oracle_basis(cells, functions)
    H, U = np.array([[0.7, 0.2], [-0.3, 0.6]]), np.array([[1.0, 0.3], [0.3, 0.6]])
    weights = [np.zeros(2)]
    for shock in rng.multivariate_normal([0, 0], U, days):
        weights.append(H @ weights[-1] + shock)
    root = np.linalg.cholesky(oracle.car_precision(cells, 0.8) / 0.2)
    fine = np.linalg.solve(root.T, rng.standard_normal((len(cells), days))).T
    field = (20 + weights[1:] @ S.T + fine).reshape(days, *grid.shape)
    views = [
        gridded(field + rng.normal(bias, sd, field.shape), lon, lat, name)
        for name, bias, sd in (("one", 0, 0.15), ("other", 0.3, 0.25))
    ]
    fit = dfgp.DFGP([620], model="paper", grid=grid, covariates={}, shared_noise=True).fit(views)
    found = fit.parameters
    assert fit.converged
    assert_allclose(found.dynamics.propagator[0], H, atol=0.12)
    assert_allclose(found.dynamics.innovation[0], U, atol=0.2)
    assert_allclose(np.sqrt(found.noise_variance[0]), [0.15, 0.25], rtol=0.05)
    assert np.median(found.fine_variance) == pytest.approx(0.2, rel=0.1)
    assert np.median(found.fine_dependence) == pytest.approx(0.8, abs=0.05)
    assert found.bias[1] == pytest.approx(0.3, abs=0.01)
    assert found.trend.mean.mean() == pytest.approx(20, abs=0.15)


@pytest.mark.slow
@pytest.mark.usefixtures("shared_fits")
def test_the_trend_ends_at_the_maximum_of_the_likelihood_unless_it_is_held():
    fit = paper().fit(SHARP)
    trend = fit.parameters.trend
    for step in 0.02 * np.random.default_rng(7).normal(size=(5, *trend.mean.shape)):
        for mean in (trend.mean + step, trend.mean - step):
            moved = replace(fit.parameters, trend=replace(trend, mean=mean))
            assert dfgp.DFGP().fit(SHARP, moved).log_likelihood < fit.log_likelihood
    held = paper(fixed={"trend_mean": [26, -0.5, 0]}).fit(SHARP)
    assert_allclose(held.parameters.trend.mean, [[26, -0.5, 0]] * 4)


def paper(**settings):
    return dfgp.DFGP(1, **{"model": "paper", "tolerance": 2e-3, **settings})


def test_the_start_is_the_papers_and_the_trace_climbs():
    fit = paper().fit([SHARP, COARSE])
    first, variance = fit.trace.isel(iteration=0), np.nanvar(np.append(SHARP, COARSE))
    assert_allclose(first["propagator_radius"], 1)
    assert_allclose([*first["innovation_variance"], first["initial_variance"]], variance, rtol=0.01)
    assert_allclose(first["fine_variance"], 0.01 * variance, rtol=0.01)
    assert fit.converged
    assert fit.log_likelihood > first["log_likelihood"] + 100
    assert fit.trace["noise_sd"].dims == ("iteration", "instrument", "time")


@pytest.mark.usefixtures("shared_fits")
def test_the_trace_ends_at_the_exact_likelihood():
    fit = paper().fit(SHARP)
    assert fit.trace["log_likelihood"][-1] == pytest.approx(fit.log_likelihood, abs=1e-3)


def test_the_stopping_rule():
    assert not em.has_levelled([0.0] * 9, 1)
    assert not em.has_levelled(np.arange(20) * 1.1, 1)
    assert em.has_levelled([-1e6, *np.arange(10) * 0.9], 1)


@pytest.mark.slow
def test_the_seed_decides_the_result_and_the_workers_do_not():
    runs = [paper(seed=s, workers=w).fit(SHARP).smooth() for s, w in ((1, 1), (1, 2), (2, 1))]
    assert runs[0].identical(runs[1])
    assert not runs[0]["sst"].equals(runs[2]["sst"])


@pytest.mark.slow
def test_more_draws_steady_the_trace():
    def jitter(draws):
        with pytest.warns(dfgp.DFGPWarning, match="not converged"):
            fit = paper(draws=draws, max_iterations=40, tolerance=1e-12).fit(SHARP)
        return np.log(fit.trace["fine_variance"][20:]).diff("iteration").std()

    assert jitter(16) < jitter(1) / 2


@pytest.mark.slow
@pytest.mark.parametrize("model", ["paper", "fixed-rank-em"])
def test_covariances_stay_definite_where_no_data_lie_under_the_basis(model):
    corner = SHARP.where((SHARP["lon"] < 178) & (SHARP["time"] != SHARP["time"][1]))
    with pytest.warns(dfgp.DFGPWarning, match="not converged"):
        fit = dfgp.DFGP(3, model=model, max_iterations=150, tolerance=1e-12).fit(corner)
    dynamics, maps = fit.parameters.dynamics, fit.smooth()
    assert np.linalg.eigvalsh([dynamics.initial_covariance, *dynamics.innovation]).min() > 0
    assert np.isfinite(maps["sst"]).all()
    assert maps["sst_se"][..., -1].min() > 2 * maps["sst_se"].where(corner.notnull()).max()


@pytest.mark.slow
@pytest.mark.parametrize("model", ["paper", "fixed-rank-em"])
@pytest.mark.parametrize("kind", ["one day", "constant", "one observation a day"])
def test_awkward_data_work(model, kind):
    lone = SHARP.copy()
    lone[1:] = np.nan
    lone[1:, 5, 8] = TRUTH[1:, 5, 8]
    data = {"one day": SHARP[:1], "constant": SHARP * 0 + 27, "one observation a day": lone}[kind]
    maps = paper(model=model, tolerance=0.1).fit(data).smooth()
    assert abs(maps["sst"] - 26.5).max(skipna=False) < 5
    assert (maps["sst_se"] > 0).all()


def test_blocks_of_days_have_their_own_matrices():
    dynamics = paper(block_days=[1, 2]).fit(SHARP).parameters.dynamics
    assert (dynamics.block_start - FIRST_DAY).astype(int).tolist() == [0, 1, 3]
    assert not np.allclose(dynamics.innovation[0], dynamics.innovation[1])


@pytest.mark.slow
@pytest.mark.usefixtures("shared_fits")
def test_matrices_can_be_supplied_or_fixed():
    size = len(paper().fit(SHARP).parameters.basis)
    shift = 0.5 * np.eye(size, k=1)
    fit = paper(fixed={"propagator": shift}, start={"innovation": 0.3}).fit(SHARP)
    assert_allclose(fit.parameters.dynamics.propagator[0], shift)
    assert fit.trace["innovation_variance"][0] == pytest.approx(0.3)
    assert fit.trace["innovation_variance"][-1] != pytest.approx(0.3)
    for bad, message in ((np.eye(2), "match the basis"), (shift, "positive definite")):
        with pytest.raises(dfgp.InputError, match=message):
            paper(fixed={"innovation": bad}).fit(SHARP)


def test_em_settings_are_refused_for_car():
    with pytest.raises(dfgp.InputError, match="stochastic EM"):
        dfgp.DFGP(model="car", draws=5)


@pytest.mark.slow
def test_bootstrap_errors_match_the_scatter_over_independent_data_sets():
    model = dfgp.DFGP(1, model="car", shared_noise=True)
    fits = [
        model.fit(drawn_from_model(seed, days=3, side=24, resolutions=1)[1:]) for seed in range(60)
    ]
    errors = sum(fit.bootstrap(15, seed) for seed, fit in enumerate(fits[:4])) / 4
    for name in ("bias", "noise_variance", "fine_variance"):
        scatter = np.std([fit.parameters.to_xarray()[name].values.flat[-1] for fit in fits], ddof=1)
        assert 0.7 < errors[name].values.flat[-1] / scatter < 1.4
    assert errors["bias"][0] == 0


@pytest.mark.slow
@pytest.mark.usefixtures("shared_fits")
def test_the_bootstrap_covers_free_matrices():
    errors = paper().fit(SHARP).bootstrap(3)
    assert errors["propagator"].dims == ("block", "function", "other_function")
    assert (errors["propagator"] > 0).all()
