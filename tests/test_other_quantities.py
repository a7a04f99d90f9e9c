"""Chlorophyll, salinity and any other field, all the way through. The seas are simulated."""

import ast
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from layouts import DAYS, chlorophyll, saved, sea
from matplotlib.colors import LogNorm
from matplotlib.text import Text
from numpy.testing import assert_allclose

import dfgp
from dfgp.data import quantity as quantities
from dfgp.data.quantity import CHLOROPHYLL, SALINITY, SST, Quantity

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("rough_fits")]

OF_SST = re.compile(r"°C|degree_C|\bSST|\bsst|[Tt]emperature|thermometer")
BOX = -39.9, -39.2, 30.2, 30.9
FIELD = chlorophyll(cloud=0.5)
FIELD[2, 2:10, 3:12] = np.nan


def model(name="default", **settings):
    return dfgp.DFGP(model=name, progress=False, **settings)


def stations(heading):
    """Two moorings that read 0.5 and 2 times the mean there, and a temperature too."""
    means = chlorophyll(cloud=0).mean("time")
    rows = [
        (
            day + np.timedelta64(hour, "h"),
            float(at["lon"]),
            float(at["lat"]),
            name,
            20,
            k * float(at),
        )
        for name, at in (("A", means[4, 5]), ("B", means[8, 13]))
        for day in DAYS
        for hour, k in ((3, 0.5), (15, 2))
    ]
    return pd.DataFrame(rows, columns=["time", "lon", "lat", "station", "temp", heading])


@pytest.fixture(scope="module")
def fit():
    return model().fit(FIELD)


@pytest.fixture(scope="module")
def maps(fit):
    return fit.smooth()


def test_chlorophyll_has_its_median_its_error_in_log10_and_a_skewed_band(maps):
    assert list(maps)[:4] == ["chlor_a", "chlor_a_log10_se", "chlor_a_low", "chlor_a_high"]
    assert maps["chlor_a"].attrs["units"] == "mg m-3"
    assert maps["chlor_a"].attrs["standard_name"] == CHLOROPHYLL.standard_name
    reach = 10 ** (1.96 * maps["chlor_a_log10_se"])
    assert_allclose(maps["chlor_a_high"], maps["chlor_a"] * reach, rtol=1e-4)
    assert_allclose(maps["chlor_a_low"], maps["chlor_a"] / reach, rtol=1e-4)
    assert float(maps["noise_sd"].mean()) == pytest.approx(0.08 / 4, rel=0.4)
    assert abs(np.log10(maps["chlor_a"] / chlorophyll(cloud=0))).mean() < 0.03


def test_clear_water_is_not_clipped_at_freezing():
    maps, poor = (model().fit((k * FIELD).assign_attrs(FIELD.attrs)).smooth() for k in (1, 0.001))
    assert_allclose(poor["chlor_a"] * 1000, maps["chlor_a"], rtol=0.002)


def test_salinity_is_never_below_zero_and_has_no_ice():
    fresh = (10 * (sea(cloud=0.5) - 21)).clip(0).drop_attrs()
    found = model().fit(xr.Dataset({"sss": fresh, "sea_ice_fraction": 0 * fresh + 1})).smooth()
    assert (float(found["sss"].min()), found["sss_se"].attrs["units"]) == (0, "1e-3")
    assert float(found["sss"].max()) > 8
    assert "sea_ice_fraction" not in found


def test_only_sst_is_screened_harder_on_the_low_side():
    field = sea(cloud=0)
    field[:, 4:8, :5] = np.nan
    field[1, 5, 5] -= 1.3
    counts = [
        int(model().fit(each).smooth()["n_screened"].sum())
        for each in (field, (field / 2 + 20).rename("sss").drop_attrs())
    ]
    assert counts == [1, 0]


