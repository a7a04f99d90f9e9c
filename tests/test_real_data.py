"""Real satellite data, scored on pixels that no fit reads."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dfgp
from dfgp.validation.scores import gaussian_crps

pytestmark = pytest.mark.slow


def fuse_and_score(cli, folder, inputs, output, model="default"):
    status, _, err = cli(
        "fuse", *(folder / name for name in inputs), "--model", model, "-o", output
    )
    assert (status, err) == (0, "")
    maps = xr.load_dataset(output)
    assert (maps["sst"].notnull() == xr.load_dataset(folder / "train.nc")["sea"]).all()
    error = maps["sst"] - xr.load_dataset(folder / "withheld.nc")["sst"]
    return maps, float(np.sqrt((error**2).mean()))


@pytest.mark.parametrize(("case", "limit"), [("alboran", 0.33), ("florida", 0.42)])
@pytest.mark.parametrize("model", ["default", "car"])
def test_gaps_under_real_clouds(cli, real_cases, tmp_path, case, limit, model):
    _, error = fuse_and_score(cli, real_cases / case, ["train.nc"], tmp_path / "maps.nc", model)
    assert error <= limit


def test_two_simulated_instruments_over_a_real_analysis(cli, real_cases, tmp_path):
    folder, output = real_cases / "socal", tmp_path / "maps.nc"
    maps, both = fuse_and_score(cli, folder, ["train.nc", "coarse.nc"], output)
    assert maps["bias"].values == pytest.approx([0, 0.3], abs=0.05)
    assert both < fuse_and_score(cli, folder, ["train.nc"], output)[1]


def test_the_microwave_pays_on_the_scene_of_an_earlier_release(real_cases):
    """It is simulated, and its clouds move so fast that there is little to gain."""
    files = [real_cases / "scene" / name for name in ("train.nc", "coarse.nc")]
    truth = xr.load_dataset(real_cases / "scene" / "withheld.nc")["sst"].values
    seen = xr.load_dataset(files[0])["sst"].notnull().values
    fit = dfgp.DFGP().fit(files)
    fused, alone = fit.smooth(), dfgp.DFGP().fit(files[0]).smooth()
    with_it, without = (
        gaussian_crps(maps["sst"].values - truth, maps["sst_se"].values) for maps in (fused, alone)
    )
    assert np.sqrt(np.nanmean((fused["sst"].values - truth) ** 2)) < 0.167
    mean = dfgp.derive(fused, mean="all").isel(time=0)
    held = (abs(mean["sst"] - truth.mean(axis=0)) < 1.96 * mean["sst_se"]).sum() / mean[
        "sst"
    ].count()
    assert 0.9 < held < 0.985
    assert np.nanmean(with_it[~seen]) < 0.985 * np.nanmean(without[~seen])
    assert np.nanmean(with_it[seen]) < np.nanmean(without[seen])
    assert (
        fused["sst_se"].mean() < dfgp.DFGP().fit(files[0], fit.parameters).smooth()["sst_se"].mean()
    )


def test_intervals_hold_against_moorings_and_half_of_them_make_the_map_truer(real_cases):
    infrared, *halves = (
        real_cases / "moorings" / n for n in ("train.nc", "half_a.csv", "half_b.csv")
    )
    maps = dfgp.DFGP().fit(infrared).smooth()
    alone = dfgp.validate(maps, halves).matchups
    days = alone.query("readings >= 4").set_index("time").groupby("platform")
    weeks = days[["lon", "lat", "observed"]].resample("W-MON", closed="left", label="left")
    weeks = weeks.mean()[weeks.size() >= 5].reset_index()
    places = weeks[["time", "lon", "lat"]].to_xarray().data_vars
    means = dfgp.derive(maps, mean="week").sel(places, method="nearest")
    reach = 1.96 * np.hypot(means["sst_se"], means["point_sd"]).values
    assert (abs(means["sst"].values - weeks["observed"]) < reach).mean() >= 0.85
    fused = pd.concat(
        dfgp.validate(dfgp.DFGP().fit([infrared, given]).smooth(), scored).matchups
        for given, scored in (halves, halves[::-1])
    )
    for rows, limit in (alone, 0.495), (fused, 0.41):
        rows = rows.query("readings >= 4")
        assert gaussian_crps(rows["error"], rows["sd"]).mean() < limit
        coverage = (abs(rows["error"]) < 1.96 * rows["sd"]).groupby(rows["seen"]).mean()
        assert coverage.between(0.88, 0.99).all()


@pytest.mark.parametrize(
    ("name", "most", "named"),
    [
        ("bad_buoy", 0.1, "B0 disagreed"),
        ("deck_buoy", 0.1, "B0 read the air"),
        ("lone_instrument", 0.07, ""),
        ("handover", 0.05, ""),
        ("copied_file", 0.05, "only once"),
        ("same_pixels", 0.05, "only once"),
        ("unseen_sea", 0.05, "never observed"),
        ("under_ice", 0.05, ""),
        ("sudden_change", 0.1, ""),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(only once|given twice|never observed)")
def test_simulated_situations_that_mislead(real_cases, name, most, named):
    folder = real_cases.parent / "faults" / "situations" / name
    truth = xr.load_dataset(folder / "truth.nc")
    maps = dfgp.DFGP().fit(sorted(set(folder.iterdir()) - {folder / "truth.nc"})).smooth()
    is_out = abs(maps["sst"] - truth["sst"]) > 3 * maps["sst_se"]
    assert is_out.where(truth["focus"]).mean() < most
    assert named in maps.attrs["account"]


def test_intervals_hold_against_a_third_satellite(real_cases):
    files = sorted((real_cases / "satellites").glob("*.nc"))
    names = [each.name for each in dfgp.open_instruments(files)]
    # One satellite's gaps are a few passes, which hold or miss together, so all three are pooled.
    rows = pd.concat(
        dfgp.cross_validate(files, dfgp.WholeInstrument(name)).predictions for name in names
    )
    inside = (abs(rows["pit"] - 0.5) < 0.475).groupby(rows["had_data"]).mean()
    assert inside.tolist() == pytest.approx([0.94, 0.94], abs=0.04)


def test_chlorophyll_under_real_clouds(cli, real_cases, tmp_path):
    folder, output = real_cases / "chlorophyll", tmp_path / "chl.nc"
    assert cli("fuse", folder / "train.nc", "--as-seen-by", "MODIS", "-o", output)[0] == 0
    maps = xr.load_dataset(output)
    error = np.log10(maps["chlor_a"] / xr.load_dataset(folder / "withheld.nc")["chlor_a"])
    sd = np.hypot(maps["chlor_a_log10_se"], maps["noise_sd"].isel(instrument=0))
    assert np.nanmean(gaussian_crps(error.values, sd.values)) <= 0.046
    assert 0.92 < (abs(error) < 1.96 * sd).sum() / error.count() < 0.975
