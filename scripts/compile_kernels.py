"""Compile the numerical kernels, which numba then keeps on disk, so that no first map waits."""

from unittest import mock

import numpy as np
import xarray as xr

import dfgp
from dfgp.engines.kalman.sparse.cholesky import load_kernels
from dfgp.engines.multiscale import kriging


def compile_kernels() -> None:
    """Take the default model through a tiny simulated sea, then load the other models' kernels."""
    rng, shape = np.random.default_rng(0), (3, 18, 18)
    coords = {
        "time": np.datetime64("2010-01-01", "ns") + np.arange(3).astype("timedelta64[D]"),
        "lat": 10 + 0.25 * np.arange(18),
        "lon": 200 + 0.25 * np.arange(18),
    }
    noise = xr.DataArray(rng.normal(0, 0.2, shape), coords, list(coords), "sst")
    sea = (26 + noise + np.sin(noise["lon"])).rename("sst")
    # Only pixels are screened for cloud, so points would leave those kernels out.
    views = {
        "sharp": sea.where(rng.random(shape) < 0.7),
        "coarse": sea.isel(lat=slice(1, None, 3), lon=slice(1, None, 3))
        + rng.normal(0, 0.1, (3, 6, 6)),
    }
    instruments = [view.assign_attrs(units="degree_C", sensor=name) for name, view in views.items()]
    for least in (kriging.LEAST_UNEXPLAINED, np.inf):  # single precision, then double
        with mock.patch.object(kriging, "LEAST_UNEXPLAINED", least):
            fit = dfgp.DFGP(resolutions=1, progress=False).fit(instruments)
            fit.smooth(parts=True)
            fit.sample(1)
    load_kernels()


if __name__ == "__main__":
    compile_kernels()
