"""A field comes back as it was, or is refused for a named cause, however it is laid out."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from layouts import DAYS, geotiff, projected, rows, rows_of, saved, sea
from numpy.testing import assert_allclose

import dfgp
from dfgp.data.region import Region
from dfgp.io.covariates import covariates_on_cells
from dfgp.io.time import names

SEA = sea()
SPELLINGS = (
    "%Y-%m-%d",
    "%Y%m%d",
    "%Y_%m_%d",
    "A%Y%j",
    "doy%Y%j",
    "%d%b%Y",
    "%Y%m%dT1330",
    "%B_%d_%Y",
)


def jitter(field, rng):
    axes = {name: field[name].values.astype("f4") for name in ("lon", "lat")}
    return field.assign_coords(
        {name: np.nextafter(axis, axis + rng.integers(-1, 2)) for name, axis in axes.items()}
    )


def as_netcdf(field, path, layout):
    dataset = field.to_dataset()
    if layout["flags"]:  # cloud tops, in place of the gaps
        meanings = {"flag_masks": [1, 2], "flag_meanings": "night cloud"}
        dataset["own"] = (1 + 2 * field.isnull()).astype("i1").drop_attrs().assign_attrs(meanings)
        dataset["sst"] = field.fillna(field.min() - 9).assign_attrs(ancillary_variables="own")
    if layout["scale"] == "kept":
        dataset["sst"].encoding = {"dtype": "i4", "scale_factor": 0.01, "_FillValue": -99999}
    elif layout["stale_range"]:
        is_kelvin = field.attrs["units"] == "K"
        dataset["sst"].attrs["valid_range"] = [-2.0, 45] if is_kelvin else [270.0, 315]
    if layout["epoch"] and layout["dates"] == "own":
        seconds = (field["time"].values - np.datetime64("1981")) // np.timedelta64(1, "s")
        odd = {"units": "seconds", "comment": "counted from 1-Jan-1981"}
        dataset = dataset.assign_coords(time=("time", seconds, odd))
    if layout["xy"]:
        dataset = dataset.rename(lon="x", lat="y")
        dataset["spatial_ref"] = (), 0, {"grid_mapping_name": "latitude_longitude"}
    if layout["dates"] != "own":
        dataset = dataset.drop_vars("time")
    dataset.to_netcdf(path.with_name(f"{path.name}.nc"))


def as_geotiff(field, path, layout):
    labels = field["time"].dt.strftime("%Y%m%d_sst").values if layout["dates"] == "own" else ()
    field, scale = field.sortby("lat", ascending=False), 0.01 * (layout["scale"] == "kept")
    place = field["lon"].values.astype(float), field["lat"].values.astype(float)
    tags, file = {"units": field.attrs["units"]}, path.with_name(f"{path.name}.tif")
    geotiff(file, field, *place, labels=labels, scale=scale, tags=tags, compress="lzw")


@settings(max_examples=60)
@given(
    st.fixed_dictionaries(
        {
            "writer": st.sampled_from([as_netcdf, as_netcdf, as_geotiff]),
            "west": st.sampled_from([-40.0, 179.2, 319.0]),
            "kelvin": st.booleans(),
            "cloud": st.sampled_from([np.nan, np.nan, 0.0, -5.0, 35.0]),
            "scale": st.sampled_from([None, None, "kept", "kept", "kept", "lost"]),
            "dates": st.sampled_from(["own", "own", "own", "name", "name", "none"]),
            "spelling": st.sampled_from(SPELLINGS),
            **{
                name: st.booleans()
                for name in (
                    "tiles",
                    "jitter",
                    "flags",
                    "stale_range",
                    "epoch",
                    "xy",
                    "quick_looks",
                )
            },
        }
    )
)
def test_any_combination_of_layouts_gives_the_field_or_its_cause(layout):
    truth, rng = sea(layout["west"], 22, days=DAYS[:2]), np.random.default_rng(1)
    shift, units = (273.15, "K") if layout["kelvin"] else (0, "degC")
    field = (truth + shift).fillna(layout["cloud"] and layout["cloud"] + shift)
    field = (field * (100 if layout["scale"] == "lost" else 1)).round(2).assign_attrs(units=units)
    days = [field[[n]] for n in range(2)]
    days = [jitter(day, rng) for day in days] if layout["jitter"] else days
    if layout["dates"] == "name":
        parts = {day["time"].dt.strftime(layout["spelling"]).item(): day for day in days}
    else:
        join = "outer" if layout["writer"] is as_netcdf else "override"
        parts = {"stack": xr.concat(days, "time", join=join)}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", dfgp.DFGPWarning)
        for name, part in parts.items():
            edge = layout["west"] + 0.8
            halves = {"west": slice(None, edge + 0.1), "east": slice(edge, None)}  # which overlap
            for side, cut in (halves if layout["tiles"] else {"all": slice(None)}).items():
                tile = part.sel(lon=cut)
                layout["writer"](tile, Path(folder, f"sst_{side}_{name}"), layout)
                if layout["quick_looks"]:
                    early = tile.copy(data=tile.where(tile == 0, tile + 0.07))
                    layout["writer"](early, Path(folder, f"sst_{side}_{name}.NRT"), layout)
        cause = "has no dates" if layout["dates"] == "none" else "scale factor"
        if layout["dates"] == "none" or layout["scale"] == "lost":
            with pytest.raises(dfgp.InputError, match=cause):
                dfgp.open_instrument(folder)
            return
        read = dfgp.open_instrument(folder)
    assert_allclose(rows(read), rows_of(truth), atol=1e-3)
    assert read.pixels.shape == (12, 16)


@pytest.mark.parametrize("decimals", [2, 3, 4])
@pytest.mark.parametrize("axis", ["lon", "lat"])
def test_axes_that_were_rounded_are_one_axis(tmp_path, axis, decimals):
    field = sea(step=1 / 24)
    rounded = field[2:].assign_coords({axis: field[axis].round(decimals)})
    saved(field[:2], tmp_path / "sst_1.nc"), saved(rounded, tmp_path / "sst_2.nc")
    for source in (tmp_path, xr.concat([field[:2], rounded], "time", join="outer")):
        read = dfgp.open_instrument(source)
        assert (len(read), read.pixels.shape) == (field.count(), (12, 16))
        assert_allclose(read.to_xarray(), field)


def test_an_axis_that_is_stretched_or_has_a_hole_keeps_its_pixels():
    for lon in (np.cumsum(0.002 * 1.6 ** np.arange(16)), np.r_[:8, 60:68] / 10):
        assert dfgp.open_instrument(SEA.assign_coords(lon=lon - 40)).pixels.shape == (12, 16)


def test_a_covariate_may_have_axes_that_nearly_agree():
    rng, whole = np.random.default_rng(1), sea(cloud=0)
    joined = xr.concat([jitter(whole[[n]], rng) for n in range(4)], "time", join="outer")

    found = covariates_on_cells(joined, dfgp.open_instrument(SEA).pixels, DAYS)["sst"]
    assert joined.sizes["lon"] > 16
    assert_allclose(found, whole.values.reshape(4, -1), atol=1e-3)


def test_two_products_in_two_tiles_are_two_instruments(tmp_path):
    for product, warmer in (("aqua", 0), ("terra", 0.2)):
        for side, columns in (("west", slice(8)), ("east", slice(8, 16))):
            saved((SEA + warmer)[..., columns], tmp_path / f"{side}_{product}.nc")
    read = dfgp.open_instruments(tmp_path)
    assert [(each.name, len(each)) for each in read] == [
        (n, SEA.count()) for n in ("aqua", "terra")
    ]


HEIGHT = 35_786_023
GOES = f"+proj=geos +h={HEIGHT} +lon_0=-75 +sweep=x +ellps=GRS80"
STEPS = np.arange(20.0)
PROJECTIONS = {
    "UTM": ("EPSG:32620", 5e5 + 2e3 * STEPS, 3e6 - 2e3 * STEPS),
    "UTM in km": ("EPSG:32620", 5e5 + 2e3 * STEPS, 3e6 - 2e3 * STEPS, "km", 1e3),
    "polar, across 180°": ("EPSG:3413", -1.3e6 + 1e4 * STEPS, 1.1e6 + 1e4 * STEPS),
    "geostationary": (GOES, 2e6 + 2e3 * STEPS, 2.5e6 - 2e3 * STEPS, "rad", HEIGHT),
    "rotated pole": (
        "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +o_lon_p=0 +lon_0=-30 +R=6371229",
        STEPS / 10,
        STEPS / 10,
        "degrees",
    ),
}


@pytest.mark.parametrize("name", PROJECTIONS)
def test_a_projected_grid_lies_where_it_is_with_footprints_that_tile_it(tmp_path, name):
    dataset, lon, lat = projected(*PROJECTIONS[name])
    read = dfgp.open_instrument(saved(dataset, tmp_path / "a.nc"))
    seen = read.observations
    assert_allclose([seen.lon, seen.lat], [lon.ravel(), lat.ravel()], atol=1e-6)
    corners = np.ix_([9, 10], [9, 10])
    ring = [each[corners].ravel()[[0, 1, 3, 2]] for each in (lon, lat)]
    area = abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*ring)[0]) / 1e6
    box = seen.width * seen.height * np.cos(np.radians(seen.lat)) * 111.2**2
    assert box[190] == pytest.approx(area, rel=0.05)
    assert read.pixels.region.holds(seen.lon, seen.lat).all()
    assert read.pixels.cell_size == pytest.approx((seen.width[190], seen.height[190]), rel=0.1)

    region = Region.around(lon[5:12, 4:9].ravel(), lat[5:12, 4:9].ravel(), 1e-5)
    part = dfgp.open_instrument(tmp_path / "a.nc", region).observations
    inside = region.holds(seen.lon, seen.lat)
    assert_allclose([part.sst, part.width], [seen.sst[inside], seen.width[inside]], rtol=1e-5)
    for again in (dataset.rename(x="lon", y="lat"), dataset.set_coords("crs")["sst"]):
        if name != "rotated pole":
            assert_allclose(dfgp.open_instrument(again).observations.lat, seen.lat)


def test_a_whole_disc_is_read_up_to_its_edge_and_a_miss_says_where_it_is():
    axis = np.linspace(-5.5e6, 5.5e6, 300)
    dataset, lon, lat = projected(GOES, axis, axis, "rad", HEIGHT)
    edge = dfgp.open_instrument(dataset, (-10, 30, -20, 20))
    assert len(edge) == ((lon >= -10) & (lon <= 30) & (abs(lat) <= 20)).sum() > 0
    assert (edge.observations.width > 0).all()
    with pytest.raises(dfgp.InputError, match=r"input covers 15\d\.?\d*°W-\d"):
        dfgp.open_instrument(dataset, (100, 110, 0, 10))


@pytest.mark.parametrize("units", ["m", "km", "rad"])
def test_lengths_and_angles_are_never_degrees(units):
    field = SEA.assign_coords({n: SEA[n].assign_attrs(units=units) for n in ("lon", "lat")})
    lon, lat = (each.assign_attrs(units=units) for each in xr.broadcast(SEA["lon"], SEA["lat"]))
    swath = SEA.rename(lon="i", lat="j").assign_coords(
        lon=(("i", "j"), lon.values, lon.attrs), lat=(("i", "j"), lat.values, lat.attrs)
    )
    for source in (field, swath):
        with pytest.raises(dfgp.InputError, match=f"(in|units of) {units}"):
            dfgp.open_instrument(source)


def test_a_geotiff_may_be_projected_rotated_masked_or_of_several_quantities(tmp_path):
    dataset, lon, lat = projected(*PROJECTIONS["UTM"])
    sst, x, y = (dataset[name].values for name in ("sst", "x", "y"))
    path = geotiff(tmp_path / "utm_20210601.tif", sst, x, y, "EPSG:32620", scale=0.001)
    seen = dfgp.open_instrument(path).observations
    assert_allclose(
        [seen.lon, seen.lat, seen.sst], [lon.ravel(), lat.ravel(), sst.ravel()], atol=1e-3
    )

    turned = rasterio.Affine(0.08, 0.06, -40, 0.06, -0.08, 30)
    seen = dfgp.open_instrument(geotiff(path, sst, x, y, transform=turned)).observations
    assert_allclose([seen.lon[-1], seen.lat[-1]], [-40 + 0.14 * 19.5, 30 - 0.02 * 19.5])
    assert_allclose([seen.width, seen.height], 0.1, rtol=1e-4)

    levels = np.where(SEA[0].isnull(), 3.0, 0)
    labels = [f"2021060{day}_{name}" for day in (1, 2) for name in ("sst", "qual_sst")]
    place = SEA["lon"].values, SEA["lat"].values
    geotiff(path, [SEA[0].fillna(7), levels, SEA[0].fillna(7) + 1, levels], *place, labels=labels)
    assert_allclose(dfgp.open_instrument(path).to_xarray(), [SEA[0], SEA[0] + 1])

    geotiff(path, SEA, *place, labels=[f"X2021.06.0{day}" for day in range(1, 5)])  # as R has it
    assert_allclose(rows(dfgp.open_instrument(path)), rows_of(SEA))

    with rasterio.open(geotiff(path, SEA[0].fillna(19), *place), "r+") as file:
        file.write_mask(SEA[0].notnull().values)
    assert_allclose(dfgp.open_instrument(path, (-40, -39, 30, 31)).to_xarray()[0], SEA[0, :10, :10])


@pytest.mark.parametrize(
    ("size", "layout", "message"),
    [
        (60_000, {"tiled": True, "blockxsize": 4096, "blockysize": 4096}, "pixels.*--bbox"),
        (60_000, {"tiled": True, "blockxsize": 32768, "blockysize": 32768}, "one block"),
    ],
)
def test_a_vast_geotiff_is_refused_unread(tmp_path, size, layout, message):
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1e-3, 0, -60, 0, -1e-3, 40)}
    path = tmp_path / "vast_20210601.tif"
    options = {"dtype": "float32", "nodata": 0, "sparse_ok": True, "compress": "deflate"}
    rasterio.open(path, "w", "GTiff", size, size, 1, **place, **options, **layout).close()
    with pytest.raises(dfgp.InputError, match=message):
        dfgp.open_instrument(path)


def test_a_geotiff_that_holds_no_usable_values_says_why(tmp_path):
    place, path = (SEA["lon"].values, SEA["lat"].values), tmp_path / "a_20210601.tif"
    geotiff(path, np.ones((3, 12, 16), "u1"), *place)
    with pytest.raises(dfgp.InputError, match="picture"):
        dfgp.open_instrument(path)
    whole = geotiff(path, SEA[0], *place).read_bytes()
    for length in (6, 200, len(whole) - 99):
        path.write_bytes(whole[:length])
        with pytest.raises(dfgp.InputError, match=r"a_20210601\.tif.*truncated"):
            dfgp.open_instrument(path)


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("sst_2021.06.01_v2.nc", "2021-06-01T00:00", None),
        ("20210601183000-OSPO-L3U.nc", "2021-06-01T18:30", None),
        (
            "OR_ABI-L2-SSTF-M6_G16_s20211520600205_e20211520659513_c20211520705.nc",
            "2021-06-01T06:00",
            "2021-06-01T06:59",
        ),
        ("sst_2021_152.tif", "2021-06-01T00:00", None),
        ("sst_25-06-2021.tif", "2021-06-25T00:00", None),
        ("sst_06252021.tif", "2021-06-25T00:00", None),
        ("sst_2021-06-01_02.tif", "2021-06-01T00:00", None),
        ("sst_2021-06-01-0000004096-0000000000.tif", "2021-06-01T00:00", None),
        ("sst_20210601_c20210705.nc", "2021-06-01T00:00", None),
        ("sst_20210601_20210608.nc", "2021-06-01T00:00", "2021-06-08T00:00"),
        ("A20211522021159.L3m_8D.tif", "2021-06-01T00:00", "2021-06-08T00:00"),
        ("sst_202106.nc", "2021-06-01T00:00", "2021-06-30T00:00"),
        ("landsat_2021_030m.tif", None, None),
        ("2902269_prof.nc", None, None),
        ("sst_20211301.nc", None, None),
    ],
)
def test_the_dates_in_a_name(name, first, last):
    found = names.dates_in(name)
    assert (found and [str(each)[:16] for each in found[:2]]) == (first and [first, last or first])


@pytest.mark.parametrize(
    ("count", "attrs"),
    [
        (1275393600, {"units": "seconds", "comment": "seconds since 1981-01-01 00:00:00"}),
        (1275393600, {"units": "s", "long_name": "time in seconds after Jan 1, 1981"}),
        (26084.5, {"units": "Days", "time_origin": "01-JAN-1950 00:00:00"}),
        (26084.5, {"units": "julian days since 1950/01/01 00:00:00 UTC"}),
        (14, {"units": "hrs from 2021-06-01T00:00:00+02:00"}),
        (12, {"units": "hours since 2021-6-1 0:0:0.0"}),
        (1622548800000, {"units": "ms", "long_name": "Unix time"}),
        (738308.5, {"long_name": "MATLAB datenum"}),
        (2459367.0, {"units": "days", "long_name": "Julian date"}),
        (20210601.5, {"units": "day as %Y%m%d.%f"}),
    ],
)
def test_an_epoch_or_a_unit_may_be_stated_oddly(count, attrs):
    seen = dfgp.open_instrument(SEA[:1].assign_coords(time=("time", [count], attrs))).observations
    assert (seen.day[0], seen.hour[0]) == (DAYS[0], 12)


@pytest.mark.parametrize(
    ("offsets", "attrs", "days"),
    [
        ([0, 8, 16, 21, 29], {}, 8),
        ([0, 10, 20, 30, 41], {}, 10),
        ([0, 3], {"cell_methods": "time: mean"}, 3),
        ([0], {"cell_methods": "time: mean (interval: 7 days)"}, 7),
        ([0], {"long_name": "5-day mean SST"}, 5),
        ([0, 8, 16], {"cell_methods": "time: point"}, 1),
        ([0, 1, 2], {"cell_methods": "time: mean"}, 1),
        ([0, 2, 9, 13], {"cell_methods": "time: mean"}, 1),
    ],
)
def test_composites_are_known_by_their_spacing_or_their_methods(tmp_path, offsets, attrs, days):
    field = sea(days=DAYS[0] + offsets).assign_attrs(attrs)
    for number in range(len(offsets)):
        saved(field[[number]], tmp_path / f"sst_{number}.nc")
    for source in (field, tmp_path) if days != 3 else (field,):
        if days == 1:
            assert len(dfgp.open_instrument(source)) == field.count()
        else:
            with pytest.raises(dfgp.InputError, match=f"composite of {days} days"):
                dfgp.open_instrument(source)


def test_tables_of_one_pass_each_are_dated_by_their_names(tmp_path):
    table = sea(shape=(30, 30), cloud=0.8)[0].to_dataframe().reset_index().dropna()
    table = table[["lat", "lon", "sst"]].round(3)
    table[:5].to_csv(tmp_path / "viirs_20210601_1830.csv", index=False)
    table[5:].to_csv(tmp_path / "viirs_20210601_1840.csv", index=False)
    read = dfgp.open_instrument(tmp_path)
    assert (len(read), read.pixels.cell_size) == (len(table), pytest.approx((0.1, 0.1)))
    assert read.pixels.region.holds(read.observations.lon, read.observations.lat).all()
    assert_allclose(np.unique(read.observations.hour), [18.5, 18 + 2 / 3])
    pd.DataFrame({"when": "2020-01-05", **table}).to_csv(path := tmp_path / "saved_20210601.csv")
    with pytest.raises(dfgp.InputError, match="no dates among its columns"):
        dfgp.open_instrument(path)
