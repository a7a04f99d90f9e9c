"""Maps and movies, checked in the pixels that they draw."""

import base64
import json
import os
import socket
import subprocess
import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import cartopy.crs as ccrs
import cartopy.io
import matplotlib
import numpy as np
import pytest
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from cases import small_sea
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from PIL import Image, ImageSequence

import dfgp
from dfgp.data.sphere import to_cartesian
from dfgp.plot import style
from dfgp.plot.map_figures import basis, estimates, fields, observations, overview
from dfgp.plot.movies import movie

COLD, WARM = matplotlib.colormaps["plasma"]([0.0, 1.0])[:, :3]
FAKE_FFMPEG = """
import json, os, sys
if os.environ.get("FFMPEG_FAILS"):
    open(sys.argv[-1], "w").write("half a movie")
    sys.exit("Unknown encoder")
json.dump({"arguments": sys.argv, "bytes": len(sys.stdin.buffer.read())}, open(sys.argv[-1], "w"))
"""


@pytest.fixture(autouse=True)
def offline(tmp_path, monkeypatch):
    def refuse(*_, **__):
        pytest.fail("a figure tried to fetch something")

    monkeypatch.setattr(cartopy.io.Downloader, "path", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def instruments():
    return dfgp.open_instruments([view.assign_attrs(simulated="true") for view in small_sea()[1:]])


@pytest.fixture(scope="module")
def maps(instruments):
    return dfgp.DFGP().fit(instruments).smooth()


@pytest.fixture
def ffmpeg(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("bin")
    (folder / "fake.py").write_text(FAKE_FFMPEG)
    (folder / "ffmpeg").write_text(f'#!/bin/sh\nexec "{sys.executable}" "{folder}/fake.py" "$@"\n')
    (folder / "ffmpeg").chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))


def field(lon, lat, warm=None):
    """20 °C, and 30 °C within 3° of one place."""
    values = np.full((len(lat), len(lon)), 20.0)
    if warm:
        values[np.ix_(abs(lat - warm[1]) < 3, abs((lon - warm[0] + 180) % 360 - 180) < 3)] = 30
    return xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"))


def panels(figure):
    return [axes for axes in figure.axes if isinstance(axes, GeoAxes)]


def titles(figure):
    return [axes.get_title("left") for axes in panels(figure)]


def bars(figure):
    return {axes.get_xlabel(): axes.get_xlim() for axes in figure.axes if axes.get_xlabel()}


def colours(figure, *places, panel=0):
    """What is drawn at each (lon, lat), as located by cartopy's own transform."""
    canvas, axes = FigureCanvasAgg(figure), panels(figure)[panel]
    canvas.draw()
    projected = [axes.projection.transform_point(*place, ccrs.PlateCarree()) for place in places]
    x, y = axes.transData.transform(projected).astype(int).T
    return np.asarray(canvas.buffer_rgba())[-1 - y, x, :3] / 255


def assert_colours(found, *expected):
    np.testing.assert_allclose(found, [to_rgb(colour) for colour in expected], atol=0.01)


def frames(path):
    with Image.open(path) as gif:
        return [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]


