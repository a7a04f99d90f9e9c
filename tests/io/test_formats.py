"""Each product's rules, on files written from the producers' descriptions."""

import gzip
import json

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import small_sea
from numpy.testing import assert_allclose
from product_files import FIELD, LAT, LON, bytemap, ghrsst, obpg_map, packed, write

import dfgp
from dfgp.app.request import Request, script
from dfgp.app.sources import open_source
from dfgp.app.uploads import open_uploads
from dfgp.io.options import ReadingOptions
from dfgp.io.product import microwave_footprint

DAILY = "AQUA_MODIS.20100101.L3m.DAY.SST.sst.9km.nc"
SHARP = small_sea()[1]


@pytest.fixture
def inspect(cli):
    def run(*arguments):
        status, out, err = cli("inspect", *arguments, "--json")
        assert status == 0, err
        return json.loads(out)

    return run


def sst_of(path, **options):
    return dfgp.open_instrument(path, **options).observations.sst


@pytest.mark.parametrize(
    ("product_name", "file_name", "variable", "name"),
    [
        (DAILY, "renamed", "sst", "Aqua MODIS"),
        ("A2010001.L3m_DAY_NSST_sst_9km.nc", "20991231.nc", "sst", "Aqua MODIS night"),
        ("", "T2010001.L3m_DAY_SST4_sst4_4km.nc", "sst4", "Aqua MODIS SST4"),
        ("", "renamed.nc", "sst", "Aqua MODIS"),
    ],
)
def test_an_obpg_map_is_dated_and_named(tmp_path, product_name, file_name, variable, name):
    span = {"time_coverage_start": "2009-12-31T23:50Z", "time_coverage_end": "2010-01-02T02:20Z"}
    read = dfgp.open_instrument(obpg_map(tmp_path / file_name, product_name, variable, **span))
    assert (read.name, str(read.first_day), str(read.last_day)) == (name, *["2010-01-01"] * 2)
    assert_allclose(read.to_xarray()[0], FIELD)
    assert_allclose(read.pixels.lon, LON)


@pytest.mark.parametrize("dtype", ["u1", "i1"])
def test_obpg_quality_runs_from_zero_and_fill_is_not_good(tmp_path, dtype):
    levels = np.repeat([0, 1, 2, 3, 4, -1], 8).reshape(6, 8).astype(dtype)
    path = obpg_map(tmp_path / "a.nc", DAILY, quality=levels)
    for quality, rows in {"best": 1, "acceptable": 2, "low": 3, "worst": 4, "any": 6}.items():
        assert_allclose(sst_of(path, quality=quality), FIELD[:rows].ravel())


def test_the_valid_range_holds_for_files_and_for_what_xarray_opened(tmp_path):
    path = obpg_map(tmp_path / "a.nc", DAILY, field=np.where(FIELD < 20.25, -6, FIELD))
    for source in (path, xr.load_dataset(path)):
        assert dfgp.open_instrument(source).report.dropped == {"outside the valid range": 3}


def test_products_and_sensors_make_instruments(tmp_path):
    for day in "12":
        for suite in ("SST", "NSST"):
            name = f"AQUA_MODIS.2010010{day}.L3m.DAY.{suite}.sst.9km.nc"
            obpg_map(tmp_path / name, name)
        bytemap(tmp_path / f"f32_2010010{day}v7.gz")
    (tmp_path / "README.txt").write_text("Downloaded for the cruise.")
    read = dfgp.open_instruments([tmp_path / "f32*", tmp_path], footprint_km={"amsr": 0})
    assert [(each.name, len(each.sources), each.observations.height[0]) for each in read] == [
        ("AMSR-E", 2, 0),
        ("Aqua MODIS night", 2, 0.5),
        ("Aqua MODIS", 2, 0.5),
    ]
    with pytest.warns(dfgp.DFGPWarning, match="96 not from night"):
        by_night = dfgp.open_instruments(tmp_path, passes="night")
    assert [(each.name, len(each)) for each in by_night] == [
        ("Aqua MODIS night", 96),
        ("AMSR-E", 20),
    ]
    with pytest.raises(dfgp.InputError, match="given for 'GMI'"):
        dfgp.open_instruments(tmp_path, footprint_km={"GMI": 20})


