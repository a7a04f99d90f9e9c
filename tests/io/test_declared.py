"""What a file declares, or its producer's documents say, comes before any guess."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from layouts import DAYS, geotiff, projected, rows, rows_of, saved, sea
from numpy.testing import assert_allclose
from product_files import bytemap, ghrsst

import dfgp

SEA = sea(shape=(20, 24))


def test_a_hot_bay_is_no_fill_value_in_a_file_that_has_one(tmp_path):
    image = sea(mean=30, shape=(40, 40), cloud=0.1)[0]
    image.values[2::3, 20] = 33.44
    path = tmp_path / "sst_20230708.tif"
    geotiff(path, image.values, image["lon"].values, image["lat"].values, scale=0.005)
    assert len(dfgp.open_instrument(path)) == image.count()


@pytest.mark.parametrize(
    "name", ["LC08_L2SP_015042_20150708_20200909_02_T1.nc", "LE07_L1TP_1_20150708_20150709.nc"]
)
def test_a_landsat_scene_has_the_day_that_it_was_seen(tmp_path, name):
    path = saved(SEA[0].drop_vars("time"), tmp_path / name.replace("_1_", "_001002_"))
    read = dfgp.open_instrument(path)
    assert (str(read.first_day), str(read.last_day)) == ("2015-07-08",) * 2


@pytest.mark.parametrize(
    ("name", "levels", "attrs"),
    [
        ("depth", [0.5, 1.5], {"units": "m"}),
        ("lev", [-30.0, -2.0], {"units": "m", "positive": "up"}),
        ("z_t", [500.0, 1500.0], {"units": "centimeters", "positive": "down"}),
    ],
)
def test_the_top_level_of_a_model_is_read(name, levels, attrs):
    axis = xr.DataArray(levels, dims=name, attrs=attrs)
    cooling = xr.DataArray(3.0 * (np.abs(levels) > np.abs(levels).min()), dims=name)
    model = (SEA - cooling).assign_coords({name: axis}).transpose("time", name, ...)
    read = dfgp.open_instrument(model.assign_attrs(SEA.attrs).rename("sst"))
    assert_allclose(rows(read), rows_of(SEA))
    assert "the top one is read" in " ".join(read.report.notes)


def test_deep_levels_are_no_surface():
    with pytest.raises(dfgp.InputError, match="50 m deep"):
        dfgp.open_instrument(SEA.expand_dims(depth=[50.0, 80.0], axis=1))


@pytest.mark.parametrize(
    ("crs", "changed"),
    [
        ("lcc +lat_1=25 +lat_2=25 +lat_0=20 +lon_0=-50", {"standard_parallel": 25.0}),
        ("aea +lat_1=35 +lat_2=35 +lat_0=30 +lon_0=-50", {"standard_parallel": 35.0}),
        ("stere +lat_0=90 +lat_ts=70 +lon_0=-45", {"longitude_of_projection_origin": -45.0}),
    ],
)
def test_projections_are_placed_as_cf_defines_them(crs, changed):
    x, y = 1e4 * np.arange(30, 38), 1e4 * np.arange(50, 56)
    dataset, lon, lat = projected(pyproj.CRS(f"+proj={crs} +ellps=WGS84"), x, y)
    dataset["crs"].attrs.pop("straight_vertical_longitude_from_pole", None)
    dataset["crs"].attrs |= changed
    seen = dfgp.open_instrument(dataset).observations
    assert_allclose([seen.lat.mean(), seen.lon.mean() % 360], [lat.mean(), lon.mean() % 360])


@pytest.mark.parametrize(("units", "count"), [("milliseconds", 6e5), ("minutes", 10), ("s", 600)])
def test_pixels_times_are_in_the_units_that_they_declare(tmp_path, units, count):
    swath = xr.load_dataset(ghrsst(tmp_path / "a.nc", "L2P", seconds=count), decode_cf=False)
    swath["sst_dtime"].attrs["units"] = units
    seen = dfgp.open_instrument(saved(swath, tmp_path / "b.nc")).observations
    assert set(seen.day.astype(str)) == {"2020-01-01"}
    assert_allclose(seen.hour, 12 + 1 / 6, atol=1e-3)


def test_a_nominal_noon_is_no_hour_but_a_pixels_own_time_is(tmp_path):
    grid = SEA.assign_coords(time=SEA["time"] + np.timedelta64(12, "h")).to_dataset()
    grid.attrs["history"] = "https://example.org/erddap/griddap/daily.nc?sst"
    assert np.isnan(dfgp.open_instrument(grid).observations.hour).all()
    assert np.isfinite(
        dfgp.open_instrument(bytemap(tmp_path / "f32_20100101v7")).observations.hour
    ).all()


@pytest.mark.parametrize(
    ("name", "units", "whole"), [("sea_ice_fraction", "1", 1), ("ice", "%", 1), ("icec", "%", 100)]
)
def test_pixels_under_ice_are_not_open_water(name, units, whole):
    ice = xr.zeros_like(SEA).fillna(0) + 0.05
    ice[:, 12:] = 0.9
    ice = (whole * ice).assign_attrs(units=units)
    read = dfgp.open_instrument(xr.Dataset({"sst": SEA, name: ice}))
    assert_allclose(rows(read), rows_of(SEA[:, :12]))
    assert read.report.dropped == {"on sea ice": SEA[:, 12:].count()}


def track(**variables):
    times = DAYS[0] + np.arange(48).astype("m8[h]")
    path = {
        "lon": -40 + np.arange(48) / 100,
        "lat": np.full(48, 30.0),
        "time": times.astype("M8[ns]"),
    }
    coords = {name: ("obs", values) for name, values in path.items()}
    return xr.Dataset(variables, coords, {"featureType": "trajectory"})


def test_a_saildrones_ctd_comes_before_its_radiometer():
    def sensor(value, standard_name):
        values = value + np.sin(np.arange(48)) / 10
        return "obs", values, {"standard_name": standard_name, "units": "degrees_c"}

    drone = track(
        TEMP_IR_UNCOR_MEAN=sensor(19, "sea_surface_skin_temperature"),
        TEMP_O2_MEAN=sensor(21, "sea_water_temperature"),
        TEMP_CTD_MEAN=sensor(20, "sea_water_temperature"),
    )
    read = dfgp.open_instrument(drone)
    assert read.observations.sst.mean() == pytest.approx(20, abs=0.05)
    assert "TEMP_CTD_MEAN is read" in " ".join(read.report.notes)


@pytest.mark.parametrize("fill", [999999.0, 1501876.0, -99999.0])
def test_a_time_that_is_a_fill_value_is_no_date(tmp_path, fill):
    ship = track(TEMP=("obs", 20 + np.sin(np.arange(48)), {"units": "celsius"}))
    days = np.append(26084 + np.arange(46) / 24, [fill, fill])
    ship = ship.assign_coords(time=("obs", days, {"units": "days since 1950-01-01 00:00:00 UTC"}))
    with pytest.warns(dfgp.DFGPWarning, match="2 values.*no valid time"):
        read = dfgp.open_instrument(saved(ship, tmp_path / "ship.nc"))
    assert (len(read), str(read.first_day), str(read.last_day)) == (46, "2021-06-01", "2021-06-02")


@pytest.mark.parametrize(
    ("sensor", "name"),
    [
        ("Earth Remote Sensing Instruments > Spectrometers/Radiometers > MODIS", "MODIS"),
        ("Advanced Very High Resolution Radiometer of the third kind (AVHRR)", "AVHRR"),
        (", ".join(f"SENSOR_{n}" for n in range(15)), "SENSOR_0 and 14 more"),
        ("MO\x1b[31mDIS\x07\x0b", "MO DIS"),
    ],
)
def test_a_sensors_name_is_short_and_printable(sensor, name):
    assert dfgp.open_instrument(SEA.assign_attrs(sensor=sensor)).name == name
