"""A visitor's own files: their names, their faults, their options, and saved results."""

import io
from pathlib import Path

import pandas as pd
import pytest
import walking
from cases import small_sea
from numpy.testing import assert_allclose
from PIL import Image
from walking import Page, finish

import dfgp
from dfgp import app
from dfgp.app import jobs, link, runs, saved, sources
from dfgp.app.request import script
from dfgp.app.uploads import open_uploads

pytestmark = pytest.mark.usefixtures("shared_fits", "rough_fits")

_, SHARP, COARSE = small_sea(days=2, shape=(9, 12))
_, FAR, FAR_COARSE = small_sea(1, days=2, shape=(12, 9), west=-87)
HOME = sources.open_source([SHARP, COARSE])
RELEASES = Path(__file__).parent.parent / "releases"


@pytest.fixture
def content(tmp_path):
    def of(data):
        data.to_netcdf(tmp_path / "content")
        return (tmp_path / "content").read_bytes()

    return of


@pytest.fixture
def state(monkeypatch):
    walking.stop_the_clock(monkeypatch)
    state = app.State(HOME)
    state.refit()
    return finish(state)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rank", [-1, jobs.ESTIMATE], ids=["while it is read", "while it is fitted"]
)
def test_a_setting_that_is_changed_during_an_upload_applies_to_it(state, content, rank):
    page = Page(state)
    state.upload({"far.nc": content(FAR)})
    walking.get_on(state, rank)
    if rank < 0:
        assert "Opening far.nc. Until then, the page shows the earlier" in page.text("notice")
    else:  # no map of the earlier sea stands under the file's name
        assert (page.text("source"), state.run) == ("far.nc", None)
        assert all(walking.view(each) == state.source.grid.region for each in page.maps())
    state.percent = 10
    run = finish(state).run
    assert (run.source.label, run.request.random, state.message) == ("far.nc", 0.1, "")


def test_a_failed_upload_is_still_told_of_after_the_run_that_followed_it(state):
    state.upload({"junk.nc": b"junk"})
    state.percent = 10
    assert "Cannot read junk.nc" in finish(state).message
    assert (state.run.source, state.stale) == (HOME, False)


def test_an_upload_that_cannot_be_fitted_gives_back_all_that_was_there(state, content, monkeypatch):
    state.day = 1
    state.pin()
    before = state.run

    def refuse(*_):
        raise dfgp.InputError("Too few observations.")

    monkeypatch.setattr(runs, "_prepare", refuse)
    state.upload({"far.nc": content(FAR)})
    assert finish(state).message == "Too few observations."
    assert (state.source, state.run, state.pinned, state.day) == (HOME, before, before, 1)


def test_a_link_says_that_it_lacks_an_upload_and_back_finds_it_again(state, content):
    state.upload({"far.nc": content(FAR)})
    finish(state).day = 1
    query, upload, other = link.to_query(state), state.source, app.State(HOME)
    assert link.apply_query(other, query) == ["upload far.nc (open it again under Files)"]
    assert other.day == 2
    assert link.apply_query(state, "") == link.apply_query(state, query) == []
    assert (state.source, state.day) == (upload, 1)


