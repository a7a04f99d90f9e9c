"""The dashboard in real Chromium. Any page error, outside request or server fault fails."""

import itertools
import json
import os
import random
import re
import subprocess
import sys
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest
import sharing
import xarray as xr
from browsing import Visitor, serving
from cases import small_sea
from layouts import chlorophyll

import dfgp
from dfgp.io.fetch.samples import SAMPLES

pytestmark = pytest.mark.slow

_, SHARP, COARSE = small_sea()
SAMPLE = "Alboran Sea, May 2017 (real)"
SHARING_DFGP = sys.executable, sharing.__file__
ROUGH_DFGP = *SHARING_DFGP, "--rough"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    with (tmp_path_factory.mktemp("server") / "log").open("a+") as file:
        yield file


@pytest.fixture(scope="module")
def scene_address(browser, log):
    """This one has its workers, so that a slow model's fit is cancelled in them."""
    env = os.environ | {"LOKY_MAX_CPU_COUNT": "2"}
    with serving(*SHARING_DFGP, "dashboard", "--no-browser", stderr=log, env=env) as address:
        yield address


def thinned(view):
    return view.isel(lat=slice(1, None, 3), lon=slice(1, None, 3))


def files_of(folder, **views):
    for name, view in views.items():
        view.to_netcdf(folder / f"{name}.nc")
    return [folder / f"{name}.nc" for name in views]


@pytest.fixture(scope="module")
def gate(tmp_path_factory):
    return tmp_path_factory.mktemp("gate") / "closed"


@contextmanager
def closed(gate):
    """Meanwhile no estimation at `thin_address` ends, so a test has time to see it under way."""
    gate.touch()
    try:
        yield
    finally:
        gate.unlink()


@pytest.fixture(scope="module")
def thin_address(browser, log, scene, gate, tmp_path_factory):
    """The scene's region in a ninth of the cells."""
    views = {"infrared": thinned(scene.infrared), "microwave": thinned(scene.microwave)}
    files = files_of(tmp_path_factory.mktemp("thin"), **views)
    env = os.environ | {"DFGP_TEST_GATE": str(gate)}
    with serving(*ROUGH_DFGP, "dashboard", "--no-browser", *files, stderr=log, env=env) as address:
        yield address


@pytest.fixture
def visit(browser, log):
    visitors, start = [], Path(log.name).stat().st_size

    def arrive(address):
        visitors.append(Visitor(browser, address))
        return visitors[-1]

    yield arrive
    faults = [fault for visitor in visitors for fault in visitor.faults]
    said = Path(log.name).read_bytes()[start:].decode()
    for visitor in visitors:
        visitor.context.close()
    assert not faults
    # Tornado logs these two when a visitor leaves while a message is on its way.
    raised = set(re.findall(r"^[\w.]*?(\w*(?:Error|Exception))\b", said, re.MULTILINE))
    assert raised <= {"StreamClosedError", "WebSocketClosedError"}, said


@pytest.fixture
def visitor(visit, scene_address):
    arrived = visit(scene_address)
    arrived.drawn()
    return arrived


def test_landing_day_and_mode(visitor, scene):
    before = visitor.maps()
    assert visitor.page.get_by_text("Simulated data").is_visible()
    assert before[0]["count"] == scene.infrared["sst"][4].count()
    assert before[2]["count"] == scene.truth["sst"][4].count()
    assert before[2]["frame"][2] / before[2]["frame"][3] == pytest.approx(170 / 60, rel=0.02)

    visitor.nudge("day", "ArrowLeft")
    day = visitor.changed(before, panel=3)
    assert day[0]["count"] == scene.infrared["sst"][3].count()
    assert day[2]["sum"] != before[2]["sum"]
    visitor.press("Filtered")
    filtered = visitor.changed(day, panel=3)
    assert filtered[3]["sum"] > day[3]["sum"]
    assert [each["limits"] for each in filtered] == [each["limits"] for each in before]

    visitor.page.get_by_role("button", name="Filtered").hover()
    (explanation := visitor.page.get_by_text("Smoothed maps use all the days")).wait_for()
    assert (box := explanation.bounding_box())["x"] + box["width"] <= 1440

    visitor.press("Play")
    visitor.page.get_by_text("Day 6").wait_for()


