"""The first look at data, the charts of fits and scores, and the summaries in Jupyter."""

from dataclasses import replace

import numpy as np
import pytest
from cases import gridded, small_sea
from numpy.testing import assert_allclose

import dfgp
from dfgp.data import statistics

_, SHARP, COARSE = small_sea(days=4, shape=(24, 36))
INSTRUMENTS = dfgp.open_instruments([SHARP, COARSE])
GRID = dfgp.choose_grid(INSTRUMENTS)


@pytest.fixture(scope="module")
def study():
    return dfgp.cross_validate(INSTRUMENTS, None, "car,fixed-rank", resolutions=1)


def words(figure):
    figure.draw_without_rendering()
    return " ".join(text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text")))


def test_white_noise_has_flat_semivariograms_at_its_variance():
    lon, lat = 200 + 0.1 * np.arange(60), 0.1 * np.arange(50)
    values = 25 - lat[:, None] ** 2 + np.random.default_rng(0).normal(0, 0.5, (4, 50, 60))
    instrument = dfgp.open_instrument(gridded(values, lon, lat))
    in_space = statistics.spatial_variogram(instrument.observations)
    in_time = statistics.temporal_variogram(instrument.observations, instrument.pixels)
    assert 11 < in_space.lags[0] < 16  # next-door and diagonal neighbours
    assert in_space.lags[-1] > 300
    assert list(in_time.lags) == [1, 2, 3]
    assert_allclose([*in_space.semivariance[:-1], *in_time.semivariance], 0.25, rtol=0.12)


def test_matchups_find_the_bias():
    sharp, coarse = statistics.matchups(*(each.observations for each in INSTRUMENTS), GRID).T
    assert np.mean(coarse - sharp) == pytest.approx(0.3, abs=0.05)
    assert f"{len(sharp)} pairs" in words(dfgp.plot.differences(INSTRUMENTS))
    with pytest.raises(dfgp.InputError, match="two instruments"):
        dfgp.plot.differences(INSTRUMENTS[:1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["coverage", "footprints", "differences", "latitude_trend", "semivariograms"]
)
def test_data_charts_take_points_and_odd_names_and_say_simulated(name):
    table = COARSE.to_dataframe().dropna().reset_index().sample(60, random_state=0)
    points = replace(dfgp.open_instrument(table, name=r"$\buoy$"), simulated=True)
    said = words(getattr(dfgp.plot, name)([INSTRUMENTS[0], points]))
    assert "simulated data" in said
    assert "buoy" in said
    assert "simulated" not in words(getattr(dfgp.plot, name)(INSTRUMENTS))


def test_coverage_counts_the_days_seen():
    assert f"sharp: {SHARP.notnull().mean():.0%} of the sea" in words(
        dfgp.plot.coverage(INSTRUMENTS)
    )


def test_score_figures_and_table_show_the_scores(study):
    own = study.scores.query("method == 'fixed-rank' and holdout == 'block'")
    assert_allclose(dfgp.plot.scores(study, "block").axes[1].lines[1].get_ydata(), own["crps"])
    summary = study.summary.set_index(["method", "holdout"]).loc["car", "random"]
    assert dfgp.plot.score_table(study).loc["car", ("random", "RMSPE, °C")] == round(
        summary["rmspe"], 3
    )
    curve = dfgp.plot.calibration(study).axes[1].lines[1]
    assert np.interp(0.95, *curve.get_data()) == pytest.approx(summary["coverage95"])
    with pytest.raises(dfgp.InputError, match="choose from block, random, all"):
        dfgp.plot.scores(study, "cloud")


def test_fit_charts_show_the_fit(study):
    fit = study.fits["car"]
    assert_allclose(
        dfgp.plot.traces(fit).axes[2].lines[0].get_ydata(), fit.trace["fine_variance"][:, 0]
    )
    image = dfgp.plot.propagators(study.fits).axes[0].images[0].get_array()
    assert_allclose(image.diagonal(), fit.parameters.dynamics.correlation[0])
    mean = fit.mean((178, 184, 17, 21))
    assert_allclose(dfgp.plot.series(mean).axes[0].lines[0].get_ydata(), mean["sst"])
    with pytest.raises(dfgp.InputError, match="time alone"):
        dfgp.plot.series(fit.smooth())
    with pytest.raises(dfgp.InputError, match="no trace"):
        dfgp.plot.traces(dfgp.DFGP().fit(INSTRUMENTS, fit.parameters))


@pytest.mark.slow
def test_multiscale_charts_show_the_fit_also_beside_another_model(study):
    fit = dfgp.DFGP(1).fit([INSTRUMENTS[0], replace(INSTRUMENTS[1], simulated=True)])
    figure = dfgp.plot.traces({"new": fit, "old": study.fits["car"]})
    assert_allclose(figure.axes[0].lines[0].get_ydata(), fit.trace["gap_score"])
    assert_allclose(figure.axes[3].lines[2].get_ydata(), fit.trace["memory_days"][:, 2])
    assert all(text in words(figure) for text in ("across gaps", "Log-likelihood", "33 km"))

    figure, own = dfgp.plot.spectrum(fit), fit.parameters.spectrum
    size, memory = (np.hstack([line.get_ydata() for line in axes.lines]) for axes in figure.axes)
    noise = fit.parameters.noise_variance[0].repeat(2)
    assert_allclose(size**2, np.hstack([own.lasting, own.daily, noise]))
    assert_allclose(memory, own.memory)
    assert all(
        text in words(figure) for text in ("simulated data", "White noise of coarse", "basis")
    )
    assert figure.axes[0].get_xticklabels()[0].get_text() == "33"  # 0.6 of half a degree
    with pytest.raises(dfgp.InputError, match="car model has no spectrum"):
        dfgp.plot.spectrum(study.fits["car"])
    with pytest.raises(dfgp.InputError, match="no matrix H"):
        dfgp.plot.propagators(fit)


@pytest.mark.slow
def test_each_part_of_the_transect_helps_under_the_cloud():
    def error(**settings):
        return float(words(dfgp.plot.transect(**settings)).split("RMS error ")[1].split()[0])

    assert error() < error(footprint=0) < error(footprint=0, correlation=0)
    assert error(footprint=0) < error(footprint=0, functions=3)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_summaries_give_the_facts_and_escape_names():
    named = replace(INSTRUMENTS[1], name="<script>", simulated=True)
    fit = dfgp.DFGP(1).fit([INSTRUMENTS[0], named])
    for page in (named._repr_html_(), fit._repr_html_()):
        assert "&lt;script&gt;" in page
        assert "simulated data" in page
        assert f"{len(named):,}" in page
    assert f"{fit.smooth()['bias'][1]:+.3f}" in fit._repr_html_()
    assert f"{fit.parameters.basis.spacing_km[0]:,.0f}" in fit.parameters.basis._repr_html_()
