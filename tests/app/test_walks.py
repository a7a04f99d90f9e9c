"""Whatever a visitor has done, the page shows what a fresh one with those settings would.

DFGP_WALKS sets how many walks are taken.
"""

import os
import random

import numpy as np
import panel as pn
import pytest
import walking
from cases import small_sea
from walking import Page

import dfgp
from dfgp import app
from dfgp.app import jobs, sources

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::dfgp.DFGPWarning")]

WALKS, STEPS = int(os.environ.get("DFGP_WALKS", 2)), 75
_, SHARP, COARSE = small_sea(days=3, shape=(9, 12))
HOME = sources.open_source([SHARP, COARSE])
SIZES = (1440, 900), (1280, 720), (820, 1100)
# What no link holds, and a fresh page is therefore handed.
_OF_THE_STATE = "pinned", "sweep", "baselines", "history", "drawing", "message"
_OF_THE_PAGE = "side", "has_settings", "is_playing", "refusal", "files", "options"
# These would only make the walks slow, or leave the small seas.
_LEFT_ALONE = {"paper", "scene"}


@pytest.fixture(scope="module")
def uploads(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uploads")
    _, sharp, coarse = small_sea(1, days=2, shape=(12, 9), west=-87)
    sharp.to_netcdf(folder / "far.nc")
    coarse.where(False).to_netcdf(folder / "cloud.nc")
    sharp[:1].to_netcdf(folder / "one day.nc")
    dfgp.save(dfgp.DFGP(1, model="car").fit([sharp, coarse]).filter(), folder / "result.nc")
    (folder / "junk.nc").write_text("junk")
    choices = ["far.nc"], ["far.nc", "cloud.nc"], ["one day.nc"], ["result.nc"], ["junk.nc"]
    return [{name: (folder / name).read_bytes() for name in names} for names in choices]


def part_of(region, rng):
    west, east, south, north = region
    x, y = rng.choice([0.1, 0.5]), rng.choice([0.2, 0.5])
    lons = (west + (east - west) * share for share in (x, x + 0.4))
    lats = (south + (north - south) * share for share in (y, y + 0.4))
    return tuple(round(edge, 2) for edge in (*lons, *lats))


def work(widget, page, rng):
    """Do one thing with a control that a person could do."""
    widgets, box = pn.widgets, part_of(page.state.source.grid.region, rng)
    if isinstance(widget, widgets.FileDownload | pn.indicators.Progress):
        return
    if isinstance(widget, widgets.Button):
        widget.clicks += 1
    elif isinstance(widget, widgets.Toggle | widgets.Checkbox):
        widget.value = not widget.value
    elif isinstance(widget, widgets.CheckBoxGroup):
        widget.value = [each for each in widget.values if rng.random() < 0.75]
    elif isinstance(widget, widgets.TextAreaInput):
        line = " ".join(map(str, box))
        widget.value = rng.choice([line, widget.value + line, "", "190 170 0 5", "a box"])
    elif isinstance(widget, widgets.TextInput):
        widget.value = rng.choice([f"{box[0]} {box[2]}", "150W 10N", "here", ""])
    elif isinstance(widget, widgets.IntRangeSlider):
        widget.value = tuple(sorted(rng.randint(widget.start, widget.end) for _ in range(2)))
    elif hasattr(widget, "values"):
        widget.value = rng.choice([each for each in widget.values if each not in _LEFT_ALONE])
    else:
        widget.value = rng.choice([widget.start, min(widget.start + widget.step, widget.end)])


def step(page, uploads, rng):
    """One action, and its name."""
    state, maps = page.state, page.maps()
    kinds = {"control": 9, "tab": 5, "side": 3, "hold out": 2, "pin": 2, "back": 2, "resize": 1}
    kinds |= {"upload": 2, "sample": 1, "reset": 1, "zoom": 2 * bool(maps), "mouse": 3 * bool(maps)}
    (kind,) = rng.choices(list(kinds), list(kinds.values()))
    box = part_of(state.source.grid.region, rng)
    if kind == "control":
        work(widget := rng.choice(page.controls()), page, rng)
        return f"{widget.label or widget.css_classes} = {widget.value!r}"
    if kind == "tab":
        page.press(rng.choice(["Maps", "Maps", "Compare", "Scores", "Instruments"]))
    elif kind == "back":
        page.go(rng.choice([-1, -1, 1]))
    elif kind == "resize":
        page.resize(rng.choice(SIZES))
    elif kind == "reset":
        page.press("Reset")
    elif kind == "zoom":
        walking.zoom(rng.choice(maps), *box)
    elif kind == "mouse" and state.drawing:
        figure = rng.choice(maps)
        walking.draw_boxes(figure, [*walking.boxes(figure)[-1:], box])
    elif kind == "mouse":
        walking.tap(rng.choice(maps), box[0], box[2])
    elif kind == "pin":
        page.press("Compare")
        if any(each.label == "Pin this run" for each in page.controls()):
            page.press("Pin this run")
    elif not state.page.has_settings:
        page.press("Settings")
    elif kind == "side":
        page.press(rng.choice(["Model", "Hold out", "Files"]))
    elif kind == "sample":
        page.press("Model").control("Data").value = "alboran"
    elif kind == "upload":
        page.press("Files").choose_files(rng.choice(uploads))
        page.press("Open these files")
    elif state.source.saved is None:
        page.press("Hold out", rng.choice(["The paper's design", "Draw boxes on the maps"]))
    return kind


def fresh_page(walked):
    """A new visitor's, from the address that the walk has left in the browser."""
    old, new = walked.state, app.State(HOME)
    new.page.upload = old.page.upload

    def arrive():
        if old.run is None or old.stale:  # a run failed, was cancelled, or waits for Refit
            new.run = old.run
        else:
            new.refit()
            assert walking.finish(new).run is old.run
        new.page.param.update({name: getattr(old.page, name) for name in _OF_THE_PAGE})
        new.param.update({name: getattr(old, name) for name in _OF_THE_STATE})

    return Page(new, walked.query, walked.size, arrive)


@pytest.mark.parametrize("seed", range(WALKS))
def test_any_order_of_actions_shows_what_a_fresh_page_would(
    seed, uploads, stand_in, shared_fits, rough_fits, caplog, monkeypatch
):
    walking.stop_the_clock(monkeypatch)
    rng, done, visited = random.Random(seed), [], set()
    page = Page(app.State(HOME))
    page.address.arrive()
    for _ in range(STEPS):
        done.append(step(page, uploads, rng))
        if rng.random() < 0.45:  # the next action comes while this one's work is under way
            walking.get_on(page.state, rng.choice([-1, jobs.IN_VIEW, jobs.ESTIMATE]))
            continue
        walking.finish(page.state)
        if rng.random() < 0.35:  # drawing a fresh page takes a second
            np.testing.assert_equal(page.look(), fresh_page(page).look(), err_msg=str(done[-12:]))
            visited |= {page.state.source, page.state.page.tab}
    assert not [record for record in caplog.records if record.levelname == "ERROR"]
    assert len(visited) >= 6  # tabs and data
