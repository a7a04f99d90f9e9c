"""The dashboard's state, landing, links and rasters, without a browser."""

import socket
from types import SimpleNamespace

import numpy as np
import panel as pn
import pytest
import xarray as xr
from bokeh.models import Plot
from cases import gridded, small_sea
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dfgp
from dfgp import app
from dfgp.app import landing, link, runs, sources, uploads
from dfgp.app.page import LINKED
from dfgp.app.request import script
from dfgp.app.saved import error_table
from dfgp.app.views import upload
from dfgp.app.views.maps import arrangement
from dfgp.data.land import land_outlines
from dfgp.data.region import Region
from dfgp.plot.livemap import raster

pytestmark = pytest.mark.usefixtures("shared_fits", "rough_fits")

_, SHARP, COARSE = small_sea()
SOURCE = sources.open_source([SHARP, COARSE])


def fitted(source=SOURCE, **settings):
    state = app.State(source)
    state.param.update(**{"resolutions": 1, **settings})
    state.refit()
    return state.wait()


def test_equal_requests_share_a_run_and_it_is_the_librarys_result():
    one, other = fitted(), fitted(days=(3, 4))
    assert one.run is other.run
    expected = dfgp.DFGP(1).fit([SHARP, COARSE]).filter()
    assert_allclose(
        one.run.layers["Standard error"].fields["filter"], expected["sst_se"], rtol=1e-6
    )


def test_workers_are_started_only_for_the_models_that_use_them(monkeypatch):
    started = []
    monkeypatch.setattr(runs.Executor, "warm_up", lambda _, function: started.append(function))
    runs.expect_fit(SOURCE, app.State(SOURCE).model)
    assert not started
    runs.expect_fit(SOURCE, "car")
    assert started


@pytest.mark.slow
def test_the_maps_of_a_hold_out_come_from_its_training_data():
    state = fitted(boxes=[(179, 182, 17, 19.5)], days=(2, 3))
    inside = {"lon": slice(179, 182), "lat": slice(17, 19.5)}
    seen = state.run.observed["sharp"].sel(inside).count(("lat", "lon"))
    assert (seen > 0).values.tolist() == [True, False, False, True]
    residuals = state.run.layers["Held-out residual"].fields["smooth"]
    holdout = dfgp.Block((179, 182, 17, 19.5), days=[2, 3])
    (fit,) = dfgp.cross_validate([SHARP, COARSE], holdout, resolutions=1).fits.values()
    assert_allclose(state.run.maps["smooth"]["sst"], fit.smooth()["sst"], atol=1e-5)
    expected = (SHARP - fit.smooth(as_seen_by="sharp")["sst"]).sel(inside)[1:3]
    assert_allclose(residuals.sel(inside)[1:3], expected, atol=1e-5)
    state.score_baselines()
    assert [row["Method"] for row in state.wait().history] == [
        "local-kriging",
        "fixed-rank",
        "multiscale",
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"instruments": []}, "tick at least one"), ({"boxes": [(0, 5, 0, 5)]}, "catches nothing")],
)
def test_a_failed_fit_keeps_the_last_result(change, message):
    state = fitted()
    run = state.run
    state.param.update(**change)
    state.refit()
    assert message in state.wait().message
    assert state.run is run
    assert state.stale


@pytest.mark.slow
def test_a_box_that_catches_nothing_is_reported():
    with pytest.warns(dfgp.DFGPWarning):
        assert "catches nothing" in fitted(boxes=[(0, 5, 0, 5)], percent=10).message


def test_the_script_repeats_a_run_with_hold_outs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SHARP.to_netcdf("it's sharp.nc")
    COARSE.to_netcdf("coarse.nc")
    source = sources.open_source(["it's sharp.nc", "coarse.nc"], resolution=0.75)
    run = fitted(source, boxes=[(179, 182, 17, 19.5)], percent=10, instruments=["coarse"]).run
    names = {}
    exec(script(run.request, source), names)
    assert names["result"].predictions.equals(run.validation.predictions)
    assert_allclose(dfgp.load_maps("repeat-filtered.nc")["sst"], run.maps["filter"]["sst"])


