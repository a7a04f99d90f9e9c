"""The layers that `derive` would make of a whole run. Each is worked out when it is first shown."""

import functools

import xarray as xr

from dfgp.app.results import Run
from dfgp.data.grid import to_map
from dfgp.derived.days import read_days
from dfgp.derived.sums import PeriodMean, chance_above
from dfgp.plot.layers import Layer

CHANCE = "Chance above a value"
#: Each one's variable, and the layer whose colours it takes.
_OF_THE_PERIOD = {
    "Mean of all days": ("sst", "Estimate"),
    "Error of that mean": ("sst_se", "Standard error"),
}
ANSWERS = *_OF_THE_PERIOD, CHANCE


def answer(run: Run, name: str, mode: str, day: int, threshold: float) -> Layer:
    """A layer of one frame, for a day that is counted from 0."""
    if name == CHANCE:
        return _chance(run, mode, day, threshold)
    variable, like = _OF_THE_PERIOD[name]
    return run.layers[like]._replace(fields={mode: _period_mean(run, mode)[variable]})


@functools.lru_cache(maxsize=2)
def _period_mean(run: Run, mode: str) -> dict[str, xr.DataArray]:
    maps = run.maps[mode]
    mean = PeriodMean()
    for day in read_days(maps, run.source.grid):
        mean.add(day)
    images = {
        name: to_map(run.source.grid, field[None])
        for name, field in mean.result().items()
        if name != "n_obs"
    }
    return {name: maps["sst"][:1].copy(data=image) for name, image in images.items()}


@functools.lru_cache(maxsize=2)
def _chance(run: Run, mode: str, day: int, threshold: float) -> Layer:
    maps = run.maps[mode].isel(time=[day])
    chance = chance_above({name: maps[name].values for name in ("sst", "sst_se")}, threshold)
    return Layer({mode: maps["sst"].copy(data=100 * chance)}, "chance", (0, 100))