@pytest.mark.parametrize(
    ("name", "transform", "factor"),
    [
        ("default", None, 1000),
        ("default", None, 1e-9),
        ("default", "log10", 1000),
        ("car", None, 1000),
        ("local-kriging", None, 1000),
    ],
)
def test_a_multiple_of_the_input_gives_that_multiple_of_the_result(
    tmp_path, cli, name, transform, factor
):
    def results(times):
        field = (times * FIELD).rename("turbidity").assign_attrs(units="NTU", long_name="haze")
        coarse = (1.1 * field).coarsen(lat=4, lon=4).mean().assign_attrs(field.attrs)
        files = [saved(each, tmp_path / f"{n}.nc") for n, each in (("a", field), ("b", coarse))]
        options = ["--variable", "turbidity", *["--transform", transform] * bool(transform)]
        status, out, err = cli("fuse", *files, *options, "--model", name, "-o", tmp_path / "m.nc")
        assert (status, OF_SST.findall(out + err)) == (0, [])
        found = dfgp.load_maps(tmp_path / "m.nc")
        if name != "default":
            return [found]
        return [found, dfgp.derive(found, mean="all", exceed=1.0 * times, anomaly=1.0 * times)]

    for once, scaled in zip(results(1), results(factor), strict=True):
        assert scaled["turbidity"].attrs["units"] == "NTU"
        for variable, field in once.items():
            if field.dtype.kind == "f":
                by = factor if field.attrs["units"] == "NTU" else 1
                slack = 2e-3 * float(abs(field).max())
                assert_allclose(scaled[variable] / by, field, atol=slack, err_msg=variable)


def test_a_filter_takes_no_prior_from_later_days():
    field = FIELD.rename("x").assign_attrs(units="m")
    wild = field.copy()
    wild[2:] *= 50
    first, second = (model().filter(each)["x_se"][:2] for each in (field, wild))
    assert_allclose(first, second)


def test_a_long_series_reads_the_same_quantity_in_every_window(tmp_path):
    days = DAYS[0] + np.arange(64)
    field = chlorophyll(days=days, shape=(6, 7))
    table = stations("chl").assign(lon=-39.75, lat=30.25).query("station == 'A'")
    table["time"] = np.resize(days[::9], len(table))
    table.to_csv(tmp_path / "b.csv", index=False)
    files = [saved(field, tmp_path / "a.nc"), tmp_path / "b.csv"]
    model(reference="a").fuse(files, tmp_path / "maps.nc")
    found = dfgp.load_maps(tmp_path / "maps.nc")
    assert abs(np.log10(found["chlor_a"] / field)).mean() < 0.05
    assert [each["used"] for each in json.loads(found.attrs["account"])] == [field.count(), 8]


@pytest.mark.parametrize("name", ["default", "car"])
def test_users_values_and_stored_parameters_are_in_log10(tmp_path, name):
    coarse = (2 * FIELD).coarsen(lat=4, lon=4).mean().assign_attrs(FIELD.attrs, sensor="wide")
    instruments = dfgp.open_instruments([FIELD, coarse])
    found = model(name, fixed={"noise_sd": {"wide": 0.07}}).fit(instruments)
    stored, first = found.parameters.to_xarray(), found.smooth()
    assert float(first["bias"][1]) == pytest.approx(np.log10(2), abs=0.03)
    assert_allclose(first["noise_sd"][1], 0.07, rtol=1e-3)
    assert 0.001**2 < stored["noise_variance"][0, 1] <= 0.0701**2
    assert float(found.trace["noise_sd"].max()) < 0.2
    found.parameters.save(tmp_path / "p.nc")
    again = model(name).fit(instruments, tmp_path / "p.nc").smooth()
    assert_allclose(again["chlor_a"], first["chlor_a"], rtol=1e-5)
    with pytest.raises(dfgp.InputError, match=r"chlorophyll.*temperature"):
        model(name).fit(sea(), tmp_path / "p.nc")