def test_an_obpg_swath_is_read_from_its_groups(tmp_path):
    path = write(tmp_path / "l2.nc", {}, {"instrument": "MODIS", "platform": "Terra"})
    image, line = ("number_of_lines", "pixels_per_line"), "number_of_lines"
    control, (lon, lat) = (line, "pixel_control_points"), np.meshgrid(LON - 90, LAT)
    groups = {
        "geophysical_data": {
            "sst": packed(image, FIELD, 0.005, units="degree_C"),
            "qual_sst": (image, (3 * (FIELD > 24.35)).astype("i1")),
            "l2_flags": (image, np.full((6, 8), 6, "i4")),
        },
        "navigation_data": {"longitude": (control, lon), "latitude": (control, lat)},
        "scan_line_attributes": {
            "year": (line, [2020] * 6),
            "day": (line, [60] * 3 + [61] * 3),
            "msec": (line, [86_399_000] * 3 + [1000] * 3),
        },
    }
    for group, variables in groups.items():
        write(path, variables, mode="a", group=group)
    read = dfgp.open_instrument(path)
    assert (read.report.format, len(read)) == ("OBPG L2", 44)
    assert (str(read.first_day), str(read.last_day)) == ("2020-02-29", "2020-03-01")


@pytest.mark.parametrize(
    ("name", "layout", "sensor", "km"),
    [
        ("f32_20100101v7.gz", (2, 7), "AMSR-E", 57),
        ("AMSRE_20100101_V5", (2, 6), "AMSR-E", 57),
        ("f35_20100101v8.2", (2, 7), "GMI", 27.8),  # no smaller than its pixel
        ("f12_20100101v7.1.gz", (2, 7), "TMI", 48),
        ("tmi_20100101v4.gz", (2, 7, 320), "TMI", 48),
        ("wsat_20100101v7.0.1.gz", (2, 9), "WindSat", 53),
    ],
)
def test_every_daily_bytemap_layout(tmp_path, name, layout, sensor, km):
    path = bytemap(tmp_path / name, *layout)
    read = dfgp.open_instrument(path)
    seen = read.observations
    assert (read.name, str(read.first_day), str(read.last_day)) == (sensor, *["2010-01-01"] * 2)
    assert_allclose(seen.sst, np.repeat([27, 25.5], 10))
    assert_allclose([seen.lon[0], seen.lat[0]], [180.125, 0.125])
    assert_allclose(seen.height * 111.195, km, atol=0.01)
    assert_allclose(sst_of(path, passes="day"), [27] * 10)
    assert_allclose(sst_of(path, passes="night", region=(170, -179, -5, 5)), [25.5] * 4)


@pytest.mark.parametrize(
    ("name", "layout", "first", "last"),
    [
        ("f34_20160301v8_d3d.gz", (1, 6), "2016-02-28", "2016-03-01"),
        ("f32_20100109v7.gz", (1, 6), "2010-01-03", "2010-01-09"),
        ("amsre_200802v5.gz", (1, 5), "2008-02-01", "2008-02-29"),
        ("wsat_20100109v7.0.1.gz", (1, 8), "2010-01-03", "2010-01-09"),
        ("tmi_200001v4", (1, 6, 320), "2000-01-01", "2000-01-31"),
    ],
)
def test_averaged_bytemaps_are_composites(tmp_path, inspect, name, layout, first, last):
    path = bytemap(tmp_path / name, *layout)
    found = inspect(path)
    assert (found["first_date"], found["last_date"], found["composite"]) == (first, last, True)
    assert (found["valid"], found["valid_mean_degc"]) == (10, pytest.approx(27))
    with pytest.raises(dfgp.InputError, match=f"{name} is a composite.*--composites"):
        dfgp.open_instrument(path)
    assert first < str(dfgp.open_instrument(path, composites=True).first_day) < last


