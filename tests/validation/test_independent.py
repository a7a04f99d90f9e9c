"""Withholding whole passes and whole instruments."""

import numpy as np
import pandas as pd
import pytest
from cases import small_sea

import dfgp

_, SHARP, COARSE = small_sea()
OTHER = small_sea(seed=1)[1].assign_attrs(sensor="other")


@pytest.mark.parametrize("model", ["default", "car"])
@pytest.mark.parametrize("error_sd", [None, 0.5])
@pytest.mark.usefixtures("shared_fits", "rough_fits")
def test_a_withheld_instrument_is_compared_with_the_maps_of_the_others(model, error_sd):
    holdout = dfgp.WholeInstrument("other", error_sd)
    result = dfgp.cross_validate([OTHER, SHARP, COARSE], holdout, model, resolutions=1)
    rows, maps = result.predictions, result.fits[model].smooth()
    assert list(maps["instrument"]) == ["sharp", "coarse"]
    assert len(rows) == OTHER.count()
    at = maps.sel(rows[["time", "lon", "lat"]].to_xarray().data_vars, method="nearest")
    noise = (at["noise_sd"] ** 2).mean("instrument") if error_sd is None else error_sd**2
    np.testing.assert_allclose(rows["mean"], at["sst"], atol=1e-4)
    np.testing.assert_allclose(rows["sd"] ** 2, at["sst_se"] ** 2 + noise, atol=1e-4)
    assert (rows["had_data"] == (at["n_obs"] > 0)).all()
    inside, total = abs(rows["pit"] - 0.5) <= 0.475, result.summary.iloc[-1]
    assert total["coverage95_observed"] == pytest.approx(inside[rows["had_data"]].mean())
    assert total["coverage95_gap"] == pytest.approx(inside[~rows["had_data"]].mean())


def test_the_command_withholds_whole_passes_and_instruments(cli, tmp_path):
    files = [tmp_path / name for name in ("a.nc", "b.nc")]
    for view, file in zip((SHARP, COARSE), files, strict=True):
        view.to_netcdf(file)
    options = ["--whole-passes", "0.3", "--whole-instrument", "coarse=0.4", "--methods", "car:1"]
    outputs = "-o", tmp_path / "scores.csv", "--predictions", tmp_path / "rows.csv"
    assert cli("cv", *files, *options, *outputs)[0] == 0
    rows = pd.read_csv(tmp_path / "rows.csv")
    whole_pass = rows.query("holdout == 'pass'")
    (day,) = whole_pass["time"].unique()
    assert len(whole_pass) == SHARP.sel(time=day).count()
    assert not whole_pass["had_data"].any()
    assert (rows["holdout"] == "instrument").sum() == COARSE.count()


def test_the_only_instrument_cannot_be_withheld():
    with pytest.raises(dfgp.InputError, match="catches everything"):
        dfgp.cross_validate(SHARP, dfgp.WholeInstrument("sharp"))
