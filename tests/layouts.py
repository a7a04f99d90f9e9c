"""One simulated field, and the many ways in which people hold such a thing."""

import numpy as np
import pyproj
import rasterio
import xarray as xr

DAYS = np.datetime64("2021-06-01") + np.arange(4)


def sea(west=-40.0, south=30.0, mean=20.0, cloud=0.3, shape=(12, 16), step=0.1, days=DAYS):
    """To a hundredth of a degree, and NaN under cloud."""
    rng = np.random.default_rng(0)
    lat, lon = south + step * (np.arange(shape[0]) + 0.5), west + step * (np.arange(shape[1]) + 0.5)
    across, up = np.arange(shape[1]) / 5, np.arange(shape[0])[:, None] / 7
    sst = mean + np.sin(across) + np.cos(up) + rng.normal(0, 0.08, (len(days), *shape))
    sst[rng.random(sst.shape) < cloud] = np.nan
    coords = {"time": days.astype("M8[ns]"), "lat": lat, "lon": lon}
    attrs = {"units": "degree_C", "simulated": "true"}
    return xr.DataArray(sst.round(2), coords, tuple(coords), "sst", attrs)


def chlorophyll(**layout):
    """From 0.3 to 3 mg/m³ or so."""
    field = 10 ** ((sea(**layout) - 20.8) / 4)
    return field.rename("chlor_a").drop_attrs().assign_attrs(units="mg m-3", simulated="true")


def saved(data, path):
    data.to_netcdf(path)
    return path


def rows(instrument):
    seen = instrument.observations
    return in_order(seen.day, seen.lon, seen.lat, seen.sst)


def rows_of(field):
    table = field.to_dataframe("sst").reset_index().dropna()
    return in_order(*(table[name].to_numpy() for name in ("time", "lon", "lat", "sst")))


def in_order(day, lon, lat, sst):
    table = np.column_stack([day.astype("M8[D]").astype(int), lon % 360, lat, sst])
    return table[np.lexsort((table[:, :3] + 0.0013).round(2).T[::-1])]


def geotiff(path, images, x, y, crs="EPSG:4326", labels=(), scale=None, tags=None, **profile):
    """`images` are on (band, y, x), with NaN where they are missing."""
    images = np.array(images, ndmin=3)
    if scale:
        images = np.nan_to_num(np.round(images / scale), nan=-32768).astype("i2")
        profile["nodata"] = -32768
    wide, tall = x[1] - x[0], y[1] - y[0]
    corner = rasterio.Affine(wide, 0, x[0] - wide / 2, 0, tall, y[0] - tall / 2)
    shape = dict(zip(("count", "height", "width"), images.shape, strict=True))
    profile = {"transform": corner, "crs": crs, "dtype": images.dtype, **shape, **profile}
    with rasterio.open(path, "w", "GTiff", **profile) as file:
        file.write(images)
        file.scales = [scale or 1] * len(images)
        file.update_tags(**(tags or {}))
        for number, label in enumerate(labels, 1):
            file.set_band_description(number, label)
    return path


def projected(crs, x, y, units="m", divisor=1.0, cf_only=True):
    """A day whose SST tells each pixel's latitude, with those longitudes and latitudes."""
    crs = pyproj.CRS(crs)
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    mapping = {k: v for k, v in crs.to_cf().items() if not (cf_only and k == "crs_wkt")}
    sst = np.where(np.isfinite(lat), 30 - np.abs(lat).clip(max=90) / 4, np.nan)
    variables = {
        "sst": (("y", "x"), sst, {"units": "degC", "grid_mapping": "crs"}),
        "crs": ((), 0, mapping),
        "x": ("x", x / divisor, {"units": units}),
        "y": ("y", y / divisor, {"units": units}),
    }
    return xr.Dataset(variables, {"time": DAYS[0].astype("M8[ns]")}), lon, lat