@pytest.mark.parametrize(
    ("name", "layout", "message"),
    [
        ("f17_20100101v7.gz", (2, 5), "SSM/I.*no SST"),
        ("qscat_20050101v4.gz", (2, 4), "scatterometer.*no SST"),
        ("winds_20050101.gz", (2, 4), "WindSat average or a scatterometer"),
        ("f34_20160808v8.gz", (2, 9), "truncated or misnamed"),
        ("microwave.gz", (2, 7), "date is only in its name"),
        ("f34_20161308v8.gz", (2, 7), "date is only in its name"),
    ],
)
def test_bytemaps_that_cannot_be_used(tmp_path, name, layout, message):
    with pytest.raises(dfgp.InputError, match=f"{name}.*{message}"):
        dfgp.open_instrument(bytemap(tmp_path / name, *layout))


def test_gzip_remembers_a_renamed_bytemaps_name(tmp_path):
    with gzip.open(tmp_path / "f34_20160808v8.gz", "wb", 1) as file:
        file.write(bytemap(tmp_path / "plain").read_bytes())
    read = dfgp.open_instrument((tmp_path / "f34_20160808v8.gz").rename(tmp_path / "a.dat"))
    assert (read.name, str(read.first_day)) == ("AMSR2", "2016-08-08")


@pytest.mark.parametrize(
    "sensor", ["AMSR2", "AMSR2 > Advanced Microwave Scanning Radiometer 2", "AMSR3"]
)
def test_remss_netcdf(tmp_path, inspect, sensor):
    dims, both = ("pass", "lat", "lon"), np.stack([FIELD, FIELD - 1]).astype("f4")
    both[:, 0] = -999
    clear = np.zeros(both.shape, "i1")
    variables = {
        "SST": (dims, both, {"units": "degrees_Celsius", "_FillValue": -999.0}),
        "time": (dims, clear + 24.0, {"units": "hours since 2023-07-01T00:00:00Z"}),
        "coast_mask": (dims, clear + (np.arange(8) == 0).astype("i1")),
        **dict.fromkeys(("land_mask", "sea_ice_mask", "noobs_mask"), (dims, clear)),
        "pass": [1, 2],
        "lat": LAT,
        "lon": LON,
    }
    path = write(tmp_path / "renamed.nc", variables, {"sensor": sensor, "platform": "GCOM-W1"})
    km = dfgp.open_instrument(path).observations.height[0] * 111.195
    assert (microwave_footprint(sensor), round(km)) == (44 if "3" in sensor else 47, 56)  # a pixel
    found = inspect(path)
    assert (found["format"], found["last_date"]) == ("REMSS NetCDF", "2023-07-01")
    assert (found["valid"], found["dropped"]) == (80, {"near the coast": 10})
    for source in (path, xr.load_dataset(path)):
        assert_allclose(sst_of(source, passes="night"), FIELD[1:, 1:].ravel() - 1, atol=1e-5)
    mean = xr.load_dataset(path).isel({"pass": 0}, drop=True).drop_vars("time")
    mean.to_netcdf(path := tmp_path / "RSS_AMSR2_ocean_L3_3day_2023-07-01_v08.2.nc")
    assert (inspect(path)["first_date"], inspect(path)["composite"]) == ("2023-06-29", True)


@pytest.mark.parametrize("level", ["L2P", "L3U", "L3C"])
def test_ghrsst_quality_bias_and_weight(tmp_path, level):
    path = ghrsst(tmp_path / "a.nc", level, error=0.8)
    for source in (path, xr.load_dataset(path)):
        read = dfgp.open_instrument(source)
        assert read.report.format == f"GHRSST {level}"
        assert_allclose(read.observations.sst, FIELD[4:].ravel() - 0.2)
        assert_allclose(read.observations.weight, 4)
    assert "32 below acceptable quality" in read._repr_html_()
    assert_allclose(sst_of(path, quality="worst", correct_bias=False), FIELD[2:].ravel())
    assert_allclose(sst_of(path, region=(180, -179, 12.5, 20)), FIELD[5, 4:6] - 0.2)


