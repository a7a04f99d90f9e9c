"""What the views say, one feature after another. `test_walks.py` tries them in any order."""

from dataclasses import replace

import numpy as np
import pytest
import walking
from bokeh.models import BoxEditTool, Quad, Scatter
from cases import small_sea
from numpy.testing import assert_allclose
from walking import Page, boxes, finish

import dfgp
from dfgp import app
from dfgp.app import link, sources
from dfgp.app.results import RESIDUAL
from dfgp.app.state import MENU
from dfgp.engines import DEFAULT_MODEL

pytestmark = pytest.mark.usefixtures("shared_fits", "rough_fits")

TRUTH, SHARP, COARSE = small_sea(days=3, shape=(9, 12))
HOME = sources.open_source([SHARP, COARSE])
BOX, OTHER = (177, 179.5, 16, 18.5), (180, 181, 15, 17)


@pytest.fixture
def visit(monkeypatch):
    walking.stop_the_clock(monkeypatch)

    def arrive(query="", source=HOME):
        page = Page(app.State(source), query)
        page.address.arrive()
        finish(page.state)
        return page

    return arrive


@pytest.mark.slow
def test_other_data_are_shown_whole_after_a_zoom_and_a_visit_to_other_tabs(visit):
    page, far = visit(), sources.open_source(small_sea(1, 2, (12, 9), -87)[1])
    walking.zoom(page.press("Instruments").maps()[0], *BOX)
    assert [walking.view(each) for each in page.press("Maps").maps()] == [BOX] * 4
    page.state.adopt(far)
    page.state.refit()
    finish(page.state)
    walking.zoom(page.maps()[0], -86, -84, 16, 19)
    for tab in "Maps", "Instruments":
        assert {walking.view(each) for each in page.press("Zoom out", tab).maps()} == {
            far.grid.region
        }
    assert_allclose(walking.image(page.maps()[1]), page.state.run.maps["smooth"]["sst"][1])


@pytest.mark.slow
def test_reset_from_the_scores_gives_the_opening_view(visit):
    page = visit()
    opening = page.look()
    finish(page.press("Hold out", "The paper's design", "Scores").state)
    finish(page.press("Reset", "Maps", "Model").state)
    np.testing.assert_equal(page.look(), opening)
    assert page.query == ""


@pytest.mark.slow
def test_the_scores_map_has_every_box_and_drawing_there_keeps_them(visit):
    page = visit("?tab=Scores").press("Hold out")
    for text in "177 179.5 16 18.5", "177 179.5 16 18.5\n180 179W 15N 17N":
        page.control("boxes").value = text
        finish(page.state)
    (figure,) = page.press("Draw boxes on the maps").maps()
    assert boxes(figure) == [BOX, (180, 181, 15, 17)]
    walking.draw_boxes(figure, [*boxes(figure), (176, 175.5, 18, 19), (176, 176, 15, 16)])
    assert page.state.boxes == boxes(figure) == [BOX, OTHER, (175.5, 176, 18, 19)]


def test_boxes_are_drawn_on_their_own_days_and_the_basis_in_its_own_models(visit):
    page = visit(f"?boxes={[list(BOX)]}&show_basis=true&panels=1").press("Hold out")
    (figure,), state = page.maps(), page.state
    box = walking.drawn(figure, Quad).glyph
    assert (boxes(figure), box.fill_color, box.line_dash) == ([BOX], None, [])
    state.day = 1
    assert boxes(figure) == []
    page.press("Draw boxes on the maps")
    assert (boxes(figure), box.line_dash) == ([BOX], [4, 4])

    (centres,) = (
        source
        for source in (each.data_source for each in figure.renderers)
        if "size" in source.data and "shape" not in source.data  # which the stations have
    )
    for model, has_basis in ("car", True), (DEFAULT_MODEL, False):
        state.model = model
        assert bool(len(centres.data["x"])) == has_basis


@pytest.mark.slow
@pytest.mark.parametrize("away", ["Model", "Files", "Settings"])
def test_drawing_ends_when_its_switch_goes_out_of_sight(visit, away):
    page = visit("?panels=1").press("Hold out", "Draw boxes on the maps")
    assert isinstance(page.maps()[0].toolbar.active_drag, BoxEditTool)
    (figure,) = page.press(away).maps()
    walking.tap(figure, 176, 16)
    assert page.state.cell == (176, 16)


@pytest.mark.slow
@pytest.mark.parametrize("button", ["Clear", "Reset"])
def test_a_refused_box_stays_to_be_mended_until_it_is_cleared(visit, button):
    page = visit("?tab=Compare").press("Hold out")
    field = page.control("boxes")
    field.value = "180 177 16 18"
    assert (field.value, page.state.boxes) == ("180 177 16 18", [])
    assert "Swap" in page.text("notice")
    page.press(button)
    assert (field.value, page.state.message) == ("", "")