def test_the_landing_result_is_kept_until_the_code_changes(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    maps, parameters = (run := fitted().run).maps, run.parameters
    assert landing.recall(maps) is landing.recall_parameters() is None
    landing.remember(maps, parameters)
    assert landing.recall_parameters().to_xarray().equals(parameters.to_xarray())
    assert landing.recall(maps)["filter"].equals(maps["filter"])
    monkeypatch.setattr(landing, "_fingerprint", lambda: "other")
    assert landing.recall(maps) is None


def test_a_link_carries_every_setting():
    state, other = app.State(SOURCE), app.State(SOURCE)
    assert link.to_query(state) == ""
    state.use_paper_design()
    state.param.update(model="paper", density=0.5, instruments=["coarse"], day=1, cell=(180.2, 17))
    assert link.apply_query(other, link.to_query(state)) == []
    assert other.request() == state.request()
    assert (other.day, other.cell) == (1, (180.2, 17))


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"clouds": 2, "dynamic_scales": 2},
        {"passes": 50, "seen_by": "coarse"},
        {"withheld": "sharp", "percent": 20},
    ],
)
def test_hold_outs_at_sea_travel_in_the_link_and_the_script(settings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SHARP.to_netcdf("sharp.nc")
    COARSE.to_netcdf("coarse.nc")
    state = fitted(sources.open_source(["sharp.nc", "coarse.nc"]), **settings)
    other, names = app.State(state.source), {}
    assert not state.message
    assert link.apply_query(other, link.to_query(state)) == []
    assert other.request() == state.run.request
    exec(script(state.run.request, state.source), names)
    assert names["result"].predictions.equals(state.run.validation.predictions)
    assert len(names["result"].withheld) == len(
        {"clouds", "passes", "withheld", "percent"} & set(settings)
    )
    assert_allclose(dfgp.load_maps("repeat-smoothed.nc")["sst"], state.run.maps["smooth"]["sst"])


@pytest.mark.slow
def test_the_sweep_gives_the_librarys_scores_until_the_hold_out_changes():
    views = list(small_sea(shape=(6, 9))[1:])
    state = fitted(sources.open_source(views), percent=20)
    state.sweep_resolutions()
    scores = state.wait().sweep.scores
    assert scores.index.tolist() == [1, 2, 3, 4, 5, 6]
    alone = dfgp.cross_validate(views, dfgp.RandomFraction(0.2), resolutions=1, dynamic_scales=2)
    assert scores.loc[2, "crps"] == alone.summary["crps"].iloc[-1]
    assert scores.loc[6, "crps"] == state.run.validation.summary["crps"].iloc[-1]
    state.dynamic_scales = 3
    assert state.sweep is not None
    state.percent = 30
    assert state.sweep is None


@pytest.mark.slow
def test_a_pinned_run_is_compared_only_on_the_same_hold_out():
    state = fitted(percent=20)
    state.pin()
    view = app.Compare(state)
    state.dynamic_scales = 1
    state.refit()
    new, old = state.wait().run, state.pinned
    change = new.validation.summary["crps"].iloc[-1] - old.validation.summary["crps"].iloc[-1]
    assert f"{change:+.3f}" in view._table.object
    layer, mode, day = view._tiles._tiles[2][0]._picture.frame
    assert_allclose(layer.fields[mode][day], (new.maps[mode]["sst"] - old.maps[mode]["sst"])[2])
    state.percent = 30
    state.refit()
    state.wait()
    assert "Change" not in view._table.object
    assert "do not compare" in view._advice.object


@pytest.mark.slow
def test_the_instruments_view_has_the_results_figures():
    spoiled = SHARP.copy()
    spoiled[1, 6, 9] = float(SHARP[1].min()) - 5
    run = fitted(sources.open_source([spoiled, COARSE])).run
    rows, maps = error_table(run.any_maps, run.parameters), run.maps["smooth"]
    assert rows["Bias, °C"][1].startswith(f"{maps['bias'][1]:+.3f}")
    white = np.sqrt(maps["noise_sd"] ** 2 - maps["shared_error_sd"] ** 2)[:, 0]
    assert_allclose(rows["White noise, °C"].astype(float), white, atol=0.006)
    assert (
        rows["Shared error, °C"][0]
        == f"{maps['shared_error_sd'][0, 0]:.2f}, estimated from overlapping passes"
    )
    assert (
        rows["Screened out"].astype(int).tolist() == maps["n_screened"].sum("time").values.tolist()
    )
    assert run.layers["Screened: sharp"].fields["smooth"][1, 6, 9] == pytest.approx(
        spoiled[1, 6, 9]
    )
    assert_allclose(run.seen.cover["sharp"], spoiled.notnull().mean(("lat", "lon")))


JSON = ["null", "-1", "1e999", "NaN", "[]", "[1,99]", "[[1,2]]", '["x"]', "{}", "true", "x", "2.5"]


@given(st.sampled_from([*app.State(SOURCE).defaults(), *LINKED]), st.sampled_from(JSON))
def test_a_garbled_link_leaves_a_usable_state(name, text):
    state = app.State(SOURCE)
    link.apply_query(state, f"?{name}={text}&source=/etc/passwd")
    assert state.source is SOURCE
    assert 1 <= state.day <= 4
    assert state.page.zoom is None
    dfgp.DFGP(model=state.request().model, **state.request().settings)
    state.request().holdouts()


def test_an_uploads_name_is_never_a_path(tmp_path):
    SHARP.to_netcdf(tmp_path / "real.nc")
    content = (tmp_path / "real.nc").read_bytes()
    assert uploads.open_uploads({str(tmp_path / "new.nc"): content}).names == ["sharp"]
    assert not (tmp_path / "new.nc").exists()
    with pytest.raises(dfgp.InputError, match=r"^Cannot read [^/]*real.nc"):
        uploads.open_uploads({str(tmp_path / "real.nc"): b"junk"})


@pytest.mark.slow
def test_what_reading_inferred_is_on_the_page():
    with pytest.warns(dfgp.DFGPWarning, match="taken for missing"):
        state = fitted(sources.open_source(SHARP.fillna(0)))
    texts = [
        " ".join(str(pane.object) for pane in view(state).layout.select(pn.pane.HTML))
        for view in (app.Dashboard, app.Instruments)
    ]
    assert "taken for missing" in texts[0]
    assert f"Used {int(SHARP.count())} of {SHARP.size} values" in texts[1]


def test_uploads_are_limited_on_the_server(tmp_path, monkeypatch):
    SHARP.to_netcdf(tmp_path / "sharp.nc")
    monkeypatch.setattr(uploads, "MAX_UPLOAD_VALUES", 100)
    with pytest.raises(dfgp.InputError, match="over the limit of 100"):
        uploads.open_uploads({"sharp.nc": (tmp_path / "sharp.nc").read_bytes()})
    monkeypatch.setattr(upload, "MAX_UPLOAD_MB", 25e-6)
    chooser, given_files = upload.Upload(), []
    chooser.on_files = given_files.append
    for pieces, total, files in ((2, 12, {"a.nc": b"0" * 12}), (5, 12, {}), (1, 99, {})):
        for number, piece in enumerate([(None, ""), *[("a.nc", "MDAwMDAw")] * pieces], 1):
            chooser.piece = [number, total, *piece]
        assert (chooser.received > 0) == bool(files)
        assert files or "over 2.5e-05 MB" in chooser.news
        chooser.piece = [9, total, None, "end"]
        assert given_files[-1] == files


@pytest.mark.slow
@pytest.mark.parametrize("data", [[SHARP, COARSE], SHARP[:1], SHARP.to_dataframe().dropna()])
def test_each_view_renders_alone(data):
    state = fitted(sources.open_source(data, resolution=0.5), percent=20)
    assert not state.message
    for view, plots in (
        (app.Maps, 4),
        (app.Series, 1),
        (app.Scores, 5),
        (app.Compare, 0),
        (app.Instruments, 4),
        (app.Controls, 0),
        (app.Dashboard, 0),
    ):
        root = view(state).__panel__().get_root()
        assert len(list(root.select({"type": Plot}))) == plots


@pytest.mark.slow
def test_a_large_field_is_averaged_to_the_screen_and_a_zoomed_one_is_exact():
    values = np.random.default_rng(0).normal(size=(1, 60, 120))
    values[0, ::2, ::2] = np.nan
    field = gridded(values, 170.25 + 0.5 * np.arange(120), 0.25 + 0.5 * np.arange(60))[0]
    whole = raster(field, Region(170, 230, 0, 30), 30, 15)
    assert_allclose(whole.data[::-1], field.coarsen(lat=4, lon=4).mean(), atol=1e-5)
    assert whole.bounds.lbrt() == (170, 0, 230, 30)
    close = raster(field, Region(179.1, 181.9, 5.1, 6.9), 30, 15)
    assert_allclose(close.data[::-1], field.sel(lon=slice(179, 182), lat=slice(5, 7)), atol=1e-6)


def test_uneven_rows_are_drawn_at_their_latitudes():
    field = xr.DataArray(
        [[0, 0], [1, 1], [2, 2]], {"lat": [0, 1, 7], "lon": [0, 1]}, ("lat", "lon")
    )
    image = raster(field, Region(-1, 2, -1, 10), 20, 105)
    assert [image[0.2, lat] for lat in (0.2, 0.8, 3.8, 4.2)] == [0, 1, 1, 2]


def test_coasts_cross_the_date_line():
    lon = land_outlines(Region(176, 182, -19, -15))[:, 0]
    assert np.nanmin(lon) < 178 < 181 < np.nanmax(lon)


def test_a_taken_port_is_explained(cli, tmp_path):
    SHARP.to_netcdf(tmp_path / "sharp.nc")
    with socket.create_server(("localhost", 0)) as taken:
        status, _, err = cli("dashboard", tmp_path / "sharp.nc", "--port", taken.getsockname()[1])
    assert status == 1
    assert "another --port" in err


def test_explore_shows_the_chosen_layer_result_and_day():
    run = fitted().run
    results = {"Smoothed": run.maps["smooth"], "Filtered": run.maps["filter"]}
    view = dfgp.plot.explore(results, SOURCE.instruments)
    (layer, result, _), (day, _), _ = view
    (image,) = view.get_root().select_one({"name": "map"}).renderers[1:2]

    def shown():
        return image.data_source.data["image"][0]

    layer.value, result.value, day.value = "Standard error", "Filtered", 1
    assert_allclose(shown(), results["Filtered"]["sst_se"][0])
    layer.value = "Observed: coarse"
    assert_allclose(shown(), run.observed["coarse"][0])


def test_explore_explains_what_it_cannot_show():
    maps = fitted().run.maps["smooth"]
    for given_maps, words in [
        (maps["sst"], "must be a result"),
        (maps.isel(time=0), "lacks sst"),
        ({"all": maps, "some": maps.isel(time=[0, 1])}, "differ"),
    ]:
        with pytest.raises(dfgp.InputError, match=words):
            dfgp.plot.explore(given_maps)


ROOMS = [(996, 578), (1156, 758), (1252, 722), (1636, 938)]  # windows of 1280 × 720 and up
SEAS = [(-6, 0, 34, 38), (0, 10, -5, 5), (120, 290, -30, 30), (-87, -78, 22, 28), (0, 4, 40, 46)]


@pytest.mark.parametrize("room", ROOMS)
@pytest.mark.parametrize("region", SEAS)
def test_four_maps_and_the_series_that_a_click_asks_for_are_in_view(room, region):
    source = SimpleNamespace(grid=SimpleNamespace(region=Region(*region)))
    maps, beside, series = arrangement(SimpleNamespace(room=room, source=source, panels=4))
    along = 0 if beside else 1
    assert maps.extent(4)[along] + series[along] <= room[along] + 1
    assert np.less_equal(maps.extent(4), room).all()
    assert max(maps.frame) >= (190 if room == ROOMS[0] else 250)