LON, LAT = np.arange(160.5, 210), np.arange(0.5, 30)
SPOT = field(LON, LAT, (185, 10))
LAYOUTS = {
    "continuous": SPOT,
    "cut at 180": field(np.sort((LON + 180) % 360 - 180), LAT, (185, 10)),
    "western": field(LON - 360, LAT, (185, 10)),
    "flipped": SPOT[::-1].T.rename(lat="latitude", lon="longitude").expand_dims("time"),
    "uneven": field(160 + 50 * np.linspace(0, 1, 60) ** 2, np.geomspace(1, 30, 60), (185, 10)),
    "global": field(np.arange(-179.5, 180), np.arange(-89.5, 90), (185, 10)),
    "repeated meridian": field(np.arange(0.0, 361), np.arange(-90.0, 91), (185, 10)),
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_warm_spot_beyond_the_date_line_is_drawn_in_its_place(layout):
    figure = fields({"spot": LAYOUTS[layout]})
    assert_colours(colours(figure, (-175, 10), (175, 12), (-175, 20)), WARM, COLD, COLD)


def test_global_fields_in_two_conventions_share_a_frame():
    figure = fields({name: LAYOUTS[name] for name in ("repeated meridian", "global")})
    assert panels(figure)[0].projection == panels(figure)[1].projection
    assert_colours(colours(figure, (-175, 10), (-30, 30), (80, -30), panel=1), WARM, COLD, COLD)


def test_distant_fields_keep_their_own_frames():
    figure = fields({"Pacific": SPOT, "Atlantic": field(LON - 220, LAT + 20, (-40, 35))})
    assert_colours(colours(figure, (-175, 10)), WARM)
    assert_colours(colours(figure, (-40, 35), panel=1), WARM)
    assert [np.ptp(axes.get_xlim()) for axes in panels(figure)] == [50, 50]


def test_ticks_name_their_places_across_the_date_line():
    (axes,) = panels(fields({"spot": SPOT}))
    ticks = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    for text, lon in (("170°E", 170), ("180°", 180), ("170°W", -170)):
        x, _ = axes.projection.transform_point(lon, 0, ccrs.PlateCarree())
        assert ticks[text] == pytest.approx(x)


def test_land_shows_in_gaps_and_hides_no_value():
    australia = field(np.arange(110.5, 160), np.arange(-44.5, -10), (130, -25))
    australia.loc[{"lon": slice(138, 160)}] = np.nan
    found = colours(fields({"map": australia}), (130, -25), (144, -28), (156, -40))
    assert_colours(found, WARM, style.LAND, style.UNSEEN)


def test_panels_of_one_kind_share_limits_and_a_bar():
    arrays = [SPOT, SPOT + 5, SPOT / 100, SPOT - 22, SPOT]
    kinds = ["temperature", "temperature", "error", "difference", "share"]
    figure = fields(dict(zip("abcde", arrays, strict=True)), kind=kinds)
    assert len(figure.axes) == 5 + 4
    assert bars(figure) == {
        "Sea surface temperature (°C)": (20, 35),
        "Standard error (°C)": pytest.approx((0, 0.3)),
        "Difference (°C)": (-8, 8),
        "Share (%)": (0, 100),
    }
    assert [axes.images[0].get_clim() for axes in panels(figure)[:2]] == [(20, 35)] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "region",
    [(120, 290, -30, 30), (-80, -70, -55, 0), (179.97, 180.03, 10, 10.04), (0, 360, -90, 90)],
)
@pytest.mark.parametrize("count", [1, 4])
def test_maps_have_true_aspect_and_no_label_is_clipped_or_covered(region, count):
    west, east, south, north = region
    lon, lat = np.linspace(west, east, 25)[1::2], np.linspace(south, north, 25)[1::2]
    named = {f"A title of several words, {n}": field(lon, lat) for n in range(count)}
    figure = fields(named, title="Headline")
    FigureCanvasAgg(figure).draw()
    texts = list(figure.texts)
    for axes in panels(figure):
        texts += [axes._left_title, *axes.get_xticklabels(), *axes.get_yticklabels()]
        width = (east - west) * np.cos(np.radians((south + north) / 2))
        assert axes.bbox.height / axes.bbox.width == pytest.approx((north - south) / width)
    boxes = [text.get_window_extent() for text in texts]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.parametrize("outline", [(175, -170, 5, 15), [(175, 5), (-170, 5), (-170, 15)]])
def test_an_outline_crosses_the_date_line(outline):
    figure = fields({"a": SPOT, "b": SPOT}, outline=outline)
    figure.set_dpi(300)  # the line is then wider than its snap to whole pixels
    found = colours(figure, (180, 5), (-170, 8), (165, 5), (-160, 5), panel=1)
    assert_colours(found, "black", "black", COLD, COLD)


@pytest.mark.slow
def test_simulated_data_are_labelled_and_others_are_not(maps, instruments):
    marked = {"plain": SPOT, "marked": SPOT.assign_attrs(simulated="true")}
    for figure in fields(marked), estimates(maps), overview(maps), observations(instruments):
        assert "simulated" in figure.get_suptitle().lower()
    for figure in (
        fields({"plain": SPOT}, title="Day 1"),
        estimates(maps.assign_attrs(simulated="false")),
        observations(replace(instruments[0], simulated=False)),
    ):
        assert "simulated" not in figure.get_suptitle().lower()


def test_names_are_never_mathtext(instruments):
    name = r"$\nonsense$"
    for figure in (
        fields({name: SPOT}, title=name),
        observations(replace(instruments[0], name=name)),
    ):
        figure.savefig("name.png")
        assert name in titles(figure)[0]


