"""Buoys and ships in the default model, on simulated seas whose truth is known."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import FIRST_DAY, small_sea
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from moored_seas import day_of, fitted, moored_sea
from numpy.testing import assert_allclose

import dfgp
from dfgp.engines.multiscale import tuning

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("shared_fits")]
SEA = moored_sea()
FIELDS = ["sst", "sst_se"]


def notes_of(maps):
    (buoys,) = (each for each in json.loads(maps.attrs["account"]) if each["instrument"] == "buoys")
    return " ".join(buoys["notes"])


def near_the_middle(days):
    chosen = xr.zeros_like(SEA.truth, bool)
    chosen[days, 13:20, 13:20] = True
    return chosen


@settings(max_examples=3, phases=[Phase.generate])
@given(seed=st.integers(0, 2**16))
def test_buoys_make_the_map_truer_and_its_intervals_hold(seed):
    sea = moored_sea(seed)
    alone, fused = fitted(sea.infrared).smooth(), fitted(sea.infrared, sea.buoys).smooth()
    error, coverage = sea.score(fused)
    assert error < sea.score(alone + 0.6)[0], "even if the bias had been known"
    assert 0.88 < coverage < 0.995
    assert fused.attrs["reference"] == "buoys"
    assert list(fused["instrument"]) == ["infrared", "buoys"]
    assert fused["bias"][1] == 0
    assert abs(fused["bias"][0] - (sea.infrared - sea.truth).mean()) < 3 * fused["bias_se"][0] < 1
    assert fused["noise_sd"][1].max() < 0.4


def test_lasting_errors_reach_the_maps_the_means_and_the_draws():
    sea = moored_sea(bias=0)
    fit = fitted(sea.infrared)
    maps, region = fit.smooth(), fit.grid.region
    naive = fitted(sea.infrared, parameters=replace(fit.parameters, anchoring=None))
    lasting = maps.attrs["lasting_error_sd"]
    added = maps["sst_se"] ** 2 - naive.smooth()["sst_se"] ** 2
    assert_allclose(added.min(), lasting**2, rtol=0.02)
    assert added.where(maps["days_since_seen"] > 1).mean() > 2 * added.where(maps["n_obs"]).mean()
    assert sea.score(naive.smooth())[1] < 0.9 < sea.score(maps)[1]
    assert fit.mean(region)["period_sst_se"] > 2 * naive.mean(region)["period_sst_se"]
    errors = (fit.sample(60) - maps["sst"]).values
    assert errors.std() == pytest.approx(np.sqrt((maps["sst_se"].values ** 2).mean()), rel=0.07)
    assert np.corrcoef(errors[:, 1:].ravel(), errors[:, :-1].ravel())[0, 1] > 0.4
    assert errors.mean((1, 2, 3)).std() == pytest.approx(
        float(fit.mean(region)["period_sst_se"]), rel=0.25
    )
    xr.testing.assert_allclose(*(f.smooth(as_seen_by="infrared")[FIELDS] for f in (fit, naive)))


@pytest.mark.parametrize("lasting", [0, 0.5])
def test_an_unlike_instrument_shows_whether_errors_last(lasting):
    sea = moored_sea(days=16, side=48, lasting=lasting)
    blocks = sea.truth.coarsen(lat=3, lon=3).mean()
    microwave = blocks + np.random.default_rng(0).normal(0, 0.2, blocks.shape)
    found = fitted(sea.infrared, microwave.assign_attrs(sensor="microwave")).smooth()
    assert found.attrs["lasting_error_sd"] == pytest.approx(lasting / 2, abs=0.1)


def test_means_and_draws_agree_with_the_corrected_maps():
    fit = fitted(SEA.infrared, SEA.buoys)
    maps, box = fit.smooth(), {"lat": slice(10, 22), "lon": slice(10, 22)}
    mask = xr.zeros_like(maps["sst"][0], bool)
    mask[box] = True
    mean, draws = fit.mean(mask), fit.sample(200)
    assert_allclose(mean["sst"], maps["sst"][box].mean(["lat", "lon"]), atol=2e-3)
    assert_allclose(draws.mean("draw"), maps["sst"], atol=4.5 * maps["sst_se"].max() / 200**0.5)
    ratio = draws.std("draw") / maps["sst_se"]
    assert float(ratio.mean()) == pytest.approx(1, abs=0.04)
    assert float(ratio[:, 16, 16].mean()) == pytest.approx(1, abs=0.08)  # at a buoy
    of_draws = draws[box].mean(["lat", "lon"])
    assert_allclose(of_draws.std("draw"), mean["sst_se"], rtol=0.2)
    assert_allclose(of_draws.mean("time").std(), mean["period_sst_se"], rtol=0.2)
    mask[:] = False
    mask[16, 16] = True
    assert_allclose(fit.mean(mask)["sst_se"], maps["sst_se"][:, 16, 16], rtol=0.05)
    at = fit.at(SEA.buoys).query("platform == 'B0'")
    assert_allclose(at["sst"].unique(), maps["sst"][:, 16, 16], atol=1e-3)


def test_a_days_readings_count_as_one():
    fit = fitted(SEA.infrared, SEA.buoys)
    often = pd.concat(
        [SEA.buoys.assign(time=SEA.buoys["time"] + pd.Timedelta(minutes=n)) for n in range(10)]
    )
    found = fitted(SEA.infrared, often, parameters=fit.parameters).smooth()
    xr.testing.assert_allclose(found[FIELDS], fit.smooth()[FIELDS], atol=0.03)


def test_a_site_keeps_its_offset_and_a_ship_is_trusted_less_than_a_drifter():
    lone = SEA.buoys.query("platform == 'B0'")
    doubt = {}
    for kind in "drifter", "mooring", "ship":
        maps = fitted(SEA.infrared, lone.assign(platform_type=kind)).smooth()
        doubt[kind] = float(maps["bias_se"][0]), float(maps["sst_se"][:, 16, 16].mean())
    assert (np.diff(list(doubt.values()), axis=0) > 0).all()
    assert doubt["mooring"][1] > 0.4 / 2, "ten days do not average its offset away"


@pytest.mark.usefixtures("rough_fits")
def test_the_order_of_the_files_changes_no_map_and_the_reference_only_its_level():
    _, sharp, coarse = small_sea(shape=(18, 18))
    twin = small_sea(1, shape=(18, 18))[1].assign_attrs(sensor="twin") - 0.2
    one, other = fitted(sharp, twin, coarse).smooth(), fitted(coarse, twin, sharp).smooth()
    assert_allclose(other["sst"] - one["sst"], one["bias"].sel(instrument="coarse"), atol=1e-3)
    chosen = fitted(sharp, twin, coarse, reference="coa").smooth()
    xr.testing.assert_allclose(chosen[FIELDS], other[FIELDS], atol=1e-4)

    ships = SEA.buoys.query("platform > 'B6'").assign(platform_type="ship")
    ships.attrs = SEA.buoys.attrs | {"sensor": "ships"}
    inputs = [SEA.infrared, ships, SEA.buoys.query("platform <= 'B6'")]
    one, other = fitted(*inputs).smooth(), fitted(*inputs[::-1]).smooth()
    assert one.attrs["reference"] == other.attrs["reference"] == "buoys"
    xr.testing.assert_allclose(one[FIELDS], other[FIELDS], atol=1e-3)
    chosen = fitted(*inputs, reference="infrared").smooth()
    assert chosen["bias"].values == pytest.approx([0, 0.6, 0.6], abs=0.3)
    assert float((chosen["sst"] - one["sst"]).std()) < 0.03


@pytest.mark.parametrize("model", ["default", "car"])
@pytest.mark.usefixtures("rough_fits")
def test_a_bias_that_the_user_holds_leaves_the_first_instrument_as_the_reference(model):
    held = {"bias": {"buoys": 0.5}, "noise_sd": {"buoys": 0.25}}
    maps = fitted(SEA.infrared, SEA.buoys, model=model, fixed=held).smooth()
    assert maps["bias"].values.tolist() == [0, 0.5]
    assert_allclose(maps["noise_sd"][1], 0.25)
    maps = fitted(SEA.infrared, SEA.buoys, model=model, fixed={"bias": {"infrared": -0.5}}).smooth()
    assert maps["bias"].values.tolist() == [-0.5, 0]
    with pytest.raises(dfgp.InputError, match="reference is 'argo'; name one instrument of"):
        fitted(SEA.infrared, SEA.buoys, model=model, reference="argo")


def spoiled(fault):
    """The buoy in the middle goes wrong on the last five days."""
    buoys = SEA.buoys.copy()
    is_bad = (buoys["platform"] == "B0") & (day_of(buoys) >= 5)
    sst, hours = buoys["sst"][is_bad], np.arange(is_bad.sum()) * 3
    buoys.loc[is_bad, "sst"] = {
        "jump": sst - 4,
        "drift": sst + 1 + hours / 24,
        "stuck": 0 * sst + round(sst.iloc[0] - 0.6, 1),
        "deck": sst + 1 + 5 * np.sin(2 * np.pi * hours / 24),
    }[fault]
    return buoys


def opened(buoys):
    """Or the reader itself would take the one value of a stuck sensor for a fill."""
    return dfgp.open_instrument(buoys, missing="none")


def test_the_reader_names_the_station_whose_values_it_takes_for_a_fill():
    with pytest.warns(dfgp.DFGPWarning, match="taken for missing"):
        assert dfgp.open_instrument(spoiled("stuck")).report.notes[-1].endswith("are from B0.")


@pytest.mark.parametrize(
    ("fault", "named"),
    [("jump", "disagreed"), ("drift", "disagreed"), ("stuck", "stuck"), ("deck", "read the air")],
)
def test_a_faulty_station_loses_its_bad_days_and_is_named(fault, named):
    fit = fitted(SEA.infrared, opened(spoiled(fault)))
    maps, there = fit.smooth(), near_the_middle(slice(6, None))
    assert notes_of(maps).startswith(f"B0 {named}")
    assert notes_of(maps).count("left out") == 1
    assert maps["n_screened"][1].values.tolist()[:5] == [0] * 5
    assert maps["n_screened"][1].values.tolist()[6:] == [8] * 4
    assert SEA.score(maps, there)[1] > 0.85
    trusting = fitted(
        SEA.infrared, opened(spoiled(fault)), parameters=fit.parameters, screen=False
    ).smooth()
    assert not notes_of(trusting)
    assert SEA.score(trusting, there)[0] > SEA.score(maps, there)[0]


@pytest.mark.parametrize("clears", [True, False])
def test_a_buoy_that_sees_a_storm_under_cloud_is_kept(clears):
    day, row, column = np.indices(SEA.truth.shape)
    storm = -3 * ((day - 3) / 2).clip(0, 1) * np.exp(-((row - 16) ** 2 + (column - 16) ** 2) / 150)
    sea = moored_sea(count=4, change=storm, cloudy=(day >= 4) & (day < 9 + (not clears)))
    alone, fused = fitted(sea.infrared).smooth(), fitted(sea.infrared, sea.buoys).smooth()
    assert not notes_of(fused)
    there = near_the_middle(slice(5, 8))
    assert sea.score(fused, there)[0] < sea.score(alone + 0.6, there)[0] / 2


def test_a_filter_reads_no_later_station_and_a_state_keeps_the_platforms(tmp_path):
    buoys = spoiled("stuck")
    fit = fitted(SEA.infrared, opened(buoys))
    whole = fit.filter()[[*FIELDS, "days_since_seen", "point_sd"]]
    early = fitted(SEA.infrared[:6], opened(buoys[day_of(buoys) < 6]), parameters=fit.parameters)
    xr.testing.assert_allclose(early.filter()[list(whole)], whole.isel(time=slice(6)), atol=1e-4)
    early.save_state(tmp_path / "state.nc")
    later = [SEA.infrared[6:], opened(buoys[day_of(buoys) >= 6])]
    resumed = dfgp.DFGP().resume(tmp_path / "state.nc", later).filter()
    xr.testing.assert_allclose(resumed[list(whole)], whole.isel(time=slice(6, None)), atol=1e-4)
    assert "B0 stuck" in notes_of(resumed)
    with pytest.raises(dfgp.InputError, match="on the scale of buoys"):
        dfgp.DFGP(reference="infrared").resume(tmp_path / "state.nc", later)


def test_tiles_of_stations_give_nearly_what_one_system_does(monkeypatch):
    sea = moored_sea(side=48, count=60, days=6)
    fit = fitted(sea.infrared, sea.buoys)
    whole = fit.smooth()
    monkeypatch.setattr(tuning, "MOST_STATION_DAYS", 200)
    monkeypatch.setattr(tuning, "TILE_STATION_DAYS", 150)
    (tiled,) = fit._posterior.predict(True, {3: None})
    apart = (tiled.mean - whole["sst"][3].values.ravel()) / whole["sst_se"][3].values.ravel()
    assert 0 < apart.std() < 0.2
    assert_allclose(tiled.variance**0.5, whole["sst_se"][3].values.ravel(), rtol=0.08)


@pytest.mark.usefixtures("rough_fits")
def test_stations_alone_or_late_or_off_the_map_still_give_maps():
    grid = fitted(SEA.infrared).grid
    alone = fitted(SEA.buoys, grid=grid).smooth()
    assert SEA.score(alone, near_the_middle(slice(None)))[0] < SEA.truth.std()
    late = dfgp.DFGP(1).filter([SEA.infrared[:4], SEA.buoys[day_of(SEA.buoys).isin([2, 3])]])
    assert late["sst_se"][1].min() > 1 > late["sst_se"][3].max(), "until then the bias is unknown"
    far = SEA.buoys.assign(lon=SEA.buoys["lon"] + 20)
    with pytest.warns(dfgp.DFGPWarning, match="no observations on the sea cells"):
        maps = fitted(SEA.infrared, far).smooth()
    xr.testing.assert_allclose(maps[FIELDS], fitted(SEA.infrared).smooth()[FIELDS], atol=1e-4)


@pytest.mark.usefixtures("rough_fits")
def test_a_bootstrap_draws_the_stations_too():
    fit = fitted(SEA.infrared[:4], SEA.buoys[day_of(SEA.buoys) < 4])
    scatter = fit.bootstrap(8)["bias"].sel(instrument="infrared")
    stated = fit.smooth()["bias_se"].sel(instrument="infrared")
    assert 0.4 < scatter / stated < 2


def test_results_say_how_long_ago_each_cell_was_seen():
    fit = fitted(SEA.infrared)
    days = xr.DataArray(np.arange(10.0), {"time": SEA.truth["time"]})
    last_seen = np.fmax.accumulate(days.where(SEA.infrared.notnull()).values)
    expected = days.values[:, None, None] - last_seen
    assert_allclose(fit.smooth()["days_since_seen"], expected)
    assert_allclose(fit.forecast(2)["days_since_seen"][-1], expected[-1] + 2)
    assert SEA.truth["time"][0] == FIRST_DAY and np.isnan(expected[0]).any()