@pytest.mark.slow
def test_the_zoom_outlasts_a_new_layout_and_back_undoes_it_at_once(visit):
    page = visit("?panels=1")
    page.press("Filtered")
    for view in OTHER, BOX:
        walking.zoom(page.maps()[0], *view)
    page.press("2").resize((820, 1100))
    assert [walking.view(each) for each in page.maps()] == [BOX] * 2
    assert link.apply_query(other := app.State(HOME), page.query) == []
    assert other.page.zoom == BOX
    page.go(-1)
    page.go(-1)
    assert page.query == "?mode=filter&panels=1"
    assert [walking.view(each) for each in page.maps()] == [HOME.grid.region]
    page.go(1)
    assert page.state.page.zoom == BOX


@pytest.mark.slow
def test_a_link_that_cannot_be_used_is_told_of_and_reset_drops_it(visit):
    page = visit("?upload=far.nc&tab=Scores")
    assert "upload far.nc (open it again under Files)" in page.text("notice")
    assert page.press("Reset").query == ""


def dots(page):
    """The series' observations, by their names in its legend."""
    (chart,) = page.charts()
    found = {item.label.value: item.renderers[0] for item in chart.legend[0].items}
    return {name: each for name, each in found.items() if isinstance(each.glyph, Scatter)}


@pytest.mark.slow
def test_the_series_shows_what_is_held_out_and_keeps_each_instruments_symbol(visit):
    lat, lon = (float(each[0]) for each in (COARSE["lat"], COARSE["lon"]))
    page = visit(f"?panels=1&cell=[{lon},{lat}]")
    before = {name: each.glyph.marker for name, each in dots(page).items()}
    page.state.param.update(withheld="sharp", seen_by="coarse")
    after = dots(page) if not finish(page.state).message else {}
    assert {name: each.glyph.marker for name, each in after.items()} == {
        "sharp, held out": before["sharp"],
        "coarse": before["coarse"],
    }
    held_out, expected = after["sharp, held out"], SHARP.sel(lon=lon, lat=lat)
    assert expected.count()
    assert_allclose(held_out.data_source.data[held_out.glyph.y], expected, rtol=1e-6)
    assert "as seen by coarse" in page.text("series")


@pytest.mark.slow
def test_a_choice_whose_control_has_gone_does_not_act(visit):
    page = visit("?seen_by=sharp&model=car&panels=1")
    assert (page.control("Maps show").value, page.text("mark")) == ("", "")


@pytest.mark.slow
def test_a_typed_place_is_marked_on_the_map(visit):
    page = visit("?panels=1")
    page.control("place").value = "179.5°W, 17°N"
    assert page.text("series").startswith("179.5°W, 17°N")
    assert page.maps()[0].renderers[-1].data_source.data["x"] == [180.5]


@pytest.mark.slow
def test_the_held_out_residual_follows_the_mode(visit):
    page = visit(f"?boxes={[list(BOX)]}&tab=Scores")
    (fit,) = dfgp.cross_validate([SHARP, COARSE], dfgp.Block(BOX)).fits.values()
    inside = {"lon": slice(*BOX[:2]), "lat": slice(*BOX[2:])}
    for label, maps in ("Filtered", fit.filter), ("Smoothed", fit.smooth):
        expected = (SHARP - maps(as_seen_by="sharp")["sst"]).sel(inside)[1]
        shown = SHARP[1].copy(data=walking.image(page.press(label).maps()[0]))
        assert expected.count()
        assert_allclose(shown.sel(inside), expected, atol=1e-5)
    smoothed, filtered = page.state.run.layers[RESIDUAL].fields.values()
    assert abs(smoothed - filtered).max() > 0.01


@pytest.mark.slow
def test_each_published_model_says_what_it_assumes_and_how_it_holds_a_known_truth(visit):
    source = replace(HOME, truth=TRUTH)
    page = visit("?model=car&tab=Compare", source)
    maps = page.state.run.maps["smooth"]
    holds = (abs(maps["sst"] - TRUTH) <= 1.96 * maps["sst_se"]).values
    share = holds[SHARP.notnull()].mean()
    assert f"truth in {share:.0%} of the cells that sharp saw" in page.text("assumes")
    for model in set(MENU.values()) - {DEFAULT_MODEL, "car"}:
        page.state.model = model
        assert "error is independent" in page.text("assumes")
        assert "truth" not in page.text("assumes")


@pytest.mark.slow
def test_the_sweep_gives_its_numbers_and_names_the_best(visit):
    tiny = sources.open_source(list(small_sea(days=3, shape=(6, 9))[1:]))
    page = visit("?percent=20&tab=Compare", tiny).press("Sweep the resolutions")
    crps = finish(page.state).sweep.scores["crps"]
    assert all(f"{each:.3f}" in page.text("swept") for each in crps)
    assert f"at {crps.idxmin()}, with a CRPS of {crps.min():.3f}" in page.text("best")


@pytest.mark.slow
def test_one_day_has_no_memory_to_sweep(visit):
    page = visit("?tab=Compare&compared=Sweep&dynamic_scales=2", sources.open_source(SHARP[:1]))
    assert page.state.run.request.dynamic_scales is None
    assert "no resolution to sweep" in page.text("sweep")
    assert "Sweep the resolutions" not in [each.label for each in page.controls()]
    page.state.sweep_resolutions()
    assert (page.state.busy, page.state.percent) == (None, 0)
    page.state.model = "car"
    assert page.control("Sweep the resolutions")