def test_a_files_weights_do_not_depend_on_what_else_is_read(tmp_path):
    first = ghrsst(tmp_path / "a.nc", "L3U", error=0.3)
    ghrsst(tmp_path / "b.nc", "L3U", "2020-01-02", error=0.6)
    together = dfgp.open_instrument(tmp_path).observations.weight
    assert_allclose(together[:16], dfgp.open_instrument(first).observations.weight)
    assert_allclose(together[16:], 4 * together[:16])


def test_a_swath_has_pixel_times_flags_and_cells_of_its_own_spacing(tmp_path):
    flags = np.full((1, 6, 8), -32767, "i2")  # microwave, and a producer's top bit
    flags[0, 5, :3] += 4
    late = np.arange(6)[:, None] * 13 * 3600 // 5
    extra = {"l2p_flags": [flags, {"valid_min": 0, "valid_max": 2047}]}
    path = ghrsst(tmp_path / "a.nc", "L2P", seconds=late, extra=extra, sensor="AMSR2")
    read = dfgp.open_instrument(path)
    assert read.report.dropped["on sea ice"] == 3
    assert read.observations.day.astype(str).tolist() == ["2020-01-01"] * 8 + ["2020-01-02"] * 5
    assert_allclose(read.observations.height * 111.195, 47, atol=0.01)
    assert dfgp.choose_grid([read]).cell_size == pytest.approx((0.5, 0.5))
    assert dfgp.choose_grid([dfgp.open_instrument(path, footprint_km=110)]).cell_size == (1, 1)
    assert len(sst_of(path, quality="worst", passes="night")) == 8  # at 05:12, local time


def test_a_blend_is_one_instrument_whichever_sensors_it_lists(tmp_path):
    for day, sensors in enumerate(["AVHRR", "AVHRR, VIIRS"], 1):
        ghrsst(tmp_path / f"{day}.nc", "L3S", f"2020-01-0{day}", sensor=sensors, id="BLEND-v2.0")
    assert dfgp.open_instrument(tmp_path).name == "BLEND"


def eight_day_ghrsst(path):
    span = {"time_coverage_start": "20200101T000000Z", "time_coverage_end": "20200108T235959Z"}
    return ghrsst(path, "L3S", **span)


def with_bounds(path):
    time = "time", [4.0], {"units": "days since 2020-01-01", "bounds": "edges"}
    field = ("time", "lat", "lon"), FIELD[None]
    edges = ("time", "ends"), [[0.0, 8.0]]
    return write(path, {"sst": field, "edges": edges, "time": time, "lat": LAT, "lon": LON})


def with_title(path):
    return write(path, {"sst": SHARP}, {"title": "SST, Aqua MODIS, 2002-now (8 Day Composite)"})


@pytest.mark.parametrize(
    "make",
    [
        eight_day_ghrsst,
        with_bounds,
        with_title,
        lambda path: write(path, {"sst": SHARP}, {"title": "SST, Aqua MODIS, Masked, 8-Day"}),
        lambda path: write(
            path, {"sst": SHARP}, {"temporal_range": "8-day", "history": "/griddap/a"}
        ),
        lambda path: obpg_map(path, "A20100012010008.L3m_8D_SST_sst_9km.nc"),
        lambda path: obpg_map(path, DAILY, temporal_range="8-day"),
    ],
)
def test_a_composite_is_used_only_on_request(tmp_path, make):
    path = make(tmp_path / "a.nc")
    with pytest.raises(dfgp.InputError, match=r"a\.nc is a composite of 8 days"):
        dfgp.open_instrument(path)
    assert dfgp.open_instrument(path, composites=True).name.endswith("composite")


