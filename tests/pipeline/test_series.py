import json
import os
import signal
import subprocess
import sys
import time
import tracemalloc
import weakref
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from cases import small_sea
from hypothesis import given
from hypothesis import strategies as st
from long_series import DAYS, blanked, names_in, write_views
from moored_seas import moored_sea
from numpy.testing import assert_allclose, assert_array_equal

import dfgp
from dfgp.app.runs import Run
from dfgp.app.sources import open_source
from dfgp.io.collection.archive import open_archive
from dfgp.io.options import ReadingOptions
from dfgp.io.read import read_product
from dfgp.io.write.streaming import Stream
from dfgp.pipeline.series import MOST_DAYS, cut_windows, lay_out

QUICK = {"resolutions": 1, "workers": 1, "tolerance": 5.0}
ARCHIVE_DAYS = 100


def fused(inputs, output, model="default", settings=None, **options):
    dfgp.DFGP(model=model, **QUICK, **(settings or {})).fuse(inputs, output, **options)
    return dfgp.load_maps(output)


@pytest.fixture(scope="module")
def sea():
    return small_sea(days=DAYS)


@pytest.fixture(scope="module")
def files(sea, tmp_path_factory):
    return write_views(tmp_path_factory.mktemp("long"), *sea[1:])


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    return write_views(tmp_path_factory.mktemp("week"), *small_sea(days=6)[1:])


@pytest.fixture(scope="module")
def car(files, tmp_path_factory):
    return fused(files, tmp_path_factory.mktemp("car") / "car.nc", "car")


@given(st.integers(1, 2000), st.booleans())
def test_windows_cover_each_day_once_with_its_margins(days, causal):
    windows = cut_windows(days, causal)
    assert [day for window in windows for day in window.mapped] == list(range(days))
    for own, held in windows:
        assert len(held) <= MOST_DAYS
        assert held.start <= max(own.start - 14, 0)
        assert held.stop == (own.stop if causal else min(own.stop + 14, days))


@given(st.integers(61, 500), st.integers(1, 500))
def test_a_filters_windows_stay_put_when_days_are_added(days, more):
    assert [s.held.start for s in cut_windows(days, True)] == [
        s.held.start for s in cut_windows(days + more, True) if s.mapped.start < days
    ]


@pytest.mark.slow
@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("model", ["default", "car", "paper"])
@pytest.mark.filterwarnings("ignore:The estimation had not converged")
@pytest.mark.usefixtures("shared_fits", "rough_fits")
def test_a_short_series_is_what_a_fit_in_memory_gives(week, tmp_path, model, causal):
    settings = {"max_iterations": 4}
    method = dfgp.DFGP(model=model, **QUICK, **settings)
    dfgp.save(method.filter(week) if causal else method.fit(week).smooth(), tmp_path / "held.nc")
    held = dfgp.load_maps(tmp_path / "held.nc")
    streamed = fused(week, tmp_path / "out.nc", model, settings, filter=causal)
    xr.testing.assert_allclose(streamed, held, rtol=1e-6)
    assert streamed.attrs == held.attrs
    assert all(streamed[name].attrs == held[name].attrs for name in held.variables)
    assert names_in(tmp_path) == ["held.nc", "out.nc"]


@pytest.mark.slow
@given(st.integers(0, ARCHIVE_DAYS - 1), st.integers(0, 40))
def test_any_days_of_an_archive_are_those_of_the_whole(archive, start, length):
    found, whole = archive
    first, last = whole[0].first_day + np.array([start, start + length], "timedelta64[D]")
    parts = found.between(first, last).read(first, last)
    for part, each in zip(parts, whole, strict=True):
        day = each.observations.day
        wanted = each.observations[(day >= first) & (day <= last)]
        for name, column in vars(wanted).items():
            assert_array_equal(getattr(part.observations, name), column)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """With a repeated file, days stored backwards, and a footprint by name."""
    folder, sea = tmp_path_factory.mktemp("archive"), small_sea(days=ARCHIVE_DAYS)
    inputs = write_views(folder, sea[1].isel(time=slice(None, None, -1)), sea[2])
    sea[2].isel(time=slice(25, 33)).to_netcdf(folder / "coarse_025.nc")
    options = {"footprint_km": {"coarse": 200}}
    found = open_archive(inputs, ReadingOptions(**options), MOST_DAYS, False)
    return found, dfgp.open_instruments(inputs, **options)


@pytest.mark.slow
def test_an_archive_holds_a_sample_and_reports_the_whole(archive):
    found, whole = archive
    assert len(found.instruments[0]) < len(whole[0]) / 2
    for sample, each in zip(found.instruments, whole, strict=True):
        assert (sample.name, sample.sources, sample.pixels) == (
            each.name,
            each.sources,
            each.pixels,
        )
        assert (sample.report.kept, sample.report.dropped) == (len(each), each.report.dropped)


