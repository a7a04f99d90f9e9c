"""Producers' own files, against answers that were worked out without this package."""

import json

import numpy as np
import pytest
import xarray as xr

import dfgp

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def samples(real_formats):
    answers = json.loads((real_formats / "expected.json").read_text())["files"]
    return {real_formats / name: answer for name, answer in answers.items()}


def usable(answer):
    return answer.get("acceptable") or answer.get("open_water") or answer["valid"]


def assert_matches(seen, answer, label):
    assert len(seen) == answer["n"], label
    found = [seen.sst.mean(), seen.sst.min(), seen.sst.max(), seen.lat.min(), seen.lat.max()]
    expected = [answer["mean_degC"], answer["min_degC"], answer["max_degC"], *answer["lat"]]
    assert found == pytest.approx(expected, abs=1e-3), label
    assert [seen.lon.min(), seen.lon.max()] == pytest.approx(answer["lon_native"], abs=1e-3), label


def test_inspect_gives_every_samples_answers(samples, cli):
    for path, answer in samples.items():
        status, out, err = cli("inspect", path, "--json")
        if answer["valid"] is None:
            found = json.loads(out)
            stored = xr.load_dataset(path)["chlor_a"].astype(float)
            assert (status, err, found["first_date"]) == (0, "", answer["dates"][0])
            assert (found["quantity"], found["valid_mean_degc"]) == ("chlorophyll", None)
            assert found["kept"] == stored.count()
            assert found["valid_mean"] == pytest.approx(float(stored.mean()))
            continue
        found, valid = json.loads(out), answer["valid"]
        assert (found["first_date"], found["last_date"]) == (
            answer["dates"][0],
            answer["dates"][-1],
        )
        assert (found["valid"], found["kept"]) == (valid["n"], usable(answer)["n"]), path
        assert found["valid_mean_degc"] == pytest.approx(valid["mean_degC"], abs=1e-3), path
        assert found["composite"] == (answer.get("period", "day") != "day"), path


def test_every_sample_is_read_or_clearly_refused(samples):
    for path, answer in samples.items():
        if answer["valid"] is None:  # chlorophyll, as above
            continue
        if not usable(answer)["n"]:
            with pytest.raises(dfgp.InputError, match=path.name):
                dfgp.open_instrument(path)
            continue

        def read(path=path, **options):
            return dfgp.open_instrument(path, composites=True, **options).observations

        everything = read(quality="any", correct_bias=False)
        assert_matches(everything, answer["valid"], path)
        assert_matches(read(correct_bias=False), usable(answer), path)
        if "best" in answer:
            assert_matches(read(quality="best", correct_bias=False), answer["best"], path)
        if corrected := usable(answer).get("mean_minus_sses_bias_degC"):
            assert read().sst.mean() == pytest.approx(corrected, abs=1e-3), path
            assert 0.5 < np.median(read().weight) < 2, path
        for probe in (
            each["probe"] for each in [answer, *answer.get("passes", [])] if "probe" in each
        ):
            away = np.hypot(everything.lon - probe["lon_native"], everything.lat - probe["lat"])
            assert np.abs(everything.sst[away < 1e-3] - probe["sst_degC"]).min() < 1e-3, path
        if counts := answer.get("n_valid_per_step"):
            assert [(everything.day == np.datetime64(d)).sum() for d in answer["dates"]] == counts


def test_amsr_passes_are_day_and_night(samples):
    path = next(path for path in samples if path.name.startswith("f34"))
    for passes, answer in zip(("day", "night"), samples[path]["passes"], strict=True):
        assert_matches(
            dfgp.open_instrument(path, passes=passes).observations, answer["valid"], path
        )


@pytest.mark.parametrize(
    ("pattern", "options"),
    [
        ("*/MWsstd1day.nc", "--bbox 210 210.2 30 30.2"),
        ("*/f34_*", "--bbox 176 -176 -26 -20"),
        ("*/SS_AMSR2*", "--bbox -56 -53 -46 -43"),
    ],
)
@pytest.mark.usefixtures("rough_fits")
def test_fuse_maps_a_product(real_formats, cli, tmp_path, pattern, options):
    files, output = real_formats / pattern, tmp_path / "maps.nc"
    assert cli("fuse", files, "-o", output, *options.split())[0] == 0
    maps = xr.load_dataset(output)
    seen = dfgp.open_instrument(files, options.split()[1:]).observations
    lon = maps["lon"].values[0] + (seen.lon - maps["lon"].values[0] + 180) % 360 - 180
    at = {"time": seen.day, "lon": lon, "lat": seen.lat}
    mapped = maps["sst"].sel({k: xr.DataArray(v) for k, v in at.items()}, method="nearest")
    assert np.nanstd(mapped - seen.sst) < 0.5 * seen.sst.std()
    assert (maps["sst"].count(["lat", "lon"]) > 0.9 * maps["sst"][0].size).all()
