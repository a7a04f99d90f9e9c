"""Opening instruments from NetCDF, xarray and pandas."""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import gridded, small_sea
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dfgp

_, SHARP, COARSE = small_sea()


def table_of(instrument):
    seen = instrument.observations
    rows = np.column_stack([seen.day.astype(int), seen.lon % 360, seen.lat, seen.sst, seen.width])
    return rows[np.lexsort(rows.round(6).T[::-1])]


def write(field, path, **attrs):
    field.to_dataset().assign_attrs(attrs).to_netcdf(path)
    return path


@settings(max_examples=40)
@given(
    units=st.sampled_from(["K", "kelvin", "degF", "degrees_Celsius", "°C", None]),
    signed=st.booleans(),
    flip=st.booleans(),
    axes=st.permutations(["time", "lat", "lon"]),
    names=st.sampled_from([("lon", "lat"), ("Longitude", "LATITUDE")]),
    depth=st.booleans(),
    hour=st.sampled_from([0, 12, 23]),
)
def test_the_layout_of_a_field_does_not_matter(units, signed, flip, axes, names, depth, hour):
    field = {"K": SHARP + 273.15, "kelvin": SHARP + 273.15, "degF": SHARP * 1.8 + 32}.get(
        units, SHARP
    )
    field = field.copy().assign_coords(time=field["time"] + np.timedelta64(hour, "h"))
    field.attrs = {"units": units} if units else {}
    if signed:
        field = field.assign_coords(lon=(field["lon"] + 180) % 360 - 180).sortby("lon")
    field = (
        field.sortby("lat", ascending=not flip).transpose(*axes).rename(lon=names[0], lat=names[1])
    )
    read = dfgp.open_instrument(field.expand_dims(depth=[0]) if depth else field)
    assert_allclose(table_of(read), table_of(dfgp.open_instrument(SHARP)))
    assert_allclose(read.pixels.lon, SHARP["lon"])


