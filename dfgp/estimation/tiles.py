"""A spread of tiles that stands in for a large grid while local parameters are estimated."""

from dataclasses import replace

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import with_mask
from dfgp.model.problem import Problem

LARGE_GRID = 160_000  # sea cells
TILE_SIDE = 96
TILE_COUNT = 12


def on_tiles(problem: Problem, side: int = TILE_SIDE, count: int = TILE_COUNT) -> Problem:
    """The problem on some square tiles, with the observations that lie wholly on them."""
    rows, columns = np.nonzero(problem.grid.sea)
    tile = rows // side * -(-len(problem.grid.lon) // side) + columns // side
    kept = np.isin(tile, _choose(problem, tile, count))
    sea = problem.grid.sea.copy()
    sea[rows[~kept], columns[~kept]] = False

    days = []
    for whole in problem.days:
        day = whole.select(np.flatnonzero(whole.footprints @ ~kept == 0))
        days.append(
            replace(day, footprints=day.footprints[:, kept], covariates=day.covariates[kept])
        )
    return replace(problem, grid=with_mask(problem.grid, sea), days=tuple(days))


def _choose(problem: Problem, tile: Array, count: int) -> list[int]:
    """Sample tiles evenly through the data, and add one for any instrument that they miss."""
    held = np.zeros((tile.max() + 1, len(problem.instruments)))
    for day in problem.days:
        first_cell = day.footprints.indices[day.footprints.indptr[:-1]]
        np.add.at(held, (tile[first_cell], day.instrument), 1)
    held = held[:, held.any(axis=0)]
    running = np.cumsum((held / held.sum(axis=0)).mean(axis=1))
    chosen = list(np.searchsorted(running, (np.arange(count) + 0.5) / count))
    return chosen + list(held[:, ~held[chosen].any(axis=0)].argmax(axis=0))
