"""Which quantity a file holds, in the layouts that its producers document. All are simulated."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from layouts import chlorophyll, geotiff, saved, sea
from numpy.testing import assert_allclose

import dfgp

CHLOROPHYLL, SEA = chlorophyll(), sea()
DAY = CHLOROPHYLL[:1].drop_attrs()
SALT = (SEA[0] / 3 + 28).drop_attrs().drop_vars("time")
STANDARD = "mass_concentration_of_chlorophyll_a_in_sea_water"
LONG_AXES = {"lon": "longitude", "lat": "latitude"}
EIGHT_DAYS = {
    "time_coverage_start": "2021-05-28T12:00:00Z",
    "time_coverage_end": "2021-06-05T12:00:00Z",
}


def values(instrument):
    return instrument.quantity.from_fitted(instrument.observations.sst)


def present(field):
    return field.values[np.isfinite(field.values)]


def obpg():
    field = DAY[0].drop_vars("time").assign_attrs(units="mg m^-3", standard_name=STANDARD)
    attrs = {
        "product_name": "AQUA_MODIS.20210601.L3m.DAY.CHL.chlor_a.4km.nc",
        "instrument": "MODIS",
    }
    palette = ("rgb", "eightbitcolor"), np.zeros((3, 256), "u1")
    return xr.Dataset({"chlor_a": field, "palette": palette}, attrs=attrs)


def erddap():
    attrs = {"units": "mg m-3", "standard_name": "concentration_of_chlorophyll_in_sea_water"}
    field = DAY.assign_attrs(attrs).expand_dims(altitude=[0.0], axis=1).rename(LONG_AXES)
    return xr.Dataset({"chlorophyll": field}, attrs={"history": "/griddap/erdMH1chla1day.nc?x"})


def copernicus():
    attrs = {"units": "milligram m-3", "ancillary_variables": "flags CHL_uncertainty"}
    flags = {"flag_masks": np.array([1, 2], "i1"), "flag_meanings": "LAND INTERPOLATED"}
    variables = {
        "DIATO": (DAY / 3).assign_attrs(units="milligram m-3"),
        "CHL": DAY.assign_attrs(attrs, standard_name=STANDARD),
        "CHL_uncertainty": (0 * DAY + 100 * (10**0.16 - 1)).assign_attrs(units="%"),
        "flags": xr.zeros_like(DAY, "i1").assign_attrs(flags),
    }
    return xr.Dataset(variables, attrs={"processing_level": "L4"}).rename(LONG_AXES)


def esa():
    variables = {
        "MODISA_nobs": DAY * 0 + 1,
        "chlor_a": DAY.assign_attrs(units="milligram m-3"),
        "chlor_a_log10_bias": 0 * DAY - 0.05,
        "chlor_a_log10_rmsd": 0 * DAY + 0.16,
    }
    return xr.Dataset(variables, attrs={"processing_level": "Level-3"})


def smap_of_remss():
    salinity = {"units": "1e-3", "standard_name": "sea_surface_salinity"}
    variables = {
        "sss_ref": (SALT + 1).assign_attrs(salinity),
        "sss_smap": SALT.assign_attrs(salinity),
        "sss_smap_unc": (0 * SALT + 0.6).assign_attrs(units="1e-3"),
        "surtep": (SALT + 260).assign_attrs(units="K", standard_name="sea_surface_temperature"),
    }
    dataset = xr.Dataset(variables, {"time": DAY["time"]}, EIGHT_DAYS)
    return dataset.swap_dims(lon="nxdim", lat="nydim").reset_coords()


def smap_of_jpl():
    variables = {
        "smap_sss": SALT.assign_attrs(units="1e-3"),
        "anc_sss": (SALT + 1).assign_attrs(units="1e-3"),
        "anc_sst": (SALT + 260).assign_attrs(units="K"),
        "smap_sss_uncertainty": (0 * SALT + 0.6).assign_attrs(units="1e-3"),
        "weight": 0 * SALT + 17,
    }
    return xr.Dataset(variables, {"time": DAY["time"]}, EIGHT_DAYS).rename(LONG_AXES)


@pytest.mark.parametrize(
    ("layout", "name", "format", "weight"),
    [
        (obpg, "chlor_a", "OBPG L3m", 1),
        (erddap, "chlorophyll", "ERDDAP NetCDF", 1),
        (copernicus, "CHL", "CF grid", 4),
        (esa, "chlor_a", "CF grid", 4),
    ],
)
def test_ocean_colour_is_read_unasked(tmp_path, layout, name, format, weight):
    found = dfgp.open_instrument(saved(layout(), tmp_path / "a.nc"))
    quantity, seen = found.quantity, found.observations
    assert (quantity.noun, quantity.name, found.report.format) == ("chlorophyll", name, format)
    assert_allclose(seen.sst, np.log10(present(DAY)))
    assert_allclose(seen.weight, weight)
    assert set(seen.day) == {np.datetime64("2021-06-01")}
    assert not seen.daylight.any()


@pytest.mark.parametrize(("layout", "km"), [(smap_of_remss, 70), (smap_of_jpl, 60)])
def test_smap_is_salinity_and_not_the_temperature_beside_it(tmp_path, layout, km):
    file = saved(layout(), tmp_path / "a.nc")
    with pytest.raises(dfgp.InputError, match="composite of 8 days"):
        dfgp.open_instrument(file)
    found = dfgp.open_instrument(file, composites=True)
    assert (found.name, found.quantity.noun) == ("SMAP composite", "salinity")
    assert_allclose(values(found), present(SALT))
    assert_allclose(found.observations.weight, 4)
    assert_allclose(found.observations.height * 111.2, km, rtol=0.01)


def test_a_standard_name_is_enough():
    field = SALT.expand_dims(time=DAY["time"]).assign_attrs(standard_name="sea_surface_salinity")
    found = dfgp.open_instrument(field.to_dataset(name="S")).quantity
    assert (found.noun, found.name, found.units) == ("salinity", "S", "1e-3")


@pytest.mark.parametrize("options", [{"units": "C"}, {"units": "C", "variable": "chlor_a"}])
def test_what_is_said_to_be_in_degrees_is_still_sst(options):
    logs = np.log10(CHLOROPHYLL).assign_attrs(units="mg m-3", standard_name=STANDARD)
    found = dfgp.open_instrument(logs.to_dataset(), **options)
    assert found.quantity.name == "sst"
    assert_allclose(found.observations.sst, present(logs))


def test_a_file_of_several_gives_its_sst_or_the_first_inputs_quantity(tmp_path):
    both = saved(xr.Dataset({"chl": 2 * CHLOROPHYLL, "sst": SEA}), tmp_path / "both.nc")
    assert dfgp.open_instrument(both).quantity.name == "sst"
    _, second = dfgp.open_instruments([saved(CHLOROPHYLL, tmp_path / "a.nc"), both])
    assert_allclose(values(second), 2 * present(CHLOROPHYLL))


def test_ssts_flags_bias_and_ice_do_not_touch_another_variable():
    dataset = xr.Dataset({"sst": SEA, "wind": (SEA / 3).assign_attrs(units="m s-1")})
    zeros = (0 * SEA).drop_attrs()
    dataset = dataset.assign(quality_level=zeros, sses_bias=zeros + 1, sea_ice_fraction=zeros + 1)
    found = dfgp.open_instrument(dataset, variable="wind")
    assert_allclose(values(found), present(SEA) / 3)
    assert found.ice is None


@pytest.mark.parametrize(
    ("other", "options", "words"),
    [
        (SEA, {}, "chlorophyll concentration.*sea surface temperature"),
        ((CHLOROPHYLL / 1e6).assign_attrs(units="kg m-3"), {}, "mg/m³.*kg/m³"),
        (CHLOROPHYLL, {"passes": "day"}, "leave out --passes"),
    ],
)
def test_what_cannot_go_into_one_map_is_refused(tmp_path, other, options, words):
    fields = {"a.nc": CHLOROPHYLL, "b.nc": other}
    files = [saved(each.assign_attrs(sensor="MODIS"), tmp_path / n) for n, each in fields.items()]
    with pytest.raises(dfgp.InputError, match=words):
        dfgp.DFGP().fuse(files, tmp_path / "maps.nc", **options)
    assert not (tmp_path / "maps.nc").exists()


def test_inspect_tells_each_files_quantity_where_a_fit_would_refuse(tmp_path, cli):
    files = saved(CHLOROPHYLL, tmp_path / "a.nc"), saved(SEA, tmp_path / "b.nc")
    status, out, err = cli("inspect", *files, "--json")
    found = json.loads(out)
    assert [each["quantity"] for each in found["instruments"]] == ["chlorophyll", "temperature"]
    assert (status, found["valid_mean"], "one quantity" in err) == (0, None, True)


@pytest.mark.slow
def test_a_terminal_that_lacks_a_units_signs_still_gets_the_report(tmp_path):
    command = sys.executable, "-m", "dfgp", "inspect", saved(CHLOROPHYLL, tmp_path / "a.nc")
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert b"in mg/m\\xb3" in subprocess.check_output(command, env=env)


def test_a_temperature_takes_no_logarithm():
    with pytest.raises(dfgp.InputError, match="leave out --transform"):
        dfgp.open_instrument(SEA, transform="log10")


def test_values_at_or_below_zero_are_counted_under_a_logarithm(tmp_path, cli):
    field = CHLOROPHYLL.copy()
    field[0, 0, :3] = [0, -0.01, -999]
    field.attrs["valid_min"] = 0.001
    status, out, _ = cli("inspect", saved(field, tmp_path / "a.nc"), "--json")
    found = json.loads(out)
    assert (status, found["left_out"]) == (0, {"at or below zero, which has no logarithm": 3})
    assert found["read"] == field.count()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(-12, 12), st.sampled_from([0, 9999, -999]))
def test_an_undeclared_fill_is_found_in_any_units_but_a_real_zero_is_kept(power, fill):
    size = 10.0**power
    field = (size * (SEA + 100)).rename("x").assign_attrs(units="m")
    with pytest.warns(dfgp.DFGPWarning, match="taken for missing"):
        assert len(dfgp.open_instrument(field.fillna(fill * size))) == field.count()
    rain = (size * (SEA - 21).clip(0)).rename("rain").assign_attrs(units="mm")
    assert len(dfgp.open_instrument(rain)) == rain.count()


def test_a_narrow_valid_range_is_of_the_packed_counts(tmp_path):
    limits = {"valid_min": np.int16(50), "valid_max": np.int16(20000)}
    field = (SEA / 200).rename("Kd_490").assign_attrs(limits, units="m^-1")
    field.encoding = {"dtype": "i2", "scale_factor": 2e-4, "_FillValue": -32767}
    found = dfgp.open_instrument(saved(field, tmp_path / "a.nc"), variable="Kd_490")
    assert_allclose(values(found), present(field), atol=1e-4)


@pytest.mark.parametrize(
    ("heading", "options", "name", "units"),
    [
        ("Chl-a (µg/L)", {}, "Chl_a", "μg/L"),
        ("chlorophyll_mg_m3", {}, "chlorophyll", "mg m-3"),
        ("Salinity [PSU]", {}, "Salinity", "PSU"),
        ("sal_psu", {}, "sal", "1e-3"),
        ("Turbidity (NTU)", {"variable": "turbidity"}, "Turbidity", "NTU"),
        ("Secchi depth (m)", {"variable": "secchi depth"}, "Secchi_depth", "m"),
        ("bias", {"variable": "bias", "units": "1"}, "bias_value", "1"),
    ],
)
def test_a_tables_heading_tells_the_quantity(tmp_path, heading, options, name, units):
    cells = "31.5", "", "-999", "34", "9999"
    rows = (f"2021-06-0{day},30,-40,{cell}" for day, cell in enumerate(cells, 1))
    (file := tmp_path / "a.csv").write_text("\n".join([f"time,lat,lon,{heading}", *rows]))
    with pytest.warns(dfgp.DFGPWarning, match="9999 are taken for missing"):
        found = dfgp.open_instrument(file, **options)
    assert (found.quantity.name, found.quantity.units) == (name, units)
    assert_allclose(values(found), [31.5, 34])


def test_nines_among_like_values_are_readings(tmp_path):
    table = pd.DataFrame({"time": "2021-06-01", "lon": [-40, -41, -42], "lat": 30})
    table.assign(**{"p (hPa)": [1004, 999, 1011]}).to_csv(tmp_path / "a.csv", index=False)
    assert len(dfgp.open_instrument(tmp_path / "a.csv", variable="p")) == 3


def test_variable_names_a_geotiffs_lone_band(tmp_path):
    file = geotiff(tmp_path / "a_20210601.tif", DAY[0], DAY["lon"].values, DAY["lat"].values)
    found = dfgp.open_instrument(file, variable="chlor_a")
    assert_allclose(np.sort(values(found)), np.sort(present(DAY)), rtol=1e-6)


@pytest.mark.parametrize("field", [CHLOROPHYLL, SEA.rename("x").assign_attrs(units="NTU")])
def test_an_instruments_image_reads_back_as_it_was(field):
    first = dfgp.open_instrument(field)
    again = dfgp.open_instrument(first.to_xarray())
    assert again.quantity.matches(first.quantity)
    assert_allclose(values(again), present(field))
