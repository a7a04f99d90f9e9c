"""Filtering-type estimation: nothing from the future reaches a map."""

import numpy as np
import pytest
import xarray as xr
from cases import drawn_from_model, loaded, small_sea

import dfgp
from dfgp.pipeline.fitting import estimate_day_by_day

TRUTH, SHARP, COARSE = small_sea()
METHODS = {
    "multiscale": dfgp.DFGP(1),
    "car": dfgp.DFGP(1, model="car"),
    "paper": dfgp.DFGP(1, model="paper", tolerance=5e-3, block_days=2),
    "fixed-rank": dfgp.DFGP(1, model="fixed-rank"),
    "fixed-rank-em": dfgp.DFGP(1, model="fixed-rank-em", tolerance=5e-3),
    "local-kriging": dfgp.LocalKriging(neighbours=60),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
@pytest.mark.usefixtures("shared_fits", "rough_fits")
def test_later_days_change_nothing(name):
    whole = METHODS[name].filter([SHARP, COARSE])
    jolt = xr.DataArray([0, 0, 3, -2], dims="time") * (1 + np.sin(SHARP["lon"]))
    for other in ([SHARP + jolt, COARSE], [SHARP[:2], COARSE[:2]]):
        maps = METHODS[name].filter(other)
        for variable in ("sst", "sst_se", "noise_sd"):
            assert maps[variable].isel(time=[0, 1]).equals(whole[variable].isel(time=[0, 1]))
    assert np.sqrt(((whole["sst"] - TRUTH) ** 2).mean(skipna=False)) < 0.45
    assert whole.attrs["parameters"] == "estimated from each day's past"


@pytest.mark.slow
@pytest.mark.usefixtures("shared_fits", "rough_fits")
def test_a_fits_own_filter_says_that_its_parameters_saw_every_day():
    attrs = METHODS["multiscale"].fit(SHARP).filter().attrs
    assert (attrs["mode"], attrs["parameters"]) == ("filter", "estimated from all days")


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_empty_days_and_a_late_instrument(name):
    sharp, coarse = SHARP.copy(), COARSE.copy()
    sharp[[0, 2]] = coarse[:3] = np.nan
    with pytest.warns(dfgp.DFGPWarning, match="no observations up to 2020-02-27"):
        maps = METHODS[name].filter([sharp, coarse])
    assert (maps["sst_se"][0] >= 10).all()
    assert abs(maps["sst"] - TRUTH)[1:].mean(skipna=False) < 0.5
    assert maps["bias"][1] == pytest.approx(0.3, abs=0.2)


@pytest.mark.slow
def test_each_day_starts_from_the_day_before():
    fits = list(estimate_day_by_day(*loaded(METHODS["paper"], SHARP, causal=True)))
    _, first_step = fits[2].trace[0]["fine_variance"]
    np.testing.assert_allclose(first_step[:2], fits[1].parameters.fine_variance)


@pytest.mark.slow
def test_a_warm_start_is_not_trapped_by_the_first_days_collapsed_innovation():
    _, sharp, _ = drawn_from_model(5, days=3, side=36)
    model = dfgp.DFGP(2, model="fixed-rank-em", max_iterations=80)
    *_, last = estimate_day_by_day(*loaded(model, sharp, causal=True))
    warm = model.fit(sharp, last.parameters)
    assert warm.log_likelihood > model.fit(sharp).log_likelihood - 0.01 * sharp.count()