@pytest.mark.parametrize("name", ["chlor_a", "x"])
def test_an_archive_grows_as_the_whole_series_would(tmp_path, cli, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    field = FIELD.rename(name).assign_attrs(sensor="s")
    saved(field[:3], Path("a.nc")), saved(field[2:], Path("b.nc")), saved(field, Path("all.nc"))
    saved(sea(days=DAYS + 4).assign_attrs(sensor="s"), Path("sst.nc"))
    first = ["-o", "m.nc", "--save-state", "s.nc", "--save-params", "p.nc", "--variable"]
    assert cli("fuse", "a.nc", *first, name)[0] == 0
    later = ["--state", "s.nc", "-o", "m.nc", "--append"]
    assert cli("fuse", "b.nc", *later)[0] == 0
    assert cli("fuse", "all.nc", "--params", "p.nc", "-o", "whole.nc")[0] == 0
    assert_allclose(*(dfgp.load_maps(each)[name] for each in ("m.nc", "whole.nc")), rtol=1e-4)
    status, _, err = cli("fuse", "sst.nc", *later)
    assert (status, name in err, "temperature" in err) == (1, True, True)


def test_a_mean_is_of_the_concentration_and_agrees_with_the_draws(fit, maps):
    draws = fit.sample(300).sel(lon=slice(*BOX[:2]), lat=slice(*BOX[2:]))
    daily = draws.mean(["lat", "lon"])
    of_logs = 10 ** np.log10(draws).mean()
    assert daily.mean() > 1.015 * of_logs
    exact = fit.mean(BOX)
    assert_allclose(exact["chlor_a"], daily.median("draw"), rtol=0.01)
    assert_allclose(exact["chlor_a_log10_se"], np.log10(daily).std("draw"), rtol=0.25)
    assert_allclose(exact["period_chlor_a"], daily.mean("time").median(), rtol=0.005)
    of_period = np.log10(daily.mean("time")).std()
    assert_allclose(exact["period_chlor_a_log10_se"], of_period, rtol=0.25)
    derived = dfgp.derive(maps, regions={"box": BOX}, mean="all")
    assert_allclose(derived["chlor_a"].item(), exact["period_chlor_a"], rtol=0.002)
    assert derived["chlor_a_low"] < derived["chlor_a"] < derived["chlor_a_high"]


def test_a_mean_over_days_weighs_a_bloom_and_outlasts_one_unsure_day(maps):
    changed = maps.copy(deep=True)
    changed["chlor_a"][0] *= 100
    changed["chlor_a_log10_se"][3] = 1.0
    mean = dfgp.derive(changed, mean="all")["chlor_a"][0]
    assert_allclose(mean, changed["chlor_a"].mean("time"), rtol=0.05)
    same = dfgp.derive(maps, mean=1, exceed=1.0)
    for name in CHLOROPHYLL.fields(0, 0):
        assert_allclose(same[name], maps[name], rtol=1e-4)
    assert ((same["probability"] > 0.975) == (maps["chlor_a_low"] > 1)).mean() > 0.999


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(0.01, 100), st.floats(0, 1.5)), min_size=1, max_size=9))
def test_a_mean_lies_between_those_of_the_medians_and_of_the_expectations(terms):
    value, se = np.transpose(terms)
    sd, convexity = CHLOROPHYLL.terms(value, se)
    if_unrelated = np.sqrt((sd**2).sum()) / len(value)
    found = 10 ** CHLOROPHYLL.of_a_mean(value.mean(), if_unrelated, convexity.mean())[0]
    expected = value * np.exp((np.log(10) * se) ** 2 / 2)
    assert value.mean() * (1 - 1e-9) <= found <= expected.mean() * (1 + 1e-9)


def test_what_is_ssts_alone_is_refused(maps, tmp_path, cli):
    with pytest.raises(dfgp.InputError, match="Heat stress is of SST"):
        dfgp.derive(maps, heat_stress=1.0)
    with pytest.raises(dfgp.InputError, match="chlorophyll"):
        dfgp.derive(maps, anomaly=sea().mean("time", keep_attrs=True))
    with pytest.raises(dfgp.InputError, match="give a chlorophyll in mg/m³"):
        dfgp.derive(maps, exceed=0)
    file = saved(FIELD, tmp_path / "a.nc")
    status, _, err = cli("fuse", file, "-o", tmp_path / "days", "--layout", "ghrsst-l4")
    assert (status, "leave out --layout" in err, (tmp_path / "days").exists()) == (1, True, False)


def test_stations_are_compared_in_log10_by_their_mean_concentration(fit, maps, tmp_path):
    table = stations("Chl-a (ug/L)")
    table.to_csv(file := tmp_path / "stations.csv", index=False)
    rows = dfgp.validate(maps, file).matchups
    assert_allclose(rows["observed"], table.iloc[:, -1].values.reshape(-1, 2).mean(axis=1))
    assert_allclose(rows["error"], np.log10(rows["chlor_a"] / rows["observed"]), atol=1e-6)
    assert_allclose(rows["sd"], np.hypot(rows["chlor_a_log10_se"], rows["point_sd"]))
    at = fit.at(file)
    assert_allclose(at["observed"], table.iloc[:, -1])
    assert_allclose(at["chlor_a"][::2], rows["chlor_a"], rtol=1e-4)
    with pytest.raises(dfgp.InputError, match=r"chlorophyll.*temperature"):
        dfgp.validate(maps, table.iloc[:, :-1])


def test_stations_move_the_map_to_their_scale(maps):
    table = stations("chl").groupby(["station", "lon", "lat"], as_index=False)["chl"].mean()
    table = table.merge(pd.DataFrame({"time": DAYS}), "cross")
    fused = model().fit([FIELD, table]).smooth()
    assert 1.1 < float((fused["chlor_a"] / maps["chlor_a"]).median()) < 1.26