def test_zoom_is_linked_and_hover_and_click_read_the_sea(visitor, scene):
    before = visitor.maps()
    visitor.page.mouse.move(*visitor.point(185, -10), steps=3)
    visitor.page.get_by_text("°C at 17").wait_for()
    gap = scene.infrared["sst"][4].isnull().rolling(lon=5, lat=5, center=True).sum() == 25
    lat, lon = gap.where(gap).to_series().dropna().index[0]
    visitor.page.mouse.move(*visitor.point(lon, lat, panel=0), steps=3)
    visitor.page.get_by_text("No value at").wait_for()
    visitor.page.mouse.move(*visitor.point(185, -10), steps=3)
    visitor.page.mouse.wheel(0, -400)
    zoomed = visitor.changed(before, panel=3)
    assert np.ptp(zoomed[2]["x"]) < 150
    assert all(each["x"] == zoomed[2]["x"] for each in zoomed)
    visitor.click(200.3, -5.3)
    visitor.reads("series", "°W, 5.")
    visitor.nudge("day")
    later = visitor.changed(zoomed, panel=3)
    assert later[2]["x"] == zoomed[2]["x"]
    columns = np.ptp(later[2]["x"]) / scene.truth["lon"].diff("lon").mean()
    assert all(later[panel]["shape"][1] <= columns + 2 for panel in (0, 2, 3))
    visitor.press("2")
    assert visitor.drawn(2)[1]["x"] == pytest.approx(zoomed[2]["x"], abs=0.1)
    assert "zoom=" in visitor.page.url
    visitor.press("4 maps")
    visitor.drawn()
    visitor.press("Zoom out")
    visitor.until(lambda: visitor.maps()[3]["count"] == before[3]["count"])
    visitor.until(lambda: visitor.maps()[3]["x"] == [120, 290])


def test_a_visitor_sees_the_queue_and_one_who_cancels_keeps_marked_maps(
    visit, thin_address, gate, scene
):
    one = visit(thin_address)
    one.drawn()
    other = visit(thin_address)
    before = other.drawn()
    with closed(gate):
        one.nudge("dynamic_scales", "ArrowLeft")
        one.reads("status", "Estimating")
        other.nudge("dynamic_scales", "Home")
        other.reads("status", "number 1 in the queue")
        one.press("Cancel")
        one.reads("notice", "Press Refit")
    assert other.changed(before)[0]["count"] == thinned(scene.infrared)["sst"][4].count()
    other.drawn()
    assert "11,000 km and wider" in other.text("count")
    assert one.marks() == ["Earlier settings"] * 2


def test_a_hold_out_shows_at_once_and_a_pinned_run_shows_what_it_did(visit, thin_address, gate):
    visitor = visit(thin_address)
    before = visitor.drawn()
    visitor.press("Compare")
    visitor.press("Pin this run")
    alike = visitor.drawn(3)
    assert alike[2]["sum"] == 0
    visitor.tab("Hold out")
    with visitor.watching() as looks:
        with closed(gate):
            visitor.nudge("clouds")
            visitor.changed(alike, panel=1)
            visitor.until(lambda: visitor.marks() == ["Provisional"] * 2)
        pinned, current, change = visitor.drawn(3)
    assert pinned["sum"] == before[2]["sum"] != current["sum"]
    assert change["sum"] == pytest.approx(current["sum"] - pinned["sum"], abs=0.1)
    assert ["Provisional"] * 2 in [look.marks for look in looks]
    # At no instant is a provisional map, or a mixture of two runs, without its mark.
    unmarked = {(look.maps[1]["sum"], look.maps[2]["sum"]) for look in looks if not look.has_caveat}
    assert unmarked <= {(pinned["sum"], 0), (current["sum"], change["sum"])}
    # And the progress ends only once the maps are whole.
    after_it_began = itertools.dropwhile(lambda look: not look.is_busy, looks)
    done = {(look.maps[2]["sum"], *look.marks) for look in after_it_began if not look.is_busy}
    assert done <= {(change["sum"],)}
    assert "clouds of +1 days" in visitor.text("change")
    assert "clouds=1" in visitor.page.url


@pytest.fixture(scope="module")
def small_address(browser, log, tmp_path_factory):
    files = files_of(tmp_path_factory.mktemp("sea"), sharp=SHARP, coarse=COARSE)
    with serving(*ROUGH_DFGP, "dashboard", "--no-browser", *files, stderr=log) as address:
        yield address


