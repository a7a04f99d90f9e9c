"""Simulated inputs rough enough for formats 1 and 2 to discount them, which the others are not.

Run with release 6bcb77b on the path, this wrote rough-data.nc: its maps of these inputs, from the
parameters of each format.
"""

from pathlib import Path

import numpy as np
import xarray as xr

import dfgp

HERE = Path(__file__).parent


def maps_from(parameters):
    sharp, coarse = (xr.load_dataset(HERE / "format-2" / f"{n}.nc") for n in ("sharp", "coarse"))
    _, y, x = np.indices(sharp["sst"].shape)
    sharp["sst"].values += (x < 4) * (y < 5) * np.sin(7 * x + y**2)
    return dfgp.DFGP(screen=False).fit([sharp, coarse], parameters).smooth()[["sst", "sst_se"]]


if __name__ == "__main__":
    maps = [maps_from(HERE / f"format-{number}" / "multiscale-parameters.nc") for number in (1, 2)]
    xr.concat(maps, xr.DataArray([1, 2], dims="format")).to_netcdf(HERE / "rough-data.nc")
