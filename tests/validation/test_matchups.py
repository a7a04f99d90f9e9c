"""Finished maps against thermometers, and withholding whole platforms."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread
from moored_seas import fitted, moored_sea
from numpy.testing import assert_allclose

import dfgp
from dfgp.data.platforms import point_sd
from dfgp.validation.scores import gaussian_crps

pytestmark = pytest.mark.usefixtures("shared_fits", "rough_fits")
SEA = moored_sea(days=4, side=20, count=6)
RELEASES = Path(__file__).parent.parent / "releases"


def test_each_platforms_daily_mean_is_matched_and_scored():
    maps = fitted(SEA.infrared).smooth()
    result = dfgp.validate(maps, SEA.buoys)
    days = SEA.buoys.groupby(["platform", SEA.buoys["time"].dt.floor("D")]).mean(numeric_only=True)
    days = days.reset_index()
    at = maps.sel({name: xr.DataArray(days[name]) for name in ("time", "lat", "lon")}, "nearest")
    error = at["sst"].values - days["sst"].values
    sd = np.hypot(at["sst_se"], at["point_sd"]).values
    is_seen = at["n_obs"].values > 0
    assert result.matchups["platform"].tolist() == days["platform"].tolist()
    assert_allclose(result.matchups[["error", "sd"]].T, [error, sd], atol=1e-6)
    for name, rows in {"all": slice(None), "seen": is_seen, "gap": ~is_seen}.items():
        e, s = error[rows], sd[rows]
        expected = len(e), e.mean(), np.sqrt(np.mean(e**2)), gaussian_crps(e, s).mean()
        assert_allclose(result.scores.loc[name], [*expected, np.mean(abs(e) < 1.96 * s)], atol=1e-6)
    assert_allclose(result.platforms["bias"], error.reshape(6, 4).mean(axis=1), atol=1e-6)
    assert "simulated" in repr(result)


def test_a_ship_is_matched_along_its_track():
    maps = fitted(SEA.infrared).smooth()
    track = maps["sst"][1, 5, 2:12].to_dataframe().reset_index().assign(platform="ferry")
    track["time"] += pd.to_timedelta(np.arange(10), "h")
    (row,) = dfgp.validate(maps, track.assign(sst=track["sst"] + 0.25)).matchups.itertuples()
    assert (row.platform, row.readings, row.error) == ("ferry", 10, pytest.approx(-0.25))


def test_a_thermometer_lies_further_from_its_cell_on_a_front_and_by_the_shore():
    sea = np.ones((5, 9), bool)
    sea[0, 0] = False
    grid = dfgp.Grid(np.arange(9.0), np.arange(5.0), sea)
    field = 20 + 2.0 * (np.indices(sea.shape)[1] > 5)
    spread = np.full(sea.shape, np.nan)
    spread[sea] = point_sd(grid, field[sea])
    assert_allclose(spread[3, 3], 0.3)
    assert_allclose(spread[3, 5] ** 2, 0.3**2 + 2**2 / 4 / 4)
    assert_allclose(spread[1, 1] ** 2, 0.3**2 + 0.5**2)


@pytest.mark.parametrize("release", ["format-1", "format-2"])
def test_results_of_earlier_formats_are_validated(release):
    file = RELEASES / release / "multiscale-smooth.nc"
    maps = dfgp.load_maps(file)
    points = maps["sst"][:, 3, 4].to_dataframe().reset_index()
    result = dfgp.validate(file, points.assign(sst=points["sst"] - 0.1))
    assert_allclose(result.matchups["error"], 0.1, atol=1e-5)
    assert (result.matchups["point_sd"] >= 0.3).all()


def test_points_that_were_fitted_get_a_warning_and_others_none():
    some, others = (SEA.buoys[(SEA.buoys["platform"] < "B3") == each] for each in (True, False))
    maps = fitted(SEA.infrared, some).smooth()
    dfgp.validate(maps, others)
    with pytest.warns(dfgp.DFGPWarning, match="fitted to the readings of .*B0"):
        dfgp.validate(maps, SEA.buoys)


@pytest.mark.parametrize("shift", [{"lon": 30}, {"time": pd.Timedelta(days=400)}])
def test_no_overlap_gives_both_extents_and_some_gives_a_count(shift):
    maps = fitted(SEA.infrared).smooth()
    moved = SEA.buoys.assign(**{name: SEA.buoys[name] + step for name, step in shift.items()})
    both = r"maps cover 150°W-148°W, 20°N-22°N from 2020-02-27 to 2020-03-01, and the .*N from 202"
    with pytest.raises(dfgp.InputError, match=both):
        dfgp.validate(maps, moved)
    with pytest.warns(dfgp.DFGPWarning, match="192 of 384 readings have no map"):
        dfgp.validate(maps, pd.concat([SEA.buoys, moved]))
    with pytest.raises(dfgp.InputError, match="as the first argument"):
        dfgp.validate(SEA.buoys, maps)


@pytest.mark.slow
def test_the_command_prints_writes_and_draws(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SEA.infrared.to_netcdf("infrared.nc")
    SEA.buoys.assign(platform=SEA.buoys["platform"].str.replace("B", "0410")).to_csv(
        "buoys.csv", index=False
    )
    assert (
        cli(
            *["fuse", "infrared.nc", "-o", "maps.nc", "--at", "buoys.csv", "--at-output", "at.csv"]
        )[0]
        == 0
    )
    status, out, _ = cli(
        *["validate", "maps.nc", "buoys.csv", "-o", "matchups.csv", "--plot", "v.png", "--json"]
    )
    record = json.loads(out)
    assert status == 0
    assert all(
        list(record[n]) == ["n", "bias", "rmse", "crps", "coverage95"]
        for n in ("all", "seen", "gap")
    )
    assert record["all"]["n"] == record["seen"]["n"] + record["gap"]["n"] == 24
    for name in "matchups.csv", "at.csv":
        assert set(pd.read_csv(name, dtype=str)["platform"]) == {f"0410{n}" for n in range(6)}
    assert imread("v.png").std() > 0.05
    assert "04105" in cli("validate", "maps.nc", "buoys.csv")[1]
    assert "is also an input" in cli(*["validate", "maps.nc", "buoys.csv", "-o", "buoys.csv"])[2]

    line = "cv infrared.nc buoys.csv -o scores.csv --whole-platforms 04101,04102"
    status, out, _ = cli(*line.split())
    assert (status, "bias" in out, pd.read_csv("scores.csv")["n"].sum()) == (0, True, 2 * 64)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["default", "car"])
def test_withheld_platforms_are_predicted_as_a_fit_without_them_would(model):
    inputs = [SEA.infrared, SEA.buoys]
    result = dfgp.cross_validate(inputs, dfgp.WholePlatforms(["B1", "B4"]), model, resolutions=1)
    is_out = SEA.buoys["platform"].isin(["B1", "B4"])
    expected = fitted(SEA.infrared, SEA.buoys[~is_out], model=model).at(SEA.buoys[is_out])
    assert_allclose(result.predictions["mean"], expected["sst"], atol=1e-3)
    bias = (expected["sst"] - expected["observed"]).mean()
    assert_allclose(result.summary["bias"], bias, atol=1e-3)
    half = dfgp.cross_validate(inputs, dfgp.WholePlatforms(), model, resolutions=1).predictions
    assert half.groupby(["lon", "lat"]).size().tolist() == [32] * 3


def test_platforms_that_are_not_there_are_refused():
    with pytest.raises(dfgp.InputError, match=r"no platform B9 .* choose from B0, B1"):
        dfgp.cross_validate([SEA.infrared, SEA.buoys], dfgp.WholePlatforms("B9"))
    with pytest.raises(dfgp.InputError, match="no buoys or ships"):
        dfgp.cross_validate(SEA.infrared, dfgp.WholePlatforms())
