"""Damaged files, and files beyond the limits."""

import gzip
import zipfile

import netCDF4
import numpy as np
import pytest
from cases import small_sea
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from product_files import FIELD, bytemap_bytes, obpg_map

import dfgp
from dfgp.app import uploads
from dfgp.io import limits

SHARP = small_sea()[1]
PLAIN = bytemap_bytes(2, 7, 320)
PACKED = gzip.compress(PLAIN, mtime=0)


@st.composite
def damaged(draw, content):
    start = draw(st.integers(0, 40) | st.integers(0, len(content)))
    length = draw(st.sampled_from([0, 1, 1, 8, 1000, len(content)]))
    return content[:start] + draw(st.binary(max_size=8)) + content[start + length :]


@settings(max_examples=120)
@given(damaged(PACKED))
def test_a_damaged_gzipped_bytemap_is_right_or_refused(tmp_path, content):
    (path := tmp_path / "tmi_20000101v4.gz").write_bytes(content)
    try:
        read = dfgp.open_instrument(path)
    except dfgp.InputError as error:
        assert path.name in str(error)
    else:
        assert_allclose(read.observations.sst, np.repeat([27, 25.5], 10))


@pytest.mark.slow
@settings(max_examples=40)
@given(st.data())
def test_a_gunzipped_bytemap_is_refused_if_its_length_has_changed(tmp_path, data):
    content = data.draw(damaged(PLAIN))
    (path := tmp_path / "tmi_20000101v4").write_bytes(content)
    if len(content) == len(PLAIN):  # there is no checksum, and eight bytes may have become data
        assert abs(len(dfgp.open_instrument(path)) - 20) <= 8
    else:
        with pytest.raises(dfgp.InputError, match=path.name):
            dfgp.open_instrument(path)


@pytest.mark.parametrize("records", [[], ["time"]])
@pytest.mark.parametrize("kind", ["3_CLASSIC", "3_64BIT", "3_64BIT_DATA", "4"])
def test_a_truncated_netcdf_file_is_never_read(tmp_path, kind, records):
    path = tmp_path / "cut.nc"
    SHARP.to_netcdf(path, format=f"NETCDF{kind}", engine="netcdf4", unlimited_dims=records)
    assert len(dfgp.open_instrument(path)) == SHARP.count()
    whole = path.read_bytes()
    for length in (4, 50, 300, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(dfgp.InputError, match=r"cut\.nc.*truncated"):
            dfgp.open_instrument(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\n<!DOCTYPE html><title>Earthdata Login</title>", "HTML"),
        (gzip.compress(b"<html>Not found</html>", mtime=0), "HTML"),
        (b"\x0e\x03\x13\x01" + bytes(99), "HDF4"),
        (bytes(range(256)), "not NetCDF"),
        (b"PK\x03\x04" + bytes(99), "corrupt workbook"),
        (gzip.compress(bytes(20_000_000), 1, mtime=0), "over the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_file_and_the_cause_are_named(tmp_path, content, cause):
    (tmp_path / "day.nc").write_bytes(content)
    with pytest.raises(dfgp.InputError, match=rf"day\.nc .*{cause}"):
        dfgp.open_instrument(tmp_path / "day.nc")


def test_a_damaged_zarr_chunk_is_reported(tmp_path):
    SHARP.to_zarr(store := tmp_path / "sst.zarr", consolidated=False, zarr_format=2)
    (store / "sst" / "0.0.0").write_bytes(b"not a chunk")
    with pytest.raises(dfgp.InputError, match=r"sst\.zarr.*corrupt"):
        dfgp.open_instrument(store)


def test_an_unusable_day_is_reported_and_a_corrupt_one_stops_the_run(tmp_path):
    for day, field in enumerate([FIELD, FIELD * np.nan, FIELD], 1):
        obpg_map(tmp_path / f"{day}.nc", f"A201000{day}.L3m_DAY_SST_sst_9km.nc", field=field)
    with pytest.warns(dfgp.DFGPWarning, match=r"Nothing is usable in 2\.nc"):
        assert dfgp.open_instrument(tmp_path).report.empty_days == ("2010-01-02",)
    with pytest.raises(dfgp.InputError, match=r"2\.nc, as every value is missing"):
        dfgp.open_instrument(tmp_path / "2.nc")
    (tmp_path / "2.nc").write_bytes((tmp_path / "2.nc").read_bytes()[:999])
    with pytest.raises(dfgp.InputError, match=r"2\.nc.*--skip-corrupt"):
        dfgp.open_instrument(tmp_path)
    with pytest.warns(dfgp.DFGPWarning, match=r"2\.nc.*skipped"):
        read = dfgp.open_instrument(tmp_path, skip_corrupt=True)
    assert (len(read), read.report.skipped_files) == (96, ("2.nc",))


def hollow(path, days, rows, columns):
    """A small file that declares a large grid, of which one corner is written."""
    with netCDF4.Dataset(path, "w") as file:
        for name, size, end in (("time", days, days - 1), ("lat", rows, 80), ("lon", columns, 300)):
            file.createDimension(name, size)
            axis = file.createVariable(name, "f8", name, chunksizes=[min(size, 1000)])
            if size < 10**6:
                axis[:] = np.linspace(0, end, size)
        file["time"].units = "days since 1950-01-01"
        dims = tuple(file.dimensions)
        file.createVariable("sst", "f4", dims, chunksizes=(1, 2, 2), fill_value=-9)[0, :2, :2] = 20
    return path


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((1, 40_000, 80_000), "pixels.*--bbox"),
        ((30_000, 2, 2), "30,000 days"),
        ((10_000, 5000, 5000), "250,000,000,000 values"),
        ((1, 2, 2_000_000_000), "values along lon"),
    ],
)
def test_what_is_too_large_is_refused_unread(tmp_path, shape, message):
    with pytest.raises(dfgp.InputError, match=message):
        dfgp.open_instrument(hollow(tmp_path / "vast.nc", *shape))


def test_only_the_region_is_read(tmp_path):
    path = hollow(tmp_path / "vast.nc", 1, 40_000, 80_000)
    assert len(dfgp.open_instrument(path, (0, 0.1, 0, 0.1))) == 4


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    SHARP.to_netcdf(tmp_path / "a.nc")
    content = gzip.compress((tmp_path / "a.nc").read_bytes())
    (tmp_path / "a.nc.gz").write_bytes(content)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as workbook:
        workbook.writestr("xl/workbook.xml", bytes(2000))
    monkeypatch.setattr(uploads, "_MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(dfgp.InputError, match=r"^a\.nc\.gz .*limit of 1,000"):
        uploads.open_uploads({"a.nc.gz": content})
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    for name in ("a.nc.gz", "a.xlsx"):
        with pytest.raises(dfgp.InputError, match="limit of 1,000"):
            dfgp.open_instrument(tmp_path / name)
