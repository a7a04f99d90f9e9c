"""Small files of simulated values, laid out as each producer describes its format."""

import gzip

import numpy as np
import xarray as xr

LON, LAT = 178.25 + 0.5 * np.arange(8), 10.25 + 0.5 * np.arange(6)
FIELD = 20 + 0.1 * np.arange(48.0).reshape(6, 8)
UNSEEN = 254


def packed(dims, values, scale, offset=0.0, dtype="i2", **attrs):
    fill = np.iinfo(dtype).min
    stored = np.nan_to_num(np.round((np.asarray(values) - offset) / scale), nan=fill).astype(dtype)
    return dims, stored, {"scale_factor": scale, "add_offset": offset, "_FillValue": fill, **attrs}


def write(path, variables, attrs=None, **options):
    xr.Dataset(variables, attrs=attrs).to_netcdf(path, **options)
    return path


def obpg_map(path, product_name, sst="sst", quality=None, field=FIELD, **attrs):
    """North first, from 180°W, and with no time. `quality` is given south first."""
    order = np.ix_(np.arange(6)[::-1], np.roll(np.arange(8), 4))
    quality = np.zeros((6, 8), "u1") if quality is None else quality
    limits = {"valid_min": np.int16(-1000), "valid_max": np.int16(10000)}
    variables = {
        sst: packed(("lat", "lon"), field[order], 0.005, units="degree_C", **limits),
        f"qual_{sst}": (("lat", "lon"), quality[order]),
        "palette": (("rgb", "eightbitcolor"), np.zeros((3, 256), "u1")),
        "lat": LAT[::-1].astype("f4"),
        "lon": np.sort((LON + 180) % 360 - 180).astype("f4"),
    }
    usual = {"instrument": "MODIS", "platform": "Aqua", "processing_level": "L3 Mapped"}
    return write(path, variables, usual | {"product_name": product_name} | attrs)


def bytemap_bytes(passes=2, maps=7, rows=720):
    """One row of ten values at 0.125°N from 180°E: 27 °C, and 25.5 °C in a second pass."""
    stack = np.full((passes, maps, rows, 1440), UNSEEN, np.uint8)
    seen = stack[:, :, rows // 2, 720:730]
    seen[:] = 7
    if passes == 2:
        seen[:, 0], seen[:, 1] = [[15], [135]], [[200], [190]]  # 13:30 and 01:30, local time
    else:
        seen[:, 0] = 200
    stack[:, :, :40] = 255
    return stack.tobytes()


def bytemap(path, *layout):
    content = bytemap_bytes(*layout)
    path.write_bytes(gzip.compress(content, 1) if path.suffix == ".gz" else content)
    return path


def ghrsst(path, level, start="2020-01-01T12:00", seconds=0.0, error=0.4, extra=None, **attrs):
    """Each row has the quality level of its number, and the bias field is 0.2 °C."""
    dims = ("time", "nj", "ni") if level == "L2P" else ("time", "lat", "lon")
    lon, lat = np.meshgrid((LON + 180) % 360 - 180, LAT)
    place = {"lon": (dims[1:], lon), "lat": (dims[1:], lat)} if level == "L2P" else {}
    ones = np.ones((1, 6, 8))
    since = (np.datetime64(start) - np.datetime64("1981")) // np.timedelta64(1, "s")
    variables = {
        "sea_surface_temperature": packed(dims, ones * FIELD + 273.15, 0.01, 273.15, units="K"),
        "quality_level": (dims, (ones * np.arange(6)[:, None]).astype("i1")),
        "sses_bias": packed(dims, 0.2 * ones, 0.02, dtype="i1", units="kelvin"),
        "sses_standard_deviation": packed(dims, error * ones, 0.01, 1.0, "i1", units="kelvin"),
        "sst_dtime": packed(dims, seconds * ones, 0.25, dtype="i4", units="second"),
        "time": ("time", [since], {"units": "seconds since 1981-01-01 00:00:00"}),
        **(place or {"lon": LON, "lat": LAT}),
        **{name: (dims, *rest) for name, rest in (extra or {}).items()},
    }
    usual = {"processing_level": level, "gds_version_id": "2.0", "sensor": "VIIRS"}
    return write(path, variables, usual | attrs)
