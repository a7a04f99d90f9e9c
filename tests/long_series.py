"""Files of more days than are held at once."""

import numpy as np
import xarray as xr

DAYS = 70  # a first window, a last one, and one with a margin on both sides


def write_views(folder, sharp, coarse):
    """The sharp view as one file, and the coarse one as a file for every ten days."""
    sharp.to_netcdf(folder / "sharp.nc")
    for start in range(0, coarse.sizes["time"], 10):
        coarse.isel(time=slice(start, start + 10)).to_netcdf(folder / f"coarse_{start:03}.nc")
    return [folder / "sharp.nc", folder / "coarse_*.nc"]


def blanked(view, days):
    hidden = xr.DataArray(np.isin(np.arange(view.sizes["time"]), days), dims="time")
    return view.where(~hidden)


def names_in(folder):
    return sorted(each.name for each in folder.iterdir())