@pytest.mark.slow
@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.usefixtures("shared_fits", "rough_fits")
def test_with_given_parameters_windows_leave_no_seam(files, week, tmp_path, causal):
    model = dfgp.DFGP(**QUICK)
    parameters = model.fit(week).parameters
    fit = model.fit(files, parameters)
    whole = fit.filter() if causal else fit.smooth()
    streamed = fused(files, tmp_path / "out.nc", parameters=parameters, filter=causal)
    for name in ("sst", "sst_se", "n_obs", "n_screened", "bias", "noise_sd"):
        assert_allclose(streamed[name], whole[name], rtol=1e-6)
    assert json.loads(streamed.attrs["inputs"]) == json.loads(whole.attrs["inputs"])


@pytest.mark.slow
def test_windows_map_as_well_as_one_fit_of_all_the_days(sea, files, car):
    whole = dfgp.DFGP(model="car", **QUICK).fit(files).smooth()
    errors = [np.sqrt(((maps["sst"] - sea[0]) ** 2).mean()) for maps in (car, whole)]
    assert errors[0] < 1.02 * errors[1]
    assert car.attrs["parameters"] == "estimated by season"


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_parameters_follow_the_windows(sea, tmp_path, cli):
    coarse = sea[2] + xr.DataArray(np.linspace(0, 1, DAYS), dims="time")
    inputs = write_views(tmp_path, sea[1], coarse.assign_attrs(sea[2].attrs).rename("sst"))
    table = {"time": sea[1]["time"].values[[3, -3]], "lon": 178.3, "lat": 17.3}
    pd.DataFrame(table).to_csv(tmp_path / "points.csv", index=False)
    names = {"-o": "out.zarr", "--save-params": "p.nc", "--save-state": "s.nc", "--plot": "o.png"}
    names |= {"--at": "points.csv", "--at-output": "at.csv"}
    options = [part for flag, name in names.items() for part in (flag, tmp_path / name)]
    quick = "--basis-resolutions", 1, "--tolerance", 5
    status, out, err = cli("fuse", *inputs, *options, *quick, "--forecast", 2)
    assert (status, err) == (0, "")
    assert f"Mapped {DAYS} days" in out
    maps = dfgp.load_maps(tmp_path / "out.zarr")
    assert maps["sst"].notnull().all()
    assert list(maps["lead_days"][-3:]) == [0, 1, 2]
    drift = maps["daily_bias"][1].values
    assert_allclose(drift[[0, -1]], [0.3 + 0.26, 0.3 + 0.74], atol=0.08)
    assert_allclose(maps["bias"][1], 0.8, atol=0.05)
    assert dfgp.load_parameters(tmp_path / "p.nc").bias[1] == drift[-1]
    assert xr.load_dataset(tmp_path / "p.nc", group="season_1")["bias"][1] == drift[0]
    wanted = maps["sst"].isel(time=[3, DAYS - 3]).sel(lon=178.3, lat=17.3, method="nearest")
    assert_allclose(pd.read_csv(tmp_path / "at.csv")["sst"], wanted, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["default", "car"])
@pytest.mark.usefixtures("rough_fits")
def test_a_window_without_the_reference_or_any_data_borrows(tmp_path, model):
    truth, sharp, coarse = small_sea(days=160)
    inputs = write_views(tmp_path, blanked(sharp, range(45, 160)), blanked(coarse, range(110, 160)))
    with pytest.warns(dfgp.DFGPWarning, match="Nothing is usable"):
        maps = fused(inputs, tmp_path / "out.nc", model)
    error = maps["sst"] - truth
    assert abs(error[64:96].mean()) < 0.05  # the coarse instrument alone, with its bias of 0.3
    assert_allclose(maps["daily_bias"][1], 0.3, atol=0.05)
    assert maps["sst"].notnull().all()
    assert maps["sst_se"][-1].mean() > 2 * maps["sst_se"][20].mean()


@pytest.mark.slow
def test_the_doubt_about_a_handover_reaches_the_windows_that_lack_the_reference(tmp_path):
    sea = moored_sea(days=100, side=16, bias=0, lasting=0)
    sea.infrared[:30].assign_attrs(sensor="old").to_netcdf(tmp_path / "a.nc")
    (sea.infrared[30:] + 0.8).assign_attrs(sensor="new").to_netcdf(tmp_path / "b.nc")
    held = {"fixed": {"shared_error_sd": 0.25}}
    maps = fused([tmp_path / "a.nc", tmp_path / "b.nc"], tmp_path / "out.nc", settings=held)
    assert 0.1 < maps["bias_se"][1] > abs(maps["bias"][1] - 0.8) / 2.5
    assert abs(maps["daily_bias"][1, 30:].diff("time")).max() < 0.2
    assert maps["sst_se"][75:].min() > maps["bias_se"][1]
    assert sea.score(maps.isel(time=slice(50, None)))[1] > 0.9
    assert "saw nothing around 2020-04-17 to 2020-06-05" in maps.attrs["account"]


