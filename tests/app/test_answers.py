"""The dashboard's derived layers, and its GeoTIFF."""

import asyncio

import numpy as np
import pytest
import rasterio
import walking
from cases import small_sea
from numpy.testing import assert_allclose
from test_drawn_stations import visit

import dfgp
from dfgp import app
from dfgp.app import sources
from dfgp.app.link import apply_query

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("shared_fits", "rough_fits")]


def test_the_mean_the_chance_and_the_days_since_seen_are_those_of_the_result(monkeypatch):
    page = visit(monkeypatch, sources.open_source(small_sea()[1]))
    state = page.state
    maps = state.run.maps["smooth"]
    assert not [each for each in page.controls() if "threshold" in each.css_classes]
    layers = "Mean of all days", "Error of that mean", "Chance above a value", "Days since seen"
    for number, name in enumerate(layers, 1):
        page.control(f"Layer {number}").value = name
    page.control("threshold").value = "26,5"
    means, daily = (dfgp.derive(maps, mean=mean, exceed=26.5) for mean in ("all", None))
    day = state.day - 1
    chance, unseen = 100 * daily["probability"][day], maps["days_since_seen"][day]
    expected = means["sst"][0], means["sst_se"][0], chance, unseen
    for figure, field in zip(page.maps(), expected, strict=True):
        assert_allclose(walking.image(figure), field, atol=1e-3)
    assert [figure.right[0].title for figure in page.maps()] == ["°C", "°C", "%", "days"]

    fresh = app.State(state.source)
    assert (apply_query(fresh, page.query), fresh.threshold) == ([], 26.5)
    for text in ("warm", "nan", "300"):
        page.control("threshold").value = text
        assert (state.threshold, "no temperature" in state.message) == (26.5, True)

    download = page.press("Files").control("Download them for a GIS (GeoTIFF)")
    assert download.filename == "smoothed.tif"
    with rasterio.open(asyncio.run(download.callback())) as image:
        assert_allclose(image.read()[:, ::-1], np.vstack([maps["sst"], maps["sst_se"]]), 1e-6)
