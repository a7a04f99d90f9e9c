"""Maximum likelihood for the `car` model, and the settings that the default shares with it."""

from dataclasses import replace

import numpy as np
import pytest
from cases import drawn_from_model, problem_of, random_case, small_sea
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import dfgp
from dfgp.engines.kalman import likelihood, persistence
from dfgp.engines.kalman.posterior import StateSpace
from dfgp.engines.kalman.recursions import run_smoother
from dfgp.engines.kalman.score import score_day


def moved(parameters, day, index, step):
    """Move one local parameter on one day, in the scale that the optimiser uses."""
    table = np.column_stack(
        [parameters.noise_variance, parameters.fine_variance, 1 / (1 - parameters.fine_dependence)]
    )
    table[day, index] *= np.exp(step)
    return replace(
        parameters,
        noise_variance=table[:, :-2],
        fine_variance=table[:, -2],
        fine_dependence=1 - 1 / table[:, -1],
    )


@pytest.mark.slow
def test_the_local_gradient_matches_differences_of_the_oracles_likelihood(solver):
    case = random_case(7)
    posterior = case.fit()._posterior
    for day, smoothed in enumerate(posterior.coefficients(smooth=True)):
        score = score_day(posterior.models[day], smoothed, with_dependence=True)
        assert_allclose(score.summary.gram, posterior.summaries[day].gram, atol=1e-9)
        for index, slope in enumerate(score.gradient(smoothed)):
            up, down = (
                case.oracle(moved(case.parameters, day, index, step)).log_likelihood()
                for step in (1e-5, -1e-5)
            )
            assert slope == pytest.approx((up - down) / 2e-5, abs=1e-5)


def test_the_dynamics_gradient_matches_differences():
    posterior = random_case(8).fit()._posterior
    packed = persistence._pack(posterior.parameters)
    group = np.append(posterior.parameters.basis.level, [2, 3, 3])

    def run(values):
        return StateSpace(persistence._unpack(posterior.parameters, values)).filter(
            posterior.summaries
        )

    variance, correlation = np.exp(packed[0]), 1 / (1 + np.exp(-packed[1]))
    slopes = persistence._gradient(run_smoother(run(packed)), variance[group], correlation[group])
    for row, column in np.ndindex(packed.shape):
        step = np.zeros(packed.shape)
        step[row, column] = 1e-5
        difference = (run(packed + step).log_likelihood - run(packed - step).log_likelihood) / 2e-5
        assert slopes[row, group == column].sum() == pytest.approx(difference, abs=1e-5)


@pytest.mark.slow
def test_no_general_optimiser_does_much_better():
    _, *views = drawn_from_model(0, days=3, side=18)
    model = dfgp.DFGP(1, model="car", shared_noise=True)
    fit = model.fit(views)

    def deviance(steps):
        parameters = fit.parameters
        for index, step in enumerate(steps):
            parameters = moved(parameters, slice(None), index, step)
        return -model.fit(views, parameters).log_likelihood

    best = minimize(deviance, np.zeros(4), method="L-BFGS-B", bounds=[(-2, 2)] * 4, tol=1e-5)
    assert -best.fun - fit.log_likelihood < 1
    assert fit.log_likelihood > fit.trace["log_likelihood"][0] + 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_data_from_the_model_give_honest_intervals_noise_and_bias(seed):
    truth, *views = drawn_from_model(seed)
    fit = dfgp.DFGP(model="car").fit(views)
    assert fit.converged
    for maps in (fit.smooth(), fit.filter()):
        covered = abs(maps["sst"] - truth) < 1.96 * maps["sst_se"]
        assert 0.93 <= covered.mean() <= 0.97
        assert 0.93 <= covered.where(views[0].isnull()).mean() <= 0.97
    assert_allclose(maps["noise_sd"] / [[0.2], [0.3]], 1, atol=0.15)
    assert_allclose(maps["bias"], [0, 0.3], atol=0.05)


@pytest.mark.slow
def test_a_noisy_day_gets_its_own_noise_level():
    _, sharp, coarse = drawn_from_model(3, days=5, side=36)
    sharp[2] += np.random.default_rng(0).normal(0, np.sqrt(0.5**2 - 0.2**2), sharp[2].shape)
    noise = (
        dfgp.DFGP(2, model="car").fit([sharp, coarse]).smooth()["noise_sd"].sel(instrument="sharp")
    )
    assert_allclose(noise, [0.2, 0.2, 0.5, 0.2, 0.2], rtol=0.15)