@settings(max_examples=40)
@given(
    container=st.sampled_from(["NETCDF4", "NETCDF3_CLASSIC", "gzip", "zarr 2", "zarr 3"]),
    scale=st.sampled_from([("degC", 1, 0), ("Kelvin", 1, 273.15), ("degrees F", 1.8, 32)]),
    is_packed=st.booleans(),
    signed=st.booleans(),
    flip=st.booleans(),
    axes=st.permutations(["time", "depth", "lat", "lon"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    order=st.permutations(range(4)),
    repeats=st.lists(st.integers(0, 3), max_size=2),
    calendar=st.sampled_from(["standard", "noleap", "all_leap", "360_day", "julian"]),
    region=st.sampled_from([None, (177, -178, 16, 20)]),
)
def test_the_layout_of_a_file_does_not_matter(
    container, scale, is_packed, signed, flip, axes, case, order, repeats, calendar, region
):
    """The observations are the same, in the same order, so the maps are too."""
    plain = SHARP.round(2).assign_coords(time=xr.date_range("2021-03-01", periods=4))
    units, degree, zero = scale
    time = xr.date_range("2021-03-01T12", periods=4, calendar=calendar, use_cftime=True)
    field = (plain * degree + zero).assign_coords(time=time).assign_attrs(units=units)
    if signed:
        field = field.assign_coords(lon=(field["lon"] + 180) % 360 - 180).sortby("lon")
    field = field.sortby("lat", ascending=not flip).isel(time=[*order, *repeats])
    dataset = field.expand_dims(depth=[0.0]).transpose(*axes).to_dataset()
    if is_packed:
        packing = {"scale_factor": degree / 100, "add_offset": float(zero), "_FillValue": -9999}
        dataset["sst"].encoding = {"dtype": "i2", **packing}
    dataset = dataset.rename({name: case(name) for name in dataset.variables})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "field")
        if container.startswith("zarr"):
            dataset.to_zarr(path, zarr_format=int(container[-1]), consolidated=False)
        else:
            dataset.to_netcdf(path, format=container.replace("gzip", "NETCDF4"))
        if container == "gzip":
            path.write_bytes(gzip.compress(path.read_bytes()))
        read, expected = dfgp.open_instrument(path, region), dfgp.open_instrument(plain, region)
    assert_allclose(read.pixels.lon, expected.pixels.lon)
    assert (read.observations.hour == 12).all()
    for name in ("day", "lon", "lat", "sst", "weight", "width", "height"):
        column = getattr(expected.observations, name)
        assert_allclose(getattr(read.observations, name).astype(float), column.astype(float), 1e-9)


def test_a_date_that_only_a_model_has_is_left_out_and_reported(tmp_path):
    days = xr.date_range("2021-02-28", periods=4, calendar="360_day", use_cftime=True)
    with pytest.warns(dfgp.DFGPWarning, match="no valid time"):
        read = dfgp.open_instrument(write(SHARP.assign_coords(time=days), tmp_path / "a.nc"))
    assert (len(read), str(read.last_day)) == (SHARP[[0, 3]].count(), "2021-03-01")


def test_a_copy_of_a_file_counts_once_and_a_second_pass_counts(tmp_path):
    for name, field in {"a.nc": SHARP, "copy.nc": SHARP, "later.nc": SHARP + 0.1}.items():
        write(field.assign_attrs(SHARP.attrs), tmp_path / name)
    read = dfgp.open_instrument(tmp_path)
    assert (len(read), read.report.dropped) == (2 * SHARP.count(), {"given twice": SHARP.count()})


def test_subfolders_are_searched_and_scores_are_passed_over(tmp_path):
    (month := tmp_path / "y2020" / "m02").mkdir(parents=True)
    write(SHARP, month / "no suffix")
    (month / "scores.csv").write_text("method,time,holdout,n\ncar,2020-02-28,all,5\n")
    with pytest.warns(dfgp.DFGPWarning, match="own scores"):
        assert len(dfgp.open_instrument(tmp_path)) == SHARP.count()


@pytest.mark.parametrize(
    ("first", "region", "west", "east"),
    [
        (-179.5, (120, 290, -30, 30), 120.5, 289.5),
        (-179.5, (120, -70, -30, 30), 120.5, 289.5),
        (0.5, (120, -70, -30, 30), 120.5, 289.5),
        (0.5, (-87, -78, 22, 28), 273.5, 281.5),
        (-179.5, (273, 282, 22, 28), -86.5, -78.5),
        (0.5, (350, 10, 0, 5), -9.5, 9.5),
        (0.5, (-180, 180, -90, 90), 0.5, 359.5),
        (-179.5, (10, 8, -90, 90), 10.5 - 360, 7.5),
    ],
)
def test_a_region_of_a_global_grid_has_a_continuous_axis(first, region, west, east):
    lon, lat = first + np.arange(360), np.arange(-89.5, 90)
    field = gridded(np.broadcast_to(lon % 360 / 20, (1, 180, 360)), lon, lat)
    read = dfgp.open_instrument(field, region)
    assert_allclose(read.pixels.lon % 360, np.arange(west, east + 1) % 360)
    assert_allclose(np.diff(read.pixels.lon_edges), 1)
    assert read.pixels.lon[0] == west or east - west > 350
    assert_allclose(read.observations.sst, read.observations.lon % 360 / 20)


def test_a_repeated_meridian_is_read_once():
    lon = np.arange(0, 361, 30.0)
    read = dfgp.open_instrument(gridded(np.full((1, 2, 13), 20.0), lon, [0, 30]))
    assert read.pixels.periodic
    assert len(read) == 24


def test_a_swath_and_a_table_give_the_same_points():
    lon, lat = xr.broadcast(SHARP["lon"], SHARP["lat"])
    swath = xr.DataArray(
        SHARP.values,
        {
            "time": SHARP["time"],
            "lon": (("j", "i"), lon.T.values),
            "lat": (("j", "i"), lat.T.values),
        },
        ("time", "j", "i"),
    )
    table = SHARP.to_dataframe().reset_index().rename(columns={"time": "Date", "sst": "SST"})
    expected = table_of(dfgp.open_instrument(swath))
    assert len(expected) == SHARP.count()
    for dates in (
        table["Date"],
        table["Date"].dt.strftime("%Y-%m-%d"),
        table["Date"].dt.date,
        table["Date"].dt.tz_localize("UTC").dt.tz_convert("Pacific/Honolulu"),
    ):
        assert_allclose(table_of(dfgp.open_instrument(table.assign(Date=dates))), expected)


def test_another_calendar_and_dates_in_attributes(tmp_path):
    model_days = xr.date_range("2021-02-27", periods=4, calendar="noleap", use_cftime=True)
    read = dfgp.open_instrument(write(SHARP.assign_coords(time=model_days), tmp_path / "a.nc"))
    assert str(read.last_day) == "2021-03-02"
    span = {"time_coverage_start": "2003-10-31T18:20Z", "time_coverage_end": "2003-11-02T02:12Z"}
    read = dfgp.open_instrument(write(SHARP.isel(time=0, drop=True), tmp_path / "b.nc", **span))
    assert str(read.first_day) == str(read.last_day) == "2003-11-01"


def test_a_footprint_in_kilometres_widens_with_latitude():
    table = pd.DataFrame({"time": "2020-01-01", "lon": 0, "lat": [0, 60], "sst": 20})
    seen = dfgp.open_instrument(table, footprint_km=111.195).observations
    assert_allclose([seen.width, seen.height], [[1, 2], [1, 1]], rtol=1e-5)


@pytest.mark.parametrize("labelled", [True, False])
def test_files_are_grouped_by_instrument_whatever_their_order(tmp_path, labelled):
    fields = {"sharp": SHARP, "coarse": COARSE, "twin": SHARP.assign_attrs(sensor="twin")}
    files = [
        write((field if labelled else field.drop_attrs())[[day]], tmp_path / f"{name}_2020{day}.nc")
        for day in (2, 0, 3, 1)
        for name, field in fields.items()
    ]
    read = dfgp.open_instruments([*files, files[0]])
    assert [instrument.name for instrument in read] == list(fields)
    for instrument, field in zip(read, fields.values(), strict=True):
        assert_allclose(table_of(instrument), table_of(dfgp.open_instrument(field)))
    assert len(dfgp.open_instrument(tmp_path / "coarse_*.nc")) == COARSE.count()
    with pytest.raises(dfgp.InputError, match="3 instruments"):
        dfgp.open_instrument(tmp_path)


def test_tiles_of_a_product_join_across_the_date_line(tmp_path):
    write(SHARP.sel(lon=slice(0, 180)), tmp_path / "west.nc")
    east = SHARP.sel(lon=slice(180, 360))
    write(east.assign_coords(lon=east["lon"] - 360), tmp_path / "east.nc")
    assert_allclose(dfgp.open_instrument(tmp_path).pixels.lon, SHARP["lon"])


def test_undeclared_fill_values_are_left_out_and_reported():
    with pytest.warns(dfgp.DFGPWarning, match="impossible temperature"):
        assert len(dfgp.open_instrument(SHARP.fillna(-999))) == SHARP.count()
    mostly_cloud = SHARP.where(SHARP["lat"] < 16)
    with pytest.warns(dfgp.DFGPWarning, match="impossible temperature"):
        assert len(dfgp.open_instrument(mostly_cloud.fillna(-999))) == mostly_cloud.count()


def test_an_instrument_outside_the_region_is_left_out_and_reported():
    elsewhere = COARSE.assign_coords(lat=COARSE["lat"] + 20)
    with pytest.warns(dfgp.DFGPWarning, match="coarse has no observations"):
        assert len(dfgp.open_instruments([SHARP, elsewhere], (170, 190, 10, 25))) == 1


ROWS = pd.DataFrame({"time": "2020-01-01", "lon": [150, 151], "lat": [0, 1], "sst": [20, 21]})


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (SHARP.assign_attrs(units="mg m-3"), "not a temperature"),
        (SHARP.assign_attrs(units="K"), "units of kelvin but values near"),
        ((SHARP + 273).assign_attrs(units="degC"), "units of Celsius but values near"),
        ((SHARP + 55).drop_attrs(), "no units"),
        (SHARP * np.nan, "every value is missing"),
        (SHARP.isel(time=0, drop=True), "no dates"),
        (SHARP.assign_coords(time=[1, 2, 3, 4]), "plain numbers"),
        (SHARP.drop_vars("lon"), "no longitude"),
        (SHARP.rename(lon="lat", lat="lon"), "not swapped"),
        (SHARP.expand_dims(member=[0, 5]), "select one member"),
        (xr.Dataset({"a": SHARP, "b": SHARP}), "--variable"),
        (ROWS.assign(time="01/02/2020"), "2010-01-31"),
        (ROWS.assign(sst=["warm", 20]), "not all numbers"),
        (ROWS.assign(weight=[1, 0]), "positive factor"),
        (ROWS.rename(columns={"lon": "lat", "lat": "lon"}), "not swapped"),
        (ROWS.iloc[:0], "no observations"),
        (np.zeros((3, 3)), "Cannot read a ndarray"),
        ([], "no inputs"),
    ],
)
def test_unusable_input_is_explained(source, message):
    with pytest.raises(dfgp.InputError, match=message):
        dfgp.open_instrument(source)