@pytest.mark.slow
@pytest.mark.parametrize("is_uploaded", [True, False])
@pytest.mark.parametrize("names", [["train (1).nc", "it's [2].nc"], ["1/sst.nc", "2/sst.nc"]])
def test_the_script_repeats_a_run_whatever_the_files_are_called(
    names, is_uploaded, content, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    files = {n: content(each.drop_attrs()) for n, each in zip(names, (SHARP, COARSE), strict=True)}
    for name, each in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(each)
    paths = [tmp_path / name for name in names]
    state = app.State(open_uploads(files) if is_uploaded else paths)
    state.seen_by = state.source.names[1]
    state.refit()
    text = script(state.wait().run.request, state.source)
    assert str(tmp_path) not in text
    exec(text, {})
    assert_allclose(dfgp.load_maps("repeat-smoothed.nc")["sst"], state.run.maps["smooth"]["sst"])
    assert not Path("smoothed.nc").exists()


def test_no_script_is_offered_for_data_that_it_could_not_open(state):
    labels = [each.label for each in Page(state, "?tab=Compare").press("Files").controls()]
    assert "Download the smoothed maps (NetCDF)" in labels
    assert "Download a Python script" not in labels


@pytest.mark.slow
def test_a_file_that_is_left_out_is_named_on_the_page(state, content):
    page = Page(state)
    with pytest.warns(dfgp.DFGPWarning):
        state.upload({"far.nc": content(FAR), "cloud.nc": content(FAR_COARSE.where(False))})
        finish(state)
    assert "left out. There are no observations in cloud.nc" in page.text("notice")
    assert "in cloud.nc" in page.press("Instruments").text("accounts")


STATION = pd.DataFrame({"time": ["2020-02-27", "2020-02-28"], "sst": [26.1, 26.3]})
WEEKLY = {"time_coverage_start": "2020-02-24", "time_coverage_end": "2020-03-02"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "value", "files"),
    [
        ("variable", "b", {"two.nc": FAR.to_dataset(name="a").assign(b=FAR + 1)}),
        ("units", "K", {"warm.nc": (FAR + 273.15).assign_attrs(units="degree_C")}),
        ("position", "85W 17N", {"far.nc": FAR, "buoy.csv": STATION}),
        ("composites", True, {"week.nc": FAR[:1].to_dataset(name="sst").assign_attrs(WEEKLY)}),
    ],
)
def test_the_field_that_a_message_advises_opens_the_files(state, content, field, value, files):
    page = Page(state, "?panels=1&tab=Compare").press("Files")
    page.choose_files(
        {
            name: each.to_csv(index=False).encode() if name.endswith("csv") else content(each)
            for name, each in files.items()
        }
    )
    finish(page.press("Open these files").state)
    assert f"“{field.capitalize()}”" in state.message
    assert "--" not in state.message
    assert "Python" not in state.message
    page.control(field).value = value
    finish(page.press("Open these files").state)
    assert (state.message, list(state.source.files)) == ("", list(files))
    assert f"{field}=" in script(state.run.request, state.source)
    assert state.page.files == state.page.options == {}  # they were for those files alone


def test_an_option_that_the_page_lacks_is_advised_with_its_command(content):
    with pytest.raises(dfgp.InputError, match="For --date, name the files after the command dfgp"):
        open_uploads({"undated.nc": content(FAR[0].drop_vars("time"))})


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "GIF", "PDF"])
def test_a_picture_is_told_what_it_is(kind):
    Image.new("RGB", (40, 30), "blue").save(file := io.BytesIO(), kind)
    with pytest.raises(dfgp.InputError, match=f"it is a {kind} .* no temperatures") as refusal:
        open_uploads({"map": file.getvalue()})
    assert "truncated" not in str(refusal.value)


@pytest.mark.slow
def test_a_saved_result_shows_what_it_records(state, tmp_path):
    fit = dfgp.DFGP(2, model="car", density=0.5).fit([FAR, FAR_COARSE])
    dfgp.save(maps := fit.filter(as_seen_by="coarse"), tmp_path / "result.nc")
    page = Page(state, "?tab=Instruments")
    state.upload({"result.nc": (tmp_path / "result.nc").read_bytes()})
    finish(state)
    assert (state.model, state.resolutions, state.density, state.mode) == ("car", 2, 0.5, "filter")
    assert f"Model: car, {len(fit.parameters.basis)} functions" in page.text("recorded")
    assert "error is independent" in page.text("recorded")
    assert page.text("mark") == "as seen by coarse as seen by coarse"
    assert "as seen by coarse" in page.text("series")
    assert_allclose(walking.image(page.maps()[0]), maps["sst"][1], atol=1e-5)
    assert f"{maps['bias'][1]:+.3f} ± " in page.press("Instruments").text("errors")
    assert f"of {int(FAR.count())} values" in page.text("accounts")
    assert link.apply_query(state, "?upload=Saved result result.nc&model=paper") == ["model"]


def test_a_saved_results_figures_are_its_runs(state):
    run = state.run
    expected = saved.error_table(run.any_maps, run.parameters)
    pd.testing.assert_frame_equal(saved.error_table(run.any_maps), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["format-1/paper-filter.nc", "format-2/local-kriging-smooth.nc", "format-2/products.zarr"],
)
def test_the_results_of_every_release_can_be_looked_at(name):
    state = app.State(RELEASES / name)
    state.refit()
    page = Page(state.wait(), "?tab=Instruments")
    assert f"Model: {state.source.saved.attrs['model']}" in page.text("recorded")
    assert "reference" in page.text("errors")
