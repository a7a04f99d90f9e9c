"""Our files in other people's hands: the real GDAL, NCO and CDO, and the GHRSST specification."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from cases import small_sea
from numpy.testing import assert_allclose
from test_output import cf_complaints

import dfgp

_, SHARP, COARSE = small_sea()
GRID = dfgp.Grid(SHARP["lon"], SHARP["lat"], np.arange(216).reshape(12, 18) > 20)
#: The global attributes that GDS 2.1 makes mandatory.
GDS_ATTRIBUTES = """Conventions title summary references institution history comment license id
naming_authority product_version uuid gds_version_id netcdf_version_id date_created
file_quality_level spatial_resolution time_coverage_start time_coverage_end source platform
platform_vocabulary instrument instrument_vocabulary metadata_link keywords keywords_vocabulary
standard_name_vocabulary geospatial_lat_min geospatial_lat_max geospatial_lat_units
geospatial_lat_resolution geospatial_lon_min geospatial_lon_max geospatial_lon_units
geospatial_lon_resolution geospatial_bounds acknowledgment creator_name creator_url creator_email
project publisher_url publisher_email processing_level cdm_data_type"""


@pytest.fixture(scope="module")
def fit():
    return dfgp.DFGP(1, grid=GRID).fit([SHARP, COARSE])


@pytest.fixture(scope="module")
def maps(fit):
    return fit.smooth()


@pytest.fixture(autouse=True)
def inputs(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SHARP.to_dataset().assign(sea=(("lat", "lon"), GRID.sea.astype("i1"))).to_netcdf("sharp.nc")
    COARSE.to_netcdf("coarse.nc")
    fit.parameters.save("p.nc")


FUSE = "fuse", "sharp.nc", "coarse.nc", "--params", "p.nc"


def run(command):
    if not shutil.which(program := command.split()[0]):
        pytest.skip(f"{program} is not installed")
    done = subprocess.run(command.split(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "skipped variable" not in done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("writer", ["save", "fuse", "derive"])
def test_gdal_nco_and_cdo_work_on_a_result(maps, cli, writer):
    if writer == "fuse":
        cli(*FUSE, "--forecast", 1, "-o", "x.nc")
    else:
        dfgp.save(maps if writer == "save" else dfgp.derive(maps, mean=2, exceed=26), "x.nc")
    sst = dfgp.load_maps("x.nc")["sst"]

    def output_of(command):
        run(f"{command} out.nc")
        return xr.load_dataset("out.nc")

    run("gdalwarp -q NETCDF:x.nc:sst warped.tif")
    with rasterio.open("warped.tif") as image:
        assert image.crs.to_epsg() == 4326
        assert_allclose(np.array(image.bounds)[[0, 2, 1, 3]] % 360, GRID.region)
        assert_allclose(image.read(1, masked=True).filled(np.nan)[::-1], sst[0])
    assert_allclose(output_of("ncwa -O -a lat,lon x.nc")["sst"], sst.mean(["lat", "lon"]), 1e-5)
    assert_allclose(output_of("ncra -O x.nc")["sst"][0], sst.mean("time"), 1e-5)
    assert_allclose(output_of("ncrcat -O x.nc x.nc")["sst"], np.vstack([sst, sst]))
    assert_allclose(output_of("cdo -s zonmean x.nc")["sst"][..., 0], sst.mean("lon"), 1e-5)
    side = np.radians(0.5) * 6371e3
    area = output_of("cdo -s gridarea x.nc")["cell_area"]
    assert_allclose(area[:, 0], side**2 * np.cos(np.radians(GRID.lat)), rtol=1e-3)
    COARSE.assign_coords(
        lon=COARSE["lon"].assign_attrs(units="degrees_east"),
        lat=COARSE["lat"].assign_attrs(units="degrees_north"),
    ).to_netcdf("other.nc")
    assert output_of("cdo -s remapbil,x.nc other.nc")["sst"].shape[1:] == GRID.shape


@pytest.mark.parametrize("name", ["x.nc", "x.zarr"])
def test_a_file_gains_what_tools_need_and_loads_as_it_was_saved(maps, name):
    before = maps.copy(deep=True)
    dfgp.save(maps, name)
    xr.testing.assert_identical(maps, before)
    loaded = dfgp.load_maps(name)
    xr.testing.assert_allclose(loaded, maps)
    assert all(loaded[each].attrs == maps[each].attrs for each in maps.variables)
    with xr.open_dataset(name, mask_and_scale=False) as stored:
        assert set(maps.variables) | {"crs", "time_bnds"} == set(stored.variables)
        assert stored["sst"][0, 0, 0] == stored["sst"].attrs["_FillValue"] == -9999
        assert (stored["time_bnds"].diff("nv") == np.timedelta64(1, "D")).all()
        dfgp.save(xr.decode_cf(stored).isel(time=[1]), "again.nc")
    xr.testing.assert_allclose(dfgp.load_maps("again.nc"), maps.isel(time=[1]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:Heat stress adds up")
@pytest.mark.parametrize("regions", [None, {"reef": (177, 179, 17, 18)}])
def test_derived_products_pass_the_cf_checker(maps, regions):
    products = {"mean": 2, "exceed": 26, "anomaly": 25, "heat_stress": 25, "regions": regions}
    dfgp.save(dfgp.derive(maps, **products), "x.nc")
    assert cf_complaints("x.nc") == []


@pytest.mark.slow
def test_a_geotiff_has_its_place_its_dates_and_its_errors(maps, cli):
    assert cli(*FUSE, "-o", "x.tif", "--plot", "x.png")[0] == 0
    described = json.loads(run("gdalinfo -json x.tif"))
    assert described["driverShortName"] == "GTiff"
    assert described["cornerCoordinates"]["upperLeft"] == [GRID.region.west, GRID.region.north]
    dates = maps["time"].values.astype("M8[D]")
    names = [f"{name} {date}" for name in ("sst", "sst_se") for date in dates]
    assert [band["description"] for band in described["bands"]] == names
    with rasterio.open("x.tif") as image:
        assert image.crs.to_epsg() == 4326
        values = image.read(masked=True).filled(np.nan)[:, ::-1]
    assert_allclose(values, np.vstack([maps["sst"], maps["sst_se"]]), atol=1e-4)
    assert not [each.name for each in Path().iterdir() if each.name.startswith((".", "x.tif."))]


def test_a_geotiff_of_means_names_their_periods_and_lies_west_of_greenwich(maps):
    east = dfgp.derive(maps.assign_coords(lon=maps["lon"] + 100), mean=3, exceed=26)
    dfgp.save(east.assign_attrs(simulated="true"), "x.TIFF")
    with rasterio.open("x.TIFF") as image:
        assert image.bounds.left == GRID.region.west - 260
        assert image.descriptions[0] == "sst 2020-02-27/2020-02-29"
        assert "days_above_high 2020-02-27/2020-02-29" in image.descriptions
        assert (image.tags(1)["complete"], image.tags(2)["complete"]) == ("1", "0")
        assert image.tags()["simulated"] == "true"
    with pytest.raises(dfgp.InputError, match="evenly spaced"):
        dfgp.save(maps.isel(lon=[0, 1, 2, 3, 17]), "uneven.tif")


def test_a_table_has_a_row_for_each_day_and_sea_cell(fit, maps, cli):
    assert cli(*FUSE, "-o", "x.csv")[0] == 0
    table = pd.read_csv("x.csv", parse_dates=["time"])
    assert list(table)[:5] == ["time", "lat", "lon", "sst", "sst_se"]
    assert len(table) == maps["sst"].count()
    found = table.set_index(["time", "lat", "lon"]).to_xarray().reindex_like(maps["sst"])
    assert_allclose(found["sst_se"], maps["sst_se"], atol=1e-4)
    dfgp.save(means := fit.mean((177, 179, 17, 18)), "means.csv")
    assert_allclose(pd.read_csv("means.csv")["sst"], means["sst"], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("-o x.grib", "no format of ours; end the name in .nc, .zarr, .tif or .csv"),
        ("-o x.tif --ensemble 2", "--ensemble needs a result in NetCDF"),
        ("-o x.nc --save-state s.csv", "s.csv would hold NetCDF"),
        ("-o x.nc --save-params p.tif", "p.tif would hold NetCDF"),
        ("-o x.nc --at sharp.nc --at-output at.nc", "at.nc would hold a table"),
        ("-o x.nc --layout ghrsst-l4", "give a folder"),
    ],
)
def test_a_name_that_promises_another_format_is_refused(cli, options, words):
    status, _, said = cli(*FUSE, *options.split())
    assert (status, words in said) == (1, True)
    assert len(list(Path().iterdir())) == 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("shift", [0, 100])
def test_ghrsst_files_follow_the_specification_and_read_back(maps, cli, shift):
    if shift:
        ice = (0 * maps["sst"]).where(maps["lat"] < 19, 0.4)
        dfgp.save(maps.assign(sea_ice_fraction=ice).assign_coords(lon=maps["lon"] + shift), "x.nc")
    assert (
        cli(*(("derive", "x.nc") if shift else FUSE), "--layout", "ghrsst-l4", "-o", "l4")[0] == 0
    )
    files = sorted(Path("l4").iterdir())
    assert len(files) == maps.sizes["time"]
    name = r"20200227120000-DFGP-L4_GHRSST-SSTblend-\w+-REG-v02\.1-fv01\.0\.nc"
    assert re.fullmatch(name, files[0].name)
    with netCDF4.Dataset(files[0]) as file:
        assert set(GDS_ATTRIBUTES.split()) <= set(file.ncattrs())
        assert "not a product of GHRSST" in file.comment
        assert file["time"].units == "seconds since 1981-01-01 00:00:00"
        for name in ("analysed_sst", "analysis_error"):
            assert (file[name].dtype, file[name].units, file[name]._FillValue) == (
                "i2",
                "K",
                -32768,
            )
        for name in ("sea_ice_fraction", "sea_ice_fraction_error", "mask"):
            assert (file[name].dtype, file[name]._FillValue) == ("i1", -128)
        assert np.unique(file["mask"][:]).tolist() == [1, 2, 9][: 2 + bool(shift)]
        assert file["lon"][0] == GRID.lon[0] - 260 * bool(shift)
        assert_allclose(file["analysis_error"][0].filled(np.nan), maps["sst_se"][0], atol=6e-4)
    assert cf_complaints(files[0]) == []
    read = dfgp.open_instrument("l4").to_xarray()
    is_open = (maps["lat"] < 19).values
    assert (read["time"] == maps["time"]).all()
    assert_allclose(read[:, is_open], maps["sst"][:, is_open], atol=6e-4)
