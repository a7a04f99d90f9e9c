"""Stations on the dashboard: drawn, clicked, fused, held out and uploaded."""

import runpy

import numpy as np
import pytest
import walking
import xarray as xr
from moored_seas import moored_sea
from walking import Page, finish

import dfgp
from dfgp import app
from dfgp.app import sources
from dfgp.app.request import script

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("shared_fits", "rough_fits")]
SEA = moored_sea(days=3, side=16, count=4)


def dots(page):
    data = (each.data_source.data for each in page.maps()[0].renderers)
    return next(each for each in data if "shape" in each)


def visit(monkeypatch, source):
    walking.stop_the_clock(monkeypatch)
    page = Page(app.State(source))
    page.address.arrive()
    finish(page.state)
    return page


def test_uploaded_stations_join_the_sea_in_view_and_can_be_tested_against(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    SEA.infrared.to_netcdf("infrared.nc")
    SEA.buoys.to_csv("buoys.csv", index=False)
    page = visit(monkeypatch, sources.open_source("infrared.nc"))
    state = page.state
    assert (len(dots(page)["x"]), page.text("stations")) == (0, "")

    state.upload({"buoys.csv": (tmp_path / "buoys.csv").read_bytes()})
    finish(state)
    assert state.instruments == ["infrared", "buoys"]
    assert dots(page)["shape"] == ["circle"] * 4
    assert page.control("On the scale of").value == state.run.any_maps.attrs["reference"] == "buoys"

    page.control("On the scale of").value = "infrared"
    page.press("Hold out").control("platforms").value = 50
    finish(page.press("Model").state)
    assert state.run.any_maps.attrs["reference"] == "infrared"
    assert sorted(dots(page)["shape"]) == ["circle"] * 2 + ["diamond"] * 2
    assert state.history[0]["n"] == 2 * 3 * 8
    (tmp_path / "repeat.py").write_text(script(state.run.request, state.source))
    runpy.run_path("repeat.py")
    repeated = dfgp.load_maps("repeat-smoothed.nc")["sst"]
    xr.testing.assert_allclose(repeated, state.run.maps["smooth"]["sst"], atol=1e-4)

    state.instruments = ["infrared"]
    finish(state)
    found = dfgp.validate(state.run.maps["smooth"], SEA.buoys)
    assert f"the RMSE {found.scores.loc['all', 'rmse']:.2f} °C" in page.text("stations")
    today = found.matchups[found.matchups["time"] == SEA.truth["time"].values[state.day - 1]]
    coldest = today.loc[today["error"].idxmin()]
    colour = dots(page)["colour"][
        np.argmin(abs(dots(page)["y"] - coldest["lat"]) + abs(dots(page)["x"] - coldest["lon"]))
    ]
    assert colour[5:] > colour[1:3], "more blue than red"

    walking.tap(page.maps()[0], coldest["lon"] + 0.01, coldest["lat"])
    assert page.text("series").startswith(f"Station {coldest['platform']},")
    series = found.matchups.query("platform == @coldest.platform")["observed"]
    (chart,) = page.charts()
    drawn = (
        np.asarray(column) for each in chart.renderers for column in each.data_source.data.values()
    )
    assert any(
        each.dtype.kind == "f" and each.shape == (3,) and np.allclose(each, series)
        for each in drawn
    )


def test_a_saved_result_takes_stations_too(monkeypatch, tmp_path):
    dfgp.save(dfgp.DFGP(1).fit(SEA.infrared).smooth(), tmp_path / "maps.nc")
    page = visit(monkeypatch, sources.open_source(tmp_path / "maps.nc"))
    page.state.upload({"buoys.csv": SEA.buoys.to_csv(index=False).encode()})
    finish(page.state)
    assert dots(page)["shape"] == ["diamond"] * 4
    assert "the 95% bands hold" in page.text("stations")
    walking.tap(page.maps()[0], *SEA.buoys[["lon", "lat"]].iloc[0])
    assert page.text("series").startswith("Station B0")
