"""The dashboard on simulated chlorophyll, and on a quantity that it does not know."""

import re

import numpy as np
import pytest
import walking
from bokeh.models import LogScale
from layouts import chlorophyll, saved
from numpy.testing import assert_allclose
from test_drawn_stations import visit

import dfgp
from dfgp.app import sources
from dfgp.app.views.tiles import layer_names

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("rough_fits")]

FIELD = chlorophyll()
STATIONS = b"time,lon,lat,station,temp,chl\n" + b"".join(
    b"2021-06-0%d,-39.45,30.45,A,20,1.%d\n" % (day, day) for day in range(1, 5)
)


def words_of(page):
    plots = [*page.maps(), *page.charts()]
    labels = [axis.axis_label for plot in plots for axis in plot.axis]
    labels += [plot.title and plot.title.text for plot in plots]
    return f"{page.look()} {labels} {[figure.right[0].title for figure in page.maps()]}"


def is_log(figure):
    return any(each.data_source.tags == ["log10"] for each in figure.renderers)


def test_no_tab_or_layer_of_chlorophyll_speaks_of_temperature(monkeypatch):
    page = visit(monkeypatch, sources.open_source(FIELD))
    state = page.state
    state.upload({"stations.csv": STATIONS})
    walking.finish(state)
    assert (state.message, len(state.source.stations)) == ("", 1)
    state.use_paper_design()
    state.refit()
    walking.finish(state)
    state.pin()
    said = []
    for name in layer_names(state):
        page.control("Layer 3").value = name
        said.append(words_of(page))
        is_value = name.startswith(("Observed", "Screened", "Estimate", "Mean of", "Part: trend"))
        assert is_log(page.maps()[2]) == is_value, name
    (series,) = page.charts()
    assert isinstance(series.y_scale, LogScale)
    assert series.yaxis[0].axis_label == "Chlorophyll, mg/m³"
    said += [words_of(page.press(tab)) for tab in ("Compare", "Scores", "Instruments", "Files")]
    assert not re.findall(r".{20}(?:°C|SST|\bsst|emperature|warmer)", " ".join(said))
    assert "CRPS, log10" in " ".join(said)


def test_the_layers_are_the_results_and_those_of_derive(monkeypatch, tmp_path):
    maps = dfgp.DFGP(progress=False).fit(FIELD).smooth()
    dfgp.save(maps, tmp_path / "maps.nc")
    page = visit(monkeypatch, sources.open_source(tmp_path / "maps.nc"))
    page.press("4 maps")
    layers = "Estimate", "Mean of all days", "Error of that mean", "Chance above a value"
    for number, name in enumerate(layers, 1):
        page.control(f"Layer {number}").value = name
    page.control("threshold").value = "1.2 mg/m³"
    means, daily = (dfgp.derive(maps, mean=mean, exceed=1.2) for mean in ("all", None))
    day = page.state.day - 1
    chance = 100 * daily["probability"][day]
    expected = maps["chlor_a"][day], means["chlor_a"][0], means["chlor_a_log10_se"][0], chance
    for figure, field in zip(page.maps(), expected, strict=True):
        shown = 10 ** walking.image(figure) if is_log(figure) else walking.image(figure)
        assert_allclose(shown, field, rtol=1e-3, atol=1e-3)
    assert [figure.right[0].title for figure in page.maps()] == ["mg/m³", "mg/m³", "log10", "%"]


def test_another_variable_is_uploaded_by_name(monkeypatch, tmp_path):
    page = visit(monkeypatch, sources.open_source(FIELD))
    field = (1e-6 * FIELD).rename("Rrs").assign_attrs(units="sr-1")
    page.state.upload({"a.nc": saved(field, tmp_path / "a.nc").read_bytes()}, variable="Rrs")
    walking.finish(page.state)
    estimate = page.maps()[2]
    mapper = estimate.right[0].color_mapper
    assert (estimate.right[0].title, is_log(estimate)) == ("sr-1", False)
    assert_allclose([mapper.low, mapper.high], np.nanquantile(field, [0, 1]), rtol=0.2)
    assert mapper.low < page.state.threshold < mapper.high