@pytest.mark.parametrize("as_points", [False, True])
def test_observations_show_the_chosen_day(instruments, as_points):
    sharp = replace(instruments[0], pixels=None) if as_points else instruments[0]
    seen = sharp.observations[sharp.observations.day == np.datetime64("2020-02-28")]
    figure = observations([sharp], 2)
    assert "2020-02-28" in figure.get_suptitle()
    assert titles(figure) == [f"sharp: {len(seen)} observations"]
    cloudy = small_sea()[1][1].isnull().stack(cell=("lon", "lat"))
    places = [(seen.lon[row], seen.lat[row]) for row in (seen.sst.argmax(), seen.sst.argmin())]
    assert_colours(colours(figure, *places, cloudy.idxmax().item()), WARM, COLD, style.UNSEEN)


def test_estimates_have_a_row_for_each_day_on_shared_scales(maps):
    figure = estimates(maps, [2, "2020-03-01"])
    assert titles(figure)[1:3] == ["Standard error, 2020-02-28", "Estimate, 2020-03-01"]
    images = [axes.images[0] for axes in panels(figure)]
    np.testing.assert_array_equal(images[1].get_array(), maps["sst_se"][1])
    np.testing.assert_array_equal(images[2].get_array(), maps["sst"][3])
    assert [image.get_clim() for image in images] == [*bars(figure).values()] * 2
    assert "Smoothed" in figure.get_suptitle()
    assert "Filtered" in estimates(maps.assign_attrs(mode="filter")).get_suptitle()


def test_estimates_default_to_three_days_or_all_that_there_are(maps):
    assert [title[-5:] for title in titles(estimates(maps))[::2]] == ["02-27", "02-29", "03-01"]
    assert len(panels(estimates(maps.isel(time=0)))) == 2


def test_a_day_that_nobody_saw_still_has_an_overview(maps, instruments):
    later = maps.assign_coords(time=maps["time"] + np.timedelta64(30, "D"))
    figure = overview(later, instruments, "2020-03-28")
    assert titles(figure)[1:] == ["coarse: 0 observations", "Smoothed estimate", "Standard error"]
    assert_colours(colours(figure, (178, 18)), style.UNSEEN)


def test_basis_circles_have_their_functions_radius():
    grid = dfgp.Grid.from_region((160, -150, 30, 55), 1)
    functions = dfgp.DFGP().basis(grid)
    figure = basis(functions, grid)
    assert len(panels(figure)) == 3
    for level, axes in enumerate(panels(figure)):
        own = np.flatnonzero(functions.level == level)
        assert f"{len(own)} functions" in titles(figure)[level]
        assert f"spacing {functions.spacing_km[level]:,.0f} km" in titles(figure)[level]
        circles = max((layer.get_paths() for layer in axes.collections[2:]), key=len)
        for number, circle in zip(own, circles, strict=True):
            places = ccrs.PlateCarree().transform_points(axes.projection, *circle.vertices.T)
            centre = to_cartesian(functions.lon[number], functions.lat[number])
            chords = np.linalg.norm(to_cartesian(*places.T[:2]) - centre, axis=1)
            np.testing.assert_allclose(chords, functions.radius_km[number], rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda maps: fields({}), "no titled panels"),
        (lambda maps: fields({"a": maps["sst"]}), r"isel\(time=0\)"),
        (lambda maps: fields({"a": maps}), "give a DataArray"),
        (lambda maps: fields({"a": SPOT[:0]}), "no cells"),
        (lambda maps: fields({"a": SPOT}, kind="wind"), "choose from temperature"),
        (lambda maps: fields({"a": SPOT}, kind=["error"] * 2), "2 kinds for 1 panels"),
        (lambda maps: fields({"a": SPOT}, columns=0), "whole number from 1"),
        (lambda maps: fields({"a": SPOT}, outline=(1, 2, 3)), "four numbers"),
        (lambda maps: estimates(maps, [0]), "from 1 to 4"),
        (lambda maps: estimates(maps, []), "at least one date"),
        (lambda maps: estimates(maps["sst"]), "need sst and sst_se"),
        (lambda maps: overview(maps, day="2021-01-01"), "from 2020-02-27 to 2020-03-01"),
        (lambda maps: observations([]), "no observations"),
        (lambda maps: observations([SPOT]), "open_instruments"),
        (lambda maps: basis(maps, maps), r"basis\(grid\)"),
        (lambda maps: movie(maps, "a.avi"), ".gif or .mp4"),
        (lambda maps: movie(maps, "a.gif", fps=0), "fps is 0"),
        (lambda maps: movie(maps, "a.gif", width=5), "from 200"),
    ],
)
def test_bad_input_names_the_fix(maps, call, message):
    with pytest.raises(dfgp.InputError, match=message):
        call(maps)
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_gif_has_a_frame_for_each_day_with_one_scale(maps, instruments):
    made = movie(maps, "days.gif", instruments=instruments, fps=4, width=600)
    pictures = frames(made.path)
    assert [picture.shape[1] for picture in pictures] == [600] * 4
    assert all((one != other).mean() > 0.1 for one, other in combinations(pictures, 2))
    assert all((picture[-35:] == pictures[0][-35:]).all() for picture in pictures)  # the bars
    with Image.open(made.path) as gif:
        assert (gif.info["duration"], gif.info["loop"]) == (250, 0)

    # The last frame keeps nothing of the days before it.
    still = overview(maps, instruments, 4)
    still.savefig("still.png", dpi=600.01 / still.get_figwidth())
    error = abs(frames("still.png")[0].astype(int) - pictures[-1]).max(axis=2)
    assert (error > 10).mean() < 0.02  # only thin lines blend colours that the palette lacks
    assert made._repr_mimebundle_() == {
        "image/gif": base64.b64encode(made.path.read_bytes()).decode()
    }


