"""Downloads, from a server on localhost that fails as real ones do."""

import shlex
import socket
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import requests
import xarray as xr
from archive import MICROWAVE_BIAS, bytemap, erddap_grid, netcdf, running_archive, simulated_sst

import dfgp
from dfgp.io.fetch import transfer

BOX = 177, -177, 15, 19
DAYS = [f"2010-01-0{day}" for day in range(1, 9)]
MODIS, ACSPO = "erdMH1sstd1day_R2022SQNotMasked", "noaacwLEOACSPOSSTL3SCDaily"
MASKED, QUICK = "erdMH1sstd1day_R2022SQMasked", "erdMH1sstd1day_R2022NRTMasked"
AMSRE = "/remss/amsre/bmaps_v07/y2010/m01/"
ONE_DAY_EACH = [f"{MODIS}_20100101.nc", "f32_20100101v7.gz"]
SOME_NETCDF = xr.Dataset({"SST": ("x", np.arange(99.0))})


def flagged(days, **layout):
    return erddap_grid(days, "sst", flags=True, **layout)


@pytest.fixture(autouse=True)
def archive(monkeypatch, tmp_path):
    with running_archive() as server:
        server.grids[MODIS] = flagged(DAYS)
        server.files |= {f"{AMSRE}f32_{day.replace('-', '')}v7.gz": bytemap() for day in DAYS}
        monkeypatch.setenv("DFGP_ERDDAP_URL", f"{server.url}/erddap")
        monkeypatch.setenv("DFGP_REMSS_URL", f"{server.url}/remss/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        monkeypatch.setitem(sys.modules, "earthaccess", None)
        monkeypatch.chdir(tmp_path)
        yield server


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    seconds = []
    monkeypatch.setattr(transfer, "sleep", seconds.append)
    return seconds


def fetch(start=DAYS[0], end=None, **options):
    return dfgp.fetch(BOX, start, end or start, **options)


def names(files):
    return [file.name for file in files]


def kept(folder):
    return sorted(file.name for file in folder.rglob("*") if file.is_file())


@pytest.mark.slow
def test_the_printed_command_fuses_what_was_fetched(cli):
    dates = "--start", DAYS[0], "--end", DAYS[1]
    status, command, _ = cli("fetch", "--bbox", *BOX, *dates, "-o", "my data")
    assert status == 0
    status, _, errors = cli(*shlex.split(command)[1:], "--workers", 1)
    assert status == 0, errors
    maps = dfgp.load_maps("maps.nc")
    assert dict(maps.sizes) == {"time": 2, "lat": 16, "lon": 24, "instrument": 2}
    assert abs(maps["sst"] - simulated_sst(maps["lon"], maps["lat"])).mean() < 0.1
    assert maps["bias"].values == pytest.approx([0, MICROWAVE_BIAS], abs=0.1)


@pytest.mark.parametrize(("west", "altitude", "count"), [(-180, False, 2), (0, True, 1)])
def test_a_day_across_the_date_line_is_one_file(archive, west, altitude, count):
    grid = archive.grids[MODIS] = flagged(DAYS, west=west, altitude=altitude)
    got = xr.load_dataset(fetch(DAYS[2])[0])
    assert len(archive.asked("?sst[")) == count
    np.testing.assert_array_equal(got["longitude"], 177.125 + 0.25 * np.arange(24))
    assert "valid_max" not in got["longitude"].attrs
    lon = (got["longitude"].values - west) % 360 + west
    served = xr.decode_cf(grid).isel(time=[2]).sel(longitude=lon, latitude=slice(19, 15))
    np.testing.assert_array_equal(got["sst"], served["sst"])


def test_the_preset_is_the_papers_week(cli, tmp_path):
    status, command, _ = cli("fetch", "--preset", "paper")
    assert status == 0
    assert "--bbox 120 290 -30 30 --resolution 0.0833" in command
    stamps = [day.replace("-", "") for day in DAYS]
    expected = [f"{MODIS}_{day}.nc" for day in stamps] + [f"f32_{day}v7.gz" for day in stamps]
    assert kept(tmp_path / "cache" / "dfgp") == expected


def test_progress_counts_each_products_days():
    reports = []
    fetch(*DAYS[:2], progress=lambda *report: reports.append(report))
    assert reports == [(name, done, 2) for name in ("MODIS Aqua", "AMSR-E") for done in range(3)]


def test_whole_files_are_skipped_and_damaged_ones_fetched_again(archive):
    files = fetch(*DAYS[:2])
    archive.log.clear()
    assert dfgp.fetch((-183, -177, 15, 19), *DAYS[:2]) == files
    assert not archive.log
    for file in files[1::2]:
        file.write_bytes(file.read_bytes()[:-50])
    assert fetch(*DAYS[:2]) == files
    assert not archive.asked("2010-01-01") + archive.asked("20100101")
    assert archive.asked("2010-01-02")
    assert files[3].read_bytes() == bytemap()


@pytest.mark.parametrize("part", ["f32_", "?sst[", "index.csv"])
@pytest.mark.parametrize("fault", [503, 413, "hang up", "broken off", "short", "empty"])
def test_a_passing_fault_is_retried_with_longer_waits(archive, waits, part, fault):
    archive.faults[part] = [fault] * 3
    files = fetch()
    assert waits == [1, 2, 4]
    assert names(files) == ONE_DAY_EACH
    assert files[1].read_bytes() == bytemap()


def test_a_server_that_asks_for_a_pause_gets_it(archive, waits):
    archive.faults["f32_"] = [429]
    fetch()
    assert waits == [30]


def test_a_bytemap_that_is_unpacked_on_the_way_is_accepted(archive):
    archive.faults["f32_"] = ["encoded"]
    assert fetch()[1].stat().st_size == 14 * 720 * 1440


def test_a_day_that_stays_damaged_is_reported_and_not_kept(archive, tmp_path):
    archive.faults["f32_20100101"] = ["short"] * 9
    with pytest.warns(dfgp.DFGPWarning, match="no AMSR-E file for 2010-01-01: .* damaged"):
        files = fetch(*DAYS[:2])
    assert kept(tmp_path) == names(files)
    assert names(files)[2:] == ["f32_20100102v7.gz"]


def test_a_server_that_keeps_failing_ends_the_run(archive):
    archive.faults["f32_"] = [500] * 99
    with pytest.raises(dfgp.InputError, match=r"f32_20100103v7\.gz .*answered 500"):
        fetch(DAYS[0], DAYS[4])


@pytest.mark.parametrize(("part", "left"), [("index.csv", 0), ("?sst[", 0), ("f32_", 1)])
@pytest.mark.parametrize("fault", ["login", 401])
def test_a_login_page_is_never_kept(archive, waits, tmp_path, part, left, fault):
    archive.faults[part] = [fault]
    with pytest.raises(dfgp.InputError, match="login"):
        fetch()
    assert kept(tmp_path) == ONE_DAY_EACH[:left]
    assert not waits


def test_days_that_the_servers_lack_are_reported(archive, cli, tmp_path):
    archive.grids[MODIS] = flagged(DAYS[::2])
    del archive.files[f"{AMSRE}f32_20100103v7.gz"]
    status, _, notes = cli("fetch", "--bbox", *BOX, "--start", DAYS[0], "--end", DAYS[2])
    assert status == 0
    assert "no MODIS Aqua file for 2010-01-02" in notes
    assert "no AMSR-E file for 2010-01-03" in notes
    assert len(kept(tmp_path)) == 4


def test_older_names_are_tried(archive):
    archive.files = {f"{AMSRE}amsre_20100101v7.gz": bytemap()}
    assert names(fetch())[1] == "amsre_20100101v7.gz"


def test_quality_acts_on_what_is_fetched():
    counts = [len(dfgp.open_instrument(fetch()[0], quality=each)) for each in ("best", "low")]
    assert counts[0] < 0.95 * counts[1]


def test_one_instrument_is_pieced_together_from_its_datasets_and_their_faults_are_said(archive):
    archive.grids = {
        MODIS: erddap_grid(DAYS, "sst"),  # of no use without its flags
        MASKED: erddap_grid(DAYS[1:2]),
        QUICK: erddap_grid(DAYS[1:3]),
        "erdMH1sstd1day": erddap_grid(DAYS, "sst"),
    }
    with pytest.warns(dfgp.DFGPWarning) as said:
        files = fetch(DAYS[0], DAYS[2])[:3]
    assert [name[:-12] for name in names(files)] == ["erdMH1sstd1day", MASKED, QUICK]
    for words in ("no quality flags", "older processing", "only quick looks for 2010-01-03"):
        assert any(words in str(each.message) for each in said)
    read = dfgp.open_instrument(files)
    assert "has no flags" in read.report.notes[0]
    assert (read.observations.daylight == 1).all()
    archive.grids[MASKED] = erddap_grid(DAYS)
    with pytest.warns(dfgp.DFGPWarning, match="no quality flags"):
        assert names(fetch(DAYS[2]))[0].startswith(MASKED)


@pytest.mark.parametrize("part", ["index.csv", "?sst["])
def test_a_dataset_that_is_being_reloaded_is_waited_for(archive, waits, part):
    archive.faults[part] = ["reloading"] * 2
    assert (names(fetch()), waits) == (ONE_DAY_EACH, [1, 2])


@pytest.mark.parametrize("fault", ["reloading", 404, 503])
def test_the_instrument_changes_only_when_that_is_asked_for(archive, fault):
    grid = erddap_grid(DAYS, "sea_surface_temperature")
    archive.grids[ACSPO] = grid.assign(
        quality_level=xr.full_like(grid["sea_surface_temperature"], 5)
    )
    archive.faults["erdMH1"] = [fault] * 99
    with pytest.raises(dfgp.InputError, match="--infrared acspo"):
        fetch()
    assert not archive.asked(ACSPO)
    archive.log.clear()
    assert "quality_level" in xr.load_dataset(fetch(infrared="acspo")[0])
    assert not archive.asked("erdMH1")


def test_a_mirror_serves_what_a_busy_server_does_not(archive, monkeypatch):
    with running_archive() as busy:
        busy.faults["/"] = [503] * 99
        monkeypatch.setenv("DFGP_ERDDAP_URL", f"{busy.url}/erddap {archive.url}/erddap")
        assert len(fetch(*DAYS[:2])) == 4
        assert len(busy.log) == 5


def test_a_blacklisted_address_is_called_that_and_nothing_more_is_asked(archive):
    archive.faults["index.csv"] = [403]
    with pytest.raises(dfgp.InputError, match=r"blacklisted.*Fetch on one computer"):
        fetch()
    assert len(archive.log) == 1


def test_the_months_between_the_amsrs_take_windsat(archive):
    archive.grids[MODIS] = flagged(["2012-01-05"])
    archive.files["/remss/windsat/bmaps_v07.0.1/y2012/m01/wsat_20120105v7.0.1.gz"] = bytemap()
    assert names(fetch("2012-01-05"))[1] == "wsat_20120105v7.0.1.gz"


@pytest.mark.parametrize(
    ("microwave", "folder", "stem"),
    [
        (None, "amsr2/ocean/L3/v08.2", "RSS_AMSR2_ocean_L3_daily_2025-12-01_v08.2"),
        ("amsr3", "amsr3/ocean/L3/V2.0", "RSS_AMSR3_ocean_L3_daily_2025-12-01_v2.0"),
    ],
)
def test_a_quick_look_is_fetched_afresh_until_the_final_file_comes(
    archive, microwave, folder, stem
):
    archive.grids[MODIS] = flagged(["2025-12-01"])
    for orbits, faults in ((5, []), (9, []), (9, [503] * 5)):
        archive.files[f"/remss/{folder}/daily/rt/{stem}-rt.nc"] = netcdf(SOME_NETCDF.head(orbits))
        archive.faults["-rt.nc"] = faults
        with pytest.warns(dfgp.DFGPWarning, match="only quick looks"):
            assert xr.load_dataset(fetch("2025-12-01", microwave=microwave)[1]).sizes["x"] == orbits
    archive.files[f"/remss/{folder}/daily/2025/{stem}.nc"] = netcdf(SOME_NETCDF)
    assert fetch("2025-12-01", microwave=microwave)[1].name == f"{stem}.nc"


def test_being_offline_is_said_plainly(monkeypatch, cli):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("DFGP_ERDDAP_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        status, _, error = cli("fetch", "--preset", "paper")
    assert status == 1
    assert "check that this computer is online" in error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "give --bbox, --start and --end"),
        ("--preset other", "choose from paper"),
        ("--preset paper --source ftp", "choose from open, nasa"),
        ("--preset paper --infrared avhrr", "choose from modis, viirs, acspo"),
        ("--preset paper --microwave amsr3", "AMSR3 runs from"),
        ("--preset paper --start 1/2/2010", "is not a date"),
        ("--preset paper --end 2009-01-01", "swap them"),
        ("--preset paper --end 2999-01-01", "in the future"),
        ("--preset paper --bbox 0 10 20 10", "west, east, south, north"),
        ("--preset paper --bbox 0 10 60 70", "No pixels of MODIS Aqua"),
        ("--preset paper --source nasa", "extra `nasa`"),
        ("--bbox 0 9 0 9 --start 2001-01-01 --end 2001-01-02", "AMSR-E runs from 2002-06-01"),
        ("--bbox 0 9 0 9 --start 2015-01-01 --end 2015-01-02", "from 2010-01-01 to 2010-01-08"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(cli, tmp_path, options, message):
    status, _, error = cli("fetch", *options.split())
    assert status == 1
    assert message in error
    assert not kept(tmp_path)


class LoginStrategyUnavailable(Exception):
    pass


@pytest.fixture
def earthaccess(archive, monkeypatch, tmp_path):
    """An earthaccess with a login in .netrc, whose search also finds the day before."""
    SOME_NETCDF.to_netcdf(tmp_path / "granule.nc", engine="netcdf4")
    held = {
        "MODIS_AQUA_L3_SST_THERMAL_DAILY_9KM_DAYTIME_V2019.0": (
            "/nasa/AQUA_MODIS.{}.L3m.DAY.SST.sst.9km.nc"
        ),
        "MODISA_L3m_CHL": "/nasa/AQUA_MODIS.{}.L3m.DAY.CHL.chlor_a.4km.nc",
        "AMSRE-REMSS-L3U-v7a": "/nasa/{}000000-REMSS-L3U_GHRSST-SSTsubskin-AMSRE-v02.0-fv01.0.nc",
        "AMSR2-REMSS-L3U_RT-v8.2": "/nasa/{}000000-REMSS-L3U_GHRSST-SSTsubskin-AMSR2-rt.nc",
    }

    def login(strategy):
        if strategy != "netrc":
            raise LoginStrategyUnavailable
        return SimpleNamespace(authenticated=True)

    def search_data(short_name, temporal):
        for day in ("20091231", temporal[0][:10].replace("-", "")):
            if short_name not in held:
                return
            path = held[short_name].format(day).replace("9km", "9km.NRT" if day > "2025" else "9km")
            archive.files[path] = (tmp_path / "granule.nc").read_bytes()
            links = [f"{archive.url}{path}.md5", f"{archive.url}{path}"]
            yield SimpleNamespace(data_links=lambda access, links=links: links)

    with requests.Session() as session:
        fake = SimpleNamespace(
            login=login, search_data=search_data, get_requests_https_session=lambda: session
        )
        monkeypatch.setitem(sys.modules, "earthaccess", fake)
        yield fake


def test_nasas_files_are_chosen_by_name_and_then_need_no_login(archive, earthaccess):
    archive.faults["AQUA_MODIS"] = ["short"]
    files = fetch(source="nasa")
    assert [name[:19] for name in names(files)] == ["AQUA_MODIS.20100101", "20100101000000-REMS"]
    assert len(archive.asked("AQUA_MODIS")) == 2
    del earthaccess.login
    assert fetch(source="nasa") == files


def test_nasas_quick_looks_serve_for_recent_days(earthaccess):
    with pytest.warns(dfgp.DFGPWarning, match="only quick looks"):
        infrared, microwave = fetch("2025-12-01", source="nasa")
    assert (infrared.name[-7:], microwave.parent.name) == (".NRT.nc", "AMSR2-REMSS-L3U_RT-v8.2")


@pytest.mark.parametrize(
    ("step", "error", "message"),
    [
        ("login", LoginStrategyUnavailable(), "no login was found.*EARTHDATA_USERNAME"),
        ("login", Exception("wrong password"), "sign in .*wrong password"),
        ("search_data", RuntimeError("outage"), "search NASA Earthdata .*outage"),
    ],
)
def test_a_failure_at_nasa_names_the_step(earthaccess, step, error, message):
    def fail(**_):
        raise error

    setattr(earthaccess, step, fail)
    with pytest.raises(dfgp.InputError, match=message):
        fetch(source="nasa")


@pytest.mark.filterwarnings("ignore:.*has no quality flags")
def test_a_better_dataset_that_comes_back_replaces_the_stopgap(archive):
    archive.grids[MASKED] = erddap_grid(DAYS)
    archive.faults[f"info/{MODIS}"] = [503] * 99
    with pytest.warns(dfgp.DFGPWarning, match="run this again later"):
        assert MASKED in fetch()[0].name
    with pytest.warns(dfgp.DFGPWarning, match="run this again later"):
        assert MASKED in fetch()[0].name
    archive.faults.clear()
    assert MODIS in fetch()[0].name


def test_viirs_is_fetched_by_name(archive):
    dataset = "noaacwL3Collatedn20C"
    archive.grids[dataset] = erddap_grid(["2021-01-05"], "sea_surface_temperature", altitude=True)
    with pytest.warns(dfgp.DFGPWarning):
        assert names(fetch("2021-01-05", infrared="viirs")) == [f"{dataset}_20210105.nc"]


def test_a_licence_that_was_not_accepted_is_no_wrong_login(archive):
    archive.faults[AMSRE] = ["licence"]
    with pytest.raises(dfgp.InputError, match=r"licence \(EULA\) that you have not accepted"):
        fetch()


@pytest.mark.slow
def test_chlorophyll_is_fetched_by_itself_and_the_printed_command_fuses_it(archive, cli):
    # The final dataset and the quick look call it by different names.
    for day, stage, variable in (DAYS[0], "SQ", "chlor_a"), (DAYS[1], "NRT", "chlorophyll"):
        grid = erddap_grid([day], variable)
        grid[variable].attrs = {"units": "mg m-3", "_FillValue": -999}
        archive.grids[f"erdMH1chla1day_R2022{stage}"] = grid.assign_attrs(instrument="MODIS")
    dates = "--start", DAYS[0], "--end", DAYS[1]
    status, command, notes = cli("fetch", "--bbox", *BOX, *dates, "--chlorophyll")
    assert (status, "quick looks" in notes, "flags" in notes) == (0, True, False)
    assert not archive.asked("remss")
    assert cli(*shlex.split(command)[1:])[0] == 0
    maps = dfgp.load_maps("maps.nc")
    assert (maps.sizes["time"], maps.sizes["instrument"]) == (2, 1)
    assert abs(maps["chlor_a"] - simulated_sst(maps["lon"], maps["lat"])).mean() < 0.1


def test_chlorophyll_comes_from_viirs_or_from_nasa_too(archive, earthaccess):
    dataset = "noaacwN20VIIRSchlaDaily"
    archive.grids[dataset] = erddap_grid(["2021-01-05"], "chlor_a", altitude=True)
    assert names(fetch("2021-01-05", chlorophyll="viirs")) == [f"{dataset}_20210105.nc"]
    (file,) = names(fetch(chlorophyll="modis", source="nasa"))
    assert file == "AQUA_MODIS.20100101.L3m.DAY.CHL.chlor_a.4km.nc"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chlorophyll": "seawifs"}, "choose from modis, viirs"),
        ({"chlorophyll": "modis", "infrared": "viirs"}, "fetched by itself"),
        ({"chlorophyll": "viirs", "source": "nasa"}, "only from NOAA"),
    ],
)
def test_a_wrong_request_for_chlorophyll_is_refused(options, message):
    with pytest.raises(dfgp.InputError, match=message):
        fetch(**options)