def test_colour_bars_follow_a_change_between_log_and_linear(visit, log, tmp_path):
    files = files_of(tmp_path, modis=chlorophyll())
    with serving(*ROUGH_DFGP, "dashboard", "--no-browser", *files, stderr=log) as address:
        visitor = visit(address)
        visitor.drawn()
        *_, estimate, error = visitor.bar_labels()
        assert 0.2 < min(estimate) < 1 < max(estimate) < 5
        assert min(error) == 0
        visitor.page.get_by_label("Layer 3").select_option(label="Standard error")
        visitor.page.get_by_label("Layer 4").select_option(label="Estimate")
        visitor.until(lambda: visitor.bar_labels()[2:] == [error, estimate])
        visitor.page.mouse.move(*visitor.point(-39.45, 30.45, panel=3), steps=3)
        assert 0.3 < float(visitor.page.get_by_text("mg/m³ at").inner_text().split()[0]) < 3
        visitor.page.close()


def test_a_session_that_starts_at_the_socket_has_local_styles(small_address):
    """A browser's does, if it connects to a busy server after its first session was dropped."""
    script = f"""
import panel
from bokeh.client import pull_session
from bokeh.models import ImportedStyleSheet
import dfgp.app.shell
for sheet in pull_session(url={small_address!r}).document.select({{"type": ImportedStyleSheet}}):
    print(sheet.url)
"""
    urls = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert urls
    assert not [url for url in urls if "//" in url]


def test_a_slow_model_draws_its_basis_and_waits_for_refit(visit, small_address):
    visitor = visit(small_address + "?model=car&resolutions=2")
    before = visitor.drawn()
    assert not visitor.page.get_by_text("Resolutions that carry over").is_visible()
    visitor.page.get_by_text("Draw the basis on the maps").click()
    visitor.nudge("resolutions", "ArrowLeft")
    visitor.reads("notice", "no longer match")
    count = int(visitor.text("count").split()[0])
    visitor.until(lambda: visitor.maps()[2]["centres"] == count)
    visitor.press("Refit")
    visitor.changed(before)
    visitor.reads("status", f"{count} functions")
    visitor.reads("notice", "Try")


def test_the_keyboard_alone_holds_out_sweeps_and_looks_through_an_instrument(visit, small_address):
    visitor = visit(small_address)
    before = visitor.drawn()
    for name, key in ("Hold out", "Enter"), ("passes", "ArrowRight"), ("Compare", "Enter"):
        visitor.tab_to(name, key)
    visitor.tab_to("Sweep the resolutions", "Enter")
    assert "25% of passes" in visitor.reads("sweep", "6 of 6")
    visitor.tab_to("Instruments", "Enter")
    visitor.reads("errors", "estimated from overlapping passes")
    field = visitor.drawn(2)
    assert field[1]["sum"] != before[2]["sum"]
    visitor.tab_to("Estimate of", "End")
    image = visitor.changed(field, panel=1)
    bias = float(re.search(r"([+-][.\d]+) ±", visitor.text("errors"))[1])
    assert (image[1]["sum"] - field[1]["sum"]) / 216 == pytest.approx(bias, abs=0.15)


def test_every_view_fits_every_screen(visit, thin_address):
    visitor = visit(thin_address + "?clouds=1")
    visitor.drawn()
    visitor.press("Compare")
    visitor.press("Pin this run")
    # The least share of the window's width that the maps' frames take, in any row.
    for size, share in ((820, 1100), 0.45), ((1280, 720), 0.55), ((1920, 1080), 0.65):
        visitor.page.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
        for view, count in ("Maps", 4), ("Compare", 3), ("Scores", 1), ("Instruments", 2):
            visitor.press(view)
            visitor.drawn(count)
            visitor.until(lambda: not visitor.misfits())
            if view == "Maps":
                visitor.until(lambda least=share * size[0]: widest_row(visitor.maps()) > least)


def widest_row(maps):
    return sum(each["frame"][2] for each in maps if each["frame"][1] == maps[0]["frame"][1])