def test_an_mp4_sends_every_frame_to_ffmpeg(maps, ffmpeg):
    made = movie(maps, "days.mp4", fps=3, width=401)
    received = json.loads(made.path.read_text())
    options = dict(zip(received["arguments"], received["arguments"][1:], strict=False))
    width, height = map(int, options["-video_size"].split("x"))
    assert (width, options["-framerate"]) == (401, "3")
    assert received["bytes"] == 4 * width * height * 3
    assert "data:video/mp4" in made._repr_mimebundle_()["text/html"]


@pytest.mark.parametrize(
    ("variable", "message"), [("FFMPEG_FAILS", "Unknown encoder"), ("PATH", "install it")]
)
def test_a_failed_mp4_leaves_the_older_file(maps, ffmpeg, monkeypatch, variable, message):
    Path("days.mp4").write_text("older")
    monkeypatch.setenv(variable, os.devnull)
    with pytest.raises(dfgp.InputError, match=message):
        movie(maps, "days.mp4")
    assert [file.read_text() for file in Path().iterdir()] == ["older"]


def test_the_command_draws_what_python_draws(cli, maps):
    dfgp.save(maps, "maps.nc")
    options = "--days 2,2020-03-01 --dpi 60 --outline 177 -178 16 19"
    status, out, err = cli("plot", "maps.nc", "-o", "new/days.png", *options.split())
    assert (status, out, err) == (0, "Wrote new/days.png from simulated data\n", "")
    estimates(maps, [2, 4], outline=(177, 182, 16, 19)).savefig("python.png", dpi=60)
    np.testing.assert_array_equal(frames("new/days.png"), frames("python.png"))


@pytest.mark.slow
def test_the_suffix_chooses_the_format(cli, maps):
    dfgp.save(maps, "maps.nc")
    for name in ("a.pdf", "a.SVG", "a.gif"):
        assert cli("plot", "maps.nc", "-o", name, "--days", "1,3", "--dpi", 50)[0] == 0
    assert b"/Subtype /Image" in Path("a.pdf").read_bytes()
    assert Path("a.SVG").read_text().count("<image") >= 4
    assert [picture.shape[1] for picture in frames("a.gif")] == [550] * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("maps.png -o maps.png", "also an input"),
        ("maps.png -o a.doc", "end its name in .png"),
        ("maps.png -o a.png --days 9", "from 1 to 4"),
        ("maps.png -o a.gif --days 1,", "from 1 to 4"),
        ("maps.png -o a.png --fps 3", "--fps is for movies"),
        ("maps.png -o a.gif --fps 0", "fps is 0"),
        ("maps.png -o a.png --dpi 0", "from 40 to 600"),
        ("missing.nc -o a.png", "no file missing.nc"),
    ],
)
def test_the_command_refuses_and_loses_nothing(cli, maps, arguments, message):
    dfgp.save(maps, "maps.nc")
    Path("maps.nc").rename("maps.png")  # a result with a picture's name
    before = Path("maps.png").read_bytes()
    status, _, err = cli("plot", *arguments.split())
    assert status == 1
    assert message in err
    assert [file.read_bytes() for file in Path().iterdir()] == [before]


def test_help_loads_no_plotting_library():
    command = [sys.executable, "-X", "importtime", "-c", "from dfgp.cli import main; main(['-h'])"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "figure or a movie" in done.stdout
    assert not any(name in done.stderr for name in ("matplotlib", "cartopy", "PIL"))