@pytest.mark.slow
@pytest.mark.usefixtures("shared_fits")
def test_a_long_filter_sees_no_later_day(tmp_path):
    cloudy = [day for day in range(75) if day % 9]  # few days are few fits
    sharp = blanked(small_sea(days=75)[1], cloudy)
    (tmp_path / "later").mkdir()
    maps = []
    for days, folder in ((66, tmp_path), (75, tmp_path / "later")):
        sharp.isel(time=slice(days)).to_netcdf(folder / "in.nc")
        maps.append(fused(folder / "in.nc", folder / "out.nc", "fixed-rank", filter=True))
    xr.testing.assert_equal(maps[0]["sst"], maps[1]["sst"][:66])
    assert maps[0]["sst_se"][63].mean() < maps[0]["sst_se"][62].mean()


@pytest.mark.slow
@pytest.mark.parametrize("model", ["default", "car"])
@pytest.mark.usefixtures("rough_fits")
def test_a_filter_admits_the_days_before_its_first_data(tmp_path, model):
    blanked(small_sea()[1], [0, 1]).to_netcdf(tmp_path / "in.nc")
    with pytest.warns(dfgp.DFGPWarning, match="no observations up to 2020-02-28"):
        maps = fused(tmp_path / "in.nc", tmp_path / "out.nc", model, filter=True)
    assert list(maps["sst_se"].max(["lat", "lon"]) == 10) == [True, True, False, False]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="there is no SIGKILL")
def test_a_killed_run_resumes_and_gives_the_same(files, car, tmp_path, cli):
    output = tmp_path / "out.nc"
    arguments = "fuse", *files, "-o", output, "--model", "car", "--basis-resolutions", 1
    arguments += "--tolerance", 5
    process = psutil.Popen([sys.executable, "-m", "dfgp", *map(str, arguments), "--workers", "2"])
    while not any(tmp_path.glob("*.partial/*/day-30.npz")):
        assert process.poll() is None
        time.sleep(0.005)
    workers = [each for each in process.children() if "popen_loky" in " ".join(each.cmdline())]
    process.send_signal(signal.SIGKILL)
    process.wait()
    assert names_in(tmp_path) == ["out.nc.partial"]
    assert len(workers) == 2
    alive = psutil.wait_procs(workers, timeout=10)[1]
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in alive)

    status, _, err = cli(*arguments, "--workers", 1)
    assert status == 0
    assert 30 <= int(err.split("Resuming: ")[1].split()[0]) < DAYS
    xr.testing.assert_identical(dfgp.load_maps(output), car)
    assert names_in(tmp_path) == ["out.nc"]


def interrupted(inputs, output, **settings):
    def listen(label, done, total):
        if label == "Mapping the days" and done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fused(inputs, output, settings={"progress": listen, **settings})


@pytest.mark.usefixtures("rough_fits")
def test_a_resumed_run_repeats_no_work(week, tmp_path):
    interrupted(week, tmp_path / "out.nc")
    heard = []
    with pytest.warns(dfgp.DFGPWarning, match="3 of 6 days"):
        maps = fused(week, tmp_path / "out.nc", settings={"progress": lambda *a: heard.append(a)})
    assert [each for each in heard if "files" not in each[0]][-1] == ("Mapping the days", 3, 3)
    assert "Estimating" not in {label for label, *_ in heard}
    xr.testing.assert_identical(maps, fused(week, tmp_path / "straight.nc"))


@pytest.mark.slow
@pytest.mark.parametrize("change", ["setting", "data", "covariate"])
@pytest.mark.usefixtures("shared_fits", "rough_fits")
def test_another_job_takes_nothing_from_an_unfinished_one(tmp_path, change):
    _, sharp, coarse = small_sea(days=5)
    inputs, output = write_views(tmp_path, sharp, coarse), tmp_path / "out.nc"
    settings = {"covariates": {"slope": lambda lon, lat: lat}}
    interrupted(inputs, output, **settings)
    if change == "data":
        write_views(tmp_path, sharp, coarse.copy(data=coarse.values + 0.1))
    else:
        other = {"covariates": {"slope": lambda lon, lat: lon}}
        settings |= {"seed": 1} if change == "setting" else other
    with pytest.warns(dfgp.DFGPWarning, match="other inputs or settings"):
        maps = fused(inputs, output, settings=settings)
    xr.testing.assert_identical(maps, fused(inputs, tmp_path / "clean.nc", settings=settings))
    assert len(list(tmp_path.glob("out.nc.partial/*/day-*"))) == 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["day-2.npz", "window-1.npz", "parameters-1-1"])