@pytest.mark.slow
def test_tiles_stand_in_for_a_large_grid(monkeypatch):
    truth, *views = drawn_from_model(4)
    whole = dfgp.DFGP(model="car").fit(views)
    monkeypatch.setattr(likelihood, "LARGE_GRID", 1000)
    monkeypatch.setattr(likelihood.on_tiles, "__defaults__", (24, 2))
    tiled = dfgp.DFGP(model="car").fit(views)
    assert tiled.trace["log_likelihood"][-1] != pytest.approx(tiled.log_likelihood, rel=0.2)
    assert_allclose(tiled.parameters.fine_variance, whole.parameters.fine_variance, rtol=0.2)
    errors = [np.sqrt(((fit.smooth()["sst"] - truth) ** 2).mean()) for fit in (tiled, whole)]
    assert errors[0] < 1.02 * errors[1]


@pytest.mark.slow
def test_tiles_reach_an_instrument_that_sees_one_corner():
    _, sharp, coarse = drawn_from_model(4, days=2)
    corner = coarse.isel(lat=[-2, -1], lon=[-2, -1])
    problem = problem_of(dfgp.DFGP(), [sharp, corner])
    assert likelihood.on_tiles(problem, side=12, count=1).counts.sum(axis=0).all()


@pytest.mark.slow
def test_the_basis_varies_no_more_than_the_data():
    truth, sharp, _ = small_sea(shape=(30, 30))
    front = sharp + np.tanh(3 * (sharp["lon"] - 182 + np.sin(sharp["lat"])))
    dynamics = dfgp.DFGP(model="car").fit(front).parameters.dynamics
    assert 1.41 * dynamics.variance.sum() <= front.var()
    assert 2.82 * dynamics.variance @ (1 - dynamics.correlation) <= (truth.diff("time") ** 2).mean()


@pytest.mark.slow
@pytest.mark.parametrize("model", ["default", "car"])
@pytest.mark.usefixtures("rough_fits")
def test_the_result_does_not_depend_on_the_workers(model):
    _, *views = small_sea()
    alone, together = (dfgp.DFGP(2, model=model, workers=n).fit(views).smooth() for n in (1, 2))
    assert alone.identical(together)


@pytest.mark.slow
def test_values_can_be_held_fixed():
    _, *views = small_sea()
    fixed = {
        "noise_sd": {"sharp": 0.12},
        "bias": {"coarse": 0.25},
        "fine_dependence": 0.9,
        "basis_correlation": [0.5, 0.6],
    }
    fit = dfgp.DFGP(2, model="car", fixed=fixed).fit(views)
    default = dfgp.DFGP(2, fixed={name: fixed[name] for name in ("noise_sd", "bias")}).fit(views)
    for maps in fit.smooth(), default.smooth():
        assert_allclose(maps["noise_sd"][0], 0.12)
        assert_allclose(maps["bias"], [0, 0.25])
        assert_allclose(maps["bias_se"], 0)
    assert_allclose(fit.parameters.fine_dependence, 0.9)
    assert_allclose(fit.parameters.dynamics.correlation, [0.5, 0.6])
    assert fit.trace["fine_variance"].std("iteration").min() > 0


IMPOSSIBLE_IN_ANY_MODEL = [
    ({"propagator": 1}, "no parameter 'propagator'"),
    ({"noise_sd": 0.1}, "by instrument"),
    ({"noise_sd": {"modis": 0.1}}, "sharp, coarse"),
    ({"noise_sd": {"sharp": 0}}, "above zero"),
    ({"bias": {"sharp": 0.1}}, "is the reference"),
]


@pytest.mark.parametrize(
    ("model", "fixed", "message"),
    [
        *((model, *case) for model in ("default", "car") for case in IMPOSSIBLE_IN_ANY_MODEL),
        ("default", {"fine_variance": 1}, "choose from noise_sd, bias"),
        ("car", {"tau": 1}, "choose from noise_sd"),
        ("car", {"fine_dependence": 1}, "below 1"),
        ("car", {"basis_variance": [1, 2, 3]}, "array of"),
    ],
)
def test_impossible_fixed_values_are_explained(model, fixed, message):
    with pytest.raises(dfgp.InputError, match=message):
        dfgp.DFGP(2, model=model, fixed=fixed).fit(small_sea()[1:])


@pytest.mark.parametrize("model", ["default", "car"])
def test_stopping_early_is_reported(model):
    with pytest.warns(dfgp.DFGPWarning, match="not converged by iteration 1"):
        fit = dfgp.DFGP(2, model=model, max_iterations=1).fit(small_sea()[1:])
    assert not fit.converged
    assert fit.smooth().attrs["converged"] == "false"
