"""Products of a saved result: their values, their intervals, and what they refuse."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from cases import FIRST_DAY, gridded, small_sea
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import dfgp
from dfgp.data.error_model import SCALES, ErrorModel, as_attribute
from dfgp.derived.products import periods_of
from dfgp.io.write.output import stamp

RELEASES = Path(__file__).parents[1] / "releases"
TRUTH, SHARP, COARSE = small_sea(days=12)
BOX = 176.2, 179.1, 16.3, 18.4
CORNERS = [[176.2, 16.3], [179.1, 16.3], [179.1, 18.4], [176.2, 18.4], [176.2, 16.3]]
POLYGON = {"type": "Polygon", "coordinates": [CORNERS]}
pytestmark = pytest.mark.filterwarnings("ignore:Heat stress adds up")


@pytest.fixture(scope="module")
def fit():
    return dfgp.DFGP(1).fit([SHARP, COARSE])


@pytest.fixture(scope="module")
def maps(fit):
    return fit.smooth()


def known_errors(sst, passing=0.3, staying=0.2, kept=0.6):
    """A result for these values, whose errors are of two stated parts."""
    _, rows, columns = sst.shape
    sst = gridded(sst, 200.05 + 0.1 * np.arange(columns), 0.05 + 0.1 * np.arange(rows))
    lasting = np.zeros((3, SCALES))
    lasting[1:, 0] = passing**2, staying**2
    ones = np.ones(SCALES)
    model = ErrorModel(ones / 1e3, ones, ones / 2, 0 * ones, lasting, np.array([0, kept, 1]))
    fields = {"sst_se": np.hypot(passing, staying), "unseen_weather": 0, "station_factor": 1}
    attrs = stamp("maps", "", True) | {"error_model": as_attribute([FIRST_DAY], [model])}
    return xr.Dataset({"sst": sst, **{n: 0 * sst + v for n, v in fields.items()}}, attrs=attrs)


def true_seas(course, seed=0, passing=0.3, staying=0.2, kept=0.6):
    """Seas that the map of `known_errors` could be of, one in each of 3,000 cells."""
    rng = np.random.default_rng(seed)
    errors = rng.normal(0, passing, (len(course), 30, 100))
    for day in range(1, len(course)):
        errors[day] = kept * errors[day - 1] + np.sqrt(1 - kept**2) * errors[day]
    return course[:, None, None] + errors + rng.normal(0, staying, errors.shape[1:])


def stress_by_the_book(sst, warmest):
    hotspot = pd.DataFrame(np.reshape(sst - warmest, (len(sst), -1)))
    return hotspot.where(hotspot >= 1, 0).rolling(84, min_periods=1).sum().to_numpy() / 7


@pytest.mark.parametrize(
    ("mean", "days", "complete"),
    [
        ("week", [4, 7, 1], [0, 1, 0]),  # from a Thursday
        ("month", [3, 9], [0, 0]),
        ("all", [12], [1]),
        (5, [5, 5, 2], [1, 1, 0]),
    ],
)
def test_means_agree_with_the_maps_and_mark_part_filled_periods(maps, mean, days, complete):
    means = dfgp.derive(maps, mean=mean)
    assert means["days"].values.tolist() == days
    assert means["complete"].values.tolist() == complete
    for number, (start, stop) in enumerate(means["time_bnds"].values):
        some = maps.sel(time=(maps["time"] >= start) & (maps["time"] < stop))
        assert some.sizes["time"] == days[number]
        assert_allclose(means["sst"][number], some["sst"].mean("time"), atol=1e-5)
        for name in ("sst_se", "point_sd"):
            independent = np.sqrt((some[name] ** 2).sum("time")) / days[number]
            assert (means[name][number] <= some[name].mean("time") + 1e-6).all()
            assert (
                means[name][number] >= independent * (1.05 if days[number] > 1 else 0.999)
            ).all()


@given(st.integers(-9000, 30000), st.integers(1, 400), st.sampled_from(["week", "month", 1, 10]))
def test_every_day_lies_in_one_period_of_the_calendar(first, count, mean):
    dates = (first + np.arange(count)).astype("M8[D]")
    starts, stops = periods_of(dates, mean)
    assert ((starts <= dates) & (dates < stops)).all()
    assert (np.unique(starts)[1:] == np.unique(stops)[:-1]).all()
    if isinstance(mean, str):
        expected = pd.DatetimeIndex(dates).to_period(mean[0].upper()).start_time
        assert (starts == expected.values).all()


def test_a_means_error_is_exact_for_errors_of_known_memory():
    lags = abs(np.arange(7)[:, None] - np.arange(7))
    exact = np.sqrt((0.3**2 * 0.6**lags + 0.2**2).mean())
    found = dfgp.derive(known_errors(np.zeros((7, 2, 2))), mean="all")
    assert_allclose(found["sst_se"], exact, rtol=1e-3)


@pytest.mark.parametrize("is_filtered", [False, True])
def test_the_correlation_from_day_to_day_is_that_of_the_exact_posterior(is_filtered):
    prior = 0.8 ** abs(np.arange(6)[:, None] - np.arange(6))
    noise = np.array([0.1, 1e9, 0.5, 0.02, 1e9, 0.3])

    def weights(day):
        seen = np.where((np.arange(6) <= day) | (not is_filtered), noise, 1e12)
        return np.linalg.solve(prior + np.diag(seen), prior[day])

    gain = np.array([weights(day) for day in range(6)])
    left = np.eye(6) - gain
    errors = left @ prior @ left.T + (gain * noise) @ gain.T
    variances = np.tile(errors.diagonal(), (SCALES + 3, 1))
    ones = np.ones(SCALES)
    model = ErrorModel(ones, ones, 0.8 * ones, ones, np.zeros((3, SCALES)), np.ones(3))
    found = model.parts(variances[:, 1:], variances[:, :-1], is_filtered).kept[0]
    sd = np.sqrt(errors.diagonal())
    assert_allclose(found, errors.diagonal(1) / sd[1:] / sd[:-1], rtol=1e-4)


def test_means_hold_a_known_field_and_agree_with_the_fits_own(fit, maps):
    means = dfgp.derive(maps, mean=6)
    error = means["sst"] - TRUTH.coarsen(time=6).mean().values
    assert 0.9 < (abs(error) < 1.96 * means["sst_se"]).mean() < 0.985
    exact = fit.mean(BOX)
    daily, whole = (dfgp.derive(maps, regions={"box": BOX}, mean=m) for m in (None, "all"))
    assert_allclose(daily["sst"][:, 0], exact["sst"], atol=1e-4)
    assert 0.85 < (daily["sst_se"][:, 0] / exact["sst_se"]).mean() < 1.5
    assert 0.85 < whole["sst_se"].item() / exact["period_sst_se"] < 1.7


@pytest.mark.parametrize("peak", [0.7, 1.2, 2.5])
def test_days_above_and_heat_stress_have_limits_that_hold(peak):
    course = 28.5 + (peak + 0.5) * np.exp(-(((np.arange(130) - 45) / 22) ** 2))
    result = known_errors(course[:, None, None] + np.zeros((2, 2)))
    found = dfgp.derive(result, exceed=30, heat_stress=29).isel(lat=0, lon=0)
    seas = true_seas(course)
    assert_allclose(found["probability"], norm.sf(30, course, np.hypot(0.3, 0.2)), atol=1e-5)
    assert_allclose(found["degree_heating_weeks"], stress_by_the_book(course, 29)[:, 0], atol=1e-4)
    assert found["heat_stress_days"].values.tolist() == [*range(1, 84), *[84] * 47]
    counts = (seas > 30).sum(axis=0)
    assert_allclose(found["days_above"], counts.mean(), rtol=0.05)
    stress = stress_by_the_book(seas, 29)
    cases = [("degree_heating_weeks", found.isel(time=day), stress[day]) for day in (50, 90, 125)]
    for name, limits, values in [("days_above", found, counts), *cases]:
        low, high = (float(limits[f"{name}_{end}"]) for end in ("low", "high"))
        assert ((low <= values) & (values <= high)).mean() > 0.93
        assert high - low < 1.7 * np.ptp(np.quantile(values, [0.025, 0.975]))


def test_heat_stress_follows_the_example_of_coral_reef_watch():
    """Skirving et al. (2020): of HotSpots of 1.0, 2.0, 0.8 and 1.2 °C, the third does not count."""
    sst = np.float32(29.3) + np.float32([1.0, 2.0, 0.8, 1.2])[:, None, None] + np.zeros((2, 2))
    with pytest.warns(dfgp.DFGPWarning, match="adds up 84 days, and the maps have 4"):
        found = dfgp.derive(known_errors(sst), heat_stress=29.3)
    assert_allclose(found["degree_heating_weeks"][-1], 0.6, atol=1e-5)


def climatology(kind):
    """On other cells, across the date line and from north to south. March is the warmest month."""
    lon, lat = np.arange(-179.5, 180), np.arange(24.5, 10, -1)
    slope = xr.DataArray(0.1 * lat[:, None] + 0 * lon, {"lat": lat, "lon": lon})
    by_month = xr.DataArray(24 - abs(np.arange(1, 13) - 3.0), {"month": np.arange(1, 13)}) + slope
    if kind == "monthly, in kelvin":
        return xr.Dataset({"mean": (by_month + 273.15).assign_attrs(units="K"), "count": slope})
    if kind == "daily":
        middles = (by_month["month"].values - 0.5) * 30.5
        days = np.arange(1, 367)
        course = np.interp(days - 0.5, middles, by_month[:, 0, 0] - slope[0, 0], period=366)
        return (xr.DataArray(course, {"dayofyear": days}) + slope).to_dataset(name="sst")
    names = pd.date_range("2001", periods=12, freq="MS").month_name().str.lower()
    fields = {f"sst_clim_{name}": by_month[n].drop_vars("month") for n, name in enumerate(names)}
    return xr.Dataset(fields | {"sst_clim_mmm": 24 + slope, "mask": 0 * slope}).expand_dims("time")


@pytest.mark.parametrize("kind", ["monthly, in kelvin", "daily", "as Coral Reef Watch's"])
def test_a_climatology_may_be_on_other_cells_and_in_other_layouts(maps, kind, tmp_path):
    climatology(kind).to_netcdf(file := tmp_path / "usual.nc")
    found = dfgp.derive(maps, anomaly=file, heat_stress=file)
    usual = 23 + (57.5 + np.arange(12) - 45.75) / 30.5
    expected = maps["sst"] - xr.DataArray(usual, dims="time") - 0.1 * maps["lat"]
    assert_allclose(found["anomaly"], expected, atol=1e-4)
    assert_allclose(found["anomaly_se"], maps["sst_se"], rtol=1e-5)
    warmest = found["maximum_monthly_mean"] - 0.1 * maps["lat"]
    assert_allclose(warmest, 24 - 0.25 * (kind == "daily"), atol=0.01)


def test_a_polygon_may_be_given_in_any_usual_way(fit, tmp_path):
    feature = {"type": "Feature", "geometry": POLYGON, "properties": None}
    (file := tmp_path / "reef.geojson").write_text(json.dumps(feature))
    shape = shapely.Polygon(CORNERS)
    expected = fit.mean(BOX)[["sst", "sst_se"]]
    for region in shape, shape.wkt, POLYGON, json.dumps(feature), file, str(file):
        xr.testing.assert_allclose(fit.mean(region)[["sst", "sst_se"]], expected)


def test_regions_keep_their_names_and_holes_and_may_cross_the_date_line(maps, tmp_path):
    hole = shapely.box(177, 17, 178, 18)
    shapes = [
        shapely.box(176, 16, 179, 19) - hole,
        shapely.MultiPolygon([shapely.box(179, 16, 180, 18), shapely.box(-180, 16, -178, 18)]),
        shapely.Polygon([(179, 16), (-178, 16), (-178, 18), (179, 18)]),
        shapely.box(0, 0, 1, 1),
    ]
    properties = {"NAME": "Récif"}, {"site_name": "cut"}, {"name": "cut"}, {}
    features = [
        {"type": "Feature", "geometry": shape.__geo_interface__, "properties": each}
        for shape, each in zip(shapes, properties, strict=True)
    ]
    file = tmp_path / "reefs.json"
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    with pytest.warns(dfgp.DFGPWarning, match="no sea cells in region 4"):
        found = dfgp.derive(maps, regions=file)
    assert found["region"].values.tolist() == ["Récif", "cut", "cut 3", "region 4"]
    lon, lat = xr.broadcast(maps["lon"], maps["lat"])
    inside = shapes[0], *[shapely.box(179, 16, 182, 18)] * 2
    for number, shape in enumerate(inside):
        weights = np.cos(np.radians(lat)) * shapely.contains_xy(shape, lon.values, lat.values)
        expected = maps["sst"].weighted(weights).mean(["lon", "lat"])
        assert_allclose(found["sst"][:, number], expected, atol=1e-4)
    assert found["sst"][:, 3].isnull().all()


def test_a_forecast_has_chances_but_enters_no_mean_or_count(maps):
    ahead = maps.assign(lead_days=("time", [0] * 10 + [1, 2]))
    known = maps.isel(time=slice(10))
    with pytest.warns(dfgp.DFGPWarning, match="2 days are a forecast"):
        xr.testing.assert_equal(*(dfgp.derive(each, mean="all") for each in (ahead, known)))
    found = dfgp.derive(ahead, exceed=26)
    assert found["probability"].sizes["time"] == 12
    xr.testing.assert_equal(found["days_above"], dfgp.derive(known, exceed=26)["days_above"])


@pytest.mark.parametrize("file", ["format-1/multiscale-smooth.nc", "format-2/car-filter.nc"])
def test_an_earlier_format_gives_the_widest_errors_and_says_how_to_narrow_them(file):
    old = dfgp.load_maps(RELEASES / file)
    assert_allclose(dfgp.derive(RELEASES / file, anomaly=20)["anomaly"], old["sst"] - 20, atol=1e-5)
    with pytest.warns(dfgp.DFGPWarning, match="widest error .* run dfgp fuse again"):
        means = dfgp.derive(RELEASES / file, mean="all", exceed=26)
    for name in ("sst", "sst_se"):
        assert_allclose(means[name][0], old[name].mean("time"), rtol=1e-4)
    assert (means["point_sd"].notnull() == means["sst"].notnull()).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Nothing is asked for"),
        ({"mean": "fortnight"}, "give week, month, all"),
        ({"mean": 0}, "whole number of days"),
        ({"exceed": 303.15}, "a temperature in °C"),
        ({"exceed": np.nan}, "a temperature in °C"),
        ({"heat_stress": 302}, "no sea's temperature"),
        ({"anomaly": "absent.nc"}, "There is no file absent.nc"),
        ({"anomaly": SHARP.isel(time=0, lon=slice(4))}, "cells reach beyond"),
        ({"anomaly": xr.Dataset({"a": TRUTH[0], "b": TRUTH[1].variable})}, "which of a, b"),
        ({"regions": {"type": "Point", "coordinates": [177, 17]}}, "not points or lines"),
        ({"regions": {"reef": shapely.box(5e5, 2e6, 6e5, 3e6)}}, "reef, .* not in degrees"),
        ({"regions": {"reef": "POLYGON ((1 2"}}, "is no polygon"),
        ({"regions": {"reef": (0, 1, 0, 1)}}, "no sea cells in reef; give polygons within"),
        ({"regions": __file__}, "is not GeoJSON"),
    ],
)
def test_a_wrong_request_is_refused_with_its_fix(maps, options, words):
    with pytest.raises(dfgp.InputError, match=words):
        dfgp.derive(maps, **options)


def test_maps_that_are_not_a_run_of_days_are_refused(maps):
    weekly = dfgp.derive(maps, mean="week")
    for wrong, words in (weekly, "derived already"), (maps.isel(time=[0, 2]), "unbroken run"):
        with pytest.raises(dfgp.InputError, match=words):
            dfgp.derive(wrong, mean="all")
    with pytest.raises(dfgp.InputError, match="validate the daily ones"):
        dfgp.validate(weekly, TRUTH.to_dataframe().reset_index())


def test_the_command_writes_what_the_function_gives_and_spares_its_inputs(maps, cli, tmp_path):
    dfgp.save(maps, result := tmp_path / "maps.nc")
    options = "--mean", "week", "--exceed", 26, "--anomaly", 25, "--heat-stress", 25
    status, said, _ = cli("derive", result, *options, "-o", tmp_path / "out.nc")
    assert status == 0
    assert "The period from 2020-02-27 is part-filled, with 4 of its days." in said
    expected = dfgp.derive(result, mean="week", exceed=26, anomaly=25, heat_stress=25)
    xr.testing.assert_allclose(dfgp.load_maps(tmp_path / "out.nc"), expected)
    assert "is also an input" in cli("derive", result, *options, "-o", result)[2]
    assert (
        "only daily maps" in cli("derive", result, *options, "--layout", "ghrsst-l4", "-o", "x")[2]
    )


@pytest.mark.slow
def test_a_longer_series_needs_no_more_memory(cli, tmp_path):
    peaks = []
    for days in (2, 86, 206):  # the first imports what is needed
        dfgp.save(known_errors(np.full((days, 40, 50), 30.0)), tmp_path / "maps.nc")
        tracemalloc.start()
        options = "--exceed", 30, "--heat-stress", 29, "-o", tmp_path / "out.nc"
        assert cli("derive", tmp_path / "maps.nc", *options)[0] == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 120 * 40 * 50 * 4  # one field on the further days