def characters(dims, rows):
    return dims, np.array(
        [list(row) for row in rows] if isinstance(rows, list) else list(rows), "S1"
    )


def write_characters(path, variables):
    """xarray would add a dimension to single characters, which Argo files do not have."""
    texts = {name: v for name, v in variables.items() if np.asarray(v[1]).dtype.kind == "S"}
    write(path, {name: v for name, v in variables.items() if name not in texts})
    with netCDF4.Dataset(path, "a") as file:
        for name, (dims, values) in texts.items():
            file.createVariable(name, "S1", dims)[:] = values
    return path


def test_profiles_give_their_top_level_if_it_is_good_and_shallow(tmp_path):
    both, each, gone = ("N_PROF", "N_LEVELS"), "N_PROF", np.nan
    celsius = {"units": "degree_Celsius"}
    variables = {
        "TEMP": (both, [[20, 9], [9, 21], [22, 9], [23, 9], [24, 9], [gone, 25]], celsius),
        "TEMP_ADJUSTED": (both, [[20.5, 9]] + [[gone, gone]] * 5, celsius),
        "PRES": (both, [[4, 50], [50, 4], [30, 50], [4, 50], [4, 50], [1, 5]]),
        "TEMP_QC": characters(both, ["41", "11", "11", "41", "11", " 2"]),
        "TEMP_ADJUSTED_QC": characters(both, ["11"] + ["  "] * 5),
        "POSITION_QC": characters(each, "111141"),
        "JULD": (each, [25567.5] * 6, {"units": "days since 1950-01-01 00:00:00 UTC"}),
        "LATITUDE": (each, LAT),
        "LONGITUDE": (each, LON[:6]),
    }
    read = dfgp.open_instrument(write_characters(tmp_path / "argo.nc", variables))
    assert_allclose(read.observations.sst, [20.5, 21, 25])
    assert str(read.first_day) == "2020-01-01"
    assert read.report.dropped == {
        "below acceptable quality": 1,
        "with a doubtful time or position": 1,
        "deeper than 10 m": 1,
    }


HOURS = {"units": "hours since 2020-01-01"}
TRACKS = {
    "ship": {
        "TEMP": ("TIME", [20.0, 21, 22, 5]),
        "TEMP_quality_control": characters("TIME", "ZZZK"),
        "TIME": ("TIME", [0, 1, 2, 3], HOURS),
        "LATITUDE": ("TIME", [1.0, 1, 2, 2]),
        "LONGITUDE": ("TIME", [170.0] * 4),
    },
    "an axis for each": {
        "TEMP": (("TIME", "DEPTH"), [[20.0], [21], [22]]),
        "TIME": ("TIME", [0, 1, 2], HOURS),
        "LATITUDE": ("LATITUDE", [1.0, 1, 2]),
        "LONGITUDE": ("LONGITUDE", [170.0] * 3),
    },
    "ragged": {
        "sst": ("obs", [20.0, 21, 22]),
        "time": ("obs", [0, 1, 0], HOURS),
        "rows": ("station", [2, 1], {"sample_dimension": "obs"}),
        "lat": ("station", [1.0, 2]),
        "lon": ("station", [170.0] * 2),
    },
    "iquam": {
        "sst": ("n", [293.15, 294.15, 295.15, 280], {"units": "K"}),
        "quality_level": ("n", [5, 5, 4, 2]),
        **{part: ("n", [1] * 4) for part in ("day", "hour", "minute")},
        "lat": ("n", [1.0, 1, 2, 2]),
        "lon": ("n", [170.0] * 4),
    },
}


@pytest.mark.parametrize("layout", TRACKS)
def test_layouts_of_points(tmp_path, layout):
    read = dfgp.open_instrument(write_characters(tmp_path / f"202001-{layout}.nc", TRACKS[layout]))
    assert_allclose([read.observations.sst, read.observations.lat], [[20, 21, 22], [1, 1, 2]])
    assert str(read.first_day) == str(read.last_day) == "2020-01-01"