def test_a_box_drawn_across_the_date_line_changes_the_scores(visit, thin_address, tmp_path):
    visitor = visit(thin_address + "?percent=5&model=fixed-rank&resolutions=1")
    before = visitor.drawn()
    visitor.tab("Hold out")
    visitor.press("Draw boxes on the maps")
    visitor.until(lambda: [m["drawing"] for m in visitor.maps()] == [True] * 4)
    typed = visitor.page.locator("textarea")

    def settles_on(*drawn):
        """The server rounds a box and sends it back, which must land before the next gesture."""

        def agree():
            boxes = np.array(typed.input_value().split(), float).reshape(-1, 4)
            shown = [m["boxes"] for m in visitor.maps()] == [boxes.tolist()] * 4
            return shown and len(boxes) == len(drawn) and np.allclose(boxes, drawn, atol=2)

        visitor.until(agree)

    first = 170, 195, -20, 0
    visitor.drag((170, -20), (195, 0), shift=True)
    settles_on(first)
    visitor.drag((230, 5), (250, 20), shift=True)
    settles_on(first, (230, 250, 5, 20))
    visitor.drag((240, 12), (220, 12))
    settles_on(first, (210, 230, 5, 20))
    visitor.click(220, 12)
    visitor.until(lambda: visitor.maps()[2]["selected"] == [1])
    visitor.page.keyboard.press("Backspace")
    settles_on(first)

    visitor.press("Refit")
    assert visitor.changed(before, panel=0)[0]["count"] < before[0]["count"]
    visitor.drawn()
    visitor.press("Scores")
    visitor.drawn(1)
    rows = visitor.page.locator(".runs tbody tr")
    new, old = (rows.nth(n).locator("td").all_inner_texts()[-5:-1] for n in (0, 1))
    assert all(a != b for a, b in zip(new[:3], old[:3], strict=True))
    visitor.tab("Files")
    scores = pd.read_csv(visitor.download("Download the scores", tmp_path))
    assert set(scores["holdout"]) == {"block", "random", "all"}
    assert scores.query("holdout == 'all'")["n"].sum() == int(new[0].replace(",", ""))


