"""The engine against the dense oracle."""

from dataclasses import replace

import numpy as np
import pytest
from cases import FIRST_DAY, PLACES, random_case
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dfgp
from dfgp.engines.kalman.sparse import cholesky

EXACT = {"rtol": 0, "atol": 1e-8}

any_case = st.builds(
    random_case,
    seed=st.integers(0, 2**32),
    place=st.sampled_from(list(PLACES)),
    shape=st.tuples(st.integers(2, 6), st.integers(3, 7)),
    land=st.sampled_from([0, 0.2, 0.5, 0.8]),
    footprints=st.lists(st.sampled_from([0, 0.25, 1, 1.5, 2.5]), min_size=1, max_size=3),
    empty=st.lists(st.booleans(), min_size=1, max_size=4).filter(lambda days: not all(days)),
    free_matrices=st.booleans(),
    fine_scale=st.sampled_from(["car", "car", "independent"]),
    per_day=st.sampled_from([3, 15]),
)


def on_sea(field, case):
    return field.values[..., case.grid.sea]


def assert_matches_oracle(case):
    fit, oracle = case.fit(), case.oracle()
    assert_allclose(fit.log_likelihood, oracle.log_likelihood(), **EXACT)
    for smooth, maps in ((True, fit.smooth()), (False, fit.filter())):
        mean, error = oracle.maps(smooth)
        assert_allclose(on_sea(maps["sst"], case), mean, **EXACT)
        assert_allclose(on_sea(maps["sst_se"], case), error, **EXACT)
        assert np.isnan(maps["sst"].values[:, ~case.grid.sea]).all()
    mean, covariance = oracle.posterior()
    count = len(case.instruments)
    assert_allclose(maps["bias"], mean[-count:], **EXACT)
    assert_allclose(maps["bias_se"] ** 2, covariance.diagonal()[-count:], **EXACT)


@pytest.mark.slow
@settings(max_examples=120)
@given(case=any_case)
def test_likelihood_means_and_errors_match_the_oracle(solver, case):
    assert_matches_oracle(case)


@pytest.mark.slow
def test_a_larger_grid_matches_when_columns_are_solved_in_blocks(solver, monkeypatch):
    monkeypatch.setattr(cholesky, "_BLOCK_ENTRIES", 5000)
    case = random_case(1, "atlantic", (18, 22), land=0.1, empty=(False, False), per_day=120)
    assert_matches_oracle(case)


@pytest.mark.slow
@settings(max_examples=20)
@given(case=any_case)
def test_a_later_day_does_not_move_a_filtered_map(case):
    last = case.parameters.days[-1]
    changed = [
        replace(each, observations=replace(seen, sst=seen.sst + 3 * (seen.day == last)))
        for each in case.instruments
        for seen in [each.observations]
    ]
    before, after = case.fit().filter(), replace(case, instruments=changed).fit().filter()
    for name in ("sst", "sst_se"):
        np.testing.assert_array_equal(before[name][:-1], after[name][:-1])
    if before["n_obs"][-1].any():
        assert abs(before["sst"][-1] - after["sst"][-1]).max() > 0.1


@settings(max_examples=20)
@given(case=any_case)
def test_filter_equals_smoother_on_the_last_day(case):
    fit = case.fit()
    filtered, smoothed = fit.filter(), fit.smooth()
    for name in ("sst", "sst_se"):
        assert_allclose(filtered[name][-1], smoothed[name][-1], rtol=0, atol=1e-12)
    assert (smoothed["sst_se"] - filtered["sst_se"]).max() <= 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("free_matrices", [False, True])
def test_draws_have_the_joint_posterior_across_cells_and_days(solver, free_matrices):
    case, count = random_case(2, shape=(3, 4), free_matrices=free_matrices), 40_000
    draws = on_sea(case.fit().sample(count, seed=5), case).reshape(count, -1)
    mean, covariance = case.oracle().posterior()
    size = draws.shape[1]
    sd = np.sqrt(covariance.diagonal()[:size])
    assert np.abs((draws.mean(axis=0) - mean[:size]) / sd).max() < 4.5 / np.sqrt(count)
    misfit = (np.cov(draws.T) - covariance[:size, :size]) / np.outer(sd, sd)
    assert np.abs(misfit).max() < 6 / np.sqrt(count)


@pytest.mark.slow
def test_draws_follow_the_seed_and_not_the_workers():
    case = random_case(3)
    first = case.fit(workers=1).sample(3, seed=1)
    np.testing.assert_array_equal(first, case.fit(workers=2).sample(3, seed=1))
    assert abs(first - case.fit().sample(3, seed=2)).max() > 0.1


def test_the_parts_add_up_and_the_trend_is_zonal():
    case = random_case(4, land=0)
    maps = case.fit().smooth(parts=True)
    assert_allclose(maps["sst_trend"] + maps["sst_basis"] + maps["sst_fine"], maps["sst"])
    assert maps["sst_trend"].std("lon").max() < 1e-10
    empty_day = maps.sel(time=FIRST_DAY + np.timedelta64(2, "D"))
    assert abs(empty_day["sst_fine"]).max() < 1e-10 < abs(empty_day["sst_basis"]).max()


@pytest.mark.parametrize("model", ["car", "paper", "fixed-rank", "fixed-rank-em"])
def test_each_named_model_matches_the_oracle_at_its_own_estimates(model):
    case = random_case(9, "atlantic", per_day=40)
    tolerance = None if model in ("car", "fixed-rank") else 0.01
    fit = dfgp.DFGP(1, model=model, grid=case.grid, tolerance=tolerance).fit(case.instruments)
    dense, maps = case.oracle(fit.parameters), fit.smooth()
    assert fit.parameters.fine_scale == ("independent" if "fixed" in model else "car")
    assert_allclose(fit.log_likelihood, dense.log_likelihood(), **EXACT)
    assert_allclose(
        [on_sea(maps[name], case) for name in ("sst", "sst_se")], dense.maps(True), **EXACT
    )