def test_one_mooring_has_a_map_round_it(tmp_path):
    variables = {
        "T_20": (
            ("time", "depth", "lat", "lon"),
            np.reshape([28.0, 15], (1, 2, 1, 1)),
            {"units": "C"},
        ),
        "QT_5020": (("time", "depth", "lat", "lon"), np.ones((1, 2, 1, 1))),
        "time": ("time", [12], HOURS),
        "depth": ("depth", [1.0, 200]),
        "lat": ("lat", [0.0]),
        "lon": ("lon", [220.0]),
    }
    read = dfgp.open_instrument(write(tmp_path / "tao.nc", variables))
    assert_allclose(read.observations.sst, [28])
    assert dfgp.choose_grid([read]).shape == (9, 9)


def test_a_table_of_pixels_is_a_grid_and_others_are_points(tmp_path):
    rows = SHARP.to_dataframe().reset_index()
    rows.dropna().to_csv(tmp_path / "grid.csv", index=False)
    read, expected = dfgp.open_instrument(tmp_path / "grid.csv"), dfgp.open_instrument(SHARP)
    assert read.pixels == expected.pixels
    assert_allclose(read.observations.sst, expected.observations.sst)
    rows.assign(lon=rows["lon"] + rows.index**0.5 / 99).to_csv(tmp_path / "ship.csv", index=False)
    assert dfgp.open_instrument(tmp_path / "ship.csv").pixels is None


def test_the_order_of_a_tables_dates_is_an_option(tmp_path, cli, inspect):
    table = pd.DataFrame({"date": ["01/02/2024"], "lon": 170, "lat": 0, "sst": 28})
    table.to_csv(path := tmp_path / "a.csv", index=False)
    assert "--date-order" in cli("inspect", path)[2]
    assert inspect(path, "--date-order", "dmy")["first_date"] == "2024-02-01"


def test_inspect_totals_its_instruments_and_takes_the_reading_options(tmp_path, cli, inspect):
    files = ghrsst(tmp_path / "a.nc", "L3U"), bytemap(tmp_path / "f34_20200102v8.gz")
    found = inspect(*files, "--quality", "best")
    assert [(each["instrument"], each["valid"], each["kept"]) for each in found["instruments"]] == [
        ("VIIRS", 48, 8),
        ("AMSR2", 20, 20),
    ]
    assert (found["valid"], found["kept"], found["last_date"]) == (68, 28, "2020-01-02")
    assert found["valid_mean_degc"] == pytest.approx((FIELD.sum() + 525) / 68)
    assert "32 below acceptable quality" in cli("inspect", *files)[1]


@pytest.mark.usefixtures("rough_fits")
def test_fuse_takes_the_reading_options_and_says_what_it_dropped(tmp_path, cli):
    path = ghrsst(tmp_path / "a.nc", "L3U")
    options = "--quality worst --no-bias-correction --footprint VIIRS=0"
    status, out, _ = cli("fuse", path, "-o", tmp_path / "maps.nc", *options.split())
    assert status == 0
    assert "Used 32 of 48 values. Left out: 16 below worst quality." in out
    assert abs((xr.load_dataset(tmp_path / "maps.nc")["sst"][0, 2:] - FIELD[2:]).mean()) < 0.05


def test_the_dashboard_reads_products_and_repeats_its_options(tmp_path):
    content = bytemap(tmp_path / "f34_20200102v8.gz").read_bytes()
    assert open_uploads({"f34_20200102v8.gz": content}).names == ["AMSR2"]
    source = open_source(ghrsst(tmp_path / "a.nc", "L3U"), ReadingOptions(quality="low"))
    assert len(source.instruments[0]) == 24
    assert "quality='low'" in script(Request(("VIIRS",)), source)