def test_no_file_or_figure_of_chlorophyll_speaks_of_temperature(fit, maps, tmp_path):
    plot = dfgp.plot
    coarse = FIELD.coarsen(lat=4, lon=4).mean().assign_attrs(FIELD.attrs)
    both = dfgp.open_instruments([FIELD, coarse])
    scores = dfgp.cross_validate(FIELD, dfgp.Clouds(), progress=False)
    checked = dfgp.validate(maps, stations("chl"))
    mean = fit.mean(BOX)
    panels = {"a": maps["chlor_a"][0], "b": FIELD[0], "c": maps["chlor_a_log10_se"][0]}
    on_maps = [
        plot.overview(maps, both),
        plot.estimates(maps),
        plot.observations(both),
        plot.footprints(both),
        plot.fields(panels, kind=["value", "temperature", "error"]),
    ]
    on_axes = [plot.series(mean), plot.latitude_trend(both), plot.validation(checked)]
    others = [plot.differences(both), plot.semivariograms(both), plot.spectrum(fit)]
    for figure in (*on_maps, *on_axes, *others, plot.traces(fit), plot.scores(scores)):
        words = " ".join(each.get_text() for each in figure.findobj(Text))
        assert not OF_SST.findall(words)
        assert "mg/m³" in words or "log10" in words
    for figure in on_maps:
        assert figure.findobj(lambda each: isinstance(getattr(each, "norm", None), LogNorm))
    for figure in on_axes:
        assert "log" in [axes.get_yscale() for axes in figure.axes]

    fit.save_state(tmp_path / "state.nc")
    datasets = [fit.smooth(parts=True), mean, fit.draw_prior(), fit.forecast(1)]
    datasets += [xr.load_dataset(tmp_path / "state.nc"), dfgp.derive(maps, exceed=1, anomaly=1)]
    texts = [repr(scores), repr(checked), fit._repr_html_(), both[0]._repr_html_()]
    texts += [str([d.attrs, *((n, v.attrs) for n, v in d.variables.items())]) for d in datasets]
    assert not OF_SST.findall(" ".join([*texts, str(plot.score_table(scores))]))


@pytest.mark.parametrize("suffix", [".csv", ".tif", ".zarr"])
def test_its_outputs_are_written_and_never_read_as_observations(maps, tmp_path, suffix):
    dfgp.save(maps, path := tmp_path / f"maps{suffix}")
    with pytest.raises(dfgp.InputError, match="dfgp's own"):
        dfgp.open_instrument(path)


def test_a_files_words_cannot_act_on_a_page_or_a_figure():
    attrs = {"units": r"$\frac{<b>$", "long_name": "<img src=x onerror=alert(1)> $^$"}
    found = model().fit(FIELD.rename("a b/c").assign_attrs(attrs))
    result = found.smooth()
    assert result["a_b_c"].attrs["units"] == attrs["units"]
    assert not set(str(found.parameters.quantity)) & set("<>$\\")
    dfgp.plot.estimates(result).draw_without_rendering()


@pytest.mark.parametrize("each", [SST, CHLOROPHYLL, SALINITY, CHLOROPHYLL.as_given("c", "kg/m3")])
def test_a_record_comes_back_from_its_attribute(each):
    assert Quantity.of(each.attrs) == each


@pytest.mark.parametrize("text", ["", "[]", "{}", CHLOROPHYLL.attrs["dfgp_quantity"][:-9]])
def test_a_damaged_record_is_refused(maps, text):
    with pytest.raises(dfgp.InputError, match="damaged"):
        dfgp.derive(maps.assign_attrs(dfgp_quantity=text), mean="all")


def test_the_entry_that_the_architecture_shows_is_all_that_a_quantity_needs(monkeypatch):
    page = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(ATTENUATION = .*?)```", page, re.DOTALL)
    names = {"Quantity": Quantity, "BUILT_IN": quantities.BUILT_IN}
    try:
        exec(code, names)
        found = model().fit((FIELD / 10).rename("Kd_490").assign_attrs(units="m^-1").to_dataset())
        result = found.smooth()
        assert Quantity.of(result.attrs) == replace(names["ATTENUATION"], units="m^-1")
    finally:
        quantities.BUILT_IN.remove(names["ATTENUATION"])
    assert "Kd_490_log10_se" in result


def test_nothing_but_the_table_names_another_quantity():
    package = Path(dfgp.__file__).parent
    naming = [
        file.name
        for file in package.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.alias) and node.name in ("CHLOROPHYLL", "SALINITY")
    ]
    assert not naming