def test_upload_download_and_reopen(visitor, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    SHARP.assign_attrs(sensor=name).to_netcdf(tmp_path / "sharp.nc")
    visitor.upload(tmp_path / "sharp.nc")
    visitor.reads("source", "sharp.nc")
    visitor.until(lambda: [m["count"] for m in visitor.maps()][2:] == [216, 216])
    assert not visitor.page.get_by_text("Simulated data").is_visible()
    visitor.press("Scores")
    visitor.reads("runs", name)
    assert not visitor.page.locator("img[src=x]").count()

    maps = dfgp.load_maps(visitor.download("Download the smoothed maps", tmp_path))
    (tmp_path / "result.nc").write_bytes(downloaded := (tmp_path / "smoothed.nc").read_bytes())
    subprocess.run(
        [sys.executable, visitor.download("Python script", tmp_path)], cwd=tmp_path, check=True
    )
    xr.testing.assert_allclose(dfgp.load_maps(tmp_path / "repeat-smoothed.nc")["sst"], maps["sst"])
    assert (tmp_path / "smoothed.nc").read_bytes() == downloaded

    visitor.press("Maps")
    visitor.upload(tmp_path / "result.nc")
    visitor.reads("status", "A saved result")
    assert visitor.drawn(2)[0]["sum"] == pytest.approx(float(maps["sst"][2].sum()))
    visitor.press("Reset")
    visitor.reads("source", "built-in")
    visitor.drawn(4)


def test_a_bad_file_or_a_cancelled_fit_leaves_the_last_result(visitor, tmp_path):
    before = visitor.maps()
    visitor.page.get_by_label("Model").select_option("paper: as published (slow)")
    visitor.press("Refit")
    visitor.reads("status", "Stochastic EM")
    visitor.press("Cancel")
    visitor.reads("status", "Showing multiscale")
    (tmp_path / "page.nc").write_text("<html>Please log in</html>" * 1_000_000)  # many pieces
    visitor.upload(tmp_path / "page.nc")
    assert visitor.reads("notice", "Cannot read").startswith("Cannot read page.nc")
    assert visitor.maps() == before


def test_a_page_that_is_left_alone_asks_for_no_frames(visitor):
    count = """() => new Promise(done => {
      const real = requestAnimationFrame
      let asked = 0
      window.requestAnimationFrame = draw => { asked++; return real(draw) }
      setTimeout(() => { window.requestAnimationFrame = real; done(asked) }, 500)
    })"""
    visitor.tab("Files")
    assert visitor.until(lambda: visitor.page.evaluate(count) == 0)


def test_visitors_do_not_disturb_each_other_but_can_share_a_link(visit, thin_address):
    one, other = visit(thin_address), visit(thin_address)
    start = one.drawn()
    other.drawn()
    one.page.get_by_role("checkbox", name="microwave").click()
    other.nudge("day")
    other.changed(start, panel=3)
    moved = other.drawn()
    one.changed(start)
    alone = one.drawn()
    assert [m["sum"] for m in other.maps()[2:]] == [m["sum"] for m in moved[2:]]
    assert "Try" in other.text("notice")
    assert "day=" not in one.page.url
    assert visit(one.page.url).drawn()[2]["sum"] == alone[2]["sum"] != start[2]["sum"]


def test_panel_serve_gives_the_same_app(visit, tmp_path, log):
    SHARP.to_netcdf(tmp_path / "sharp.nc")
    (app,) = (Path(__file__).parents[2] / "dashboards").glob("*.py")
    with serving(
        sys.executable,
        "-m",
        "panel",
        "serve",
        app,
        stderr=log,
        after=["--args", tmp_path / "sharp.nc"],
    ) as address:
        visitor = visit(address)
        assert visitor.drawn()[0]["count"] == SHARP[2].count()
        visitor.page.goto("about:blank")


def test_observations_show_before_the_first_fit_is_done(visit, scene_address, scene):
    visitor = visit(scene_address + "?model=paper")
    visitor.until(
        lambda: (maps := visitor.maps()) and maps[0]["count"] == scene.infrared["sst"][4].count()
    )
    visitor.until(lambda: visitor.marks() == ["Not mapped yet"] * 2)
    visitor.press("Cancel")
    visitor.reads("status", "No result yet")


def test_the_real_sample_is_offered_beside_the_scene(visit, log, real_sample):
    with serving(*SHARING_DFGP, "dashboard", "--no-browser", stderr=log) as address:
        visitor = visit(address)
        visitor.page.get_by_label("Data", exact=True).first.select_option(SAMPLE)
        visitor.reads("source", "Alboran Sea")
        visitor.until(lambda: visitor.drawn()[2]["x"][1] < 1)
        assert not visitor.page.get_by_text("Simulated data").is_visible()
        assert visitor.page.get_by_text("University of Liège").is_visible()
        other = visit(visitor.page.url)
        assert other.drawn()[2]["sum"] == pytest.approx(visitor.drawn()[2]["sum"])

        other.press("Compare")
        other.press("Pin this run")
        assert lowest_edge(other.drawn(3)) < 900 - 30  # with its axis
        visitor.page.set_viewport_size({"width": 1280, "height": 720})
        visitor.until(lambda: lowest_edge(visitor.drawn()) < 720 - 30)
        above_the_series = visitor.page.locator(".place")  # which is beside the maps
        visitor.until(lambda: (box := above_the_series.bounding_box()) and box["y"] < 360)
        visitor.until(lambda: not visitor.misfits())
        for each in (visitor, other):
            each.page.goto("about:blank")


def lowest_edge(maps):
    return max(sum(each["frame"][1::2]) for each in maps)


# A server that takes the stand-in for the real sample.
_PINNING = f"""import sys, dfgp.cli
{sharing.START}
{sharing.ROUGHEN}
from dfgp.io.fetch.samples import SAMPLES
SAMPLES["alboran"] = SAMPLES["alboran"]._replace(sha256=sys.argv[1])
dfgp.cli.main(sys.argv[2:])"""


def test_an_afternoon_ends_as_a_fresh_page_begins_and_a_stopped_server_is_told_of(
    visit, log, stand_in, tmp_path
):
    home, far = tmp_path / "home.nc", tmp_path / "train (1).nc"
    small_sea(2, days=3, west=-40)[1].to_netcdf(home)
    small_sea(3, days=2, shape=(12, 9), west=-87)[1].to_netcdf(far)
    command = sys.executable, "-c", _PINNING, SAMPLES["alboran"].sha256, "dashboard", home
    with serving(*command, "--no-browser", stderr=log) as address:
        visitor, rng = visit(address), random.Random(0)
        page = visitor.page

        def query():
            return dict(parse_qsl(urlsplit(page.url).query))

        def turn(tab):
            visitor.press(tab)
            visitor.until(lambda: query().get("tab", "Maps") == tab)

        def hold_out():
            turn("Maps")
            (west, east), count = (
                visitor.drawn()[0]["x"],
                len(json.loads(query().get("boxes", "[]"))),
            )
            visitor.tab("Hold out")
            page.locator("textarea").click()
            page.keyboard.press("Control+End")
            page.keyboard.type(f"{west + count / 4:.2f} {(west + east) / 2:.2f} 16N 20N\n")
            visitor.until(lambda: len(json.loads(query().get("boxes", "[]"))) > count)
            turn("Scores")
            visitor.until(lambda: [len(m["boxes"]) for m in visitor.drawn(1)] == [count + 1])

        def zoom():
            turn("Instruments")
            before, (x, y, width, height) = query().get("zoom"), visitor.drawn(2)[0]["frame"]
            page.mouse.move(x + width / 2, y + height / 2)
            page.mouse.wheel(0, -100)
            visitor.until(lambda: query().get("zoom") != before)

        def pin():
            turn("Compare")
            visitor.reads("status", "Showing")
            visitor.press("Pin this run")
            visitor.drawn(3)

        def upload():
            visitor.upload(far)
            visitor.until(lambda: query() == {"upload": far.name})

        def sample():
            visitor.tab("Model")
            page.get_by_label("Data", exact=True).select_option(SAMPLE)
            visitor.until(lambda: query() == {"sample": "alboran"})

        def reset():
            visitor.press("Reset")
            visitor.reads("source", "home.nc")
            visitor.until(lambda: not query())

        def sight(each):
            sums = [m["sum"] for m in each.drawn()], [m["boxes"] for m in each.maps()]
            edges = np.round([m["x"] + m["y"] for m in each.maps()], 2).tolist()
            return sums, edges, each.text("series"), each.page.locator("textarea").input_value()

        for action in (
            *rng.sample([hold_out, zoom, pin], 3),
            upload,
            rng.choice([zoom, pin]),
            sample,
            *rng.sample([hold_out, hold_out, zoom], 3),
        ):
            action()
        turn("Maps")
        fresh = visit(page.url)
        visitor.until(lambda: sight(visitor) == sight(fresh))

        seen = sight(visitor)
        reset()
        assert visitor.until(lambda: (maps := visitor.drawn())[0]["x"] == [-40, -31] and maps)
        page.go_back()
        visitor.until(lambda: sight(visitor) == seen)
        fresh.page.goto("about:blank")

    assert "connection to the server is lost" in page.get_by_role("alert").inner_text()
    (switch := page.locator("button", has_text="Filtered")).click(force=True)
    assert "bk-active" not in switch.get_attribute("class")


def test_a_tunnel_to_another_port_is_let_in_and_another_site_is_not(scene_address):
    port = urlsplit(scene_address).port

    def status(host, origin):
        opening = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
        opening |= {
            "Sec-WebSocket-Key": "x" * 22 + "==",
            "Host": host,
            "Origin": f"http://{origin}",
            "Sec-Fetch-Site": "same-site",  # so that every Tornado asks, as those before 6.6 do
        }
        with closing(HTTPConnection("localhost", port)) as connection:
            connection.request("GET", "/ws", headers=opening)
            return connection.getresponse().status

    assert status("localhost:9001", "localhost:9001") == 101
    assert status(f"localhost:{port}", "localhost:9002") == 403
    assert status("example.org:9003", "localhost:9003") == 403
    assert status("localhost:9001", "example.org:9003") == 403


def test_a_password_guards_the_page_even_if_a_file_has_its_name(visit, tmp_path, log):
    SHARP.to_netcdf(tmp_path / "thermocline")
    options = "--no-browser", "--password", "thermocline"
    command = *ROUGH_DFGP, "dashboard", "thermocline", *options
    with serving(*command, stderr=log, cwd=tmp_path) as address:
        visitor = visit(address)
        visitor.page.locator("[name=username]").fill("student")
        visitor.page.locator("[name=password]").fill("halocline")
        visitor.press("Enter")
        visitor.page.wait_for_url("**/login?error=*")
        visitor.page.locator("[name=username]").fill("student")
        visitor.page.locator("[name=password]").fill("thermocline")
        visitor.press("Enter")
        visitor.page.wait_for_url(address)
        visitor.drawn()
        visitor.page.goto("about:blank")
