"""Ensembles, forecasts, filter states, covariates and points, on small simulated seas."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import FIRST_DAY, gridded, random_case, small_sea

import dfgp
from dfgp.io.covariates import covariates_on_cells

TRUTH, SHARP, COARSE = small_sea(days=22)
GRID = dfgp.Grid(TRUTH["lon"], TRUTH["lat"], np.arange(216).reshape(12, 18) > 1)
MODEL = dfgp.DFGP(2, grid=GRID)
DAYS = FIRST_DAY + np.arange(4)


def views(start, stop):
    return [SHARP[start:stop], COARSE[start:stop]]


def assert_same_maps(one, other, names=("sst", "sst_se", "n_obs", "n_screened")):
    for name in names:
        xr.testing.assert_allclose(one[name], other[name], rtol=0, atol=1e-9)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(views(0, 4))


@pytest.fixture(scope="module")
def originals(fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for name, span in {"old": (0, 4), "new": (4, 6), "next": (6, 7)}.items():
        (folder / name).mkdir()
        for number, view in enumerate(views(*span)):
            view.to_netcdf(folder / name / f"{number}.nc")
    fit.parameters.save(folder / "p.nc")
    fit.save_state(folder / "s.nc")
    points = "time,lon,lat\n2020-03-02,-178,17.1\n2020-02-28,177,19.1\n"
    (folder / "points.csv").write_text(points)
    return folder


@pytest.fixture
def folder(originals, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(originals, tmp_path, dirs_exist_ok=True))


@pytest.mark.slow
def test_the_command_writes_draws_forecasts_and_points_together(folder, cli):
    options = "--ensemble 60 --seed 3 --forecast 2 --at points.csv --at-output at.csv"
    assert cli(*f"fuse old --params p.nc -o out.nc {options}".split())[0] == 0
    maps, table = dfgp.load_maps("out.nc"), pd.read_csv("at.csv")
    assert maps["lead_days"].values.tolist() == [0, 0, 0, 0, 1, 2]
    draws = maps["sst_ensemble"]
    assert draws.dims == ("draw", "time", "lat", "lon")
    scaled = (draws - maps["sst"]) / maps["sst_se"]
    np.testing.assert_allclose(np.sqrt((scaled**2).mean(["draw", "lat", "lon"])), 1, atol=0.25)
    expected = [maps["sst"][4, 4, 14], maps["sst"][1, 8, 4]]
    np.testing.assert_allclose(table["sst"], expected, atol=1e-4)

    suite = pytest.importorskip("compliance_checker.suite").CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset("out.nc") as written:
        results, crashes = suite.run_all(written, ["cf:1.11"])["cf:1.11"]
    assert not crashes
    assert not [each.msgs for each in results if each.value[0] < each.value[1]]


@pytest.mark.slow
def test_the_ensemble_is_the_seeded_sample(folder, cli):
    cli(*["fuse", "old", "--params", "p.nc", "-o", "out.nc", "--ensemble", "2", "--seed", "3"])
    drawn = dfgp.DFGP().fit("old", "p.nc").sample(2, seed=3)
    np.testing.assert_allclose(dfgp.load_maps("out.nc")["sst_ensemble"], drawn, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["multiscale", "car", "paper"])
def test_a_forecast_is_the_filter_over_empty_days_and_grows_less_sure(fit, model):
    if model != "multiscale":
        fit = dfgp.DFGP([620], model=model, grid=GRID, shared_noise=True).fit(views(0, 4))
    forecast = fit.forecast(3)
    padded = [view.where(view["time"] <= DAYS[-1]) for view in views(0, 7)]
    whole = dfgp.DFGP(grid=GRID).fit(padded, fit.parameters).filter()
    assert_same_maps(forecast, whole.isel(time=slice(4, None)), ("sst", "sst_se", "n_obs"))
    assert forecast["lead_days"].values.tolist() == [1, 2, 3]
    errors = whole["sst_se"][3:].mean(["lat", "lon"]).values
    assert errors[1] > errors[0]
    assert model == "paper" or (np.diff(errors) > 0).all()  # a free propagator may shrink them


@pytest.mark.slow
@pytest.mark.parametrize("screen", [True, False])
def test_a_chain_of_states_equals_the_whole_series(fit, tmp_path, screen):
    sharp, coarse = SHARP.copy(), COARSE.copy()
    sharp[[3, 17, 21], 6, 9] = 15
    sharp[18], coarse[18:21] = np.nan, np.nan
    sharp[19] = np.nan
    settings, path = dfgp.DFGP(grid=GRID, screen=screen), tmp_path / "state.nc"
    whole = settings.fit([sharp, coarse], fit.parameters).filter()
    assert not screen or whole["n_screened"].sum() > 0
    settings.fit([sharp[:4], coarse[:4]], fit.parameters).save_state(path)
    steps = [
        [coarse[4:18], sharp[4:18]],  # in another order
        [sharp[18:19]],  # all cloud
        [sharp[20:21]],  # after a day with no file
        [coarse[21:], sharp[21:]],
    ]
    pieces = []
    for step in steps:
        resumed = dfgp.DFGP().resume(path, step)
        pieces.append(resumed.filter()[["sst", "sst_se", "n_obs"]])
        resumed.save_state(path)
    joined = xr.concat(pieces, "time")
    assert_same_maps(joined, whole.isel(time=slice(4, None)), list(joined))
    assert xr.load_dataset(path).sizes["time"] == 22


def test_every_product_of_a_resumed_fit_covers_the_new_days(fit, folder):
    resumed, whole = MODEL.resume("s.nc", "new"), MODEL.fit(views(0, 6), fit.parameters)
    new, box = {"time": slice(4, None)}, (176, 180, 16, 19)
    assert_same_maps(resumed.smooth(), whole.smooth().isel(new))
    assert_same_maps(resumed.forecast(2), whole.forecast(2))
    assert_same_maps(resumed.mean(box), whole.mean(box).isel(new), ("sst", "sst_se"))
    xr.testing.assert_allclose(resumed.sample(2), whole.sample(2).isel(new))
    assert resumed.draw_prior().sizes["time"] == 2
    with pytest.warns(dfgp.DFGPWarning, match="1 outside"):
        found = resumed.at("points.csv")
    np.testing.assert_allclose(found["sst"], [whole.at("points.csv")["sst"][0], np.nan])


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_a_state_keeps_the_covariates_of_its_days(tmp_path):
    model = dfgp.DFGP(2, grid=GRID, covariates={"guess": TRUTH.roll(lon=1)})
    first = model.fit(views(0, 3))
    first.save_state(tmp_path / "s.nc")
    whole = model.fit(views(0, 5), first.parameters).filter()
    later = model.resume(tmp_path / "s.nc", views(3, 5)).filter()
    assert_same_maps(later, whole.isel(time=slice(3, None)))
    with pytest.raises(dfgp.InputError, match="covariates constant, guess"):
        MODEL.resume(tmp_path / "s.nc", views(3, 5))


@pytest.mark.slow
def test_the_command_rolls_a_state_forward(fit, folder, cli):
    (SHARP[7:8] * np.nan).to_netcdf("cloud.nc")
    for new in ("new", "next", "cloud.nc --plot day.png --forecast 1"):
        status, _, notes = cli(*f"fuse {new} -o out.nc --state s.nc --save-state s.nc".split())
        assert (status, notes) == (0, "")
    expected = MODEL.fit(views(0, 7), fit.parameters).forecast(2)
    np.testing.assert_allclose(dfgp.load_maps("out.nc")["sst"], expected["sst"], atol=1e-5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("old --ensemble 2 --filter", "leave out --ensemble"),
        ("old --ensemble 0", "at least 1"),
        ("old --ensemble 100000000000", "GB of memory"),
        ("old --forecast 11", "1 to 10 days"),
        ("old --forecast 1 --model local-kriging", "leave out --forecast"),
        ("old --save-state t.nc --model car", "Only the multiscale"),
        ("old --at points.csv", "go together"),
        ("old --at points.csv --at-output points.csv", "also an input"),
        ("old --covariates old/0.nc:depth", "no raster 'depth'"),
        ("old --covariates p.nc:x --save-params p.nc", "also an input"),
        ("old --state s.nc --save-state s.nc", "already runs to"),
        ("new --state s.nc --save-params s.nc", "also an input"),
        ("new --state s.nc --params p.nc", "leave out --params"),
        ("new --state s.nc --model car", "Only the multiscale"),
        ("new --state s.nc --resolution 2", "its own cells"),
        ("new --state s.nc --no-screening", "made with screening"),
        ("new --state s.nc --footprint radar=9", "choose from sharp, coarse"),
        ("new --state p.nc", "does not hold dfgp state"),
        ("s.nc", "own state, not observations"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(folder, cli, line, message):
    def contents():
        return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}

    before = contents()
    status, _, error = cli("fuse", *line.split(), "-o", "out.nc")
    assert status == 1
    assert message in error
    assert contents() == before


def test_unusable_states_are_refused(folder):
    with pytest.raises(dfgp.InputError, match="not for radar"):
        MODEL.resume("s.nc", SHARP[4:5].assign_attrs(sensor="radar"))
    with pytest.raises(dfgp.InputError, match="Only the multiscale"):
        random_case(0).fit().save_state("t.nc")
    state = xr.load_dataset("s.nc")
    for damaged in (
        state.drop_vars("weight"),
        state.assign(footprint_cell=state["footprint_cell"] + 1000),
        state.isel(observation=slice(5, None)),
    ):
        damaged.to_netcdf("t.nc")
        with pytest.raises(dfgp.InputError, match="damaged"):
            MODEL.resume("t.nc", "new")
    Path("t.nc").write_bytes(Path("s.nc").read_bytes()[:5000])
    with pytest.raises(dfgp.InputError, match=r"t\.nc"):
        MODEL.resume("t.nc", "new")


def stack(dim, labels, **attrs):
    """Images that each hold their own number, from 1."""
    numbers = xr.DataArray(np.arange(len(labels)) + 1.0, {dim: (dim, labels, attrs)}, dim)
    return (xr.zeros_like(TRUTH[0].drop_vars("time")) + numbers).rename("normal")


MID_MONTHS = 2 + (np.arange(57.5, 61) - 45.75) / 30.5


@pytest.mark.parametrize(
    ("raster", "expected"),
    [
        (stack("dayofyear", np.arange(1, 366)), [58, 59, 60, 61]),
        (stack("month", np.arange(1, 13)), MID_MONTHS),
        (stack("time", np.arange(12) + 0.5, units="months since 0000-01-01"), MID_MONTHS),
        (stack("time", pd.date_range("1999-01-01", "1999-12-31")), [58, 59, 59.5, 60]),
        (stack("time", np.arange(365), units="days since 0001-01-01"), [58, 59, 59.5, 60]),
        (stack("time", pd.date_range("2016-02-25", "2016-03-05")), [3, 4, 5, 6]),
        (stack("time", pd.date_range("2020-02-20", "2020-02-24")), [5]),
        (stack("time", pd.date_range("2011-07-01", periods=1)).expand_dims(depth=[0]), [1]),
    ],
)
def test_each_day_takes_its_own_part_of_a_covariate(tmp_path, raster, expected):
    raster.to_netcdf(tmp_path / "c.nc")
    values = covariates_on_cells(tmp_path / "c.nc", GRID, DAYS)["normal"]
    np.testing.assert_allclose(values[:, 7], expected)


def test_a_climatology_of_another_season_is_refused():
    with pytest.raises(dfgp.InputError, match=f"no {FIRST_DAY}"):
        covariates_on_cells(stack("month", [6, 7, 8]), GRID, DAYS)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_an_analysis_gives_only_its_temperature(fit, folder, cli):
    dfgp.save(fit.smooth(), "earlier.nc")
    image = TRUTH[:1].roll(lon=2)
    xr.Dataset({"analysed_sst": image + 273.15, "mask": 0 * image}).to_netcdf("l4.nc")
    xr.Dataset({"depth": image[0] ** 2, "slope": image[0]}).to_netcdf("bed.nc")
    given = [f"--covariates={name}" for name in ("earlier.nc", "l4.nc", "bed.nc:depth")]
    assert cli("fuse", "new", "-o", "out.nc", "--save-params", "q.nc", *given)[0] == 0
    assert dfgp.load_parameters("q.nc").trend.names == ("constant", "sst", "analysed_sst", "depth")


@pytest.mark.slow
def test_a_good_covariate_lowers_the_error_in_a_large_gap():
    pattern = np.random.default_rng(1).normal(0, 0.6, TRUTH.shape[1:])
    truth, gap = TRUTH[:4] + pattern, (TRUTH["lon"] > 178) & (TRUTH["lon"] < 182)
    seen = (SHARP[:4] + pattern).where(~gap)
    normal = gridded(truth.values.mean(axis=0)[None], TRUTH["lon"].values, TRUTH["lat"].values)

    def error(**settings):
        maps = dfgp.DFGP(2, grid=GRID, **settings).fit(seen).smooth()
        return float(((maps["sst"] - truth).where(gap) ** 2).mean()) ** 0.5

    assert error(covariates=normal) < 0.6 * error()


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("model", ["multiscale", "car"])
def test_points_take_their_cell_and_day_in_the_order_given(fit, model, causal):
    fit = fit if model == "multiscale" else dfgp.DFGP(2, model=model, grid=GRID).fit(views(0, 4))
    rows = [
        ("2020-03-01T23:00", -177.1, 20.9, 300.15),
        ("2020-02-27", 175.2, 15.2, 300.15),  # on land
        ("2020-02-28T01:00+03:00", 178.6, 16.1, np.nan),  # still the 27th in UTC
        ("2020-03-01", 182.9, 20.9, 300.15),
        ("2020-03-02", 178.6, 16.1, 300.15),
        ("2020-02-28", 10.0, 16.1, 300.15),
        (None, 178.6, 16.1, 300.15),
    ]
    points = pd.DataFrame(rows, list("gfedcba"), ["time", "longitude", "latitude", "sst"])
    with pytest.warns(dfgp.DFGPWarning, match="4 of 7 .* 1 off the grid, 1 on land") as caught:
        found = fit.at(points, filter=causal)
    assert len(caught) == 1
    assert list(found.index) == list("gfedcba")
    np.testing.assert_allclose(found["observed"][:3], [27, 27, np.nan])
    maps = fit.filter() if causal else fit.smooth()
    for name in ("sst", "sst_se"):
        late, early, none = maps[name][3, 11, 15], maps[name][0, 2, 7], np.nan
        expected = [late, none, early, late, none, none, none]
        # A patch leaves out distant basis functions, judged from the first of its targets.
        tolerance = 1e-6 if model == "multiscale" else 1e-9
        np.testing.assert_allclose(found[name], expected, rtol=0, atol=tolerance)


def test_points_come_from_tables_and_in_situ_files(fit, folder):
    times = pd.to_datetime(["2020-02-29", "2020-02-27"])
    table = pd.DataFrame({"time": times, "lon": [181.1, 177.1], "lat": 18.1, "sst": [26.0, 27.0]})
    expected = fit.at(table)
    for columns in (list(table), list(table)[:3]):
        table[columns].to_csv("buoy.csv", index=False)
        table[columns].to_xarray().to_netcdf("buoy.nc")
        for name in ("buoy.csv", "buoy.nc"):
            found = fit.at(name)
            assert ("observed" in found) == ("sst" in columns)
            pd.testing.assert_frame_equal(found, expected[list(found)])


@pytest.mark.slow
@pytest.mark.parametrize("options", ["--filter --save-state t.nc", "--model local-kriging"])
@pytest.mark.usefixtures("rough_fits")
def test_the_commands_points_agree_with_its_maps(folder, cli, options):
    line = f"fuse old -o out.nc --at points.csv --at-output at.csv {options}"
    status, _, notes = cli(*line.split())
    assert status == 0
    assert "1 outside" in notes
    maps, table = dfgp.load_maps("out.nc"), pd.read_csv("at.csv")
    for name in ("sst", "sst_se"):
        np.testing.assert_allclose(table[name], [np.nan, maps[name][1, 8, 4]], atol=1e-4)
