"""A simulated sea, an imager whose errors last, and moorings that read the water."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from cases import FIRST_DAY, clouds, gridded, pattern

import dfgp


class Moored(NamedTuple):
    truth: xr.DataArray
    infrared: xr.DataArray
    buoys: pd.DataFrame

    def score(self, maps, where=True):
        """The RMSE against the truth, and the share of it in the 95% bands."""
        error = (maps["sst"] - self.truth).where(where)
        inside = (abs(error) < 1.96 * maps["sst_se"]).where(error.notnull())
        return float(np.sqrt((error**2).mean())), float(inside.mean())


def moored_sea(seed=0, days=10, side=32, count=12, bias=-0.6, lasting=0.3, change=0, cloudy=False):
    """`change` is added to the truth, and `cloudy` to the clouds."""
    rng = np.random.default_rng(seed)
    lon, lat = 210.05 + 0.1 * np.arange(side), 20.05 + 0.1 * np.arange(side)

    def field(memory, length):
        return pattern(rng, (days + 20, side + 20, side + 20), (memory, length, length))[
            :days, :side, :side
        ]

    truth = 22 + 0.6 * field(4, 6) + 0.25 * field(1.5, 2) + 0.15 * field(0.5, 5) + change
    error = bias + lasting * (0.7 * field(1, 3) + 0.7 * field(0, 8)[0]) + 0.25 * field(0, 3)
    hidden = clouds(rng, truth.shape, 0.55) | cloudy
    image = np.where(hidden, np.nan, rng.normal(truth + error, 0.12))

    rows, columns = rng.integers(1, side - 1, (2, count))
    rows[0] = columns[0] = side // 2
    day, number, hour = np.indices((days, count, 8)).reshape(3, -1)
    sst = truth[day, rows[number], columns[number]] + rng.normal(0, 0.15, count)[number]
    sst += rng.normal(0, 0.12, (days, count))[day, number] + rng.normal(0, 0.05, len(day))
    buoys = pd.DataFrame(
        {
            "time": (FIRST_DAY + day).astype("M8[ns]") + (3 * hour + 1).astype("m8[h]"),
            "lon": lon[columns[number]],
            "lat": lat[rows[number]],
            "sst": sst,
            "platform": [f"B{n}" for n in number],
        }
    )
    buoys.attrs = {"sensor": "buoys", "units": "degree_C", "simulated": "true"}
    return Moored(gridded(truth, lon, lat), gridded(image, lon, lat, "infrared"), buoys)


def fitted(*inputs, parameters=None, **settings):
    return dfgp.DFGP(1, **settings).fit(list(inputs), parameters)


def day_of(buoys):
    return (buoys["time"] - FIRST_DAY).dt.days