@pytest.mark.filterwarnings("ignore:Resuming")
@pytest.mark.usefixtures("shared_fits", "rough_fits")
def test_a_damaged_checkpoint_is_redone(week, tmp_path, name):
    interrupted(week, tmp_path / "out.nc")
    next(tmp_path.glob(f"*/*/{name}")).write_bytes(b"PK\x03\x04")
    with pytest.raises(dfgp.InputError, match="repeat the run"):
        fused(week, tmp_path / "out.nc")
    xr.testing.assert_identical(fused(week, tmp_path / "out.nc"), fused(week, tmp_path / "b.nc"))


@pytest.mark.slow
def test_a_file_that_changes_during_a_run_is_noticed(sea, tmp_path):
    inputs = write_views(tmp_path, *sea[1:])
    archive = open_archive(inputs, ReadingOptions(), MOST_DAYS, False)
    day = archive.instruments[0].first_day
    sea[1].copy(data=sea[1].values + 0.5).to_netcdf(inputs[0])
    with pytest.raises(dfgp.InputError, match=r"sharp\.nc has changed"):
        archive.read(day, day)
    inputs[0].unlink()
    with pytest.raises(dfgp.InputError, match="no longer a file"):
        archive.read(day, day)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_a_full_disk_is_foreseen(week, tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=100))
    with pytest.raises(dfgp.InputError, match="GB of disk"):
        fused(week, tmp_path / "out.nc")
    assert not names_in(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["half.nc", "half.zarr"])
def test_a_half_written_file_is_refused(car, tmp_path, name):
    stream = Stream.of(car)
    with pytest.raises(ValueError, match="shorter"):
        stream._replace(days=list(stream.days)[:5]).write(tmp_path / name)
    with pytest.raises(dfgp.InputError, match="half written"):
        dfgp.load_maps(tmp_path / name)


@pytest.mark.slow
@pytest.mark.usefixtures("shared_fits")
def test_zarr_holds_the_same_and_replaces_only_a_result(week, tmp_path):
    store, netcdf = tmp_path / "out.zarr", fused(week, tmp_path / "out.nc", "car")
    fused(week, store, "fixed-rank")
    xr.testing.assert_identical(fused(week, store, "car"), netcdf)
    plain = xr.load_dataset(store, engine="zarr", consolidated=True)
    xr.testing.assert_identical(plain, xr.load_dataset(tmp_path / "out.nc"))
    dfgp.save(netcdf, store)
    xr.testing.assert_identical(dfgp.load_maps(store), netcdf)
    assert names_in(tmp_path) == ["out.nc", "out.zarr"]
    netcdf["sst"].to_zarr(tmp_path / "theirs.zarr", zarr_format=2)
    with pytest.raises(dfgp.InputError, match="choose another name"):
        fused(week, tmp_path / "theirs.zarr")
    with pytest.raises(dfgp.InputError, match="also an input"):
        fused(week, week[0])


@pytest.mark.slow
def test_no_step_reads_or_holds_more_than_a_window(files, tmp_path, monkeypatch):
    def counting(*arguments):
        piece = read_product(*arguments)
        spans.append(len(piece.days))
        return piece

    def laying_out(*arguments):
        assert not any(earlier() for earlier in held)
        problem = lay_out(*arguments)
        held.append(weakref.ref(problem.days[20]))
        spans.append(len(problem.days))
        return problem

    spans, held = [], []
    monkeypatch.setattr("dfgp.io.collection.archive.read_product", counting)
    monkeypatch.setattr("dfgp.pipeline.series.lay_out", laying_out)
    fused(files, tmp_path / "out.nc", "fixed-rank")
    assert len(held) == 3
    assert max(spans) <= MOST_DAYS


@pytest.mark.slow
def test_the_dashboard_leaves_a_saved_result_on_disk(car, tmp_path):
    year = car.isel(lat=np.arange(120) % 12, lon=np.arange(180) % 18)
    year = year.assign_coords(lat=10 + 0.05 * np.arange(120), lon=170 + 0.05 * np.arange(180))
    dfgp.save(year, tmp_path / "year.nc")
    open_source(tmp_path / "year.nc")  # which imports what it needs
    tracemalloc.start()
    source = open_source(tmp_path / "year.nc")
    run = Run(source, None, {"smooth": source.saved})
    assert run.nbytes + source.nbytes == 0
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < year["sst"].nbytes / 10
    assert_array_equal(run.layers["Estimate"].fields["smooth"][57], year["sst"][57])


@pytest.mark.slow
def test_help_loads_no_heavy_library():
    script = (
        "import sys, dfgp.cli\ntry: dfgp.cli.main(['--help'])\nfinally: print("
        "{'numba', 'xarray', 'pandas', 'scipy', 'distributed'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("set()\n")
