"""How results follow the controls: each control acts, and what comes first is marked."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import panel as pn
import pytest
from cases import small_sea
from numpy.testing import assert_allclose, assert_array_equal

import dfgp
from dfgp import app
from dfgp.app import runs, sources
from dfgp.app.state import MENU
from dfgp.app.views.tiles import EARLIER, MISSING, PROVISIONAL, showing

_, SHARP, COARSE = small_sea()
BOX = 179, 182, 17, 19.5


def visitor(source=None, **settings):
    """On a source of its own, unless one is given, so that no other test's results are shared."""
    state = app.State(source or sources.open_source([SHARP, COARSE]))
    state.param.update(**settings)
    state.refit()
    return state.wait()


async def settled(*states):
    while any(state.busy for state in states):
        await asyncio.sleep(0.01)


def in_a_page(steps):
    """With an event loop, as on a server or in a notebook, and on a thread that has no other."""
    with ThreadPoolExecutor(1) as thread:
        thread.submit(lambda: asyncio.run(asyncio.wait_for(steps(), 300))).result()


def visible_inputs(layout):
    """Each widget that holds a value, on the pages of the model and the hold-outs."""
    if not layout.visible:
        return []
    if isinstance(layout, pn.layout.ListLike):
        return [widget for part in layout for widget in visible_inputs(part)]
    is_input = isinstance(layout, pn.widgets.Widget) and not isinstance(layout, pn.widgets.Button)
    return [layout] * is_input


def moved(widget):
    if isinstance(widget, pn.widgets.CheckBoxGroup):
        return widget.value[:1]
    if isinstance(widget, pn.widgets.Select):
        return next(each for each in widget.values[::-1] if each != widget.value)
    if isinstance(widget, pn.widgets.TextAreaInput):
        return " ".join(map(str, BOX))
    if isinstance(widget, pn.widgets.IntRangeSlider):
        return widget.value[0] + 1, widget.value[1]
    return widget.value + widget.step * (1 if widget.value < widget.end else -1)


@pytest.mark.slow
@pytest.mark.parametrize("model", MENU.values())
@pytest.mark.usefixtures("rough_fits")
def test_every_control_that_shows_changes_the_maps_or_the_scores(model):
    sea = sources.open_source(list(small_sea(shape=(9, 9), west=177.5)[1:]))
    state = visitor(sea, model=model, resolutions=1, percent=10)
    first, pages = state.run, app.Controls(state)._settings
    pages[1].visible = True
    widgets = [widget for page in pages for widget in visible_inputs(page)]
    # The toggles draw on the maps, which the browser's tests look at.
    widgets = [each for each in widgets if not isinstance(each, pn.widgets.Toggle)]
    labels = {each.label for each in widgets}
    assert ("Basis density" in labels) != ("Resolutions that carry over" in labels)
    assert len(widgets) == (11 if model == "multiscale" else 12)
    for widget in widgets:
        before, widget.value = widget.value, moved(widget)
        state.refit()
        run = state.wait().run
        assert not state.message
        assert not state.stale
        apart = abs(run.maps["smooth"]["sst"] - first.maps["smooth"]["sst"]).max()
        assert apart > 0.005, widget.label
        widget.value = before
        assert state.request() == first.request


def test_controls_that_one_image_leaves_idle_are_hidden():
    pages = app.Controls(app.State(sources.open_source(SHARP[:1])))._settings
    pages[1].visible = True
    labels = {widget.label for page in pages for widget in visible_inputs(page)}
    idle = {
        "Resolutions that carry over",
        "Clouds from days later",
        "On days",
        "A whole instrument",
    }
    assert not labels & idle


@pytest.mark.slow
def test_a_change_starts_its_own_run_and_the_day_in_view_comes_first():
    state, seen = visitor(), []
    first = state.run

    def look(*_):
        estimate, observed = showing(state, "Estimate"), showing(state, "Observed: sharp")
        seen.append((estimate.caveat, observed.caveat, state.run is first, estimate.field))

    async def steps():
        state.param.watch(look, ["boxes", "draft", "run"])
        state.boxes = [BOX]
        await settled(state)

    in_a_page(steps)
    stages = list(dict.fromkeys(each[:3] for each in seen))
    assert stages == [
        (EARLIER, EARLIER, True),
        (EARLIER, "", True),
        (PROVISIONAL, "", True),
        ("", "", False),
    ]
    with pytest.warns(dfgp.DFGPWarning, match="too good"):
        lent = dfgp.cross_validate([SHARP, COARSE], dfgp.Block(BOX), parameters=first.parameters)
    early = next(field for caveat, *_, field in seen if caveat == PROVISIONAL)
    assert_allclose(early, lent.fits["default"].smooth()["sst"][2], atol=1e-5)
    honest = dfgp.cross_validate([SHARP, COARSE], dfgp.Block(BOX)).predictions
    assert_array_equal(state.run.validation.predictions["mean"], honest["mean"])
    assert not np.allclose(lent.predictions["mean"], honest["mean"])


@pytest.mark.usefixtures("shared_fits", "rough_fits")
def test_parameters_are_lent_only_within_one_model_and_its_instruments():
    state = visitor(instruments=["sharp"])
    run, request = state.run, state.request()
    assert runs.can_lend(run, request._replace(random=0.1, days=(2,)))
    for change in {"model": "car"}, {"dynamic_scales": 1}, {"instruments": ("sharp", "coarse")}:
        assert not runs.can_lend(run, request._replace(**change))


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_observations_show_before_the_first_fit():
    state, seen = app.State(sources.open_source([SHARP, COARSE])), []
    state.param.watch(
        lambda _: seen.append([showing(state, n).caveat for n in ("Observed: sharp", "Estimate")]),
        "draft",
    )
    state.refit()
    state.wait()
    assert ["", MISSING] in seen


@pytest.mark.slow
def test_a_newer_change_cancels_the_older_run():
    state, landed = visitor(), []

    async def steps():
        state.param.watch(lambda event: landed.append(event.new.request), "run")
        state.percent = 10
        state.refit()
        old = state._under_way[1].run
        state.percent = 20
        await settled(state)
        assert old.future.cancelled() or old.future.exception()

    in_a_page(steps)
    assert [each.random for each in landed] == [0.2]


@pytest.mark.slow
@pytest.mark.usefixtures("shared_fits", "rough_fits")
def test_slow_models_and_large_data_wait_for_refit(monkeypatch):
    state = visitor()

    async def steps():
        state.model = "car"
        assert (state.stale, state.busy) == (True, None)
        monkeypatch.setattr(runs, "LIVE_CELL_DAYS", 100)
        state.param.update(model="multiscale", percent=10)
        assert (state.stale, state.busy) == (True, None)
        assert app.Controls(state)._refit.styles["display"] != "none"

    in_a_page(steps)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_a_room_of_thirty_gets_its_own_results_and_sees_its_places():
    source = sources.open_source(SHARP[:2])
    room, places = [visitor(source) for _ in range(30)], {}

    async def steps():
        for number, state in enumerate(room):
            state.param.watch(lambda e, n=number: places.setdefault(n, []).append(e.new), "busy")
            state.percent = number + 1
        await settled(*room)

    in_a_page(steps)
    for number, state in enumerate(room):
        assert not state.message
        scored = sum(round((number + 1) / 100 * int(day.count())) for day in SHARP[1:2])
        assert len(state.run.validation.predictions) == scored
        assert number < 2 or any(busy and "in the queue" in busy[0] for busy in places[number])
