"""The scene's simulated thermometers: moorings on a few meridians, and drifters among them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dfgp._types import Array
from dfgp.data.grid import Grid, cell_centres, cell_of

_MOORINGS = [(lon, lat) for lon in (165, 190, 220, 250) for lat in (-8, -2, 2, 8)]
_DRIFTERS = 24
_HOURS = np.arange(1, 24, 3)
_DRIFT = 0.2  # degrees a day
#: In °C: a platform's own offset, its error of one day, a reading's, and the afternoon's warmth.
_OFFSET_SD, _DAILY_SD, _READING_SD, _DIURNAL = 0.2, 0.15, 0.05, 0.12


class Buoys:
    """They read the sea where they are, which is finer than the maps' cells."""

    def __init__(self, canvas: Grid, offshore: Grid, rng: np.random.Generator) -> None:
        self._canvas, self._rng = canvas, rng
        lon, lat = cell_centres(offshore)
        starts = rng.choice(np.flatnonzero((abs(lat) < 20) & (abs(lon - 210) < 55)), _DRIFTERS)
        self._places = np.vstack([np.add(_MOORINGS, 0.1), np.column_stack([lon, lat])[starts]])
        self._drifts = np.arange(len(self._places)) >= len(_MOORINGS)
        self._velocity = rng.normal(0, _DRIFT, self._places.shape) * self._drifts[:, None]
        self._offsets = rng.normal(0, _OFFSET_SD, len(self._places))

    def read(self, date: np.datetime64, field: Array) -> pd.DataFrame:
        """One day's readings, after which the drifters move on."""
        rng = self._rng
        lon, lat = self._places.T.round(3)
        self._places = self._places + self._velocity
        daily = field.ravel()[cell_of(self._canvas, lon, lat)] + self._offsets
        daily += rng.normal(0, _DAILY_SD, len(lon))
        warmth = _DIURNAL * np.cos(2 * np.pi * (_HOURS + lon[:, None] / 15 - 15) / 24)
        sst = rng.normal(daily[:, None] + warmth, _READING_SD)
        kinds = np.where(self._drifts, "drifter", "mooring")
        names = [f"{kind[0].upper()}{number:02}" for number, kind in enumerate(kinds, 1)]
        columns = {"lon": lon, "lat": lat, "platform": names, "platform_type": kinds}
        table = pd.DataFrame({name: np.repeat(each, len(_HOURS)) for name, each in columns.items()})
        table.insert(0, "time", np.tile(date + _HOURS.astype("m8[h]"), len(lon)).astype("M8[ns]"))
        table.insert(3, "sst", sst.ravel().round(2))
        return table


def as_table(days: Sequence[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(days, ignore_index=True)
    table.attrs = {"sensor": "buoys", "units": "degree_C", "simulated": "true"}
    return table
