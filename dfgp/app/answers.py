"""The layers that `derive` would make of a whole run. Each is worked out when it is first shown."""

import functools

import xarray as xr

from dfgp.app.results import Run
from dfgp.data.grid import to_map
from dfgp.derived.days import read_days
from dfgp.derived.sums import PeriodMean, chance_above, published
from dfgp.plot.layers import Layer

CHANCE = "Chance above a value"
#: The daily layer of which each is the period's.
_OF_THE_PERIOD = {"Mean of all days": "Estimate", "Error of that mean": "Standard error"}
ANSWERS = *_OF_THE_PERIOD, CHANCE


def answer(run: Run, name: str, mode: str, day: int, threshold: float) -> Layer:
    """A layer of one frame, for a day that is counted from 0."""
    if name == CHANCE:
        return _chance(run, mode, day, threshold)
    like = run.layers[_OF_THE_PERIOD[name]]
    return like._replace(fields={mode: _period_mean(run, mode)[str(like.fields[mode].name)]})


@functools.lru_cache(maxsize=2)
def _period_mean(run: Run, mode: str) -> dict[str, xr.DataArray]:
    maps = run.maps[mode]
    quantity = run.quantity
    mean = PeriodMean()
    for day in read_days(maps, run.source.grid):
        mean.add(day)
    images = {
        name: to_map(run.source.grid, field[None])
        for name, field in published(mean.result(), quantity).items()
        if name in (quantity.name, quantity.se_name)
    }
    return {name: maps[name][:1].copy(data=image) for name, image in images.items()}


@functools.lru_cache(maxsize=2)
def _chance(run: Run, mode: str, day: int, threshold: float) -> Layer:
    maps = run.maps[mode].isel(time=[day])
    quantity = run.quantity
    estimate = maps[quantity.name]
    se, convexity = quantity.terms(estimate.values, maps[quantity.se_name].values)
    fields = {"value": estimate.values, "se": se, "convexity": convexity}
    chance = chance_above(fields, threshold, quantity)
    return Layer({mode: estimate.copy(data=100 * chance)}, "chance", (0, 100))
